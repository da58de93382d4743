"""The names of a table's columns, from the rows above its first date."""

import re
from collections import Counter
from itertools import accumulate, groupby
from typing import NamedTuple

from jaxdapm.data.labels.dates import is_date_name, is_stamp
from jaxdapm.data.reading.numbers import is_number
from jaxdapm.data.reading.rows import (
    Row,
    holds_numbers,
    is_header,
    is_identifier,
    is_metadata,
    is_remark,
    tidy,
)

_UNIT_OR_RULE = re.compile(
    r"[-=_:+ ]*|[(\[]?(in )?(%|percent|per cent|pct|decimal|usd|eur|bps?|units?)( p\.a\.)?[)\]]?",
    re.IGNORECASE,
)
_MOST_ROWS = 30


class Header(NamedTuple):
    """The `names`, and the highest and lowest of the rows that they come from."""

    top: Row
    row: Row
    names: list[str]


def find_header(above: list[Row], first: Row, at: int) -> Header | None:
    """The header among `above` of the row `first`, whose date is at `at`.

    Rows that describe the series, such as their currency, are names only if nothing else is.
    """
    above = above[-_MOST_ROWS:]
    found = _main_row(above, first, at, describing=False)
    found = found or _main_row(above[-10:], first, at, describing=True)
    if found is None:
        return None
    header = _joined(above, Header(found[0], *found), first, at)
    names = [name for name in header.names if name and not is_date_name(name)]
    # Repeated names are refused, so the rest of them may as well lie beyond a blank line.
    return header if len(set(names)) == len(names) else _joined(above, header, first, at, reach=2)


def _main_row(
    above: list[Row], first: Row, at: int, *, describing: bool
) -> tuple[Row, list[str]] | None:
    """The nearest row that could name the columns, unless a better one stands right above it."""
    best: tuple[Row, list[str]] | None = None
    line, described = 0, 0
    for distance, row in enumerate(reversed(above)):
        if best is not None and row.line != line - 1:
            break
        if not describing and is_metadata(row.cells, at):
            line, described = row.line, max(described, len(_named(row.cells, at)))
            continue
        names = _names(row, first, at)
        if names is None or not is_header(names, at):
            continue
        named = _named(names, at)
        dated = any(map(is_date_name, names))
        plain = at >= len(names) or not names[at] or is_identifier(names[at])
        is_unit_row = all(map(_UNIT_OR_RULE.fullmatch, named)) and row is not above[0]
        if len(names) > 1 and (not named or is_unit_row):
            line = row.line if dated else line
            continue
        is_near = sum(any(each.cells[1:]) for each in above[len(above) - distance :]) < 2
        if 2 * len(named) < _filled(first, names) and not (dated and is_near):
            continue
        if dated and (best is None or not any(map(is_stamp, named))):
            return row, names
        if len(named) < described or ((described or distance >= 10) and not plain):
            line = row.line
            continue
        if (
            best is None
            or (holds_numbers(best[1], at) and not is_remark(names, at))
            or (plain and len(named) > len(_named(best[1], at)))
            # Above a row of descriptions stand the series' codes.
            or (described and " " not in "".join(named) and " " in "".join(_named(best[1], at)))
        ):
            best = row, names
        line = row.line
    return best


def _named(names: list[str], at: int) -> list[str]:
    return [name for position, name in enumerate(names) if name and position != at]


def _filled(first: Row, names: list[str]) -> int:
    """How many values the row has, leaving out any that a gap parts from the named columns."""
    cells, last = first.cells, max((at for at, name in enumerate(names) if name), default=0)
    end = next((at for at in range(last + 1, len(cells)) if not cells[at]), len(cells))
    return sum(map(bool, cells[:end])) - 1


def _names(row: Row, first: Row, at: int) -> list[str] | None:
    """The cells of `row` as names for the columns of `first`, if they could be."""
    width, names = len(first.cells), row.cells
    options = [names]
    if row.text is not None:
        spaced = re.split(r"\s{2,}|\t", re.sub(r"^[#%] ", "", row.text.strip()).strip())
        options = [] if '"' in row.text else [[tidy(name) for name in spaced]]
        options.append(names[names[0] in ("#", "%") :])
    for option in options:
        # R and Kenneth French's text files give the dates no name, not even an empty one.
        unnamed = not any(map(is_date_name, option)) and (row.text is not None or width > 2)
        if len(option) == width - 1 and unnamed and option and option[0] and first.cells[-1]:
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
    fits = len(names) <= width and not any(first.cells[len(names) : len(names) + 1])
    labelled = at < len(names) and is_identifier(names[at])
    return names if fits or labelled or not names[0] or any(map(is_date_name, names)) else None


