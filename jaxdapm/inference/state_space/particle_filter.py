"""Particle filters and a smoother for a model that is given as functions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdapm.errors import InputError, require_choice, require_count
from jaxdapm.inference import shapes
from jaxdapm.inference.runtime import devices, resources
from jaxdapm.inference.state_space import single
from jaxdapm.kernels import particles as weighting
from jaxdapm.kernels.random import variates


@dataclass(frozen=True, kw_only=True)
class NonlinearStateSpace:
    """A Markov state and its observations. Each function works on all particles at once.

    `states` is an array, or a pytree of arrays, with a row a particle. `t` is the row of the date
    being entered, and `y` is that row of the observations. Log densities have one entry a particle.

    Attributes:
        initial: (key, particles) → states at the first date.
        transition: (key, states, t) → states at date t, given those at t − 1.
        log_observation: (y, states, t) → log p(y[t] | s[t]).
        log_transition: (new, old, t) → log p(s[t] | s[t−1]). A proposal and the smoother need it.
        proposal: (key, states, y, t) → (new states, log q(s[t] | s[t−1], y[t])), which makes the
            filter a guided one.
        look_ahead: (y, states, t) → a guess at log p(y[t] | s[t−1]), which makes the filter an
            auxiliary one (Pitt and Shephard 1999).
    """

    initial: Callable[[PRNGKeyArray, int], Any]
    transition: Callable[[PRNGKeyArray, Any, Array], Any]
    log_observation: Callable[[Array, Any, Array], Array]
    log_transition: Callable[[Any, Any, Array], Array] | None = None
    proposal: Callable[[PRNGKeyArray, Any, Array, Array], tuple[Any, Array]] | None = None
    look_ahead: Callable[[Array, Any, Array], Array] | None = None


class ParticleEstimates(NamedTuple):
    """What a filter found at each date.

    Attributes:
        mean, sd: of the state given the observations so far, in the structure of the state.
        log_predictive: estimates of log p(y[t] | earlier dates).
        effective_size: how many equally weighted particles would be as precise.
    """

    mean: Any
    sd: Any
    log_predictive: Float[Array, " date"]
    effective_size: Float[Array, " date"]

    @property
    def log_likelihood(self) -> Float[Array, ""]:
        """The logarithm of an unbiased estimate of p(y)."""
        return self.log_predictive.sum(axis=-1)


class Cloud(NamedTuple):
    """Weighted particles, with the row of each one's parent at the date before."""

    states: Any
    log_weights: Float[Array, "*date particle"]
    weights: Float[Array, "*date particle"]
    parents: Int[Array, "*date particle"]
    log_predictive: Float[Array, "*date"]


def _rows(states: Any, index: Array | int | slice) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], states)


def _log_density(model: NonlinearStateSpace, name: str, count: int, *arguments: Any) -> Array:
    value = shapes.call(f"the function {name}", getattr(model, name), *arguments)
    return shapes.require_shape(f"The result of {name}", value, (count,), "one number a particle")


def _initial(key: PRNGKeyArray, model: NonlinearStateSpace, count: int) -> Any:
    states = jax.tree.map(
        jnp.asarray, shapes.call("the function initial", model.initial, key, count)
    )
    found = [leaf.shape for leaf in jax.tree.leaves(states)]
    if not found or any(shape[:1] != (count,) for shape in found):
        raise InputError(f"initial must return a row for each of {count} particles, not {found}.")
    return states


def _move(
    key: PRNGKeyArray, model: NonlinearStateSpace, old: Any, y: Array, t: Array, count: int
) -> tuple[Any, Array]:
    """The new states, and the logarithm of their density over that of their proposal."""

    def blind() -> tuple[Any, Array]:
        new = shapes.call("the function transition", model.transition, key, old, t)
        return shapes.like("transition", new, old), jnp.zeros(count)

    def guided(proposal: Callable) -> tuple[Any, Array]:
        drawn = shapes.call("the function proposal", proposal, key, old, y, t)
        if not isinstance(drawn, tuple) or len(drawn) != 2:
            raise InputError("proposal must return a pair: the new states and their log density.")
        new = shapes.like("proposal", drawn[0], old)
        what = "The log density from proposal"
        log_proposal = shapes.require_shape(what, drawn[1], (count,), "one number a particle")
        ratio = _log_density(model, "log_transition", count, new, old, t) - log_proposal
        return new, ratio.astype(float)

    if (proposal := model.proposal) is None:
        return blind()
    return jax.lax.cond(jnp.isnan(y).all(), blind, lambda: guided(proposal))


