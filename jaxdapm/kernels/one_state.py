"""The posterior of one AR(1) state a series, by messages from the last date back to the first.

    u[t] = δ u[t−1] + τ η[t],    u[1] ~ N(0, C₀),    log likelihood = Σ b[t] u[t] − a[t] u[t]² / 2

The dates from t on say exp(η u − Λ u² / 2) about u[t]. With g = 1 / (1 + τ² Λ), and C₀ for τ² at
the first date,

    Λ[t−1] = a[t−1] + δ² g[t] Λ[t],        η[t−1] = b[t−1] + δ g[t] η[t],
    u[t] | u[t−1] ~ N(g[t] (δ u[t−1] + τ² η[t]), τ² g[t]),
    log evidence = ½ Σ (log g[t] + τ² g[t] η[t]²).

Nothing is divided by τ or by a, so a constant state and a missing date need no special case. The
recursions have the type of a and b, and the sums over dates that of the law, which may be wider.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdapm.kernels import scans

_SMALL = 2.0**-50


class Law(NamedTuple):
    """δ, τ² and C₀."""

    persistence: Float[Array, "*batch"]
    shock_variance: Float[Array, "*batch"]
    initial_variance: Float[Array, "*batch"]


class Information(NamedTuple):
    """a and b. Both are zero at a date that says nothing."""

    precision: Float[Array, "date *#batch"]
    pull: Float[Array, "date *#batch"]


class Level(NamedTuple):
    """The log evidence if the likelihood is of m + u: constant + pull m − precision m² / 2."""

    constant: Float[Array, "*batch"]
    pull: Float[Array, "*batch"]
    precision: Float[Array, "*batch"]


class Forward(NamedTuple):
    """The posterior as u[t] = offset[t] + slope[t] u[t−1] + sd[t] z[t], for standard normal z."""

    offset: Float[Array, "date *batch"]
    slope: Float[Array, "date *batch"]
    sd: Float[Array, "date *batch"]

    def path(self, scores: Float[Array, "date *#batch"]) -> Float[Array, "date *batch"]:
        """The u that these z give."""
        pushes = self.offset + self.sd * scores
        if scans.is_logarithmic(pushes[0].size):
            return scans.linear(self.slope, pushes)

        def step(before: Array, today: tuple[Array, Array]) -> tuple[Array, Array]:
            value = today[0] + today[1] * before
            return value, value

        return jax.lax.scan(step, jnp.zeros_like(self.sd[0]), (pushes, self.slope))[1]

    def scores(self, path: Float[Array, "date *batch"]) -> Float[Array, "date *batch"]:
        """The z that give this u."""
        return (path - self.offset - self.slope * scans.previous(path)) / self.sd


class _Product(NamedTuple):
    """A product of gains, kept from underflowing as `value` × `_SMALL` ^ `lifts`."""

    value: Float[Array, "*batch"]
    lifts: Float[Array, "*batch"]

    def times(self, gain: Float[Array, "*batch"]) -> "_Product":
        value = self.value * gain
        small = value < _SMALL
        return _Product(jnp.where(small, value * (1 / _SMALL), value), self.lifts + small)

    def log(self) -> Float[Array, "*batch"]:
        return jnp.log(self.value) + self.lifts * math.log(_SMALL)


def _by_date(first: Array, later: Array, dates: int) -> Float[Array, "date *batch"]:
    is_first = (jnp.arange(dates) == 0).reshape(-1, *[1] * later.ndim)
    return jnp.where(is_first, first[None], later[None])


def _join_precisions(first: tuple, then: tuple) -> tuple[Array, Array, Array]:
    """Some dates map Λ to J + A Λ / (1 + C Λ). These are (A, C, J), in which nothing cancels."""
    damping = 1 / (1 + then[1] * first[2])
    return (
        first[0] * then[0] * damping**2,
        first[1] + then[1] * first[0] * damping,
        then[2] + then[0] * first[2] * damping,
    )


def _precisions(decay: Array, variance: Array, a: Array) -> Float[Array, "date *batch"]:
    """Λ, for all dates at once."""
    gain = 1 / (1 + variance * a)
    maps = (decay[None] * gain) ** 2, variance * gain, decay[None] ** 2 * gain * a
    return a + scans.previous(scans.prefix(_join_precisions, maps, True)[2], True)


def _inherited(fade: Array, own: Array) -> Array:
    """What reaches each date from later ones, if each passes on `fade` times that and its `own`."""
    return scans.previous(scans.linear(fade, fade * own, True), True)


def forward(law: Law, seen: Information) -> tuple[Forward, Float[Array, "*batch"]]:
    """The posterior of u, and the log evidence."""
    dates, total = len(seen.pull), jnp.zeros_like(law.persistence)
    decay, shock, initial = (each.astype(seen.pull.dtype) for each in law)
    variance = _by_date(initial, shock, dates)

    def step(carry: tuple, today: tuple[Information, Array]) -> tuple:
        (precision, pull, squares, gains), ((a, b), is_first) = carry, today
        variance = jnp.where(is_first, initial, shock)
        precision, pull = precision + a, pull + b
        gain = 1 / (1 + variance * precision)
        sums = squares + variance * gain * pull**2, gains.times(gain)
        return (decay**2 * gain * precision, decay * gain * pull, *sums), (gain, pull)

    if scans.is_logarithmic(decay.size):
        share = variance * _precisions(decay, variance, seen.precision)
        gain = 1 / (1 + share)
        pull = seen.pull + _inherited(decay[None] * gain, seen.pull)
        twice = jnp.sum(variance * gain * pull**2 - jnp.log1p(share), axis=0, dtype=total.dtype)
    else:
        start = jnp.zeros_like(decay), jnp.zeros_like(decay), total, _Product(total + 1, total)
        dated = seen, jnp.arange(dates) == 0
        (*_, squares, gains), (gain, pull) = jax.lax.scan(step, start, dated, reverse=True)
        twice = gains.log() + squares
    spread = gain * variance
    return Forward(spread * pull, decay[None] * gain, jnp.sqrt(spread)), twice / 2


def _level_terms(
    variance: Array, drift: Array, gain: Array, precision: Array, pull: Array, slope: Array
) -> Level:
    """One date's, with the constant doubled and less its log g."""
    lean = drift - variance * slope
    return Level(
        variance * gain * pull**2,
        gain * pull * lean,
        gain * (drift * (precision * drift + slope) + slope * lean),
    )


