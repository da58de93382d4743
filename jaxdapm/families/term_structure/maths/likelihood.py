"""The likelihood of a panel of yields, from cross-products that are computed once.

Both of its parts are regressions on (1, X′): of the next factors, and of the yields of the same
date. The squared errors of any coefficients C are those of least squares plus (Ĉ − C)′Z′Z(Ĉ − C),
a sum of two positive terms, so nothing cancels however well the model fits.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Bool, Float

from jaxdapm.families.term_structure.maths.pricing import Curve
from jaxdapm.families.term_structure.maths.problem import Moments
from jaxdapm.families.term_structure.maths.roots import Roots


class Parameters(NamedTuple):
    """k∞, φ, Σ, σₑ and vec(λ0, λ1), in decimals per period."""

    q_drift: Float[Array, ""]
    q_eigenvalues: Roots
    shock_root: Float[Array, "factor factor"]
    error_sd: Float[Array, ""]
    prices: Float[Array, " price"]


class Quadratic(NamedTuple):
    """The log likelihood of λ given the rest: score′λ − ½ λ′ precision λ, plus a constant."""

    precision: Float[Array, "price price"]
    score: Float[Array, " price"]


def p_dynamics(curve: Curve, prices: Float[Array, " price"]) -> Float[Array, "term factor"]:
    """(μ, Φ)′ = (μQ + λ0, ΦQ + λ1)′."""
    return curve.q_dynamics + prices.reshape(curve.q_dynamics.shape)


def misfit(curve: Curve, data: Moments) -> Float[Array, "term maturity"]:
    """R (Ĉ − C), whose squares are what no arbitrage adds to the errors of least squares."""
    root, gap = data.section.root, data.section.coefficients - curve.yields
    return root @ gap if root.ndim == 2 else jnp.einsum("mst,tm->sm", root, gap)


def squared_errors(curve: Curve, data: Moments) -> Float[Array, ""]:
    """Σₜ ‖y[t] − A − B X[t]‖²."""
    squares = jnp.sum(misfit(curve, data) ** 2)
    return data.error_squares + squares


def shock_squares(curve: Curve, prices: Array, data: Moments) -> Float[Array, "factor factor"]:
    """Σₜ u[t] u[t]′ for u[t] = X[t] − μ − Φ X[t−1]."""
    gap = data.dynamics.root @ (data.dynamics.coefficients - p_dynamics(curve, prices))
    return data.shock_squares + gap.T @ gap


def shock_precision(curve: Curve) -> Float[Array, "factor factor"]:
    """Ω⁻¹ = (ΣΣ′)⁻¹."""
    root = curve.shock_root
    return cho_solve((root, True), jnp.eye(len(root), dtype=root.dtype))


def log_likelihood(curve: Curve, error_sd: Array, prices: Array, data: Moments) -> Float[Array, ""]:
    """The log density of the yields, per period, given those of the first date.

    It includes the Jacobian from (X, errors) to the yields, so the scale of W does not matter.
    """
    weights = data.bonds.weights
    each_date = (
        jnp.linalg.slogdet(weights @ weights.T)[1] / 2
        - jnp.sum(jnp.log(jnp.diag(curve.shock_root)))
        - weights.shape[1] * math.log(2 * math.pi) / 2
    )
    if data.missing is not None:
        each_date += data.missing / data.dates * math.log(2 * math.pi) / 2
    shocks = jnp.sum(shock_precision(curve) * shock_squares(curve, prices, data))
    errors = squared_errors(curve, data) / error_sd**2
    return data.dates * each_date - data.errors * jnp.log(error_sd) - (shocks + errors) / 2


def price_likelihood(curve: Curve, precision: Array, data: Moments) -> Quadratic:
    """Z′Z ⊗ Ω⁻¹ and vec(Ω⁻¹ (X − E^Q X)′ Z) of the paper's C.1, given Ω⁻¹ as `precision`."""
    gram = data.dynamics.root.T @ data.dynamics.root
    score = gram @ (data.dynamics.coefficients - curve.q_dynamics) @ precision
    return Quadratic(jnp.kron(gram, precision), score.ravel())


def restricted_root(precision: Array, free: Bool[Array, " price"]) -> Float[Array, "price price"]:
    """The Cholesky factor of S′ precision S, padded with the identity to keep its shape."""
    identity = jnp.eye(len(free), dtype=precision.dtype)
    return jnp.linalg.cholesky(jnp.where(free[:, None] & free[None], precision, identity))


def best_prices(quadratic: Quadratic, free: Bool[Array, " price"]) -> Float[Array, " price"]:
    """The maximum over the `free` prices with the others at zero: generalised least squares."""
    root = restricted_root(quadratic.precision, free)
    return cho_solve((root, True), quadratic.score * free)
