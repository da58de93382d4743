"""Tests that all alphas are zero. They judge sample means, so skewness does not mislead them.

Barillas and Shanken (2018) give the betas and Σ Jeffreys' prior, and under the alternative

    α | Σ ~ N(0, k Σ),        k = (c² − 1) Sh² / D

so that the D alphas would raise the factors' Sharpe ratio Sh to c times itself. Regress a column of
ones on the K factors, and then on the returns too. With `before` and `after` the two sums of
squared residuals, the log Bayes factor for zero alphas is

    ½ (T − K) log(1 + k after) − ½ (T − K − D) log(1 + k before)

Prior and likelihood both split into one regression for each asset on the factors and the assets
ahead of it. So groups of assets that begin later each add such a term, on their own dates.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import linalg, special

from jaxdapm.inference.grs import grs_test

Returns = Float[np.ndarray, "date asset"]
Factors = Float[np.ndarray, "date factor"]

_COLLINEAR = 1e-7


class Spanning(NamedTuple):
    """What the Bayes factor needs of the data.

    Attributes:
        squares, freedom: for each group of assets, `before` and `after`, and their multipliers.
        free_alphas: how many alphas are tested.
        squared_sharpe: of the factors; for those not traded, of their mimicking portfolios.
        dates: how many of each asset's returns enter.
    """

    squares: Float[np.ndarray, "group 2"]
    freedom: Float[np.ndarray, "group 2"]
    free_alphas: int
    squared_sharpe: float
    dates: Int[np.ndarray, " asset"]

    def log_bayes_factor(self, multiple: float, least_sharpe: float = 0.0) -> float:
        """In favour of zero alphas, for c = `multiple`; NaN if there is no alpha to test."""
        if not self.free_alphas:
            return np.nan
        k = (multiple**2 - 1) * max(self.squared_sharpe, least_sharpe**2) / self.free_alphas
        before, after = np.sum(self.freedom * np.log1p(k * self.squares), axis=0)
        return float(after - before) / 2


class Test(NamedTuple):
    """The Bayes factor's parts, beside the F test.

    Attributes:
        betas_p_value: of the hypothesis that some mix of the factors that are not traded has no
            betas. Its premium could then absorb any alphas.
    """

    spanning: Spanning
    statistic: float
    p_value: float
    betas_p_value: float = 0.0


def zero_alphas(returns: Returns, factors: Factors, traded: Bool[np.ndarray, " factor"]) -> Test:
    """The tests, where only the `traded` factors have their means for premia."""
    if traded.all():
        return Test(spanning(returns, factors), *grs_test(returns, factors))
    return _with_free_premia(returns, factors[:, traded], factors[:, ~traded])


def spanning(returns: Returns, factors: Factors) -> Spanning:
    """For traded factors. Assets with too few dates are left out, as are portfolios of others."""
    seen, size = ~np.isnan(returns), factors.shape[1]
    dates = np.zeros(returns.shape[1], int)
    if not len(dates) or seen.sum(axis=0).max() <= size + len(dates):
        return _untested(len(dates))
    # Longest first; ties go by their dates, so that the order of the columns does not matter.
    order = np.lexsort([*np.packbits(seen, axis=0), -seen.sum(axis=0)])
    rows, groups = np.ones(len(returns), bool), []
    for members in np.split(order, 1 + np.flatnonzero(np.diff(seen[:, order]).any(axis=0))):
        shared, ahead = rows & seen[:, members[0]], np.count_nonzero(dates)
        known = np.hstack([factors, returns[:, dates > 0]])[shared]
        members, squares = _added(known, returns[shared], members)
        if len(members):
            rows, dates[members] = shared, shared.sum()
            groups.append([squares, rows.sum() - size + np.array([ahead, ahead + len(members)])])
    if not groups:
        return _untested(len(dates))
    (sums, freedom), count = np.array(groups).swapaxes(0, 1), int(np.count_nonzero(dates))
    return Spanning(sums, freedom - count, count, squared_sharpe(factors), dates)


def squared_sharpe(factors: Factors) -> float:
    """μ̂′ V̂⁻¹ μ̂, the most that a portfolio of the columns attains."""
    return max(float(len(factors) / _triangle(factors)[-1, -1] ** 2 - 1), 0.0)


def _added(known: Factors, returns: Returns, members: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """Those `members` that are no portfolio of other columns, and `before` and `after` them."""
    while 0 < len(members) < len(known) - known.shape[1]:
        triangle = _triangle(np.hstack([known, returns[:, members]]))
        dependent = np.flatnonzero(np.abs(np.diag(triangle)[:-1]) < _COLLINEAR) - known.shape[1]
        if not len(dependent):
            return members, [np.sum(triangle[known.shape[1] :, -1] ** 2), triangle[-1, -1] ** 2]
        if dependent[0] < 0:  # these dates cannot tell the known columns apart
            break
        members = np.delete(members, dependent[0])
    return members[:0], []


def _with_free_premia(returns: Returns, traded: Factors, others: Factors) -> Test:
    """The hypothesis α = B δ, where δ is the premia of the `others` less their means.

    Adding δ to those factors makes it α = 0. The δ that gives the least GRS statistic is its
    maximum likelihood estimate (Shanken 1985), and each of its entries takes an alpha from the
    test. The Bayes factor is that of the shifted factors, with as many alphas fewer.
    """
    whole = ~np.isnan(returns).any(axis=1)
    returns, traded, others = returns[whole], traded[whole], others[whole] - others.mean(axis=0)
    (dates, assets), known, size = returns.shape, traded.shape[1], others.shape[1]
    untested = Test(_untested(assets), np.nan, np.nan)
    if not size < assets < dates - known - size:
        return untested
    columns = np.column_stack([traded, np.ones(dates), others, returns])
    triangle = np.asarray(np.linalg.qr(_unit(columns), "r"))[known:, known:]
    if np.abs(np.diag(triangle)).min() < _COLLINEAR:
        return untested
    own, cross = triangle[: size + 1, : size + 1], triangle[: size + 1, size + 1 :]
    # A column for each direction in the space of the intercept and the others' betas.
    whitened = linalg.solve_triangular(triangle[size + 1 :, size + 1 :], cross.T, trans="T")
    _, values, directions = np.linalg.svd(whitened, full_matrices=False)
    ratio, count = values[-1] ** 2, assets - size
    before = dates * (own[:, 0] @ directions[-1]) ** 2
    weakest = np.linalg.svd(whitened[:, 1:], compute_uv=False)[-1] ** 2
    basis = np.hstack([traded, returns])
    weights = np.linalg.lstsq(_unit(basis - basis.mean(axis=0)), others)[0]
    mimicking = basis / np.linalg.norm(basis - basis.mean(axis=0), axis=0) @ weights
    free = dates - known - size - count
    found = Spanning(
        np.array([[before, before / (1 + ratio)]]),
        np.array([[free, free + count]]),
        count,
        squared_sharpe(np.hstack([traded, mimicking])),
        np.full(assets, dates),
    )
    return Test(found, *_f_test(ratio, count, free), _f_test(weakest, count + 1, free - 1)[1])


def _untested(assets: int) -> Spanning:
    return Spanning(np.zeros((0, 2)), np.zeros((0, 2)), 0, np.nan, np.zeros(assets, int))


def _f_test(ratio: float, count: int, free: int) -> tuple[float, float]:
    statistic = free / count * ratio
    return float(statistic), float(special.fdtrc(count, free, statistic))


def _unit(columns: np.ndarray) -> np.ndarray:
    norms = np.linalg.norm(columns, axis=0)
    return columns / np.where(norms > 0, norms, 1)


def _triangle(columns: np.ndarray) -> np.ndarray:
    """R of the columns and then a column of ones, whose entries split that one's sum of squares."""
    return np.asarray(np.linalg.qr(np.column_stack([_unit(columns), np.ones(len(columns))]), "r"))
