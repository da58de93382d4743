"""What one row of a file is: a header, data that has lost its date, or a remark."""

import re
import unicodedata
from typing import NamedTuple

from jaxdapm.data.labels.dates import is_date_name, is_stamp
from jaxdapm.data.reading.numbers import MISSING, is_number, is_value

_UNIT_OR_RULE = re.compile(
    r"[-=_:+ ]*|[(\[]?(in )?(%|percent|per cent|pct|decimal|usd|eur|bps?|units?)( p\.a\.)?[)\]]?",
    re.IGNORECASE,
)
_REMARK = re.compile(
    r"(grand |sub)?(total|sum|summe|gesamt|mean|average|avg|median|std|stdev|sd|standard dev\w*"
    r"|var|variance|min|minimum|max|maximum|count|n|obs|skew\w*|kurt\w*|sharpe"
    r"|sources?|notes?|copyright|transform|factors)\.?(\s.*)?|[#©*]+(\s.*)?|\D+:.*",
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


def find_header(above: list[Row], first: Row, at: int) -> tuple[Row | None, list[str] | None]:
    """The row among `above` that names the columns of `first`, and the names.

    It is the nearest that could, unless that one has numbers or no name for the dates and a better
    one stands right above it.
    """
    filled = sum(map(bool, first.cells)) - 1
    best: tuple[Row, list[str]] | None = None
    line = 0
    for row in reversed(above[-10:]):
        names = _names(row, first)
        if names is None or not is_header(names, at):
            continue
        named = [name for position, name in enumerate(names) if name and position != at]
        is_unit_row = all(map(_UNIT_OR_RULE.fullmatch, named)) and row is not above[0]
        if 2 * len(named) < filled or (len(names) > 1 and (not named or is_unit_row)):
            continue
        if best is not None and row.line != line - 1:
            break
        if any(map(is_date_name, names)) and (best is None or not any(map(is_stamp, named))):
            return row, names
        if best is None or (holds_numbers(best[1], at) and not is_remark(names, at)):
            best = row, names
        line = row.line
    return best or (None, None)


def _names(row: Row, first: Row) -> list[str] | None:
    """The cells of `row` as names for the columns of `first`, if they could be."""
    width, names = len(first.cells), row.cells
    options = [names]
    if row.text is not None:
        spaced = re.split(r"\s{2,}|\t", row.text.strip().removeprefix("# ").strip())
        options = [] if '"' in row.text else [[tidy(name) for name in spaced]]
        options.append(names[names[0] == "#" :])
    for option in options:
        # R and Kenneth French's text files give the dates no name, not even an empty one.
        unnamed = not any(map(is_date_name, option)) and (row.text is not None or width > 2)
        if len(option) == width - 1 and unnamed and option[0] and first.cells[-1]:
            return ["", *option]
        if len(option) == width:
            return option
    # The rows will be measured against this header, and refused if they do not fit.
    while len(names) > width and not names[-1]:
        names = names[:-1]
    if len(names) < 2:
        return None
    if row.text is not None:
        return names if is_date_name(names[0]) and row.line == first.line - 1 else None
    fits = len(names) <= width and not any(first.cells[len(names) :])
    return names if fits or not names[0] or any(map(is_date_name, names)) else None
