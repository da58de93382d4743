"""The posterior that every sampler targets: its data, its state and where chains start."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxdapm.families.term_structure.maths import coordinates, likelihood, pricing, roots
from jaxdapm.families.term_structure.maths.bayes.prior import Prior, admits, log_curve_prior
from jaxdapm.families.term_structure.maths.likelihood import Parameters, Quadratic
from jaxdapm.families.term_structure.maths.pricing import Curve, Loadings
from jaxdapm.families.term_structure.maths.problem import Moments
from jaxdapm.inference.sampler import Named
from jaxdapm.kernels.random import variates

_LOGIT_SD = 0.05
"""A first guess at the posterior deviation of the eigenvalues' logits, which warm-up corrects."""

_ATTEMPTS = 200


@jax.tree_util.register_static
@dataclass(frozen=True)
class Method:
    """The choice that changes the compiled program: a key of `selection.STEPS`."""

    selection: str


class Place(NamedTuple):
    """The coordinates of (k∞, φ) and of Σ."""

    roots: Float[Array, " term"]
    shocks: Float[Array, " entry"]


class Problem(NamedTuple):
    """A posterior, and guesses at it that affect only how fast chains mix.

    Attributes:
        center, spread: of the coordinates.
        price_mean, price_covariance: of λ in prior deviations, given the other parameters at their
            estimates, with every price free that can be.
        axes: of the general form's coordinates; None for real eigenvalues.
    """

    method: Method
    data: Moments
    prior: Prior
    center: Place
    spread: Place
    price_mean: Float[Array, " price"]
    price_covariance: Float[Array, "price price"]
    axes: coordinates.Axes | None = None


class Priced(NamedTuple):
    """A value of (k∞, φ, Σ), with what follows from it, so that no step computes that twice.

    Attributes:
        log_weight: the terms of the log posterior in which λ and σₑ have no part: the prior, the
            Jacobian of the coordinates, and −T log det Σ.
    """

    place: Place
    loadings: Loadings
    curve: Curve
    shock_precision: Float[Array, "factor factor"]
    squared_errors: Float[Array, ""]
    log_weight: Float[Array, ""]


class Position(NamedTuple):
    """The state of a chain."""

    priced: Priced
    error_sd: Float[Array, ""]
    prices: Float[Array, " price"]
    included: Bool[Array, " price"]


def in_prior_units(quadratic: Quadratic, prior: Prior) -> Quadratic:
    """The likelihood of λ / price_sd."""
    scale = prior.price_sd
    return Quadratic(quadratic.precision * jnp.outer(scale, scale), quadratic.score * scale)


def place_of(
    parameters: Parameters, data: Moments, axes: coordinates.Axes | None = None, margin: float = 0.0
) -> Place:
    """The coordinates of `parameters`, with real eigenvalues kept `margin` from any bound."""
    loadings = pricing.loadings(parameters.q_eigenvalues, data.bonds)
    center, scale = coordinates.drift_frame(loadings, parameters.shock_root, data)
    values = roots.as_vector(parameters.q_eigenvalues)
    if axes is None:
        values = coordinates.from_eigenvalues(values, margin)
    else:
        values = jnp.linalg.solve(axes.basis, values - axes.origin)
    drift = (parameters.q_drift - center) / scale
    shocks = coordinates.from_shock_root(parameters.shock_root, data)
    return Place(jnp.concatenate([drift[None], values]), shocks)


def problem(method: Method, data: Moments, prior: Prior, estimates: Parameters) -> Problem:
    """Set up sampling around `estimates`, usually those of maximum likelihood."""
    factors = len(estimates.shock_root)
    loadings = pricing.loadings(estimates.q_eigenvalues, data.bonds)
    curve = pricing.curve(estimates.q_drift, loadings, estimates.shock_root, data.bonds)
    quadratic = likelihood.price_likelihood(curve, likelihood.shock_precision(curve), data)
    precision, score = in_prior_units(quadratic, prior)
    possible, identity = prior.inclusion > 0, jnp.eye(len(score))
    root = likelihood.restricted_root(precision + identity, possible)
    covariance = cho_solve((root, True), identity)
    error = data.dates**-0.5
    axes = None if data.disc is None else coordinates.polynomial_axes(estimates, data)
    spread = Place(
        jnp.full(factors + 1, _LOGIT_SD if axes is None else 1.0).at[0].set(error),
        error * (1 + np.eye(factors)[np.tril_indices(factors)]) ** -0.5,
    )
    center = place_of(estimates, data, axes, margin=1e-4)
    return Problem(
        method, data, prior, center, spread, covariance @ (score * possible), covariance, axes
    )


def _eigenvalues(place: Place, axes: coordinates.Axes | None) -> tuple[roots.Roots, Array | float]:
    """And the log Jacobian, up to a constant."""
    if axes is None:
        return coordinates.to_eigenvalues(place.roots[1:])
    return roots.Polynomial(axes.origin + axes.basis @ place.roots[1:]), 0.0


