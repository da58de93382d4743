"""Portfolios: what the weights earned, with errors, and how two of them differ."""

import math
from dataclasses import dataclass, field, replace

import jax
import numpy as np
import pandas as pd
from scipy import stats

from jaxdapm.data.labels.periods import frequency_of
from jaxdapm.errors import InputError
from jaxdapm.families.predictability.analyses.history import History
from jaxdapm.families.predictability.analyses.investing import uncertainty, weights
from jaxdapm.families.predictability.inputs.specification import Specification
from jaxdapm.families.predictability.inputs.terms import Terms
from jaxdapm.families.predictability.maths import performance
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.notes import warn

_MEASURES = ("certainty_equivalent", "sharpe")
_DOMINANT = 0.5
"""The share of the certainty equivalent's sampling variance beyond which one date is named."""
_FEWEST_FOR_SKEWNESS = 60

ROUGH = " Its sampling error is only rough; try narrower bounds."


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
        certainty_equivalent_se, sharpe_se: sampling errors, over possible histories.
        certainty_equivalent_mc_se, sharpe_mc_se: Monte Carlo errors, over seeds.
        notes: warnings, and any single date on which the result rests.
    """

    weights: pd.Series = field(repr=False)
    hedging: pd.Series = field(repr=False)
    returns: pd.Series = field(repr=False)
    certainty_equivalent: float
    sharpe: float
    turnover: float
    certainty_equivalent_se: float = math.nan
    certainty_equivalent_mc_se: float = math.nan
    sharpe_se: float = math.nan
    sharpe_mc_se: float = math.nan
    notes: tuple[str, ...] = ()
    _influence: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)), repr=False)
    _left_out: np.ndarray = field(default_factory=lambda: np.zeros((1, 2)), repr=False)

    def statistics(self, volatility: pd.Series | None = None) -> pd.Series:
        """The weights' mean and deviation, their correlation with `volatility`, and the results.

        The correlation leaves out the first ten years, when learning itself moves the weights.
        """
        figures = {"mean": self.weights.mean(), "sd": self.weights.std()}
        if volatility is not None:
            frequency = frequency_of(self.weights.index)
            late = self.weights.iloc[10 * (frequency.per_year if frequency else 12) :]
            figures["correlation"] = late.corr(volatility) if late.nunique() > 1 else math.nan
        errors = (f"{name}_{kind}" for name in _MEASURES for kind in ("se", "mc_se"))
        names = (*_MEASURES, "turnover", *errors)
        return pd.Series(figures | {name: getattr(self, name) for name in names})

    def against(self, other: "Portfolio") -> pd.DataFrame:
        """How far this certainty equivalent and Sharpe ratio exceed `other`'s, on the same dates.

        The errors allow for both having met the same returns. `p_value` is two-sided, and counts
        both kinds of error.
        """
        if not isinstance(other, Portfolio) or not self.returns.index.equals(other.returns.index):
            raise InputError("Give a portfolio of the same dates, from fit.portfolio().")
        gap = np.array([getattr(self, name) - getattr(other, name) for name in _MEASURES])
        se = uncertainty.sampling_error(self._influence - other._influence)
        mine, theirs = self._left_out, other._left_out
        if len(mine) == len(theirs):  # fits of one seed share their random numbers, group by group
            mc_se = uncertainty.jackknife_error(mine - theirs)
        else:
            mc_se = np.hypot(*map(uncertainty.jackknife_error, (mine, theirs)))
        error = np.hypot(se, np.nan_to_num(mc_se))
        p_value = 2 * stats.norm.sf(np.abs(gap) / np.where(error > 0, error, np.nan))
        columns = {"difference": gap, "se": se, "mc_se": mc_se, "p_value": p_value}
        return pd.DataFrame(columns, list(_MEASURES))


@in_float64
def held(
    spec: Specification,
    name: str,
    chosen: np.ndarray,
    myopic: np.ndarray,
    terms: Terms,
    exact: bool,
) -> Portfolio:
    """What holding `chosen`, over (date, case), earned. `myopic` has the horizon of one year."""
    dates, aversion = spec.dates, terms.investor.risk_aversion
    weight = pd.Series(chosen[:, 0], dates, name="weight")
    hedging = pd.Series(chosen[:, 0] - myopic, dates, name="hedging")
    if len(dates) == 1:
        nothing = pd.Series(np.zeros(0), dates[1:], name="return")
        return Portfolio(weight, hedging, nothing, math.nan, math.nan, math.nan)
    excess = spec.returns.to_numpy()[spec.training + 2 :] * spec.unit
    records = [
        jax.device_get(
            performance.realise(
                case[:-1], excess, terms.bill, aversion, float(terms.cost), spec.per_year
            )
        )
        for case in chosen.T
    ]
    earned = records[0].returns
    figures = np.array([(each.certainty_equivalent / spec.unit, each.sharpe) for each in records])
    left_out = figures[1:] if len(figures) > 1 else np.full((1, 2), 0 if exact else np.nan)
    influence = uncertainty.influence(1 + earned, terms.bill, aversion, spec.per_year)
    influence[:, 0] *= 1 / spec.unit + figures[0, 0]
    se, mc_se = uncertainty.sampling_error(influence), uncertainty.jackknife_error(left_out)
    notes, worst = [], earned.argmin()
    if earned[worst] <= -1:
        warn(
            f"The {name} portfolio was ruined at {dates[1 + (earned <= -1).argmax()]}, "
            "so its certainty equivalent is −100%. Narrow the bounds."
        )
    elif len(earned) >= 24 and influence[worst, 0] ** 2 > _DOMINANT * np.sum(influence[:, 0] ** 2):
        notes.append(
            f"The certainty equivalent of {name} rests on {dates[1 + worst]}, when a weight of "
            f"{chosen[worst, 0]:.2f} lost {-earned[worst]:.0%}.{ROUGH}"
        )
    return Portfolio(
        weight,
        hedging,
        pd.Series(earned / spec.unit, dates[1:], name="return"),
        certainty_equivalent=float(figures[0, 0]),
        sharpe=float(figures[0, 1]),
        turnover=float(records[0].turnover),
        certainty_equivalent_se=float(se[0]),
        certainty_equivalent_mc_se=float(mc_se[0]),
        sharpe_se=float(se[1]),
        sharpe_mc_se=float(mc_se[1]),
        notes=tuple(notes),
        _influence=influence,
        _left_out=left_out,
    )


def portfolios(history: History, terms: Terms, name: str | None = None) -> list[Portfolio]:
    """One for each horizon."""
    spec, year = history.spec, history.spec.per_year
    needed = {each for horizon in terms.horizons for each in (horizon, min(horizon, year))}
    chosen = {
        h: weights.weights(history, terms.investor, h, range(len(spec.dates))) for h in needed
    }
    found = [
        held(
            spec,
            (name or spec.name) + (f" at horizon {h}" if len(terms.horizons) > 1 else ""),
            chosen[h],
            chosen[min(h, year)][:, 0],
            terms,
            weights.is_exact(history, h),
        )
        for h in terms.horizons
    ]
    remarks = _optimism(history, name or spec.name)
    return [replace(each, notes=each.notes + remarks) for each in found]


def _optimism(history: History, name: str) -> tuple[str, ...]:
    """A note if stochastic volatility has discounted large falls, and so overstated the mean."""
    spec = history.spec
    if not spec.variant.volatility or len(spec.dates) < _FEWEST_FOR_SKEWNESS:
        return ()
    errors = (spec.returns - history.scores["forecast"]).loc[spec.dates]
    skewness = (errors / history.path("volatility")["mean"].shift()).skew()
    if errors.mean() >= 0 or skewness > -3 * math.sqrt(6 / len(errors)):
        return ()
    excess = -errors.mean() * spec.per_year * spec.unit
    return (
        f"The forecasts of {name} were too high, by {excess:.1%} a year, and their errors have "
        f"skewness {skewness:.1f}. The model takes large falls for volatility, so its weights are "
        "likely too large; try bounds that rule out borrowing.",
    )
