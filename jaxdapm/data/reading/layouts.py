"""From a table as found to a frame: its dates, and its wide or long layout."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxdapm.data.frames.convert import require_no_infinity
from jaxdapm.data.labels.dates import is_date_name, is_stamp, month_number, parse_dates
from jaxdapm.data.labels.names import find_column, fold, listed, require_distinct
from jaxdapm.data.labels.periods import infer_periods, require_unique
from jaxdapm.data.reading import limits
from jaxdapm.data.reading.formats import Options
from jaxdapm.data.reading.numbers import is_value
from jaxdapm.data.reading.rows import tidy
from jaxdapm.data.reading.tables import Table
from jaxdapm.data.reading.values import read_values
from jaxdapm.errors import InputError
from jaxdapm.notes import warn

# In order of preference.
_ASSET_NAMES = (
    *("permno", "lpermno", "gvkey", "cusip", "isin", "sedol", "ticker", "tic", "symbol", "asset"),
    *("asset_id", "security", "stock", "fund", "portfolio", "id", "series", "variable", "name"),
)
_VALUE_NAMES = ("ret", "mthret", "dlyret", "return", "returns", "value")
_CRSP_MISSING = (*"ABCDE", *(f".{letter}" for letter in "ABCDE"), "-44", "-55", "-66", "-77")
_CRSP_MISSING += ("-88", "-99")
_ROW_NUMBER_NAMES = ("", "rownames", "index", "unnamed:0", "obs", "row", "#", "no", "no.", "x")
_ROWS_AT_ONCE = 1 << 16
_DATE_PARTS = ("year", "quarter", "qtr", "month", "day")


def to_frame(
    table: Table, where: str, options: Options, columns: Sequence[str] | None
) -> pd.DataFrame:
    """The table with a row for each date, oldest first, and a float64 column for each series."""
    if table.fault:
        raise InputError(f"In {where}, {table.fault}")
    codes, periods = _dates(table, where, options)
    positions = [
        at
        for at in range(len(table.names))
        if at != table.date_position and not (options.dated and _is_date_part(table, at))
    ]
    asset = _asset_position(table, positions, where, options, len(codes) / periods.nunique())
    if asset is None:
        frame = _wide(table, positions, periods.take(codes), where, options, columns)
    else:
        positions.remove(asset)
        frame = _long(table, asset, positions, (codes, periods), where, options)
        if columns is not None:
            frame = frame[_chosen(columns, list(frame.columns), where)]
    if table.guessed_encoding and (odd := [name for name in frame if not name.isascii()]):
        warn(
            f"{where} is not valid UTF-8 and was read as {table.guessed_encoding}. If "
            f"{listed(odd)} looks wrong, give the encoding."
        )
    frame = frame.sort_index().rename_axis("date")
    require_no_infinity(frame.to_numpy(), frame.index, frame.columns, where)
    return frame


def _labels(table: Table, position: int) -> tuple[np.ndarray, list[str]]:
    """The distinct cells as text, in order of appearance, and which of them each row has."""
    encoded = table.encoded(position)
    return encoded.indices.to_numpy(), list(map(_label, encoded.dictionary.to_pylist()))


def _label(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return "" if cell is None else tidy(str(cell))


def _dates(table: Table, where: str, options: Options) -> tuple[np.ndarray, pd.Index]:
    """The periods of the distinct stamps, and which of them each row has."""
    if table.date_position is None:
        rows = len(table.column(0))
        return np.arange(rows), pd.RangeIndex(rows)
    codes, stamps = _labels(table, table.date_position)
    parts = {fold(name): at for at, name in enumerate(table.names) if at != table.date_position}
    if fold(table.names[table.date_position]) in ("year", "yyyy"):
        finer: list[str] = [name for name in ("month", "day") if name in parts]
        finer = (
            finer if "month" in finer else [name for name in ("quarter", "qtr") if name in parts]
        )
        for name in finer:
            part_codes, labels = _labels(table, parts[name])
            codes, pairs = pd.factorize(codes.astype(np.int64) * len(labels) + part_codes)
            joint = "-" if name in ("month", "day") else "q"
            labels = [month_number(label.casefold().removeprefix("q")) for label in labels]
            stamps = [
                f"{stamps[at // len(labels)]}{joint}{labels[at % len(labels)]}" for at in pairs
            ]
    periods = parse_dates(stamps, where, options.dates)
    if periods.is_unique and len(periods) < len(codes) < 2 * len(periods):
        # Past a hundred years, `Jul-26` stands for two dates, which only their order tells apart.
        return np.arange(len(codes)), parse_dates(
            [stamps[at] for at in codes], where, options.dates
        )
    return codes, periods


def _is_date_part(table: Table, position: int) -> bool:
    """Whether a column is a year, month or day, and not a series such as the ticker DAY."""
    if fold(table.names[position]) not in _DATE_PARTS:
        return False
    return all(label.isalnum() for label in _labels(table, position)[1])


def _named(table: Table, positions: list[int], names: Sequence[str]) -> int | None:
    folded = {fold(table.names[at]): at for at in reversed(positions)}
    return next((folded[name] for name in names if name in folded), None)


def _position(table: Table, positions: list[int], name: str, where: str) -> int:
    names = [table.names[at] for at in positions]
    return positions[names.index(find_column(name, names, where))]


def _first_cell(table: Table, position: int) -> str:
    cells = (_label(cell) for cell in table.head(position))
    return next(filter(None, cells), "")


def _asset_position(
    table: Table, positions: list[int], where: str, options: Options, rows_per_date: float
) -> int | None:
    """The column that names the asset of each row, if the table is long."""
    if options.asset_column is not None:
        return _position(table, positions, options.asset_column, where)
    named = _named(table, positions, _ASSET_NAMES)
    words = [at for at in positions if not is_value(_first_cell(table, at))]
    if named is not None and (named in words or _first_cell(table, named).isdigit()):
        has_value = options.value_column or _named(table, positions, _VALUE_NAMES) is not None
        column = table.column(named)
        if rows_per_date > 1.2 or has_value or 1 < len(column.unique()) <= len(column) / 2:
            return named
    if rows_per_date > 1.2 and len(words) == 1:
        return words[0]
    if options.value_column is not None:
        raise InputError(f"Give the asset_column of {where} too: no column names the assets.")
    return None


def _long(
    table: Table,
    asset: int,
    positions: list[int],
    dates: tuple[np.ndarray, pd.Index],
    where: str,
    options: Options,
) -> pd.DataFrame:
    positions = [at for at in positions if not _numbers_rows(table, at)]
    if options.value_column is not None:
        value: int | None = _position(table, positions, options.value_column, where)
    else:
        value = positions[0] if len(positions) == 1 else _named(table, positions, _VALUE_NAMES)
    if value is None:
        raise InputError(
            f"{where} has a row for each date and {table.names[asset]!r}. Say with value_column "
            f"which column holds the values: {listed(table.names[at] for at in positions)}."
        )
    codes, periods = dates
    asset_codes, labels = _labels(table, asset)
    if isinstance(periods, pd.PeriodIndex):
        # Assets may end a month on different days, so the longest series shows the frequency.
        commonest = np.bincount(asset_codes[:: 1 + len(codes) // 100_000]).argmax()
        longest = periods.take(codes[asset_codes == int(commonest)])
        if longest.nunique() > 2:
            periods = periods.asfreq(infer_periods(longest.start_time, periods.freqstr[0]).freq)
    rows, index = periods.factorize(sort=True)
    places, names = pd.Index(labels).factorize()
    if "" in names:
        date = periods[codes[np.argmax(places[asset_codes] == names.get_loc(""))]]
        raise InputError(f"A row at {date} in {where} has no {table.names[asset]!r}. Fill it in.")
    limits.require_within(
        len(index) * len(names), limits.MAX_VALUES, f"{where}, made wide,", "values"
    )

    alike = names[names.map(fold).duplicated(keep=False)]
    if len(alike):
        warn(f"{listed(alike)} in {where} differ only in case or spaces, and were kept apart.")

    def locate(row: int) -> str:
        return f"{periods[codes[row]]} for {labels[asset_codes[row]]!r}"

    is_crsp = any("permno" in fold(name) for name in table.names)
    missing = (*options.missing, *(_CRSP_MISSING if is_crsp else ()))
    values, words = read_values(
        table, [value], where, locate, decimal=options.decimal, missing=missing
    )
    if words:
        raise _only_words(table.names[value], words[0], where)
    offsets = places * len(index)
    wide, taken = np.full(len(names) * len(index), np.nan), np.zeros(len(names) * len(index), bool)
    for first in range(0, len(codes), _ROWS_AT_ONCE):
        part = slice(first, first + _ROWS_AT_ONCE)
        cells = offsets.take(asset_codes[part]) + rows.take(codes[part])
        wide[cells], taken[cells] = values[0, part], True
    if np.count_nonzero(taken) < len(codes):
        again = locate(int(pd.Index(offsets[asset_codes] + rows[codes]).duplicated().argmax()))
        raise InputError(f"The date {again} appears more than once in {where}. Keep one row.")
    return pd.DataFrame(wide.reshape(len(names), -1).T, index=index, columns=names, copy=False)


def _wide(
    table: Table,
    positions: list[int],
    index: pd.Index,
    where: str,
    options: Options,
    columns: Sequence[str] | None,
) -> pd.DataFrame:
    is_long = 2 * index.nunique() <= len(index)
    remedy = "If the table has a row for each date and asset, give asset_column and value_column."
    require_unique(index, where, remedy if is_long else None)
    positions = [
        at
        for at in positions
        if not _numbers_rows(table, at) and not _repeats_dates(table, at, index, where, options)
    ]
    unnamed = [at for at in positions if not table.names[at]]
    for at in unnamed:
        if any(_labels(table, at)[1]):
            table.names[at] = f"column_{at + 1}"
        else:
            positions.remove(at)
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
    frame = pd.DataFrame(values.T, index=index, columns=names, copy=False)
    if words and (columns is not None or len(words) == len(names)):
        at, text = next(iter(words.items()))
        raise _only_words(names[at], text, where)
    if words:
        warn(f"Left out {listed(names[at] for at in words)} of {where}: text, not numbers.")
        frame = frame.drop(columns=[names[at] for at in words])
    if made_up := [table.names[at] for at in unnamed if table.names[at] in frame]:
        warn(f"Found no name for some columns of {where}, and called them {listed(made_up)}.")
    return frame


def _only_words(name: str, text: str, where: str) -> InputError:
    return InputError(f"The column {name!r} of {where} holds text such as {text!r}, not numbers.")


def _chosen(columns: Sequence[str], names: list[str], where: str) -> list[str]:
    distinct = list(dict.fromkeys(names))
    return list(dict.fromkeys(find_column(name, distinct, where) for name in columns))


def _numbers_rows(table: Table, position: int) -> bool:
    """Whether the column is the row numbers that R and pandas write first."""
    if position or fold(table.names[0]) not in _ROW_NUMBER_NAMES:
        return False
    labels = list(map(_label, table.column(0)[:1000].to_pylist()))
    if len(set(labels)) < len(labels) or not all(map(str.isdecimal, labels)):
        return False
    return not table.names[0] or (np.abs(np.diff(np.array(labels, float))) == 1).all()


def _repeats_dates(
    table: Table, position: int, index: pd.Index, where: str, options: Options
) -> bool:
    """Whether the column gives the dates again. A column of other dates is refused."""
    first = _first_cell(table, position)
    if not options.dated or (not is_date_name(table.names[position]) and is_value(first)):
        return False
    if not is_stamp(first):
        return False
    codes, stamps = _labels(table, position)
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
