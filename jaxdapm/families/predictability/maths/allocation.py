"""The weight on the market that maximises expected power utility of terminal wealth.

The investor holds the market and a bill, and rebalances after each holding period. With a constant
bill rate and a log excess return r, a period multiplies wealth by 1 + w (exp(r) − 1) beyond the
bill's return. Expectations are averages over simulated futures, each with its own parameters and
states. Later weights come from a backward recursion by regression across those futures (after
Brandt, Goyal, Santa-Clara and Stroud 2005); today's weight solves its first-order condition.
"""

import functools
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdapm.families.predictability.maths import simulate
from jaxdapm.families.predictability.maths.priors import Scale
from jaxdapm.families.predictability.maths.problem import Draw
from jaxdapm.kernels.logarithm import log

TAIL = 4.0
"""A period's log return is cut at this many deviations from its mean, and at ±`LARGEST`."""
LARGEST = 3.0
LEFT_TODAY, LEFT_LATER = 0.01, 0.25
"""The share of wealth that the worst such return must leave."""
REPEATS = 6
"""Futures for each draw of the parameters, in antithetic pairs."""

_NODES = np.linspace(-14, 14, 449)

Futures = Float[Array, " future"]


class Investor(NamedTuple):
    """γ, and the bounds on the weight."""

    risk_aversion: Any
    lowest: Any
    highest: Any


