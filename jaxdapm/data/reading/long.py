"""Tables with a row for each date and asset, made wide."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdapm.data.labels.dates import is_stamp
from jaxdapm.data.labels.names import fold, listed, matching
from jaxdapm.data.labels.periods import infer_periods
from jaxdapm.data.reading import limits
from jaxdapm.data.reading.numbers import is_value
from jaxdapm.data.reading.tables import Dates, Options, Table
from jaxdapm.data.reading.values import (
    CRSP_LETTERS,
    CRSP_NUMBERS,
    only_words,
    read_values,
    repeated_rows,
)
from jaxdapm.errors import InputError
from jaxdapm.notes import warn

# In order of preference.
_ASSET_NAMES = (
    *("permno", "lpermno", "gvkey", "cusip", "isin", "sedol", "ticker", "tic", "symbol", "asset"),
    *("asset_id", "security", "stock", "fund", "portfolio", "id", "series", "variable", "name"),
)
_VALUE_NAMES = ("ret", "mthret", "dlyret", "return", "returns", "value", "obs_value")
_RETURN = re.compile(r"(.*[_. ])?([ve]w|ex|x)?ret(urns?)?([_. ].*)?|trt1m")
# Columns of numbers that may tell assets apart.
_KEY = re.compile(
    r"(.*[_.])?(port\w*|pf|rank\w*|(dec|quint|quart|terc|quant)ile|bin|bucket|group|maturity|tenor"
    r"|horizon|industry|sic|id)([_.\d].*)?"
)
_ROWS_AT_ONCE = 1 << 16
_ROWS_PER_DATE = 1.2


def find_keys(
    table: Table, positions: list[int], dates: Dates, where: str, options: Options
) -> list[int]:
    """The columns that name the asset of each row; none if the table is wide."""
    if (given := options.asset_column) is not None:
        several = [given] if matching(given, table.names) else given.split(",")
        return list(dict.fromkeys(table.position(name, positions, where) for name in several))
    repeats = len(dates.codes) > _ROWS_PER_DATE * dates.periods.nunique()
    named = _named(table, positions, _ASSET_NAMES)
    if named is not None and _identifies(table, named):
        has_value = options.value_column or _named(table, positions, _VALUE_NAMES) is not None
        column = table.column(named)
        if repeats or has_value or 1 < len(column.unique()) <= len(column) / 2:
            return [named]
    if repeats and (keys := _with_further_keys(table, [], positions, dates)) not in ([], positions):
        return keys
    if options.value_column is not None:
        raise InputError(f"Give the asset_column of {where} too: no column names the assets.")
    return []


def _identifies(table: Table, position: int) -> bool:
    """Whether a column holds words or whole numbers, and is not the ticker ID in a wide table."""
    first = table.first_cell(position)
    if not is_value(first) or first.isdigit():
        return True
    return bool(first) and all(map(str.isdigit, table.keys(position)[1]))


def _named(table: Table, positions: list[int], names: tuple[str, ...]) -> int | None:
    folded = {fold(table.names[at]): at for at in reversed(positions)}
    return next((folded[name] for name in names if name in folded), None)


def _with_further_keys(
    table: Table, keys: list[int], positions: list[int], dates: Dates
) -> list[int]:
    """`keys`, and the columns that part what they leave together throughout the table."""
    days = cells = dates.periods.factorize()[0][dates.codes]
    for at in keys:
        cells = _paired(cells, table.labels(at)[0])
    found = list(keys)
    for at in positions:
        count, first = cells.max() + 1, table.first_cell(at)
        if len(cells) <= (_ROWS_PER_DATE if found == keys else 1) * count:
            break
        is_word = not is_value(first) and not is_stamp(first)
        is_key = is_word or _KEY.fullmatch(fold(table.names[at]))
        if at not in keys and (is_key or _ranks(table, at, days)):
            finer = _paired(cells, table.labels(at)[0])
            if finer.max() + 1 > 1.1 * count:
                cells, found = finer, [*found, at]
    return sorted(found)


def _ranks(table: Table, position: int, days: np.ndarray) -> bool:
    """Whether a column holds the same few whole numbers at each date, as a sort's ranks do."""
    codes, labels = table.keys(position)
    if days.max() < 2 or len(labels) > 100 or not all(map(str.isdecimal, labels)):
        return False
    return bool(_paired(days, codes).max() + 1 >= 0.9 * (days.max() + 1) * len(labels))


