"""Priors for independent AR(1) states, s[t] = m + δ (s[t−1] − m) + τ η[t].

Each prior maps three unconstrained coordinates a state to (m, δ, τ), and offers the same methods,
so that a sampler, a forecast or a Bayes factor is written once for both.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxdapm.kernels import conjugate
from jaxdapm.kernels.conjugate import NormalInverseGamma
from jaxdapm.kernels.kalman import Dynamics
from jaxdapm.kernels.random import variates
from jaxdapm.kernels.staging import pinned

LAWS = ("ar1", "random-walk", "constant")


@jax.tree_util.register_static
@dataclass(frozen=True)
class Laws:
    """The law of motion of each state. A random walk has δ = 1; a constant also has τ = 0."""

    names: tuple[str, ...]

    @property
    def reverting(self) -> Bool[np.ndarray, "state 1"]:
        return np.array(self.names)[:, None] == "ar1"

    @property
    def moving(self) -> Bool[np.ndarray, "state 1"]:
        return np.array(self.names)[:, None] != "constant"


class Parameters(NamedTuple):
    """m, δ and τ. For a state that does not revert, m is where it starts."""

    mean: Float[Array, "state series"]
    persistence: Float[Array, "state series"]
    shock_sd: Float[Array, "state series"]


class Shrinkage(NamedTuple):
    """m ~ N(center, mean_sd²), δ ~ Beta(shape, 1), and a half-normal on the state's own deviation.

    That deviation is σ = τ / √(1 − δ²), or τ / `walk_ratio` for a random walk. The coordinates are
    the normal scores of m, δ and σ under these laws. So the prior is standard normal, and where the
    data say little, as when σ is near zero, the posterior is close to it.
    """

    laws: Laws
    center: Float[Array, "state series"]
    mean_sd: Float[Array, "state series"]
    shape: Float[Array, "state series"]
    sd_scale: Float[Array, "state series"]
    walk_ratio: Float[Array, "state series"]

    def parameters(self, free: Float[Array, "3 state series"]) -> Parameters:
        log_persistence = jnp.log(ndtr(free[1])) / self.shape
        sd = self.sd_scale * 2**0.5 * jax.lax.erf_inv(ndtr(free[2]))
        reverting = self.laws.reverting
        ratio = jnp.where(reverting, jnp.sqrt(-jnp.expm1(2 * log_persistence)), self.walk_ratio)
        persistence = jnp.where(reverting, jnp.exp(log_persistence), 1)
        shock_sd = jnp.where(self.laws.moving, sd * ratio, 0)
        return pinned(Parameters(self.center + self.mean_sd * free[0], persistence, shock_sd))

    def log_density(self, free: Float[Array, "3 state series"]) -> Float[Array, " series"]:
        return -0.5 * jnp.sum(free**2, axis=(0, 1))

    def draw(self, key: PRNGKeyArray) -> Float[Array, "3 state series"]:
        return variates.normal(key, (3, *self.center.shape), self.center.dtype)

    def start(
        self, key: PRNGKeyArray, level: Float[Array, "state series"]
    ) -> Float[Array, "3 state series"]:
        """A dispersed starting point with m at `level`."""
        return self.draw(key).at[0].set((level - self.center) / self.mean_sd)

    def dynamics(self, parameters: Parameters) -> Dynamics:
        """A state that reverts starts from its stationary law; a walk, one step from m."""
        mean, persistence, shock_sd = parameters
        share = jnp.where(self.laws.reverting, (1 - persistence) * (1 + persistence), 1)
        variance = shock_sd**2
        return Dynamics((1 - persistence) * mean, persistence, variance, mean, variance / share)


class Conjugate(NamedTuple):
    """Bianchi's prior (B.4): normal-inverse-gamma on the intercept (1 − δ) m, δ and τ².

    The first state is N(initial_mean, initial_variance) whatever the parameters, and nothing keeps
    δ below 1. The coordinates are the intercept, δ and log τ².
    """

    laws: Laws
    regression: NormalInverseGamma
    initial_mean: Float[Array, "state series"]
    initial_variance: Float[Array, "state series"]

    def parameters(self, free: Float[Array, "3 state series"]) -> Parameters:
        reverting = self.laws.reverting
        return Parameters(
            jnp.where(reverting, free[0] / jnp.where(reverting, 1 - free[1], 1), self.initial_mean),
            jnp.where(reverting, free[1], 1),
            jnp.where(self.laws.moving, jnp.exp(free[2] / 2), 0),
        )

    def log_density(self, free: Float[Array, "3 state series"]) -> Float[Array, " series"]:
        """Coordinates that a state does not use are standard normal."""
        mean, precision, df, squares = self.regression
        gap, log_variance = free[:2] - mean, free[2]
        quadratic = jnp.sum(gap[:, None] * precision * gap[None], axis=(0, 1))
        slopes = -log_variance - 0.5 * quadratic * jnp.exp(-log_variance)
        variance = -0.5 * (df * log_variance + squares * jnp.exp(-log_variance))
        slopes = jnp.where(self.laws.reverting, slopes, -0.5 * jnp.sum(free[:2] ** 2, axis=0))
        return jnp.sum(slopes + jnp.where(self.laws.moving, variance, -0.5 * free[2] ** 2), axis=0)

    def draw(self, key: PRNGKeyArray) -> Float[Array, "3 state series"]:
        return _coordinates(key, self.regression)

    def start(
        self, key: PRNGKeyArray, level: Float[Array, "state series"]
    ) -> Float[Array, "3 state series"]:
        """A dispersed starting point with m at `level`. A draw from a vague prior would explode."""
        uniform = variates.uniform(key, (2, *level.shape), level.dtype)
        persistence = 0.5 + 0.45 * uniform[0]
        log_variance = jnp.log(self.regression.squares / (self.regression.df + 200 * uniform[1]))
        return jnp.stack([(1 - persistence) * level, persistence, log_variance])

    def dynamics(self, parameters: Parameters) -> Dynamics:
        mean, persistence, shock_sd = parameters
        start = self.initial_mean, self.initial_variance
        return Dynamics((1 - persistence) * mean, persistence, shock_sd**2, *start)

    def draw_given_path(
        self, key: PRNGKeyArray, path: Float[Array, "date state series"]
    ) -> Float[Array, "3 state series"]:
        """(B.5) and (B.6): regress s[t] on (1, s[t−1]), or take a walk's changes as errors."""
        reverting = self.laws.reverting[None]
        regressors = jnp.stack([jnp.ones_like(path[1:]), path[:-1]], axis=1) * reverting[None]
        response = jnp.where(reverting, path[1:], path[1:] - path[:-1])
        posterior = conjugate.update(self.regression, regressors, response, len(response))
        return _coordinates(key, posterior)


def _coordinates(key: PRNGKeyArray, law: NormalInverseGamma) -> Float[Array, "3 state series"]:
    slopes, log_variance = conjugate.draw(key, law)
    return jnp.concatenate([slopes, log_variance[None]])


Prior = Shrinkage | Conjugate
