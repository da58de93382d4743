"""The unknowns of a risk-price model, and the returns that they imply."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdapm.families.prices.maths.algebra import unvech, vech
from jaxdapm.families.prices.maths.problem import Moments

Convexity = Float[Array, ""] | float
"""c: 0 for the affine kernel; for the exponential one, 1 in decimals and 0.01 in percent."""


class Parameters(NamedTuple):
    """Λ, B′, Ψ, Σᵤ and the diagonal of Σₑ.

    As one vector, the `shared` parameters are Λ and Ψ row by row and then vech Σᵤ. An asset's `own`
    are its betas and then its residual variance.
    """

    prices: Float[Array, "factor term"]
    betas: Float[Array, "asset factor"]
    dynamics: Float[Array, "factor lag"]
    innovation_cov: Float[Array, "factor factor"]
    residual_variance: Float[Array, " asset"]

    @property
    def shared(self) -> Float[Array, " shared"]:
        parts = [self.prices.ravel(), self.dynamics.ravel(), vech(self.innovation_cov)]
        return jnp.concatenate(parts)

    def split(self, shared: Float[Array, " shared"]) -> tuple[Array, Array, Array]:
        """A vector laid out like `shared`, as matrices shaped like Λ, Ψ and Σᵤ."""
        first, second = self.prices.size, self.prices.size + self.dynamics.size
        return (
            shared[:first].reshape(self.prices.shape),
            shared[first:second].reshape(self.dynamics.shape),
            unvech(shared[second:], len(self.prices)),
        )

    def moved(
        self, shared: Float[Array, " shared"], own: Float[Array, "#asset own"]
    ) -> "Parameters":
        """These parameters plus a step."""
        prices, dynamics, innovation_cov = self.split(shared)
        return Parameters(
            self.prices + prices,
            self.betas + own[:, :-1],
            self.dynamics + dynamics,
            self.innovation_cov + innovation_cov,
            self.residual_variance + own[:, -1],
        )


def jensen(parameters: Parameters, convexity: Convexity) -> Float[Array, " asset"]:
    """c (β′Σᵤβ + σ²) / 2, by which a mean log return falls short of the risk premium."""
    systematic = jnp.sum(parameters.betas @ parameters.innovation_cov * parameters.betas, axis=1)
    return convexity / 2 * (systematic + parameters.residual_variance)


def risk_neutral(moments: Moments, parameters: Parameters) -> Float[Array, "factor regressor"]:
    """D with D x = Λ Z + u: the innovations under the risk-neutral measure."""
    drift = parameters.prices @ moments.selector + moments.dynamics - parameters.dynamics
    return jnp.concatenate([drift, jnp.eye(len(drift), dtype=drift.dtype)], axis=1)


def implied_coefficients(
    moments: Moments, parameters: Parameters, convexity: Convexity
) -> Float[Array, "asset regressor"]:
    """The coefficients of each asset's return on x, under no arbitrage."""
    slopes = parameters.betas @ risk_neutral(moments, parameters)
    return slopes.at[:, 0].add(-jensen(parameters, convexity))
