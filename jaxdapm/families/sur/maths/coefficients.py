"""The normal law of γ given the precision H = Ω⁻¹ and the weights Λ.

    precision   G₀⁻¹ + H ⊗ X′ΛX
    mean        γ₀ + precision⁻¹ vec(X′Λ(Y − X Γ₀) H)

With G₀ = A ⊗ C that matrix is never formed. Take V with V V′ = C and V′ X′ΛX V = diag(s), and write
Γ = Γ₀ + V B. The rows of B are then independent, and row k has precision A⁻¹ + sₖ H: K + 1
factorisations of size D, in place of one of size D(K + 1).
"""

import math
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.families.sur.maths.problem import Dense, Prior
from jaxdapm.kernels.lapack import each
from jaxdapm.kernels.random import variates, wishart

_cholesky = partial(jnp.linalg.cholesky, symmetrize_input=False)
_solve = partial(solve_triangular, lower=True)


class Moments(NamedTuple):
    """X′ΛX, X′ΛY and Y′ΛY; and L′ X′ΛX L = U diag(s) U′, where L L′ = C and V = L U."""

    xx: Float[Array, "regressor regressor"]
    xy: Float[Array, "regressor asset"]
    yy: Float[Array, "asset asset"]
    values: Float[Array, " regressor"]
    rotation: Float[Array, "regressor regressor"]

    def times(self, factor: Float[Array, ""] | float) -> "Moments":
        """The moments if every weight were multiplied by `factor`."""
        xx, xy, yy, values = (factor * part for part in self[:4])
        return Moments(xx, xy, yy, values, self.rotation)

    def scatter(self, coefficients: Float[Array, "regressor asset"]) -> Float[Array, "asset asset"]:
        """(Y − XΓ)′ Λ (Y − XΓ)."""
        half = coefficients.T @ (self.xx @ coefficients / 2 - self.xy)
        return self.yy + half + half.T


class Conditional:
    """The law of γ. What depends on the prior alone is factorised once, outside the sweep."""

    def __init__(self, prior: Prior) -> None:
        self.mean, self.spread = prior.mean, prior.spread
        if isinstance(self.spread, Dense):
            whitener = wishart.covariance_root(jnp.linalg.cholesky(self.spread.covariance))
            self.prior_precision = whitener.T @ whitener
        else:
            self.prior_precision = self.spread.asset_precision
            self.root = jnp.linalg.cholesky(self.spread.regressor_covariance)

    def moments(
        self,
        returns: Float[Array, "date asset"],
        regressors: Float[Array, "date regressor"],
        weights: Float[Array, " date"],
    ) -> Moments:
        """All that the conditionals of γ and H need from the data."""
        size = regressors.shape[1]
        both = jnp.concatenate([regressors, returns], axis=1) * jnp.sqrt(weights)[:, None]
        products = both.T @ both
        xx, xy, yy = products[:size, :size], products[:size, size:], products[size:, size:]
        if isinstance(self.spread, Dense):
            return Moments(xx, xy, yy, jnp.diag(xx), jnp.eye(size))
        values, rotation = jnp.linalg.eigh(self.root.T @ xx @ self.root)
        return Moments(xx, xy, yy, jnp.maximum(values, 0), rotation)

    def _factorise(self, moments: Moments, whitener: Array) -> tuple[Array, Array]:
        """For each independent part, its precision's Cholesky factor R, and R′ times its mean."""
        precision = whitener.T @ whitener
        linear = (moments.xy - moments.xx @ self.mean) @ precision
        if isinstance(self.spread, Dense):
            added, linear = jnp.kron(precision, moments.xx)[None], linear.T.reshape(1, -1)
        else:
            added = moments.values[:, None, None] * precision[None]
            linear = (self.root @ moments.rotation).T @ linear
        roots = each(_cholesky, self.prior_precision[None] + added)
        return roots, each(_solve, roots, linear)

    def draw(
        self, key: PRNGKeyArray, moments: Moments, whitener: Float[Array, "asset asset"]
    ) -> Float[Array, "regressor asset"]:
        """Γ."""
        roots, shift = self._factorise(moments, whitener)
        noise = variates.normal(key, shift.shape, shift.dtype)
        if not isinstance(self.spread, Dense):
            noise = moments.rotation.T @ noise  # so the eigenvectors' arbitrary signs cancel
        parts = each(partial(_solve, trans="T"), roots, shift + noise)
        if isinstance(self.spread, Dense):
            return self.mean + parts.reshape(self.mean.T.shape).T
        return self.mean + self.root @ moments.rotation @ parts

    def log_density(
        self,
        coefficients: Float[Array, "regressor asset"],
        moments: Moments,
        whitener: Float[Array, "asset asset"],
    ) -> Float[Array, ""]:
        """At Γ. With moments of zero, this is the prior's density."""
        roots, shift = self._factorise(moments, whitener)
        change = coefficients - self.mean
        constant = jnp.sum(jnp.log(jnp.diagonal(roots, axis1=1, axis2=2)))
        if isinstance(self.spread, Dense):
            parts = change.T.reshape(1, -1)
        else:
            parts = moments.rotation.T @ solve_triangular(self.root, change, lower=True)
            constant -= change.shape[1] * jnp.sum(jnp.log(jnp.diag(self.root)))
        standard = jnp.sum(roots * parts[:, :, None], axis=1) - shift
        return constant - (change.size * math.log(2 * math.pi) + jnp.sum(standard**2)) / 2
