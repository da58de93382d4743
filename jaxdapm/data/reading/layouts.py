"""From a table as found to a frame: its dates, and its wide or long layout."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxdapm.data.frames.convert import require_no_infinity
from jaxdapm.data.labels.dates import is_date_name, is_stamp, month_number, parse_dates
from jaxdapm.data.labels.names import find_column, fold, listed, require_distinct
from jaxdapm.data.reading import limits
from jaxdapm.data.reading.long import find_keys, long_frame
from jaxdapm.data.reading.numbers import is_value
from jaxdapm.data.reading.rows import is_identifier
from jaxdapm.data.reading.tables import Block, Dates, Options, Table, label
from jaxdapm.data.reading.values import only_words, read_values, repeated_rows
from jaxdapm.errors import InputError
from jaxdapm.notes import warn

_ROW_NUMBER_NAMES = ("", "rownames", "index", "unnamed:0", "obs", "row", "#", "no", "no.", "x")
_DATE_PARTS = ("year", "quarter", "qtr", "month", "day")


def to_frame(
    table: Table, where: str, options: Options, columns: Sequence[str] | None
) -> pd.DataFrame:
    """The table with a row for each date, oldest first, and a float64 column for each series."""
    if table.fault:
        raise InputError(f"In {where}, {table.fault}")
    starts = table.date_columns() if options.date_column is None else []
    if all(table.column(at).equals(table.column(starts[0])) for at in starts[1:]):
        frame = _on_one_calendar(table, where, options, columns)
    else:
        frame = _selected(_side_by_side(table, starts, where, options), columns, where)
    for caution in table.cautions:
        warn(f"In {where}, {caution}")
    if table.guessed_encoding and (odd := [name for name in frame if not name.isascii()]):
        warn(
            f"{where} is not valid UTF-8 and was read as {table.guessed_encoding}. If "
            f"{listed(odd)} looks wrong, give the encoding."
        )
    frame = frame.sort_index().rename_axis("date")
    require_no_infinity(frame.to_numpy(), frame.index, frame.columns, where)
    return frame


def _on_one_calendar(
    table: Table, where: str, options: Options, columns: Sequence[str] | None
) -> pd.DataFrame:
    dates = _dates(table, where, options)
    positions = [
        at
        for at in range(len(table.names))
        if at != table.date_position and not (options.dated and _is_date_part(table, at))
    ]
    positions = [at for at in positions if not _numbers_rows(table, at)]
    if keys := find_keys(table, positions, dates, where, options):
        return _selected(long_frame(table, keys, positions, dates, where, options), columns, where)
    return _wide(table, positions, dates, where, options, columns)


def _side_by_side(table: Table, starts: list[int], where: str, options: Options) -> pd.DataFrame:
    """Series that each follow their own column of dates, joined on all of those dates."""
    parts = []
    for start, end in pairwise([*starts, len(table.names)]):
        own = pa.table([table.column(at) for at in range(start, end)], [""] * (end - start))
        filled = np.array(
            [[bool(label(cell)) for cell in each.to_pylist()] for each in own.columns]
        )
        if (filled.any(axis=0) & ~filled[0]).any():
            raise InputError(
                f"In {where}, column {start + 1} lacks a date beside a value. Fill it in."
            )
        if filled.any():
            blocks = [Block(own.filter(filled[0]))]
            part = replace(table, names=table.names[start:end], date_position=0, blocks=blocks)
            parts.append(_on_one_calendar(part, where, options, None))
    if len({part.index.freqstr for part in parts}) > 1:
        raise InputError(
            f"The series of {where} have their own dates, at different frequencies. Save those of "
            "each frequency as a file."
        )
    frame = pd.concat(parts, axis="columns", sort=True)
    require_distinct(frame.columns, where)
    return frame


def _selected(frame: pd.DataFrame, columns: Sequence[str] | None, where: str) -> pd.DataFrame:
    return frame if columns is None else frame[_chosen(columns, list(frame.columns), where)]


def _dates(table: Table, where: str, options: Options) -> Dates:
    if table.date_position is None:
        rows = len(table.column(0))
        return Dates(np.arange(rows), pd.RangeIndex(rows), ())
    codes, stamps = table.labels(table.date_position)
    parts = {fold(name): at for at, name in enumerate(table.names) if at != table.date_position}
    if fold(table.names[table.date_position]) in ("year", "yyyy"):
        stamps = table.keys(table.date_position)[1]
        finer: list[str] = [name for name in ("month", "day") if name in parts]
        finer = (
            finer if "month" in finer else [name for name in ("quarter", "qtr") if name in parts]
        )
        for name in finer:
            part_codes, labels = table.keys(parts[name])
            codes, pairs = pd.factorize(codes.astype(np.int64) * len(labels) + part_codes)
            joint = "-" if name in ("month", "day") else "q"
            labels = [month_number(label.casefold().removeprefix("q")) for label in labels]
            stamps = [
                f"{stamps[at // len(labels)]}{joint}{labels[at % len(labels)]}" for at in pairs
            ]
    periods = parse_dates(stamps, where, options.dates)
    if periods.is_unique and len(periods) < len(codes) < 2 * len(periods):
        # Past a hundred years, `Jul-26` stands for two dates, which only their order tells apart.
        stamps = [stamps[at] for at in codes]
        return Dates(np.arange(len(codes)), parse_dates(stamps, where, options.dates), stamps)
    return Dates(codes, periods, stamps)


def _is_date_part(table: Table, position: int) -> bool:
    """Whether a column is a year, month or day, and not a series such as the ticker DAY."""
    if fold(table.names[position]) not in _DATE_PARTS:
        return False
    return all(label.isalnum() for label in table.keys(position)[1])


def _wide(
    table: Table,
    positions: list[int],
    dates: Dates,
    where: str,
    options: Options,
    columns: Sequence[str] | None,
) -> pd.DataFrame:
    index = dates.periods.take(dates.codes)
    positions = [at for at in positions if not _repeats_dates(table, at, index, where, options)]
    positions = _without_clutter(table, positions, where)
    unnamed = [at for at in positions if not table.names[at]]
    for at in unnamed:
        table.names[at] = f"column_{at + 1}"
    if columns is not None:
        chosen = _chosen(columns, [table.names[at] for at in positions], where)
        order = {name: rank for rank, name in enumerate(chosen)}
        positions = [at for at in positions if table.names[at] in order]
        positions.sort(key=lambda at: order[table.names[at]])
    names = [table.names[at] for at in positions]
    require_distinct(names, where)
    if not names:
        raise InputError(f"There is no column of numbers in {where}.")
    limits.require_within(len(index) * len(names), limits.MAX_VALUES, where, "values")
    values, words = read_values(
        table,
        positions,
        where,
        lambda row: str(index[row]),
        decimal=options.decimal,
        missing=options.missing,
    )
    if index.has_duplicates:
        remedy = "Keep one row for each date."
        if 2 * index.nunique() <= len(index):
            remedy = "If it has a row for each date and asset, give asset_column and value_column."
        again = repeated_rows(index.asi8, values, dates, lambda n: str(index[n]), where, remedy)
        values, index = values[:, ~again], index[~again]
    frame = pd.DataFrame(values.T, index=index, columns=names, copy=False)
    if words and (columns is not None or len(words) == len(names)):
        at, text = next(iter(words.items()))
        raise only_words(names[at], text, where)
    if words:
        warn(f"Left out {listed(names[at] for at in words)} of {where}: text, not numbers.")
        frame = frame.drop(columns=[names[at] for at in words])
    if made_up := [table.names[at] for at in unnamed if table.names[at] in frame]:
        warn(f"Found no name for some columns of {where}, and called them {listed(made_up)}.")
    return frame


def _without_clutter(table: Table, positions: list[int], where: str) -> list[int]:
    """Less empty unnamed columns, vendors' flags and failed requests, and sums beside the table."""
    names = table.names
    last = max((at for at in positions if names[at]), default=len(names))
    first = next((at for at, name in enumerate(names) if name), 0)
    first = min(first, table.date_position or 0)
    kept, scratch, parted = [], [], False
    for at in positions:
        if names[at] == "#ERROR" or names[at].upper().endswith("_FLAGS"):
            scratch += [at] * (names[at] == "#ERROR")
            continue
        if names[at] and not parted:
            kept.append(at)
            continue
        codes, labels = table.labels(at)
        filled = int(np.array([bool(each) for each in labels])[codes].sum())
        if not filled and not names[at]:
            parted = parted or bool(kept)
        elif (not first <= at <= last and 2 * filled < len(codes)) or (
            parted and 0 < filled <= min(3, len(codes) / 4)
        ):
            scratch.append(at)
        else:
            kept.append(at)
    if scratch:
        shown = listed(names[at] or f"column_{at + 1}" for at in scratch)
        warn(f"Left out {shown} of {where}: stray cells beside the table, or a failed request.")
    return kept


