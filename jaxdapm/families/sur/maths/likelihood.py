"""The density of each date's observed returns, and the law of its missing ones.

Split a date's errors into observed (o) and missing (m), with H = Ω⁻¹ and R R′ = H_mm. Then

    u = R⁻¹ H_mo ε_o        ε_o′ Ω_oo⁻¹ ε_o = ε_o′ H_oo ε_o − u′u        |Ω_oo| = |H_mm| / |H|
    ε_m | ε_o, λ ~ N(−R′⁻¹ u, H_mm⁻¹ / λ)

so only the missing block is factorised, once for each pattern.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.families.sur.maths.problem import Data, Gaps
from jaxdapm.kernels.lapack import each
from jaxdapm.kernels.random import variates, wishart

_FACTORS_PER_LOG = 8


class Errors(NamedTuple):
    """For each date, ε_o′ Ω_oo⁻¹ ε_o and −½ log |Ω_oo|."""

    distances: Float[Array, " date"]
    log_scales: Float[Array, " date"]


def counts(data: Data) -> Float[Array, " date"]:
    """The number of returns observed at each date."""
    dates, assets = data.returns.shape
    return jnp.full(dates, float(assets)) if data.gaps is None else 1.0 * data.gaps.observed.sum(1)


def _missing_block(gaps: Gaps, residuals: Array, whitener: Array) -> tuple[Array, Array]:
    """R⁻¹ and u for each date with gaps. Padding acts as an independent standard normal."""
    precision = jnp.pad(whitener.T @ whitener, (0, 1))
    padding = gaps.columns == len(whitener)
    blocks = precision[gaps.columns[:, :, None], gaps.columns[:, None, :]]
    roots = each(jnp.linalg.cholesky, blocks + jax.vmap(jnp.diag)(padding))
    inverses = each(wishart.covariance_root, roots)[gaps.pattern]
    pulls = jnp.take_along_axis(
        residuals[gaps.rows] @ precision[:-1], gaps.columns[gaps.pattern], 1
    )
    return inverses, jnp.sum(inverses * pulls[:, None, :], axis=2)


def _residuals(data: Data, coefficients: Array) -> Array:
    residuals = data.returns - data.regressors @ coefficients
    return residuals if data.gaps is None else jnp.where(data.gaps.observed, residuals, 0)


def errors(
    data: Data, coefficients: Float[Array, "regressor asset"], whitener: Float[Array, "asset asset"]
) -> Errors:
    """What the density needs of the observed errors."""
    residuals = _residuals(data, coefficients)
    distances = jnp.sum((residuals @ whitener.T) ** 2, axis=1)
    log_scales = jnp.full_like(distances, jnp.sum(jnp.log(jnp.diag(whitener))))
    if data.gaps is None:
        return Errors(distances, log_scales)
    inverses, pulls = _missing_block(data.gaps, residuals, whitener)
    lost = jnp.sum(jnp.log(jnp.diagonal(inverses, axis1=1, axis2=2)), axis=1)
    distances = distances.at[data.gaps.rows].add(-jnp.sum(pulls**2, axis=1))
    return Errors(jnp.maximum(distances, 0), log_scales.at[data.gaps.rows].add(lost))


def fill(
    key: PRNGKeyArray,
    data: Data,
    coefficients: Float[Array, "regressor asset"],
    whitener: Float[Array, "asset asset"],
    weights: Float[Array, " date"],
) -> Float[Array, "date asset"]:
    """The returns, with the missing ones drawn given all else."""
    if (gaps := data.gaps) is None:
        return data.returns
    inverses, pulls = _missing_block(gaps, _residuals(data, coefficients), whitener)
    noise = variates.normal(key, pulls.shape, pulls.dtype) / jnp.sqrt(weights[gaps.rows, None])
    drawn = jnp.sum(inverses * (noise - pulls)[:, :, None], axis=1)
    known = jnp.where(gaps.observed, data.returns, data.regressors @ coefficients)
    return known.at[gaps.rows[:, None], gaps.columns[gaps.pattern]].add(drawn, mode="drop")


def _student_constant(nu: Array, count: Array) -> Array:
    return gammaln((nu + count) / 2) - gammaln(nu / 2) - count / 2 * jnp.log(nu * math.pi)


def pointwise(
    data: Data,
    coefficients: Float[Array, "regressor asset"],
    whitener: Float[Array, "asset asset"],
    nu: Float[Array, ""] | None,
) -> Float[Array, " date"]:
    """The log density of each date, with λ and missing returns integrated out."""
    (distances, log_scales), count = errors(data, coefficients, whitener), counts(data)
    if nu is None:
        return log_scales - (count * math.log(2 * math.pi) + distances) / 2
    return log_scales + _student_constant(nu, count) - (nu + count) / 2 * jnp.log1p(distances / nu)


class Tails:
    """The law of ν on its grid given γ and Ω, with λ integrated out: given λ, it barely moves."""

    def __init__(self, data: Data, grid: Float[Array, " grid"]) -> None:
        self.grid, self.counts, self.balanced = jnp.asarray(grid), counts(data), data.gaps is None
        self.constant = jnp.sum(_student_constant(grid[:, None], self.counts[None]), axis=1)

    def log_probabilities(self, distances: Float[Array, " date"]) -> Float[Array, " grid"]:
        """log P(ν | γ, Ω, Y)."""
        grid, counts = self.grid[:, None], self.counts[None]
        if self.balanced:
            # Every date has the same exponent, so one logarithm serves a product of several.
            padded = jnp.pad(distances, (0, -len(distances) % _FACTORS_PER_LOG))
            factors = (1 + part[None] / grid for part in padded.reshape(_FACTORS_PER_LOG, -1))
            kernel = (grid + counts[:, :1]) * jnp.log(math.prod(factors))
        else:
            kernel = (grid + counts) * jnp.log(1 + distances[None] / grid)
        return jax.nn.log_softmax(self.constant - jnp.sum(kernel, axis=1) / 2)

    def draw(self, key: PRNGKeyArray, distances: Float[Array, " date"]) -> Float[Array, ""]:
        """ν."""
        return self.grid[variates.categorical(key, jnp.exp(self.log_probabilities(distances)))]

    def draw_weights(
        self, key: PRNGKeyArray, nu: Float[Array, ""], distances: Float[Array, " date"]
    ) -> Float[Array, " date"]:
        """λₜ ~ Gamma((ν + Dₜ)/2, rate (ν + εₜ′Ω⁻¹εₜ)/2), over the Dₜ observed returns."""
        return variates.gamma(key, (nu + self.counts) / 2) / ((nu + distances) / 2)

    def nearest(self, value: Float[Array, ""]) -> Float[Array, ""]:
        """The point of the grid that is closest to `value`."""
        return self.grid[jnp.argmin(jnp.abs(self.grid - value))]

    def log_probability(
        self, nu: Float[Array, ""], distances: Float[Array, " date"]
    ) -> Float[Array, ""]:
        """At one point of the grid."""
        return self.log_probabilities(distances)[jnp.argmax(self.grid == nu)]