def price_at(place: Place, problem: Problem, loadings: Loadings | None = None) -> Priced:
    """Price the bonds at `place`. Pass the `loadings` if φ has not moved."""
    data = problem.data
    eigenvalues, root_jacobian = _eigenvalues(place, problem.axes)
    loadings = pricing.loadings(eigenvalues, data.bonds) if loadings is None else loadings
    shock_root, shock_jacobian = coordinates.to_shock_root(place.shocks, data)
    center, scale = coordinates.drift_frame(loadings, shock_root, data)
    curve = pricing.curve(center + scale * place.roots[0], loadings, shock_root, data.bonds)
    log_weight = (
        log_curve_prior(curve, problem.prior)
        + (root_jacobian + shock_jacobian + jnp.log(scale))
        - data.dates * jnp.sum(jnp.log(jnp.diag(shock_root)))
    )
    precision, squares = likelihood.shock_precision(curve), likelihood.squared_errors(curve, data)
    return Priced(place, loadings, curve, precision, squares, log_weight)


def log_density(priced: Priced, error_sd: Array, prices: Array, data: Moments) -> Array:
    """The uncut log posterior of the coordinates, given σₑ and λ.

    With λ fixed, k∞, φ and Σ move μ and Φ too, so both parts of the likelihood enter.
    """
    shocks = priced.shock_precision * likelihood.shock_squares(priced.curve, prices, data)
    return priced.log_weight - (jnp.sum(shocks) + priced.squared_errors / error_sd**2) / 2


def start(key: PRNGKeyArray, problem: Problem) -> Position:
    """A scattered start, with a model from the prior. Zero prices make it stationary."""
    if problem.axes is not None:
        return _general_start(key, problem)
    center, unravel = ravel_pytree(problem.center)
    uniforms = variates.uniform(key, (len(center) + len(problem.price_mean),), center.dtype)
    scatter = (4 * uniforms[: len(center)] - 2) * jnp.concatenate(problem.spread)
    priced = price_at(unravel(center + scatter), problem)
    included = uniforms[len(center) :] < problem.prior.inclusion
    error_sd = jnp.sqrt(priced.squared_errors / problem.data.errors)
    return Position(priced, error_sd, jnp.zeros_like(problem.price_mean), included)


def allowed(priced: Priced, prices: Array, problem: Problem) -> Bool[Array, ""]:
    """Whether the dynamics under both measures are inside the prior's support."""
    stationary = admits(problem.prior, priced.curve, prices)
    if problem.data.disc is None:
        return stationary
    return stationary & roots.is_inside(priced.curve.q_eigenvalues, problem.data.disc)


def _general_start(key: PRNGKeyArray, problem: Problem) -> Position:
    """With a root above one under Q, zero prices are not stationary, so each model gets its own.

    Every failed attempt scatters less and moves the eigenvalues further inside. The last has them
    at the disc's centre with zero prices, which cannot fail.
    """
    center, unravel = ravel_pytree(problem.center)
    data, prior, axes, disc = problem.data, problem.prior, problem.axes, problem.data.disc
    assert axes is not None
    assert disc is not None

    def attempt(number: Array) -> tuple[Array, Array, Position]:
        size = len(center) + len(problem.price_mean)
        uniforms = variates.uniform(jax.random.fold_in(key, number), (size,), center.dtype)
        late = number / _ATTEMPTS
        scatter = (4 * uniforms[: len(center)] - 2) * jnp.concatenate(problem.spread)
        place = unravel(center + (1 - late) ** 4 * scatter)
        inward = roots.shrunk(roots.Polynomial(axes.origin), disc, late**5).coefficients
        shift = jnp.linalg.solve(axes.basis, inward - axes.origin)
        priced = price_at(place._replace(roots=place.roots.at[1:].add(shift)), problem)
        included = uniforms[len(center) :] < prior.inclusion
        quadratic = likelihood.price_likelihood(priced.curve, priced.shock_precision, data)
        precision, score = in_prior_units(quadratic, prior)
        best = likelihood.best_prices(Quadratic(precision + jnp.eye(len(score)), score), included)
        prices = best * prior.price_sd * (late < 1)
        error_sd = jnp.sqrt(priced.squared_errors / data.errors)
        done = allowed(priced, prices, problem) | (late >= 1)
        return number + 1, done, Position(priced, error_sd, prices, included)

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(attempt, jnp.zeros((), int)))
    return jax.lax.while_loop(lambda last: ~last[1], lambda last: attempt(last[0]), blank)[2]


def record(position: Position) -> Named:
    """The parameters, and the affine maps from which yields of any maturity follow."""
    kept = position.priced.curve._asdict()
    del kept["yields"]
    if isinstance(kept["q_eigenvalues"], roots.Polynomial):
        kept["q_polynomial"] = kept.pop("q_eigenvalues").coefficients
    return kept | {name: getattr(position, name) for name in ("error_sd", "prices", "included")}
