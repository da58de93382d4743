"""Stochastic volatility as a linear Gaussian model (Kim, Shephard and Chib 1998).

If e = exp(h / 2) ε then log e² = h + log ε², and a mixture of ten normals stands in for log ε².
Given each date's component, the Kalman recursion draws h.
"""

import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxdapm.kernels import kalman, scans
from jaxdapm.kernels.kalman import Dynamics, Observations
from jaxdapm.kernels.logarithm import exp, exp2, sum_of_logs
from jaxdapm.kernels.random import variates
from jaxdapm.kernels.staging import pinned, staged

MIXTURE = (
    (0.00609, 1.92677, 0.11265),
    (0.04775, 1.34744, 0.17788),
    (0.13057, 0.73504, 0.26768),
    (0.20674, 0.02266, 0.40611),
    (0.22715, -0.85173, 0.62699),
    (0.18842, -1.97278, 0.98583),
    (0.12047, -3.46788, 1.57469),
    (0.05591, -5.55246, 2.54498),
    (0.01575, -8.68384, 4.16591),
    (0.00115, -14.65, 7.33342),
)
"""Weight, mean and variance of each component, from Omori, Chib, Shephard and Nakajima (2007)."""


def _running_density(log_error: Float[Array, "*shape"]) -> list[Float[Array, "*shape"]]:
    """The mixture's density, up to a constant, summed over one, two, … ten components.

    A list, because XLA vectorises a written-out sum and not a reduction over a short axis.
    """
    # Beyond these bounds the widest component is certain, and the densities would underflow.
    x = jnp.clip(log_error, -45, 15)
    bits = 0.5 / math.log(2)
    terms = (exp2(math.log2(w / v**0.5) - (x - m) ** 2 * (bits / v)) for w, m, v in MIXTURE)
    return list(itertools.accumulate(terms))


def mixture_log_likelihood(
    log_error: Float[Array, "date *batch"],
    observed: Bool[Array, "date *#batch"],
    dtype: DTypeLike | None = None,
) -> Float[Array, "*batch"]:
    """The log density of the observed log ε² under the mixture, but for a constant, in `dtype`."""
    density = pinned(_running_density(staged(log_error))[-1])
    return sum_of_logs(jnp.where(observed, density, 1), dtype)


def linearise(
    key: PRNGKeyArray,
    log_squares: Float[Array, "date series"],
    log_variance: Float[Array, "date series"],
    observed: Bool[Array, "date series"],
) -> Observations:
    """Draw a component for each date, and return the Gaussian observations of h that result."""
    uniform = variates.uniform(key, log_squares.shape, log_squares.dtype)
    mean, variance = component(uniform, log_squares - log_variance)
    return _direct(log_squares - mean, variance, observed)


def component(
    uniform: Float[Array, "date series"], log_error: Float[Array, "date series"]
) -> tuple[Float[Array, "date series"], Float[Array, "date series"]]:
    """The mean and variance of the component that `uniform` draws, given log ε²."""
    *running, total = _running_density(staged(log_error))
    threshold = staged(uniform) * total
    # One array of numbers, so that the ten densities are computed once. In another type than its
    # inputs, since a long loop that overwrites one of them loses its vector instructions.
    number = pinned(sum((below < threshold).astype(jnp.float32) for below in running))
    mean, variance = (jnp.full_like(total, first) for first in MIXTURE[0][1:])
    for at, (_, next_mean, next_variance) in enumerate(MIXTURE[1:]):
        mean = jnp.where(number > at, next_mean, mean)
        variance = jnp.where(number > at, next_variance, variance)
    return mean, variance


def _direct(values: Array, variance: Array, observed: Array) -> Observations:
    loadings = jnp.ones((len(values), 1), values.dtype)
    return Observations(values, loadings, jnp.where(observed, variance, jnp.inf))


def expand(
    log_squares: Float[Array, "date series"],
    anchor: Float[Array, "date series"],
    observed: Bool[Array, "date series"],
) -> Observations:
    """Gaussian observations whose log likelihood is near that of h, to second order at `anchor`."""
    precision = curvature(log_squares - anchor)
    return _direct(anchor + 1 - 0.5 / precision, 1 / precision, observed)


