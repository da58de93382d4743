"""Unconstrained coordinates of order one, in which the likelihood is nearly quadratic.

k∞ lies on a curved ridge with φ and Σ, because together they must fit the mean yields. It is
therefore measured from the value that fits those best. Σ is measured against least squares.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxdapm.families.term_structure.maths import likelihood, pricing
from jaxdapm.families.term_structure.maths.pricing import Loadings
from jaxdapm.families.term_structure.maths.problem import Moments
from jaxdapm.families.term_structure.maths.roots import Polynomial


class Axes(NamedTuple):
    """The general form's polynomial has the coefficients origin + basis · coordinates."""

    origin: Float[Array, " factor"]
    basis: Float[Array, "factor factor"]


def drift_frame(loadings: Loadings, shock_root: Array, data: Moments) -> tuple[Array, Array]:
    """The k∞ that fits the mean yields best, and the change that moves them by a typical error."""

    def unspanned(yields: Array) -> Array:
        return yields - loadings.slopes @ (data.bonds.weights @ yields)

    direction = unspanned(loadings.drift)
    target = unspanned(data.mean_yields + pricing.convexity(loadings, shock_root))
    length = direction @ direction
    return direction @ target / length, jnp.sqrt(data.error_squares / data.errors / length)


def _least_squares_root(data: Moments) -> Float[Array, "factor factor"]:
    return jnp.linalg.cholesky(data.shock_squares / data.dates)


def to_shock_root(shocks: Float[Array, " entry"], data: Moments) -> tuple[Array, Array]:
    """Σ = Σ̂ L, where `shocks` fills L with logarithms on its diagonal; and the log Jacobian."""
    size = len(data.shock_squares)
    lower = jnp.zeros((size, size), shocks.dtype).at[np.tril_indices(size)].set(shocks)
    relative = jnp.where(np.eye(size, dtype=bool), jnp.exp(lower), lower)
    return _least_squares_root(data) @ relative, jnp.trace(lower)


def from_shock_root(shock_root: Array, data: Moments) -> Float[Array, " entry"]:
    """The inverse of `to_shock_root`."""
    relative = solve_triangular(_least_squares_root(data), shock_root, lower=True)
    size = len(relative)
    return jnp.fill_diagonal(relative, jnp.log(jnp.diag(relative)), inplace=False)[
        np.tril_indices(size)
    ]


def to_eigenvalues(logits: Float[Array, " factor"]) -> tuple[Array, Array]:
    """1 > φ₁ > φ₂ > … > 0 from the logits of φ₁, φ₂/φ₁, …; and the log Jacobian."""
    logs = np.tri(len(logits)) @ jax.nn.log_sigmoid(logits)
    return jnp.exp(logs), jnp.sum(logs + jax.nn.log_sigmoid(-logits))


def from_eigenvalues(q_eigenvalues: Float[Array, " factor"], margin: float = 0.0) -> Array:
    """The inverse of `to_eigenvalues`, with each ratio kept `margin` away from 0 and 1."""
    ratios = q_eigenvalues / jnp.pad(q_eigenvalues[:-1], (1, 0), constant_values=1)
    return jax.scipy.special.logit(jnp.clip(ratios, margin, 1 - margin))


def polynomial_axes(estimates: likelihood.Parameters, data: Moments) -> Axes:
    """Along which the posterior deviations are near one, by Gauss and Newton's approximation."""
    assert data.disc is not None
    assert isinstance(estimates.q_eigenvalues, Polynomial)
    origin, shock_root = estimates.q_eigenvalues.coefficients, estimates.shock_root
    size = len(origin)
    # The disc bounds each coefficient, however little the yields say about it.
    terms = np.array([math.comb(size, power) for power in range(size)])
    ranges = terms * data.disc.radius ** np.arange(size, 0, -1)

    def errors(move: Array) -> Array:
        loadings = pricing.loadings(Polynomial(origin + ranges * move), data.bonds)
        drift, _ = drift_frame(loadings, shock_root, data)
        curve = pricing.curve(drift, loadings, shock_root, data.bonds)
        return jnp.append(likelihood.misfit(curve, data) / estimates.error_sd, move)

    root = jnp.linalg.qr(jax.jacfwd(errors)(jnp.zeros(size)), mode="r")
    return Axes(origin, ranges[:, None] * solve_triangular(root, jnp.eye(size)))
