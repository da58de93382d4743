"""Particle learning (Carvalho, Johannes, Lopes and Polson 2010), for every variant.

A particle is a draw of the parameters and states, and the sufficient statistics of its path. Each
date: move the states, weigh, resample, add to the statistics, redraw the parameters.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdapm.families.predictability.maths import priors
from jaxdapm.families.predictability.maths.particles import conditionals, states
from jaxdapm.families.predictability.maths.particles.conditionals import Statistics
from jaxdapm.families.predictability.maths.priors import Prior
from jaxdapm.families.predictability.maths.problem import Draw, Observations, Variant
from jaxdapm.kernels import particles
from jaxdapm.kernels.staging import staged

SETTLED, STRIDE = 120, 4
"""After so many dates, a sparing filter redraws the parameters once in so many."""


class Cloud(NamedTuple):
    """Equally weighted particles, after `dates` dates beyond the training sample."""

    draw: Draw
    statistics: Statistics
    dates: Int[Array, ""]


class Scores(NamedTuple):
    """How a date was foreseen: the log density of (r, Δx) and of r, and the forecast of r."""

    log_predictive: Float[Array, "..."]
    log_predictive_return: Float[Array, "..."]
    forecast: Float[Array, "..."]
    ess: Any  # None without particles


def start(key: PRNGKeyArray, variant: Variant, prior: Prior, count: int) -> Cloud:
    """Particles from the prior."""
    draw = priors.draw(key, variant, prior, count)
    return Cloud(draw, conditionals.first_statistics(variant, prior, draw), jnp.int32(0))


def step(
    key: PRNGKeyArray,
    variant: Variant,
    prior: Prior,
    cloud: Cloud,
    data: Observations,
    sparing: bool = False,
    single: bool = False,
) -> tuple[Cloud, Scores, Int[Array, " particle"]]:
    """The cloud after one more date, that date's scores, and each particle's parent.

    To be `sparing` is to redraw the parameters only at some dates, when each says little new.
    With `single` the states move in single precision; sums and parameters stay in double.
    """
    move_key, parent_key, draw_key = jax.random.split(key, 3)
    move, data = (states.move_in_single if single else states.move)(
        move_key, variant, cloud.draw, data
    )
    weights, log_total = particles.normalise(move.log_weight)
    parents = particles.resample(parent_key, weights)
    log_count = jnp.log(len(weights))
    scores = Scores(
        log_total - log_count,
        particles.normalise(move.return_density)[1] - log_count,
        move.forecast.mean(),
        particles.effective_size(weights),
    )
    terms = conditionals.terms(variant, cloud.draw, move.draw, data)
    draw, sums = jax.tree.map(
        lambda leaf: _take(staged(leaf), parents),
        (move.draw, jax.tree.map(jnp.add, cloud.statistics, terms)),
    )
    dates = cloud.dates + 1

    def redraw(draw: Draw) -> Draw:
        return conditionals.redraw(
            draw_key, variant, prior, draw, sums, dates.astype(weights.dtype)
        )

    if sparing:
        draw = jax.lax.cond(
            (dates <= SETTLED) | (dates % STRIDE == 0), redraw, lambda same: same, draw
        )
    else:
        draw = redraw(draw)
    return Cloud(draw, sums, dates), scores, parents


def _take(values: Array, parents: Array) -> Array:
    return values.at[parents].get(mode="promise_in_bounds", wrap_negative_indices=False)
