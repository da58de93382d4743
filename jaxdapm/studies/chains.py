"""One chain as a pure function, and a check of its convergence that runs inside a batch."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PRNGKeyArray

from jaxdapm.errors import require_count
from jaxdapm.inference.runtime.resources import require_memory
from jaxdapm.inference.sampler import Builder, Named, Schedule

MAX_R_HAT = 1.1
"""Looser than a single fit's limit, since a study averages the noise of its chains away."""

_PIECES = 4

CONVERGENCE_NOTE = (
    f"Each fit is one chain. It counts as converged if R-hat across its {_PIECES} quarters is at "
    f"most {MAX_R_HAT} for every quantity monitored."
)


def schedule(draws: int, warmup: int, thin: int) -> dict[str, Any]:
    """The length of a chain, checked."""
    require_count("draws", draws, 2 * _PIECES)
    checked = Schedule(draws, warmup, thin=thin)
    # A dozen numbers a draw at the least. The exact need is known only after compiling.
    require_memory(100 * checked.draws, "Lower draws (and raise thin).")
    return {"draws": checked.draws, "warmup": checked.warmup, "thin": checked.thin}


def run_chain(
    key: PRNGKeyArray,
    build: Builder,
    problem: Any,
    record: Callable[[Any], Named] | None = None,
    *,
    draws: int,
    warmup: int,
    thin: int,
) -> Named:
    """`record` of the sampler's state, by default its own, over (draw, ...)."""
    sampler = build(problem, jnp.asarray(warmup))
    start_key, key = jax.random.split(key)

    def step(number: Array, state: Any) -> Any:
        return sampler.step(jax.random.fold_in(key, number), state)[0]

    def advance(state: Any, draw: Array) -> tuple[Any, Named]:
        # The first draw's loop includes the warm-up, so that the step is compiled only once.
        first = jnp.where(draw == 0, 0, warmup + draw * thin)
        state = jax.lax.fori_loop(first, warmup + (draw + 1) * thin, step, state)
        return state, (record or sampler.record)(state)

    return jax.lax.scan(advance, sampler.init(start_key), jnp.arange(draws))[1]


def settled(monitored: Any) -> Bool[Array, ""]:
    """Whether R̂² = (n − 1)/n + between / within is small for all arrays over (draw, ...)."""
    draws = jnp.concatenate([a.reshape(len(a), -1) for a in jax.tree.leaves(monitored)], axis=1)
    length = len(draws) // _PIECES
    # Measured from the first draw, a fixed quantity is exactly zero, and passes.
    pieces = (draws - draws[:1])[-length * _PIECES :].reshape(_PIECES, length, -1)
    between, within = pieces.mean(axis=1).var(axis=0, ddof=1), pieces.var(axis=1, ddof=1).mean(0)
    return jnp.all(between <= within * (MAX_R_HAT**2 - 1 + 1 / length))
