"""A hidden Markov chain of regimes: Hamilton's (1989) filter, its smoother, and draws of the path.

`log_densities[t, j]` is log p(y[t] | regime j, earlier dates). A row of NaN is a missing date.
`transition[i, j]` is the probability of going from i to j, so its rows sum to one. With a leading
axis of dates, `transition[t]` leads out of date t. `initial` is the law of the first date's regime,
by default the stationary law of the first transition.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdapm.errors import InputError
from jaxdapm.kernels import scans
from jaxdapm.kernels.random import variates

_SUM_TOLERANCE = 1e-4


class RegimeEstimates(NamedTuple):
    """Each regime's probability at each date, and log p(y[t] | earlier dates)."""

    probabilities: Float[Array, "date regime"]
    log_predictive: Float[Array, " date"]

    @property
    def log_likelihood(self) -> Float[Array, ""]:
        """log p(y)."""
        return self.log_predictive.sum(axis=-1)


def stationary_probabilities(transition: Float[Array, "regime regime"]) -> Float[Array, " regime"]:
    """The π with π′P = π′, which solves π′(I − P + 11′) = 1′. It is NaN if there are several."""
    size = len(transition)
    matrix = jnp.eye(size, dtype=transition.dtype) - transition + 1
    found = jnp.maximum(jnp.linalg.solve(matrix.T, jnp.ones(size, transition.dtype)), 0)
    return found / found.sum()


def _probabilities(name: str, given: Any, dtype: Any) -> Array:
    """Wrong values are refused if they are known now, and otherwise become NaN."""
    known = not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(given))
    values = np.asarray(given, float) if known else jnp.asarray(given)
    sound = (values >= 0) & (abs(values.sum(axis=-1, keepdims=True) - 1) < _SUM_TOLERANCE)
    if known and not sound.all():
        hint = " A row is the regime that is left; statsmodels has the transpose."
        raise InputError(
            f"{name} must hold probabilities that sum to one along its last axis."
            + hint * (name == "transition")
        )
    return jnp.where(sound, values, jnp.nan).astype(dtype)


def _checked(log_densities: Any, transition: Any, initial: Any) -> tuple[Array, Array, Array]:
    logs = jnp.asarray(log_densities)
    if logs.ndim != 2 or logs.size == 0:
        raise InputError(f"log_densities has shape {logs.shape}, but needs (date, regime).")
    (dates, size), shape = logs.shape, jnp.asarray(transition).shape
    if shape not in ((size, size), (dates, size, size)):
        raise InputError(
            f"transition has shape {shape}, but needs (regime, regime) = {(size, size)}, or "
            f"{(dates, size, size)} to vary by date. The regimes are counted from log_densities."
        )
    dtype = jnp.result_type(float, logs, jnp.asarray(transition))
    moves = jnp.broadcast_to(_probabilities("transition", transition, dtype), (dates, size, size))
    if initial is None:
        return logs.astype(dtype), moves, stationary_probabilities(moves[0])
    if (shape := jnp.asarray(initial).shape) != (size,):
        raise InputError(f"initial has shape {shape}, but needs (regime,) = {(size,)}.")
    return logs.astype(dtype), moves, _probabilities("initial", initial, dtype)


def _step(prior: Array, today: tuple[Array, Array]) -> tuple[Array, RegimeEstimates]:
    logs, moves = today
    ceiling = jnp.log(jnp.finfo(logs.dtype).max) / 2
    # Scaled by the best regime that is possible, so that the sum cannot underflow.
    top = jax.lax.stop_gradient(jnp.max(jnp.where(prior > 0, logs, -jnp.inf)))
    possible = ~jnp.isneginf(top)
    ratios = jnp.where(possible, logs - jnp.where(possible, top, 0), 0)
    joint = prior * jnp.exp(jnp.where(ratios > ceiling, ceiling, ratios))
    posterior = joint / joint.sum()
    found = RegimeEstimates(posterior, top + jnp.log(joint.sum()))
    return jnp.sum(posterior[:, None] * moves, axis=0), found


def _join(first: tuple[Array, Array], then: tuple[Array, Array]) -> tuple[Array, Array]:
    """A run of dates is like one: each first regime has a log density, and a law for the next."""
    moves, found = jax.vmap(jax.vmap(_step, (0, None)))(first[1], then)
    logs = first[0] + found.log_predictive
    top = jax.lax.stop_gradient(logs.max(axis=1, keepdims=True))
    return logs - jnp.where(jnp.isneginf(top), 0, top), moves


