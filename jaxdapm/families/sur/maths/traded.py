"""Which traded factors price the others (Barillas and Shanken 2018).

Of K factors, a model includes L, which have a free mean, and prices the rest with no alpha:

    f = μ + ε,  ε ~ (0, Σ)            f* = B f + ε*,  ε* ~ (0, Σ*)

Test assets, regressed on all K factors, add the same term to every model, and so drop out.

(Σ, B, Σ*) is the covariance Ω of all K errors in other coordinates. Chib, Zeng and Zhao (2020) show
that improper priors are comparable only if each is the image of one prior on Ω. Jeffreys' prior
|Ω|^(−(K+1)/2), with the Jacobian |Σ|^(K−L), gives |Σ|^(−(2L−K+1)/2) |Σ*|^(−(K+1)/2). The mean has
the proper prior μ | Σ ~ N(μ₀, Σ / n), where μ₀ is the average of n training dates.

With Student-t errors all is the same given the weights λ. Chib's method gives the evidence of the
model with every factor, and its draws of λ give each other model's ratio to it.
"""

import functools
import math
from collections.abc import Generator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray
from scipy import special

from jaxdapm.families.sur.maths import likelihood
from jaxdapm.families.sur.maths.marginal import Effort
from jaxdapm.families.sur.maths.problem import Data
from jaxdapm.inference import evidence
from jaxdapm.inference.evidence import Evidence
from jaxdapm.inference.gibbs.sweep import exact, gibbs
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.kernels.random import variates, wishart

LENGTHENING = 16
"""One small sampler serves every model, so it can run this many times longer than asked."""

_FEWEST_EFFECTIVE_WEIGHTS = 50


class Sample(NamedTuple):
    """The factors after training, and the prior's μ₀ and n."""

    factors: Float[Array, "date factor"]
    prior_mean: Float[Array, " factor"]
    prior_dates: float


class Sums(NamedTuple):
    """Given λ: n + Σλ, the posterior mean m, W = Σ λ f f′ and Ψ = W + n μ₀μ₀′ − (n + Σλ) m m′."""

    weight: Float[Array, "*draw"]
    mean: Float[Array, "*draw factor"]
    raw: Float[Array, "*draw factor factor"]
    centered: Float[Array, "*draw factor factor"]


class _Position(NamedTuple):
    mean: Float[Array, "1 factor"]
    whitener: Float[Array, "factor factor"]
    nu: Float[Array, ""]
    distances: Float[Array, " date"]
    sums: Sums


def as_sample(factors: np.ndarray, training: int) -> Sample:
    """Split off the first `training` dates."""
    parts: tuple = (factors[training:], factors[:training].mean(axis=0), float(training))
    return Sample(*parts)


def weighted_sums(sample: Sample, weights: Float[Array | np.ndarray, " date"]) -> Sums:
    """In NumPy or in JAX, as the arguments are."""
    factors, prior_mean, prior_dates = sample
    weight = prior_dates + weights.sum()
    mean = (prior_dates * prior_mean + weights @ factors) / weight
    raw = factors.T @ (factors * weights[:, None])
    shift = (
        prior_dates * prior_mean[:, None] * prior_mean[None] - weight * mean[:, None] * mean[None]
    )
    return Sums(weight, mean, raw, raw + shift)


def log_evidence(
    sample: Sample, sums: Sums, included: Bool[np.ndarray, " factor"]
) -> Float[np.ndarray, "*draw"]:
    """log p(factors | λ), less (K/2) Σ log λ and the prior's constant, which all models share."""
    (dates, total), size = sample.factors.shape, int(included.sum())
    rest = total - size

    def log_determinant(matrix: Array, rows: np.ndarray) -> np.ndarray:
        return np.linalg.slogdet(np.asarray(matrix)[..., rows, :][..., rows])[1]

    return (
        (size * rest - dates * total) / 2 * math.log(math.pi)
        + special.multigammaln((dates - rest) / 2, size)
        + special.multigammaln(dates / 2, rest)
        + size / 2 * np.log(sample.prior_dates / np.asarray(sums.weight))
        - (dates - rest) / 2 * log_determinant(sums.centered, included)
        + (dates - rest) / 2 * log_determinant(sums.raw, included)
        - dates / 2 * log_determinant(sums.raw, np.ones(total, bool))
    )


