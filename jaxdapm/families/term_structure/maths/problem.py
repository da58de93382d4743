"""A panel of yields, as the cross-products that the likelihood needs."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxdapm.families.term_structure.maths.pricing import Bonds


class Regression(NamedTuple):
    """Least-squares coefficients Ĉ, and the triangular R with R′R = Z′Z."""

    coefficients: Float[Array, "term outcome"]
    root: Float[Array, "term term"]


class Moments(NamedTuple):
    """All that the likelihood needs of the data. No shape depends on the number of dates.

    Attributes:
        dates: how many follow the first, on which the likelihood conditions.
        dynamics, shock_squares: the unrestricted VAR and its residuals' cross-products.
        section, error_squares: the yields on the factors, and the sum of squared residuals.
    """

    bonds: Bonds
    dates: Float[Array, ""]
    mean_yields: Float[Array, " maturity"]
    dynamics: Regression
    shock_squares: Float[Array, "factor factor"]
    section: Regression
    error_squares: Float[Array, ""]

    @property
    def errors(self) -> Float[Array, ""]:
        """The number of independent measurement errors, T (J − N)."""
        factors, maturities = self.bonds.weights.shape
        return self.dates * (maturities - factors)


def _regress(outcomes: Array, factors: Array) -> tuple[Regression, Array]:
    basis, root = jnp.linalg.qr(jnp.pad(factors, ((0, 0), (1, 0)), constant_values=1))
    projected = basis.T @ outcomes
    return Regression(solve_triangular(root, projected), root), outcomes - basis @ projected


def moments(yields: Float[Array, "date maturity"], bonds: Bonds) -> Moments:
    """Summarise yields in decimals per period."""
    factors = yields @ bonds.weights.T
    dynamics, shocks = _regress(factors[1:], factors[:-1])
    section, errors = _regress(yields[1:], factors[1:])
    dates, mean = jnp.asarray(len(shocks), yields.dtype), yields[1:].mean(axis=0)
    return Moments(bonds, dates, mean, dynamics, shocks.T @ shocks, section, jnp.sum(errors**2))