def level(law: Law, seen: Information) -> Level:
    """The evidence as a function of the level m.

    The state m + u has the drift k m, where k is 1 − δ, and 1 at the first date. That takes m d
    from η, where d[t−1] = δ g[t] (d[t] + k Λ[t]).
    """
    dates, total = len(seen.pull), jnp.zeros_like(law.persistence)
    decay, shock, initial, later = (
        each.astype(seen.pull.dtype) for each in (*law, 1 - law.persistence)
    )
    if scans.is_logarithmic(decay.size):
        variance, drift = _by_date(initial, shock, dates), _by_date(0 * later + 1, later, dates)
        precision = _precisions(decay, variance, seen.precision)
        gain, b = 1 / (1 + variance * precision), jnp.broadcast_to(seen.pull, precision.shape)
        both = _inherited((decay[None] * gain)[:, None], jnp.stack([b, drift * precision], axis=1))
        terms = _level_terms(variance, drift, gain, precision, b + both[:, 0], both[:, 1])
        terms = terms._replace(constant=(terms.constant - jnp.log1p(variance * precision)) / 2)
        return Level._make(jnp.sum(each, axis=0, dtype=total.dtype) for each in terms)

    def step(carry: tuple, today: tuple[Information, Array]) -> tuple[tuple, None]:
        (precision, pull, slope, sums, gains), ((a, b), is_first) = carry, today
        variance, drift = jnp.where(is_first, initial, shock), jnp.where(is_first, 1, later)
        precision, pull = precision + a, pull + b
        gain = 1 / (1 + variance * precision)
        terms = _level_terms(variance, drift, gain, precision, pull, slope)
        fade = decay * gain
        passed = decay * fade * precision, fade * pull, fade * (slope + drift * precision)
        return (*passed, jax.tree.map(jnp.add, sums, terms), gains.times(gain)), None

    start = *[jnp.zeros_like(decay)] * 3, Level(total, total, total), _Product(total + 1, total)
    (*_, sums, gains), _ = jax.lax.scan(step, start, (seen, jnp.arange(dates) == 0), reverse=True)
    return sums._replace(constant=(gains.log() + sums.constant) / 2)
