"""Finding the tables among the rows of a text file or a sheet.

A table is a run of rows that have a date in one column. Its header is the nearest row above that
names its columns, and its title is the text above that. Anything else is preamble or footer,
unless it holds numbers: a row of numbers is never passed over in silence.
"""

import re
import unicodedata
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import pyarrow as pa

from jaxdapm.data.dates import is_date_name, is_stamp
from jaxdapm.data.names import fold
from jaxdapm.data.numbers import MISSING, is_number, is_value

_UNIT_OR_RULE = re.compile(
    r"[-=_:+ ]*|[(\[]?(in )?(%|percent|per cent|pct|decimal|usd|eur|bps?|units?)( p\.a\.)?[)\]]?",
    re.IGNORECASE,
)
_SUMMARY = re.compile(
    r"(grand |sub)?(total|sum|summe|gesamt|mean|average|avg|median|std|stdev|sd|standard dev\w*"
    r"|var|variance|min|minimum|max|maximum|count|n|obs|skew\w*|kurt\w*|sharpe)\b.*",
    re.IGNORECASE,
)
_DECLARED_MISSING = re.compile(r"(?<![\w.])-9[\d.]*\d|(?<![\w.-])999[\d.]*")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"))
_ROWS_IN_BLOCK = 20_000


class Row(NamedTuple):
    """The cells of one line. `text` is kept where spaces separate them, as names may hold some."""

    line: int
    cells: list[str]
    text: str | None = None


class Block(NamedTuple):
    """Some rows of a table as text, one column after another."""

    cells: pa.StringArray
    rows: int

    def column(self, position: int) -> pa.StringArray:
        return self.cells.slice(position * self.rows, self.rows)


@dataclass
class Table:
    """A table as found. It holds `blocks` of text, or `typed` columns if the format has types."""

    title: str
    names: list[str]
    date_position: int | None
    blocks: list[Block] = field(default_factory=list)
    typed: pa.Table | None = None
    delimiter: str | None = None
    declared_missing: tuple[str, ...] = ()
    guessed_encoding: str | None = None
    # Raised only if this table is the one asked for.
    fault: str | None = None

    def column(self, position: int) -> pa.ChunkedArray:
        if self.typed is not None:
            return self.typed.column(position)
        return pa.chunked_array([block.column(position) for block in self.blocks], pa.string())


def tidy(cell: str) -> str:
    """A cell without the spaces around it, line breaks and invisible characters."""
    if cell.isascii() and "\n" not in cell:
        return cell.strip()
    cell = re.sub(r"\s*\n\s*|\u00a0", " ", cell.translate(_INVISIBLE))
    return unicodedata.normalize("NFC", cell).strip()


class Finder:
    """Takes rows in order, and puts each table in `found` once it has ended."""

    def __init__(self, date_column: str | None, dated: bool, delimiter: str | None = None) -> None:
        self.found: deque[Table] = deque()
        self._date_column, self._dated, self._delimiter = date_column, dated, delimiter
        self._table: Table | None = None
        self._rows: list[list[str]] = []
        self._between: deque[Row] = deque(maxlen=200)
        self._declared: list[str] = []
        self._last_stamp = ""
        self._has_numbers = False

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
            return _holds_numbers(cells, None) and cells != table.names
        # After a blank line a lone date is a footer, and 1927 under 202412 starts an annual table.
        if self._between and (sum(map(bool, cells)) == 1 and len(cells) < len(table.names)):
            return False
        return at < len(cells) and is_stamp(cells[at])

    def _append(self, table: Table, row: Row) -> None:
        cells, width = row.cells, len(table.names)
        self._between.clear()
        if len(cells) < width or any(cells[width:]):
            table.fault = table.fault or (
                f"line {row.line} has {len(cells)} cells where the table has {width} columns. "
                "Look there for a lost value, a stray separator or a file cut short."
            )
            return
        self._rows.append(cells[:width])
        self._last_stamp = cells[table.date_position or 0]
        self._has_numbers = self._has_numbers or any(
            is_number(cell) for at, cell in enumerate(cells) if at != table.date_position
        )
        if len(self._rows) >= _ROWS_IN_BLOCK:
            self._flush()

    def _flush(self) -> None:
        if self._rows and self._table is not None:
            cells = [cell for column in zip(*self._rows, strict=True) for cell in column]
            self._table.blocks.append(Block(pa.array(cells, pa.string()), len(self._rows)))
        self._rows = []

    def _set_aside(self, row: Row) -> None:
        table, cells = self._table, row.cells
        if table is not None and not self._between and cells[: len(table.names)] == table.names:
            return
        text = " ".join(cells)
        if "missing" in text.casefold():
            self._declared += _DECLARED_MISSING.findall(text)
        if self.open_table is not None and table is not None and self._has_numbers:
            at = table.date_position or 0
            label = cells[at] if at < len(cells) else ""
            is_header = self._between and _is_header(cells, at)
            is_summary = any(map(_SUMMARY.fullmatch, cells[: at + 1]))
            if _is_data(cells, at, len(table.names)) and not is_header and not is_summary:
                table.fault = table.fault or _no_date(row, at)
                return
            if label[:1].isdigit() and len(cells) == 1 and not self._between:
                self._append(table, row)
                return
        if any(cells) or not self._between or any(self._between[-1].cells):
            self._between.append(row)

    def _start(self, row: Row) -> bool:
        """Begin a table at `row`, or resume the last one after a remark, if it is a row of data."""
        cells = row.cells
        if len(cells) < 1 + self._dated or is_date_name(next(filter(None, cells), "")):
            return False
        stamps = [at for at, cell in enumerate(cells[:100]) if is_stamp(cell)]
        if self._dated and not stamps and not is_stamp(cells[-1]):
            return False
        above = [each for each in self._between if any(each.cells)]
        header, names = _find_header(above, row, stamps[0] if stamps and self._dated else 0)
        at = self._date_position(cells, names) if self._dated else None
        if (at is None and self._dated) or (not self._dated and not _holds_numbers(cells, None)):
            return False
        previous = self._table
        below = above[above.index(header) + 1 :] if header else above
        strays = [each for each in below if _is_data(each.cells, at or 0, len(cells))]
        if previous is not None and header is None and len(cells) >= len(previous.names):
            if strays:
                previous.fault = previous.fault or _no_date(strays[0], at or 0)
            if is_stamp(cells[0]) and abs(len(cells[0]) - len(self._last_stamp)) != 2:
                self._append(previous, row)
                return True
            names = previous.names
        self.close()
        self._table = Table(
            self._title(header),
            names or [""] * len(cells),
            at,
            delimiter=self._delimiter,
            declared_missing=tuple(self._declared),
            fault=_no_date(strays[0], at or 0) if strays else None,
        )
        self._append(self._table, row)
        return True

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
        return at if (at == first or at in clear) and not is_prose else None

    def _is_wanted(self, name: str) -> bool:
        if self._date_column is None:
            return is_date_name(name)
        return fold(name) == fold(self._date_column)

    def _title(self, header: Row | None) -> str:
        """The lines right above the header; between tables, blank lines may come first."""
        rows = list(self._between)
        rows = rows[: rows.index(header)] if header else rows
        while rows and not any(rows[-1].cells) and self._last_stamp:
            rows.pop()
        lines: list[str] = []
        while rows and any(rows[-1].cells):
            joint = ", " if self._delimiter == "," else " "
            lines.insert(0, joint.join(filter(None, rows.pop().cells)))
        return " ".join(" ".join(lines).split())