def _require_memory(needed: int, remedy: str) -> None:
    holder = resources if devices.current().platform == "cpu" else devices
    holder.require_memory(needed, remedy)


def require_model(model: Any) -> NonlinearStateSpace:
    """Refuse anything else."""
    if not isinstance(model, NonlinearStateSpace):
        raise InputError(f"The model must be a NonlinearStateSpace, not {type(model).__name__}.")
    return model


def clouds(
    key: PRNGKeyArray,
    model: NonlinearStateSpace,
    observations: Any,
    count: int,
    resample_below: float,
    keep: Callable[[Cloud], Any] = lambda cloud: cloud,
) -> Any:
    """Run the filter, and return `keep` of each date's cloud."""
    require_model(model)
    if model.proposal is not None and model.log_transition is None:
        raise InputError("A model with a proposal needs log_transition, to weight its draws.")
    require_count("particles", count, 2)
    _require_memory(64 * int(count), "Lower particles.")
    if not 0 <= resample_below <= 1:
        raise InputError(f"resample_below must be from 0 to 1, not {resample_below!r}.")
    observations = jnp.asarray(observations)
    if observations.ndim == 0 or len(observations) == 0:
        raise InputError("The observations need a row for each date.")
    own, equal = jnp.arange(count, dtype=jnp.int32), -jnp.log(float(count))

    def if_observed(name: str, states: Any, t: Array) -> Array:
        y = observations[t]
        # A `where` would pass the gradient of a density of NaN back to the parameters.
        return jax.lax.cond(
            jnp.isnan(y).all(),
            lambda: jnp.zeros(count),
            lambda: _log_density(model, name, count, y, states, t).astype(float),
        )

    def weigh(states: Any, log_weights: Array, parents: Array, t: Array) -> Cloud:
        log_weights = log_weights + if_observed("log_observation", states, t)
        weights, total = weighting.normalise(log_weights)
        log_weights = jnp.where(jnp.isneginf(total), equal, log_weights - total)
        return Cloud(states, log_weights, weights, parents, total)

    def step(cloud: Cloud, today: tuple[Array, Array, Array]) -> tuple[Cloud, Any]:
        t, move_key, offset = today
        weights, total, guess = cloud.weights, jnp.zeros(()), jnp.zeros(count)
        if model.look_ahead is not None:
            guess = if_observed("look_ahead", cloud.states, t)
            weights, total = weighting.normalise(cloud.log_weights + guess)

        def resample() -> tuple[Array, Array]:
            parents = weighting.ancestors(offset, weights)
            return parents, equal + total - guess[parents]

        due = weighting.effective_size(weights) < resample_below * count
        parents, log_weights = jax.lax.cond(due, resample, lambda: (own, cloud.log_weights))
        new, ratio = _move(move_key, model, _rows(cloud.states, parents), observations[t], t, count)
        cloud = weigh(new, log_weights + ratio, parents, t)
        return cloud, keep(cloud)

    dates = jnp.arange(len(observations))
    keys = jax.random.split(key, len(dates) + 1)
    offsets = variates.uniform(keys[-1], dates.shape, equal.dtype)
    first = weigh(_initial(keys[0], model, count), jnp.zeros(count) + equal, own, dates[0])
    _, later = jax.lax.scan(step, first, (dates[1:], keys[1:-1], offsets[1:]))
    return jax.tree.map(lambda one, rest: jnp.concatenate([one[None], rest]), keep(first), later)


def _estimates(cloud: Cloud) -> ParticleEstimates:
    def average(leaf: Array) -> Array:
        return jnp.tensordot(cloud.weights, leaf, 1)

    mean = jax.tree.map(average, cloud.states)
    sd = jax.tree.map(lambda s, m: jnp.sqrt(average((s - m[None]) ** 2)), cloud.states, mean)
    return ParticleEstimates(
        mean, sd, cloud.log_predictive, weighting.effective_size(cloud.weights)
    )


