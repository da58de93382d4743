"""Turning cells of text into numbers, a block at a time, with Arrow's exact parser."""

import re
import string
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxdapm.errors import InputError

_MISSING_WORDS = (
    "NA|N/A|N.A.|NaN|-NaN|ND|NC|NULL|None|<NA>|missing|#N/A|#NA|#N/A N/A|#NV|k.A.|n.d.|n/d"
    "|#N/A Field Not Applicable|#N/A Invalid Security|#N/A History"
)
MISSING = frozenset(
    ["", ".", "..", "...", "…", "-", "--", "---", "–", "—", "−", ":"]
    # The further missing values of Stata and SAS.
    + [f".{letter}" for letter in string.ascii_letters]
    + [
        spelling
        for word in _MISSING_WORDS.split("|")
        for spelling in (word, word.lower(), word.upper(), word.capitalize())
    ]
)
_INVISIBLE = "\u200b\u200e\u200f\ufeff"
_SPACES = "\u00a0\u202f\u2009"
_PLAIN = (
    *((_INVISIBLE, ""), (_SPACES, " "), ("−–‐‑－", "-"), ("’", "'")),
    *zip("０１２３４５６７８９．％", "0123456789.%", strict=True),
)
_LOOSE = re.compile(
    r"(?!\d{4,} \d)"
    r"[-+−–‐‑(]? ?[$€£¥]? ?-?[.,]?\d+(?:[.,'’ \u00a0\u202f\u2009]\d+)*\.?(?:[eE][-+−]?\d+)?"
    r"\s?[%$€£]?[-)]?"
)
_STRICT = r"^[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|(?i:inf|infinity|nan))$"


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some country's writing."""
    return _LOOSE.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Whether a cell is a number or says that one is missing."""
    return cell in MISSING or is_number(cell)


class Numbers(NamedTuple):
    """For each cell: its value or NaN, whether it is text, and whether it has a percent sign."""

    values: np.ndarray
    is_text: np.ndarray
    is_percent: np.ndarray


def decimal_mark(cells: Iterable[str], delimiter: str | None, where: str) -> str:
    """The decimal mark, "." or ",", that the numbers among `cells` show."""
    votes = {".": 0, ",": 0}
    unclear: dict[str, str] = {}
    hundreds = False
    for cell in filter(is_number, cells):
        if max(votes.values()) > 100:
            break
        digits = re.sub(r"[^\d.,eE]", "", cell)
        marks = re.findall("[.,]", digits)
        if not marks:
            hundreds |= len(digits) == 3
        elif marks.count(marks[-1]) > 1:
            votes["," if marks[-1] == "." else "."] += 1
        elif re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits):
            unclear[marks[0]] = cell
        else:
            votes[marks[-1]] += 1
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    if not unclear or (set(unclear) == {"."} and delimiter != ";"):
        return "."
    # Beside 987, 1,234 may well be a thousand; with no such neighbour, semicolons settle it.
    if len(unclear) == 1 and delimiter == ";" and not hundreds:
        return next(iter(unclear))
    raise InputError(
        f"In {where}, {unclear.get(',') or unclear['.']!r} could have a decimal mark or a "
        'thousands separator. Read the file with decimal="," or decimal=".".'
    )


def raw_bytes(cells: pa.StringArray) -> bytes:
    """The cells run together, in which a search for a character is very quick."""
    first, last = _offsets(cells)[[0, -1]]
    return cells.buffers()[2][first:last].to_pybytes() if last > first else b""


def _offsets(cells: pa.StringArray) -> np.ndarray:
    return np.frombuffer(cells.buffers()[1], np.int32)[cells.offset :][: len(cells) + 1]


def parse_numbers(cells: pa.StringArray, decimal: str, missing: Sequence[str]) -> Numbers:
    """Read `cells`. Each cleaning step runs only if its character occurs, so clean text is fast."""
    raw = raw_bytes(cells)

    def has(characters: str) -> bool:
        possible = (each for each in characters if each.isascii() or not is_ascii)
        return any(each.encode() in raw for each in possible)

    is_ascii = raw.isascii()
    if not is_ascii:
        for characters, plain in _PLAIN:
            for character in filter(has, characters):
                cells = pc.replace_substring(cells, character, plain)
    if has(" \t\r\n" + _SPACES):
        cells = pc.ascii_trim_whitespace(cells)
    has_letters = np.frombuffer(raw, np.uint8).max(initial=0) > ord("9")
    if has_letters or missing or np.diff(_offsets(cells)).min() <= 3:
        absent = pc.is_in(cells, pa.array([*MISSING, *missing]))
        cells = pc.if_else(absent, None, cells) if absent.true_count else cells
    is_percent = np.zeros(len(cells), bool)
    if has("%"):
        is_percent = _mask(pc.ends_with(cells, "%"))
        cells = pc.ascii_rtrim(cells, "% ")
    if decimal == ",":
        cells = _swap_marks(cells)
    try:
        return Numbers(_floats(cells), np.zeros(len(cells), bool), is_percent)
    except pa.ArrowInvalid:
        odd = pc.invert(pc.match_substring_regex(cells, _STRICT)).fill_null(False)
    mended = _without_ornaments(cells.filter(odd))
    readable = pc.match_substring_regex(mended, _STRICT)
    values, is_text = _floats(pc.if_else(odd, None, cells)).copy(), _mask(odd).copy()
    values[is_text] = _floats(pc.if_else(readable, mended, None))
    is_text[_mask(odd)] = ~_mask(readable)
    return Numbers(values, is_text, is_percent)


def _swap_marks(cells: pa.StringArray) -> pa.StringArray:
    """Exchange commas and points. A point that groups no thousands then fails as a comma."""
    raw, offsets = np.frombuffer(raw_bytes(cells), np.uint8), _offsets(cells)
    # The two differ in one bit.
    swapped = raw ^ (2 * ((raw | 2) == ord(".")).view(np.uint8))
    validity = cells.is_valid().buffers()[1] if cells.null_count else None
    buffers = map(pa.py_buffer, (offsets - offsets[0], swapped))
    return pa.StringArray.from_buffers(len(cells), *buffers, validity)


def _without_ornaments(cells: pa.StringArray) -> pa.StringArray:
    """Remove currency signs, accountants' negatives, and separators that do group thousands."""
    for pattern, plain in (
        (r" ?[$€£¥] ?", ""),
        (r"^\(([^-+].*?)%?\)$|^([^-+].*)-$", r"-\1\2"),
        (r"^([-+]) ", r"\1"),
    ):
        cells = pc.replace_substring_regex(cells, pattern, plain)
    grouped = pc.match_substring_regex(
        cells, r"^[-+]?[1-9]\d{0,2}((,\d\d)*(,\d{3})+|( \d{3})+|('\d{3})+)(\.\d*)?$"
    )
    return pc.if_else(grouped, pc.replace_substring_regex(cells, "[, ']", ""), cells)


def _floats(cells: pa.StringArray) -> np.ndarray:
    return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)


def _mask(flags: pa.BooleanArray) -> np.ndarray:
    return flags.fill_null(False).to_numpy(zero_copy_only=False)
