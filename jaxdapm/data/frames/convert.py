"""Whatever a user passes for a table, as a float64 frame on calendar periods."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxdapm.data.labels.dates import is_date_name, is_stamp, parse_bound, parse_dates
from jaxdapm.data.labels.names import require_distinct
from jaxdapm.data.labels.periods import infer_periods, require_unique, span
from jaxdapm.errors import InputError
from jaxdapm.notes import carried, recall


def describe(values: Any, role: str) -> str:
    """`the returns`, or `the returns (25_Portfolios_5x5.CSV)` if they came from a file."""
    source = getattr(values, "attrs", {}).get("source")
    return f"the {role} ({source})" if source else f"the {role}"


def steps(table: Any) -> list[str]:
    """What jaxdapm has done to a frame or series since it was read, in words."""
    return str(getattr(table, "attrs", {}).get("steps", "")).splitlines()


def after(frame: pd.DataFrame, step: str) -> pd.DataFrame:
    """`frame`, which remembers one more step. They are text, which pandas copies for free."""
    frame = frame.copy(deep=False)
    frame.attrs = frame.attrs | {"steps": "\n".join([*steps(frame), " ".join(step.split())])}
    return frame


def as_pandas(values: Any) -> Any:
    """Polars or Arrow data in pandas, with its date column as the index, or else `values`."""
    library = type(values).__module__.partition(".")[0]
    if library == "polars" and hasattr(values, "collect"):
        values = values.collect()
    if library not in ("polars", "pyarrow") or not hasattr(values, "to_pandas"):
        return values
    table = values.to_pandas(date_as_object=False)
    return _with_dates_as_index(table) if isinstance(table, pd.DataFrame) else table


def as_frame(values: Any, role: str, *, prefix: str | None = None) -> pd.DataFrame:
    """A sorted float64 copy of a frame, series, array or list, with distinct names as text.

    The index is a PeriodIndex, or 0, 1, … if there are no dates. Columns without names become
    `prefix_1`, `prefix_2`, …; `role` names the input in messages, and is the default prefix.
    """
    where = describe(values, role)
    recall(carried(values))
    frame = _with_dates_as_index(_tabulate(as_pandas(values), where))
    if frame.empty:
        raise InputError(f"There are no {'columns' if len(frame) else 'dates'} in {where}.")
    if frame.columns.equals(pd.RangeIndex(frame.shape[1])):
        names = [f"{prefix or role}_{number + 1}" for number in range(frame.shape[1])]
    else:
        names = [
            " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
            for name in frame.columns
        ]
    require_distinct(names, where)
    index = _periods(frame.index, where)
    require_unique(index, where)
    frame = frame.set_axis(index).set_axis(names, axis="columns")
    result = pd.DataFrame(_numbers(frame, where), index=index, columns=names).sort_index()
    result.attrs = dict(getattr(values, "attrs", {}))
    if not index.is_monotonic_increasing:
        result.attrs["reordered"] = True
    return result


def require_oldest_first(inputs: Mapping[str, Any]) -> None:
    """Refuse what `as_frame` reorders, or once did, where others are matched to it row by row."""
    for role, values in inputs.items():
        where = describe(values, role)
        if as_frame(values, role).attrs.get("reordered"):
            raise InputError(
                f"The dates of {where} do not run from oldest to newest, so the order of the input "
                "without dates is unknown. Give every input dates."
            )


def between(frame: pd.DataFrame, start: object = None, end: object = None) -> pd.DataFrame:
    """The rows from `start` to `end`, both included; 1963 as an end means all of 1963."""
    if start is None and end is None:
        return frame
    where, index = frame.attrs.get("source", "the data"), frame.index
    if not isinstance(index, pd.PeriodIndex):
        raise InputError(f"There are no dates in {where}, so start and end cannot be used.")
    first = index[0] if start is None else parse_bound(start, "start", index)
    last = index[-1] if end is None else parse_bound(end, "end", index)
    if start is not None and end is not None and first > last:
        raise InputError(f"The start, {start}, is after the end, {end}. Swap them.")
    inside = (index >= first) & (index <= last)
    if not inside.any():
        asked = [f"{word} {date}" for word, date in (("from", start), ("up to", end)) if date]
        raise InputError(
            f"There are no dates {' '.join(asked)} in {where}, which covers "
            f"{span(index[0], index[-1])}. Change the start or the end."
        )
    return frame.loc[inside]


def _tabulate(values: Any, where: str) -> pd.DataFrame:
    if isinstance(values, pd.DataFrame):
        return values
    if isinstance(values, pd.Series):
        return values.to_frame()
    if isinstance(values, str | os.PathLike):
        raise InputError(f"Pass a table for {where}, not a file name: use read_table({values!r}).")
    try:
        if hasattr(values, "to_pandas"):
            return pd.DataFrame(values.to_pandas())
        if isinstance(values, dict):
            return pd.DataFrame(values)
        array = np.asanyarray(values)
    except ValueError as error:
        raise InputError(f"Cannot make a table of {where}: {error}") from error
    if array.ndim not in (1, 2):
        found = f"shape {array.shape}" if array.ndim else type(values).__name__
        raise InputError(
            f"Pass {where} with a row for each date and a column for each series, not {found}."
        )
    return pd.DataFrame(array)


def _with_dates_as_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Move a date column into the index, as after `pandas.read_csv` without `index_col`."""
    if frame.empty or frame.index.name is not None or frame.index.dtype.kind not in "iu":
        return frame
    for position, (name, dtype) in enumerate(frame.dtypes.items()):
        typed = dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype)
        named = is_date_name(name) or name == "Unnamed: 0"
        if typed or (named and is_stamp(str(frame.iat[0, position]))):
            others = np.arange(frame.shape[1]) != position
            return frame.loc[:, others].set_axis(pd.Index(frame.iloc[:, position]))
    return frame