def particle_filter(
    key: PRNGKeyArray,
    model: NonlinearStateSpace,
    observations: Any,
    *,
    particles: int = 1000,
    resample_below: float = 0.5,
    precision: Literal["double", "single"] = "double",
) -> ParticleEstimates:
    """Filter `observations`, which have a row a date. A row that is all NaN is skipped.

    Args:
        resample_below: resample when the effective size is below this share of the particles.
        precision: "single" runs the model's functions in float32, and keeps the weights and sums in
            float64. If rounding would change the result it is refused, or under `jit` is NaN.
            It needs `jax.enable_x64()`, without which everything is in float32 and unchecked.
    """
    if not _is_single(precision, observations):
        return clouds(key, model, observations, particles, resample_below, _estimates)

    def keep(cloud: Cloud) -> tuple[ParticleEstimates, Any]:
        return _estimates(cloud), _rows(cloud.states, jnp.argmax(cloud.weights))

    narrow = single.in_single(require_model(model))
    found, path = clouds(key, narrow, observations, particles, resample_below, keep)
    return _if_harmless(found, single.rounding(key, model, narrow, observations, path))


def _is_single(precision: str, observations: Any) -> bool:
    require_choice("precision", precision, ("double", "single"))
    if precision == "single" and not jax.config.values["jax_enable_x64"]:
        raise InputError(
            'precision="single" keeps its sums in float64. Call this under `jax.enable_x64()`.'
        )
    if precision == "single" and not isinstance(observations, jax.core.Tracer):
        single.require_held("the observations", observations)
    return precision == "single"


def _if_harmless(found: Any, rounding: single.Rounding) -> Any:
    if not any(isinstance(each, jax.core.Tracer) for each in rounding):
        single.require_harmless(rounding)
        return found

    def voided(leaf: Array) -> Array:
        is_real = jnp.issubdtype(leaf.dtype, jnp.floating)
        return jnp.where(rounding.is_harmless, leaf, jnp.nan) if is_real else leaf

    return jax.tree.map(voided, found)


def lineage(key: PRNGKeyArray, history: Cloud) -> Any:
    """The path of one last particle, drawn by weight, and of its ancestors."""
    last = variates.categorical(key, history.weights[-1]).astype(jnp.int32)
    _, rows = jax.lax.scan(lambda row, up: (up[row], row), last, history.parents, reverse=True)
    return jax.tree.map(lambda leaf: leaf[jnp.arange(len(rows)), rows], history.states)


def particle_smoother(
    key: PRNGKeyArray,
    model: NonlinearStateSpace,
    observations: Any,
    *,
    particles: int = 1000,
    draws: int = 100,
    resample_below: float = 0.5,
    precision: Literal["double", "single"] = "double",
) -> Any:
    """Paths given all the observations, over (draw, date, ...).

    Each is drawn backwards through one run of the filter, picking a date's particle with
    probability proportional to w[t] p(s[t+1] | s[t]) (Godsill, Doucet and West 2004). The options
    are those of `particle_filter`.
    """
    if _is_single(precision, observations):
        narrow = single.in_single(require_model(model))
        paths = particle_smoother(
            key,
            narrow,
            observations,
            particles=particles,
            draws=draws,
            resample_below=resample_below,
        )
        return _if_harmless(
            paths, single.rounding(key, model, narrow, observations, _rows(paths, 0))
        )
    require_count("draws", draws)
    require_count("particles", particles, 2)
    dates, count = len(jnp.atleast_1d(jnp.asarray(observations))), int(particles)
    needed = 24 * (dates * count + int(draws) * (dates + count))
    _require_memory(needed, "Lower particles or draws.")
    filter_key, last_key, back_key = jax.random.split(key, 3)
    history = clouds(filter_key, model, observations, particles, resample_below)
    if model.log_transition is None:
        raise InputError("The particle smoother needs the model's log_transition.")

    def step(later: Any, today: tuple[Array, Array, Cloud]) -> tuple[Any, Any]:
        t, key, cloud = today

        def weights(new: Any) -> Array:
            new = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (particles, *leaf.shape)), new)
            onward = _log_density(model, "log_transition", particles, new, cloud.states, t + 1)
            return weighting.normalise(cloud.log_weights + onward)[0]

        states = _rows(cloud.states, variates.categorical(key, jax.vmap(weights)(later).T))
        return states, states

    end = _rows(history, -1)
    last = _rows(end.states, variates.categorical(last_key, jnp.tile(end.weights, (draws, 1)).T))
    past = jnp.arange(dates - 1), jax.random.split(back_key, dates - 1), _rows(history, slice(-1))
    _, earlier = jax.lax.scan(step, last, past, reverse=True)
    return jax.tree.map(lambda a, b: jnp.concatenate([a, b[None]]).swapaxes(0, 1), earlier, last)
