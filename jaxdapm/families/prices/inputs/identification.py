"""Whether the data identify the prices of risk (Assumption 1): no factor is weak or redundant.

A factor whose betas are all zero cannot be predicted from the returns. So the tests regress the
factors on the returns, which needs no estimate of the returns' covariance. With every return
present and dates to spare, that is Hotelling's test, and Cragg and Donald's. But any columns made
from the returns alone will do: zeros may fill the gaps, and a wide panel may be cut down to its
leading principal components. The tests keep their size however the residuals are correlated.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import stats

from jaxdapm.data.labels.names import listed

LEVEL = 0.01
"""A factor is called weak or redundant unless the data reject that at this level."""

_COMPONENTS = 50
"""About as many of a wide panel's components as hold anything but noise."""

_ROUNDING = 1e-11
"""A share of variance this small is none."""


class _Rank(NamedTuple):
    """The test that some combination of betas is zero, and each factor's share in that one."""

    statistic: float
    df: int
    p_value: float
    shares: Float[np.ndarray, " factor"]


@dataclass(frozen=True)
class Identification:
    """The factors' `shocks`, and an orthonormal `basis` of the returns, both net of the lags."""

    shocks: Float[np.ndarray, "date factor"]
    basis: Float[np.ndarray, "date component"]
    freedom: int
    names: Sequence[str]
    intercept: bool

    @classmethod
    def of(
        cls,
        returns: Float[np.ndarray, "date asset"],
        terms: Float[np.ndarray, "date term"],
        factors: Float[np.ndarray, "date factor"],
        names: Sequence[str],
        intercept: bool,
    ) -> "Identification":
        """NaN marks a missing return, and `terms` includes the constant."""
        observed = ~np.isnan(returns)
        values = np.where(observed, returns, 0.0)
        # An intercept absorbs what all betas have in common, so only their differences count.
        for axis in (0, 1) if intercept else (0,):
            counts = np.maximum(observed.sum(axis, keepdims=True), 1)
            values -= observed * (values.sum(axis, keepdims=True) / counts)
        variance = (values**2).sum(axis=0) / np.maximum(observed.sum(axis=0), 1)
        values /= np.sqrt(np.maximum(variance, _ROUNDING * variance.max() + np.finfo(float).tiny))
        freedom = int(observed.any(axis=1).sum()) - terms.shape[1] - factors.shape[1]
        dated = observed.any(axis=1)
        values, terms, factors = values[dated], terms[dated], factors[dated]
        most = max(freedom // 2, 0)
        if values.shape[1] > most:
            most = min(most, _COMPONENTS + factors.shape[1])
        basis = _leading(_net_of(terms, values), most)
        return cls(_net_of(terms, factors), basis, freedom, names, intercept)

    @property
    def testable(self) -> bool:
        """Whether the dates allow as many components of the returns as there are factors."""
        return self.freedom // 2 >= len(self.names)

    def _rank(self, among: Sequence[int], heteroskedastic: bool = True) -> _Rank:
        others = np.delete(self.shocks, among, axis=1)
        shocks, triangle = np.linalg.qr(_net_of(others, self.shocks[:, among]))
        basis = _leading(_net_of(others, self.basis), self.basis.shape[1])
        components = basis.shape[1]
        df, spare = components - len(among) + 1, self.freedom - components + 1
        if df < 1:  # the returns do not even span that many directions
            return _Rank(0.0, 0, 1.0, np.ones(len(among)))
        overlap = basis.T @ shocks
        explained, directions = np.linalg.eigh(overlap.T @ overlap)
        odds = _odds(explained)
        statistic = self.freedom * odds[0]
        if heteroskedastic:
            # A factor that is volatile when returns are has a larger share explained by chance.
            leverage = (basis**2).sum(axis=1)
            by_chance = (shocks @ directions[:, 0]) ** 2 @ leverage
            statistic /= max(1.0, float(_odds(by_chance) / _odds(leverage.mean())))
        p_value = stats.f.sf(statistic * spare / (df * self.freedom), df, spare)
        strength = np.sqrt(np.linalg.solve(triangle, directions) ** 2 @ odds)
        return _Rank(statistic, df, p_value, np.abs(triangle.T @ directions[:, 0]) * strength)

    def tests(self, heteroskedastic: bool = True) -> pd.DataFrame:
        """For each factor, the test that its betas are all zero, or with an intercept all equal."""
        rows = [
            self._rank([factor], heteroskedastic)[:3] if self.testable else (np.nan, 0, np.nan)
            for factor in range(len(self.names))
        ]
        index = pd.Index(self.names, name="factor")
        return pd.DataFrame(rows, index, ["statistic", "df", "p_value"])

    def cautions(self, argument: str = "priced") -> list[str]:
        """A sentence for each factor in doubt. `argument` is where the user named them."""
        if not self.testable:
            return [
                "Whether a factor is weak or redundant was not tested: there are too few dates for "
                f"{len(self.names)} factors. Use a longer sample, or fewer factors."
            ]
        p_values, alike = self.tests()["p_value"], "equal" if self.intercept else "zero"
        found = [
            f"The factor {name!r} is weak: its betas may all be {alike} (p = {p_value:.2f}), and "
            f"then the standard errors of prices mislead. Leave it out of `{argument}`."
            for name, p_value in p_values[p_values >= LEVEL].items()
        ]
        strong = np.flatnonzero(p_values < LEVEL)
        if len(strong) > 1 and (rank := self._rank(list(strong))).p_value >= LEVEL:
            names = [self.names[j] for j in strong[rank.shares > 0.2 * rank.shares.max()]]
            found.append(
                f"A factor may be redundant among {listed(names)}: the data do not reject that a "
                f"combination of their betas is {alike} for all assets, and then their prices are "
                f"not identified. Leave one out of `{argument}`, or add assets that tell them "
                "apart."
            )
        return found


def _odds(share: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
    return np.asarray(np.maximum(share, 0) / np.maximum(1 - share, _ROUNDING))


def _net_of(regressors: np.ndarray, columns: np.ndarray) -> np.ndarray:
    basis = np.linalg.qr(regressors).Q
    return np.asarray(columns - basis @ (basis.T @ columns))


def _leading(columns: np.ndarray, most: int) -> np.ndarray:
    """An orthonormal basis of the first principal components, from the smaller Gram matrix."""
    wide = columns.shape[1] > len(columns)
    roots, vectors = np.linalg.eigh(columns @ columns.T if wide else columns.T @ columns)
    kept = np.flatnonzero(roots > _ROUNDING * roots.max(initial=1.0))[::-1][:most]
    return np.asarray(
        vectors[:, kept] if wide else columns @ (vectors[:, kept] / roots[kept] ** 0.5)
    )
