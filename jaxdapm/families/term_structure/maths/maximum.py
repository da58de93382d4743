"""Maximum likelihood, with λ and σₑ concentrated out, and its standard errors.

The maximum may have an eigenvalue on a bound, which a logit would put at infinity. We search over
angles instead: real eigenvalues are cos²(angle), in any order, and in the general form the
reflection coefficients are cos(angle). The likelihood is even in each angle, so a point on a bound
is an ordinary, smooth maximum.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float

from jaxdapm.families.term_structure.maths import coordinates, likelihood, pricing, roots
from jaxdapm.families.term_structure.maths.likelihood import Parameters
from jaxdapm.families.term_structure.maths.pricing import Curve
from jaxdapm.families.term_structure.maths.problem import Moments
from jaxdapm.inference.optimise import maximise

MARGIN = 1e-7
"""The search stays this far inside the bounds."""

_ANGLE_UNIT = 0.05
_CANDIDATES = 64


class Point(NamedTuple):
    """Where the search is: the coordinates of k∞, φ and Σ."""

    drift: Float[Array, ""]
    angles: Float[Array, " factor"]
    shocks: Float[Array, " entry"]


class Maximum(NamedTuple):
    """The estimates, and the log likelihood of the yields per period."""

    parameters: Parameters
    curve: Curve
    loglik: Float[Array, ""]
    point: Point
    gradient_norm: Float[Array, ""]


class Curvature(NamedTuple):
    """Standard errors, and what a Newton step would add to the log likelihood.

    All are NaN where the Hessian is not negative definite.

    Attributes:
        deviations: rows whose cross-products are the covariance of the parameters.
    """

    errors: Parameters
    shortfall: Float[Array, ""]
    deviations: Parameters


def _eigenvalues(angles: Array, disc: roots.Disc | None) -> roots.Roots:
    cosines = jnp.cos(_ANGLE_UNIT * angles)
    if disc is None:
        return -jnp.sort(-(MARGIN + (1 - 2 * MARGIN) * cosines**2))
    return roots.from_reflections((1 - MARGIN) * cosines, disc)


def _curve(point: Point, data: Moments) -> Curve:
    loadings = pricing.loadings(_eigenvalues(point.angles, data.disc), data.bonds)
    shock_root, _ = coordinates.to_shock_root(point.shocks, data)
    center, scale = coordinates.drift_frame(loadings, shock_root, data)
    return pricing.curve(center + scale * point.drift, loadings, shock_root, data.bonds)


def _concentrate(curve: Curve, data: Moments, free: Array) -> tuple[Array, Array]:
    """The best σₑ and λ. The likelihood is flat in them there, so they need no derivative."""
    curve = jax.lax.stop_gradient(curve)
    quadratic = likelihood.price_likelihood(curve, likelihood.shock_precision(curve), data)
    error_sd = jnp.sqrt(likelihood.squared_errors(curve, data) / data.errors)
    return error_sd, likelihood.best_prices(quadratic, free)


def _parameters(curve: Curve, error_sd: Array, prices: Array) -> Parameters:
    return Parameters(curve.q_drift, curve.q_eigenvalues, curve.shock_root, error_sd, prices)


def _candidates(
    starts: int, factors: int, disc: roots.Disc | None
) -> Float[Array, "start candidate factor"]:
    """Angles for decay rates spread log-uniformly, the slowest up to 0.05 and the rest up to 1.

    In the general form they are squeezed into the disc.
    """
    low, high = np.full(factors, 5e-3), np.ones(factors)
    low[0], high[0] = 5e-4, 0.05
    shape = starts, _CANDIDATES, factors
    rates = np.exp(np.random.default_rng(0).uniform(np.log(low), np.log(high), shape))
    if disc is None:
        return jnp.asarray(np.arccos(np.exp(-rates / 2)) / _ANGLE_UNIT)
    room = 0.98 * (1 - disc.center + disc.radius)
    eigenvalues = 1 - room * jnp.tanh(rates / room)
    reflections = jnp.vectorize(lambda each: roots.to_reflections(each, disc), signature="(n)->(n)")
    return jnp.arccos(reflections(eigenvalues)) / _ANGLE_UNIT


def maximum(data: Moments, free: Bool[Array, " price"], starts: int = 8) -> Maximum:
    """The highest of `starts` climbs, each from the best of its own candidate eigenvalues."""
    factors = len(data.shock_squares)

    def start(angles: Array) -> Point:
        return Point(jnp.zeros(()), angles, jnp.zeros(factors * (factors + 1) // 2))

    def misfit(angles: Array) -> Array:
        squares = likelihood.squared_errors(_curve(start(angles), data), data)
        return jnp.nan_to_num(squares, nan=jnp.inf)

    def profile(point: Point) -> Array:
        curve = _curve(point, data)
        return likelihood.log_likelihood(curve, *_concentrate(curve, data, free), data) / data.dates

    def climb(candidates: Array) -> tuple[Point, Array, Array]:
        best = candidates[jnp.argmin(jax.lax.map(misfit, candidates))]
        found = maximise(profile, start(best), max_steps=1000)
        return found.position, found.value, found.gradient_norm

    ends = jax.lax.map(climb, _candidates(starts, factors, data.disc))
    point, value, gradient_norm = jax.tree.map(lambda leaf: leaf[jnp.argmax(ends[1])], ends)
    curve = _curve(point, data)
    parameters = _parameters(curve, *_concentrate(curve, data, free))
    return Maximum(parameters, curve, value * data.dates, point, gradient_norm)


def curvature(found: Maximum, data: Moments, free: Bool[Array, " price"]) -> Curvature:
    """Invert the exact Hessian in all parameters, and carry it to them by the delta method."""
    estimates = found.parameters
    flat, unravel = ravel_pytree((found.point, jnp.log(estimates.error_sd), estimates.prices))

    def height(vector: Array) -> tuple[Array, Parameters]:
        point, log_sd, prices = unravel(vector)
        curve, rest = _curve(point, data), (jnp.exp(log_sd), prices * free)
        # A restricted price gets a curvature of its own, which touches nothing else.
        padding = jnp.sum(jnp.where(free, 0, prices) ** 2)
        return likelihood.log_likelihood(curve, *rest, data) - padding, _parameters(curve, *rest)

    def along(direction: Array) -> tuple[Array, Array, Array]:
        values, changes = jax.jvp(jax.grad(height, has_aux=True), (flat,), (direction,))
        return values[0], changes[0], ravel_pytree(changes[1])[0]

    gradients, hessian, jacobian = jax.lax.map(along, jnp.eye(len(flat)))
    columns = jnp.column_stack([jacobian, gradients[0]])
    root = jnp.linalg.cholesky(-hessian)
    whitened = jax.scipy.linalg.solve_triangular(root, columns, lower=True)
    squares, rebuild = jnp.sum(whitened**2, axis=0), ravel_pytree(estimates)[1]
    errors, deviations = rebuild(jnp.sqrt(squares[:-1])), jax.vmap(rebuild)(whitened[:, :-1])
    return Curvature(errors, squares[-1] / 2, deviations)