def _periods(index: pd.Index, where: str) -> pd.Index:
    if isinstance(index, pd.MultiIndex):
        raise InputError(
            f"The index of {where} has several levels. Use unstack() to get a row for each date "
            "and a column for each series."
        )
    if index.hasnans:
        raise InputError(f"Row {index.isna().argmax() + 1} of {where} has no date. Remove it.")
    if isinstance(index, pd.PeriodIndex):
        code = index.freqstr.lstrip("0123456789")[0]
        if code in "WMQY":
            return index.asfreq(code).rename("date")
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return infer_periods(index.tz_localize(None)).rename("date")
    if index.dtype.kind in "iuf" and not _are_stamps(index):
        return pd.RangeIndex(len(index), name="date")
    return parse_dates(index.tolist(), f"the index of {where}").rename("date")


def _are_stamps(index: pd.Index) -> bool:
    """Whether numbers in an index are dates, and not the row numbers of a longer table."""
    if is_date_name(index.name) and index.min() >= 1500:
        return True
    if index.min() >= 150_001:
        return is_stamp(str(index[0]))
    if isinstance(index, pd.RangeIndex):
        return False
    years = index.min() >= 1700 and index.max() <= 2100
    quarters = index.min() >= 17_001 and index.max() <= 21_004 and (index % 10).isin([1, 2, 3, 4])
    return bool(years or np.all(quarters))


def _numbers(frame: pd.DataFrame, where: str) -> np.ndarray:
    for name in frame.columns[[dtype.kind not in "fiub" for dtype in frame.dtypes]]:
        column = frame[name]
        numbers = pd.to_numeric(column.astype(str), errors="coerce")
        text = numbers.isna() & column.notna()
        if text.any():
            raise InputError(
                f"The column {name!r} of {where} holds {column[text].iloc[0]!r} at "
                f"{text.idxmax()}, which is not a number. Correct it, or leave the column out."
            )
        frame[name] = column.astype(object).where(column.notna(), np.nan).astype(float)
    array = frame.to_numpy(dtype=np.float64, na_value=np.nan)
    require_no_infinity(array, frame.index, frame.columns, where)
    return array


def require_no_infinity(array: np.ndarray, index: pd.Index, names: pd.Index, where: str) -> None:
    """Refuse an infinite value, by column and date."""
    infinite = np.isinf(array)
    if infinite.any():
        row, column = np.argwhere(infinite)[0]
        raise InputError(
            f"The column {names[column]!r} of {where} is infinite at {index[row]}. "
            "Correct the value, or mark it as missing."
        )