def _paired(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return pd.factorize(first.astype(np.int64) * (int(second.max()) + 1) + second)[0]


class _Assets(NamedTuple):
    """The distinct labels, and which of them each row has."""

    codes: np.ndarray
    labels: list[str]


def _assets(table: Table, keys: list[int]) -> _Assets:
    parts = [table.keys(at) for at in keys]
    if len(parts) == 1:
        return _Assets(*parts[0])
    codes = parts[0][0]
    for part, _ in parts[1:]:
        codes = _paired(codes, part)
    words = []
    firsts = np.unique(codes, return_index=True)[1]
    for at, (part, labels) in zip(keys, parts, strict=True):
        # `1 2` would not say which sort is which.
        is_rank = all(label.isdecimal() and len(label) < 4 for label in labels)
        words.append([f"{table.names[at]} " * is_rank + labels[code] for code in part[firsts]])
    return _Assets(codes, [" ".join(filter(None, each)) for each in zip(*words, strict=True)])


def _value_position(table: Table, positions: list[int], where: str, options: Options) -> int | None:
    if options.value_column is not None:
        return table.position(options.value_column, positions, where)
    if len(positions) == 1:
        return positions[0]
    named = _named(table, positions, _VALUE_NAMES)
    returns = [at for at in positions if _RETURN.fullmatch(table.names[at].casefold())]
    return returns[0] if named is None and len(returns) == 1 else named


def long_frame(
    table: Table, keys: list[int], positions: list[int], dates: Dates, where: str, options: Options
) -> pd.DataFrame:
    """A column for each asset. Keys are added if those given leave several rows to a date."""
    others = [at for at in positions if at not in keys]
    value = _value_position(table, others, where, options)

    def further() -> list[int]:
        spare = [at for at in others if at != value]
        return keys if options.asset_column else _with_further_keys(table, keys, spare, dates)

    if value is None:
        if (more := further()) != keys:
            return long_frame(table, more, positions, dates, where, options)
        raise InputError(
            f"{where} has a row for each date and {listed(table.names[at] for at in keys)}. Say "
            f"with value_column which column holds the values: "
            f"{listed(table.names[at] for at in others)}."
        )
    assets = _assets(table, keys)
    dates = _by_longest_series(dates, assets)
    rows, index = dates.periods.factorize(sort=True)
    places, names = pd.Index(assets.labels).factorize()
    if "" in names:
        date = dates.periods[dates.codes[np.argmax(places[assets.codes] == names.get_loc(""))]]
        raise InputError(f"A row at {date} in {where} has no {table.names[keys[0]]!r}. Fill it in.")
    limits.require_within(
        len(index) * len(names), limits.MAX_VALUES, f"{where}, made wide,", "values"
    )

    def locate(row: int) -> str:
        return f"{dates.periods[dates.codes[row]]} for {assets.labels[assets.codes[row]]!r}"

    values = _values(table, value, where, locate, options)
    offsets = places * len(index)
    wide, taken = np.full(len(names) * len(index), np.nan), np.zeros(len(names) * len(index), bool)
    for first in range(0, len(dates.codes), _ROWS_AT_ONCE):
        part = slice(first, first + _ROWS_AT_ONCE)
        cells = offsets.take(assets.codes[part]) + rows.take(dates.codes[part])
        wide[cells], taken[cells] = values[0, part], True
    if np.count_nonzero(taken) < len(dates.codes):
        if (more := further()) != keys:
            return long_frame(table, more, positions, dates, where, options)
        remedy = "Keep one row; or if another column tells them apart, add it to asset_column."
        cells = offsets[assets.codes] + rows[dates.codes]
        repeated_rows(cells, values, dates, locate, where, remedy)
    if len(alike := names[names.map(fold).duplicated(keep=False)]):
        warn(f"{listed(alike)} in {where} differ only in case or spaces, and were kept apart.")
    return pd.DataFrame(wide.reshape(len(names), -1).T, index=index, columns=names, copy=False)


def _by_longest_series(dates: Dates, assets: _Assets) -> Dates:
    """Assets may end a month on different days, so the longest series shows the frequency."""
    periods = dates.periods
    if not isinstance(periods, pd.PeriodIndex):
        return dates
    commonest = np.bincount(assets.codes[:: 1 + len(assets.codes) // 100_000]).argmax()
    longest = periods.take(dates.codes[assets.codes == int(commonest)])
    if longest.nunique() <= 2:
        return dates
    frequency = infer_periods(longest.start_time, periods.freqstr[0]).freq
    return dates._replace(periods=periods.asfreq(frequency))


def _values(
    table: Table, value: int, where: str, locate: Callable[[int], str], options: Options
) -> np.ndarray:
    is_crsp = any("permno" in fold(name) for name in table.names)
    missing = (*options.missing, *((*CRSP_LETTERS, *CRSP_NUMBERS) if is_crsp else ()))
    values, words = read_values(
        table, [value], where, locate, decimal=options.decimal, missing=missing
    )
    if words:
        raise only_words(table.names[value], words[0], where)
    return values