def _at_once(logs: Array) -> bool:
    """Joining two runs takes the cube of the regimes."""
    return scans.is_logarithmic(logs.shape[1] ** 3)


@jax.jit
def _forward(logs: Array, moves: Array, initial: Array) -> RegimeEstimates:
    missing = jnp.isnan(logs).all(axis=1)
    logs = jnp.where(missing[:, None], 0, logs)
    if _at_once(logs):
        start = jnp.zeros_like(logs[:1]), jnp.broadcast_to(initial, moves[:1].shape)
        runs = jax.tree.map(lambda a, b: jnp.concatenate([a, b[:-1]]), start, (logs, moves))
        found = jax.vmap(_step)(scans.prefix(_join, runs)[1][:, 0], (logs, moves))[1]
    else:
        found = jax.lax.scan(_step, initial, (logs, moves))[1]
    return found._replace(log_predictive=jnp.where(missing, 0, found.log_predictive))


def _backward_laws(filtered: Array, moves: Array) -> Float[Array, "date regime next"]:
    """p(regime at t | regime at t + 1, observations up to t)."""
    joint = filtered[..., None] * moves
    total = joint.sum(axis=1, keepdims=True)
    return joint / jnp.where(total == 0, 1, total)


@jax.jit
def _smooth(logs: Array, moves: Array, initial: Array) -> RegimeEstimates:
    filtered, log_predictive = _forward(logs, moves, initial)

    def step(later: Array, law: Array) -> tuple[Array, Array]:
        now = jnp.sum(law * later[None], axis=1)
        return now, now

    laws = _backward_laws(filtered, moves)
    if _at_once(logs):
        laws = laws.at[-1].set(filtered[-1][:, None])
        products = scans.prefix(lambda later, own: scans.times(own, later), laws, reverse=True)
        return RegimeEstimates(products[..., 0], log_predictive)
    earlier = jax.lax.scan(step, filtered[-1], laws[:-1], reverse=True)[1]
    return RegimeEstimates(jnp.concatenate([earlier, filtered[-1:]]), log_predictive)


@jax.jit
def _draw(key: PRNGKeyArray, logs: Array, moves: Array, initial: Array) -> Array:
    filtered, log_predictive = _forward(logs, moves, initial)
    laws = _backward_laws(filtered, moves).at[-1].set(filtered[-1][:, None])
    running = jnp.cumsum(laws, axis=1)
    uniform = variates.uniform(key, (len(logs), 1, 1), logs.dtype)
    # One choice for each regime that could follow, which leaves the loop a mere look-up.
    choices = jnp.sum(running < uniform * running[:, -1:], axis=1)
    if _at_once(logs):
        path = scans.prefix(lambda later, own: jnp.take_along_axis(own, later, 1), choices, True)
        path = path[:, 0]
    else:
        last = choices[-1, 0]
        path = jax.lax.scan(lambda later, row: (row[later],) * 2, last, choices, reverse=True)[1]
    return jnp.where(jnp.isfinite(log_predictive.sum()), path, -1)


def hamilton_filter(log_densities: Any, transition: Any, initial: Any = None) -> RegimeEstimates:
    """The law of each date's regime given the observations up to and including that date.

    Args:
        log_densities: log p(y[t] | regime, earlier dates) over (date, regime); NaN if missing.
        transition: over (from, to), or (date, from, to) with `transition[t]` leading out of date t.
        initial: the law of the first date's regime; by default the stationary one.
    """
    return _forward(*_checked(log_densities, transition, initial))


def hamilton_smoother(log_densities: Any, transition: Any, initial: Any = None) -> RegimeEstimates:
    """The law of each date's regime given all the observations (Kim 1994)."""
    return _smooth(*_checked(log_densities, transition, initial))


def draw_regimes(
    key: PRNGKeyArray, log_densities: Any, transition: Any, initial: Any = None
) -> Int[Array, " date"]:
    """One draw of the whole path given the observations (Chib 1996); `vmap` over keys for more.

    Regimes are numbered from 0. If the likelihood is zero or NaN, the path is all −1.
    """
    return _draw(key, *_checked(log_densities, transition, initial))
