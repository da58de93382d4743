"""Redrawing the drifting coefficient's path, with its law and its level.

Given the volatilities and Δx, the return observes b[t] with Gaussian noise. The recursion is that
of `kernels.kalman` for one state, but over a number of dates that is known only at run time.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdapm.families.predictability.maths import priors, products
from jaxdapm.families.predictability.maths.particles.conditionals import Earlier
from jaxdapm.families.predictability.maths.particles.pairs import put, row
from jaxdapm.families.predictability.maths.priors import Law, Prior
from jaxdapm.families.predictability.maths.problem import Draw, Variant
from jaxdapm.kernels.logarithm import log
from jaxdapm.kernels.random import splitmix, variates
from jaxdapm.kernels.staging import staged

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

    def record(at: Array, rows: tuple) -> tuple:
        return put(rows, at, staged(observe(at)))

    blank = jnp.zeros_like(path)
    observed = jax.lax.fori_loop(1, dates + 1, record, (blank,) * 3)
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

    def sample(turn: Array, carry: tuple) -> tuple:
        path, later = carry
        at = dates - turn
        mean, variance = row(filtered, at)
        gain = variance * persistence / (persistence**2 * variance + shock**2)
        gain = gain * (turn > 0)
        (normal,) = splitmix.normals(path_key, 1, chains, at)
        value = mean + gain * (later - persistence * mean)
        value += jnp.sqrt(variance * (1 - gain * persistence)) * normal
        value = staged(value)
        return put(path, at, value), value

    path, _ = jax.lax.fori_loop(0, dates + 1, sample, (path, blank[0]))
    return draw._replace(drift_persistence=persistence, drift_shock=shock), path


def _filter(
    persistence: Array, shock_variance: Array, observed: tuple, filtered: tuple, dates: Array
) -> tuple[Array, tuple]:
    """The Kalman log likelihood up to a constant, and the filtered means and variances."""

    def visit(at: Array, carry: tuple) -> tuple:
        mean, variance, total, filtered = carry
        value, loading, noise = row(observed, at)
        mean, variance = persistence * mean, persistence**2 * variance + shock_variance
        error, spread = staged((value - loading * mean, loading**2 * variance + noise))
        mean, variance = staged(
            (mean + variance * loading * error / spread, variance * noise / spread)
        )
        total -= (log(spread) + error**2 / spread) / 2
        return mean, variance, total, put(filtered, at, (mean, variance))

    first = (filtered[0][0], filtered[1][0], jnp.zeros_like(persistence), filtered)
    return jax.lax.fori_loop(1, dates + 1, visit, first)[2:]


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
    total = jax.lax.fori_loop(
        0, dates, lambda at, so_far: so_far + row(path, at), jnp.zeros_like(shift)
    )
    reversion, known = 1 - draw.drift_persistence, 1 / prior.beliefs.drift.first_sd**2
    shocks = reversion * total + path[dates] - path[0]
    precision += known + dates * (reversion / draw.drift_shock) ** 2
    shift -= known * path[0] + reversion * shocks / draw.drift_shock**2
    delta = (
        shift + jnp.sqrt(precision) * variates.normal(key, shift.shape, path.dtype)
    ) / precision
    draw = draw._replace(alpha=draw.alpha - delta * line[0], beta=draw.beta - delta * line[1])
    return draw, path + delta[None]
