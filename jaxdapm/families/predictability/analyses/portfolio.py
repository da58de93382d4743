"""Portfolios by date and by horizon, from a fit's stored draws."""

import math
import numbers
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.data.frames.align import align
from jaxdapm.data.frames.checks import to_decimal_factor
from jaxdapm.data.frames.convert import between, describe
from jaxdapm.data.labels.periods import frequency_of, span
from jaxdapm.errors import DataWarning, InputError, SamplingError, require_between, require_count
from jaxdapm.families.predictability.analyses.estimation import KEPT
from jaxdapm.families.predictability.inputs.specification import Problem, one_column
from jaxdapm.families.predictability.maths import allocation, performance
from jaxdapm.families.predictability.maths.allocation import Investor
from jaxdapm.families.predictability.maths.variants import Draw
from jaxdapm.inference.runtime.precision import in_float64

LONGEST_YEARS = 10


@dataclass(frozen=True)
class Portfolio:
    """Optimal weights and what they earned. Returns are in the fit's units.

    Attributes:
        weights: on the market, chosen at the end of each date and held through the next.
        hedging: the part of them that a horizon of one year would not hold.
        returns: simple, after costs, by the date on which they were earned.
        certainty_equivalent: the sure annual return of the same realised utility.
        sharpe: for one period, not annualised.
        turnover: the mean share of wealth traded at a date.
    """

    weights: pd.Series = field(repr=False)
    hedging: pd.Series = field(repr=False)
    returns: pd.Series = field(repr=False)
    certainty_equivalent: float
    sharpe: float
    turnover: float

    def statistics(self, volatility: pd.Series | None = None) -> pd.Series:
        """The weights' mean and deviation, their correlation with `volatility`, and the results.

        The correlation leaves out the first ten years, when learning itself moves the weights.
        """
        figures = {"mean": self.weights.mean(), "sd": self.weights.std()}
        if volatility is not None:
            frequency = frequency_of(self.weights.index)
            late = self.weights.iloc[10 * (frequency.per_year if frequency else 12) :]
            figures["correlation"] = late.corr(volatility) if late.nunique() > 1 else math.nan
        names = ("certainty_equivalent", "sharpe", "turnover")
        return pd.Series(figures | {name: getattr(self, name) for name in names})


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


def require_terms(problem: Problem, horizons: Sequence[int], cost: float) -> None:
    """Refuse horizons and trading costs that make no sense."""
    longest = LONGEST_YEARS * problem.per_year
    for horizon in horizons:
        require_count("horizon", horizon)
        if horizon > longest:
            raise InputError(f"horizon counts dates, up to {longest} (ten years), not {horizon}.")
    if cost != 0:
        require_between("cost, a decimal share of the amount traded,", cost, 0, 0.1)


def bill_returns(problem: Problem, risk_free: Any) -> np.ndarray:
    """In decimals, for the dates on which a weight is held."""
    dates = problem.dates[1:]
    if risk_free is None or isinstance(risk_free, numbers.Real):
        require_between("risk_free, the bill's return for one date,", risk_free or 0, -math.inf)
        risk_free = pd.Series(float(risk_free or 0), problem.returns.index)
    frame = one_column(risk_free, "risk-free rate")
    if frequency_of(dates) is None and frequency_of(frame.index) is not None:
        raise InputError(
            "The risk-free rate has dates, but the fit's returns had none. Give the rate without "
            f"dates too, with a value for each of the {len(problem.returns)} rows."
        )
    if frequency_of(frame.index) is None:
        frame = align({"returns": problem.returns, "risk-free rate": frame})["risk-free rate"]
    elif frame.index.freqstr != dates.freqstr:
        align({"returns": problem.returns, "risk-free rate": frame})
    used = frame.reindex(dates)
    if len(missing := dates[used.isna().any(axis=1)]):
        raise InputError(
            f"There is no value for {missing[0]} in {describe(frame, 'risk-free rate')}. "
            f"The portfolio needs one for every date, {span(dates[0], dates[-1])}."
        )
    factor = to_decimal_factor(used, problem.units, "risk-free rate", "returns", problem.per_year)
    return used.to_numpy()[:, 0] * factor


