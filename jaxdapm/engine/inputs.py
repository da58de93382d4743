"""A user's data and labels: frames joined on their dates, and named axes for every array."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.data.frames.align import align
from jaxdapm.data.frames.convert import as_frame, as_pandas, require_oldest_first
from jaxdapm.data.labels.dates import is_date_name, is_stamp
from jaxdapm.errors import InputError, suggest
from jaxdapm.results.labelling import labelled

Dims = Mapping[str, str | Sequence[str]]

_RESERVED = ("chain", "draw", "statistic")


def stored_name(name: str) -> str:
    """NetCDF and ArviZ would read a slash, as from NumPyro's scopes, as a path."""
    return name.replace("/", ".")


def _is_dated(name: str, value: Any) -> bool:
    if not isinstance(value, pd.DataFrame | pd.Series):
        return False
    if isinstance(value.index, pd.PeriodIndex | pd.DatetimeIndex):
        return True
    try:
        return isinstance(as_frame(value, name).index, pd.PeriodIndex)
    except InputError:
        # A table with a row for each asset is undated. One with faulty dates must not pass for it.
        if isinstance(value, pd.DataFrame) and isinstance(value.index, pd.RangeIndex):
            return any(map(is_date_name, value.columns))
        return len(value) > 0 and is_stamp(str(value.index[0]))


def _numbers(name: str, value: Any) -> np.ndarray:
    try:
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(float), np.nan)
        array = np.array(value)
        return array if array.dtype.kind in "biu" else array.astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(
            f"data[{name!r}] must hold numbers only, in a table or an array."
        ) from None


def _mapping(what: str, value: Any) -> dict[str, Any]:
    if value is None:
        return {}
    if not isinstance(value, Mapping) or not all(isinstance(name, str) for name in value):
        raise InputError(f"{what} must be a dict with names for keys, not {type(value).__name__}.")
    return dict(value)


def _lists(what: str, values: dict[str, Any]) -> dict[str, Any]:
    for name, value in values.items():
        if isinstance(value, str) or not isinstance(value, Iterable):
            raise InputError(f"{what}[{name!r}] must be a list, not {value!r}.")
    return values


