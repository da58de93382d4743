"""The mode of a user's density, with standard errors from the curvature there."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int

from jaxdapm.inference.blocks.targets import Target
from jaxdapm.inference.optimise import maximise
from jaxdapm.inference.sampler import Named

_MOST_SHRINKAGE = 0.1
"""How far a Newton step from a mode may lower the log Jacobian of the coordinates."""


class Mode(NamedTuple):
    """Where a search ended.

    Attributes:
        distance: √(g′H⁻¹g), the length of a Newton step in standard errors. It has no units, and is
            NaN unless the density curves down in every direction.
        at_bound: whether the density still rises towards the edge of some unknown's support.
    """

    estimates: Named
    standard_errors: Named
    log_density: Float[Array, ""]
    distance: Float[Array, ""]
    at_bound: Bool[Array, ""]
    steps: Int[Array, ""]


def find(target: Target, start: Named, max_steps: int) -> Mode:
    """Maximise the density of the unknowns themselves, with no Jacobian."""
    flat, unravel = ravel_pytree(start)

    def log_density(flat: Array) -> Array:
        return target.evaluate(unravel(flat)).log_density

    def values(flat: Array) -> Named:
        return {name: 1.0 * at for name, at in target.evaluate(unravel(flat)).values.items()}

    # A tolerance on the gradient would depend on the units, so climb until nothing is gained.
    top = maximise(log_density, flat, tolerance=0.0, max_steps=max_steps)
    gradient, curve = jax.linearize(jax.grad(log_density), top.position)
    root = jnp.linalg.cholesky(-jax.lax.map(curve, jnp.eye(len(flat))))
    # The rows of L⁻¹ are independent directions, each one standard error long.
    directions = jax.scipy.linalg.solve_triangular(root, jnp.eye(len(flat)), lower=True)
    estimates, push = jax.linearize(values, top.position)
    errors = jax.tree.map(lambda a: jnp.sqrt(jnp.sum(a**2, axis=0)), jax.lax.map(push, directions))
    step = directions @ gradient
    # A bound lies at infinity in the coordinates, where the density is flat enough to pass for a
    # mode. But each Newton step towards it lowers the log Jacobian: by 1 for a variance.
    here, onward = (
        target.evaluate(unravel(at)).log_jacobian
        for at in (top.position, top.position + step @ directions)
    )
    at_bound = here - onward > _MOST_SHRINKAGE
    return Mode(estimates, errors, top.value, jnp.linalg.norm(step), at_bound, top.steps)