def _chosen(columns: Sequence[str], names: list[str], where: str) -> list[str]:
    distinct = list(dict.fromkeys(names))
    return list(dict.fromkeys(find_column(name, distinct, where) for name in columns))


def _numbers_rows(table: Table, position: int) -> bool:
    """Whether the column is the row numbers that R and pandas write first."""
    if position:
        return False
    labels = list(map(label, table.column(0)[:1000].to_pylist()))
    if fold(table.names[0]) not in _ROW_NUMBER_NAMES:
        # Above pandas' row numbers stand the names of the header's levels.
        counted = labels == list(map(str, range(len(labels))))
        return counted and len(labels) > 5 and is_identifier(table.names[0].rpartition(" ")[2])
    if len(set(labels)) < len(labels) or not all(map(str.isdecimal, labels)):
        return False
    return not table.names[0] or (np.abs(np.diff(np.array(labels, float))) == 1).all()


def _repeats_dates(
    table: Table, position: int, index: pd.Index, where: str, options: Options
) -> bool:
    """Whether the column gives the dates again. A column of other dates is refused."""
    first = table.first_cell(position)
    if not options.dated or (not is_date_name(table.names[position]) and is_value(first)):
        return False
    if not is_stamp(first):
        return False
    codes, stamps = table.labels(position)
    try:
        same = (
            parse_dates(stamps, where, options.dates).take(codes).asfreq(index.freq).equals(index)
        )
    except InputError:
        same = False
    if not same and options.date_column is None:
        raise InputError(
            f"Column {position + 1} of {where}, {table.names[position]!r}, holds other dates than "
            "the first date column. Save each series with its own dates as a file, or name the "
            "date_column that holds for all."
        )
    return True