def groups_of(draws: int, futures: int, groups: int) -> np.ndarray:
    """The group of each future, which is that of its draw. Neighbouring draws share a group."""
    return np.tile(np.arange(futures // 2) % draws * groups // draws, 2)


def shocks(
    draws: int, horizon: int, holding: int, seed: int = 0, labels: np.ndarray | None = None
) -> list[np.ndarray]:
    """Standard normals over (date, shock, future) for each holding period, the same at every call.

    Their sample means are exactly zero, and within twelve dates their covariances are exact too.
    With the `labels` of `groups_of`, that holds in each group, and the groups are independent.
    """
    half = draws * REPEATS // 2
    labels = np.zeros(half, int) if labels is None else labels[:half]
    normal = np.empty((-(-horizon // 12), 12 * simulate.SHOCKS, half))
    for (number, block), group in itertools.product(enumerate(normal), np.unique(labels)):
        members = labels == group
        block[:, members] = _orthonormal((number, int(group), seed), int(members.sum()))
    normal = normal.reshape(-1, simulate.SHOCKS, half)[:horizon]
    normal = np.concatenate([normal, -normal], axis=-1)
    return [normal[first : first + holding] for first in range(0, horizon, holding)]


@functools.lru_cache(maxsize=128)
def _orthonormal(seed: tuple[int, ...], count: int) -> np.ndarray:
    """Twelve dates of shocks, by Gram-Schmidt: LAPACK's threads take seconds on a busy machine."""
    rows = np.random.default_rng(seed).standard_normal((12 * simulate.SHOCKS, count))
    for at, row in enumerate(rows):
        row /= np.sqrt(np.mean(row**2))
        rows[at + 1 :] -= np.mean(rows[at + 1 :] * row, axis=1, keepdims=True) * row
    return rows


def quadrature(location: float, scale: float, df: float) -> tuple[np.ndarray, np.ndarray]:
    """Log returns and their masses, which stand for a Student's law without simulation."""
    density = np.exp(-(df + 1) / 2 * np.log1p(_NODES**2 / df))
    return location + scale * _NODES, density / density.sum()


@jax.jit
def _hold(draw: Draw, predictor: Array, scale: Scale, normal: Array) -> tuple[Draw, Array, Array]:
    """The states and predictor after a holding period, and its log excess return."""
    count = normal.shape[-1]
    draw = jax.tree.map(lambda leaf: jnp.resize(leaf, (count,)).astype(normal.dtype), draw)

    def visit(carry: tuple, normal: Array) -> tuple:
        draw, predictor, excess = simulate.step(carry[0], carry[1], scale, normal)
        # An explosive draw of βx would overflow in time.
        predictor = scale.center + jnp.clip(
            predictor - scale.center, -1e6 * scale.spread, 1e6 * scale.spread
        )
        return (draw, predictor, carry[2] + excess), None

    first = (draw, jnp.broadcast_to(predictor, count), jnp.zeros(count, normal.dtype))
    return jax.lax.scan(visit, first, normal)[0]


def _cut(values: Futures, mass: Futures | None = None) -> tuple[Futures, Array]:
    """The values within `TAIL` deviations of their mean, and those two limits."""
    mean = jnp.average(values, weights=mass)
    spread = jnp.sqrt(jnp.average((values - mean) ** 2, weights=mass))
    limits = mean + TAIL * spread * jnp.array([-1.0, 1.0])
    return jnp.clip(values, *limits), limits


def _opportunity(
    log_return: Futures, investor: Investor, left: float, mass: Futures | None = None
) -> tuple[Futures, Array]:
    """The log return with its tails cut, and the bounds on the weight that rule out ruin."""
    log_return, limits = _cut(jnp.clip(log_return, -LARGEST, LARGEST), mass)
    loss, gain = jnp.maximum(jnp.expm1(limits) * jnp.array([-1.0, 1.0]), 1e-12)
    wanted = jnp.stack([investor.lowest, investor.highest])
    return log_return, jnp.clip(wanted, -(1 - left) / gain, (1 - left) / loss)


@jax.jit
def _describe(
    draw: Draw, predictor: Array, scale: Scale, earned: Array
) -> Float[Array, "5 future"]:
    """What a later investor knows, and last the expected return, which she does not."""
    drift = jnp.zeros_like(predictor) if draw.drift is None else draw.drift * predictor
    variance = jnp.zeros_like(predictor) if draw.shock_r is None else jnp.exp(draw.h_r)
    expected = simulate.expected_return(draw, predictor, scale)
    rows = jax.vmap(lambda row: _cut(_cut(row)[0])[0])(
        jnp.stack([predictor, drift, variance, earned, expected])
    )
    spread, size = rows.std(axis=1, keepdims=True), jnp.abs(rows).max(axis=1, keepdims=True)
    varies = spread > 1e-9 * size
    return jnp.where(
        varies, (rows - rows.mean(axis=1, keepdims=True)) / jnp.where(varies, spread, 1), 0
    )


def _projector(rows: Array, weights: Array) -> Any:
    """What gives the fitted values of a weighted regression on `rows` and a constant."""
    basis = jnp.concatenate([jnp.ones_like(rows[:1]), rows])
    weighted = basis * (weights / weights.sum())[None]
    inverse = jnp.linalg.inv(weighted @ basis.T + 1e-8 * jnp.eye(len(basis)))
    return lambda values: (inverse @ (weighted @ values)) @ basis


@jax.jit
def _step_back(state: Array, log_return: Futures, value: Futures, investor: Investor) -> Futures:
    """E[growth^(1 − γ)] from a period's start, up to a factor, given that `value` at its end."""
    log_return, bounds = _opportunity(log_return, investor, LEFT_LATER)
    # Weighting by the value to come makes the lognormal rule (μ + σ²/2) / (γ σ²) hedge.
    project = _projector(state[:-1], value)
    mean = project(log_return)
    squares = (log_return - mean) ** 2
    variance = jnp.maximum(project(squares), squares.mean() / 5)
    weight = jnp.clip((mean + variance / 2) / (investor.risk_aversion * variance), *bounds)
    target = jnp.log(value) + (1 - investor.risk_aversion) * jnp.log1p(
        weight * jnp.expm1(log_return)
    )
    curved = jnp.stack([state[0] ** 2, state[0] * state[-1], state[-1] ** 2])
    project = _projector(jnp.concatenate([state, curved]), jnp.ones_like(value))

    def score(_: Array, fitted: Futures) -> Futures:
        """Fisher scoring for log E[exp(target)], as in a gamma regression."""
        return fitted + project(jnp.expm1(jnp.minimum(target - fitted, 3.0)))

    fitted = jax.lax.fori_loop(0, 5, score, project(target))
    return jnp.exp(fitted - fitted.max())


def _marginal(weight: Array, excess: Futures, investor: Investor) -> tuple[Futures, Futures]:
    """Each future's slope and negated curvature of utility in the weight, up to a factor."""
    wealth = 1 + weight * excess
    log_marginal = -investor.risk_aversion * log(wealth)
    marginal = jnp.exp(log_marginal - log_marginal.max()) * excess
    return marginal, investor.risk_aversion * marginal * excess / wealth


@jax.jit
def best_weight(
    log_return: Futures, value: Futures, investor: Investor, mass: Futures | None = None
) -> Float[Array, ""]:
    """The root of E[value (1 + w R)^(−γ) R] within the bounds, by Newton's method in a bracket.

    `mass` is each future's probability, if they are not equally likely.
    """
    log_return, bounds = _opportunity(log_return, investor, LEFT_TODAY, mass)
    excess, value = jnp.expm1(log_return), value if mass is None else value * mass

    def improve(carry: tuple) -> tuple:
        weight, low, high, _, turn = carry
        slope, curvature = (jnp.sum(value * each) for each in _marginal(weight, excess, investor))
        low, high = jnp.where(slope > 0, weight, low), jnp.where(slope > 0, high, weight)
        newton = weight + slope / curvature
        # A root beyond a bound is tried at that bound, which bisection would only creep up to.
        newton = jnp.clip(newton, *bounds)
        trusted = (low <= newton) & (newton <= high) & (turn < 12)
        new = jnp.where(trusted, newton, (low + high) / 2)
        return new, low, high, jnp.abs(new - weight), turn + 1

    mean, square = (jnp.average(each, weights=mass) for each in (excess, excess**2))
    guess = jnp.clip(mean / (investor.risk_aversion * (square - mean**2)), *bounds)
    first = (guess, bounds[0], bounds[1], jnp.ones_like(guess), 0)
    return jax.lax.while_loop(lambda carry: (carry[3] > 1e-9) & (carry[4] < 60), improve, first)[0]


@jax.jit
def best_weights(
    log_return: Futures, value: Futures, investor: Investor, masses: Float[Array, "case future"]
) -> Float[Array, " case"]:
    """`best_weight` under the first masses, and one Newton step from it under each of the others.

    Those leave out a group of the futures in turn, for the jackknife.
    """
    weight = best_weight(log_return, value, investor, masses[0])
    excess = jnp.expm1(_opportunity(log_return, investor, LEFT_TODAY, masses[0])[0])
    slope, curvature = (masses[1:] @ (value * each) for each in _marginal(weight, excess, investor))
    bounds = jax.vmap(lambda mass: _opportunity(log_return, investor, LEFT_TODAY, mass)[1])(
        masses[1:]
    )
    return jnp.append(weight, jnp.clip(weight + slope / curvature, *bounds.T))


def futures(
    draw: Draw, predictor: Float[Array, ""], scale: Scale, normals: list[Any], investor: Investor
) -> tuple[Futures, Futures]:
    """The first period's log returns, and the value after each. `scale` gives decimal returns."""
    draw, predictor, first = _hold(draw, predictor, scale, normals[0])
    later, earned = [], first
    for normal in normals[1:]:
        state = _describe(draw, predictor, scale, earned)
        draw, predictor, log_return = _hold(draw, predictor, scale, normal)
        later.append((state, log_return))
        earned = earned + log_return
    value = functools.reduce(
        lambda value, period: _step_back(*period, value, investor),
        reversed(later),
        jnp.ones_like(first),
    )
    return first, value
