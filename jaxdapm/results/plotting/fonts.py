"""Fonts for the characters that Matplotlib's own lacks, such as Chinese, Japanese and Korean."""

import functools
from contextlib import suppress
from pathlib import Path

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

from jaxdapm.notes import warn

borrowed: list[str] = []
"""The families that some name has needed."""


def drawable(text: str) -> str:
    """`text`, with its code point in place of any character that no installed font has."""
    if text.isascii():
        return text
    shown = "".join(c if _can_draw(c) else f"[U+{ord(c):04X}]" for c in text)
    if shown != text:
        warn(
            "No installed font has the characters of some names, so the figures show their code "
            "points. Install one, such as Noto Sans CJK, and write the report again."
        )
    return shown


@functools.cache
def _can_draw(character: str) -> bool:
    own = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    if character.isascii() or own.get_char_index(ord(character)):
        return True
    for path in _installed():
        with suppress(OSError, RuntimeError, ValueError):  # a damaged font, or one of bitmaps
            font = FT2Font(path)
            if font.get_char_index(ord(character)) and "Resort" not in font.family_name:
                name = font_manager.ttfFontProperty(font).name
                if name not in borrowed:
                    font_manager.fontManager.addfont(path)  # its own list may be older than this
                    borrowed.append(name)
                return True
    return False


@functools.cache
def _installed() -> list[str]:
    """The files of all fonts, with plain ones first."""
    unusual = ("serif", "mono", "bold", "light", "thin", "black", "italic", "oblique")
    return sorted(
        font_manager.findSystemFonts(),
        key=lambda path: (any(word in Path(path).stem.lower() for word in unusual), path),
    )
