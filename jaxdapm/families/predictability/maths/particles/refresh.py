"""Refreshing the particles' paths by MCMC on the data so far (Gilks and Berzuini 2001).

Resampling leaves all particles with the same distant past, so their statistics stop telling how
uncertain it is. Now and then, a share of the particles have their whole paths redrawn by steps that
keep the posterior of that date, and become the founders of a new cloud. Only founders store a
path; other particles store the trail that leads back to theirs.

The paths may start some dates into the sample. Then only they move, and the dates before enter by
their sufficient statistics, so that the cost does not grow with the sample.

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
    passes,
    states,
    volatility_paths,
)
from jaxdapm.families.predictability.maths.particles.conditionals import Earlier
from jaxdapm.families.predictability.maths.particles.pairs import put, row
from jaxdapm.families.predictability.maths.particles.step import Cloud
from jaxdapm.families.predictability.maths.priors import Prior
from jaxdapm.families.predictability.maths.problem import Draw, Observations, Variant, residuals
from jaxdapm.kernels import particles
from jaxdapm.kernels.random import splitmix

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
    """A tempered date's log predictive density and least effective size, and the moves made.

    `ancestors` is the old founder from whom each new one descends.
    """

    log_predictive: Float[Array, ""]
    ess: Float[Array, ""]
    stages: Int[Array, ""]
    ancestors: Int[Array, " founder"]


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


def _placed(draw: Draw, paths: Paths, at: Array) -> Draw:
    """With the states of one row, which are stored in single precision."""
    return draw._replace(**{n: v.astype(draw.alpha.dtype) for n, v in row(paths, at).items()})


def _at(draw: Draw, paths: Paths, data: Observations, at: Array) -> tuple[Draw, Observations]:
    return _placed(draw, paths, at), row(data, at - 1)


def _completed(key: PRNGKeyArray, draw: Draw, paths: Paths, data: Observations) -> Observations:
    """The data with each founder's own draw of the changes that are missing."""
    if data.complete is None:
        return data
    later = jax.tree.map(lambda path: path[1:], paths)
    shape = jax.tree.leaves(later)[0].shape
    seen = jax.tree.map(lambda leaf: leaf[: shape[0], None], data)
    normal = jax.vmap(lambda at: splitmix.normals(key, 1, shape[1], at)[0])(jnp.arange(shape[0]))
    parameters = jax.tree.map(lambda leaf: leaf[None], draw)
    drawn = states.impute(parameters._replace(**later), seen, normal)
    return data._replace(change=jnp.where(seen.complete, seen.change, drawn))


