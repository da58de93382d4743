"""The conjugate draw of a covariance matrix, as a block for users' sweeps."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.errors import InputError
from jaxdapm.inference import shapes
from jaxdapm.inference.blocks.generic import Update, exact_block
from jaxdapm.inference.sampler import Named
from jaxdapm.kernels.random import variates, wishart


def _completed(
    key: PRNGKeyArray,
    errors: Float[Array, "date series"],
    covariance: Float[Array, "series series"],
) -> Float[Array, "date series"]:
    """Draw the gaps given the rest of their row: e⁺ + Σ[:, o] Σ[o, o]⁻¹ (e − e⁺)[o]."""
    fresh = variates.normal(key, errors.shape, errors.dtype) @ jnp.linalg.cholesky(covariance).T

    def fill(row: Array, fresh: Array) -> Array:
        seen = ~jnp.isnan(row)
        block = jnp.where(seen[:, None] & seen[None], covariance, jnp.eye(len(row)))
        weights = cho_solve((jnp.linalg.cholesky(block), True), jnp.where(seen, row - fresh, 0))
        return jnp.where(seen, row, fresh + covariance @ weights)

    return jax.vmap(fill)(errors, fresh)


def inverse_wishart_block(
    name: str, errors: Callable[[Named], Any], *, prior_df: Any, prior_scale: Any
) -> Update:
    """Draw the covariance of independent normal errors from its inverse-Wishart posterior.

        e[t] ~ N(0, Σ),     Σ ~ IW(ν, Ψ),     Σ | e ~ IW(ν + T, Ψ + Σₜ e[t] e[t]′)

    The prior is SciPy's `invwishart(df, scale)`. With n series its mean is Ψ / (ν − n − 1).

    Args:
        name: the entry that holds Σ, over (series, series).
        errors: position → e over (date, series), with NaN where missing. An empty row is left out,
            and the gaps in another are drawn given the rest of it.
        prior_df: ν, above n − 1.
        prior_scale: Ψ as a matrix, as its diagonal, or as one number for all of the diagonal.
    """

    def arrays(position: Named) -> tuple[Array, Array, Array]:
        shapes.require_known(f"The block {name!r}", [name], position)
        what = f"errors of the block {name!r}"
        found = jnp.asarray(shapes.call(f"the {what}", errors, dict(position)), float)
        if found.ndim != 2 or position[name].shape != (found.shape[1],) * 2:
            raise InputError(
                f"The {what} have shape {found.shape} and {name!r} has {position[name].shape}, "
                "but they need (date, series) and (series, series)."
            )
        size, scale = found.shape[1], jnp.asarray(prior_scale, float)
        if scale.ndim < 2:
            scale = jnp.diag(shapes.spread("prior_scale", scale, (size,)))
        scale = shapes.require_shape("prior_scale", scale, (size, size), "as the covariance")
        return found, shapes.spread("prior_df", prior_df, ()), scale

    def draw(key: PRNGKeyArray, position: Named) -> Named:
        found, df, scale = arrays(position)
        fill_key, draw_key = jax.random.split(key)
        used = ~jnp.isnan(found).all(axis=1)
        found = jnp.where(used[:, None], found, 0)
        current = position[name].astype(found.dtype)
        found = jax.lax.cond(
            jnp.isnan(found).any(), lambda: _completed(fill_key, found, current), lambda: found
        )
        whitener = wishart.draw(draw_key, df + used.sum(), scale + found.T @ found)
        root = wishart.covariance_root(whitener)
        covariance = root @ root.T
        return {name: (covariance + covariance.T) / 2}

    def probe(position: Named) -> Named:
        _, df, scale = arrays(position)
        least = len(scale) - 1
        return {
            f"prior_df of the block {name!r} is not above {least}": jnp.log(df - least),
            f"prior_scale of the block {name!r} is not symmetric and positive definite": jnp.where(
                jnp.allclose(scale, scale.T, atol=1e-8 * jnp.abs(scale).max()),
                jnp.linalg.cholesky(scale),
                jnp.nan,
            ),
            f"{name!r} is not positive definite": jnp.linalg.cholesky(1.0 * position[name]),
        }

    return Update(exact_block(name, draw).block, probe)
