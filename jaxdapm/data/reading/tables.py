"""Finding the tables among the rows of a text file or a sheet.

A table is a run of rows that have a date in one column. Its header is the nearest row above that
names its columns, and its title is the text above that. Anything else is preamble or footer,
unless it holds numbers: a row of numbers is never passed over in silence.
"""

import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import pyarrow as pa

from jaxdapm.data.labels.dates import is_date_name, is_stamp
from jaxdapm.data.labels.names import fold
from jaxdapm.data.reading.numbers import is_number, is_value
from jaxdapm.data.reading.rows import (
    Row,
    find_header,
    holds_numbers,
    is_header,
    is_remark,
    is_stray,
)

_DECLARED_MISSING = re.compile(r"(?<![\w.])-9[\d.]*\d|(?<![\w.-])999[\d.]*")
_ROWS_IN_BLOCK = 20_000
Item = TypeVar("Item")
Result = TypeVar("Result")


class Block(NamedTuple):
    """Some rows of a table, and their dates if these are already encoded."""

    cells: pa.Table
    dates: pa.DictionaryArray | None = None


@dataclass
class Table:
    """A table as found: blocks of rows, whose cells are text unless the format has types."""

    title: str
    names: list[str]
    date_position: int | None
    blocks: list[Block] = field(default_factory=list)
    delimiter: str | None = None
    declared_missing: tuple[str, ...] = ()
    guessed_encoding: str | None = None
    # Raised only if this table is the one asked for.
    fault: str | None = None

    def column(self, position: int) -> pa.ChunkedArray:
        columns = [block.cells.column(position) for block in self.blocks]
        return pa.chunked_array([part for each in columns for part in each.chunks], columns[0].type)

    def head(self, position: int) -> list[object]:
        """The first few cells of a column."""
        return self.blocks[0].cells.column(position)[:5].to_pylist()

    def encoded(self, position: int) -> pa.DictionaryArray:
        """A column as its distinct cells, in order of appearance, and which one each row has."""

        def encode(block: Block) -> pa.DictionaryArray:
            if position == self.date_position and block.dates is not None:
                return block.dates
            column = block.cells.column(position)
            return column.dictionary_encode(null_encoding="encode").combine_chunks()

        parts = list(in_threads(encode, self.blocks))
        return parts[0] if len(parts) == 1 else pa.chunked_array(parts).combine_chunks()


def in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """`map`, on the threads that Arrow may use. Arrow's functions release the interpreter."""
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        yield from pool.map(function, items)


