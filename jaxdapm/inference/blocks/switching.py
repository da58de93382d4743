"""Blocks for a hidden Markov chain of regimes."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxdapm.errors import InputError
from jaxdapm.inference import shapes
from jaxdapm.inference.blocks.generic import Update, exact_block
from jaxdapm.inference.sampler import Named
from jaxdapm.inference.state_space.regimes import (
    draw_regimes,
    hamilton_filter,
    stationary_probabilities,
)
from jaxdapm.kernels.random import variates


def regime_block(
    name: str, log_densities: Callable[[Named], Any], *, transition: str, prior_counts: Any
) -> Update:
    """Draw the path of regimes, and then its transition matrix. The chain starts stationary.

    Given the path, each row of the matrix is Dirichlet but for the probability of the first regime.
    So such a draw is proposed, and accepted by the ratio of that probability.

    Args:
        name: the entry that holds the regimes, over (date,), as whole numbers from 0.
        log_densities: position → log p(y[t] | regime, earlier dates) over (date, regime), with a
            row of NaN for a missing date.
        transition: the entry that holds the matrix, over (from, to).
        prior_counts: the Dirichlet prior of each row, over (from, to); or one number for all.
    """

    def arrays(position: Named) -> tuple[Array, Array]:
        shapes.require_known(f"The block {name!r}", (name, transition), position)
        path, matrix = position[name], position[transition]
        if path.ndim != 1 or not jnp.issubdtype(path.dtype, jnp.integer):
            raise InputError(f"Start {name!r} from whole numbers by date: jnp.zeros(dates, int).")
        if matrix.ndim != 2 or matrix.shape != matrix.shape[::-1]:
            raise InputError(f"{transition!r} has shape {matrix.shape}, but needs (from, to).")
        what = f"log densities of the block {name!r}"
        logs = shapes.call(f"the {what}", log_densities, dict(position))
        shape = (len(path), len(matrix))
        logs = shapes.require_shape(f"The array of {what}", logs, shape, "over (date, regime)")
        return logs, shapes.spread("prior_counts", prior_counts, matrix.shape)

    def draw(key: PRNGKeyArray, position: Named) -> Named:
        (logs, counts), old = arrays(position), position[transition]
        path_key, row_key, accept_key = jax.random.split(key, 3)
        path = draw_regimes(path_key, logs, old)
        counts = counts.at[path[:-1], path[1:]].add(1)
        new = jax.nn.softmax(variates.log_gamma(row_key, counts), axis=1)
        ratio = stationary_probabilities(new)[path[0]] / stationary_probabilities(old)[path[0]]
        new = jnp.where(variates.uniform(accept_key, (), new.dtype) < ratio, new, old)
        # Whole numbers cannot be NaN, so the matrix tells the runner of a failure.
        return {name: path, transition: jnp.where(path[0] < 0, jnp.nan, new)}

    def probe(position: Named) -> Named:
        logs, counts = arrays(position)
        matrix = position[transition]
        return {
            f"a prior count of the block {name!r} is not positive": jnp.log(counts),
            f"the rows of {transition!r} are not probabilities with one stationary law": (
                hamilton_filter(jnp.zeros_like(logs[:1]), matrix).probabilities
            ),
            f"the likelihood of the block {name!r} is not finite": (
                hamilton_filter(logs, matrix).log_likelihood
            ),
        }

    return Update(exact_block(name, draw).block, probe)
