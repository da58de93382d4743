"""A table as LaTeX floats that fit the page, with no package but booktabs.

A table that is too wide takes a smaller font, then wraps its headings and long cells, and then
continues in another float. So does one that is too long. Sizes are those of the `article` class, at
whichever of 10, 11 and 12 points leaves the least room.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from jaxdapm.results.tables.symbols import escape, width

Row = list[str]


class _Font(NamedTuple):
    setup: tuple[str, ...]
    ems: float  # in a line of the page
    gap: float  # ems that a column takes beside its text
    points: float  # between baselines


_NORMAL = _Font((), 32.5, 1.2, 14.5)
_SMALL = _Font((r"\footnotesize", r"\setlength{\tabcolsep}{0.4em}"), 38.5, 0.85, 12.0)
_PAGE_POINTS = 500
_CELL_EMS = 16.0
_WAITING_FLOATS = 4
"""LaTeX stops if some fifty floats wait for a page, so a long table lets them out as it goes."""


def floats(cells: pd.DataFrame, title: str, note: str) -> str:
    """`table` environments for a frame of text."""
    stubs = cells.index.nlevels
    heads = [[""] * stubs + list(level) for _, level in cells.columns.to_frame().items()]
    heads[-1][:stubs] = cells.index.names
    heads = [["" if entry is None else str(entry) for entry in row] for row in heads]
    labels = cells.index.to_frame().astype(object).to_numpy().tolist()
    body = [list(map(str, a + b)) for a, b in zip(labels, cells.to_numpy().tolist(), strict=True)]
    caption = f"{title}. {note}".strip()

    widths = [max(map(width, column)) for column in zip(*heads, *body, strict=True)]
    font = _NORMAL if _span(widths, _NORMAL) <= _NORMAL.ems else _SMALL
    if _span(widths, font) > font.ems:
        widths = _narrowed(heads, body, stubs)
    written: list[str] = []
    for columns in _column_sets(widths, stubs, font):
        top = [line for row in heads for line in _lines(row, columns, widths, upward=True)]
        room = _PAGE_POINTS - _NORMAL.points * (1 + width(caption) // (_NORMAL.ems - 3))
        for page in _pages(body, columns, widths, int(room // font.points) - len(top)):
            words = f"{title}, continued." if written else caption
            written.append(_float(words, font, stubs, top, page, first=not written))
            if len(written) % _WAITING_FLOATS == 0:
                written[-1] += "\n\\clearpage"
    return "\n\n".join(written)


def _span(widths: Sequence[float], font: _Font) -> float:
    return sum(widths) + font.gap * len(widths)


def _narrowed(heads: list[Row], body: list[Row], stubs: int) -> list[float]:
    """Each column as wide as its cells and the words of its heading need, within a limit."""
    widths = []
    for at in range(len(heads[0])):
        words = [word for row in heads for word in row[at].split()]
        needed = max(map(width, [row[at] for row in body] + words), default=0.0)
        widths.append(min(needed, _CELL_EMS if at >= stubs else min(_CELL_EMS, 19 / stubs)))
    return widths


def _column_sets(widths: list[float], stubs: int, font: _Font) -> Iterator[list[int]]:
    """The labels with as many columns as fit beside them, and again for the rest."""
    columns = list(range(stubs))
    for at in range(stubs, len(widths)):
        if len(columns) > stubs and _span([widths[c] for c in (*columns, at)], font) > font.ems:
            yield columns
            columns = list(range(stubs))
        columns.append(at)
    yield columns


def _wrapped(text: str, limit: float) -> list[str]:
    """Lines that break between words, or within a word that is longer than a line."""
    if width(text) <= limit:
        return [text]
    lines = [""]
    for word in re.findall(r"\S+\s*", text):
        for part in [word] if width(word.rstrip()) <= limit else word:
            if lines[-1] and width((lines[-1] + part).rstrip()) > limit:
                lines.append("")
            lines[-1] += part
    return [line.strip() for line in lines]


def _lines(row: Row, columns: list[int], widths: list[float], upward: bool = False) -> list[Row]:
    """A row as one or more lines of the page."""
    cells = [_wrapped(row[at], widths[at]) for at in columns]
    height = max(map(len, cells))
    blanks = [[""] * (height - len(cell)) for cell in cells]
    filled = [b + c if upward else c + b for c, b in zip(cells, blanks, strict=True)]
    return list(map(list, zip(*filled, strict=True)))


def _pages(
    body: list[Row], columns: list[int], widths: list[float], room: int
) -> Iterator[list[Row]]:
    """Runs of lines. An unlabelled row, of standard errors, stays under its estimates."""
    page: list[Row] = []
    for at, row in enumerate(body):
        lines = _lines(row, columns, widths)
        follows = at + 1 < len(body) and not body[at + 1][0]
        if page and len(page) + len(lines) + (follows and bool(row[0])) > room:
            yield page
            page = []
        page += lines
    yield page


def _float(
    caption: str, font: _Font, stubs: int, top: list[Row], page: list[Row], first: bool
) -> str:
    def line(entries: Row) -> str:
        return " & ".join(map(escape, entries)) + r" \\"

    return "\n".join(
        [
            r"\begin{table}",
            r"\centering",
            *([] if first else [r"\addtocounter{table}{-1}"]),
            rf"\caption{{{escape(caption)}}}",
            *font.setup,
            rf"\begin{{tabular}}{{{'l' * stubs}{'r' * (len(top[0]) - stubs)}}}",
            r"\toprule",
            *map(line, top),
            r"\midrule",
            *map(line, page),
            r"\bottomrule",
            r"\end{tabular}",
            r"\end{table}",
        ]
    )