class Finder:
    """Takes rows in order, and puts each table in `found` once it has ended."""

    def __init__(self, date_column: str | None, dated: bool, delimiter: str | None = None) -> None:
        self.found: deque[Table] = deque()
        self._date_column, self._dated, self._delimiter = date_column, dated, delimiter
        self._table: Table | None = None
        self._rows: list[list[str]] = []
        self._between: deque[Row] = deque(maxlen=200)
        self._declared: list[str] = []
        self._first_stamp = ""
        self._has_numbers = False

    @property
    def has_begun(self) -> bool:
        """Whether any row has been taken for data."""
        return self._table is not None

    @property
    def open_table(self) -> Table | None:
        """The table that the last row belonged to, which `add_block` can extend."""
        return None if any(any(row.cells) for row in self._between) else self._table

    def add_block(self, block: Block) -> None:
        """Extend the open table by rows known to be regular."""
        assert self._table is not None
        self._flush()
        self._between.clear()
        self._table.blocks.append(block)
        self._has_numbers = True

    def add(self, row: Row) -> None:
        """Take the next row."""
        table = self.open_table
        if table is not None and self._continues(table, row):
            self._append(table, row)
        elif not self._start(row):
            self._set_aside(row)

    def close(self) -> None:
        """End the current table."""
        self._flush()
        if self._table is not None and (self._has_numbers or self._table.fault):
            self.found.append(self._table)
        self._table, self._has_numbers = None, False

    def _continues(self, table: Table, row: Row) -> bool:
        at, cells = table.date_position, row.cells
        if at is None:
            return holds_numbers(cells) and cells != table.names
        # After a blank line a lone date is a footer.
        if self._between and (sum(map(bool, cells)) == 1 and len(cells) < len(table.names)):
            return False
        return at < len(cells) and is_stamp(cells[at])

    def _append(self, table: Table, row: Row) -> None:
        cells, width = row.cells, len(table.names)
        self._between.clear()
        if len(cells) < width or any(cells[width:]):
            table.fault = table.fault or (
                f"line {row.line} has {len(cells)} cell{'s' * (len(cells) > 1)} for {width} "
                "columns. Look there for a lost value, a stray separator or a file cut short."
            )
            return
        self._rows.append(cells[:width])
        self._has_numbers = self._has_numbers or any(
            is_number(cell) for at, cell in enumerate(cells) if at != table.date_position
        )
        if len(self._rows) >= _ROWS_IN_BLOCK:
            self._flush()

    def _flush(self) -> None:
        if self._rows and self._table is not None:
            columns = [pa.array(column, pa.string()) for column in zip(*self._rows, strict=True)]
            self._table.blocks.append(Block(pa.table(columns, names=[""] * len(columns))))
        self._rows = []

    def _set_aside(self, row: Row) -> None:
        table, cells = self.open_table, row.cells
        if "missing" in (text := " ".join(cells)).casefold():
            self._declared += _DECLARED_MISSING.findall(text)
        if table is not None and self._has_numbers:
            if len(cells) == 1 and not self._between and re.fullmatch(r"\d[-/.\d]*", cells[0]):
                self._append(table, row)
                return
            if self._has_lost_its_date(table, cells):
                table.fault = table.fault or _no_date(row, table.date_position or 0)
                return
        if any(cells) or not self._between or any(self._between[-1].cells):
            self._between.append(row)

    def _has_lost_its_date(self, table: Table, cells: list[str]) -> bool:
        """Whether the first row after a table's last date is data all the same."""
        at, width = table.date_position or 0, len(table.names)
        if len(cells) < width or cells[:width] == table.names or is_remark(cells, at):
            return False
        if self._between or is_date_name(cells[at]):
            return is_stray(cells, at, width) and not is_header(cells, at)
        return any(cell and is_value(cell) for cell in cells[:at] + cells[at + 1 :])

    def _start(self, row: Row) -> bool:
        """Begin a table at `row`, or resume the last one, if it is a row of data."""
        cells = row.cells
        if len(cells) < 1 + self._dated or is_date_name(next(filter(None, cells), "")):
            return False
        stamp = next((at for at, cell in enumerate(cells) if is_stamp(cell)), None)
        if (stamp is None) if self._dated else not holds_numbers(cells):
            return False
        above = [each for each in self._between if any(each.cells)]
        header, names = find_header(above, row, (stamp or 0) if self._dated else len(cells))
        previous = self._table
        if header is not None and previous is not None and not self._heads_a_table(header):
            header = names = None
        known = names or (
            previous.names if previous and len(cells) >= len(previous.names) else None
        )
        at = self._date_position(cells, known) if self._dated else None
        if at is None and self._dated:
            return False
        if previous and known and header is None and at != previous.date_position:
            return False
        below = above[above.index(header) + 1 :] if header else above
        strays = [each for each in below if is_stray(each.cells, at or 0, len(cells))]
        fault = _no_date(strays[0], at or 0) if strays else None
        title, stamp_text = self._title(header), cells[at or 0]
        # A remark or a page's heading may interrupt a table. A new one starts over, or has other
        # dates, as when 1927 follows 202412.
        goes_on = stamp_text != self._first_stamp and _shape(stamp_text) == _shape(
            self._first_stamp
        )
        goes_on &= header is None or title in ("", previous and previous.title)
        if previous and known == previous.names and goes_on:
            previous.fault = previous.fault or fault
            self._append(previous, row)
            return True
        self.close()
        self._first_stamp = stamp_text
        self._table = Table(
            title,
            list(known or [""] * len(cells)),
            at,
            delimiter=self._delimiter,
            declared_missing=tuple(self._declared),
            fault=fault,
        )
        self._append(self._table, row)
        return True

    def _heads_a_table(self, row: Row) -> bool:
        """Whether a row between two runs of dates is a header, and not a remark with commas."""
        set_apart = not all(any(each.cells) for each in self._between)
        named = not row.cells[0] or any(map(is_date_name, row.cells))
        same = self._table is not None and row.cells[-1] == self._table.names[-1]
        return named or same or (set_apart and not is_remark(row.cells, 0))

    def _date_position(self, cells: list[str], names: list[str] | None) -> int | None:
        stamps = [at for at, cell in enumerate(cells) if is_stamp(cell)]
        named = [at for at in stamps if names and at < len(names) and self._is_wanted(names[at])]
        if named:
            return max(named, key=lambda at: (len(cells[at]) > 4, -at))
        if self._date_column is not None or not stamps:
            return None
        first = next(at for at, cell in enumerate(cells) if cell)
        others = [cell for cell in cells[first + 1 :] if cell]
        if names is None:
            # A header of security numbers looks like a row of dates.
            plain = others and all(map(is_value, others)) and not all(map(is_stamp, others))
            return first if plain and stamps[0] == first and not _holds_only_ids(cells) else None
        # A number of four or five digits is a date only in the first column.
        clear = [at for at in stamps if not re.fullmatch(r"\d{4,5}|\d+[.,]\d+", cells[at])]
        at = next(iter(clear if len(cells[first]) != 4 else []), stamps[0])
        is_prose = 3 * sum(map(is_value, cells)) < len(cells)
        leads = at == first and not any(map(is_date_name, names))
        return at if (leads or at in clear) and not is_prose else None

    def _is_wanted(self, name: str) -> bool:
        if self._date_column is None:
            return is_date_name(name)
        return fold(name) == fold(self._date_column)

    def _title(self, header: Row | None) -> str:
        """The lines right above the header; between tables, blank lines may come first."""
        rows = list(self._between)
        rows = rows[: rows.index(header)] if header else rows
        while rows and not any(rows[-1].cells) and self._first_stamp:
            rows.pop()
        lines: list[str] = []
        while rows and any(rows[-1].cells):
            joint = ", " if self._delimiter == "," else " "
            lines.insert(0, joint.join(filter(None, rows.pop().cells)))
        return " ".join(" ".join(lines).split())


def _no_date(row: Row, at: int) -> str:
    found = f"{row.cells[at]!r} where its date should be" if row.cells[at] else "no date"
    return f"line {row.line} has values but {found}. Correct the date, or remove the line."


def _shape(stamp: str) -> int:
    """What tells 1927 from 192707 and 19270731."""
    return len(stamp) if stamp.isdecimal() else 0


def _holds_only_ids(cells: list[str]) -> bool:
    return not cells[0] and all(cell.isdigit() for cell in cells if cell)
