"""Reading bond maturities from column names."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
from jaxtyping import Int

from jaxdapm.errors import InputError, require_choice

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_MONTHS = r"(?:m|mos?|mt|mths?|months?|ms|monate?|mois|ヶ月|か月)"
_YEARS = r"(?:y|yrs?|years?|j|jahre?|ans?|年)"
# Words may stand around a maturity, but no other number: `5y5y`, `1-3y` and `0_5y` are not certain.
_BEFORE, _AFTER = r"(?:\D*[^\d.,])?", r"(?:[^a-z\d]\D*)?"
# The first form that fits decides. Each gives the months in one of its number.
_MONTHS_IN = {
    re.compile(form): months
    for form, months in (
        # The Bank of Canada counts hundredths of a year.
        (r"zc(\d{3,4})yr", 0.12),
        (r"hqmcb(\d+)yr", 12),
        # The Federal Reserve's series.
        (rf"(?:sveny|svenpy|tipsy|threefy|acmy|d?gs|dfii|yr|years?)[_ ]?{_NUMBER}", 12),
        (r"(?:.*/)?rif[ls]g[a-z]{2}y(\d\d)_[a-z_.]+", 12),
        (r"(?:.*/)?rif[ls]g[a-z]{2}m(\d\d)_[a-z_.]+", 1),
        (rf"(?:m|months?|dtb)[_ ]?{_NUMBER}", 1),
        (rf"{_BEFORE}{_NUMBER}[-_ ]*{_MONTHS}{_AFTER}", 1),
        (rf"{_BEFORE}{_NUMBER}[-_ ]*{_YEARS}{_AFTER}", 12),
    )
}
# A padded code may hide a decimal point, and a last `_m` may stand for monthly.
_DOUBTFUL = re.compile(rf"(?!zc|hqmcb)(?:\D*0\d\d+|\D+\d{{3,}}){_YEARS}\D*|\D*[a-z]\d+[_-]m")
# FRED's T10Y3M is a spread.
_COMPOUND = re.compile(rf"(?!t\d){_BEFORE}(\d\d?) ?{_YEARS} ?(0?\d|1[01]) ?{_MONTHS}{_AFTER}")
# A series code, whose digits are no maturity, may come first: `YC.B.U2.EUR.4F.SR_10Y`.
_KEY = re.compile(r"(?:\w+\.){3,}(?=[a-z])")
_BARE = re.compile(rf"(?:[xyr]|yield)?[_ ]?{_NUMBER}")


def _number(form: re.Pattern[str], name: str) -> float | None:
    match = form.fullmatch(name.strip().casefold())
    return float(match[1].replace(",", ".")) if match else None


def stated_months(name: str) -> float | None:
    """The maturity in months of a name that leaves no doubt, such as `10Y`; otherwise None."""
    name = unicodedata.normalize("NFKC", name).strip().casefold()
    name = name[key.end() :] if (key := _KEY.match(name)) else name
    if _DOUBTFUL.fullmatch(name):
        return None
    if match := _COMPOUND.fullmatch(name):
        return 12 * int(match[1]) + int(match[2])
    for form, months in _MONTHS_IN.items():
        if (number := _number(form, name)) is not None:
            return round(number * months, 6)
    return None


def overridden(names: Iterable[str], months: Iterable[int]) -> tuple[str, ...]:
    """A note on the columns whose names state other maturities than the `months` given for them."""
    differing = [
        f"{name!r} as {given} months, not {stated:g}"
        for name, given in zip(names, months, strict=True)
        if (stated := stated_months(name)) is not None and round(stated) != given
    ]
    if not differing:
        return ()
    more = f"; and {len(differing) - 5} more" if len(differing) > 5 else ""
    return (f"The maturities given override the columns' names: {'; '.join(differing[:5])}{more}.",)


def parse_maturities(
    names: Iterable[object], *, unit: str | None = None
) -> Int[np.ndarray, " maturity"]:
    """The maturity in months of each name: `3m`, `1 m`, `10Y`, `SVENY05`, `DGS10` or a number.

    Bare numbers count `unit`, "months" or "years". Without it they count years if one has a
    fraction, and months if one is above 50 or they run like 1, 3, 6, 12; others are refused.
    """
    require_choice("unit", unit, (None, "months", "years"))
    labels = [str(name) for name in names]
    stated = [stated_months(label) for label in labels]
    bare = {}
    for label in (label for label, each in zip(labels, stated, strict=True) if each is None):
        if (number := _number(_BARE, label)) is None:
            raise InputError(
                f"The column {label!r} names no maturity for certain. Name each yield like '3m' "
                "or '10y', and leave other columns out."
            )
        bare[label] = number
    scale = 12 if bare and (unit or _bare_unit(list(bare.values()))) == "years" else 1
    seen: dict[int, str] = {}
    for label, each in zip(labels, stated, strict=True):
        months = scale * bare[label] if each is None else each
        if months >= 2**31:
            raise InputError(f"No maturities are as long as {label!r}. Leave it out.")
        if round(months) < 1 or abs(months - round(months)) > 0.05:
            raise InputError(
                f"The maturity {label!r} is not a whole, positive number of months. Leave it out."
            )
        if round(months) in seen:
            raise InputError(
                f"The columns {seen[round(months)]!r} and {label!r} have the same maturity. "
                "Keep one."
            )
        seen[round(months)] = label
    return np.array(list(seen), dtype=int)


def _bare_unit(numbers: list[float]) -> str:
    if any(number % 1 for number in numbers):
        return "years"
    longest = max(numbers)
    if longest > 50 or (longest >= 12 and all(each < 3 or each % 3 == 0 for each in numbers)):
        return "months"
    raise InputError(
        f"Maturities of {min(numbers):g} to {longest:g} could be months or years. "
        f"Name the columns with their unit, like '{longest:g}y' or '{longest:g}m'."
    )
