"""Maximise a smooth function of a pytree by optax's L-BFGS, inside `jit` and `vmap`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int

_PATIENCE = 3
"""Steps without a gain after which rounding error, not the function, is steering the search."""


class Optimum(NamedTuple):
    """Where a search ended.

    Attributes:
        position: the best point found, in the structure of the start.
        value: the function there.
        gradient_norm: the largest absolute derivative there.
        steps: iterations made.
        converged: whether the value is finite and `gradient_norm` is within the tolerance.
    """

    position: Any
    value: Float[Array, ""]
    gradient_norm: Float[Array, ""]
    steps: Int[Array, ""]
    converged: Bool[Array, ""]


class _Search(NamedTuple):
    point: Float[Array, " dim"]
    loss: Float[Array, ""]
    gradient: Float[Array, " dim"]
    memory: Any
    steps: Int[Array, ""]
    stalls: Int[Array, ""]


def maximise(
    function: Callable[[Any], Float[Array, ""]],
    start: Any,
    *,
    tolerance: float = 1e-6,
    max_steps: int = 500,
    memory: int = 20,
) -> Optimum:
    """Climb from `start` until no derivative exceeds `tolerance` in size, or no step gains.

    The tolerance is absolute, so scale the unknowns and the function to be of order one: an average
    log likelihood of standardised parameters, say. The function may be NaN or infinite outside its
    domain; the line search backs away from such points.

    Args:
        memory: how many past steps approximate the curvature.
    """
    flat, unravel = ravel_pytree(start)

    def loss(point: Array) -> Array:
        value = -function(unravel(point))
        return jnp.where(jnp.isfinite(value), value, jnp.inf)

    solver = optax.lbfgs(
        memory_size=memory,
        linesearch=optax.scale_by_zoom_linesearch(30, initial_guess_strategy="one"),
    )

    def unfinished(search: _Search) -> Array:
        steep = jnp.max(jnp.abs(search.gradient)) > tolerance
        return steep & (search.steps < max_steps) & (search.stalls < _PATIENCE)

    def step(search: _Search) -> _Search:
        point, value, gradient = search.point, search.loss, search.gradient
        move, state = solver.update(
            gradient, search.memory, point, value=value, grad=gradient, value_fn=loss
        )
        new = point + move, optax.tree.get(state, "value"), optax.tree.get(state, "grad")
        # Near the top the value is flat to rounding while the gradient still shrinks.
        slack = 8 * jnp.finfo(flat.dtype).eps * jnp.abs(value)
        usable = (new[1] <= value + slack) & jnp.all(jnp.isfinite(new[2]))
        gained = usable & ((new[1] < value) | (new[2] @ new[2] < gradient @ gradient))
        point, value, gradient = optax.tree.where(usable, new, (point, value, gradient))
        # After a failed line search, forget the curvature and try the steepest ascent.
        state = optax.tree.where(usable, state, solver.init(point))
        stalls = jnp.where(gained, 0, search.stalls + 1)
        return _Search(point, value, gradient, state, search.steps + 1, stalls)

    zero = jnp.int32(0)
    first = _Search(flat, *jax.value_and_grad(loss)(flat), solver.init(flat), zero, zero)
    last = jax.lax.while_loop(unfinished, step, first)
    norm = jnp.max(jnp.abs(last.gradient))
    converged = jnp.isfinite(last.loss) & (norm <= tolerance)
    return Optimum(unravel(last.point), -last.loss, norm, last.steps, converged)
