"""Adaptive Metropolis-Hastings for a batch of small, separate targets.

Warm-up starts with a random walk and learns each target's mean and covariance. After that most
proposals are independent draws from a Student-t with those moments, which cross the posterior in
one step. The walk stays in the mixture, since it escapes corners that the t seldom visits; where
the t is seldom accepted, the walk takes over. Nothing adapts after warm-up.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxdapm.inference.gibbs.sweep import Clock
from jaxdapm.kernels import linalg
from jaxdapm.kernels.random import variates
from jaxdapm.kernels.staging import pinned, staged

DEGREES = 4
"""Of the independent proposal. Even, so that its χ² is a sum of exponentials."""

WALK_ACCEPTANCE = 0.3


class Tuning(NamedTuple):
    """What warm-up has learned about each target."""

    center: Float[Array, "dim *batch"]
    covariance: Float[Array, "dim dim *batch"]
    log_step: Float[Array, "*batch"]
    leap_acceptance: Float[Array, "*batch"]


class Proposal(NamedTuple):
    """A point to try, to be accepted if the log density rises by more than `threshold`."""

    position: Float[Array, "dim *batch"]
    threshold: Float[Array, "*batch"]
    leap: Bool[Array, "*batch"]


def init(position: Float[Array, "dim *batch"], scale: Float[Array, "..."] | float = 1.0) -> Tuning:
    """Begin with a guess at the posterior's standard deviations, or at its Cholesky factor."""
    dim, batch = len(position), position.shape[1:]
    scale = jnp.asarray(scale, position.dtype)
    if scale.ndim <= position.ndim:
        scale = _identity(position) * jnp.broadcast_to(scale, position.shape)[None]
    covariance = jnp.sum(scale[:, None] * scale[None], axis=2)
    log_step = jnp.full(batch, math.log(2.38 / math.sqrt(dim)), position.dtype)
    return Tuning(position, covariance, log_step, jnp.full_like(log_step, 0.5))


def _identity(position: Float[Array, "dim *batch"]) -> Array:
    dim = len(position)
    return jnp.eye(dim, dtype=position.dtype).reshape((dim, dim) + (1,) * (position.ndim - 1))


def propose(
    key: PRNGKeyArray, position: Float[Array, "dim *batch"], tuning: Tuning, clock: Clock
) -> Proposal:
    """A walk or a leap for each target, with its uniform and its Hastings ratio folded in."""
    return _propose(key, position, tuning, clock, False)[0]


def _log_t(standard: Float[Array, "dim *batch"]) -> Float[Array, "*batch"]:
    return -(DEGREES + len(standard)) / 2 * jnp.log1p(jnp.sum(standard**2, axis=0) / DEGREES)


