"""Any text as ASCII that pdfLaTeX sets with no package."""

import functools
import re
import unicodedata
from typing import Any

_TEXT = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row it would be read as an option of the \\ before it
    "]": "{]}",
    "*": "{*}",
    "–": "--",
    "—": "---",
    "‘": "`",
    "’": "'",
    "“": "``",
    "”": "''",
    "€": "EUR",
    "¥": "JPY",
}
_WORDS = "ss o O ae AE oe OE l L i pounds S dag ldots"
_TEXT |= {c: rf"\{name}{{}}" for c, name in zip("ßøØæÆœŒłŁı£§†…", _WORDS.split(), strict=True)}
_TEXT |= dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True))  # TeX has no names for these

_MATHS = {"′": "'", "−": "-", "ο": "o", "°": r"^\circ", "⁻": "^-", "₋": "_-", "₊": "_+", "ₜ": "_t"}
_MATHS |= {c: f"^{digit}" for digit, c in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
_MATHS |= {c: f"_{digit}" for digit, c in enumerate("₀₁₂₃₄₅₆₇₈₉")}
for _characters, _names in {
    "αβγδεζηθικλμ": "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu",
    "νξπρςστυφχψω": "nu xi pi rho varsigma sigma tau upsilon phi chi psi omega",
    "ΓΔΘΛΞΠΣΥΦΨΩ∆": "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega Delta",
    "·×≤≥∞±≈≠→√∑∂": "cdot times le ge infty pm approx ne to surd Sigma partial",
}.items():
    _MATHS |= {c: f"\\{name}" for c, name in zip(_characters, _names.split(), strict=True)}

_PLAIN = re.compile(r"[A-Za-z0-9 .,()-]*")

_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_MATHS_ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar", "\u0307": "dot"}


def escape(text: Any) -> str:
    """`text` with every character literal. One that pdfLaTeX lacks shows its code point there."""
    if _PLAIN.fullmatch(str(text)):
        return str(text)
    pieces: list[str] = []
    for character in str(text):
        for part in _parts(character):
            if not unicodedata.combining(part) or not pieces:
                pieces.append(_single(part))
            elif pieces[-1].startswith("$\\") and part in _MATHS_ACCENTS:
                pieces[-1] = f"$\\{_MATHS_ACCENTS[part]}{{{pieces[-1][1:-1]}}}$"
            elif pieces[-1].isalpha() and part in _ACCENTS:
                pieces[-1] = f"\\{_ACCENTS[part]}{{{pieces[-1]}}}"
    return "".join(pieces)


def _known(character: str) -> bool:
    return character.isascii() or character in _TEXT or character in _MATHS


def _parts(character: str) -> str:
    """A letter and its accents apart, if we know the letter."""
    parts = unicodedata.normalize("NFKD", character)
    plain = all(_known(part) or unicodedata.combining(part) for part in parts)
    return parts if plain and not _known(character) else character


def _single(character: str) -> str:
    if character in _MATHS:
        return f"${_MATHS[character]}$"
    if not character.isprintable():
        return " "
    if _known(character):
        return _TEXT.get(character, character)
    code = ord(character)  # XeTeX and LuaTeX have \Uchar, and can set it
    return rf"{{\ifdefined\Uchar\Uchar{code} \else[U+{code:04X}]\fi}}"


def width(text: str) -> float:
    """At least the width of `text` in ems of Computer Modern, and not much more."""
    return sum(map(_width, text))


@functools.cache
def _width(character: str) -> float:
    if character in " .,:;'!-il|[]fj":
        return 0.34
    if character.isdigit() or character in "aceogrstz()/*_$":
        return 0.5
    if character.isascii():
        return 1.03 if character in "MW" else 0.56 if character in "bdhknpquvxy" else 0.84
    return sum(1.0 if _known(p) else 5.5 for p in _parts(character) if not unicodedata.combining(p))
