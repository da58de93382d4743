"""Finding the tables among the rows of a text file or a sheet.

A table is a run of rows that have a date in one column. Its header is the nearest row above that
names its columns, and its title is the text above that. Anything else is preamble or footer,
unless it holds numbers: a row of numbers is never passed over in silence.
"""

import re
from collections import deque

import pyarrow as pa

from jaxdapm.data.labels.dates import is_date_name, is_stamp
from jaxdapm.data.reading.headers import find_header
from jaxdapm.data.reading.numbers import is_number, is_value
from jaxdapm.data.reading.rows import (
    Row,
    ShortRows,
    holds_numbers,
    is_header,
    is_identifier,
    is_metadata,
    is_remark,
    is_stray,
    miscounted,
)
from jaxdapm.data.reading.tables import Block, Clue, Options, Table

_DECLARED_MISSING = re.compile(r"(?<![\w.])-9[\d.]*\d|(?<![\w.-])999[\d.]*")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d)? ?([ap]m)?( e[sd]?t)?", re.IGNORECASE)
_ROWS_IN_BLOCK = 20_000


class Finder:
    """Takes rows in order, and puts each table in `found` once it has ended."""

    def __init__(self, options: Options, delimiter: str | None = None) -> None:
        self.found: deque[Table] = deque()
        self.clue: Clue | None = None
        self._options, self._dated, self._delimiter = options, options.dated, delimiter
        self._is_stamp = options.is_stamp
        self._short = ShortRows()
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
        self._short.count += block.cells.num_rows
        self._has_numbers = True

    def add(self, row: Row) -> None:
        """Take the next row."""
        table = self.open_table
        if table is not None and self._continues(table, row):
            self._append(table, row)
        elif not self._start(row):
            self._set_aside(row)

    def close(self, *, mid_line: bool = False) -> None:
        """End the current table; `mid_line` if the file ends without a line break."""
        self._flush()
        if (table := self._table) is not None:
            fault, caution = self._short.verdict(len(table.names), mid_line and not self._between)
            table.fault = table.fault or fault
            table.cautions += [caution] if caution else []
            if self._has_numbers or table.fault:
                self.found.append(table)
        self._table, self._has_numbers, self._short = None, False, ShortRows()

    def _continues(self, table: Table, row: Row) -> bool:
        at, cells = table.date_position, row.cells
        if at is None:
            return holds_numbers(cells) and cells != table.names
        # After a blank line a lone date is a footer.
        if self._between and (sum(map(bool, cells)) == 1 and len(cells) < len(table.names)):
            return False
        if at < len(cells) and not cells[at]:  # the first series may end before the others
            return any(self._is_stamp(cells[n]) for n in table.date_columns() if n < len(cells))
        return at < len(cells) and self._is_stamp(cells[at])

    def _append(self, table: Table, row: Row) -> None:
        cells, width = row.cells, len(table.names)
        self._between.clear()
        beyond = cells[width:]
        # A number right after the last column may have been pushed there by a stray separator.
        apart = any(beyond) and not (beyond[0] and any(map(is_value, filter(None, beyond))))
        if apart and self._delimiter != " ":
            _pass_over(table, row)
            cells = cells[:width]
        # Spaces cannot show which cell is empty, and a number alone may be a date cut short.
        unclear = self._delimiter == " " or (len(cells) == 1 and not self._is_stamp(cells[0]))
        if any(cells[width:]) or (len(cells) < width and unclear):
            table.fault = table.fault or miscounted(row.line, len(cells), width)
            return
        self._short.add(row.line, len(cells), width, bare=len(cells) > 1 == sum(map(bool, cells)))
        self._rows.append(cells[:width] + [""] * (width - len(cells)))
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
        if self.clue is None:
            self.clue = self._clue(row)
        if table is not None and self._has_numbers:
            named = _first_gap(table.names, len(cells))
            if any(cells[named:]) and not any(cells[:named]):
                _pass_over(table, row)
                return
            if len(cells) == 1 and not self._between and re.fullmatch(r"\d[-/.\d]*", cells[0]):
                self._append(table, row)
                return
            if self._has_lost_its_date(table, cells):
                table.fault = table.fault or _no_date(row, table.date_position or 0)
                return
        if any(cells) or not self._between or any(self._between[-1].cells):
            self._between.append(row)

    def _clue(self, row: Row) -> Clue | None:
        """What a row that began no table has in place of a date, if it looks like data."""
        cells = [cell for cell in row.cells if cell]
        if stamp := next(filter(self._is_stamp, cells), None):
            return Clue(f"The first thing like a date is {stamp!r}, on line {row.line}.")
        if len(cells) > 1 and holds_numbers(cells, 0):
            return Clue(f"Line {row.line} has numbers after {cells[0][:60]!r}, which is no date.")
        return None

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
        stamps = (at for at, cell in enumerate(cells) if self._is_stamp(cell))
        stamp = next(stamps, None)
        if stamp is not None and is_number(cells[stamp]):  # it may be a value, such as 2000
            stamp = next((at for at in stamps if not is_number(cells[at])), stamp)
        if (stamp is None) if self._dated else not holds_numbers(cells):
            return False
        above = [each for each in self._between if any(each.cells)]
        header = find_header(above, row, (stamp or 0) if self._dated else len(cells))
        # One dated line without a number was part of the preamble.
        previous = self._table if self._has_numbers or self._short.count > 1 or not header else None
        if header is not None and previous is not None and not self._heads_a_table(header.row):
            header = None
        names = header.names if header else None
        known = names or (
            previous.names if previous and len(cells) >= len(previous.names) else None
        )
        at = self._date_position(cells, known) if self._dated else None
        if at is None and self._dated:
            return False
        if previous and known and header is None and at != previous.date_position:
            return False
        below = above[above.index(header.row) + 1 :] if header else above
        fault, cautions = _undated(below, at or 0, len(cells), under_header=header is not None)
        title, stamp_text = self._title(header.top if header else None), cells[at or 0]
        self.clue = self.clue or self._clue(row)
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
            cautions=cautions,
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
        stamps = [at for at, cell in enumerate(cells) if self._is_stamp(cell)]
        wanted = self._options.names_dates
        named = [at for at in stamps if names and at < len(names) and wanted(names[at])]
        if named:
            return max(named, key=lambda at: (len(cells[at]) > 4, -at))
        if self._options.date_column is not None or not stamps:
            return None
        first = next(at for at, cell in enumerate(cells) if cell)
        label = next((at for at, cell in enumerate(cells) if cell and at not in stamps), first)
        described = (label == first or not holds_numbers(cells)) and is_metadata(cells, label)
        if described or is_identifier(cells[first]):
            return None
        others = [cell for cell in cells[first + 1 :] if cell]
        if names is None:
            # A header of security numbers looks like a row of dates.
            plain = others and all(map(is_value, others)) and not all(map(is_stamp, others))
            return first if plain and stamps[0] == first and not _holds_only_ids(cells) else None
        # A number of four or five digits is a date only in the first column.
        clear = [at for at in stamps if not re.fullmatch(r"\d{4,5}|\d+[.,]\d+", cells[at])]
        certain = [at for at in clear if len(cells[first]) != 4 or not is_number(cells[at])]
        at = next(iter(certain), stamps[0])
        fits = len(cells) == len(names) and at in clear and any(map(is_number, others))
        is_prose = 3 * sum(map(is_value, cells)) < len(cells) and not fits
        leads = at == first and not any(map(is_date_name, names))
        return at if (leads or at in clear) and not is_prose else None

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