class Inputs:
    """The data as arrays and plain settings, and the names and labels of axes."""

    def __init__(self, data: Any, dims: Dims | None, coords: Mapping[str, Any] | None) -> None:
        data = {name: as_pandas(value) for name, value in _mapping("data", data).items()}
        named = {n: [at] if isinstance(at, str) else at for n, at in _mapping("dims", dims).items()}
        self.dims = {name: tuple(axes) for name, axes in _lists("dims", named).items()}
        listed = _lists("coords", _mapping("coords", coords))
        self.coords = {dim: pd.Index(at) for dim, at in listed.items()}
        for dim, labels in self.coords.items():
            if labels.has_duplicates:
                raise InputError(f"coords[{dim!r}] repeats {labels[labels.duplicated()][0]!r}.")
            if labels.dtype.kind == "O" and not isinstance(labels, pd.PeriodIndex):
                self.coords[dim] = pd.Index([str(label) for label in labels], dtype=object)
        self.notes: tuple[str, ...] = ()
        if dated := {name: value for name, value in data.items() if _is_dated(name, value)}:
            data |= self._join(dated)
        for name, value in data.items():
            if name not in dated and isinstance(value, pd.DataFrame | pd.Series):
                data[name] = self._in_order(name, value)
        data |= {
            name: value.item()
            for name, value in data.items()
            if isinstance(value, np.bool_ | np.integer | np.floating)
            and not isinstance(value, float)
        }
        plain = (bool, int, float, str, type(None))
        self.settings = {name: value for name, value in data.items() if isinstance(value, plain)}
        self.arrays: dict[str, Any] = {
            n: _numbers(n, v) for n, v in data.items() if n not in self.settings
        }
        if any(self._runs_over_dates(name) for name in self.arrays if dated and name not in dated):
            require_oldest_first({name: as_frame(table, name) for name, table in dated.items()})

    def _runs_over_dates(self, name: str) -> bool:
        if name in self.dims:
            return "date" in self.dims[name]
        return self.arrays[name].shape[:1] == self.coords["date"].shape

    def _in_order(self, name: str, table: Any) -> Any:
        """An undated table, with its names in the order of the axes that `dims` gives it."""
        for axis, (dim, own) in enumerate(zip(self.dims.get(name, ()), table.axes, strict=False)):
            labels = pd.Index(list(map(str, own)), dtype=object)
            if dim == "date" or own.dtype.kind != "O" or labels.has_duplicates:
                continue
            known = self.coords.setdefault(dim, labels)
            if set(known) == set(labels):
                table = table.take(labels.get_indexer(known), axis=axis)
            elif strays := set(known) & set(labels) and set(known) ^ set(labels):
                raise InputError(
                    f"data[{name!r}] and the axis {dim!r} differ in {sorted(map(str, strays))}. "
                    "Give them the same labels."
                )
        return table

    def _join(self, dated: dict[str, Any]) -> dict[str, Any]:
        aligned = align(dated, allow_missing=dated)
        self.notes, self.coords["date"] = aligned.notes, aligned.index
        joined = {}
        for name, frame in aligned.frames.items():
            is_series = isinstance(dated[name], pd.Series)
            joined[name] = frame.iloc[:, 0] if is_series else frame
            axes = self.dims.setdefault(
                name, ("date",) if is_series else ("date", f"{name}_column")
            )
            if len(axes) == 2 and not is_series:
                columns = pd.Index(frame.columns, dtype=object)
                known = self.coords.setdefault(axes[1], columns)
                if set(known) == set(columns):
                    joined[name] = frame[known]
                elif any(self.dims.get(n, ())[1:] == axes[1:] for n in joined.keys() - {name}):
                    raise InputError(
                        f"data[{name!r}] shares the axis {axes[1]!r} with another table, but has "
                        "other columns. Give them the same columns, or the axes different names."
                    )
        return joined

    def with_settings(self, arrays: dict[str, Any]) -> dict[str, Any]:
        """What a user's function gets as `data`."""
        return arrays | self.settings

    def share_axis(self, vector: str, other: str, axis: int) -> None:
        """Give `vector` the name that `dims` gives an axis of `other`, unless it has its own."""
        named = self.dims.get(other, ())[axis : axis + 1]
        if named and named != ("date",) and f"{vector}_0" not in self.coords:
            self.dims.setdefault(vector, named)

    def name_axes(self, unknowns: Mapping[str, jax.ShapeDtypeStruct]) -> None:
        """Name the axes that `dims` does not, and check all of them against the shapes."""
        for name in sorted(unknowns.keys() & self.arrays.keys()):
            raise InputError(f"{name!r} names both data and an unknown. Rename one of them.")
        everything: dict[str, Any] = {**self.arrays, **unknowns}
        for name in sorted(self.dims.keys() - everything.keys()):
            raise InputError(
                f"dims names {name!r}, which is neither data nor an unknown. "
                f"{suggest(name, everything)}"
            )
        sizes = {dim: (len(labels), "its labels") for dim, labels in self.coords.items()}
        for name, array in everything.items():
            axes = self.dims.setdefault(name, tuple(f"{name}_{i}" for i in range(array.ndim)))
            if not array.ndim == len(axes) == len(set(axes)):
                raise InputError(
                    f"{name!r} has shape {array.shape}, but dims gives it {list(axes)}. "
                    "Each axis needs a name of its own."
                )
            if name in unknowns and "date" in axes[1:]:
                raise InputError(f"The dates must be the first axis of {name!r}. Transpose it.")
            for dim, size in zip(axes, array.shape, strict=True):
                known, source = sizes.setdefault(dim, (size, repr(name)))
                if size != known:
                    raise InputError(
                        f"The axis {dim!r} has {size} entries in {name!r}, but {known} in {source}."
                    )
        taken: set[str] = set(_RESERVED)
        for name in map(stored_name, [*sizes, *everything]):
            if name in taken or not name.strip("."):
                raise InputError(
                    f"{name!r} cannot be used. Arrays and axes each need a name of their own, "
                    f"other than {', '.join(_RESERVED)}."
                )
            taken.add(name)
        self._sizes = {dim: size for dim, (size, _) in sizes.items()}

    def is_path(self, name: str) -> bool:
        """Whether an unknown has a value at each date."""
        return self.dims[name][:1] == ("date",)

    def labels(self) -> tuple[dict[str, list[str]], dict[str, Any]]:
        """The dims and coords for `labelled`, under their stored names."""
        dims = {stored_name(n): list(map(stored_name, axes)) for n, axes in self.dims.items()}
        coords = {dim: self.coords.get(dim, np.arange(size)) for dim, size in self._sizes.items()}
        return dims, {stored_name(dim): labels for dim, labels in coords.items()}

    def label(self, arrays: Mapping[str, Any], **leading: Any) -> xr.Dataset:
        """The arrays as a data set, with the `leading` axes and their labels first."""
        dims, coords = self.labels()
        arrays = {stored_name(name): array for name, array in arrays.items()}
        return labelled(arrays, dims, coords | leading, list(leading))

    def hint(self) -> str:
        """A sentence on the data's missing values, which are often why a density is not finite."""
        names = [repr(name) for name, a in self.arrays.items() if not np.isfinite(a).all()]
        return f" Values are missing or infinite in the data {', '.join(names)}." if names else ""