@functools.partial(jax.jit, static_argnames=("draws", "warmup"))
def student_runs(
    key: PRNGKeyArray, sample: Sample, grid: Float[Array, " grid"], draws: int, warmup: int
) -> tuple[Float[Array, ""], Float[Array, "run draw 2"], Sums]:
    """With every factor included: the arguments of `evidence.estimate`, and draws of the sums."""
    dates, size = sample.factors.shape
    data = Data(sample.factors, jnp.ones((dates, 1)))
    tails = likelihood.Tails(data, grid)

    def measure(key: PRNGKeyArray, at: _Position) -> _Position:
        return at._replace(distances=likelihood.errors(data, at.mean, at.whitener).distances)

    def draw_weights(key: PRNGKeyArray, at: _Position) -> _Position:
        return at._replace(sums=weighted_sums(sample, tails.draw_weights(key, at.nu, at.distances)))

    def draw_moments(key: PRNGKeyArray, at: _Position) -> _Position:
        wishart_key, normal_key = jax.random.split(key)
        whitener = wishart.draw(wishart_key, float(dates), at.sums.centered)
        noise = wishart.covariance_root(whitener) @ variates.normal(normal_key, (size,), grid.dtype)
        mean = at.sums.mean + noise / jnp.sqrt(at.sums.weight)
        return at._replace(mean=mean[None], whitener=whitener)

    def of_mean(point: _Position, center: Array, weight: Array | float) -> Array:
        scaled = point.whitener * jnp.sqrt(weight)
        return likelihood.pointwise(Data(center[None], jnp.ones((1, 1))), point.mean, scaled, None)[
            0
        ]

    def of_moments(point: _Position, at: _Position) -> Array:
        precision = wishart.log_density(point.whitener, float(dates), at.sums.centered)
        return precision + of_mean(point, at.sums.mean, at.sums.weight)

    blocks = [
        exact("distances", measure),
        exact("nu", lambda key, at: at._replace(nu=tails.draw(key, at.distances))),
        exact("weights", draw_weights),
        exact("moments", draw_moments),
    ]
    sums = weighted_sums(sample, jnp.ones(dates))
    whitener = jnp.diag(jnp.sqrt(dates / jnp.diag(sums.centered)))
    chib_key, chain_key = jax.random.split(key)
    point, terms = evidence.reduced_runs(
        chib_key,
        blocks,
        {
            "nu": lambda point, at: tails.log_probability(point.nu, at.distances),
            "moments": of_moments,
        },
        _Position(sums.mean[None], whitener, grid[-1], jnp.ones(dates), sums),
        draws=draws,
        warmup=warmup,
        center=lambda mean: mean._replace(nu=tails.nearest(mean.nu)),
    )
    log_joint = (
        likelihood.pointwise(data, *point[:3]).sum()
        + of_mean(point, sample.prior_mean, sample.prior_dates)
        - (size + 1) * jnp.sum(jnp.log(jnp.diag(point.whitener)))  # Jeffreys' prior, as one on Ω⁻¹
        - math.log(len(grid))
    )
    chain = gibbs(blocks, lambda key: point, warmup, lambda at: at.sums._asdict())

    def step(state: object, key: PRNGKeyArray) -> tuple[object, Sums]:
        state, _ = chain.step(key, state)
        return state, Sums(**chain.record(state))

    _, kept = jax.lax.scan(step, chain.init(key), jax.random.split(chain_key, warmup + draws))
    return log_joint, terms, jax.tree.map(lambda leaf: leaf[warmup:], kept)


@in_float64
def _run(sample: Sample, grid: tuple[float, ...], effort: Effort) -> tuple:
    lengths = LENGTHENING * effort.draws, LENGTHENING * effort.warmup
    return jax.device_get(
        student_runs(jax.random.key(effort.seed), sample, np.array(grid), *lengths)
    )


def estimates(
    sample: Sample,
    subsets: Bool[np.ndarray, "model factor"],
    grid: tuple[float, ...] | None,
    effort: Effort,
) -> Generator[Evidence, None, None]:
    """The evidence of each subset: exact for normal errors, for which `grid` is None."""
    if grid is None:
        sums = weighted_sums(sample, np.ones(len(sample.factors)))
        yield from (Evidence(float(log_evidence(sample, sums, subset)), 0.0) for subset in subsets)
        return
    log_joint, terms, sums = _run(sample, grid, effort)
    whole = evidence.estimate(log_joint, terms)
    base = log_evidence(sample, sums, np.ones(subsets.shape[1], bool))
    for subset in subsets:
        logs = log_evidence(sample, sums, subset) - base
        log_ratio = special.logsumexp(logs) - math.log(len(logs))
        weights = np.exp(logs - log_ratio)
        se = math.sqrt(whole.se**2 + evidence.variance_of_mean(weights))
        even = len(weights) / np.mean(weights**2) >= _FEWEST_EFFECTIVE_WEIGHTS
        total = float(whole.log_marginal_likelihood + log_ratio)
        yield Evidence(total, se, bool(even and whole.reliable))
