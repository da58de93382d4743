"""Numbers and names as they stand in a sentence, so that all findings read alike."""

import math
from collections.abc import Iterable

import pandas as pd

from jaxdapm.data.labels.periods import frequency_of

DECISIVE = math.log(10)
"""The log Bayes factor from which findings take a side."""

_STRENGTHS = ((100, "decisive"), (30, "very strong"), (10, "strong"), (3, "moderate"))


def figure(value: float, error: float = 0.0) -> str:
    """`0.123`, `12.3` or `1,234`: three digits, or the decimals that show two of the `error`."""
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else "infinity" if value > 0 else "-infinity"
    size, digits = (error, 2) if 0 < error < math.inf else (abs(value), 3)
    if size and not 1e-6 <= max(size, abs(value)) < 1e9:
        return f"{value:.2e}"
    places = digits - 1 - math.floor(math.log10(size)) if size else 0
    return f"{value:z,.{min(max(places, 0), 8)}f}"


def interval(lower: float, upper: float, unit: str = "") -> str:
    """`0.10 to 0.52`, with the decimals that its width deserves."""
    return " to ".join(_with_unit(end, upper - lower, unit) for end in (lower, upper))


def estimate(
    value: float, lower: float, upper: float, unit: str = "", *, per: str = "", level: float = 0.9
) -> str:
    """`0.31% a month (90% interval 0.10% to 0.52%)`, for the `unit` "%" and `per` "a month"."""
    said = f"{_with_unit(value, upper - lower, unit)} {per}".rstrip()
    if math.isnan(lower) or math.isnan(upper):
        return said
    return f"{said} ({level:.0%} interval {interval(lower, upper, unit)})"


def _with_unit(value: float, width: float, unit: str) -> str:
    return figure(value, width) + unit * math.isfinite(value)


def p_value(p: float) -> str:
    """`p = 0.03`, or `p < 0.001`."""
    if math.isnan(p):
        return "no p-value"
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}" if p < 0.1 else f"p = {p:.2f}"


def probability(p: float) -> str:
    """`0.87`. What was estimated from draws is never said to be 0 or 1."""
    return "below 0.01" if p < 0.01 else "above 0.99" if p > 0.99 else f"{p:.2f}"


def odds(log_bayes_factor: float) -> str:
    """`12 to 1`, for whichever side is favoured."""
    size = abs(log_bayes_factor)
    if size > math.log(1e6):
        return "over a million to 1"
    ratio = float(f"{math.exp(size):.2g}")
    return f"{ratio:,.{int(ratio < 10)}f} to 1"


def evidence(log_bayes_factor: float, claim: str) -> str:
    """`strong evidence against CLAIM (odds of 12 to 1)`, on Jeffreys's scale.

    A positive `log_bayes_factor` favours the claim.
    """
    if math.isnan(log_bayes_factor):
        return f"no measure of the evidence for {claim}"
    side = "for" if log_bayes_factor > 0 else "against"
    for least, strength in _STRENGTHS:
        if abs(log_bayes_factor) >= math.log(least):
            return f"{strength} evidence {side} {claim} (odds of {odds(log_bayes_factor)})"
    return f"little evidence for or against {claim} (odds of {odds(log_bayes_factor)} {side})"


def names(items: Iterable[object], most: int = 5) -> str:
    """`a, b and c`, or `a, b and 3 more`. With no item it is `none`."""
    shown = list(map(str, items))
    if len(shown) > most + 1:
        shown = [*shown[:most], f"{len(shown) - most:,} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]])) or "none"


def count(number: int, noun: str, plural: str = "") -> str:
    """`1 asset` or `1,200 assets`."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def share(number: int, total: int, noun: str, plural: str = "") -> str:
    """`3 of the 25 assets`, `none of the 25 assets`, `all 25 assets` or `both assets`."""
    if total == 1:
        return f"the {noun}" if number else f"no {noun}"
    if number == total:
        return f"both {plural or noun + 's'}" if total == 2 else f"all {count(total, noun, plural)}"
    return f"{f'{number:,}' if number else 'none'} of the {count(total, noun, plural)}"


def period(dates: pd.Index) -> str:
    """`month` for monthly dates, and `period` for rows without dates."""
    frequency = frequency_of(dates)
    nouns = {"D": "day", "W": "week", "M": "month", "Q": "quarter", "Y": "year"}
    return nouns[frequency.code] if frequency else "period"


def sentence(text: str) -> str:
    """`text` with a capital and a full stop. Do not start it with a user's name for something."""
    return text[:1].upper() + text[1:] + "." * (not text.endswith((".", "?")))
