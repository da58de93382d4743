"""BlackJAX's NUTS as a block of a sweep, adapting as the chain runs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.inference.gibbs.sweep import Block, Clock
from jaxdapm.inference.sampler import Named

# Stan's doubling windows, in percent of warm-up, so that its length need not be known to compile.
_FIRST_WINDOW = 10
_WINDOW_ENDS = (15, 25, 45, 85)
_SHORTEST_WINDOW = 8


class Tuning(NamedTuple):
    """BlackJAX's states for the step size and the mass matrix."""

    step_size: Any
    mass: Any


def nuts_block(
    name: str,
    log_density: Callable[[Any, Any], Float[Array, ""]],
    get: Callable[[Any], Any] = lambda position: position,
    put: Callable[[Any, Any], Any] = lambda position, free: free,
    *,
    dense: bool = False,
    target_acceptance: float = 0.8,
    max_doublings: int = 10,
) -> Block:
    """A block that moves part of the position by NUTS.

    Args:
        log_density: (free, position) → the log density of the unconstrained pytree `free`, given
            the rest of `position`.
        get: position → free. By default the block moves the whole position.
        put: (position, free) → position.
        dense: whether to learn a full mass matrix; worth it up to some tens of dimensions.
    """
    # Imported here because BlackJAX starts JAX's backend, after which no flag can be set.
    import blackjax
    from blackjax.adaptation.mass_matrix import mass_matrix_adaptation
    from blackjax.adaptation.step_size import dual_averaging_adaptation

    kernel = blackjax.nuts.build_kernel()
    size_init, size_update, _ = dual_averaging_adaptation(target_acceptance)
    mass_init, mass_update, mass_final = mass_matrix_adaptation(not dense)

    def init(position: Any) -> Tuning:
        flat, _ = ravel_pytree(get(position))
        return Tuning(size_init(jnp.asarray(0.1, flat.dtype)), mass_init(flat.size))

    def adapt(tuning: Tuning, free: Any, acceptance: Array, clock: Clock) -> Tuning:
        size = size_update(tuning.step_size, acceptance)
        inside = 100 * clock.step >= _FIRST_WINDOW * clock.warmup
        mass = jax.lax.cond(inside, lambda: mass_update(tuning.mass, free), lambda: tuning.mass)
        ends = jnp.any(clock.step + 1 == jnp.array(_WINDOW_ENDS) * clock.warmup // 100)
        return jax.lax.cond(
            ends & (mass.wc_state.sample_size >= _SHORTEST_WINDOW),
            lambda: Tuning(size_init(jnp.exp(size.log_step_size_avg)), mass_final(mass)),
            lambda: Tuning(size, mass),
        )

    def step(key: PRNGKeyArray, position: Any, tuning: Tuning, clock: Clock) -> tuple:
        def target(free: Any) -> Array:
            return log_density(free, position)

        size = tuning.step_size
        settled = ~clock.adapting & (clock.warmup > 0)
        step_size = jnp.exp(jnp.where(settled, size.log_step_size_avg, size.log_step_size))
        # Other blocks may have moved the target, so its value and gradient are computed afresh.
        state = blackjax.nuts.init(get(position), target)
        state, info = kernel(
            key, state, target, step_size, tuning.mass.inverse_mass_matrix, max_doublings
        )
        tuning = jax.lax.cond(
            clock.adapting,
            lambda: adapt(tuning, state.position, info.acceptance_rate, clock),
            lambda: tuning,
        )
        report: Named = {
            "acceptance": info.acceptance_rate,
            "diverging": info.is_divergent,
            "energy": info.energy,
            "gradients": info.num_integration_steps,
        }
        return put(position, state.position), tuning, report

    return Block(name, step, init)
