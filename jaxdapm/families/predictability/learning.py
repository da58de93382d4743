"""One replicate of the filter over a sample, as pure functions of a key and arrays.

A replicate alternates `advance`, over a stretch of dates, and `renew`. A date's random numbers
depend only on the key and the date's number, so stopping and going on changes nothing.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from jaxdapm.families.predictability import filtering, hypotheses, refresh
from jaxdapm.families.predictability.filtering import Cloud, Scores
from jaxdapm.families.predictability.hypotheses import Ordinates
from jaxdapm.families.predictability.priors import Prior
from jaxdapm.families.predictability.refresh import Lineage, Outcome, Trail
from jaxdapm.families.predictability.variants import Draw, Observations, Variant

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
        cloud = filtering.start(key, plan.variant, prior, plan.particles)
        return Replicate(cloud, None, None, jnp.bool_(False))
    founders = filtering.start(key, plan.variant, prior, plan.particles // COPIES)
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
    """Paths are most of a replicate's size, and only start the next move: half the digits do."""
    return jax.tree.map(lambda leaf: leaf.astype(jnp.float32), refresh.states_of(variant, draw))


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
    active: Bool[Array, " slot"],
) -> tuple[Cloud, Trail | None, Report, Bool[Array, ""], Bool[Array, ""]]:
    """Filter the `active` ones of a stretch's `SLOTS` dates, until a surprise or a refresh is due.

    The last two results say which of these stopped it. A surprise has its scores reported, but the
    cloud is that of the date before.
    """

    def visit(cloud: Cloud, data: Observations, _: Trail | None) -> tuple[Cloud, tuple]:
        date_key = jax.random.fold_in(key, 2 * cloud.dates + 1)
        floor = SURPRISE * plan.refresh
        cloud, scores, parents = filtering.step(date_key, plan.variant, prior, cloud, data, floor)
        left = Trail(_stored(plan.variant, cloud.draw), parents) if plan.refresh else None
        surprise = scores.ess < floor * plan.particles
        return cloud, (left, Report(scores, *show(plan, prior, cloud)), surprise)

    shapes = jax.eval_shape(visit, cloud, jax.tree.map(lambda leaf: leaf[0], stretch), None)[1][1:]

    def skip(cloud: Cloud, _: Observations, old: Trail | None) -> tuple[Cloud, tuple]:
        return cloud, (old, *jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes))

    def slot(carry: tuple, inputs: tuple) -> tuple[tuple, tuple]:
        (cloud, founders, surprised, due), (is_active, *rest) = carry, inputs
        going = is_active & ~surprised & ~due
        cloud, (left, report, surprise) = jax.lax.cond(going, visit, skip, cloud, *rest)
        if plan.refresh:
            # Slots before the active ones hold this stretch's earlier parents.
            founders = founders[left.parents]
            shares = jnp.bincount(founders, length=plan.particles // COPIES) / plan.particles
            due |= going & ~surprise & (len(shares) * jnp.sum(shares**2) > tolerance(cloud.dates))
        return (cloud, founders, surprised | surprise, due), (left, report)

    founders = refresh.founder_of(plan.particles, plan.particles // COPIES)
    first = (cloud, founders, jnp.bool_(False), jnp.bool_(False))
    (cloud, _, surprised, due), (trail, report) = jax.lax.scan(
        slot, first, (active, stretch, trail)
    )
    return cloud, trail, report, surprised, due


def renew(
    key: PRNGKeyArray,
    plan: Plan,
    prior: Prior,
    replicate: Replicate,
    data: Observations,
    temper: Bool[Array, ""],
) -> tuple[Replicate, Outcome, tuple[Draw, Ordinates]]:
    """Refresh the paths on the data seen so far or, to `temper`, on the next date as well."""
    cloud, lineage, trail, _ = replicate
    assert lineage is not None and trail is not None
    key = jax.random.fold_in(key, 2 * (cloud.dates + temper))
    cloud, lineage, outcome = refresh.refresh(
        key, plan.variant, prior, cloud, lineage, trail, data, temper
    )
    return Replicate(cloud, lineage, trail, jnp.bool_(False)), outcome, show(plan, prior, cloud)
