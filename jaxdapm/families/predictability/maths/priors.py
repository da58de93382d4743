"""The scale of the data and the priors, both from the training sample alone."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.families.predictability.maths import conjugate, products
from jaxdapm.families.predictability.maths.problem import Draw, Observations, Variant
from jaxdapm.families.predictability.maths.products import Triangle
from jaxdapm.kernels.random import variates

PERSISTENCE, PERSISTENCE_SD = 0.95, 0.05
"""Each φ is normal, cut to (−1, 1)."""
INTERCEPT_SD = 0.05
SHOCK_DF, VOLATILITY_SHOCK, DRIFT_SHOCK = 10.0, 0.2, 0.05
"""Each σ² is IG(df / 2, df · shock² / 2)."""
SPILLOVER_SD = 1.0
FIRST_LOG_VARIANCE_SD, FIRST_DRIFT_SD = 0.5, 0.15
ANGLE_SD = 0.5
"""Of atanh ρ around its value in the training sample, under stochastic volatility."""


class Scale(NamedTuple):
    """u = (x − center) / spread and w = x / size. r and Δx are divided by the last two."""

    center: Float[Array, ""]
    spread: Float[Array, ""]
    size: Float[Array, ""]
    excess: Float[Array, ""]
    change: Float[Array, ""]


class Prior(NamedTuple):
    """What the training sample says.

    Attributes:
        products: the cross-products of (1, u, r, Δx), which are the whole prior under constant
            volatility.
        mean, precision: of (α, β, αx, βx) under stochastic volatility.
        angle: the mean of atanh ρ under stochastic volatility.
        drift_level, drift_slope: w = drift_level + drift_slope · u.
    """

    products: Triangle
    mean: Float[Array, "4"]
    precision: Float[Array, "4 4"]
    angle: Float[Array, ""]
    drift_level: Float[Array, ""]
    drift_slope: Float[Array, ""]


def scale_of(
    returns: Float[Array, " row"], predictor: Float[Array, " row"], training: int
) -> Scale:
    """The scale of the first `training` returns that have a lagged predictor."""
    lagged = predictor[:training]
    change = predictor[1 : training + 1] - lagged
    size = (lagged**2).mean() ** 0.5
    return Scale(lagged.mean(), lagged.std(), size, returns[1 : training + 1].std(), change.std())


def standardise(
    returns: Float[Array, " row"], predictor: Float[Array, " row"], scale: Scale
) -> Observations:
    """Every date but the first, whose predictor only serves as a lag."""
    lagged = predictor[:-1]
    return Observations(
        (lagged - scale.center) / scale.spread,
        lagged / scale.size,
        returns[1:] / scale.excess,
        (predictor[1:] - lagged) / scale.change,
    )


@jax.jit
def train(data: Observations) -> Prior:
    """The posterior of the training sample under constant volatility and a flat prior."""
    columns = jnp.stack([jnp.ones_like(data.centred), data.centred, data.excess, data.change])
    gram = columns @ columns.T
    coefficients = jnp.linalg.solve(gram[:2, :2], gram[:2, 2:])
    covariance = (gram[2:, 2:] - gram[2:, :2] @ coefficients) / (gram[0, 0] - 2)
    return Prior(
        [list(gram[i, : i + 1]) for i in range(4)],
        coefficients.T.ravel(),
        jnp.kron(jnp.linalg.inv(covariance), gram[:2, :2]),
        jnp.arctanh(covariance[0, 1] / jnp.sqrt(covariance[0, 0] * covariance[1, 1])),
        data.loading.mean(),  # u has mean 0 and variance 1 here
        data.loading.std(),
    )


def log_shock_density(log_shock: Array, typical: float) -> Array:
    """The prior of log σ, up to a constant."""
    return -SHOCK_DF * (log_shock + typical**2 * jnp.exp(-2 * log_shock) / 2)


def log_persistence_density(persistence: Array) -> Array:
    """The prior of φ, up to a constant."""
    inside = -(((persistence - PERSISTENCE) / PERSISTENCE_SD) ** 2) / 2
    return jnp.where(jnp.abs(persistence) < 1, inside, -jnp.inf)


def draw(key: PRNGKeyArray, variant: Variant, prior: Prior, count: int) -> Draw:
    """Parameters, and the states at the end of training, from the prior."""
    keys, dtype = jax.random.split(key, 4), prior.mean.dtype
    normal = iter(variates.normal(keys[0], (12, count), dtype))
    inside = ndtr((1 - PERSISTENCE) / PERSISTENCE_SD)  # −1 is too far away to matter
    quantile = inside * variates.uniform(keys[1], (3, count), dtype)
    persistence = PERSISTENCE + PERSISTENCE_SD * ndtri(quantile)
    half = jnp.full((3, count), SHOCK_DF / 2, dtype)
    shock = jnp.sqrt(half / variates.gamma(keys[2], half))
    if variant.volatility:
        rows = [0, 1, 2, 3] if variant.predictable else [0, 2, 3]
        root = products.cholesky(products.select([list(row) for row in prior.precision], rows))
        whitened = products.forward(root, [(prior.precision @ prior.mean)[i] for i in rows])
        values = products.backward(root, [each + next(normal) for each in whitened])
        if not variant.predictable:
            values.insert(1, jnp.zeros(count, dtype))
        drawn = Draw(*values)._replace(
            rho=jnp.tanh(prior.angle + ANGLE_SD * next(normal)),
            h_r=FIRST_LOG_VARIANCE_SD * next(normal),
            h_x=FIRST_LOG_VARIANCE_SD * next(normal),
            intercept_r=INTERCEPT_SD * next(normal),
            intercept_x=INTERCEPT_SD * next(normal),
            persistence_r=persistence[0],
            persistence_x=persistence[1],
            shock_r=VOLATILITY_SHOCK * shock[0],
            shock_x=VOLATILITY_SHOCK * shock[1],
            spillover=SPILLOVER_SD * next(normal) if variant.correlated else None,
        )
    else:
        drawn = conjugate.draw(keys[3], conjugate.posterior(variant, prior.products), count)
    if not variant.drifting:
        return drawn
    return drawn._replace(
        drift=FIRST_DRIFT_SD * next(normal),
        drift_persistence=persistence[2],
        drift_shock=DRIFT_SHOCK * shock[2],
    )
