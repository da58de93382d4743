"""Finding the column that a user means."""

import re
import unicodedata
from collections.abc import Iterable

from jaxdapm.data.labels.maturities import stated_months
from jaxdapm.errors import InputError, suggest

_RISK_FREE = {"rf", "rfree", "riskfree", "riskfreerate", "tbill", "t30ret"}

_LONG_SHORT = (
    r"smb|hml|rmw|cma|mom|umd|wml|r_(me|ia|roe|eg)|bab|qmj|(st|lt)[ _]?rev|hml[ _]?(devil|ff|o)"
)
_WORD = r"(.*[^a-z])?({})([^a-z].*)?"
_KINDS = {
    "traded factor": rf"{_LONG_SHORT}|r_mkt|(mkt|market|rm)([-_. ]*(rf|excess))?"
    r"|[ve]wret[dx]|sprtrn",
    "excess return": rf"{_LONG_SHORT}|r_mkt|mktrf|rmrf|.*\w ?(-|minus|less)[ _]?rf|(mkt|rm)[_. ]rf|"
    + _WORD.format("excess|ex_?ret|ret_?exc?|xret|excess_?ret(urn)?s?"),
    "bond": r".*(bill|bond|treasur|money|cash|govt|gilt).*|" + _WORD.format(r"rf|tb|\d+ ?[my]"),
    "ratio": r".*/.*|" + _WORD.format("ratio|cape|p_?[edb]|[edb]_?[pm]|vix|vixcls|yield|rate"),
    "price": r"index|price|prc|level|(adj ?)?close( .*)?|nav|px_last|s&?p ?500( index)?",
}


def fold(name: object) -> str:
    """A name without its letter case, width and spaces."""
    text = str(name) if str(name).isascii() else unicodedata.normalize("NFKC", str(name))
    return "".join(text.casefold().replace("−", "-").replace("–", "-").split())


def looks_risk_free(name: object) -> bool:
    """Whether a column of this name usually holds the risk-free rate."""
    return "".join(filter(str.isalnum, fold(name))) in _RISK_FREE


def looks_like(kind: str, name: object) -> bool:
    """Whether it usually names a "traded factor", "excess return", "bond", "ratio" or "price"."""
    return re.fullmatch(_KINDS[kind], str(name).strip().casefold().replace("−", "-")) is not None


def matching(name: object, known: Iterable[str]) -> list[str]:
    """The names equal to `name`; or else equal but for case and spaces; or of equal maturity."""
    names, folded = list(known), fold(name)
    if str(name) in names:
        return [str(name)]
    if found := [each for each in names if fold(each) == folded]:
        return found
    # Publishers append a definition to a name: `cay=c-0.218 a-0.801y+0.441`, `c (pce)`.
    if found := [each for each in names if re.split("[=(]", fold(each))[0] == folded != ""]:
        return found
    months = stated_months(str(name))
    return [each for each in names if months and stated_months(each) == months]


def find_column(name: object, known: Iterable[str], where: str) -> str:
    """The one of `known` that `name` means."""
    names = list(known)
    found = matching(name, names)
    if not found:
        hint = suggest(name, names)
        # `Mkt-RF` in a formula reads as a difference, and asks for `Mkt`.
        if longer := [each for each in names if re.match(rf"{re.escape(str(name))}\W", each)]:
            hint = f"Did you mean {longer[0]!r}? In a formula, put that name in backticks."
        raise InputError(f"There is no column {name!r} in {where}. {hint}")
    if len(found) > 1:
        raise InputError(f"{name!r} could be {listed(found)} in {where}. Write the name exactly.")
    return found[0]


def listed(names: Iterable[object], most: int = 5) -> str:
    """`'a', 'b' and 3 more`."""
    shown = [repr(name) if isinstance(name, str) else str(name) for name in names]
    if len(shown) > most:
        shown = [*shown[:most], f"{len(shown) - most} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def require_distinct(names: Iterable[str], where: str) -> None:
    """Refuse a name that appears twice."""
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise InputError(
                f"The column {name!r} appears more than once in {where}. Rename or remove one."
            )
        seen.add(name)
