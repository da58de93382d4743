"""The numbers of a table's columns, with text refused and codes for missing values removed."""

import warnings
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from jaxdapm.data.names import listed
from jaxdapm.data.numbers import Numbers, decimal_mark, is_number, marks_in, parse_numbers
from jaxdapm.data.tables import Table
from jaxdapm.errors import DataWarning, InputError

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
    first_text = np.full(len(positions), rows)
    first_percent, first_plain = first_text.copy(), first_text.copy()
    decimal = decimal or _decimal(table, positions, where)
    for columns, start, cells in _pieces(table, positions):
        parsed = _parse(cells, decimal, missing)
        shape = (columns.stop - columns.start, -1)
        numbers = parsed.values.reshape(shape)
        values[columns, start : start + numbers.shape[1]] = numbers
        plain = ~parsed.is_percent & (np.abs(parsed.values) > 0) & (parsed.values > -99)
        for first, flags in (
            (first_text, parsed.is_text),
            (first_percent, parsed.is_percent),
            (first_plain, plain),
        ):
            flags = flags.reshape(shape)
            found = np.where(flags.any(axis=1), start + flags.argmax(axis=1), rows)
            first[columns] = np.minimum(first[columns], found)

    def cell(column: int, row: int) -> str:
        return str(table.column(positions[column])[int(row)].as_py()).strip()

    words = {}
    for column in np.flatnonzero(first_text < rows):
        text = cell(column, first_text[column])
        if np.isnan(values[column]).all() and not text.lstrip("-+−(")[:1].isdigit():
            words[int(column)] = text
            continue
        remedy = f"Correct it, or if it marks a missing value read the file with missing={text!r}."
        if is_number(text):
            remedy = f"The decimal mark was taken to be {decimal!r}: correct it, or give decimal."
        raise InputError(
            f"The column {table.names[positions[column]]!r} of {where} holds {text!r} at "
            f"{locate(first_text[column])}, which is not a number. {remedy}"
        )
    for column in np.flatnonzero((first_percent < rows) & (first_plain < rows)):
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


def _pieces(table: Table, positions: Sequence[int]) -> Iterator[tuple[slice, int, pa.Array]]:
    """Some columns, a first row, and their cells: few enough to stay in the processor's cache."""
    if table.typed is not None:
        for number, position in enumerate(positions):
            yield slice(number, number + 1), 0, table.column(position).combine_chunks()
        return
    start = 0
    for block in table.blocks:
        step = max(1, _CELLS_AT_ONCE // block.rows)
        for first in range(0, len(positions), step):
            some = positions[first : first + step]
            if list(some) == list(range(some[0], some[0] + len(some))):
                cells = block.cells.slice(some[0] * block.rows, len(some) * block.rows)
            else:
                cells = pa.concat_arrays([block.column(position) for position in some])
            yield slice(first, first + len(some)), start, cells
        start += block.rows


def _parse(cells: pa.Array, decimal: str, missing: Sequence[str]) -> Numbers:
    if pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
        values = cells.to_numpy(zero_copy_only=False).astype(float)
        if cells.type == pa.float32():
            # Stata's default precision does not hold -99.99 exactly.
            for code in SENTINELS:
                values[values == np.float32(code)] = code
        return Numbers(values, *np.zeros((2, len(cells)), bool))
    return parse_numbers(cells.cast(pa.string()), decimal, missing)


def _decimal(table: Table, positions: Sequence[int], where: str) -> str:
    """The decimal mark, from cells spread over the table. One that disagrees is refused later."""
    pieces = [cells for *_, cells in _pieces(table, positions) if cells.type == pa.string()]
    has_commas = [cells for cells in pieces if b"," in marks_in(cells)]
    if not has_commas and table.delimiter != ";":
        return "."
    pieces = has_commas or pieces
    sample = []
    for cells in pieces:
        taken = np.linspace(0, len(cells) - 1, min(len(cells), 1 + 20_000 // len(pieces)))
        sample += cells.take(taken.astype(int)).drop_null().to_pylist()
    return decimal_mark((cell.strip() for cell in sample), table.delimiter, where)


def _remove_codes(values: np.ndarray, codes: list[float], names: list[str], where: str) -> None:
    """Replace `codes` by NaN, and the usual sentinels where they are not among ordinary values."""
    for code in codes:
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
        code = f"{doubtful[0][1]:g}"
        message = (
            f"{code} in {listed(name for name, _ in doubtful)} of {where} was read as a number. "
            f'If it marks a missing value, read the file with missing="{code}".'
        )
        warnings.warn(message, DataWarning, stacklevel=2)
