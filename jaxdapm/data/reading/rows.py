"""What one row of a file is: a header, data that has lost its date, or a remark."""

import re
import unicodedata
from typing import NamedTuple

from jaxdapm.data.labels.dates import is_date_name, is_stamp
from jaxdapm.data.reading.numbers import MISSING, is_number, is_value

_REMARK = re.compile(
    r"(grand |sub)?(total|sum|summe|gesamt|mean|average|avg|median|std|stdev|sd|standard dev\w*"
    r"|var|variance|min|minimum|max|maximum|count|n|obs|skew\w*|kurt\w*|sharpe"
    r"|sources?|notes?|copyright|transform|factors)\.?(\s.*)?|[#©*]+(\s.*)?|\D+:.*",
    re.IGNORECASE,
)
# Labels of the rows in which vendors name their series, and of those that only describe them.
_IDENTIFIER = re.compile(
    r"((series|company|security|unique) )?(name|code|id|identifier|key|title|mnemonic)s?:?"
    r"|(series|ticker|symbol|ric|isin|security|price|field|attribute|maturity|tenor|(month|year)(?=s)|variable|item)s?:?",
    re.IGNORECASE,
)
_METADATA = re.compile(
    r"(start|end|base|publication|release|as of|last)[ _]?(date|year|period)?|.*:"
    r"|(.*[ _])?(currency|curr|units?|frequency|freq|source|decimals?|multiplier|updated?|format"
    r"|dimension|seasonal\w*|type|description|comment|category|collection|status|währung|einheit"
    r"|quelle|stand vom|dezimalstellen|kategorie|kommentar|bemerkung)([ _(].*)?",
    re.IGNORECASE,
)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"))


class Row(NamedTuple):
    """The cells of one line. `text` is kept where spaces separate them, as names may hold some."""

    line: int
    cells: list[str]
    text: str | None = None


def tidy(cell: str) -> str:
    """A cell without the spaces around it, line breaks and invisible characters."""
    if cell.isascii() and "\n" not in cell:
        return cell.strip()
    cell = re.sub(r"\s*\n\s*|\u00a0", " ", cell.translate(_INVISIBLE))
    return unicodedata.normalize("NFC", cell).strip()


def holds_numbers(cells: list[str], skip: int | None = None) -> bool:
    """Whether at least half of the filled cells, but for the one at `skip`, are numbers."""
    filled = [cell for at, cell in enumerate(cells) if at != skip and cell not in MISSING]
    numbers = sum(map(is_number, filled))
    return numbers > 0 and 2 * numbers >= len(filled)


def is_remark(cells: list[str], at: int) -> bool:
    """Whether a row is labelled as a total, a statistic or a note, up to the date's cell."""
    return any(map(_REMARK.fullmatch, cells[: at + 1]))


def is_identifier(label: str) -> bool:
    """Whether a row with this label names the series, as `Ticker` or `Series ID` does."""
    return _IDENTIFIER.fullmatch(label) is not None


def is_metadata(cells: list[str], at: int) -> bool:
    """Whether a row, labelled at `at`, describes the series: their units, or their last update."""
    label = cells[at] if at < len(cells) else ""
    if not label or is_identifier(label) or is_value(label) or is_stamp(label):
        return False
    if is_date_name(label.rstrip(":")):
        bound = re.match(r"start|end|base|pub|release|as of|last", label, re.IGNORECASE)
        return bound is not None and all(map(is_stamp, filter(None, cells[at + 1 :])))
    return _METADATA.fullmatch(label) is not None or _only_stamps(cells[at + 1 :])


def _only_stamps(cells: list[str]) -> bool:
    """Whether cells hold dates that could be nothing else, such as a security's number."""
    return any(cells) and all(is_stamp(cell) and not is_number(cell) for cell in cells if cell)


def is_stray(cells: list[str], at: int, width: int) -> bool:
    """Whether a row with no date at `at` is otherwise like the rows of a table."""
    return (
        len(cells) >= max(width, at + 1) and holds_numbers(cells, at) and not is_remark(cells, at)
    )


def is_header(cells: list[str], at: int) -> bool:
    """Whether a row could name columns. Numbers can if they are identifiers or maturities."""
    if any(map(is_date_name, cells)):
        return True
    names = [cell for position, cell in enumerate(cells) if position != at and cell]
    if re.match(r"\d", "".join(cells[at : at + 1])) and any(map(is_value, names)):
        return False
    if not holds_numbers(cells, at):
        return True
    if not any(re.fullmatch(r"[-−]\d.*|\d*[.,]\d+", name) for name in names):
        return True
    try:
        numbers = [float(name.replace(",", ".")) for name in names]
    except ValueError:
        return False
    return numbers == sorted(set(numbers)) and all(each > 0 for each in numbers)


def miscounted(line: int, cells: int, width: int) -> str:
    """The fault of a row that does not fit its table."""
    return (
        f"line {line} has {cells} cell{'s' * (cells > 1)} for {width} columns. Look there for a "
        "lost value, a stray separator or a file cut short."
    )


class ShortRows:
    """A table's rows with too few cells: empty last cells left off, or damage?

    Series that start late or end early give runs of them at an end of the table. One or two in
    the middle have more likely lost a value, which would shift the others.
    """

    def __init__(self) -> None:
        self.count = 0
        self._short: dict[int, tuple[int, int]] = {}
        self._bare: set[int] = set()

    def add(self, line: int, cells: int, width: int, *, bare: bool) -> None:
        """Count a row. A `bare` one has only a date and empty cells, so nothing in it can shift."""
        if cells < width:
            self._short[self.count] = line, cells
            if bare:
                self._bare.add(self.count)
        self.count += 1

    def verdict(self, width: int, mid_line: bool) -> tuple[str | None, str | None]:
        """A fault, or a caution, or neither."""
        short, last = self._short, self.count - 1
        if not short:
            return None, None
        if len(short) == self.count:
            return miscounted(*short[0], width), None
        if mid_line and last in short and short[last][1] != short.get(last - 1, (0, 0))[1]:
            return miscounted(*short[last], width), None
        head = next(row for row in range(self.count) if row not in short)
        tail = next(row for row in range(self.count) if last - row not in short)
        inner = [row for row in short if head < row < last - tail and row not in self._bare]
        if inner and len(short) < 3:
            return miscounted(*short[inner[0]], width), None
        doubtful = [0] * (head == 1) + inner + [last] * (tail == 1)
        if not doubtful:
            return None, None
        line, cells = short[doubtful[0]]
        return None, (
            f"line {line} has {cells} of {width} cells, and its last columns were taken to be "
            "missing. If it has lost another value, those after it are in the wrong columns."
        )