def _joined(above: list[Row], header: Header, first: Row, at: int, reach: int = 1) -> Header:
    """The header with the rows around it joined in, if its own names are blank or repeated."""
    names = header.names
    series = [n for n, name in enumerate(names) if n != at and not is_date_name(name)]
    given = [names[n] for n in series if names[n]]
    valued = {n for n in series if n < len(first.cells) and first.cells[n]}
    if len(set(given)) == len(given) and all(names[n] for n in valued):
        return header
    rows, layers = _layers(above, header, first, at, reach)
    live = [n for n in series if names[n] or (n in valued and any(each[n] for each in layers))]
    if not live or _distinct([names], live) == len(live):
        return header
    main = rows.index(header.row)
    for spanning in (False, True):
        if spanning:
            # A label over several columns stands in the first of them.
            layers = [*(list(accumulate(each, _or_left)) for each in layers[:-1]), layers[-1]]
        # One name may be wrapped over several lines.
        wrapped = not spanning and not all(each[n] for each in layers[:-1] for n in live)
        used = range(len(layers)) if wrapped else _telling(layers, main, live)
        chosen = [layers[level] for level in used]
        if _distinct(chosen, live) == len(live):
            counts, joined = Counter(given), list(names)
            for n in live:
                is_symbol = wrapped and counts[names[n]] == 1 and names[n].isupper()
                joined[n] = names[n] if is_symbol else _name(chosen, n)
            return Header(rows[min(main, *used)], rows[max(main, *used)], joined)
    return header


def _or_left(left: str, label: str) -> str:
    return label or left


def _name(layers: list[list[str]], column: int) -> str:
    words = [each[column] for each in layers if each[column]]
    # A label is said once, but `2 2` is a place in a double sort.
    return " ".join(words if all(map(str.isdecimal, words)) else (w for w, _ in groupby(words)))


def _distinct(layers: list[list[str]], live: list[int]) -> int:
    return len({_name(layers, column) for column in live} - {""})


def _telling(layers: list[list[str]], main: int, live: list[int]) -> list[int]:
    """The levels that tell columns apart, tried from the main one outwards."""
    used: list[int] = []
    for level in sorted(range(len(layers)), key=lambda each: abs(each - main)):
        before, after = ([layers[n] for n in sorted(each)] for each in (used, [*used, level]))
        if _distinct(after, live) > max(_distinct(before, live), len(live) > 1):
            used = sorted([*used, level])
    return used


def _layers(
    above: list[Row], header: Header, first: Row, at: int, reach: int
) -> tuple[list[Row], list[list[str]]]:
    """The rows around the main one, up to `reach` lines apart, that could be levels of names."""
    main, width = above.index(header.row), len(header.names)
    # pandas writes the dates' name on a row of its own, below levels that may be called anything.
    any_label = not _named(above[-1].cells, at) or sum(map(is_date_name, header.names)) > 1
    found = {main: header.names}
    for step, end in ((-1, -1), (1, len(above))):
        for number in range(main + step, end, step):
            row = above[number]
            if abs(row.line - above[number - step].line) > reach:
                break
            if is_metadata(row.cells, at):
                continue
            if row.text is not None:
                cells = _by_position(row.text, header.names, first)
            else:
                cells = [*row.cells, *[""] * width][:width]
            if step > 0 and any(re.search(r"\d[.,]\d", cell) for cell in filter(is_number, cells)):
                break  # values that have lost their date
            label = cells[at] if at < width else ""
            if not _named(cells, at) or (label and not any_label and not is_identifier(label)):
                break
            if sum(map(is_date_name, header.names)) < 2 and at < width:
                cells[at] = ""
            found[number] = cells
    return [above[n] for n in sorted(found)], [found[n] for n in sorted(found)]


def _by_position(text: str, names: list[str], first: Row) -> list[str]:
    """The labels of a line of spaced text, each under the columns that it stands over."""
    columns = [match.span() for match in re.finditer(r"\S+", first.text or "")]
    ruled = list(re.finditer(r"-{2,} *([^-].*?) *-{2,}", text))
    if ruled and len(columns) == len(names):
        return [
            next((tidy(each[1]) for each in ruled if each.start() < end <= each.end() + 1), "")
            for _, end in columns
        ]
    # Without rules, a label stands over each repetition of the names below.
    labels, below = re.split(r"\s{2,}|\t", text.strip()), names[1:]
    size = len(below) // len(labels)
    if len(labels) > 1 and size and below == below[:size] * len(labels):
        return ["", *(tidy(label) for label in labels for _ in range(size))]
    return [""] * len(names)
