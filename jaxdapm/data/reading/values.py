"""The numbers of a table's columns, with text refused and codes for missing values removed."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from jaxdapm.data.labels.names import listed
from jaxdapm.data.reading.numbers import Numbers, decimal_mark, is_number, parse_numbers, raw_bytes
from jaxdapm.data.reading.tables import Table, in_threads
from jaxdapm.errors import InputError
from jaxdapm.notes import warn

SENTINELS = (-99.99, -999.0, -999.99, -9999.0, -99999.0)
_DOUBTFUL = (-99.0, -99.9)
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
    for at in np.flatnonzero((values <= -99).any(axis=1)):
        column = values[at]
        lowest = np.nanmin(column, where=~np.isin(column, SENTINELS + _DOUBTFUL), initial=0)
        for code in SENTINELS:
            is_code = column == code
            if code < lowest or is_code.sum() > max(2, 0.01 * len(column)):
                column[is_code] = np.nan
        if lowest > -90:
            doubtful += [(names[at], code) for code in _DOUBTFUL if (column == code).any()]
    if doubtful:
        shown = f"{doubtful[0][1]:g}"
        warn(
            f"{shown} in {listed(name for name, _ in doubtful)} of {where} was read as a number. "
            f'If it marks a missing value, read the file with missing="{shown}".'
        )