def _propose(
    key: PRNGKeyArray,
    position: Float[Array, "dim *batch"],
    tuning: Tuning,
    clock: Clock,
    must_leap: Bool[Array, "..."] | bool,
) -> tuple[Proposal, Array, Array, Array]:
    """Also the proposed point and the current one on the scale of the t, and the log uniform."""
    dim, batch = len(position), position.shape[1:]
    uniforms = staged(variates.uniform(key, (dim + DEGREES // 2 + 2, *batch), position.dtype))
    normal = staged(math.sqrt(2) * jax.lax.erf_inv(2 * uniforms[:dim] - 1))
    chi_square = -2 * jnp.log(jnp.prod(uniforms[dim:-2], axis=0))
    ready = 3 * clock.step >= clock.warmup
    leap = must_leap | ready & (uniforms[-2] < jnp.clip(3 * tuning.leap_acceptance, 0.1, 0.85))

    root = linalg.cholesky(tuning.covariance * (1 + 1e-9 * _identity(position)))
    stretch = jnp.where(leap, jnp.sqrt(DEGREES / chi_square), jnp.exp(tuning.log_step))
    standard = normal * stretch[None]
    origin = jnp.where(leap[None], tuning.center, position)
    proposed = origin + jnp.sum(root * standard[None], axis=1)

    current = linalg.solve_triangular(root, position - tuning.center)
    hastings = jnp.where(leap, _log_t(current) - _log_t(standard), 0)
    log_uniform = jnp.log(uniforms[-1])
    proposal = Proposal(*pinned((proposed, log_uniform - hastings)), leap)
    return proposal, jnp.where(leap[None], standard, current + standard), current, log_uniform


class Queue(NamedTuple):
    """The current point, a `propose` from it, and further leaps, to be tried in that order.

    A leap does not depend on where it starts, so the density of all can be computed side by side.
    """

    positions: Float[Array, "candidate dim *batch"]
    thresholds: Float[Array, "candidate *batch"]
    leap_density: Float[Array, "candidate *batch"]
    leap: Bool[Array, "*batch"]

    def serve(
        self, log_density: Float[Array, "candidate *batch"]
    ) -> tuple[Int[Array, "*batch"], Bool[Array, "*batch"]]:
        """The candidate that the Metropolis steps end on, and whether the first step moved."""
        moved = log_density[1] - log_density[0] > self.thresholds[1]
        weights = log_density - self.leap_density
        chosen, weight = moved.astype(jnp.int32), jnp.where(moved, weights[1], weights[0])
        for at in range(2, len(weights)):
            accepted = weights[at] - weight > self.thresholds[at]
            chosen, weight = (
                jnp.where(accepted, at, chosen),
                jnp.where(accepted, weights[at], weight),
            )
        return staged((chosen, moved))


def queue(
    key: PRNGKeyArray,
    position: Float[Array, "dim *batch"],
    tuning: Tuning,
    clock: Clock,
    leaps: int,
) -> Queue:
    """A walk or a leap from `position`, and then `leaps` more."""
    batch = position.shape[1:]

    def several(leaf: Array) -> Array:
        lead = leaf.ndim - len(batch)
        return jnp.broadcast_to(
            jnp.expand_dims(leaf, lead), (*leaf.shape[:lead], 1 + leaps, *batch)
        )

    later = (jnp.arange(1 + leaps) > 0).reshape(-1, *[1] * len(batch))
    tried, standard, current, log_uniform = _propose(
        key, several(position), jax.tree.map(several, tuning), clock, later
    )
    thresholds = jnp.where(later, log_uniform, tried.threshold)
    return Queue(
        jnp.concatenate([position[None], tried.position.swapaxes(0, 1)]),
        jnp.concatenate([thresholds[:1], thresholds]),
        jnp.concatenate([_log_t(current[:, :1]), _log_t(standard)]),
        tried.leap[0],
    )


def pick(chosen: Int[Array, "*batch"], candidates: Any) -> Any:
    """The `chosen` entries of the leading axis, for a pytree whose trailing axes are the batch."""

    def one(leaf: Array) -> Array:
        picked = leaf[0]
        for at in range(1, len(leaf)):
            picked = jnp.where(jnp.broadcast_to(chosen == at, picked.shape), leaf[at], picked)
        return picked

    return jax.tree.map(one, candidates)


def adapt(
    tuning: Tuning,
    position: Float[Array, "dim *batch"],
    leap: Bool[Array, "*batch"],
    accepted: Bool[Array, "*batch"],
    clock: Clock,
) -> Tuning:
    """Learn from one step, if warm-up is still on."""
    count = clock.step.astype(position.dtype)
    # Weights grow with the square of the step number, so the walk in from the start is forgotten.
    gain = clock.adapting * 3 / (count + 10 * len(position) + 10)
    deviation = position - tuning.center
    outer = deviation[:, None] * deviation[None]
    success = accepted.astype(position.dtype)
    nudge = clock.adapting * (success - WALK_ACCEPTANCE) * 2 / (count + 4) ** 0.6
    return Tuning(
        tuning.center + gain * deviation,
        tuning.covariance + gain * (outer - tuning.covariance),
        tuning.log_step + jnp.where(leap, 0, nudge),
        tuning.leap_acceptance + jnp.where(leap, 2 * gain * (success - tuning.leap_acceptance), 0),
    )


def choose(accepted: Bool[Array, "*batch"], new: Any, old: Any) -> Any:
    """`new` where accepted and `old` elsewhere, for pytrees whose trailing axes are the batch."""
    return jax.tree.map(lambda a, b: jnp.where(jnp.broadcast_to(accepted, a.shape), a, b), new, old)


def step(
    key: PRNGKeyArray,
    log_density: Callable[[Float[Array, "dim *batch"]], Float[Array, "*batch"]],
    position: Float[Array, "dim *batch"],
    tuning: Tuning,
    clock: Clock,
    current: Float[Array, "*batch"] | None = None,
) -> tuple[Float[Array, "dim *batch"], Float[Array, "*batch"], Tuning, Bool[Array, "*batch"]]:
    """One step. Returns the position, its log density, the tuning and which targets moved.

    Pass the log density at `position` as `current` if it is known. A proposal whose density is NaN
    is rejected.
    """
    current = log_density(position) if current is None else current
    proposal = propose(key, position, tuning, clock)
    proposed = log_density(proposal.position)
    accepted = proposed - current > proposal.threshold
    position, current = choose(accepted, (proposal.position, proposed), (position, current))
    return position, current, adapt(tuning, position, proposal.leap, accepted, clock), accepted
