"""How well the betas explain average returns: R², a test of the pricing errors, and a distance.

The errors are those of Kan, Robotti and Shanken (2013), which hold under a false model. Where
prices move, all three judge the model's implication for means, E R = γ + B′ E λ[t].
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import linalg, stats

from jaxdapm.families.prices.analyses.sandwich import (
    AssetRegressions,
    ByDate,
    bartlett,
    left_out,
    solve_scaled,
)
from jaxdapm.families.prices.inputs.specification import Specification

ByAsset = Float[np.ndarray, " asset"]

SPARE = 10
"""How many degrees of freedom must be left once a covariance of all assets is estimated."""

_ROUNDING = 1e-12


class Estimate(NamedTuple):
    """NaN where the data cannot give it."""

    value: float = np.nan
    se: float = np.nan


@dataclass(frozen=True)
class CrossSection:
    """The regression of mean returns on stage two's betas, with "ols", "fgls" or "gls" weights."""

    specification: Specification
    weights: str
    lags: int

    @cached_property
    def regressions(self) -> AssetRegressions:
        return AssetRegressions.of(self.specification)

    @cached_property
    def _surprises(self) -> ByDate:
        """The returns less their regressions on Z."""
        found = self.regressions
        return np.asarray(found.errors + found.observed * (found.shocks @ found.betas.T))

    @property
    def convexity_terms(self) -> ByAsset:
        """What a log return's mean lacks of its premium. Zero under the affine kernel."""
        variances = np.sum(self._surprises**2, axis=0) / self.regressions.counts
        return np.asarray((self.specification.convexity or 0.0) / 2 * variances)

    @cached_property
    def _means(self) -> tuple[ByAsset, ByDate]:
        """Each asset's premium at the mean of Z, and the influences on it."""
        found, terms = self.regressions, self.specification.terms()
        centre, slopes = terms.mean(axis=0), found.slopes[:, : terms.shape[1]]
        influence = found.influence(np.pad(centre, (0, found.betas.shape[1])))
        influence += (terms - centre) @ slopes.T / len(terms)
        squares = (self.specification.convexity or 0.0) / 2 * self._surprises**2
        jensen = self.convexity_terms
        influence += found.observed * (squares - jensen) / found.counts
        return slopes @ centre + jensen, influence

    def weigh(self, columns: Float[np.ndarray, "asset n"]) -> Float[np.ndarray, "asset n"]:
        """Γ times the columns."""
        if self.weights == "gls":
            return solve_scaled(self._surprises.T @ self._surprises, columns)
        if self.weights == "ols":
            return columns
        found = self.regressions
        return np.asarray((found.counts**2 / (found.errors**2).sum(axis=0))[:, None] * columns)

    def _reweighed(self, weighted: ByAsset) -> ByDate:
        """Each date's influence on Γ, times the errors α for which Γ α = `weighted`."""
        found = self.regressions
        if self.weights == "gls":
            moved = -self.weigh(self._surprises.T).T * (self._surprises @ weighted)[:, None]
        elif self.weights == "fgls":
            squares = found.errors**2
            moved = weighted * (2 * found.observed / found.counts - squares / squares.sum(axis=0))
        else:
            moved = np.zeros_like(found.errors)
        return np.asarray(moved - moved.mean(axis=0))

    def _fit(self, design: np.ndarray, priced: bool) -> tuple[ByAsset, ByAsset, ByDate]:
        """α, Γ α, and the influences on α at fixed prices. If `priced`, `design` ends with B′."""
        (means, influence), weighted = self._means, self.weigh(design)
        prices = solve_scaled(weighted.T @ design, weighted.T @ means[:, None])[:, 0]
        errors = means - design @ prices
        if priced:
            found = self.regressions
            influence = influence - found.influence(prices[-found.betas.shape[1] :])
        return errors, self.weigh(errors[:, None])[:, 0], influence

    @property
    def _design(self) -> Float[np.ndarray, "asset column"]:
        betas = self.regressions.betas
        return np.c_[np.ones((len(betas), int(self.specification.intercept))), betas]

    def _error(self, influence: Float[np.ndarray, " date"]) -> float:
        return float(np.linalg.norm(bartlett(influence, self.lags)))

    @cached_property
    def r_squared(self) -> Estimate:
        """1 − α′Γα over that sum for the best constant: at least 0 only with an intercept."""

        def squares(design: np.ndarray, priced: bool) -> tuple[float, np.ndarray]:
            errors, weighted, influence = self._fit(design, priced)
            # The prices minimise this sum, so their own errors do not move it.
            return errors @ weighted, 2 * influence @ weighted + self._reweighed(weighted) @ errors

        design = self._design
        if np.ptp(self._means[0]) <= _ROUNDING * self._surprises.std():
            return Estimate()
        (left, on_left), (whole, on_whole) = (
            squares(design, True),
            squares(design[:, :1] ** 0, False),
        )
        return Estimate(1 - left / whole, self._error((left / whole * on_whole - on_left) / whole))

    @property
    def _freedom(self) -> float:
        """Of the pricing errors' covariance. Lags use it up, by the sum of squared weights."""
        found, lags = self.regressions, self.lags
        freedom = found.counts.min() - found.slopes.shape[1]
        return float(freedom / (1 + lags * (2 * lags + 1) / (3 * lags + 3)))

    @property
    def untestable(self) -> str | None:
        """Why the pricing errors cannot be tested, if they cannot."""
        assets, columns = self._design.shape
        if assets == columns:
            return "there are as many prices as assets"
        if assets - columns + SPARE > self._freedom:
            lags = f" and {self.lags} lags" if self.lags else ""
            return f"the shortest history has too few dates for {assets:,} assets{lags}"
        return None

    @cached_property
    def test(self) -> pd.DataFrame:
        """The Wald test that all pricing errors are zero, or NaN if it cannot be made."""
        design, found = self._design, self.regressions
        statistic, df, p_value = np.nan, design.shape[0] - design.shape[1], np.nan
        if self.untestable is None:
            (errors, weighted, gaps), across = self._fit(design, True), self.weigh(design)
            moments = gaps @ across + self._reweighed(weighted) @ design
            units = np.eye(found.betas.shape[1])
            moments[:, -len(units) :] += np.transpose(
                [found.influence(u) @ weighted for u in units]
            )
            influence = gaps - solve_scaled(across.T @ design, moments.T).T @ design.T
            # The regression leaves the errors no room along the weighted design.
            free = linalg.null_space((across / np.linalg.norm(across, axis=0)).T)
            statistic, df = self._wald(errors @ free, influence @ free)
            # χ² rejects too often unless dates far outnumber assets. So the p-value is Hotelling's,
            # with each date's influence as large as if the regressions had left that date out.
            wider = self._wald(errors @ free, left_out(influence @ free, found.x))[0]
            spare = self._freedom - df + 1
            p_value = stats.f.sf(wider * spare / (df * self._freedom), df, spare) if df else 1.0
        row = {"statistic": statistic, "df": df, "p_value": p_value}
        return pd.DataFrame(row, pd.Index(["J"], name="test"))

    def _wald(
        self, errors: Float[np.ndarray, " n"], influence: Float[np.ndarray, "date n"]
    ) -> tuple[float, int]:
        """The statistic, and in how many directions the errors vary."""
        sums = bartlett(influence, self.lags)
        roots, vectors = np.linalg.eigh(sums.T @ sums)
        kept = roots > _ROUNDING * self._surprises.var() / len(influence)
        return float(np.sum((errors @ vectors[:, kept]) ** 2 / roots[kept])), int(kept.sum())

    def complete(self) -> tuple[ByDate, Float[np.ndarray, "date regressor"]] | None:
        """Returns and x on the dates that all assets have, if those are enough for a covariance.

        Log returns get their convexity term back.
        """
        found, specification = self.regressions, self.specification
        whole = found.observed.all(axis=1)
        if whole.sum() < found.observed.shape[1] + found.x.shape[1] + SPARE:
            return None
        jensen = (specification.convexity or 0.0) / 2 * np.mean(self._surprises[whole] ** 2, axis=0)
        return np.asarray(specification.panel().returns)[whole] + jensen, found.x[whole]

    @cached_property
    def distance(self) -> Estimate:
        """Hansen and Jagannathan's, for excess returns and a discount factor 1 − b′u of mean one.

        It is the largest Sharpe ratio of a portfolio's pricing error, and allows no zero-beta rate.
        """
        if (complete := self.complete()) is None:
            return Estimate()
        (returns, x), factors = complete, self.regressions.betas.shape[1]
        scaled, lagged = returns / returns.std(axis=0), np.linalg.qr(x[:, :-factors]).Q
        roots, vectors = np.linalg.eigh(np.atleast_2d(np.cov(scaled.T, ddof=0)))
        kept = roots > _ROUNDING * roots.max()
        white = scaled @ (vectors[:, kept] / np.sqrt(roots[kept]))
        shocks, surprises = (a - lagged @ (lagged.T @ a) for a in (x[:, -factors:], white))
        shocks = shocks / shocks.std(axis=0)
        means, exposures = white.mean(axis=0), white.T @ shocks / len(x)
        slopes = linalg.lstsq(exposures, means)[0]
        errors = means - exposures @ slopes
        if (square := float(errors @ errors)) < _ROUNDING:
            return Estimate(0.0, np.nan)
        payoff = (white - means) @ errors
        influence = 2 * payoff - 2 * (surprises @ errors) * (shocks @ slopes) - payoff**2 + square
        return Estimate(square**0.5, self._error(influence / len(x)) / (2 * square**0.5))
