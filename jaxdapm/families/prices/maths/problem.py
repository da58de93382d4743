"""The data of a risk-price model, and the few moments that every estimator works from.

    C[t] = Ψ W[t] + u[t]                          the priced states;  W = (1, all lagged states)
    R[t] = B′(Λ Z[t] + u[t]) − convexity + e[t]   the returns;        Z = (1, lagged forecasters)

Z is the start of W. Constant prices have Z = 1, and the static model has W = 1 too. In shapes,
`term` counts Z, `lag` counts W, and `regressor` counts x = (W, û).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxdapm.errors import require_choice
from jaxdapm.families.prices.maths.algebra import inverses, times

PRICES = ("dynamic", "constant", "static")


class Panel(NamedTuple):
    """One row a return date.

    Attributes:
        returns: R. Where `observed` is false, any value will do.
        factors: C, the priced states of the same date.
        forecasters: the states of the date before that move the prices of risk.
        controls: the other states of the date before, which enter only the VAR.
        observed: which returns exist. None, for all, is faster.
    """

    returns: Float[Array, "date asset"]
    factors: Float[Array, "date factor"]
    forecasters: Float[Array, "date forecaster"]
    controls: Float[Array, "date control"]
    observed: Bool[Array, "date asset"] | None = None


def arrange(
    returns: Any,
    states: Any,
    prices: str = "dynamic",
    *,
    priced: Sequence[int] | None = None,
    forecasting: Sequence[int] | None = None,
    observed: Any = None,
) -> Panel:
    """The panel of `returns` and `states`, whose rows are the same dates.

    Unless `prices` is "static", the first row only supplies lags. `priced` and `forecasting` are
    positions of states; by default every state is both.
    """
    require_choice("prices", prices, PRICES)
    every = range(states.shape[1])
    moving = list(every if forecasting is None else forecasting) if prices == "dynamic" else []
    others = [] if prices == "static" else [state for state in every if state not in moving]
    first = int(prices != "static")
    lagged = states[: len(states) - first]
    return Panel(
        returns[first:],
        states[first:, np.array(every if priced is None else priced, int)],
        lagged[:, np.array(moving, int)],
        lagged[:, np.array(others, int)],
        None if observed is None else observed[first:],
    )


class Moments(NamedTuple):
    """The least-squares VAR, and each asset's sums over its own dates.

    Attributes:
        dates: T.
        selector: the matrix that takes Z from W.
        dynamics, innovation_cov: Ψ̂ and Σ̂ᵤ.
        lag_gram, lag_inverse: Σ W W′ and its inverse.
        gram: Q = Σ x x′. In a balanced panel the assets share one.
        cross, squares: Σ x R and Σ R².
    """

    dates: Float[Array, ""]
    selector: Float[Array, "term lag"]
    dynamics: Float[Array, "factor lag"]
    innovation_cov: Float[Array, "factor factor"]
    lag_gram: Float[Array, "lag lag"]
    lag_inverse: Float[Array, "lag lag"]
    gram: Float[Array, "#asset regressor regressor"]
    cross: Float[Array, "asset regressor"]
    squares: Float[Array, " asset"]

    @property
    def counts(self) -> Float[Array, " #asset"]:
        """The number of each asset's returns."""
        return self.gram[:, 0, 0]

    @property
    def mean_terms(self) -> Float[Array, " term"]:
        """The mean of Z."""
        return self.selector @ self.lag_gram[0] / self.dates

    def less(self, rate: Float[Array, ""]) -> "Moments":
        """The moments of R − `rate`."""
        squares = self.squares - rate * (2 * self.cross[:, 0] - rate * self.counts)
        return self._replace(cross=self.cross - rate * self.gram[:, 0], squares=squares)

    def residual_sums(
        self, coefficients: Float[Array, "asset regressor"]
    ) -> tuple[Float[Array, "asset regressor"], Float[Array, " asset"]]:
        """Σ x e and Σ e², for e = R − x′ coefficients."""
        products = self.cross - times(self.gram, coefficients)
        squares = self.squares - jnp.sum(coefficients * (self.cross + products), axis=1)
        # For an asset that the factors span, rounding could make the difference negative.
        return products, jnp.maximum(squares, jnp.finfo(squares.dtype).eps * self.squares)


def lags(panel: Panel) -> Float[Array, "date lag"]:
    """W."""
    ones = jnp.ones_like(panel.factors[:, :1])
    return jnp.concatenate([ones, panel.forecasters, panel.controls], axis=1)


def regressors(
    panel: Panel, dynamics: Float[Array, "factor lag"]
) -> Float[Array, "date regressor"]:
    """x = (W, C − Ψ W)."""
    lagged = lags(panel)
    return jnp.concatenate([lagged, panel.factors - lagged @ dynamics.T], axis=1)


def masked(
    panel: Panel, values: Float[Array, "*batch date asset"]
) -> Float[Array, "*batch date asset"]:
    """`values`, with zero where a return is missing."""
    return values if panel.observed is None else jnp.where(panel.observed, values, 0)


def summarise(panel: Panel, weights: Float[Array, " date"] | None = None) -> Moments:
    """Stage one, and the only pass over the returns. Errors come from `weights` on the dates."""

    def weighted(values: Array) -> Array:
        return values if weights is None else weights[:, None] * values

    lagged = lags(panel)
    size, dates = lagged.shape[1], weighted(lagged)[:, 0].sum()
    lag_inverse = inverses(weighted(lagged).T @ lagged)
    dynamics = panel.factors.T @ weighted(lagged) @ lag_inverse
    x, returns = regressors(panel, dynamics), masked(panel, panel.returns)
    whole = weighted(x).T @ x
    gram = whole[None]
    if panel.observed is not None:
        outer = weighted(x)[:, :, None] * x[:, None]
        gram = jnp.einsum("ti,tab->iab", panel.observed.astype(x.dtype), outer)
    return Moments(
        dates,
        jnp.eye(1 + panel.forecasters.shape[1], size, dtype=x.dtype),
        dynamics,
        whole[size:, size:] / dates,
        whole[:size, :size],
        lag_inverse,
        gram,
        (weighted(x).T @ returns).T,
        jnp.sum(returns * returns, axis=0) if weights is None else weights @ returns**2,
    )
