"""AR(1) states under the shrinkage prior, each updated given the paths of the others.

One state needs only scalar recursions, so several proposals for its (δ, τ) cost less than one pass
of the joint filter. It mixes as well unless the states' loadings are nearly collinear.

The passes over the dates may be in single precision. The parameters, the paths' levels and every
sum over dates keep the precision of the `Process`.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxdapm.inference.autoregression.latent import Process, Tuning
from jaxdapm.inference.gibbs import metropolis
from jaxdapm.inference.gibbs.sweep import Clock
from jaxdapm.kernels import one_state, volatility
from jaxdapm.kernels.autoregression import Shrinkage
from jaxdapm.kernels.logarithm import log
from jaxdapm.kernels.one_state import Information, Law
from jaxdapm.kernels.random import splitmix
from jaxdapm.kernels.staging import staged

LEAPS, CARRY_LEAPS = 2, 1
"""Proposals for (δ, τ) beyond the first. More cost about as much as they gain."""

ByDate = Float[Array, "date series"]
Moved = Float[Array, " series"]


def laws(prior: Shrinkage, candidates: Float[Array, "candidate 2 state series"]) -> Law:
    """The laws that the scores of δ and σ stand for, over (candidate, state, series)."""

    def law(scores: Array) -> Law:
        dynamics = prior.dynamics(prior.parameters(jnp.concatenate([scores[:1], scores])))
        return Law(dynamics.persistence, dynamics.shock_variance, dynamics.initial_variance)

    return staged(jax.vmap(law)(candidates))


def collapse(
    law: Law, seen: Information, center: Float[Array, " series"], sd: Float[Array, " series"]
) -> tuple[Array, Array, Array]:
    """The log evidence with the level m ~ N(center, sd²) integrated out; m's mean and precision.

    `law` is over (candidate, series), and `seen` over (date, one or candidate, series).
    """
    constant, pull, precision = one_state.level(law, seen)
    pull, precision = pull + (center / sd**2)[None], precision + (1 / sd**2)[None]
    return constant + (pull**2 / precision - jnp.log(precision)) / 2, pull / precision, precision


def _draw(
    key: PRNGKeyArray, law: Law, seen: Information, mean: Array, precision: Array
) -> tuple[Float[Array, " series"], ByDate]:
    """The level from its `mean` and `precision`, and the path about that level."""
    normals = splitmix.normal(key, (len(seen.pull) + 1, *mean.shape), seen.pull.dtype)
    level = staged((mean + normals[-1] * jax.lax.rsqrt(precision)).astype(normals.dtype))
    form, _ = one_state.forward(law, seen._replace(pull=seen.pull - seen.precision * level[None]))
    return level, form.path(normals[:-1])


def update(
    key: PRNGKeyArray,
    prior: Shrinkage,
    process: Process,
    errors: ByDate,
    loadings: Float[Array, "date state"],
    weights: ByDate,
    tuning: metropolis.Tuning,
    clock: Clock,
) -> tuple[Process, metropolis.Tuning, Moved]:
    """For each state: (δ, τ) with its level and path integrated out, then the level, then the path.

    `errors` are y − x′s at the current paths, and `weights` their precisions, zero if missing.
    The passes have the type of `weights`.
    """
    free, keys = process.free, jax.random.split(key, 1 + len(prior.center))
    queue = metropolis.queue(keys[0], free[1:], tuning, clock, LEAPS)

    def take_turn(errors: ByDate, own: tuple) -> tuple[ByDate, tuple]:
        (queue, law), key, path, loading, score, center, sd = own
        # Centred on the current level, so that the sums lose no digits.
        mean = center + sd * score
        rest = errors + loading[:, None] * (path - mean[None]).astype(weights.dtype)
        a, b = loading[:, None] ** 2 * weights, loading[:, None] * weights * rest
        evidence, *level = collapse(law, Information(a[:, None], b[:, None]), center - mean, sd)
        chosen, moved = queue.serve(evidence - jnp.sum(queue.positions**2, axis=1) / 2)
        scores, law, level = metropolis.pick(chosen, (queue.positions, law, level))
        shift, swings = _draw(key, law, Information(a, b), *level)
        free = jnp.concatenate([(score + shift / sd)[None], scores])
        errors = rest - loading[:, None] * (shift[None] + swings)
        return errors, (free, (mean + shift)[None] + swings, moved)

    offers = jax.tree.map(lambda a: jnp.moveaxis(a, -2, 0), (queue, laws(prior, queue.positions)))
    paths = process.path.swapaxes(0, 1)
    errors, loadings = errors.astype(weights.dtype), loadings.astype(weights.dtype)
    by_state = offers, keys[1:], paths, loadings.T, free[0], prior.center, prior.mean_sd
    _, (free, paths, moved) = jax.lax.scan(take_turn, errors, by_state)
    free = free.swapaxes(0, 1)
    tuning = metropolis.adapt(tuning, free[1:], queue.leap, moved, clock)
    return Process(free, paths.swapaxes(0, 1)), tuning, moved.mean(axis=0, dtype=free.dtype)


def update_log_variance(
    key: PRNGKeyArray,
    prior: Shrinkage,
    process: Process,
    squares: ByDate,
    observed: Bool[Array, "date series"],
    tuning: Tuning,
    clock: Clock,
) -> tuple[Process, Tuning, Moved]:
    """The mixture's components; the level and the path given them; then `carry`, without them.

    The passes have the type of `squares`.
    """
    component_key, path_key, carry_key = jax.random.split(key, 3)
    free, mean = process.free, prior.center + prior.mean_sd * process.free[0]
    log_squares = staged(log(staged(jnp.where(observed, squares, 1))))
    uniform = splitmix.uniform(component_key, squares.shape, squares.dtype)
    offset, variance = volatility.component(
        uniform, log_squares - process.path[:, 0].astype(squares.dtype)
    )
    a = staged(jnp.where(observed, 1 / variance, 0))
    b = staged(a * (log_squares - offset - mean.astype(squares.dtype)))
    # (δ, τ) stay: given the components they would hardly move.
    law = jax.tree.map(lambda each: each[0], laws(prior, free[None, 1:]))
    _, *level = collapse(
        law, Information(a[:, None], b[:, None]), (prior.center - mean)[0], prior.mean_sd[0]
    )
    law, level = jax.tree.map(lambda each: each[0], (law, level))
    shift, swings = _draw(path_key, law, Information(a, b), *level)
    process = Process(
        free.at[0].add(shift[None] / prior.mean_sd), (mean + shift[None] + swings)[:, None]
    )
    process, proposals, moved = carry(
        carry_key, prior, process, log_squares, observed, tuning, clock
    )
    gain = (clock.adapting * 3 / (clock.step + 3)).astype(free.dtype)
    anchor = tuning.anchor + gain * (process.path[:, 0] - tuning.anchor)
    return process, Tuning(proposals, anchor), moved


def carry(
    key: PRNGKeyArray,
    prior: Shrinkage,
    process: Process,
    log_squares: ByDate,
    observed: Bool[Array, "date series"],
    tuning: Tuning,
    clock: Clock,
) -> tuple[Process, metropolis.Tuning, Moved]:
    """`collapsed.carry_log_variance`, with all its proposals side by side."""
    free, mean = process.free, prior.center + prior.mean_sd * process.free[0]
    queue = metropolis.queue(key, free[1:], tuning.proposals, clock, CARRY_LEAPS)
    log_squares, anchor, swings = (
        (each - mean).astype(log_squares.dtype)
        for each in (log_squares, tuning.anchor, process.path[:, 0])
    )
    curvature = volatility.curvature(log_squares - anchor)
    curvature = staged(jnp.where(observed, curvature, 0))
    pull = jnp.where(observed, curvature * (anchor + 1) - 0.5, 0)
    seen = Information(curvature[:, None], pull[:, None])
    form, evidence = one_state.forward(
        jax.tree.map(lambda a: a[:, 0], laws(prior, queue.positions)), seen
    )
    scores = jax.tree.map(lambda each: each[:, :1], form).scores(swings[:, None])
    paths = form.path(scores)
    expansion = jnp.sum(paths * (seen.pull - seen.precision * paths / 2), axis=0, dtype=free.dtype)
    exact = volatility.mixture_log_likelihood(
        log_squares[:, None] - paths, observed[:, None], free.dtype
    )
    log_density = (evidence + exact - expansion)[:, None]
    chosen, moved = queue.serve(log_density - jnp.sum(queue.positions**2, axis=1) / 2)
    scores, path = metropolis.pick(chosen, (queue.positions, paths.swapaxes(0, 1)[:, :, None]))
    proposals = metropolis.adapt(tuning.proposals, scores, queue.leap, moved, clock)
    return (
        Process(free.at[1:].set(scores), mean[None] + path),
        proposals,
        moved[0].astype(free.dtype),
    )
