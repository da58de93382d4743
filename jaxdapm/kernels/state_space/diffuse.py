"""A start that is diffuse, or nearly so, by de Jong's (1991) augmented filter.

Write s[0] = m₀ + δ + the rest. Every error and mean of the filter is affine in δ, and no variance
depends on it. So the filter runs from a modest variance, and δ is found by least squares:

    v = e + E δ,      S = Σ E′E / F,      δ | y ~ N(−S⁻¹ Σ E′e / F, S⁻¹)

The uncertainty of δ is then added to the variances, where a large P₀ would have to cancel in them.
A `form` is the module `sequential` or `parallel`, and a system is a batch of one.
"""

from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxdapm.kernels.kalman import Innovation
from jaxdapm.kernels.state_space import sequential
from jaxdapm.kernels.state_space.sequential import System

Moments = tuple[Float[Array, "date state"], Float[Array, "date state state"]]

_WIDE = 1000.0
"""A P₀ of this many times the shocks' variance loses about six digits of a smoothed variance."""


class _Affine(NamedTuple):
    """A pass at δ = 0, with the slopes in δ of its means and errors."""

    mean: Float[Array, "date state"]
    slopes: Float[Array, "date state start"]
    covariance: Float[Array, "date state state"]
    error: Float[Array, "date series"]
    exposure: Float[Array, "date series start"]
    variance: Float[Array, "date series"]

    def information(self) -> Float[Array, "date start start"]:
        return (self.exposure / self.variance[..., None]).mT @ self.exposure

    def score(self, start: Float[Array, " start"]) -> Float[Array, "date start"]:
        errors = self.error + self.exposure @ start
        return -jnp.sum(self.exposure * (errors / self.variance)[..., None], axis=1)

    def log_predictive(self, start: Float[Array, " start"]) -> Float[Array, " date"]:
        errors = (self.error + self.exposure @ start)[..., None, None]
        news = Innovation(errors, self.variance[..., None], self.exposure[..., None])
        return sequential.log_predictive(news)[:, 0]


class _Inverse(NamedTuple):
    """Of S: its pseudo-inverse, log pseudo-determinant and rank, and the projection on its null."""

    matrix: Float[Array, "*date start start"]
    log_determinant: Float[Array, "*date"]
    rank: Array
    null: Float[Array, "*date start start"]


def _affine(system: System, form: ModuleType, states: tuple[int, ...], smooth: bool) -> _Affine:
    def run(share: Array, shift: Array) -> tuple[Array, ...]:
        own = system._replace(
            values=share * system.values,
            intercept=share * system.intercept,
            initial_mean=share * system.initial_mean + shift[None, :, None],
        )
        filtered = form.forward(own)
        mean, covariance = filtered.mean, sequential.symmetric(filtered.covariance)
        if smooth:
            mean, covariance = sequential.smoothed(filtered, form.backward(own, filtered))
        news = filtered.news
        return mean[..., 0, 0], covariance[..., 0], news.error[..., 0, 0], news.variance[..., 0]

    size, dtype = system.initial_mean.shape[1], system.values.dtype
    shifts = jax.nn.one_hot(jnp.array([-1, *states]), size, dtype=dtype)
    mean, covariance, error, variance = jax.vmap(run)(1 - shifts.sum(axis=1), shifts)
    slopes, exposure = jnp.moveaxis(mean[1:], 0, -1), jnp.moveaxis(error[1:], 0, -1)
    return _Affine(mean[0], slopes, covariance[0], error[0], exposure, variance[0])


