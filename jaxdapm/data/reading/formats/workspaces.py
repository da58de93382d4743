"""Saved workspaces of MATLAB and R, whose variables are put together as tables."""

import io
import math
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from jaxdapm.data.labels.dates import is_stamp
from jaxdapm.data.labels.day_numbers import EPOCHS
from jaxdapm.data.reading import limits
from jaxdapm.data.reading.formats.typed import from_extra, typed_table
from jaxdapm.data.reading.tables import Clue, Options, Table, damaged
from jaxdapm.errors import InputError

Variables = dict[str, Any]
_MATURITIES = re.compile(r"(.*[._])?(mats?|maturit\w+|tau|tenors?)", re.IGNORECASE)
_DEEPEST = 4


def matlab(data: bytes, name: str) -> Variables:
    """The variables of a MAT-file."""
    from scipy.io import loadmat, whosmat

    try:
        if data[512:516] == b"\x89HDF":
            import h5py

            with h5py.File(io.BytesIO(data)) as file:
                return _from_hdf5(file, name, _DEEPEST)
        size = sum(math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(data)))
        limits.require_within(size, limits.MAX_VALUES, name, "values")
        variables = loadmat(io.BytesIO(data), simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # the parsers raise whatever a damaged file leads them to
        raise damaged(name, error) from error
    return {key: value for key, value in variables.items() if not key.startswith("__")}


def _from_hdf5(node: Any, name: str, depth: int) -> Any:
    """Version 7.3 is HDF5, with the axes reversed, text as numbers and cells as references."""
    if not depth or node.attrs.get("MATLAB_object_decode"):
        return None
    if hasattr(node, "keys"):
        import h5py

        own = [key for key in node if isinstance(node.get(key, getlink=True), h5py.HardLink)]
        return {key: _from_hdf5(node[key], name, depth - 1) for key in own if key[0] != "#"}
    if node.is_virtual or node.external:
        return None
    limits.require_within(node.size, limits.MAX_VALUES, name, "values")
    array, kind = node[()].T, node.attrs.get("MATLAB_class")
    if kind == b"char":
        return np.array(["".join(map(chr, row)) for row in np.atleast_2d(array)]).squeeze()
    if kind == b"cell":
        return np.array([str(_from_hdf5(node.file[at], name, depth - 1)) for at in array.flat])
    return array.squeeze()


def r_data(data: bytes, name: str, encoding: str | None) -> Variables:
    """The objects of an RData or RDS file."""
    rdata = from_extra("rdata", name, "R")
    constructors = rdata.conversion.DEFAULT_CLASS_MAP | _R_CLASSES
    convert = rdata.conversion.SimpleConverter(
        constructors, default_encoding=encoding or "utf-8"
    ).convert
    whole, variables = data.startswith(b"RD"), {}
    try:
        # It warns of each class that it has no constructor for, such as a tibble's.
        with warnings.catch_warnings(action="ignore"):
            node = rdata.parser.parse_data(data, extension=".rda" if whole else ".rds").object
            if not whole:
                return found if isinstance(found := convert(node), dict) else {"value": found}
            while node.tag is not None:
                # A function or a fitted model must not keep the data beside it from being read.
                with suppress(Exception):
                    variables[str(convert(node.tag))] = convert(node.value[0])
                node = node.value[1]
    except Exception as error:
        raise damaged(name, error) from error
    return variables


def _r_days(days: Any, _: Any) -> pd.DatetimeIndex:
    return pd.to_datetime(np.ma.filled(np.ma.asarray(days, float), np.nan), unit="D")


def _r_times(seconds: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    times = pd.to_datetime(np.asarray(seconds, float), unit="s", utc=True)
    if zone := str(np.ravel(attributes.get("tzone", ""))[0]):
        return times.tz_convert(zone).tz_localize(None)
    # Local midnight, in a zone that the file does not name.
    return times.tz_localize(None).round("D")


def _r_months(years: Any, _: Any = None) -> pd.DatetimeIndex:
    months = np.rint(12 * (np.asarray(years, float) - 1970)).astype(int)
    return pd.DatetimeIndex(months.astype("datetime64[M]").astype("datetime64[s]"))


def _r_series(values: Any, attributes: Mapping[str, Any]) -> Any:
    """A ts, zoo or xts object."""
    frame = pd.DataFrame(values.to_pandas() if hasattr(values, "to_pandas") else values)
    frame = frame.rename(columns=lambda at: at if isinstance(at, str) else f"value_{at + 1}")
    if "tsp" in attributes:
        start, _, per_year = attributes["tsp"]
        if per_year not in (1, 4, 12) or start < 1500:
            return frame
        dates = _r_months(start + np.arange(len(frame)) / per_year)
    elif not isinstance(dates := attributes["index"], pd.DatetimeIndex):
        if "xts" not in attributes["class"]:
            return frame
        dates = _r_times(dates, attributes)
    return frame.set_axis(dates.rename("date"))


_R_CLASSES = {
    "Date": _r_days,
    "POSIXct": _r_times,
    "yearmon": _r_months,
    "yearqtr": _r_months,
    **dict.fromkeys(("ts", "zoo"), _r_series),
}


def workspace_tables(variables: Variables, name: str, options: Options) -> Iterator[Table | Clue]:
    """A table for each data frame and matrix, and one for the vectors that go with some dates."""
    variables = dict(_flattened(variables, "", _DEEPEST))
    arrays = {key: value for key, value in variables.items() if isinstance(value, np.ndarray)}
    calendars = {
        key: _as_dates(value) for key, value in arrays.items() if _dates(key, value, options)
    }
    series: dict[str, Any] = {
        key: each for key, each in variables.items() if isinstance(each, pd.DataFrame)
    }
    vectors: dict[int, dict[str, np.ndarray]] = {}
    for key, array in arrays.items():
        if array.dtype.kind in "fiu" and key not in calendars and array.size > 1:
            if array.ndim == 2:
                series[key] = array
            elif array.ndim == 1:
                vectors.setdefault(len(array), {})[key] = array
    for _, columns in sorted(vectors.items(), reverse=True):
        short = {key.rpartition(".")[2]: array for key, array in columns.items()}
        series[", ".join(columns)] = pd.DataFrame(short if len(short) == len(columns) else columns)
    yield Clue(
        f"It holds {', '.join(variables)[:200] or 'nothing'}. A matrix needs dates in its first "
        "column, or in a vector with a name such as `dates`. MATLAB's table, datetime and string "
        "objects cannot be read: save them with writetable, or as numbers."
    )
    for key, values in series.items():
        try:
            if isinstance(values, np.ndarray):
                values = _matrix(key, values, calendars, arrays, options)
            elif key not in variables or key in arrays or not _has_dates(values, name, options):
                dates = _calendar(key.partition(", ")[0], len(values), calendars)
                values = _dated(values, dates, options)
        except InputError as error:
            yield Table(key, [], None, fault=str(error))
        else:
            yield typed_table(values, name, options, key)


def _has_dates(frame: pd.DataFrame, name: str, options: Options) -> bool:
    return isinstance(typed_table(frame[:5], name, options, name), Table)


def _flattened(variables: Variables, prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    """Fields of structures and lists as `outer.inner`, and vectors of text as arrays."""
    for key, value in variables.items():
        if hasattr(value, "to_pandas"):  # one of R's arrays with names
            value = value.to_pandas() if value.ndim == 2 else value.to_numpy()
            if isinstance(value, pd.DataFrame) and len(value):
                dated = value.index.dtype.kind != "i" and is_stamp(str(value.index[0]))
                value = value.rename_axis(index="date" if dated else None)
        elif isinstance(value, list | np.ndarray) and all(isinstance(n, str) for n in _some(value)):
            value = np.char.strip(np.asarray(value, str))
        elif isinstance(value, pd.DatetimeIndex):
            value = value.to_numpy()
        if isinstance(value, dict) and depth:
            yield from _flattened(value, f"{prefix}{key}.", depth - 1)
        else:
            yield f"{prefix}{key}", value


def _some(values: Any) -> list[Any]:
    return (values if isinstance(values, list) else list(values.ravel()[:1000])) or [None]


def _dates(key: str, array: np.ndarray, options: Options) -> bool:
    """Whether a variable is a vector of dates."""
    if array.ndim != 1 or not array.size or array.dtype.kind not in "fiuUM":
        return False
    word = key.rpartition(".")[2]
    named = options.names_dates(word) or options.names_dates(key)
    if options.date_column is None:
        named |= "date" in word.casefold() or array.dtype.kind == "M"
    return named and (_are_datenums(array) or options.is_stamp(_first(array)))


def _first(array: np.ndarray) -> str:
    return str(array[0])[: 10 if array.dtype.kind == "M" else None].removesuffix(".0")


def _are_datenums(array: np.ndarray) -> bool:
    """Whether numbers count days as MATLAB does, from about 1650 to 2190, in order."""
    if array.dtype.kind not in "fiu" or not ((array > 600_000) & (array < 800_000)).all():
        return False
    steps = np.diff(array.astype(float))
    return bool((steps >= 0).all() or (steps <= 0).all())


def _as_dates(array: np.ndarray) -> np.ndarray:
    if not _are_datenums(array):
        return array
    return (EPOCHS["matlab"] + array.astype(int).astype("timedelta64[D]")).astype("datetime64[s]")


def _calendar(key: str, length: int, calendars: dict[str, np.ndarray]) -> np.ndarray | None:
    """The dates of that length, from the variable's own structure if it has some."""
    fitting = [each for each in calendars if len(calendars[each]) == length]
    own = [each for each in fitting if each.rpartition(".")[0] == key.rpartition(".")[0]]
    # `year` and `month` vectors are parts of a date, so a whole one comes first.
    fitting = sorted(own or fitting, key=lambda each: -len(_first(calendars[each])))
    equals = [n for n in fitting if len(_first(calendars[n])) == len(_first(calendars[fitting[0]]))]
    if any(not np.array_equal(calendars[each], calendars[fitting[0]]) for each in equals):
        raise InputError(
            f"the dates of {key!r} could be those of {' or '.join(map(repr, equals))}. Name one "
            "as the date_column."
        )
    return calendars[fitting[0]] if fitting else None


def _matrix(
    key: str,
    array: np.ndarray,
    calendars: dict[str, np.ndarray],
    arrays: dict[str, np.ndarray],
    options: Options,
) -> pd.DataFrame:
    dates = _calendar(key, len(array), calendars)
    if dates is None and (dates := _calendar(key, array.shape[1], calendars)) is not None:
        array = array.T
    names = _column_names(key, array.shape[1], arrays, calendars)
    leading = array[:, 0]
    if options.dated and (_are_datenums(leading) or _are_stamps(leading, dates is None)):
        dates, array = _as_dates(leading), array[:, 1:]
        names = names[1:] if names else _column_names(key, array.shape[1], arrays, calendars)
    stem = key.rpartition(".")[2]
    names = names or [f"{stem}_{number + 1}" for number in range(array.shape[1])]
    return _dated(pd.DataFrame(array, columns=names), dates, options)


def _are_stamps(column: np.ndarray, years_too: bool) -> bool:
    steps = np.diff(column.astype(float))
    ordered = (steps >= 0).all() or (steps <= 0).all()
    return bool(ordered and (years_too or column[0] > 150_000) and is_stamp(_first(column)))


def _column_names(
    key: str, count: int, arrays: dict[str, np.ndarray], calendars: Mapping[str, Any]
) -> list[str]:
    """From a list of text or of maturities, if it is the only one that could belong to `key`."""
    fitting = [
        each
        for each, array in arrays.items()
        if array.shape == (count,) and each not in calendars
        if array.dtype.kind == "U" or (array.dtype.kind in "fiu" and _MATURITIES.fullmatch(each))
    ]
    if len(fitting) > 1:
        fitting = [each for each in fitting if key.casefold().rstrip("s") in each.casefold()]
    if len(fitting) != 1:
        return []
    return [name if isinstance(name, str) else f"{name:g}" for name in arrays[fitting[0]].tolist()]


def _dated(frame: pd.DataFrame, dates: np.ndarray | None, options: Options) -> pd.DataFrame:
    if dates is not None and options.dated:
        # A year is completed by the vector `month` or `quarter` among the columns.
        is_year = len(_first(dates)) == 4
        name = options.date_column or ("year" if is_year else "date")
        frame.insert(0, name, dates, allow_duplicates=True)
    return frame
