"""Rolling least squares and Vasicek's shrinkage: the usual estimates of betas that move."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxdapm.kernels import linalg


def _in_window(terms: Array, window: int) -> Array:
    totals = jnp.cumsum(terms, axis=-2)
    before = jnp.arange(terms.shape[-2]) - window  # an index, so that all windows share a program
    return totals - jnp.where((before >= 0)[:, None], totals[..., jnp.maximum(before, 0), :], 0)


def _regress(returns: Array, observed: Array, loadings: Array, window: int) -> tuple[Array, ...]:
    """The estimates, the root L of X′X, and L⁻¹ X′y."""
    x = loadings.T[:, :, None] * observed[None]
    root = linalg.cholesky(_in_window(x[:, None] * x[None], window))
    whitened = linalg.solve_triangular(root, _in_window(x * returns[None], window))
    estimate = linalg.solve_triangular(root, whitened, transpose=True)
    enough = _in_window(observed.astype(int), window) > jnp.maximum(window // 2, loadings.shape[1])
    enough &= (jnp.arange(len(returns)) >= window - 1)[:, None]
    return jnp.where(enough[None], estimate, jnp.nan), root, whitened


def rolling_ols(
    returns: Float[Array, "date asset"],
    observed: Bool[Array, "date asset"],
    loadings: Float[Array, "date coefficient"],
    window: int,
) -> Float[Array, "date asset coefficient"]:
    """Coefficients from the `window` dates up to each one; NaN unless over half are observed."""
    return jnp.moveaxis(_regress(returns, observed, loadings, window)[0], 0, -1)


class Windows(NamedTuple):
    """For each date but the first, the regression on the window before it.

    Attributes:
        variance: of each estimate.
        means: of the loadings, over the window's dates with a return.
        scale, df: of the Student-t law of the date's error of prediction.
    """

    estimate: Float[np.ndarray, "coefficient date asset"]
    variance: Float[np.ndarray, "coefficient date asset"]
    means: Float[np.ndarray, "coefficient date asset"]
    scale: Float[np.ndarray, "date asset"]
    df: Float[np.ndarray, "date asset"]


def windows(returns: Array, observed: Array, loadings: Array, window: int) -> Windows:
    """The arguments are those of `rolling_ols`, and a missing return is zero."""
    estimate, root, whitened = _regress(returns[:-1], observed[:-1], loadings[:-1], window)
    count, size = _in_window(observed[:-1].astype(int), window), loadings.shape[1]
    noise = (_in_window(returns[:-1] ** 2, window) - jnp.sum(whitened**2, axis=0)) / (count - size)

    def reach(vector: Array) -> Array:
        """v′ (X′X)⁻¹ v."""
        solved = linalg.solve_triangular(root, jnp.broadcast_to(vector, estimate.shape))
        return jnp.sum(solved**2, axis=0)

    variance = noise * jnp.stack([reach(unit[:, None, None]) for unit in jnp.eye(size)])
    scale = jnp.sqrt(noise * (1 + reach(loadings[1:].T[:, :, None])))
    arrays: Any = estimate, variance, root[:, 0] / root[0, 0], scale, count - size
    return Windows(*arrays)


def vasicek(fits: Windows) -> Float[np.ndarray, "coefficient date asset"]:
    """Each beta shrunk toward that date's mean over assets, by its share of the noise (1973).

    The intercept moves with them, so that the line still passes through the window's means.
    """
    betas = np.ma.masked_invalid(fits.estimate[1:])
    center = betas.mean(axis=2, keepdims=True).filled(np.nan)
    spread = betas.var(axis=2, keepdims=True).filled(np.nan)
    with np.errstate(invalid="ignore"):
        shift = (center - fits.estimate[1:]) * fits.variance[1:] / (fits.variance[1:] + spread)
    return fits.estimate + np.concatenate([-np.sum(shift * fits.means[1:], axis=0)[None], shift])