def curvature(log_error: Float[Array, "date series"]) -> Float[Array, "date series"]:
    """Of the log likelihood of h. The upper bound follows the mixture's heavier right tail."""
    return 0.5 * exp(jnp.clip(log_error, -5, 2.7))


class Backward(NamedTuple):
    """A Gaussian posterior of h, as h[t] = offset[t] + slope[t] h[t+1] + sd[t] z[t]."""

    offset: Float[Array, "date series"]
    slope: Float[Array, "date series"]
    sd: Float[Array, "date series"]

    def scores(self, path: Float[Array, "date series"]) -> Float[Array, "date series"]:
        """The standard normal z that give `path`."""
        return (path - self.offset - self.slope * jnp.roll(path, -1, axis=0)) / self.sd

    def path(self, scores: Float[Array, "date series"]) -> Float[Array, "date series"]:
        """The path that `scores` give."""

        def step(later: Array, today: tuple[Array, Array]) -> tuple[Array, Array]:
            value = today[0] + today[1] * later
            return value, value

        terms = self.offset + self.sd * scores, self.slope
        if scans.is_logarithmic(scores.shape[1]):
            return scans.linear(self.slope, terms[0], reverse=True)
        return jax.lax.scan(step, jnp.zeros_like(scores[0]), terms, reverse=True)[1]


def backward_form(
    dynamics: Dynamics, observations: Observations
) -> tuple[Backward, Float[Array, " series"]]:
    """Carter and Kohn's (1994) factorisation of p(h | observations), and their log likelihood."""
    intercept, persistence, shock = dynamics[:3]

    def step(moments: tuple[Array, Array], today: Observations) -> tuple[tuple, tuple]:
        value, loading, noise = today
        mean, variance, news = kalman.observe(*moments, value[None], loading[:, None], noise)
        outcome = mean[0, 0], variance[0, 0], news.error[0], news.variance
        return kalman.advance(dynamics, mean, variance, intercept[None]), outcome

    if scans.is_logarithmic(observations.values.shape[1]):
        pushes = kalman.prior_pushes(dynamics, jnp.zeros_like(observations.values[:, None]))
        columns = observations.values[:, None]
        mean, variance, news = kalman.at_once(dynamics, observations, columns, pushes[:, :, None])
        outcome = mean[:, 0, 0], variance[:, 0, 0], news.error[:, 0], news.variance
    else:
        start = dynamics.initial_mean[None], dynamics.initial_variance[None]
        outcome = jax.lax.scan(step, start, observations)[1]
    mean, variance, error, error_variance = outcome
    last = (jnp.arange(len(mean)) == len(mean) - 1)[:, None]
    slope = jnp.where(last, 0, persistence * variance / (persistence**2 * variance + shock))
    remaining = jnp.where(last, variance, slope * shock / persistence)
    form = Backward(mean - slope * (intercept + persistence * mean), slope, jnp.sqrt(remaining))
    misfit = jnp.sum(error**2 / error_variance, axis=0)
    return form, -0.5 * (kalman.log_normaliser(error_variance) + misfit)


def update_constant(
    key: PRNGKeyArray,
    log_variance: Float[Array, " series"],
    sum_of_squares: Float[Array, " series"],
    count: Float[Array, " series"],
    prior_mean: Float[Array, " series"],
    prior_variance: Float[Array, " series"],
) -> Float[Array, " series"]:
    """A Metropolis step for a constant h with a normal prior. It needs no mixture.

    The proposal is the posterior under a flat prior, so the prior's ratio alone decides.
    """
    gamma_key, accept_key = jax.random.split(key)
    proposed = jnp.log(sum_of_squares / 2) - variates.log_gamma(gamma_key, count / 2)
    gain = ((log_variance - prior_mean) ** 2 - (proposed - prior_mean) ** 2) / (2 * prior_variance)
    uniform = variates.uniform(accept_key, proposed.shape, proposed.dtype)
    return jnp.where(jnp.log(uniform) < gain, proposed, log_variance)
