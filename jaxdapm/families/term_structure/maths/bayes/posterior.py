"""The posterior that every sampler targets: its data, its state and where chains start."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxdapm.families.term_structure.maths import coordinates, likelihood, pricing
from jaxdapm.families.term_structure.maths.bayes.prior import Prior, log_curve_prior
from jaxdapm.families.term_structure.maths.likelihood import Parameters, Quadratic
from jaxdapm.families.term_structure.maths.pricing import Curve, Loadings
from jaxdapm.families.term_structure.maths.problem import Moments
from jaxdapm.inference.sampler import Named
from jaxdapm.kernels.random import variates

_LOGIT_SD = 0.05
"""A first guess at the posterior deviation of the eigenvalues' logits, which warm-up corrects."""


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
    """

    method: Method
    data: Moments
    prior: Prior
    center: Place
    spread: Place
    price_mean: Float[Array, " price"]
    price_covariance: Float[Array, "price price"]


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


def place_of(parameters: Parameters, data: Moments, margin: float = 0.0) -> Place:
    """The coordinates of `parameters`, with the eigenvalues kept `margin` from any bound."""
    loadings = pricing.loadings(parameters.q_eigenvalues, data.bonds)
    center, scale = coordinates.drift_frame(loadings, parameters.shock_root, data)
    logits = coordinates.from_eigenvalues(parameters.q_eigenvalues, margin)
    roots = jnp.concatenate([((parameters.q_drift - center) / scale)[None], logits])
    return Place(roots, coordinates.from_shock_root(parameters.shock_root, data))


def problem(method: Method, data: Moments, prior: Prior, estimates: Parameters) -> Problem:
    """Set up sampling around `estimates`, usually those of maximum likelihood."""
    factors = len(estimates.q_eigenvalues)
    loadings = pricing.loadings(estimates.q_eigenvalues, data.bonds)
    curve = pricing.curve(estimates.q_drift, loadings, estimates.shock_root, data.bonds)
    quadratic = likelihood.price_likelihood(curve, likelihood.shock_precision(curve), data)
    precision, score = in_prior_units(quadratic, prior)
    possible, identity = prior.inclusion > 0, jnp.eye(len(score))
    root = likelihood.restricted_root(precision + identity, possible)
    covariance = cho_solve((root, True), identity)
    error = data.dates**-0.5
    spread = Place(
        jnp.full(factors + 1, _LOGIT_SD).at[0].set(error),
        error * (1 + np.eye(factors)[np.tril_indices(factors)]) ** -0.5,
    )
    center = place_of(estimates, data, margin=1e-4)
    return Problem(method, data, prior, center, spread, covariance @ (score * possible), covariance)


def price_at(place: Place, problem: Problem, loadings: Loadings | None = None) -> Priced:
    """Price the bonds at `place`. Pass the `loadings` if φ has not moved."""
    data = problem.data
    eigenvalues, root_jacobian = coordinates.to_eigenvalues(place.roots[1:])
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
    center, unravel = ravel_pytree(problem.center)
    uniforms = variates.uniform(key, (len(center) + len(problem.price_mean),), center.dtype)
    scatter = (4 * uniforms[: len(center)] - 2) * jnp.concatenate(problem.spread)
    priced = price_at(unravel(center + scatter), problem)
    included = uniforms[len(center) :] < problem.prior.inclusion
    error_sd = jnp.sqrt(priced.squared_errors / problem.data.errors)
    return Position(priced, error_sd, jnp.zeros_like(problem.price_mean), included)


def record(position: Position) -> Named:
    """The parameters, and the affine maps from which yields of any maturity follow."""
    kept = position.priced.curve._asdict()
    del kept["yields"]
    return kept | {name: getattr(position, name) for name in ("error_sd", "prices", "included")}
