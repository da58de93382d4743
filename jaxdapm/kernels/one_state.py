"""The posterior of one AR(1) state a series, by messages from the last date back to the first.

    u[t] = δ u[t−1] + τ η[t],    u[1] ~ N(0, C₀),    log likelihood = Σ b[t] u[t] − a[t] u[t]² / 2

The dates from t on say exp(η u − Λ u² / 2) about u[t]. With g = 1 / (1 + τ² Λ), and C₀ for τ² at
the first date,

    Λ[t−1] = a[t−1] + δ² g[t] Λ[t],        η[t−1] = b[t−1] + δ g[t] η[t],
    u[t] | u[t−1] ~ N(g[t] (δ u[t−1] + τ² η[t]), τ² g[t]),
    log evidence = ½ Σ (log g[t] + τ² g[t] η[t]²).

Nothing is divided by τ or by a, so a constant state and a missing date need no special case.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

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

        def step(before: Array, today: tuple[Array, Array]) -> tuple[Array, Array]:
            value = today[0] + today[1] * before
            return value, value

        terms = self.offset + self.sd * scores, self.slope
        return jax.lax.scan(step, jnp.zeros_like(self.sd[0]), terms)[1]

    def scores(self, path: Float[Array, "date *batch"]) -> Float[Array, "date *batch"]:
        """The z that give this u."""
        before = jnp.concatenate([jnp.zeros_like(path[:1]), path[:-1]])
        return (path - self.offset - self.slope * before) / self.sd


class _Product(NamedTuple):
    """A product of gains, kept from underflowing as `value` × `_SMALL` ^ `count`."""

    value: Float[Array, "*batch"]
    count: Float[Array, "*batch"]

    def times(self, gain: Float[Array, "*batch"]) -> "_Product":
        value = self.value * gain
        small = value < _SMALL
        return _Product(jnp.where(small, value * (1 / _SMALL), value), self.count + small)

    def log(self) -> Float[Array, "*batch"]:
        return jnp.log(self.value) + self.count * math.log(_SMALL)


def _first(dates: int) -> Bool[Array, " date"]:
    return jnp.arange(dates) == 0


def forward(law: Law, seen: Information) -> tuple[Forward, Float[Array, "*batch"]]:
    """The posterior of u, and the log evidence."""
    decay, first = law.persistence, _first(len(seen.pull))

    def step(carry: tuple, today: tuple[Information, Array]) -> tuple:
        (precision, pull, squares, gains), ((a, b), is_first) = carry, today
        variance = jnp.where(is_first, law.initial_variance, law.shock_variance)
        precision, pull = precision + a, pull + b
        gain = 1 / (1 + variance * precision)
        sums = squares + variance * gain * pull**2, gains.times(gain)
        return (decay**2 * gain * precision, decay * gain * pull, *sums), (gain, pull)

    zero = jnp.zeros_like(decay)
    start = zero, zero, zero, _Product(zero + 1, zero)
    (*_, squares, gains), (gain, pull) = jax.lax.scan(step, start, (seen, first), reverse=True)
    first = first.reshape(-1, *[1] * decay.ndim)
    spread = gain * jnp.where(first, law.initial_variance[None], law.shock_variance[None])
    return Forward(spread * pull, decay[None] * gain, jnp.sqrt(spread)), (gains.log() + squares) / 2


def level(law: Law, seen: Information) -> Level:
    """The evidence as a function of the level m.

    m takes m a from b, and η is linear in b, so b and a go through the recursion side by side.
    """
    decay = law.persistence

    def step(carry: tuple, today: tuple[Information, Array]) -> tuple[tuple, None]:
        (precision, pull, own, sums, gains), ((a, b), is_first) = carry, today
        variance = jnp.where(is_first, law.initial_variance, law.shock_variance)
        precision, pull, own = precision + a, pull + b, own + a
        gain = 1 / (1 + variance * precision)
        spread, fade = variance * gain, decay * gain
        sums = Level(
            sums.constant + spread * pull**2,
            sums.pull + b - spread * pull * own,
            sums.precision + a - spread * own**2,
        )
        return (decay * fade * precision, fade * pull, fade * own, sums, gains.times(gain)), None

    zero = jnp.zeros_like(decay)
    start = zero, zero, zero, Level(zero, zero, zero), _Product(zero + 1, zero)
    (*_, sums, gains), _ = jax.lax.scan(step, start, (seen, _first(len(seen.pull))), reverse=True)
    return sums._replace(constant=(gains.log() + sums.constant) / 2)
