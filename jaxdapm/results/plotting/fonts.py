"""Fonts for characters that Matplotlib's own lacks, such as Chinese, and a light one for PDFs."""

import atexit
import functools
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from jaxdapm.notes import warn

borrowed: list[str] = []
"""The families that some name has needed."""

_COMMON = frozenset(map(chr, range(32, 127))) | frozenset("\n−–×²′")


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


def lighten(labels: Iterable[Text]) -> None:
    """Set the labels of common characters in a copy of their font that has no others.

    A PDF embeds the glyphs that it uses, and picking them from the whole font takes longer than
    drawing the figure.
    """

    @functools.cache
    def light(properties: font_manager.FontProperties) -> Path | None:
        with suppress(OSError):  # with no room for the copy, the whole font will do
            return _light(str(font_manager.findfont(properties)))
        return None

    for label in labels:
        words, properties = label.get_text(), label.get_fontproperties()
        common = words and "$" not in words and _COMMON.issuperset(words)
        if common and (path := light(properties.copy())):
            properties.set_file(path)


@functools.cache
def _light(path: str) -> Path | None:
    from fontTools import subset

    if Path(path).suffix.lower() != ".ttf":
        return None
    options = subset.Options(glyph_names=True, notdef_outline=True, legacy_kern=True)
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM"]
    subsetter, copy = subset.Subsetter(options), Path(_folder().name, Path(path).name)
    subsetter.populate(text="".join(_COMMON))
    with subset.load_font(path, options) as font:
        subsetter.subset(font)
        font.save(copy)
    return copy


@functools.cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory(prefix="jaxdapm-fonts-", ignore_cleanup_errors=True)
    atexit.register(folder.cleanup)
    return folder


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
