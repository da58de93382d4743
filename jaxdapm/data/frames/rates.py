"""Checks of a risk-free rate: that it is one, in the returns' units, and is subtracted once."""

import json

import numpy as np
import pandas as pd

from jaxdapm.data.frames.checks import apparent_units
from jaxdapm.data.frames.convert import describe
from jaxdapm.data.labels.names import listed, looks_like, looks_risk_free
from jaxdapm.data.labels.periods import periods_per_year
from jaxdapm.errors import InputError
from jaxdapm.notes import warn

_SUBTRACTED = "risk_free"
"""The key in `attrs` of the rate that was subtracted. It is text, which pandas copies for free."""


def warn_rate_left(name: str, table: pd.DataFrame, role: str) -> None:
    """Warn that the column `name` is used as one of the `role`."""
    warn(
        f"{name!r} in {describe(table, role)} looks like a risk-free rate, but is used as one of "
        f"the {role}. To subtract it from the returns, give --risk-free {name} (risk_free = "
        f'"{name}" in a run file); in Python, call excess_returns and drop the column.'
    )


def check_rate(rate: pd.Series, returns: pd.DataFrame) -> bool:
    """Warn if `rate` moves like a risky return, and say whether it does.

    A bill's return changes slowly. It can be negative, but then for years on end.
    """
    values, typical = rate.dropna(), returns.std().median()
    swings = len(values) >= 6 and values.diff().std() > values.std() > 0.1 * typical
    risky = looks_like("traded factor", rate.name) or (swings and (values < 0).mean() > 0.15)
    if risky:
        warn(
            f"{rate.name!r} in {describe(rate, 'risk-free rate')} does not look like a risk-free "
            f"rate: it swings between {values.min():.3g} and {values.max():.3g}, as a risky return "
            "does. Give the bill's return, such as the column RF."
        )
    return bool(risky)


def check_total_returns(returns: pd.DataFrame) -> None:
    """Warn before a rate is subtracted from what are excess returns already."""
    where = describe(returns, "returns")
    if _SUBTRACTED in returns.attrs:
        warn(
            f"The risk-free rate is subtracted twice: {where} came from excess_returns already. "
            "Unless it was added back, subtract it once."
        )
    elif names := [name for name in returns if looks_like("excess return", name)]:
        warn(
            f"The risk-free rate is subtracted twice from {listed(names)} of {where}, which by "
            "name are excess or long-short returns already. Subtract it from total returns only."
        )


def subtracted(returns: pd.DataFrame, rate: pd.Series) -> pd.DataFrame:
    """`returns` less `rate`, which they remember for `check_subtracted_once`."""
    result = returns.sub(rate, axis="index")
    known = rate.dropna()
    record = json.dumps([str(rate.name), _ordinals(known.index).tolist(), known.tolist()])
    result.attrs = returns.attrs | {_SUBTRACTED: record}
    return result


def check_subtracted_once(returns: pd.DataFrame, factors: pd.DataFrame, role: str) -> None:
    """Warn if the returns, given the factors, fall one for one with the rate taken from them."""
    if _SUBTRACTED not in returns.attrs:
        return
    name, dates, values = json.loads(returns.attrs[_SUBTRACTED])
    rate = pd.Series(values, dates).reindex(_ordinals(returns.index)).set_axis(returns.index)
    if (slope := rate_slope(returns, factors, rate, -1)) is not None:
        warn(
            f"The risk-free rate seems to be subtracted twice: given {describe(factors, role)}, "
            f"{describe(returns, 'returns')} move with {name!r} by {slope:.2f}, where excess "
            "returns give 0. Either they were excess returns already, or a factor is a total "
            "return."
        )


def rate_slope(
    returns: pd.DataFrame, factors: pd.DataFrame, rate: pd.Series, suspected: float
) -> float | None:
    """The average return's slope on the rate, given the factors, if it is `suspected` and not 0."""
    if any(map(looks_risk_free, factors.columns)):
        return None
    table = pd.concat([returns.mean(axis=1), rate, factors], axis=1).dropna().to_numpy()
    if len(table) < 36 + factors.shape[1]:
        return None
    table = table - table.mean(axis=0)
    pair, others = table[:, :2], table[:, 2:]
    average, bill = (pair - others @ np.linalg.lstsq(others, pair, rcond=None)[0]).T
    if bill @ bill <= 1e-12 * (pair[:, 1] @ pair[:, 1]):
        return None
    slope = bill @ average / (bill @ bill)
    error = np.linalg.norm(bill * (average - slope * bill)) / (bill @ bill)
    return float(slope) if abs(slope - suspected) < 0.35 and abs(slope) > 5 * error else None


def _ordinals(index: pd.Index) -> np.ndarray:
    return index.asi8 if isinstance(index, pd.PeriodIndex) else index.to_numpy()


def require_same_units(returns: pd.DataFrame, rate: pd.Series) -> None:
    """Refuse a rate whose size contradicts the units of the returns."""
    where, bill_where = describe(returns, "returns"), describe(rate, "risk-free rate")
    units, per_year = apparent_units(returns), periods_per_year(returns.index)
    yearly, peak = (each * (per_year or 12) for each in (rate.mean(), rate.abs().max()))
    # Bills have paid under 0.2% a year for some years on end, so a short sample proves little.
    is_tiny = units == "percent" and 0 < peak < 0.2
    if is_tiny and len(rate) <= 7 * (per_year or 12):
        if rate.min() > 0:
            warn(
                f"{rate.name!r} in {bill_where} averages only {rate.mean():.3g}. If it is in "
                f"decimals, multiply it by 100: {where} seem to be in percent."
            )
        return
    if is_tiny:
        found, remedy = "in decimals, and the returns in percent", "Multiply it by 100"
    elif units == "decimal" and yearly > (0.3 if per_year else 0.6):
        found = "in percent or per year, and the returns in decimals"
        remedy = (
            "If it comes with factors in percent, multiply the returns by 100 (scale=100 when "
            "reading), so that they match the factors too. Otherwise rescale it"
        )
    elif units == "percent" and per_year and yearly > 20:
        found, remedy = "per year, and the returns per period", f"Divide it by {per_year}"
    else:
        return
    also = ", and likewise any factors that come with it" if is_tiny else ""
    raise InputError(
        f"The units differ: {rate.name!r} in {bill_where} averages {rate.mean():.3g} and seems to "
        f"be {found}. {remedy} to match {where}{also}."
    )
