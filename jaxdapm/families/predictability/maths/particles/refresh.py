"""Refreshing the particles' paths by MCMC on the data so far (Gilks and Berzuini 2001).

Resampling leaves all particles with the same distant past, so their statistics stop telling how
uncertain it is. Now and then, a share of the particles have their whole paths redrawn by steps that
keep the posterior of that date, and become the founders of a new cloud. Only founders store a
path; other particles store the trail that leads back to theirs.

A date such as October 1987 calls for a past that hardly any particle has. There the founders take
in the date's likelihood by degrees, raised to a power that rises to 1, and move after each rise
(Del Moral, Doucet and Jasra 2006).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxdapm.families.predictability.maths.particles import (
    conditionals,
    drift_paths,
    states,
    volatility_paths,
)
from jaxdapm.families.predictability.maths.particles.pairs import put, row
from jaxdapm.families.predictability.maths.particles.step import Cloud
from jaxdapm.families.predictability.maths.priors import Prior
from jaxdapm.families.predictability.maths.problem import Draw, Observations, Variant, residuals
from jaxdapm.kernels import particles
from jaxdapm.kernels.staging import staged

TARGET_ACCEPTANCE = 0.8
STAGE_ESS = 0.3
"""The share of the founders that each rise in the power leaves effective."""
MAX_STAGES = 40

Paths = dict[str, Float[Array, "row founder"]]


class Lineage(NamedTuple):
    """The founders' path of each state up to row `dates`, and the tuning of the next move."""

    paths: Paths
    dates: Int[Array, ""]
    step_size: Float[Array, ""]


class Trail(NamedTuple):
    """Each particle's states and parent, for the dates since the last refresh."""

    states: dict[str, Float[Array, "slot particle"]]
    parents: Int[Array, "slot particle"]


class Outcome(NamedTuple):
    """A tempered date's log predictive density and least effective size, and the moves made."""

    log_predictive: Float[Array, ""]
    ess: Float[Array, ""]
    stages: Int[Array, ""]


def states_of(variant: Variant, draw: Draw) -> dict[str, Array]:
    """The states that have paths."""
    return {name: getattr(draw, name) for name in variant.states}


