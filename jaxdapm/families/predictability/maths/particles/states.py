"""Moving the states of each particle to the next date, in the light of that date's data."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.families.predictability.maths.particles.conditionals import shock_precision
from jaxdapm.families.predictability.maths.particles.pairs import Pair, single
from jaxdapm.families.predictability.maths.problem import Draw, Observations, Variant, residuals
from jaxdapm.kernels.logarithm import log
from jaxdapm.kernels.random import splitmix
from jaxdapm.kernels.staging import staged

NEWTON_STEPS = 3
LONGEST = 2.0
"""Of a Newton step. An outlier in one equation would throw the other's log variance to overflow."""
CURVATURE = 0.8
"""The share of the likelihood's curvature that the proposal takes: a little wide is safe."""


class Move(NamedTuple):
    """The new states, their importance weights, and each particle's forecast of the return."""

    draw: Draw
    log_weight: Float[Array, " particle"]
    forecast: Float[Array, " particle"]
    return_density: Float[Array, " particle"]


def move(
    key: PRNGKeyArray, variant: Variant, draw: Draw, data: Observations
) -> tuple[Move, Observations]:
    """The next date's states, and its data with each particle's own Δx if that is missing."""
    if data.complete is None:
        return propagate(key, variant, draw, data), data
    moved, change = jax.lax.cond(
        data.complete,
        lambda: (
            propagate(key, variant, draw, data),
            jnp.broadcast_to(data.change, draw.alpha.shape),
        ),
        lambda: _propagate_alone(key, variant, draw, data),
    )
    return moved, data._replace(change=change)


def move_in_single(
    key: PRNGKeyArray, variant: Variant, draw: Draw, data: Observations
) -> tuple[Move, Observations]:
    """`move`, computed in single precision and returned in that of `draw`.

    The errors under the coefficients are taken first, since they may be far smaller than the data.
    """
    errors, zero = residuals(draw._replace(drift=None), data), jnp.zeros_like(draw.alpha)
    bare = draw._replace(alpha=zero, beta=zero, alpha_x=zero, beta_x=zero)
    centred = Observations(*single((*data[:2], *errors)))._replace(complete=data.complete)
    moved, seen = move(key, variant, single(bare), centred)
    moved = jax.tree.map(lambda leaf: leaf.astype(zero.dtype), moved)
    if data.complete is not None:
        drawn = seen.change + (data.change - errors[1])
        data = data._replace(change=jnp.where(data.complete, data.change, drawn))
    return moved._replace(
        draw=draw._replace(**{name: getattr(moved.draw, name) for name in variant.states}),
        forecast=moved.forecast + (data.excess - errors[0]),
    ), data


def propagate(key: PRNGKeyArray, variant: Variant, draw: Draw, data: Observations) -> Move:
    """Propose the log variances, weigh with the drift integrated out, then draw the drift."""
    normal = splitmix.normals(key, len(variant.states), len(draw.alpha), dtype=draw.alpha.dtype)
    extra, blind = 0.0, draw.h_r
    log_weight: Any = -math.log(2 * math.pi)
    if variant.drifting:
        draw = draw._replace(drift=draw.drift_persistence * draw.drift)
        extra = (draw.drift_shock * data.loading) ** 2
    first, second = staged(residuals(draw, data))
    if variant.volatility:
        blind = draw.intercept_r + draw.persistence_r * draw.h_r + draw.shock_r * normal[0]
        draw, log_ratio = _propose(normal, draw, first, second, extra)
        log_weight += staged(log_ratio)
    # The density of Δx, times that of the return given Δx.
    sd, score = jnp.exp(draw.h_r / 2), second * jnp.exp(-draw.h_x / 2)
    surprise, noise = first - draw.rho * sd * score, sd**2 * (1 - draw.rho**2)
    total = staged(noise + extra)
    log_weight -= (draw.h_x + score**2 + log(total) + surprise**2 / total) / 2
    if variant.drifting:
        pull = draw.drift_shock**2 * data.loading * surprise / total
        spread = draw.drift_shock * jnp.sqrt(noise / total)
        draw = draw._replace(drift=draw.drift + pull + spread * normal[-1])
    variance = jnp.exp(blind) + extra
    log_density = -(log(2 * math.pi * variance) + first**2 / variance) / 2
    return Move(draw, staged(log_weight), data.excess - first, staged(log_density))


def _propagate_alone(
    key: PRNGKeyArray, variant: Variant, draw: Draw, data: Observations
) -> tuple[Move, Float[Array, " particle"]]:
    """The move on a date without Δx, weighed by the return alone, and a draw of that Δx."""
    state_key, change_key = jax.random.split(key)
    draw = predict(state_key, variant, draw)
    error = residuals(draw, data)[0]
    log_density = -(math.log(2 * math.pi) + draw.h_r + error**2 * jnp.exp(-draw.h_r)) / 2
    (normal,) = splitmix.normals(change_key, 1, len(error), dtype=error.dtype)
    return Move(draw, log_density, data.excess - error, log_density), impute(draw, data, normal)


def impute(draw: Draw, data: Observations, normal: Array) -> Array:
    """Δx from its law given the return and the states."""
    score = residuals(draw, data)[0] * jnp.exp(-draw.h_r / 2)
    error = jnp.exp(draw.h_x / 2) * (draw.rho * score + jnp.sqrt(1 - draw.rho**2) * normal)
    return draw.alpha_x + draw.beta_x * data.centred + error


