"""The numbers of a table's columns, with text refused and codes for missing values removed."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxdapm.data.frames.checks import HIGH_CODES
from jaxdapm.data.labels.names import fold, listed
from jaxdapm.data.reading.numbers import Numbers, decimal_mark, is_number, parse_numbers, raw_bytes
from jaxdapm.data.reading.tables import Dates, Table, in_threads
from jaxdapm.errors import InputError
from jaxdapm.notes import warn

SENTINELS = (-99.99, -999.0, -999.99, -9999.0, -99999.0)
_DOUBTFUL = (-99.0, -99.9)
CRSP_LETTERS = tuple("ABCDE")
CRSP_NUMBERS = ("-44", "-55", "-66", "-77", "-88", "-99")
_IMPOSSIBLE = (*map(float, CRSP_NUMBERS), -99.9)
_CRSP_RETURNS = {"ret", "retx", "dlret", "dlretx", "mthret", "dlyret"}
_MULTIPLE = re.compile(r"(?<=\d) ?([KMBT])$")
_EXPONENTS = {"K": "e3", "M": "e6", "B": "e9", "T": "e12"}
_CELLS_AT_ONCE = 1 << 18


def read_values(
    table: Table,
    positions: Sequence[int],
    where: str,
    locate: Callable[[int], str],
    *,
    decimal: str | None,
    missing: Sequence[str],
) -> tuple[np.ndarray, dict[int, str]]:
    """The columns at `positions`, one to a row of the result, and those that hold only words.

    The second result maps a row of the first to an example of its text. `locate` names a table
    row in messages.
    """
    rows = len(table.column(positions[0]))
    values = np.empty((len(positions), rows))
    pieces = list(_pieces(table, positions))
    decimal = decimal or _decimal(pieces, table.delimiter, where)

    def convert(piece: _Piece) -> np.ndarray:
        parsed = _parse(piece.cells(), decimal, missing)
        shape = (len(piece.positions), -1)
        numbers = parsed.values.reshape(shape)
        values[piece.columns, piece.start : piece.start + numbers.shape[1]] = numbers
        # Zero and the codes for a missing value need no percent sign.
        plain = ~parsed.is_percent & (parsed.values != 0) & (parsed.values > -99)
        flags = np.stack([parsed.is_text, parsed.is_percent, plain]).reshape(3, *shape)
        return np.where(flags.any(axis=2), piece.start + flags.argmax(axis=2), rows)

    firsts = np.full((3, len(positions)), rows)
    for piece, found in zip(pieces, in_threads(convert, pieces), strict=True):
        firsts[:, piece.columns] = np.minimum(firsts[:, piece.columns], found)
    first_text, first_percent, first_plain = firsts

    def cell(column: int, row: int) -> str:
        return str(table.column(positions[column])[int(row)].as_py()).strip()

    words = {}
    for column in np.flatnonzero(first_text < rows).tolist():
        text = cell(column, first_text[column])
        if (
            mended := _by_vendors_rules(table, positions[column], text, decimal, missing)
        ) is not None:
            values[column] = mended.values
            if not mended.is_text.any():
                continue
            first_text[column] = mended.is_text.argmax()
            text = cell(column, first_text[column])
        if np.isnan(values[column]).all() and not text.lstrip("-+−(")[:1].isdigit():
            words[column] = text
            continue
        remedy = f"Correct it, or if it marks a missing value read the file with missing={text!r}."
        if is_number(text):
            remedy = f"The decimal mark was taken to be {decimal!r}: correct it, or give decimal."
        raise InputError(
            f"The column {table.names[positions[column]]!r} of {where} holds {text!r} at "
            f"{locate(first_text[column])}, which is not a number. {remedy}"
        )
    for column in np.flatnonzero((first_percent < rows) & (first_plain < rows)).tolist():
        raise InputError(
            f"The column {table.names[positions[column]]!r} of {where} mixes values with and "
            f"without a percent sign: {cell(column, first_percent[column])!r}, and "
            f"{cell(column, first_plain[column])!r} at {locate(first_plain[column])}. "
            "Write them all one way."
        )
    codes = [float(code.replace(",", ".")) for code in filter(_is_code, missing)]
    codes += [float(code) for code in filter(_is_code, table.declared_missing)]
    _remove_codes(values, codes, [table.names[at] for at in positions], where)
    return values, words


def _by_vendors_rules(
    table: Table, position: int, text: str, decimal: str, missing: Sequence[str]
) -> Numbers | None:
    """A column in which `text` is no number, read again if it is a CRSP return or a volume."""
    cells, name = table.column(position).combine_chunks(), fold(table.names[position])
    if name in _CRSP_RETURNS and text in CRSP_LETTERS:
        return _parse(cells, decimal, (*missing, *CRSP_LETTERS))
    if _MULTIPLE.search(text) and re.search("vol|cap|turnover|shares|umsatz", name):
        scaled = [
            _MULTIPLE.sub(lambda at: _EXPONENTS[at[1]], each or "") for each in cells.to_pylist()
        ]
        return _parse(pa.array(scaled, pa.string()), decimal, missing)
    return None


def only_words(name: str, text: str, where: str) -> InputError:
    """The refusal of a column that was asked for and holds no number."""
    return InputError(f"The column {name!r} of {where} holds text such as {text!r}, not numbers.")


def repeated_rows(
    keys: np.ndarray,
    values: np.ndarray,
    dates: Dates,
    locate: Callable[[int], str],
    where: str,
    remedy: str,
) -> np.ndarray:
    """Which rows repeat an earlier one's key. They must repeat its values too."""
    codes = pd.factorize(keys)[0]
    again = np.append(False, codes[1:] <= np.maximum.accumulate(codes)[:-1])
    rows = np.flatnonzero(again)
    firsts = np.flatnonzero(~again)[codes[rows]]
    now, before = values[:, rows], values[:, firsts]
    differ = ((now != before) & ~(np.isnan(now) & np.isnan(before))).any(axis=0)
    if differ.any():
        row, first = rows[differ.argmax()], firsts[differ.argmax()]
        stamps = [dates.stamps[dates.codes[each]] for each in (first, row)]
        written = f" (as {listed(stamps)})" if stamps[0] != stamps[1] else ""
        more = f", as do {differ.sum() - 1} other rows" if differ.sum() > 1 else ""
        raise InputError(
            f"The date {locate(row)} appears more than once in {where}{written}, with other "
            f"values{more}. {remedy}"
        )
    return again