def founder_of(count: int, founders: int) -> Int[Array, " particle"]:
    """Copies sit side by side. Resampling keeps them so: every k-th particle is a fair sample."""
    return (jnp.arange(count) * founders // count).astype(jnp.int32)


def multiply(founders: Cloud, count: int) -> Cloud:
    """A cloud of `count` copies of the founders."""
    draw, sums = _take(founders[:2], founder_of(count, len(founders.draw.alpha)))
    return Cloud(draw, sums, founders.dates)


def _take(tree: Any, who: Array) -> Any:
    return jax.tree.map(lambda leaf: leaf[..., who], tree)


def _at(draw: Draw, paths: Paths, data: Observations, at: Array) -> tuple[Draw, Observations]:
    return draw._replace(**row(paths, at)), row(data, at - 1)


def sweep(
    key: PRNGKeyArray,
    variant: Variant,
    prior: Prior,
    draw: Draw,
    lineage: Lineage,
    data: Observations,
    power: Float[Array, ""],
) -> tuple[Draw, Lineage]:
    """Move the paths and their laws, with the last date's likelihood raised to `power`."""
    keys = jax.random.split(key, 3)
    paths, dates, step_size = lineage

    def observe(at: Array) -> tuple[Array, Array, Array]:
        now, seen = _at(draw, paths, data, at)
        first, second = residuals(now._replace(drift=None), seen)
        value = first - now.rho * jnp.exp((now.h_r - now.h_x) / 2) * second
        noise = jnp.exp(now.h_r) * (1 - now.rho**2) / jnp.where(at == dates, power, 1.0)
        return value, jnp.broadcast_to(seen.loading, value.shape), noise

    if variant.drifting:
        draw, drift = drift_paths.move(keys[0], draw, paths["drift"], observe, dates)
        draw, drift = drift_paths.shift_level(keys[1], variant, prior, draw, drift, dates)
        paths = paths | {"drift": drift}
    if variant.volatility:
        path = (paths["h_r"], paths["h_x"])
        errors = jax.lax.fori_loop(
            1,
            dates + 1,
            lambda at, errors: put(errors, at, staged(residuals(*_at(draw, paths, data, at)))),
            jax.tree.map(jnp.zeros_like, path),
        )
        given = volatility_paths.Given(prior, draw, errors, dates, power)
        draw, path, acceptance = volatility_paths.move(keys[2], given, path, step_size)
        paths = paths | {"h_r": path[0], "h_x": path[1]}
        step_size = step_size * jnp.exp(acceptance - TARGET_ACCEPTANCE)
    return draw._replace(**row(paths, dates)), Lineage(paths, dates, step_size)


def statistics(
    variant: Variant, prior: Prior, draw: Draw, lineage: Lineage, data: Observations
) -> conditionals.Statistics:
    """The sufficient statistics of the paths."""

    def add(at: Array, sums: conditionals.Statistics) -> conditionals.Statistics:
        before = draw._replace(**row(lineage.paths, at - 1))
        terms = conditionals.terms(variant, before, *_at(draw, lineage.paths, data, at))
        return jax.tree.map(jnp.add, sums, terms)

    first = conditionals.first_statistics(variant, prior, draw)
    return jax.lax.fori_loop(1, lineage.dates + 1, add, first)


def _choose(
    key: PRNGKeyArray, cloud: Cloud, lineage: Lineage, trail: Trail
) -> tuple[Draw, Lineage]:
    """New founders from the cloud, each with its whole path in full precision."""
    count, founders = len(cloud.draw.alpha), jax.tree.leaves(lineage.paths)[0].shape[1]
    chosen = particles.resample(key, jnp.ones_like(cloud.draw.alpha), founders)
    slots = cloud.dates - lineage.dates

    def climb(turn: Array, carry: tuple) -> tuple:
        recent, who = carry
        own, parents = _take(row(trail, slots - 1 - turn), who)
        return put(recent, slots - 1 - turn, own), parents

    recent, who = jax.lax.fori_loop(0, slots, climb, (_take(trail.states, chosen), chosen))
    paths = jax.lax.fori_loop(
        0,
        slots,
        lambda slot, paths: put(paths, lineage.dates + 1 + slot, row(recent, slot)),
        _take(lineage.paths, founder_of(count, founders)[who]),
    )
    paths = jax.tree.map(lambda leaf: leaf.astype(lineage.step_size.dtype), paths)
    return _take(cloud.draw, chosen), Lineage(paths, cloud.dates, lineage.step_size)


def _rise(log_likelihood: Array, room: Array) -> Array:
    """The largest rise in the power, up to `room`, that leaves `STAGE_ESS` of the founders."""

    def bisect(turn: Array, bounds: tuple) -> tuple:
        middle = jnp.where(turn == 0, room, jnp.sqrt(bounds[0] * bounds[1]))
        weights, _ = particles.normalise(middle * log_likelihood)
        enough = particles.effective_size(weights) >= STAGE_ESS * len(weights)
        return jnp.where(enough, middle, bounds[0]), jnp.where(enough, bounds[1], middle)

    return jax.lax.fori_loop(0, 14, bisect, (room * 1e-7, room))[0]


def refresh(
    key: PRNGKeyArray,
    variant: Variant,
    prior: Prior,
    cloud: Cloud,
    lineage: Lineage,
    trail: Trail,
    data: Observations,
    temper: Bool[Array, ""],
) -> tuple[Cloud, Lineage, Outcome]:
    """Choose founders, move them, and copy them into a new cloud. `temper` adds the next date."""
    choice_key, state_key, stage_key = jax.random.split(key, 3)
    draw, (paths, dates, step_size) = _choose(choice_key, cloud, lineage, trail)
    paths = put(paths, dates + 1, states_of(variant, states.predict(state_key, variant, draw)))
    dates = dates + temper

    def stage(carry: tuple) -> tuple:
        draw, lineage, room, outcome = carry
        parent_key, move_key = jax.random.split(jax.random.fold_in(stage_key, outcome.stages))
        likelihood = states.log_likelihood(*_at(draw, lineage.paths, data, dates))
        rise = jnp.where(outcome.stages + 1 < MAX_STAGES, _rise(likelihood, room), room)
        weights, log_total = particles.normalise(rise * likelihood)
        draw, paths = _take((draw, lineage.paths), particles.resample(parent_key, weights))
        room = room - rise
        moved = sweep(move_key, variant, prior, draw, lineage._replace(paths=paths), data, 1 - room)
        outcome = Outcome(
            outcome.log_predictive + log_total - jnp.log(len(weights)),
            jnp.minimum(outcome.ess, particles.effective_size(weights)),
            outcome.stages + 1,
        )
        return *moved, room, outcome

    zero = jnp.zeros_like(step_size)
    draw, moved, _, outcome = jax.lax.while_loop(
        lambda carry: (carry[2] > 0) | (carry[3].stages == 0),
        stage,
        (
            draw,
            Lineage(paths, dates, step_size),
            zero + temper,
            Outcome(zero, zero + jnp.inf, jnp.int32(0)),
        ),
    )
    founders = Cloud(draw, statistics(variant, prior, draw, moved, data), dates)
    moved = jax.tree.map(lambda new, old: new.astype(old.dtype), moved, lineage)
    return multiply(founders, len(cloud.draw.alpha)), moved, outcome
