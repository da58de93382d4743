"""Rolling least squares, the usual estimate that Appendix A sets beside the Bayesian paths."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxdapm.kernels import linalg


def rolling_ols(
    returns: Float[Array, "date asset"],
    observed: Bool[Array, "date asset"],
    loadings: Float[Array, "date coefficient"],
    window: int,
) -> Float[Array, "date asset coefficient"]:
    """Coefficients from the `window` dates up to each one; NaN unless over half are observed."""

    def in_window(terms: Array) -> Array:
        totals = jnp.cumsum(terms, axis=-2)
        return totals.at[..., window:, :].add(-totals[..., :-window, :])

    x = loadings.T[:, :, None] * observed[None]
    root = linalg.cholesky(in_window(x[:, None] * x[None]))
    whitened = linalg.solve_triangular(root, in_window(x * returns[None]))
    estimate = linalg.solve_triangular(root, whitened, transpose=True)
    enough = in_window(observed.astype(int)) > max(window // 2, loadings.shape[1])
    enough &= (jnp.arange(len(returns)) >= window - 1)[:, None]
    return jnp.moveaxis(jnp.where(enough[None], estimate, jnp.nan), 0, -1)
