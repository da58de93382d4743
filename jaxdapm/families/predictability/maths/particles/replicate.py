"""One replicate of the filter over a sample, as pure functions of a key and arrays.

A replicate alternates `advance`, over a stretch of dates, and `renew`. A date's random numbers
depend only on the key and the date's number, so stopping and going on changes nothing.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from jaxdapm.families.predictability.maths.particles import hypotheses, refresh, step
from jaxdapm.families.predictability.maths.particles.hypotheses import Ordinates
from jaxdapm.families.predictability.maths.particles.pairs import put, row, single
from jaxdapm.families.predictability.maths.particles.refresh import Lineage, Outcome, Trail
from jaxdapm.families.predictability.maths.particles.step import Cloud, Scores
from jaxdapm.families.predictability.maths.priors import Prior
from jaxdapm.families.predictability.maths.problem import Draw, Observations, Variant

SLOTS = 48
"""The most dates between two refreshes."""
COPIES = 10
"""Particles for each founder."""
SURPRISE = 0.1
"""A date that would leave less than this share of the particles effective is tempered."""


class Plan(NamedTuple):
    """What a compiled program is specific to. `shown` particles are reported at each date."""

    variant: Variant
    particles: int
    shown: int
    refresh: bool
    single: bool = False


class Replicate(NamedTuple):
    """All that a replicate needs to go on. Without refreshes it has no lineage and no trail."""

    cloud: Cloud
    lineage: Lineage | None
    trail: Trail | None
    due: Bool[Array, ""]


class Report(NamedTuple):
    """What is known at each date of a stretch, and how it was foreseen."""

    scores: Scores
    draws: Draw
    ordinates: Ordinates | None


class Stretch(NamedTuple):
    """Where `advance` stopped, each slot's report, and why it stopped if that was early."""

    cloud: Cloud
    trail: Trail | None
    reports: Report
    surprised: Bool[Array, ""]
    due: Bool[Array, ""]


def tolerance(dates: Int[Array, ""]) -> Array:
    """How many founders may go to each effective one before a refresh is due.

    That ratio, less one, over the number of founders is about what a stretch adds to the variance
    of the log evidence. A refresh costs in proportion to `dates`, so early ones come sooner.
    """
    return 2.2 + dates / 150


def start(key: PRNGKeyArray, plan: Plan, prior: Prior, capacity: int) -> Replicate:
    """Particles from the prior, with room for paths of `capacity` dates."""
    key = jax.random.fold_in(key, 0)
    if not plan.refresh:
        cloud = step.start(key, plan.variant, prior, plan.particles)
        return Replicate(cloud, None, None, jnp.bool_(False))
    founders = step.start(key, plan.variant, prior, plan.particles // COPIES)
    first = _stored(plan.variant, founders.draw)
    paths = {
        name: jnp.pad(value[None], ((0, capacity + 1), (0, 0))) for name, value in first.items()
    }
    trail = Trail(
        {name: jnp.zeros((SLOTS, plan.particles), jnp.float32) for name in first},
        jnp.zeros((SLOTS, plan.particles), jnp.int32),
    )
    lineage = Lineage(paths, founders.dates, jnp.asarray(1.0, prior.mean.dtype))
    return Replicate(refresh.multiply(founders, plan.particles), lineage, trail, jnp.bool_(False))


def _stored(variant: Variant, draw: Draw) -> dict[str, Array]:
    """Paths are most of a replicate's size: half the digits do."""
    return single(refresh.states_of(variant, draw))


def show(plan: Plan, prior: Prior, cloud: Cloud) -> tuple[Draw, Ordinates]:
    """Evenly spaced particles, and the Savage-Dickey ordinates that they give."""
    stride = plan.particles // plan.shown
    draws, sums = jax.tree.map(lambda leaf: leaf[::stride][: plan.shown], cloud[:2])
    return draws, hypotheses.posterior_ordinates(plan.variant, prior, draws, sums["data"])


def advance(
    key: PRNGKeyArray,
    plan: Plan,
    prior: Prior,
    cloud: Cloud,
    trail: Trail | None,
    stretch: Observations,
    slots: tuple[Int[Array, ""] | int, Int[Array, ""] | int],
) -> Stretch:
    """Filter the `slots` of a stretch's `SLOTS` dates, until a surprise or a refresh is due.

    Slots before the first hold this stretch's earlier trail.
    """
    count = plan.particles // COPIES

    def visit(cloud: Cloud, data: Observations) -> tuple[Cloud, Trail | None, Report]:
        date_key = jax.random.fold_in(key, 2 * cloud.dates + 1)
        cloud, scores, parents = step.step(
            date_key, plan.variant, prior, cloud, data, plan.refresh, plan.single
        )
        left = Trail(_stored(plan.variant, cloud.draw), parents) if plan.refresh else None
        return cloud, left, Report(scores, *show(plan, prior, cloud))

    once = jax.jit(visit)  # traced once, for both its shapes and the loop

    def going(carry: tuple[Array, Array, Stretch]) -> Array:
        return (carry[0] < slots[1]) & ~carry[2].surprised & ~carry[2].due

    def body(carry: tuple[Array, Array, Stretch]) -> tuple[Array, Array, Stretch]:
        slot, founders, (cloud, trail, reports, surprised, due) = carry
        cloud, left, report = once(cloud, row(stretch, slot))
        if plan.refresh:
            founders = founders[left.parents]
            shares = jnp.bincount(founders, length=count) / plan.particles
            surprised = report.scores.ess < SURPRISE * plan.particles
            if stretch.complete is not None:  # tempering needs both of the date's values
                surprised &= stretch.complete[slot]
            due = count * jnp.sum(shares**2) > tolerance(cloud.dates)
        trail, reports = put((trail, reports), slot, (left, report))
        return slot + 1, founders, Stretch(cloud, trail, reports, surprised, due)

    founders = refresh.founder_of(plan.particles, count)
    if trail is not None:
        parents = trail.parents
        founders = jax.lax.fori_loop(0, slots[0], lambda at, who: who[parents[at]], founders)
    shapes = once.eval_shape(cloud, row(stretch, 0))[2]
    blank = jax.tree.map(lambda leaf: jnp.zeros((SLOTS, *leaf.shape), leaf.dtype), shapes)
    first = Stretch(cloud, trail, blank, jnp.bool_(False), jnp.bool_(False))
    return jax.lax.while_loop(going, body, (jnp.asarray(slots[0]), founders, first))[2]


def renew(
    key: PRNGKeyArray,
    plan: Plan,
    prior: Prior,
    replicate: Replicate,
    data: Observations,
    temper: Bool[Array, ""],
    skipped: Int[Array, ""],
) -> tuple[Replicate, Outcome, tuple[Draw, Ordinates]]:
    """Refresh the paths on the data seen so far or, to `temper`, on the next date as well.

    The paths and `data` start after `skipped` dates.
    """
    cloud, lineage, trail, _ = replicate
    assert lineage is not None and trail is not None
    key = jax.random.fold_in(key, 2 * (cloud.dates + temper))
    cloud, lineage, outcome = refresh.refresh(
        key, plan.variant, prior, cloud, lineage, trail, data, temper, skipped
    )
    return Replicate(cloud, lineage, trail, jnp.bool_(False)), outcome, show(plan, prior, cloud)
