"""The investor's preferences, limits, horizons, dates and bill, checked."""

import math
import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxdapm.data.frames.align import align
from jaxdapm.data.frames.checks import to_decimal_factor
from jaxdapm.data.frames.convert import between, describe
from jaxdapm.data.frames.rates import check_rate
from jaxdapm.data.labels.periods import frequency_of, span
from jaxdapm.errors import InputError, require_between, require_count
from jaxdapm.families.predictability.inputs.specification import Specification, one_column
from jaxdapm.families.predictability.maths.allocation import Investor
from jaxdapm.notes import warn

LONGEST_YEARS = 10


class Terms(NamedTuple):
    """`bill` is in decimals, for the dates on which a weight is held."""

    investor: Investor
    horizons: list[int]
    bill: np.ndarray
    cost: float


def checked(
    spec: Specification,
    risk_aversion: float,
    horizons: Sequence[int] | None,
    risk_free: Any,
    bounds: Sequence[float],
    cost: float,
) -> Terms:
    """`horizons` are by default one date, one year and two years."""
    investor, longest = checked_investor(risk_aversion, bounds), LONGEST_YEARS * spec.per_year
    horizons = [1, spec.per_year, 2 * spec.per_year] if horizons is None else horizons
    if not isinstance(horizons, Sequence) or not horizons:
        raise InputError(f"horizons must be a list of numbers of dates, not {horizons!r}.")
    for horizon in horizons:
        require_count("horizon", horizon)
        if horizon > longest:
            raise InputError(f"horizon counts dates, up to {longest} (ten years), not {horizon}.")
    if cost != 0:
        require_between("cost, a decimal share of the amount traded,", cost, 0, 0.1)
    return Terms(investor, sorted(set(horizons)), _bill_returns(spec, risk_free), cost)


def checked_investor(risk_aversion: float, bounds: Sequence[float]) -> Investor:
    """The investor's preferences and limits."""
    require_between("risk_aversion", risk_aversion, 0, 100)
    pair = list(bounds) if np.ndim(bounds) == 1 else []
    if (
        len(pair) != 2
        or not all(isinstance(b, numbers.Real) for b in pair)
        or not pair[0] <= pair[1]
    ):
        raise InputError(f"bounds must be the lowest and the highest weight, not {bounds!r}.")
    if pair[0] > 1 or pair[1] < 0:
        raise InputError(
            f"bounds={bounds!r} would force a position that can be ruined. Allow some weight "
            "between 0 and 1."
        )
    return Investor(*np.array([risk_aversion, *pair], dtype=float))


def _bill_returns(spec: Specification, risk_free: Any) -> np.ndarray:
    dates = spec.dates[1:]
    if risk_free is None or isinstance(risk_free, numbers.Real):
        require_between("risk_free, the bill's return for one date,", risk_free or 0, -math.inf)
        risk_free = pd.Series(float(risk_free or 0), spec.returns.index)
    frame = one_column(risk_free, "risk-free rate")
    if frequency_of(dates) is None and frequency_of(frame.index) is not None:
        raise InputError(
            "The risk-free rate has dates, but the fit's returns had none. Give the rate without "
            f"dates too, with a value for each of the {len(spec.returns)} rows."
        )
    if frequency_of(frame.index) is None:
        frame = align({"returns": spec.returns, "risk-free rate": frame})["risk-free rate"]
    elif frame.index.freqstr != dates.freqstr:
        align({"returns": spec.returns, "risk-free rate": frame})
    used = frame.reindex(dates)
    if len(missing := dates[used.isna().any(axis=1)]):
        raise InputError(
            f"There is no value for {missing[0]} in {describe(frame, 'risk-free rate')}. "
            f"The portfolio needs one for every date, {span(dates[0], dates[-1])}."
        )
    if used.empty:
        return np.zeros(0)
    check_rate(used.iloc[:, 0], spec.returns.to_frame())
    factor = to_decimal_factor(used, spec.units, "risk-free rate", "returns", spec.per_year)
    rates = used.to_numpy()[:, 0] * factor
    _check_period(rates, spec.per_year, describe(frame, "risk-free rate"))
    return rates


def _check_period(rates: np.ndarray, per_year: int, where: str) -> None:
    """Refuse what is most likely a rate per year, and warn of what may be.

    US bills have never paid 17% a year, nor averaged 12% over five years.
    """
    mean, peak = per_year * rates.mean(), per_year * rates.max()
    found = (
        f"Taken as the return of one date, {where} pays {mean:.0%} a year on average and "
        f"{peak:.0%} at most. If it is a rate per year, divide it by {per_year}."
    )
    if per_year > 1 and mean > 0.3:
        raise InputError(
            f"{found} If bills did pay that, leave it out: the weights and Sharpe ratios stay "
            "the same, and certainty equivalents are in excess of the bill."
        )
    if per_year > 1 and (mean > 0.12 or peak > 0.18):
        warn(found)


def row_of(spec: Specification, date: Any, first: bool = False) -> int:
    """The place of `date` among the fit's dates, or of the last.

    A year means its last date, or its `first`.
    """
    dates = spec.dates
    if date is None:
        return len(dates) - 1
    if frequency_of(dates) is not None:
        frame = pd.DataFrame(index=dates)
        frame.attrs["source"] = "the fit"
        date = between(frame, date, date).index[0 if first else -1]
    if date not in dates:
        raise InputError(f"The fit covers {span(dates[0], dates[-1])}, not {date}.")
    return int(dates.get_loc(date))


def require_sign(sign: object, name: str = "sign") -> None:
    """Refuse anything but 1, −1 and None."""
    if isinstance(sign, bool) or sign not in (1, -1, None):
        raise InputError(f"{name} must be 1 or -1, as theory has the slope, not {sign!r}.")
