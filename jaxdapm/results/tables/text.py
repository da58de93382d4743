"""A table as plain text that fits a terminal."""

import textwrap
import unicodedata
from collections.abc import Iterator

import pandas as pd

WIDTH = 100

_GAP = "  "
_CELL = 48
"""A longer cell runs over several lines."""


def wrapped(text: str, width: int = WIDTH) -> list[str]:
    """Lines that break at spaces only, so that names and numbers stay whole."""
    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False) or [""]


def grid(cells: pd.DataFrame) -> str:
    """A frame of text. Headings wrap if need be, and columns that do not fit follow underneath."""
    stubs = cells.index.nlevels
    heads = [[_text(name)] for name in cells.index.names]
    heads += [list(map(_text, c if isinstance(c, tuple) else [c])) for c in cells.columns]
    body = [list(map(_text, cells.index.get_level_values(at))) for at in range(stubs)]
    for at in reversed(range(stubs - 1)):  # an outer label stands once
        outer = list(zip(*body[: at + 1], strict=True))
        body[at] = [o[-1] * (not row or o != outer[row - 1]) for row, o in enumerate(outer)]
    body += [list(map(_text, column)) for _, column in cells.items()]
    lines = [[[cell] if len(cell) <= _CELL else wrapped(cell, _CELL) for cell in c] for c in body]
    needed = [max((_width(line) for cell in c for line in cell), default=0) for c in lines]

    for room in range(24, 0, -1):
        tops = [
            [line for level in head if level for line in wrapped(level, max(room, least))]
            for head, least in zip(heads, needed, strict=True)
        ]
        widths = [max([least, *map(_width, top)]) for top, least in zip(tops, needed, strict=True)]
        if _span(widths) <= WIDTH:
            break

    def row(parts: list[list[str]], columns: list[int], upward: bool = False) -> Iterator[str]:
        height = max(len(parts[at]) for at in columns)
        padded = []
        for at in columns:
            blank = [""] * (height - len(parts[at]))
            filled = blank + parts[at] if upward else parts[at] + blank
            padded.append([_padded(line, widths[at], left=at < stubs) for line in filled])
        return (_GAP.join(line).rstrip() for line in zip(*padded, strict=True))

    blocks = []
    for columns in _column_sets(widths, stubs):
        rule = "-" * _span([widths[at] for at in columns])
        rows = (line for parts in zip(*lines, strict=True) for line in row(list(parts), columns))
        blocks.append("\n".join([*row(tops, columns, upward=True), rule, *rows]))
    return "\n\n".join(blocks)


def _text(label: object) -> str:
    return "" if label is None else " ".join(str(label).splitlines())


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    shown = (c for c in text if not unicodedata.combining(c))
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in shown)


def _padded(text: str, width: int, left: bool) -> str:
    space = " " * (width - _width(text))
    return text + space if left else space + text


def _span(widths: list[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _column_sets(widths: list[int], stubs: int) -> Iterator[list[int]]:
    """The labels with as many columns as fit beside them, and again for the rest."""
    columns = list(range(stubs))
    for at in range(stubs, len(widths)):
        if len(columns) > stubs and _span([widths[c] for c in (*columns, at)]) > WIDTH:
            yield columns
            columns = list(range(stubs))
        columns.append(at)
    yield columns
