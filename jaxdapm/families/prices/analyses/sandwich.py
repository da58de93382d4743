"""Standard errors that hold under a false model, from each date's influence on the estimates.

An influence is the derivative of an estimate by the weight of a date. Those of the few shared
parameters come from differentiating the estimator. Given them, an asset's betas are a regression
of its own, whose influences are written out here, so that the cost is linear in the assets.
Those of "lml" are not, and come with the shared ones.
"""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxdapm.families.prices.inputs.specification import Specification
from jaxdapm.families.prices.maths.covariance import Covariances
from jaxdapm.families.prices.maths.estimators import AFFINE_ONLY, WEIGHTS, Solution

ByDate = Float[np.ndarray, "date asset"]


def bartlett(influence: Float[np.ndarray, "date *rest"], lags: int) -> Float[np.ndarray, "_ *rest"]:
    """Moving sums whose products add up to Newey and West's covariance with so many `lags`."""
    if lags == 0:
        return influence
    total = np.pad(influence, [(lags + 1, lags)] + [(0, 0)] * (influence.ndim - 1)).cumsum(axis=0)
    return np.asarray((total[lags + 1 :] - total[: -lags - 1]) / np.sqrt(lags + 1))


def left_out(
    errors: Float[np.ndarray, "date n"], design: Float[np.ndarray, "date regressor"]
) -> Float[np.ndarray, "date n"]:
    """Residuals as they would be if the regression on `design` had left their date out."""
    leverage = np.sum(np.linalg.qr(design).Q ** 2, axis=1, keepdims=True)
    # A dummy for one date has a leverage of one, and a residual that is only rounding.
    return np.asarray(errors / np.maximum(1 - leverage, 0.1))


def solve_scaled(gram: np.ndarray, right: np.ndarray) -> np.ndarray:
    """gram⁻¹ right, for one matrix or a stack, as accurate in any units."""
    scale = np.sqrt(np.diagonal(gram, axis1=-2, axis2=-1))[..., None]
    return np.asarray(np.linalg.solve(gram / scale / scale.swapaxes(-1, -2), right / scale) / scale)


@dataclass(frozen=True)
class AssetRegressions:
    """Each asset's least squares on q = D x over its own dates, where x = (W, û).

    The last of q are the factors' shocks, which hold estimates and so move with the weights.

    Attributes:
        gram, loading: Σ x x′ and D, for each asset or one for all.
        errors: the residuals, and zero where a return is missing.
        drift: each date's influence on the block of D that takes W to the shocks.
        level: its influence on any constant that is taken from the returns.
    """

    x: Float[np.ndarray, "date regressor"]
    observed: Bool[np.ndarray, "date asset"]
    gram: Float[np.ndarray, "#asset regressor regressor"]
    loading: Float[np.ndarray, "#asset slope regressor"]
    slopes: Float[np.ndarray, "asset slope"]
    errors: ByDate
    drift: Float[np.ndarray, "date factor lag"]
    level: Any = 0.0

    @classmethod
    def of(cls, specification: Specification) -> "AssetRegressions":
        """Stage two: the returns on Z and û."""
        panel, terms = specification.panel(), specification.terms()
        returns, lagged = np.asarray(panel.returns), np.c_[terms, panel.controls]
        solver = solve_scaled(lagged.T @ lagged, lagged.T)
        shocks = np.asarray(panel.factors) - lagged @ (solver @ np.asarray(panel.factors))
        x = np.c_[lagged, shocks]
        if panel.observed is None:
            observed, gram = np.ones(returns.shape, bool), (x.T @ x)[None]
        else:
            observed = np.asarray(panel.observed)
            gram = np.tensordot(observed, x[:, :, None] * x[:, None], (0, 0))
        loading = np.eye(x.shape[1])[np.r_[: terms.shape[1], lagged.shape[1] : x.shape[1]]]
        q = x @ loading.T
        slopes = solve_scaled(loading @ gram @ loading.T, (returns.T @ q)[:, :, None])[:, :, 0]
        errors = observed * (returns - q @ slopes.T)
        drift = -shocks[:, :, None] * solver.T[:, None]
        return cls(x, observed, gram, loading[None], slopes, errors, drift)

    @property
    def betas(self) -> Float[np.ndarray, "asset factor"]:
        return self.slopes[:, -self.drift.shape[1] :]

    @property
    def shocks(self) -> Float[np.ndarray, "date factor"]:
        """û."""
        return self.x[:, -self.drift.shape[1] :]

    @property
    def counts(self) -> Float[np.ndarray, " #asset"]:
        return self.gram[:, 0, 0]

    def influence(self, combination: Float[np.ndarray, " _"]) -> ByDate:
        """Each date's on a `combination` of each asset's last slopes, such as its betas."""
        (dates, factors, lags), loading = self.drift.shape, self.loading
        padded = np.pad(combination, (self.slopes.shape[1] - len(combination), 0))
        across = loading.swapaxes(1, 2)
        solved = solve_scaled(loading @ self.gram @ across, padded[:, None])
        on_x = across @ solved
        pushed = (self.gram @ on_x)[:, :lags, 0]
        products = self.errors.T @ self.x[:, :lags]
        by_drift = solved[:, -factors:] * products[:, None]
        by_drift = by_drift - self.betas[:, :, None] * pushed[:, None]
        through = self.drift.reshape(dates, -1) @ by_drift.reshape(len(products), -1).T
        total = self.errors * (self.x @ on_x[:, :, 0].T) + through - self.level * pushed[:, 0]
        return np.asarray(total - total.mean(axis=0))