def _is_code(text: str) -> bool:
    return text.removeprefix("-").replace(",", ".").replace(".", "", 1).isdecimal()


class _Piece(NamedTuple):
    """Some columns of a block: their `positions` in it, and their place in the result."""

    block: pa.Table
    positions: Sequence[int]
    columns: slice
    start: int

    def cells(self) -> pa.Array:
        columns = self.block.select(self.positions).columns
        return pa.concat_arrays([chunk for column in columns for chunk in column.chunks])


def _pieces(table: Table, positions: Sequence[int]) -> Iterator[_Piece]:
    """Parts of one type, small enough to stay in the processor's cache."""
    start = 0
    for block, _ in table.blocks:
        is_text = set(block.schema.types) == {pa.string()}
        step = max(1, _CELLS_AT_ONCE // block.num_rows) if is_text else 1
        for first in range(0, len(positions), step):
            some = positions[first : first + step]
            yield _Piece(block, some, slice(first, first + len(some)), start)
        start += block.num_rows


def _parse(cells: pa.Array, decimal: str, missing: Sequence[str]) -> Numbers:
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
        values = cells.to_numpy(zero_copy_only=False).astype(float)
        if cells.type == pa.float32():
            # Stata's default precision does not hold -99.99 exactly.
            for code in SENTINELS:
                values[values == np.float32(code)] = code
        return Numbers(values, *np.zeros((2, len(cells)), bool))
    # A code that is a number is removed by its value, however it is written.
    words = [each for each in missing if not _is_code(each)]
    return parse_numbers(cells.cast(pa.string()), decimal, words)


def _decimal(pieces: list[_Piece], delimiter: str | None, where: str) -> str:
    """The decimal mark, from cells spread over the table. One that disagrees is refused later."""
    some = (piece.cells() for piece in pieces[:: 1 + len(pieces) // 10])
    texts = [cells for cells in some if cells.type == pa.string()]
    if delimiter != ";" and not any(b"," in raw_bytes(cells) for cells in texts):
        return "."
    sample = []
    for cells in texts:
        taken = np.linspace(0, len(cells) - 1, min(len(cells), 5000))
        sample += cells.take(taken.astype(int)).drop_null().to_pylist()
    return decimal_mark((cell.strip() for cell in sample), delimiter, where)


def _remove_codes(values: np.ndarray, codes: list[float], names: list[str], where: str) -> None:
    """Replace `codes` by NaN, and the usual sentinels where they are not among ordinary values."""
    lowest_value = np.fmin.reduce(values, axis=None)
    for code in (code for code in codes if code >= lowest_value):
        values[values == code] = np.nan
    doubtful = []
    for at in np.flatnonzero((values <= max(_IMPOSSIBLE)).any(axis=1)):
        column = values[at]
        _remove_impossible(column)
        lowest = np.nanmin(column, where=~np.isin(column, SENTINELS + _DOUBTFUL), initial=0)
        for code in SENTINELS:
            is_code = column == code
            if code < lowest or is_code.sum() > max(2, 0.01 * len(column)):
                column[is_code] = np.nan
        if lowest > -90:
            # A series that starts late or ends early has a run of its code.
            for code in _DOUBTFUL:
                is_code = column == code
                at_an_end = is_code[:2].all() or is_code[-2:].all()
                if at_an_end or is_code.sum() > max(2, 0.01 * len(column)):
                    column[is_code] = np.nan
            doubtful += [(names[at], code) for code in _DOUBTFUL if (column == code).any()]
    for at in np.flatnonzero(np.isin(np.fmax.reduce(values, axis=1), HIGH_CODES)):
        highest = np.nanmax(values[at])
        if 0 < np.nanmax(values[at], where=values[at] < highest, initial=0) < highest / 10:
            doubtful.append((names[at], highest))
    if doubtful:
        shown = f"{doubtful[0][1]:g}"
        warn(
            f"{shown} in {listed(name for name, _ in doubtful)} of {where} was read as a number. "
            f'If it marks a missing value, read the file with missing="{shown}".'
        )


def _remove_impossible(column: np.ndarray) -> None:
    """Remove CRSP's codes from decimal returns, which cannot lose more than everything."""
    is_code = np.isin(column, _IMPOSSIBLE)
    if is_code.any():
        others = column[~is_code & ~np.isnan(column) & ~np.isin(column, SENTINELS)]
        if others.size and others.min() >= -1 and np.median(np.abs(others)) < 0.25:
            column[is_code] = np.nan
