"""A panel of yields, as the cross-products that the likelihood needs."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxdapm.families.term_structure.maths.pricing import Bonds
from jaxdapm.families.term_structure.maths.roots import Disc


class Regression(NamedTuple):
    """Least squares' Ĉ, and the triangular R with R′R = Z′Z: one an outcome, if dates vary."""

    coefficients: Float[Array, "term outcome"]
    root: Float[Array, "*outcome term term"]


class Moments(NamedTuple):
    """All that the likelihood needs of the data. No shape depends on the number of dates.

    Attributes:
        dates: how many follow the first, on which the likelihood conditions.
        dynamics, shock_squares: the unrestricted VAR and its residuals' cross-products.
        section, error_squares: the yields on the factors, and the sum of squared residuals.
        missing: how many yields are, if any.
        disc: where the eigenvalues under Q lie in the general form; None if they are real.
    """

    bonds: Bonds
    dates: Float[Array, ""]
    mean_yields: Float[Array, " maturity"]
    dynamics: Regression
    shock_squares: Float[Array, "factor factor"]
    section: Regression
    error_squares: Float[Array, ""]
    missing: Float[Array, ""] | None = None
    disc: Disc | None = None

    @property
    def errors(self) -> Float[Array, ""]:
        """The number of independent measurement errors, T (J − N) if no yield is missing."""
        factors, maturities = self.bonds.weights.shape
        count = self.dates * (maturities - factors)
        return count if self.missing is None else count - self.missing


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


def ragged_moments(yields: Float[Array, "date maturity"], bonds: Bonds) -> Moments:
    """The same with NaN for missing yields, to which W must give no weight.

    Such a yield's error is then independent of all else, so its regression just has fewer dates.
    """
    seen, filled = ~jnp.isnan(yields[1:]), jnp.nan_to_num(yields)
    terms = jnp.pad(filled[1:] @ bonds.weights.T, ((0, 0), (1, 0)), constant_values=1)

    def regress(column: tuple[Array, Array]) -> tuple[Array, Array, Array]:
        outcome, dates = column
        basis, root = jnp.linalg.qr(terms * dates[:, None])
        projected = basis.T @ outcome
        return solve_triangular(root, projected), root, jnp.sum((outcome - basis @ projected) ** 2)

    coefficients, roots, squares = jax.lax.map(regress, (filled[1:].T, seen.T))
    return moments(filled, bonds)._replace(
        mean_yields=coefficients @ terms.mean(axis=0),
        section=Regression(coefficients.T, roots),
        error_squares=squares.sum(),
        missing=jnp.sum(~seen, dtype=yields.dtype),
    )
