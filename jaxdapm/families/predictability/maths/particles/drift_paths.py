"""Redrawing the drifting coefficient's path, with its law and its level.

Given the volatilities and Δx, the return observes b[t] with Gaussian noise. The recursion is that
of `kernels.kalman` for one state, but over a number of dates that is known only at run time.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdapm.families.predictability.maths import priors, products
from jaxdapm.families.predictability.maths.particles import passes
from jaxdapm.families.predictability.maths.particles.conditionals import Earlier
from jaxdapm.families.predictability.maths.particles.pairs import row
from jaxdapm.families.predictability.maths.particles.passes import Keep, Pass
from jaxdapm.families.predictability.maths.priors import Law, Prior
from jaxdapm.families.predictability.maths.problem import Draw, Variant
from jaxdapm.kernels import scans
from jaxdapm.kernels.logarithm import log
from jaxdapm.kernels.random import splitmix, variates

ROUNDS = 5

Path = Float[Array, "row chain"]


def move(
    key: PRNGKeyArray,
    belief: Law,
    draw: Draw,
    path: Path,
    observe: Callable[[Array], tuple[Array, Array, Array]],
    dates: Int[Array, ""],
    earlier: Earlier,
) -> tuple[Draw, Path]:
    """Metropolis steps on (φb, log σb) with the path integrated out, then a new path.

    `observe(at)` gives y, w, and the variance of y − w b for a row from 1 to `dates`. If there
    are `earlier` dates, row 0 is held.
    """
    step_key, accept_key, path_key = jax.random.split(key, 3)
    chains, dtype = path.shape[1], path.dtype
    blank = jnp.zeros_like(path)
    observed = passes.fill(observe, (blank,) * 3, (1, dates))
    total, held = dates + earlier.dates, earlier.dates > 0
    precisions = jnp.stack(
        [(1 + 0.015 * total) / belief.persistence_sd**2, 2 * belief.shock_df + 0.2 * total]
    )
    widths = 1.5 / jnp.sqrt(precisions)
    steps = widths[None, :, None] * variates.normal(step_key, (ROUNDS + 2, 2, chains), dtype)
    thresholds = jnp.log(variates.uniform(accept_key, (ROUNDS + 2, chains), dtype))

    def attempt(turn: Array, carry: tuple) -> tuple:
        law, current, filtered = carry
        # The first turn evaluates the start, and the last leaves the accepted law's moments.
        trial = law + steps[turn] * (turn % (ROUNDS + 1) > 0)
        value, filtered = _filter(trial[0], jnp.exp(2 * trial[1]), observed, filtered, dates)
        value += priors.log_persistence_density(trial[0], belief)
        value += priors.log_shock_density(trial[1], belief)
        shock = {0: -trial[0], 1: 1.0}
        squares = products.bilinear(earlier.statistics["drift"], shock, shock)
        value -= earlier.dates * trial[1] + squares * jnp.exp(-2 * trial[1]) / 2
        accepted = thresholds[turn] < value - current
        return jnp.where(accepted[None], trial, law), jnp.where(accepted, value, current), filtered

    law = jnp.stack([draw.drift_persistence, jnp.log(draw.drift_shock)])
    origin = held * path[0], jnp.where(held, 0, belief.first_sd**2)
    first = (law, blank[0] - jnp.inf, tuple(blank.at[0].set(each) for each in origin))
    law, _, filtered = jax.lax.fori_loop(0, ROUNDS + 2, attempt, first)
    persistence, shock = law[0], jnp.exp(law[1])

    def gain_at(at: Array) -> Array:
        variance = row(filtered[1], at)
        gain = variance * persistence / (persistence**2 * variance + shock**2)
        return jnp.where(at < dates, gain, 0)

    def sample(at: Array, so_far: Pass, keep: Keep) -> Pass:
        (mean, variance), gain = row(filtered, at), gain_at(at)
        (normal,) = splitmix.normals(path_key, 1, chains, at)
        value = mean + gain * (so_far.state - persistence * mean)
        value = keep(value + jnp.sqrt(variance * (1 - gain * persistence)) * normal)
        return Pass(value, value)

    def solve(pushes: Path) -> Path:
        return scans.linear(jax.vmap(gain_at)(jnp.arange(len(path))), pushes, reverse=True)

    path = passes.run(sample, Pass(blank[0], path), (0, dates), solve, reverse=True).paths
    return draw._replace(drift_persistence=persistence, drift_shock=shock), path


def _filter(
    persistence: Array, shock_variance: Array, observed: tuple, filtered: tuple, dates: Array
) -> tuple[Array, tuple]:
    """The Kalman log likelihood up to a constant, and the filtered means and variances."""

    def visit(at: Array, so_far: Pass, keep: Keep) -> Pass:
        (mean, variance), (value, loading, noise) = so_far.state, row(observed, at)
        mean, variance = persistence * mean, persistence**2 * variance + shock_variance
        error, spread = keep((value - loading * mean, loading**2 * variance + noise))
        moments = keep((mean + variance * loading * error / spread, variance * noise / spread))
        return Pass(moments, moments, -(log(spread) + error**2 / spread) / 2)

    def solve(from_zero: tuple[Path, Path]) -> tuple[Path, Path]:
        (value, loading, noise), decay = observed, persistence[None]
        weight = decay / jnp.where(noise > 0, loading**2 * shock_variance[None] + noise, jnp.inf)
        spans = weight * noise, *from_zero, weight * loading * value, weight * decay * loading**2
        return scans.prefix(_join, spans)[1:3]

    start = Pass(row(filtered, 0), filtered, jnp.zeros_like(persistence))
    _, filtered, total = passes.run(visit, start, (1, dates), solve)
    return total, filtered


def _join(first: tuple, then: tuple) -> tuple:
    """`scans.join_spans` for one state, with the chains on the last axis."""
    slope, offset, variance, score, information = first
    damping = 1 / (1 + variance * then[4])
    onward, backward = damping * then[0], damping * slope
    return (
        onward * slope,
        onward * (offset + variance * then[3]) + then[1],
        onward * then[0] * variance + then[2],
        backward * (then[3] - then[4] * offset) + score,
        backward * slope * then[4] + information,
    )


def shift_level(
    key: PRNGKeyArray,
    variant: Variant,
    prior: Prior,
    draw: Draw,
    path: Path,
    dates: Int[Array, ""],
) -> tuple[Draw, Path]:
    """Add δ to the whole path and take δ w from α + β u.

    The data cannot tell the difference, so δ is normal under the priors alone. Without this move
    the level and the coefficients, each drawn given the other, would hardly mix.
    """
    gaps = jnp.stack([draw.alpha, draw.beta, draw.alpha_x, draw.beta_x]) - prior.mean[:, None]
    line = (prior.drift_level, prior.drift_slope)
    direction = jnp.stack(line)
    if variant.volatility:
        weights = direction @ prior.precision[:2]
        precision, shift = weights[:2] @ direction, weights @ gaps
    else:  # the coefficients' precision is Σ⁻¹ ⊗ Z′Z
        (a,), (b, c) = prior.products[:2]
        weights = jnp.array([[a, b], [b, c]]) @ direction
        own, ratio = jnp.exp(-draw.h_r) / (1 - draw.rho**2), jnp.exp((draw.h_r - draw.h_x) / 2)
        precision = own * (weights @ direction)
        shift = own * (weights @ gaps[:2] - draw.rho * ratio * (weights @ gaps[2:]))
    total = passes.total(lambda at: row(path, at), jnp.zeros_like(shift), path, (0, dates - 1))
    reversion, known = 1 - draw.drift_persistence, 1 / prior.beliefs.drift.first_sd**2
    shocks = reversion * total + path[dates] - path[0]
    precision += known + dates * (reversion / draw.drift_shock) ** 2
    shift -= known * path[0] + reversion * shocks / draw.drift_shock**2
    delta = (
        shift + jnp.sqrt(precision) * variates.normal(key, shift.shape, path.dtype)
    ) / precision
    draw = draw._replace(alpha=draw.alpha - delta * line[0], beta=draw.beta - delta * line[1])
    return draw, path + delta[None]
