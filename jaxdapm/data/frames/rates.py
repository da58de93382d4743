"""Checks of a risk-free rate: that it is one, in the returns' units, and is subtracted once."""

import json
from itertools import islice

import numpy as np
import pandas as pd

from jaxdapm.data.frames.checks import UNITS, apparent_units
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
    slope = _slope_on_rate(returns, factors, rate, -1)
    if slope is not None:
        found = f"move with {name!r} by {slope:.2f}, where excess returns give 0"
    elif _alphas_are_minus_rate(returns, factors, rate):
        found = f"nearly all have alphas of about minus the average of {name!r}, {rate.mean():.3g}"
    else:
        return
    warn(
        f"The risk-free rate seems to be subtracted twice: given {describe(factors, role)}, "
        f"{describe(returns, 'returns')} {found}. Either they were excess returns already, or a "
        "factor is a total return."
    )


def check_subtracted(returns: pd.DataFrame, factors: pd.DataFrame, rate: pd.Series) -> None:
    """Warn if the returns, given the factors, rise one for one with a rate that was not used."""
    if (slope := _slope_on_rate(returns, factors, rate, 1)) is not None:
        warn(
            f"The risk-free rate seems not to be subtracted: {describe(returns, 'returns')} move "
            f"with {rate.name!r} by {slope:.2f}, where excess returns give 0. If they are total "
            f"returns, give --risk-free {rate.name}."
        )


def _regress(
    returns: pd.DataFrame, factors: pd.DataFrame, rate: pd.Series, *, constant: bool
) -> tuple[float, float]:
    """The average return's slope on the rate, given the factors, and its robust standard error."""
    table = pd.concat([returns.mean(axis=1), rate, factors], axis=1, join="inner").dropna()
    if len(table) < 20 + factors.shape[1] or any(map(looks_risk_free, factors.columns)):
        return 0.0, np.inf
    values = (table - constant * table.mean()).to_numpy()
    pair, others = values[:, :2], values[:, 2:]
    average, bill = (pair - others @ np.linalg.lstsq(others, pair, rcond=None)[0]).T
    if bill @ bill <= 1e-12 * (pair[:, 1] @ pair[:, 1]):
        return 0.0, np.inf
    slope = bill @ average / (bill @ bill)
    return float(slope), float(np.linalg.norm(bill * (average - slope * bill)) / (bill @ bill))


def _slope_on_rate(
    returns: pd.DataFrame, factors: pd.DataFrame, rate: pd.Series, suspected: float
) -> float | None:
    """That slope, if it is about `suspected` and clearly not 0."""
    slope, error = _regress(returns, factors, rate, constant=True)
    return slope if abs(slope - suspected) < 0.35 and abs(slope) > 5 * error else None


def _alphas_are_minus_rate(returns: pd.DataFrame, factors: pd.DataFrame, rate: pd.Series) -> bool:
    """Where the rate moved little, its level shows: in many assets at once, and above any fee."""
    yearly = rate.mean() * (periods_per_year(returns.index) or 12)
    if returns.shape[1] < 5 or yearly * UNITS.get(apparent_units(returns) or "", 0) < 0.025:
        return False
    level, level_error = _regress(returns, factors, rate, constant=False)
    slope, error = _regress(returns, factors, rate, constant=True)
    if abs(level + 1) > 0.4 or level > -4 * level_error or abs(slope + 1) > max(0.35, 3 * error):
        return False
    each = (_regress(returns[[name]], factors, rate, constant=False)[0] for name in returns)
    return bool(np.mean([slope < 0 for slope in islice(each, 100)]) > 0.75)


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
