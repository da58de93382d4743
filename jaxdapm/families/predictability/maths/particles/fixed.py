"""Filtering the states under parameters that stay fixed, for checks of the model's fit."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.families.predictability.maths.particles import states
from jaxdapm.families.predictability.maths.problem import Draw, Observations, Variant, residuals
from jaxdapm.kernels import particles
from jaxdapm.kernels.random import splitmix

PARTICLES = 128


def one_step(
    key: PRNGKeyArray, variant: Variant, draw: Draw, spread: dict[str, Array], data: Observations
) -> tuple[Float[Array, " date"], Float[Array, " date"]]:
    """Each return's log density given the earlier dates, and a draw from that law.

    `draw` holds one value of each parameter, and the means of the states before the first date,
    whose deviations are `spread`.
    """
    draw = jax.tree.map(lambda value: jnp.full(PARTICLES, value), draw)
    keys = jax.random.split(key, len(data.excess) + 1)
    normal = splitmix.normals(keys[0], len(spread), PARTICLES)
    first = {
        name: getattr(draw, name) + spread[name] * normal[at] for at, name in enumerate(spread)
    }

    def visit(now: dict[str, Array], inputs: tuple) -> tuple:
        keys, date = jax.random.split(inputs[0], 5), inputs[1]
        move = states.move(keys[0], variant, draw._replace(**now), date)[0]
        parents = particles.resample(keys[1], particles.normalise(move.log_weight)[0])
        blind = states.predict(keys[2], variant, draw._replace(**now))
        (noise,) = splitmix.normals(keys[3], 1, PARTICLES)
        drawn = date.excess - residuals(blind, date)[0] + jnp.exp(blind.h_r / 2) * noise
        return {name: getattr(move.draw, name)[parents] for name in now}, (
            particles.normalise(move.return_density)[1] - jnp.log(PARTICLES),
            drawn[jax.random.randint(keys[4], (), 0, PARTICLES)],
        )

    return jax.lax.scan(visit, first, (keys[1:], data))[1]