def covariances(
    specification: Specification,
    method: str,
    solution: Solution,
    shared: Float[np.ndarray, "date shared"],
    on_betas: Float[np.ndarray, "factor date asset"] | None,
    lags: int,
) -> Covariances:
    """Of all the estimates, given the influences on the `shared` ones and last any intercept.

    Without `on_betas`, the betas are those of the method's last regression.
    """
    prices, betas = np.asarray(solution.parameters.prices), np.asarray(solution.parameters.betas)
    regressions = AssetRegressions.of(specification)
    if WEIGHTS[method] == "gls":
        shared = _for_estimated_weights(
            regressions, shared, prices.shape[1], specification.intercept
        )
    if method in AFFINE_ONLY:
        regressions = _restricted(specification, regressions, solution, shared)
    if on_betas is None:
        on_betas = np.stack([regressions.influence(unit) for unit in np.eye(len(prices))])

    def covariance(influences: Iterable[ByDate]) -> np.ndarray:
        sums = np.stack([bartlett(each, lags) for each in influences])
        return np.asarray(np.einsum("ati,bti->iab", sums, sums))

    on_prices = shared[:, : prices.size].reshape(-1, *prices.shape)
    on_premia = [
        np.tensordot(column, on_betas, 1) + on_prices[:, :, term] @ betas.T
        for term, column in enumerate(prices.T)
    ]
    if solution.intercept is not None:
        on_premia[0] += shared[:, -1:]
    sums = bartlett(shared, lags)
    return Covariances._make([sums.T @ sums, covariance(on_betas), covariance(on_premia)])


def _for_estimated_weights(
    regressions: AssetRegressions, shared: np.ndarray, terms: int, intercept: bool
) -> np.ndarray:
    """The influences, widened for the noise in a weighting matrix of N² estimated entries.

    With n restrictions and ν degrees of freedom, that noise raises the variance due to residuals by
    ν / (ν − n), and fitting the weights lowers its estimate by as much. The factors' own sampling
    error is unaffected.
    """
    (assets, factors), z = regressions.betas.shape, regressions.x[:, :terms]
    freedom = len(z) - terms - factors
    ratio = freedom / (freedom - (assets - factors - intercept))
    of_factors = regressions.shocks[:, :, None] * solve_scaled(z.T @ z, z.T).T[:, None]
    widened, size = shared.copy(), factors * terms
    widened[:, :size] += (ratio - 1) * (shared[:, :size] - of_factors.reshape(len(z), size))
    if intercept:
        widened[:, -1] *= ratio
    return widened


def _restricted(
    specification: Specification, free: AssetRegressions, solution: Solution, shared: np.ndarray
) -> AssetRegressions:
    """Stage four: R − γ on Λ Z + u."""
    prices, betas, dynamics, *_ = map(np.asarray, solution.parameters)
    (dates, factors, lags), terms = free.drift.shape, prices.shape[1]
    selector = np.eye(terms, lags)
    loading = np.c_[prices @ selector, np.eye(factors)]
    rate = 0.0 if solution.intercept is None else float(solution.intercept)
    returns = np.asarray(specification.panel().returns)
    errors = free.observed * (returns - rate - free.x @ (betas @ loading).T)

    on_prices, on_dynamics, rest = np.split(shared, np.cumsum([prices.size, dynamics.size]), axis=1)
    drift = on_prices.reshape(dates, factors, terms) @ selector
    drift = drift - on_dynamics.reshape(dates, factors, lags)
    level = 0.0 if solution.intercept is None else rest[:, -1:]
    return dataclasses.replace(
        free, loading=loading[None], slopes=betas, errors=errors, drift=drift, level=level
    )