def _no_date(row: Row, at: int) -> str:
    found = f"{row.cells[at]!r} where its date should be" if row.cells[at] else "no date"
    return f"line {row.line} has numbers but {found}. Correct the date, or remove the line."


def _holds_numbers(cells: list[str], skip: int | None) -> bool:
    filled = [cell for at, cell in enumerate(cells) if at != skip and cell not in MISSING]
    numbers = sum(map(is_number, filled))
    return numbers > 0 and 2 * numbers >= len(filled)


def _holds_only_ids(cells: list[str]) -> bool:
    return not cells[0] and all(cell.isdigit() for cell in cells if cell)


def _is_data(cells: list[str], at: int, width: int) -> bool:
    """Whether a row without a date is otherwise like the rows of a table."""
    return len(cells) >= max(width, at + 1) and _holds_numbers(cells, at)


def _is_header(cells: list[str], at: int) -> bool:
    """Whether a row names columns. Numbers do if they are identifiers or rising maturities."""
    if not _holds_numbers(cells, at) or any(map(is_date_name, cells)):
        return True
    if any(map(str.isdigit, "".join(cells[at : at + 1]))):
        return False
    names = [cell for position, cell in enumerate(cells) if position != at and cell]
    if not any(re.fullmatch(r"-\d.*|\d*[.,]\d+", name) for name in names):
        return True
    try:
        numbers = [float(name.replace(",", ".")) for name in names]
    except ValueError:
        return False
    return numbers == sorted(set(numbers)) and all(each > 0 for each in numbers)


def _find_header(above: list[Row], first: Row, at: int) -> tuple[Row | None, list[str] | None]:
    """The row that names the columns of `first`, and the names."""
    used = max(position for position, cell in enumerate(first.cells) if cell or not position) + 1
    numeric = None
    for row in reversed(above[-10:]):
        names = _names(row, first)
        if names is None:
            continue
        named = [name for position, name in enumerate(names) if name and position != at]
        filled = sum(map(bool, first.cells[:used])) - 1
        is_unit_row = all(map(_UNIT_OR_RULE.fullmatch, named)) and row is not above[0]
        if 2 * len(named) < filled or (len(names) > 1 and (not named or is_unit_row)):
            continue
        if not _is_header(names, at):
            continue
        if numeric is None and _holds_numbers(names, at) and not names[at]:
            # This may yet be a first row of data that has lost its date.
            numeric = row, names
        elif numeric is None or row.line == numeric[0].line - 1:
            return row, names
    return numeric or (None, None)


def _names(row: Row, first: Row) -> list[str] | None:
    """The cells of `row` as names for the columns of `first`, if their number fits."""
    width = len(first.cells)
    if row.text is None:
        options = [row.cells]
    else:
        text = row.text.strip().lstrip("#").strip()
        spaced = [tidy(name) for name in re.split(r"\s{2,}|\t", text)]
        options = [row.cells[1:] if row.cells[0] == "#" else row.cells, spaced]
    for names in options:
        # R and Kenneth French's text files give the dates no name, not even an empty one.
        unnamed = not any(map(is_date_name, names)) and (row.text is not None or width > 2)
        if len(names) == width - 1 and unnamed and first.cells[-1]:
            return ["", *names]
        if len(names) == width:
            return names
    names = options[0]
    if row.text is None and len(names) > 1:
        # The rows are then measured against the header, and refused if they do not fit.
        while len(names) > width and not names[-1]:
            names = names[:-1]
        if len(names) == width or not any(first.cells[len(names) :]) or _is_surely_header(names):
            return names
    return (
        names if len(names) > 1 and is_date_name(names[0]) and row.line == first.line - 1 else None
    )


def _is_surely_header(names: list[str]) -> bool:
    return not names[0] or any(map(is_date_name, names))
