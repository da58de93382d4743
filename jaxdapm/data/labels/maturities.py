"""Reading bond maturities from column names."""

import re
from collections.abc import Iterable

import numpy as np
from jaxtyping import Int

from jaxdapm.errors import InputError, require_choice

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_MONTHS_IN = {
    re.compile(rf"(?:.*[^\d.,])?{_NUMBER}[-_ ]*(?:m|mos?|mths?|months?|ms)(?:[^a-z\d]\D*)?"): 1,
    re.compile(rf"(?:.*[^\d.,])?{_NUMBER}[-_ ]*(?:y|yrs?|years?)(?:[^a-z\d]\D*)?"): 12,
    re.compile(rf"(?:m|months?|dtb)[_ ]?{_NUMBER}"): 1,
    # The Federal Reserve's series of yields count years.
    re.compile(rf"(?:sveny|svenpy|tipsy|threefy|acmy|d?gs|dfii|yr|years?)[_ ]?{_NUMBER}"): 12,
}
_BARE = re.compile(rf"(?:[xyr]|yield)?[_ ]?{_NUMBER}")


def _number(form: re.Pattern[str], name: str) -> float | None:
    match = form.fullmatch(name.strip().casefold())
    return float(match[1].replace(",", ".")) if match else None


def stated_months(name: str) -> float | None:
    """The maturity in months of a name that states its unit, such as `10Y`; otherwise None."""
    for form, months in _MONTHS_IN.items():
        if (number := _number(form, name)) is not None:
            return number * months
    return None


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
                f"The column {label!r} names no maturity. Name each yield like '3m' or '10y', "
                "and leave other columns out."
            )
        bare[label] = number
    scale = 12 if bare and (unit or _bare_unit(list(bare.values()))) == "years" else 1
    seen: dict[int, str] = {}
    for label, each in zip(labels, stated, strict=True):
        months = scale * bare[label] if each is None else each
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
