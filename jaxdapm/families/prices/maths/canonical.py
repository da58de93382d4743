"""Maximum likelihood in closed form, for the affine kernel and an unrestricted Σₑ (A.2)."""

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Float

from jaxdapm.families.prices.maths.parameters import Parameters, implied_coefficients
from jaxdapm.families.prices.maths.problem import Moments
from jaxdapm.families.prices.maths.regressions import fourth_stage, time_series_columns


def maximum_likelihood(
    moments: Moments, products: Float[Array, "asset asset"]
) -> tuple[Parameters, Float[Array, "asset factor"]]:
    """The estimates given `products` = Σ R R′, and the Γ B′ of their cross-section.

    The rows of (Λ, I) span the K combinations of (Z, û) that correlate most with the returns. By
    Woodbury's identity, Γ = (Σ R R′)⁻¹ gives the same projection as Σₑ⁻¹.
    """
    used, terms = time_series_columns(moments), len(moments.selector)
    root = jnp.linalg.cholesky(moments.gram[0][np.ix_(used, used)])
    returns_root = jnp.linalg.cholesky(products)
    whitened = solve_triangular(returns_root, moments.cross[:, used], lower=True)
    whitened = solve_triangular(root, whitened.T, lower=True)
    leading = jnp.linalg.eigh(whitened @ whitened.T)[1][:, terms:]
    span = solve_triangular(root.T, leading, lower=False)
    estimates = Parameters(
        jnp.linalg.solve(span[terms:].T, span[:terms].T),
        jnp.zeros_like(moments.cross[:, : len(moments.dynamics)]),
        moments.dynamics,
        moments.innovation_cov,
        jnp.zeros_like(moments.squares),
    )
    estimates = fourth_stage(moments, estimates)
    squares = moments.residual_sums(implied_coefficients(moments, estimates, 0.0))[1]
    weighted = cho_solve((returns_root, True), estimates.betas)
    return estimates._replace(residual_variance=squares / moments.dates), weighted
