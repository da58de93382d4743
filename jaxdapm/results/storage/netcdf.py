"""The layout of a stored fit: a header, and a NetCDF group for each data set."""

import io
import itertools
import json
import os
import platform
from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import h5netcdf
import h5py
import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm import __version__
from jaxdapm.errors import InputError
from jaxdapm.files import PathLike, replacing
from jaxdapm.files.signals import uninterrupted
from jaxdapm.notes import warn
from jaxdapm.results.storage import arrays, checksums
from jaxdapm.results.storage.shield import Shield

FORMAT_VERSION = 2

LAZY_BYTES = 1 << 25
"""A variable larger than this stays on disk until it is used."""

VERIFIED_BYTES = 1 << 28
"""A file up to this size is verified whole as it opens, and a larger one as it is read."""

_HEADER = ("settings", "notes", "versions")
_PARTS = "part-*"


class Stored(NamedTuple):
    """All that a fit consists of. `settings`, `notes` and `versions` are plain JSON values."""

    kind: str
    groups: Mapping[str, xr.Dataset]
    settings: Mapping[str, Any]
    notes: tuple[str, ...]
    versions: Mapping[str, str]


def library_versions() -> dict[str, str]:
    """The versions of what a result depends on."""
    libraries = ("jax", "jaxlib", "numpy", "pandas", "xarray", "arviz", "blackjax")
    versions = {name: version(name) for name in libraries}
    return {"jaxdapm": __version__, "python": platform.python_version(), **versions}


def as_json(value: Any) -> str:
    """JSON text, with NumPy's arrays and scalars as lists and numbers."""
    return json.dumps(value, default=lambda array: array.tolist())


def _encode(dataset: xr.Dataset) -> xr.Dataset:
    """Periods become their first days, which any NetCDF reader takes, marked with the frequency."""
    for name, index in dataset.indexes.items():
        if isinstance(index, pd.PeriodIndex):
            days = np.array(index.asfreq("D", how="start").strftime("%Y-%m-%d"), dtype=object)
            dataset = dataset.assign_coords({name: (name, days, {"period": index.freqstr})})
    return dataset


def _decode(dataset: xr.Dataset) -> xr.Dataset:
    for name, coordinate in dataset.coords.items():
        if "period" in coordinate.attrs:
            days = pd.PeriodIndex(coordinate.to_numpy(), freq="D", name=name)
            dataset = dataset.assign_coords({name: days.asfreq(coordinate.attrs["period"])})
    return dataset


def write(path: PathLike, stored: Stored) -> None:
    """Save, replacing any file at `path` only once the new one is whole."""
    with replacing(path) as temporary:
        with temporary.open("wb+", buffering=0) as file:
            _dump(file, stored)
        with temporary.open("rb+") as buffered:
            checksums.append(buffered)


def write_in_parts(folder: Path, stored: Stored, size: int) -> None:
    """Save as files of `size` bytes, where none may be larger. Joined, they are the usual file."""
    whole = io.BytesIO()
    _dump(whole, stored)
    checksums.append(whole)
    whole.seek(0)
    for number, part in enumerate(iter(lambda: whole.read(size), b"")):
        with replacing(folder / _PARTS.replace("*", f"{number:07}")) as temporary:
            temporary.write_bytes(part)


def _dump(file: BinaryIO, stored: Stored) -> None:
    header = {name: as_json(getattr(stored, name)) for name in _HEADER}
    shield = Shield(file)
    # An interrupt inside one of the shield's methods would reach HDF5 as a failed write.
    with uninterrupted() as allow_interrupt, h5netcdf.File(shield, "w") as root:

        def check() -> None:
            shield.check()
            allow_interrupt()

        root.attrs.update({"jaxdapm_format": FORMAT_VERSION, "kind": stored.kind, **header})
        for name, dataset in stored.groups.items():
            _dump_group(root.create_group(name), _encode(dataset), check)
    shield.check()


def _dump_group(group: Any, dataset: xr.Dataset, check: Callable[[], None]) -> None:
    """Variables keep their order, which the rows of the diagnostics follow."""
    store = xr.backends.H5NetCDFStore(group, mode="w")
    dataset.drop_vars(dataset.data_vars).drop_encoding().dump_to_store(store)
    variables = [(str(name), dataset.variables[name]) for name in dataset.data_vars]
    for special, run in itertools.groupby(variables, lambda item: arrays.is_special(item[1])):
        if special:
            for name, variable in run:
                arrays.write(group, name, variable, check)
        else:
            xr.Dataset(dict(run)).drop_encoding().dump_to_store(store)
        check()


def read(path: PathLike) -> Stored:
    """Open a file, or a folder that holds fit.nc or the parts of one. Large variables are lazy."""
    path = Path(path).expanduser()
    try:
        source = _open(path)
        _require_readable(source)
        with h5netcdf.File(checksums.Reader(source), "r", decode_vlen_strings=True) as root:
            groups = {name: _read_group(source, group) for name, group in root.groups.items()}
            settings, notes, versions = (json.loads(root.attrs[name]) for name in _HEADER)
            return Stored(root.attrs["kind"], groups, settings, tuple(notes), versions)
    except (InputError, MemoryError, Warning):
        raise
    except PermissionError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except Exception as error:  # each layer of the file has its own errors for damage
        raise InputError(f"{path} is damaged, or is not a fit saved by jaxdapm.") from error


def _open(path: Path) -> checksums.Source:
    if path.is_dir() and (path / "fit.nc").is_file():
        path = path / "fit.nc"
    if path.is_file():
        return checksums.Source(path.open("rb"), path)
    if parts := sorted(path.glob(_PARTS)):
        return checksums.Source(io.BytesIO(b"".join(map(Path.read_bytes, parts))), path)
    raise InputError(f"Cannot find the fit {path}. Give the path of a file such as fit.nc.")


def _require_readable(source: checksums.Source) -> None:
    if source.size <= VERIFIED_BYTES:
        source.verify()
    with h5py.File(checksums.Reader(source), "r") as file:
        format_version = int(np.squeeze(file.attrs["jaxdapm_format"]))
    if format_version > FORMAT_VERSION:
        raise InputError(
            f"{source.path} has format {format_version}, and this jaxdapm reads up to "
            f"{FORMAT_VERSION}. Upgrade jaxdapm."
        )
    if format_version > 1 and not source.checked:
        # A program that edits the file ends it where HDF5's first block says. Damage does not.
        start = bytes(source.read(0, 64))
        at = {0: 40, 1: 44}.get(start[8], 28)
        if int.from_bytes(start[at : at + 8], "little") != source.size:
            raise source.damage("its checksums are lost")
        warn(f"{source.path} has been rewritten by another program, so it cannot be verified.")


def _read_group(source: checksums.Source, group: Any) -> xr.Dataset:
    raw = xr.open_dataset(xr.backends.H5NetCDFStore(group, mode="r"), decode_cf=False)
    special = {}
    for name in raw.data_vars:
        if arrays.was_special(raw.variables[name]):
            variable = arrays.lazily(source, f"{group.name}/{name}", raw.variables[name])
            # Windows cannot replace a file that is open.
            stays = variable.nbytes > LAZY_BYTES and os.name != "nt"
            special[name] = variable if stays else variable.load()
    small = xr.decode_cf(raw.drop_vars(special), decode_timedelta=False).load().drop_encoding()
    variables = {name: special.get(name, small.variables.get(name)) for name in raw.variables}
    data = {name: variable for name, variable in variables.items() if name not in small.coords}
    return _decode(xr.Dataset(data, small.coords, small.attrs))