def _undated(
    rows: list[Row], at: int, width: int, *, under_header: bool
) -> tuple[str | None, list[str]]:
    """The fault, or the cautions, of rows of numbers that stand above a date and have none."""
    if under_header:
        labelled = (
            n
            for n, row in enumerate(rows)
            if is_metadata(row.cells, at) or is_identifier("".join(row.cells[at : at + 1]))
        )
        rows = rows[max(labelled, default=-1) + 1 :]
    strays = [row for row in rows if is_stray(row.cells, at, width)]
    if len(strays) == 1 and _TIME_OF_DAY.fullmatch(time := strays[0].cells[at]):
        return None, [f"line {strays[0].line} was left out: it has a time, {time!r}, and no date."]
    return _no_date(strays[0], at) if strays else None, []


def _first_gap(names: list[str], otherwise: int) -> int:
    """The first column without a name after one that has one."""
    return next(
        (at for at in range(2, len(names)) if names[at - 1] and not names[at]),
        len(names) if any(names) else otherwise,
    )


def _pass_over(table: Table, row: Row) -> None:
    if holds_numbers(row.cells) and not any("beside" in each for each in table.cautions):
        table.cautions.append(f"cells beside the table were left out, first on line {row.line}.")


def _no_date(row: Row, at: int) -> str:
    found = f"{row.cells[at]!r} where its date should be" if row.cells[at] else "no date"
    is_count = any(re.fullmatch(r"-\d{3,5}", cell) for cell in row.cells[:3])
    hint = ' If the dates count days from 1960, read the file with dates="sas".' if is_count else ""
    return f"line {row.line} has values but {found}. Correct the date, or remove the line.{hint}"


def _shape(stamp: str) -> int:
    """What tells 1927 from 192707 and 19270731."""
    return len(stamp) if stamp.isdecimal() else 0


def _holds_only_ids(cells: list[str]) -> bool:
    return not cells[0] and all(cell.isdigit() for cell in cells if cell)