def sweep(
    key: PRNGKeyArray,
    variant: Variant,
    prior: Prior,
    draw: Draw,
    lineage: Lineage,
    data: Observations,
    power: Float[Array, ""],
    earlier: Earlier,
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
        drift = paths["drift"].astype(step_size.dtype)
        draw, drift = drift_paths.move(
            keys[0], prior.beliefs.drift, draw, drift, observe, dates, earlier
        )
        draw, drift = jax.lax.cond(
            earlier.dates == 0,
            lambda: drift_paths.shift_level(keys[1], variant, prior, draw, drift, dates),
            lambda: (draw, drift),
        )
        paths = paths | {"drift": drift.astype(paths["drift"].dtype)}
    if variant.volatility:
        path = (paths["h_r"], paths["h_x"])
        blank = jax.tree.map(jnp.zeros_like, path)
        errors = passes.fill(lambda at: residuals(*_at(draw, paths, data, at)), blank, (1, dates))
        given = volatility_paths.Given(prior, draw, errors, dates, power, earlier)
        draw, path, acceptance = volatility_paths.move(keys[2], given, path, step_size)
        paths = paths | {"h_r": path[0], "h_x": path[1]}
        step_size = step_size * jnp.exp(acceptance - TARGET_ACCEPTANCE)
    return _placed(draw, paths, dates), Lineage(paths, dates, step_size)


def statistics(
    variant: Variant,
    first: conditionals.Statistics,
    draw: Draw,
    lineage: Lineage,
    data: Observations,
) -> conditionals.Statistics:
    """The statistics `first`, with those of the paths added."""

    def terms(at: Array) -> conditionals.Statistics:
        before = _placed(draw, lineage.paths, at - 1)
        return conditionals.terms(variant, before, *_at(draw, lineage.paths, data, at))

    return passes.total(terms, first, lineage.paths, (1, lineage.dates))


def _choose(
    key: PRNGKeyArray, cloud: Cloud, lineage: Lineage, trail: Trail
) -> tuple[Cloud, Lineage, Int[Array, " founder"]]:
    """New founders from the cloud, their paths, and their own founders."""
    count, founders = len(cloud.draw.alpha), jax.tree.leaves(lineage.paths)[0].shape[1]
    chosen = particles.resample(key, jnp.ones_like(cloud.draw.alpha), founders)
    slots = cloud.dates - lineage.dates

    def climb(turn: Array, carry: tuple) -> tuple:
        recent, who = carry
        own, parents = _take(row(trail, slots - 1 - turn), who)
        return put(recent, slots - 1 - turn, own), parents

    recent, who = jax.lax.fori_loop(0, slots, climb, (_take(trail.states, chosen), chosen))
    ancestors = founder_of(count, founders)[who]
    paths = passes.run(
        lambda at, *_: passes.Pass(paths=row(recent, at - lineage.dates - 1)),
        passes.Pass(paths=_take(lineage.paths, ancestors)),
        (lineage.dates + 1, cloud.dates),
    ).paths
    new = Cloud(_take(cloud.draw, chosen), _take(cloud.statistics, chosen), cloud.dates)
    return new, Lineage(paths, cloud.dates, lineage.step_size), ancestors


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
    skipped: Int[Array, ""],
) -> tuple[Cloud, Lineage, Outcome]:
    """Choose founders, move them, and copy them into a new cloud. `temper` adds the next date.

    The paths and `data` start after `skipped` dates. If that is not 0, they must have no Δx
    missing, since the particles' draws of those are not kept.
    """
    choice_key, state_key, stage_key, gap_key = jax.random.split(key, 4)
    cloud, lineage = (
        cloud._replace(dates=cloud.dates - skipped),
        lineage._replace(dates=lineage.dates - skipped),
    )
    (draw, sums, _), chosen, ancestors = _choose(choice_key, cloud, lineage, trail)
    recent = statistics(
        variant,
        jax.tree.map(jnp.zeros_like, sums),
        draw,
        chosen._replace(dates=chosen.dates * (skipped > 0)),
        data,
    )
    held = jax.tree.map(
        lambda total, part, first: jnp.where(skipped > 0, total - part, first),
        sums,
        recent,
        conditionals.first_statistics(variant, prior, draw),
    )
    paths, dates, step_size = chosen
    paths = put(paths, dates + 1, states_of(variant, states.predict(state_key, variant, draw)))
    dates = dates + temper

    def stage(carry: tuple) -> tuple:
        draw, lineage, held, room, outcome = carry
        keys = jax.random.split(jax.random.fold_in(stage_key, outcome.stages), 3)
        likelihood = states.log_likelihood(*_at(draw, lineage.paths, data, dates))
        rise = jnp.where(outcome.stages + 1 < MAX_STAGES, _rise(likelihood, room), room)
        weights, log_total = particles.normalise(jnp.where(temper, rise * likelihood, 0))
        draw, paths, held, ancestors = _take(
            (draw, lineage.paths, held, outcome.ancestors), particles.resample(keys[0], weights)
        )
        room, whole = room - rise, _completed(keys[1], draw, paths, data)
        lineage, earlier = lineage._replace(paths=paths), Earlier(skipped, held)
        moved = sweep(keys[2], variant, prior, draw, lineage, whole, 1 - room, earlier)
        outcome = Outcome(
            outcome.log_predictive + log_total - jnp.log(len(weights)),
            jnp.minimum(outcome.ess, particles.effective_size(weights)),
            outcome.stages + 1,
            ancestors,
        )
        return *moved, held, room, outcome

    zero = jnp.zeros_like(step_size)
    outcome = Outcome(zero, zero + jnp.inf, jnp.int32(0), ancestors)
    draw, moved, held, _, outcome = jax.lax.while_loop(
        lambda carry: (carry[3] > 0) | (carry[4].stages == 0),
        stage,
        (draw, Lineage(paths, dates, step_size), held, zero + temper, outcome),
    )
    sums = statistics(variant, held, draw, moved, _completed(gap_key, draw, moved.paths, data))
    moved = moved._replace(dates=dates + skipped)
    return multiply(Cloud(draw, sums, moved.dates), len(cloud.draw.alpha)), moved, outcome