def _sweep(matrix: Float[Array, "n n"], tolerance: float) -> tuple[Array, Array, Array]:
    """Goodnight's sweep on each pivot that keeps more than `tolerance` of its size, largest first.

    It returns the result, which entries were swept, and the sum of the pivots' logarithms.
    """
    least, rows = tolerance * jnp.diag(matrix), jnp.arange(len(matrix))

    def step(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        rest, swept = carry
        usable = ~swept & (jnp.diag(rest) > least)
        at = jnp.argmax(jnp.where(usable, jnp.diag(rest), -1))
        pivot, here = jnp.where(usable[at], rest[at, at], 1), rows == at
        column, crossed = jnp.where(here, -1, rest[at]), here[:, None] | here[None]
        new = jnp.where(crossed, 0, rest) - jnp.outer(column, column) / pivot
        return (jnp.where(usable[at], new, rest), swept | (here & usable)), jnp.log(pivot)

    (matrix, swept), logs = jax.lax.scan(step, (matrix, rows < 0), length=len(matrix))
    return matrix, swept, logs.sum()


def _invert(information: Float[Array, "start start"]) -> _Inverse:
    """Unlike eigenvalues, pivots judge the rank in any units and have finite derivatives."""
    dtype = information.dtype
    swept, known, log_pivots = _sweep(information, float(jnp.finfo(dtype).eps) ** (2 / 3))
    eye = jnp.eye(len(known), dtype=dtype)
    basis = jnp.where(known[None], 0, eye - jnp.where(known[:, None], swept, 0))
    gram, _, log_gram = _sweep(basis.T @ basis + jnp.diag(known.astype(dtype)), 0.0)
    null = -basis @ gram @ basis.T
    inverse = (eye - null) @ jnp.where(known[:, None] & known[None], -swept, 0) @ (eye - null)
    return _Inverse(inverse, log_pivots + log_gram, known.sum(), null)


def _modest(system: System) -> tuple[Float[Array, " state"], Bool[Array, ""]]:
    """The variance that shocks give each state, and whether that leaves no observation certain."""
    variance = sequential.reach(system)
    spread = system.noise[..., 0] + system.loadings[..., 0] ** 2 @ variance
    return variance, jnp.all(spread > 0)


def _flat(system: System, form: ModuleType, states: tuple[int, ...], smooth: bool) -> _Affine:
    """A flat δ absorbs any variance, and one of the shocks' size keeps F clear of zero."""
    variance, enough = _modest(system)
    variance = jnp.where(enough | (variance > 0), variance, 1)
    flat = jnp.zeros(len(variance), bool).at[jnp.array(states)].set(True)
    start = jnp.where(
        flat[:, None] | flat[None], jnp.diag(variance), system.initial_covariance[0, ..., 0]
    )
    return _affine(system._replace(initial_covariance=start[None, ..., None]), form, states, smooth)


def _moments(passed: _Affine, start: Array, spread: Array) -> Moments:
    mean = passed.mean + jnp.sum(passed.slopes * jnp.atleast_2d(start)[:, None], axis=-1)
    added = passed.slopes @ spread @ passed.slopes.mT
    return mean, passed.covariance + (added + added.mT) / 2


def _unbounded(covariance: Array, slopes: Array, null: Array) -> Array:
    """±∞ where a covariance depends on a part of δ that the observations have not reached."""
    slopes, null = jax.lax.stop_gradient((slopes, null))
    loose, tolerance = slopes @ null, jnp.finfo(slopes.dtype).eps ** 0.5
    size = jnp.linalg.norm(loose, axis=-1)
    free = size > tolerance * jnp.maximum(jnp.linalg.norm(slopes, axis=-1), 1)
    products = loose @ loose.mT
    linked = jnp.abs(products) > tolerance * size[:, None] * size[..., None]
    infinite = linked & free[:, None] & free[..., None]
    return jnp.where(infinite, jnp.where(products > 0, jnp.inf, -jnp.inf), covariance)


def _least_squares(passed: _Affine) -> tuple[Float[Array, " start"], _Inverse]:
    inverse = _invert(passed.information().sum(axis=0))
    start = inverse.matrix @ passed.score(jnp.zeros_like(inverse.matrix[0])).sum(axis=0)
    return start, inverse


@jax.default_matmul_precision("highest")
def log_likelihood(system: System, form: ModuleType, states: tuple[int, ...]) -> Float[Array, ""]:
    """The limit of log p(y) + (k / 2) log κ, when k of the first `states` have the variance κ."""
    passed = _flat(system, form, states, False)
    start, inverse = _least_squares(passed)
    return passed.log_predictive(start).sum() - inverse.log_determinant / 2


@jax.default_matmul_precision("highest")
def estimates(
    system: System, form: ModuleType, states: tuple[int, ...], smooth: bool
) -> tuple[Moments, Float[Array, " date"], Bool[Array, " date"]]:
    """The moments, the terms of `log_likelihood`, and which of those are true densities.

    The others are of dates that first show some part of δ.
    """
    passed = _flat(system, form, states, smooth)
    last, whole = _least_squares(passed)
    # Errors are measured from the last estimate, so that their sums of squares do not cancel.
    center = jax.lax.stop_gradient(last)
    so_far = jax.vmap(_invert)(jnp.cumsum(passed.information(), axis=0))
    score = jnp.cumsum(passed.score(center), axis=0)
    step = jnp.sum(so_far.matrix * score[:, None], axis=-1)
    gained = (jnp.sum(step * score, axis=-1) - so_far.log_determinant) / 2
    log_predictive = passed.log_predictive(center) + jnp.diff(gained, prepend=0)
    start, inverse = (last, whole) if smooth else (center - so_far.null @ center + step, so_far)
    mean, covariance = _moments(passed, start, inverse.matrix)
    moments = mean, _unbounded(covariance, passed.slopes, inverse.null)
    return moments, log_predictive, jnp.diff(so_far.rank, prepend=0) == 0


def is_wide(system: System) -> Bool[Array, ""]:
    """Whether P₀ is so large that the smoother needs `smoothed_from_wide`."""
    variance, enough = _modest(system)
    return enough & jnp.any(jnp.diag(system.initial_covariance[0, ..., 0]) > _WIDE * variance)


@jax.default_matmul_precision("highest")
def smoothed_from_wide(system: System, form: ModuleType) -> Moments:
    """The smoothed moments, with most of P₀ moved to a prior R of δ.

    The posterior variance of δ is then (I + R S)⁻¹ R, which needs no root or inverse of R.
    """
    given = system.initial_covariance[0, ..., 0]
    variance, size = _modest(system)[0], jax.lax.stop_gradient(jnp.diag(given))
    wide = size > variance
    kept = jnp.sqrt(jnp.where(wide, variance / jnp.where(wide, size, 1), 1))
    modest = kept[:, None] * given * kept[None]
    system = system._replace(initial_covariance=modest[None, ..., None])
    passed = _affine(system, form, tuple(range(len(size))), True)
    information = passed.information().sum(axis=0)
    # In units of each state's posterior deviation, so that pivots are chosen well.
    unit = jax.lax.stop_gradient(jnp.diag(information) + 1 / jnp.where(size > 0, size, 1)) ** -0.5
    units = jnp.outer(unit, unit)
    prior = (given - modest) / units
    coupling = jnp.eye(len(size), dtype=size.dtype) + prior @ (information * units)
    rows = jax.lax.stop_gradient(jnp.abs(coupling).max(axis=1, keepdims=True))
    spread = jnp.linalg.solve(coupling / rows, prior / rows) * units
    return _moments(passed, spread @ passed.score(jnp.zeros_like(size)).sum(axis=0), spread)
