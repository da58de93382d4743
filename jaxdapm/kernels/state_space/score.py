"""The likelihood of a `System`, with its gradient from the smoother and its batch kept last.

The smoother's r and N are the adjoints of the filter: ∂ℓ/∂m = r and ∂ℓ/∂P = (r r′ − N) / 2 for any
of its moments (m, P). So one pass back gives every derivative, and stores far less than automatic
differentiation of the filter would.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from jaxdapm.kernels.kalman import Innovation
from jaxdapm.kernels.state_space import sequential
from jaxdapm.kernels.state_space.sequential import Filtered, Future, System, flip, product

Derivatives = dict[str, Array]


def _batch_last(function: Callable[[System], Any]) -> Callable[[System], Any]:
    """Make `vmap` widen the trailing axis. By itself it would add a leading one, which is slow."""
    wrapped = custom_vmap(function)

    @wrapped.def_vmap
    def widen(size: int, mapped: list[System], system: System) -> tuple[Any, Any]:
        batch = max(part.shape[-1] for part in system)

        def merge(part: Array, is_mapped: bool) -> Array:
            if not is_mapped and part.shape[-1] == 1:
                return part
            part = jnp.moveaxis(part, 0, -2) if is_mapped else part[..., None, :]
            shape = part.shape[:-2]
            return jnp.broadcast_to(part, (*shape, size, batch)).reshape(*shape, size * batch)

        def split(part: Array) -> Array:
            return jnp.moveaxis(part.reshape(*part.shape[:-1], size, batch), -2, 0)

        outcome = jax.tree.map(split, wrapped(jax.tree.map(merge, system, mapped[0])))
        return outcome, jax.tree.map(lambda _: True, outcome)

    # Higher derivatives go round the rule above, which JAX cannot differentiate.
    outer = jax.custom_jvp(lambda system: wrapped(system))
    outer.defjvp(lambda primals, tangents: jax.jvp(function, primals, tangents))
    return outer


def _observation_derivatives(
    future: Future, filtered: Filtered, loadings: Float[Array, "series state #batch"]
) -> tuple[Future, Derivatives]:
    """Step back over a date's observations: ∂y = −u, ∂h = (u² − D) / 2, ∂z = u ŝ − P (D z − N k).

    ŝ is the smoothed state, P the covariance before the observation and N the information after it.
    """
    state = filtered.mean + product(filtered.covariance, future.score)

    def step(carry: tuple[Future, Array], row: tuple[Innovation, Array]) -> tuple:
        (later, covariance), (news, loading) = carry, row
        future, surprise, weight = sequential.unobserve(later, news, loading)
        gain, variance = news.gain[:, None], jnp.where(jnp.isinf(news.variance), 0, news.variance)
        # P (D z − N k) = k − P⁺ N k for the covariance P⁺ after the observation: less cancels.
        exposure = gain - product(covariance, product(later.information, gain))
        derivatives = {
            "values": -surprise[0, 0],
            "noise": (surprise**2 - weight)[0, 0] / 2,
            "loadings": (surprise * state - exposure)[:, 0],
        }
        return (future, covariance + gain * flip(gain) * variance[None, None]), derivatives

    start, rows = (future, filtered.covariance), (filtered.news, loadings)
    derivatives: Derivatives
    (future, _), derivatives = jax.lax.scan(step, start, rows, reverse=True)
    return future, derivatives


def _covariance_derivative(future: Future) -> Float[Array, "state state batch"]:
    return (future.score * flip(future.score) - future.information) / 2


def _value_and_derivatives(wanted: tuple[str, ...], system: System) -> tuple[Array, Derivatives]:
    filtered = sequential.forward(system)
    dated = [name for name in wanted if not name.startswith("initial")]
    shared = [name for name in dated if len(getattr(system, name)) == 1]

    def step(carry: tuple[Future, Derivatives], now: tuple[Array, Filtered]) -> tuple:
        (future, sums), (date, moments) = carry, now
        today = sequential.on_date(system, date)
        later = sequential.unpredict(future, today.transition)
        state = moments.mean + product(moments.covariance, later.score)
        # Written as in `unpredict`, so that the compiler finds N T once.
        pulled = product(sequential.symmetric(future.information), today.transition)
        earlier, found = _observation_derivatives(later, moments, today.loadings)
        found |= {
            "intercept": future.score[:, 0],
            "shocks": _covariance_derivative(future),
            "transition": future.score * flip(state) - product(pulled, moments.covariance),
        }
        sums = {name: total + found[name][None] for name, total in sums.items()}
        return (earlier, sums), {name: found[name] for name in dated if name not in shared}

    end = Future(jnp.zeros_like(filtered.mean[0]), jnp.zeros_like(filtered.covariance[0]))
    batch, dtype = end.score.shape[-1], end.score.dtype
    zeros = {name: jnp.zeros((*getattr(system, name).shape[:-1], batch), dtype) for name in shared}
    dates = jnp.arange(len(system.values))
    by_date: Derivatives
    (first, sums), by_date = jax.lax.scan(step, (end, zeros), (dates, filtered), reverse=True)
    initial = {
        "initial_mean": first.score[None, :, 0],
        "initial_covariance": _covariance_derivative(first)[None],
    }
    return sequential.log_predictive(filtered.news).sum(axis=0), sums | by_date | initial


@jax.custom_jvp
def log_likelihood(system: System) -> Float[Array, " batch"]:
    """log p(y). Q and P₀ must be symmetric."""

    def value(system: System) -> Array:
        return sequential.log_predictive(sequential.forward(system).news).sum(axis=0)

    return _batch_last(value)(system)


@functools.partial(log_likelihood.defjvp, symbolic_zeros=True)
def _differential(primals: tuple[System], tangents: tuple[System]) -> tuple[Array, Array]:
    """The gradient times the tangent, which serves forward and reverse differentiation alike."""
    moved = {n: t for n, t in tangents[0]._asdict().items() if not isinstance(t, SymbolicZero)}
    value, found = _batch_last(functools.partial(_value_and_derivatives, tuple(moved)))(*primals)
    changes = (jnp.sum(found[n] * t, axis=tuple(range(t.ndim - 1))) for n, t in moved.items())
    return value, sum(changes, jnp.zeros_like(value))
