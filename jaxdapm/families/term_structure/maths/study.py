"""What a simulation study asks of one chain, as a pure function to vmap over data sets."""

import jax.numpy as jnp

from jaxdapm.inference.sampler import Named


def chosen_models(draws: Named) -> Named:
    """The statistics of the paper's Table A.1, each over the risk prices.

    "inclusion" is the mean of γ, "modal" the most visited model, and "significant" marks the 95%
    intervals that leave out zero.
    """
    included = draws["included"]
    codes = included @ 2 ** jnp.arange(included.shape[1])
    ordered = jnp.sort(codes)
    visits = jnp.searchsorted(ordered, codes, side="right") - jnp.searchsorted(ordered, codes)
    lower, upper = jnp.quantile(draws["prices"], jnp.array([0.025, 0.975]), axis=0)
    return {
        "inclusion": included.mean(axis=0, dtype=lower.dtype),
        "modal": included[jnp.argmax(visits)],
        "significant": (lower > 0) | (upper < 0),
    }
