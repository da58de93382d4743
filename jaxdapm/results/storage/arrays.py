"""Large numeric variables, which go to disk and come back a few assets at a time."""

import mmap
import zlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import h5py
import numpy as np
import xarray as xr
from xarray.core import indexing

from jaxdapm.results.storage.checksums import Reader, Source

CHUNK_BYTES = 1 << 20
"""A chunk on disk holds whole assets, about this much of them."""

SLAB_BYTES = 1 << 25
"""About this much of a variable is in memory at a time."""

_SMALL_BYTES = 1 << 18
_PACKING = ("scale_factor", "add_offset")
_HELD_AS = "jaxdapm_dtype"


def is_special(variable: xr.Variable) -> bool:
    """Whether a variable is for `write`: large, or to be stored in a narrower type."""
    if variable.dtype.kind not in "fiub" or not variable.ndim or not variable.size:
        return False
    return variable.nbytes > _SMALL_BYTES or _asked_type(variable) != variable.dtype


def slabs(variable: Any, size: int | None = None) -> Iterator[tuple[slice, np.ndarray]]:
    """The values of a `Variable` or `DataArray` in runs of assets, each of about `size` bytes.

    Without an `asset` dimension the runs lie along the longest.
    """
    variable = getattr(variable, "variable", variable)
    axis = _axis(variable)
    step = _width(variable, CHUNK_BYTES)
    step *= max(1, _width(variable, size or SLAB_BYTES) // step)
    for first in range(0, variable.shape[axis], step):
        run = slice(first, min(first + step, variable.shape[axis]))
        values = variable[{variable.dims[axis]: run}].to_numpy()
        yield run, values
        _release(values)


def _axis(variable: xr.Variable) -> int:
    if "asset" in variable.dims:
        return variable.dims.index("asset")
    return int(np.argmax(variable.shape))


def _width(variable: xr.Variable, size: int) -> int:
    length = variable.shape[_axis(variable)]
    return min(length, max(1, size * length // max(1, variable.nbytes)))


def _release(values: Any) -> None:
    """Give back the pages of a mapped file, which count as this process's memory once touched."""
    while isinstance(values.base, np.ndarray):
        values = values.base
    shared = isinstance(values, np.memmap) and values.mode != "c"  # "c" would lose its changes
    if shared and isinstance(values.base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        values.base.madvise(mmap.MADV_DONTNEED)


def _asked_type(variable: xr.Variable) -> np.dtype:
    asked = variable.encoding.get("dtype")
    if variable.dtype.kind == "f" and asked is not None and np.dtype(asked) in ("f4", "i2"):
        return np.dtype(asked)
    return variable.dtype


def _plan(variable: xr.Variable) -> tuple[np.dtype, dict[str, Any]]:
    """The type on disk and its attributes. A narrower type is used only if every value fits it."""
    stored = _asked_type(variable)
    if stored == variable.dtype:
        return (np.dtype("i1"), {"dtype": "bool"}) if stored.kind == "b" else (stored, {})
    low = high = np.nan
    for _, values in slabs(variable):
        low = np.fmin(low, np.fmin.reduce(values, None), dtype=float)
        high = np.fmax(high, np.fmax.reduce(values, None), dtype=float)
    held = {_HELD_AS: variable.dtype.name}
    if stored.kind == "i" and np.isfinite(high - low):
        limits = np.iinfo(stored)
        scale = float(variable.encoding.get("scale_factor", (high - low) / (2 * limits.max) or 1))
        middle = 0.0 if "scale_factor" in variable.encoding else (low + high) / 2
        offset = float(variable.encoding.get("add_offset", middle))
        if scale > 0 and np.rint(max(high - offset, offset - low) / scale) <= limits.max:
            packing = {"scale_factor": scale, "add_offset": offset, "_FillValue": limits.min}
            return stored, held | packing
    if max(-low, high) > float(np.finfo("f4").max):
        return variable.dtype, {}
    return np.dtype("f4"), held


def _pack(values: np.ndarray, stored: np.dtype, attrs: Mapping[str, Any]) -> np.ndarray:
    if "scale_factor" in attrs:
        values = np.subtract(values, attrs["add_offset"], dtype=float)
        values /= attrs["scale_factor"]
        np.rint(values, out=values)
        values[np.isnan(values)] = attrs["_FillValue"]
    return np.ascontiguousarray(values, stored)


def _unpack(raw: np.ndarray, dtype: np.dtype, attrs: Mapping[str, Any]) -> np.ndarray:
    if "scale_factor" not in attrs:
        return raw.astype(dtype, copy=False)
    values = raw.astype(dtype)
    values *= attrs["scale_factor"]
    values += attrs["add_offset"]
    values[raw == attrs["_FillValue"]] = np.nan
    return values


def _compresses_well(variable: xr.Variable, stored: np.dtype, attrs: Mapping[str, Any]) -> bool:
    """Draws gain a tenth at a great cost in time. Flags and constants gain much, and quickly."""
    axis = _axis(variable)
    length, few = variable.shape[axis], _width(variable, 1 << 16)
    for first in sorted({0, (length - few) // 2, length - few}):
        values = variable[{variable.dims[axis]: slice(first, first + few)}].to_numpy()
        flat = _pack(values, stored, attrs).ravel()
        sample = flat[len(flat) // 3 :][:8192].tobytes()
        _release(values)
        if 4 * len(zlib.compress(sample, 1)) > len(sample):
            return False
    return True


def write(group: Any, name: str, variable: xr.Variable, check: Callable[[], None]) -> None:
    """Add a variable to an h5netcdf `group`, calling `check` after each chunk."""
    for dim, length in variable.sizes.items():
        if dim not in group.dimensions:
            group.dimensions[dim] = length
    stored, attrs = _plan(variable)
    axis, width = _axis(variable), _width(variable, CHUNK_BYTES)
    chunks = (*variable.shape[:axis], width, *variable.shape[axis + 1 :])
    options: dict[str, Any] = {"fletcher32": True}  # for other programs, which ignore our checksums
    if _compresses_well(variable, stored, attrs):
        options |= {"compression": "gzip", "compression_opts": 1}
    fill = attrs.get("_FillValue")
    target = group.create_variable(
        name, variable.dims, stored, chunks=_limited(chunks, stored), fillvalue=fill, **options
    )
    target.attrs.update({k: v for k, v in (variable.attrs | attrs).items() if k != "_FillValue"})
    before = (slice(None),) * axis
    for run, values in slabs(variable):
        for first in range(0, values.shape[axis], width):
            chunk = _pack(values[(*before, slice(first, first + width))], stored, attrs)
            start = run.start + first
            target[(*before, slice(start, start + chunk.shape[axis]))] = chunk
            check()


def _limited(chunks: tuple[int, ...], stored: np.dtype) -> tuple[int, ...]:
    """Split an asset that is larger than a slab, since HDF5 holds a whole chunk in memory."""
    sizes = list(chunks)
    while np.prod(sizes) * stored.itemsize > SLAB_BYTES:
        longest = int(np.argmax(sizes))
        sizes[longest] = -(-sizes[longest] // 2)
    return tuple(sizes)


class _OnDisk(xr.backends.BackendArray):
    """A variable of a stored fit. Each read opens HDF5 afresh, so no handle is left to go stale."""

    def __init__(self, source: Source, name: str, raw: xr.Variable, dtype: np.dtype) -> None:
        self.source, self.name, self.attrs = source, name, dict(raw.attrs)
        self.shape, self.dtype = raw.shape, dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        try:
            with h5py.File(Reader(self.source), "r") as file:
                raw = np.asarray(file[self.name][key])
        except (OSError, KeyError, RuntimeError) as error:
            raise self.source.damage(f"{self.name} cannot be read") from error
        return _unpack(raw, self.dtype, self.attrs)

    def __deepcopy__(self, memo: Any) -> "_OnDisk":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process cannot share the open file, so it gets the values."""
        return indexing.NumpyIndexingAdapter, (self._read(()),)


def was_special(raw: xr.Variable) -> bool:
    """Whether an undecoded variable is for `lazily`."""
    plain = raw.dtype.kind in "fiu" and "calendar" not in raw.attrs
    return plain and (raw.nbytes > _SMALL_BYTES or _HELD_AS in raw.attrs)


def lazily(source: Source, name: str, raw: xr.Variable) -> xr.Variable:
    """The variable at the HDF5 path `name`, read when indexed and kept once it is read whole."""
    attrs = dict(raw.attrs)
    dtype = np.dtype(attrs.pop(_HELD_AS, attrs.pop("dtype", raw.dtype)))
    attrs.pop("_FillValue", None)
    encoding = {key: attrs.pop(key) for key in _PACKING if key in attrs}
    if dtype.kind == "f" and dtype != raw.dtype:
        encoding["dtype"] = raw.dtype
    array: Any = indexing.LazilyIndexedArray(_OnDisk(source, name, raw, dtype))
    cached = indexing.MemoryCachedArray(indexing.CopyOnWriteArray(array))
    return xr.Variable(raw.dims, cached, attrs, encoding)