def predict(key: PRNGKeyArray, variant: Variant, draw: Draw) -> Draw:
    """The next date's states from their own laws, blind to the data."""
    normal = splitmix.normals(key, len(variant.states), len(draw.alpha), dtype=draw.alpha.dtype)
    return evolve(draw, dict(zip(variant.states, normal, strict=True)))


def evolve(draw: Draw, normal: dict[str, Array]) -> Draw:
    """The next date's states, given a standard normal for each of those that move."""
    if "h_r" in normal:
        first, second = draw.shock_r * normal["h_r"], draw.shock_x * normal["h_x"]
        if draw.spillover is not None:
            second = second + draw.spillover * first
        draw = draw._replace(
            h_r=draw.intercept_r + draw.persistence_r * draw.h_r + first,
            h_x=draw.intercept_x + draw.persistence_x * draw.h_x + second,
        )
    if "drift" in normal:
        drift = draw.drift_persistence * draw.drift + draw.drift_shock * normal["drift"]
        draw = draw._replace(drift=drift)
    return draw


def log_likelihood(draw: Draw, data: Observations) -> Array:
    """Of (r, Δx), given all of that date's states."""
    first, second = residuals(draw, data)
    a, b, left = first * jnp.exp(-draw.h_r / 2), second * jnp.exp(-draw.h_x / 2), 1 - draw.rho**2
    misfit = (a - draw.rho * b) ** 2 / left + b**2
    return -(misfit + draw.h_r + draw.h_x + jnp.log(left)) / 2 - math.log(2 * math.pi)


def _propose(
    normal: list[Array], draw: Draw, first: Array, second: Array, extra: Array | float
) -> tuple[Draw, Array]:
    """(hr, hx) from a normal at the mode of their conditional, and log (prior / proposal).

    With ρ near −1 the ratio of the two errors all but fixes hr − hx, so that two blind proposals
    would seldom agree with it. The drift's variance `extra` loosens that tie.
    """
    mean_r = draw.intercept_r + draw.persistence_r * draw.h_r
    mean_x = draw.intercept_x + draw.persistence_x * draw.h_x
    (w_rr,), (w_rx, w_xx) = shock_precision(draw)
    rho = draw.rho
    if draw.drift is not None:
        widening = jnp.sqrt(1 + extra * jnp.exp(-mean_r))
        first, rho = first / widening, rho / widening
    errors = first * jnp.exp(-mean_r / 2), second * jnp.exp(-mean_x / 2)
    found = _mode(*staged(single((errors, rho, 0.5 / (1 - rho**2), (w_rr, w_rx, w_xx)))))
    step_r, step_x, c_rr, c_rx, c_xx = (each.astype(rho.dtype) for each in staged(found))
    root_rr = jnp.sqrt(w_rr + CURVATURE * c_rr)
    root_rx = (w_rx + CURVATURE * c_rx) / root_rr
    root_xx = jnp.sqrt(w_xx + CURVATURE * c_xx - root_rx**2)
    noise_x = normal[1] / root_xx
    step_r, step_x = step_r + (normal[0] - root_rx * noise_x) / root_rr, step_x + noise_x
    distance = w_rr * step_r**2 + 2 * w_rx * step_r * step_x + w_xx * step_x**2
    volume = staged(log(staged(root_rr * root_xx * draw.shock_r * draw.shock_x)))
    log_ratio = (normal[0] ** 2 + normal[1] ** 2 - distance) / 2 - volume
    h_r, h_x = staged((mean_r + step_r, mean_x + step_x))
    return draw._replace(h_r=h_r, h_x=h_x), log_ratio


def _mode(errors: Pair, rho: Array, half: Array, known: tuple[Array, ...]) -> tuple[Array, ...]:
    """Newton's steps from the prior means, and the likelihood's curvature.

    These only shape a proposal whose density is then evaluated in full, so single precision does.
    """
    w_rr, w_rx, w_xx = known
    step_r = step_x = jnp.zeros_like(rho)
    first, second = (jnp.clip(each, -1e5, 1e5) for each in errors)  # or their products overflow
    for _ in range(NEWTON_STEPS):
        a, b = first * jnp.exp(-step_r / 2), second * jnp.exp(-step_x / 2)
        pull_r, pull_x = half * a * (a - rho * b), half * b * (b - rho * a)
        # The observed curvature, less the terms that could make it indefinite.
        c_rr = (half * a**2 + jnp.maximum(pull_r, 0)) / 2
        c_xx = (half * b**2 + jnp.maximum(pull_x, 0)) / 2
        c_rx = -half * rho * a * b / 2
        g_r = pull_r - 0.5 - w_rr * step_r - w_rx * step_x
        g_x = pull_x - 0.5 - w_rx * step_r - w_xx * step_x
        p_rr, p_rx, p_xx = w_rr + c_rr, w_rx + c_rx, w_xx + c_xx
        determinant = p_rr * p_xx - p_rx**2
        step_r = step_r + jnp.clip((p_xx * g_r - p_rx * g_x) / determinant, -LONGEST, LONGEST)
        step_x = step_x + jnp.clip((p_rr * g_x - p_rx * g_r) / determinant, -LONGEST, LONGEST)
    return step_r, step_x, c_rr, c_rx, c_xx