def row_of(problem: Problem, date: Any) -> int:
    """The place of `date` among the fit's dates. None means the last, and a year its last date."""
    dates = problem.dates
    if date is None:
        return len(dates) - 1
    if frequency_of(dates) is not None:
        frame = pd.DataFrame(index=dates)
        frame.attrs["source"] = "the fit"
        date = between(frame, date, date).index[-1]
    if date not in dates:
        raise InputError(f"The fit covers {span(dates[0], dates[-1])}, not {date}.")
    return int(dates.get_loc(date))


@in_float64
def weights(
    problem: Problem, draws: xr.Dataset, investor: Investor, horizon: int, rows: Sequence[int]
) -> np.ndarray:
    """The optimal weights at these rows of the fit's dates."""
    stored = {str(name): values.to_numpy() for name, values in draws.items()}
    scale = problem.scale._replace(excess=problem.scale.excess * problem.unit)
    scale, normals, investor = jax.device_put(
        (scale, allocation.shocks(KEPT, horizon, problem.per_year), investor)
    )
    predictor = problem.predictor.to_numpy()[problem.training + 1 :]

    def at(row: int) -> float:
        draw = Draw(**{name: values[row] for name, values in stored.items()})
        return float(allocation.optimal_weight(draw, predictor[row], scale, normals, investor))

    chosen = np.array([at(row) for row in rows])
    if not np.isfinite(chosen).all():
        date = problem.dates[rows[np.isfinite(chosen).argmin()]]
        raise SamplingError(f"The predictive returns overflow at {date}. Use a shorter horizon.")
    return chosen


@in_float64
def held(
    problem: Problem,
    chosen: np.ndarray,
    myopic: np.ndarray,
    investor: Investor,
    bill: np.ndarray,
    cost: float,
) -> Portfolio:
    """The portfolio that holds `chosen`, against the weights of a one-year horizon."""
    dates = problem.dates
    figures, earned = [math.nan] * 3, np.zeros(0)
    if len(dates) > 1:
        excess = problem.returns.to_numpy()[problem.training + 2 :] * problem.unit
        earned, *figures = jax.device_get(
            performance.realise(
                chosen[:-1], excess, bill, investor.risk_aversion, float(cost), problem.per_year
            )
        )
    if (earned <= -1).any():
        warnings.warn(
            f"The {problem.name} portfolio was ruined at {dates[1 + (earned <= -1).argmax()]}, "
            "so its certainty equivalent is −100%. Narrow the bounds.",
            DataWarning,
            stacklevel=4,
        )
    return Portfolio(
        pd.Series(chosen, dates, name="weight"),
        pd.Series(chosen - myopic, dates, name="hedging"),
        pd.Series(earned / problem.unit, dates[1:], name="return"),
        float(figures[0]) / problem.unit,
        float(figures[1]),
        float(figures[2]),
    )


def portfolios(
    problem: Problem,
    draws: xr.Dataset,
    investor: Investor,
    horizons: Sequence[int],
    bill: np.ndarray,
    cost: float,
) -> list[Portfolio]:
    """One for each horizon."""
    rows, year = range(len(problem.dates)), problem.per_year
    needed = {each for horizon in horizons for each in (horizon, min(horizon, year))}
    chosen = {horizon: weights(problem, draws, investor, horizon, rows) for horizon in needed}
    return [held(problem, chosen[h], chosen[min(h, year)], investor, bill, cost) for h in horizons]


def term_structure(
    problem: Problem, draws: xr.Dataset, investor: Investor, row: int
) -> pd.DataFrame:
    """One date's weights for horizons of one to ten years."""
    years = pd.RangeIndex(1, LONGEST_YEARS + 1, name="years")
    chosen = np.concatenate(
        [weights(problem, draws, investor, n * problem.per_year, [row]) for n in years]
    )
    return pd.DataFrame({"weight": chosen, "hedging": chosen - chosen[0]}, years)
