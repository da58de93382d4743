"""The scale of the data and the priors, which use no date after the training sample."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.families.predictability.maths import conjugate, products
from jaxdapm.families.predictability.maths.problem import Draw, Observations, Variant
from jaxdapm.families.predictability.maths.products import Triangle
from jaxdapm.kernels.random import variates

Series = Any
"""Over rows: a NumPy array of data, or a JAX array in a study."""


class Law(NamedTuple):
    """The prior of an AR(1) state.

    φ is N(persistence, persistence_sd²) cut to (−1, 1), and σ² is inverse gamma with
    shape shock_df / 2 and scale shock_df · shock² / 2. The state at the end of training is
    N(0, first_sd²).
    """

    persistence: Any
    persistence_sd: Any
    shock: Any
    shock_df: Any
    first_sd: Any


class Beliefs(NamedTuple):
    """What does not come from the training sample. The defaults are for months.

    Attributes:
        angle_sd: of atanh ρ around its value in the training sample, under stochastic volatility.
        ties: see `untie`.
    """

    volatility: Law = Law(0.95, 0.05, 0.2, 10.0, 0.5)
    drift: Law = Law(0.95, 0.05, 0.05, 10.0, 0.15)
    intercept_sd: Any = 0.05
    spillover_sd: Any = 1.0
    angle_sd: Any = 0.5
    ties: Any = 0.1


MONTHLY = Beliefs()


def beliefs_for(per_year: int) -> Beliefs:
    """The monthly beliefs for another frequency: the same half-lives and long-run spreads."""
    if per_year == 12:
        return MONTHLY
    months = 12 / per_year

    def resampled(law: Law) -> Law:
        persistence = law.persistence**months
        return law._replace(
            persistence=persistence,
            persistence_sd=law.persistence_sd * months * persistence / law.persistence,
            shock=law.shock * ((1 - persistence**2) / (1 - law.persistence**2)) ** 0.5,
        )

    volatility = resampled(MONTHLY.volatility)
    reversion = (1 - volatility.persistence) / (1 - MONTHLY.volatility.persistence)
    return MONTHLY._replace(
        volatility=volatility,
        drift=resampled(MONTHLY.drift),
        intercept_sd=MONTHLY.intercept_sd * reversion,
    )


class Scale(NamedTuple):
    """u = (x − center) / spread and w = x / size. r and Δx are divided by the last two."""

    center: Float[Array, ""]
    spread: Float[Array, ""]
    size: Float[Array, ""]
    excess: Float[Array, ""]
    change: Float[Array, ""]


class Prior(NamedTuple):
    """What the training sample says, and the `beliefs` about the rest.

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
    beliefs: Beliefs


def scale_of(returns: Series, predictor: Series, training: int) -> Scale:
    """The scale of the first `training` returns that have a lagged predictor."""
    lagged = predictor[:training]
    change = predictor[1 : training + 1] - lagged
    size = (lagged**2).mean() ** 0.5
    return Scale(lagged.mean(), lagged.std(), size, returns[1 : training + 1].std(), change.std())


def standardise(returns: Series, predictor: Series, scale: Scale) -> Observations:
    """Every date but the first, whose predictor only serves as a lag."""
    lagged = predictor[:-1]
    return Observations(
        (lagged - scale.center) / scale.spread,
        lagged / scale.size,
        returns[1:] / scale.excess,
        (predictor[1:] - lagged) / scale.change,
    )


def untie(data: Observations, size: float) -> Observations:
    """Blur each change of the predictor that is zero, or repeats the one before.

    A run of them, from a peg, rounding or interpolation, can be fitted exactly, so the likelihood
    grows without limit as the log variance falls. They move by `size` times the root mean square
    of the changes so far, up and down in turn, which on average adds that offset to each squared
    error. A tie that follows fewer than two others in the last twelve dates is left as chance.
    """
    xp, change = data.change.__array_namespace__(), data.change
    count = xp.arange(1, len(change) + 1)
    tied = xp.minimum(abs(change), abs(xp.diff(change, prepend=xp.inf))) < 1e-9
    tied &= xp.convolve(tied * 1.0, xp.ones(13))[: len(tied)] > 2.5
    offset = size * xp.sqrt(xp.cumsum(change**2) / count) * (2 * (count % 2) - 1)
    return data._replace(change=xp.where(tied, change + offset, change))


@jax.jit
def train(data: Observations, beliefs: Beliefs = MONTHLY) -> Prior:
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
        jax.tree.map(lambda value: jnp.asarray(value, gram.dtype), beliefs),
    )


def log_shock_density(log_shock: Array, law: Law) -> Array:
    """The prior of log σ, up to a constant."""
    return -law.shock_df * (log_shock + law.shock**2 * jnp.exp(-2 * log_shock) / 2)


def log_persistence_density(persistence: Array, law: Law) -> Array:
    """The prior of φ, up to a constant."""
    inside = -(((persistence - law.persistence) / law.persistence_sd) ** 2) / 2
    return jnp.where(jnp.abs(persistence) < 1, inside, -jnp.inf)


def draw(key: PRNGKeyArray, variant: Variant, prior: Prior, count: int) -> Draw:
    """Parameters, and the states at the end of training, from the prior."""
    keys, dtype = jax.random.split(key, 4), prior.mean.dtype
    normal = iter(variates.normal(keys[0], (12, count), dtype))
    beliefs = prior.beliefs
    laws = jax.tree.map(lambda own, drift: jnp.stack([own, own, drift])[:, None], *beliefs[:2])
    low, high = (ndtr((end - laws.persistence) / laws.persistence_sd) for end in (-1, 1))
    quantile = low + (high - low) * variates.uniform(keys[1], (3, count), dtype)
    persistence = laws.persistence + laws.persistence_sd * ndtri(quantile)
    half = jnp.broadcast_to(laws.shock_df / 2, (3, count))
    shock = laws.shock * jnp.sqrt(half / variates.gamma(keys[2], half))
    if variant.volatility:
        rows = [0, 1, 2, 3] if variant.predictable else [0, 2, 3]
        root = products.cholesky(products.select([list(row) for row in prior.precision], rows))
        whitened = products.forward(root, [(prior.precision @ prior.mean)[i] for i in rows])
        values = products.backward(root, [each + next(normal) for each in whitened])
        if not variant.predictable:
            values.insert(1, jnp.zeros(count, dtype))
        drawn = Draw(*values)._replace(
            rho=jnp.tanh(prior.angle + beliefs.angle_sd * next(normal)),
            h_r=beliefs.volatility.first_sd * next(normal),
            h_x=beliefs.volatility.first_sd * next(normal),
            intercept_r=beliefs.intercept_sd * next(normal),
            intercept_x=beliefs.intercept_sd * next(normal),
            persistence_r=persistence[0],
            persistence_x=persistence[1],
            shock_r=shock[0],
            shock_x=shock[1],
            spillover=beliefs.spillover_sd * next(normal) if variant.correlated else None,
        )
    else:
        drawn = conjugate.draw(keys[3], conjugate.posterior(variant, prior.products), count)
    if not variant.drifting:
        return drawn
    return drawn._replace(
        drift=beliefs.drift.first_sd * next(normal),
        drift_persistence=persistence[2],
        drift_shock=shock[2],
    )
