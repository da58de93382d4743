"""Portfolios by date and by horizon, from a fit's stored draws."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.data.frames.convert import between
from jaxdapm.data.labels.periods import frequency_of, span
from jaxdapm.errors import DataWarning, InputError, SamplingError
from jaxdapm.families.predictability.analyses.estimation import KEPT
from jaxdapm.families.predictability.inputs.specification import Specification
from jaxdapm.families.predictability.inputs.terms import LONGEST_YEARS, Terms
from jaxdapm.families.predictability.maths import allocation, performance
from jaxdapm.families.predictability.maths.allocation import Investor
from jaxdapm.families.predictability.maths.problem import Draw
from jaxdapm.inference.runtime.precision import in_float64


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


def row_of(spec: Specification, date: Any) -> int:
    """The place of `date` among the fit's dates. None means the last, and a year its last date."""
    dates = spec.dates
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
    spec: Specification, draws: xr.Dataset, investor: Investor, horizon: int, rows: Sequence[int]
) -> np.ndarray:
    """The optimal weights at these rows of the fit's dates."""
    stored = {str(name): values.to_numpy() for name, values in draws.items()}
    scale = spec.scale._replace(excess=spec.scale.excess * spec.unit)
    scale, normals, investor = jax.device_put(
        (scale, allocation.shocks(KEPT, horizon, spec.per_year), investor)
    )
    predictor = spec.predictor.to_numpy()[spec.training + 1 :]

    def at(row: int) -> float:
        draw = Draw(**{name: values[row] for name, values in stored.items()})
        return float(allocation.optimal_weight(draw, predictor[row], scale, normals, investor))

    chosen = np.array([at(row) for row in rows])
    if not np.isfinite(chosen).all():
        date = spec.dates[rows[np.isfinite(chosen).argmin()]]
        raise SamplingError(f"The predictive returns overflow at {date}. Use a shorter horizon.")
    return chosen


@in_float64
def held(spec: Specification, chosen: np.ndarray, myopic: np.ndarray, terms: Terms) -> Portfolio:
    """The portfolio that holds `chosen`, against the weights of a one-year horizon."""
    dates, (investor, _, bill, cost) = spec.dates, terms
    figures, earned = [math.nan] * 3, np.zeros(0)
    if len(dates) > 1:
        excess = spec.returns.to_numpy()[spec.training + 2 :] * spec.unit
        earned, *figures = jax.device_get(
            performance.realise(
                chosen[:-1], excess, bill, investor.risk_aversion, float(cost), spec.per_year
            )
        )
    if (earned <= -1).any():
        warnings.warn(
            f"The {spec.name} portfolio was ruined at {dates[1 + (earned <= -1).argmax()]}, "
            "so its certainty equivalent is −100%. Narrow the bounds.",
            DataWarning,
            stacklevel=4,
        )
    return Portfolio(
        pd.Series(chosen, dates, name="weight"),
        pd.Series(chosen - myopic, dates, name="hedging"),
        pd.Series(earned / spec.unit, dates[1:], name="return"),
        float(figures[0]) / spec.unit,
        float(figures[1]),
        float(figures[2]),
    )


def portfolios(spec: Specification, draws: xr.Dataset, terms: Terms) -> list[Portfolio]:
    """One for each horizon."""
    rows, year, (investor, horizons, *_) = range(len(spec.dates)), spec.per_year, terms
    needed = {each for horizon in horizons for each in (horizon, min(horizon, year))}
    chosen = {horizon: weights(spec, draws, investor, horizon, rows) for horizon in needed}
    return [held(spec, chosen[h], chosen[min(h, year)], terms) for h in horizons]


def term_structure(
    spec: Specification, draws: xr.Dataset, investor: Investor, row: int
) -> pd.DataFrame:
    """One date's weights for horizons of one to ten years."""
    years = pd.RangeIndex(1, LONGEST_YEARS + 1, name="years")
    chosen = np.concatenate(
        [weights(spec, draws, investor, n * spec.per_year, [row]) for n in years]
    )
    return pd.DataFrame({"weight": chosen, "hedging": chosen - chosen[0]}, years)
