"""Blocks for users' sweeps, whose position is a dict of arrays by name.

Each wraps an update that the model families use, and checks what the user's functions return.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.errors import InputError, require_between, require_count
from jaxdapm.inference import shapes
from jaxdapm.inference.blocks.coordinates import Coordinates, Supports
from jaxdapm.inference.gibbs import metropolis, nuts, sweep
from jaxdapm.inference.gibbs.sweep import Clock
from jaxdapm.inference.runtime import resources
from jaxdapm.inference.sampler import Named, nothing

LogDensity = Callable[[Named], Float[Array, ""]]


class Update(NamedTuple):
    """A block, with what a model needs to know of it.

    Attributes:
        probe: position → what must be finite at the start, as in `describe`.
        shared_axes: (vector, other, axis) for each entry that lies along an axis of another.
    """

    block: sweep.Block
    probe: Callable[[Named], Named] = nothing
    shared_axes: tuple[tuple[str, str, int], ...] = ()


def merge(name: str, position: Named, new: Any) -> Named:
    """`position` with the entries that the block `name` drew."""
    what = f"The block {name!r}"
    new = shapes.require_named(f"The result of the block {name!r}", new)
    shapes.require_known(what, new, position)
    return position | shapes.like(what, new, {entry: position[entry] for entry in new})


def exact_block(name: str, draw: Callable[[PRNGKeyArray, Named], Named]) -> Update:
    """A draw from a conditional: `draw(key, position)` returns a dict of the entries it renews."""

    def step(key: PRNGKeyArray, position: Named) -> Named:
        return merge(name, position, shapes.call(f"the block {name!r}", draw, key, dict(position)))

    return Update(sweep.exact(name, step))


class _Conditional:
    """A log density as a function of the coordinates of some entries, given the other entries."""

    def __init__(self, name: str, log_density: LogDensity, over: Supports) -> None:
        self.name, self.function, self.coordinates = name, log_density, Coordinates(over)

    def get(self, position: Named) -> Named:
        shapes.require_known(f"The block {self.name!r}", self.coordinates.transforms, position)
        for entry in self.coordinates.transforms:
            if not jnp.issubdtype(position[entry].dtype, jnp.floating):
                raise InputError(
                    f"The block {self.name!r} moves {entry!r}, which starts as "
                    f"{position[entry].dtype}. Start it from 0.0 rather than 0."
                )
        return self.coordinates.free(position)

    def put(self, position: Named, free: Named) -> Named:
        return merge(self.name, position, self.coordinates.values(free))

    def __call__(self, free: Named, position: Named) -> Float[Array, ""]:
        what = f"log density of the block {self.name!r}"
        value = shapes.call(f"the {what}", self.function, self.put(position, free))
        value = shapes.require_shape(f"The {what}", value, (), "one number (sum its terms)")
        return value + self.coordinates.log_jacobian(free)

    def probe(self, position: Named, gradient: bool) -> Named:
        free = self.get(position)
        return describe(lambda free: self(free, position), free, gradient, self.name)


def describe(log_density: LogDensity, free: Named, gradient: bool, block: str = "") -> Named:
    """The coordinates, log density and perhaps its gradient, under the words for each fault."""
    what = "the log density" + (f" of the block {block!r}" if block else "")
    value, slopes = jax.value_and_grad(log_density)(free) if gradient else (log_density(free), {})
    return (
        {f"{name!r} is not strictly inside its support": at for name, at in free.items()}
        | {f"{what} is not finite": value}
        | {f"the derivative of {what} in {name!r} is not finite": s for name, s in slopes.items()}
    )


def nuts_block(
    name: str,
    log_density: LogDensity,
    over: Supports,
    *,
    dense: bool = False,
    target_acceptance: float = 0.8,
) -> Update:
    """BlackJAX's NUTS on some entries, adapting during warm-up.

    Args:
        log_density: position → the log posterior, up to terms that do not involve `over`.
        over: the names to move, or a dict of their NumPyro constraints. Jacobians are added.
        dense: whether to learn a full mass matrix; worth it up to some tens of dimensions.
    """
    require_between("target_acceptance", target_acceptance, 0, 1)
    target = _Conditional(name, log_density, over)
    block = nuts.nuts_block(
        name, target, target.get, target.put, dense=dense, target_acceptance=target_acceptance
    )
    return Update(block, lambda position: target.probe(position, gradient=True))


def metropolis_block(
    name: str, log_density: LogDensity, over: Supports, *, scale: float = 0.1, steps: int = 1
) -> Update:
    """Adaptive Metropolis steps on a few entries together. They need no gradient.

    Args:
        log_density, over: as for `nuts_block`.
        scale: a first guess at the posterior deviations of the unconstrained coordinates.
        steps: how many to take in each sweep.
    """
    require_between("scale", scale)
    require_count("steps", steps)
    resources.require_memory(16 * int(steps), "Lower steps.")
    target = _Conditional(name, log_density, over)

    def init(position: Named) -> metropolis.Tuning:
        return metropolis.init(ravel_pytree(target.get(position))[0], scale)

    def step(key: PRNGKeyArray, position: Named, tuning: metropolis.Tuning, clock: Clock) -> tuple:
        flat, unravel = ravel_pytree(target.get(position))

        def density(flat: Array) -> Array:
            return target(unravel(flat), position)

        def move(carry: tuple, key: Array) -> tuple[tuple, Array]:
            flat, current, tuning = carry
            *carry_on, accepted = metropolis.step(key, density, flat, tuning, clock, current)
            return tuple(carry_on), accepted

        start = flat, density(flat), tuning
        (flat, _, tuning), accepted = jax.lax.scan(move, start, jax.random.split(key, steps))
        return target.put(position, unravel(flat)), tuning, {"acceptance": accepted.mean()}

    return Update(sweep.Block(name, step, init), lambda at: target.probe(at, gradient=False))
