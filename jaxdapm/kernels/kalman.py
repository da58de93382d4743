"""The Kalman recursion, for many independent series at once.

    y[t]   = x[t]′ s[t] + ε[t],             ε[t] ~ N(0, r[t])
    s[t+1] = c + δ ∘ s[t] + η[t],           η[t] ~ N(0, diag(τ²)),    s[1] ~ N(m₀, diag(C₀))

One observation a date needs no factorisation, so a step is a few products over the short state
axis. Series lie on the last axis, where the processor's vector lanes take them.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.kernels import scans
from jaxdapm.kernels.logarithm import log
from jaxdapm.kernels.random import variates


class Dynamics(NamedTuple):
    """Independent AR(1) states: c, δ, τ², m₀ and C₀."""

    intercept: Float[Array, "state series"]
    persistence: Float[Array, "state series"]
    shock_variance: Float[Array, "state series"]
    initial_mean: Float[Array, "state series"]
    initial_variance: Float[Array, "state series"]


class Observations(NamedTuple):
    """y, x and r. A missing observation has any finite value and an infinite noise variance."""

    values: Float[Array, "date series"]
    loadings: Float[Array, "date state"]
    noise_variance: Float[Array, "date series"]


class Innovation(NamedTuple):
    """What one observation taught: its error v, the error's variance F, and the gain P x / F."""

    error: Float[Array, "column series"]
    variance: Float[Array, " series"]
    gain: Float[Array, "state series"]


def observe(
    mean: Float[Array, "state column series"],
    covariance: Float[Array, "state state series"],
    value: Float[Array, "column series"],
    loading: Float[Array, "state #series"],
    noise_variance: Float[Array, " series"],
) -> tuple[Float[Array, "state column series"], Float[Array, "state state series"], Innovation]:
    """Condition N(mean, covariance) on value = loading′ state + noise.

    Covariances and gains do not depend on the values, so several columns share one update.
    """
    cross = jnp.sum(covariance * loading[:, None], axis=0)
    variance = jnp.sum(cross * loading, axis=0) + noise_variance
    error = value - jnp.sum(mean * loading[:, None], axis=0)
    gain = cross * (1 / variance)[None]
    mean = mean + gain[:, None] * error[None]
    covariance = covariance - gain[:, None] * cross[None]
    return mean, covariance, Innovation(error, variance, gain)


def signal(
    loadings: Float[Array, "date state"], states: Float[Array, "#date state series"]
) -> Float[Array, "date series"]:
    """x′ s, written out because XLA does not vectorise a reduction over a short axis."""
    terms = [loadings[:, at, None] * states[:, at] for at in range(loadings.shape[1])]
    return functools.reduce(jnp.add, terms)


def diagonal(entries: Float[Array, "state series"]) -> Float[Array, "state state series"]:
    """A diagonal matrix for each series."""
    return jnp.eye(len(entries), dtype=entries.dtype)[:, :, None] * entries[None]


def advance(
    dynamics: Dynamics,
    mean: Float[Array, "state column series"],
    covariance: Float[Array, "state state series"],
    push: Float[Array, "state #column series"],
) -> tuple[Float[Array, "state column series"], Float[Array, "state state series"]]:
    """The next date's moments: δ ∘ mean + push, and δδ′ ∘ covariance + diag(τ²)."""
    decay = dynamics.persistence
    covariance = decay[:, None] * decay[None] * covariance + diagonal(dynamics.shock_variance)
    return decay[:, None] * mean + push, covariance


def at_once(
    dynamics: Dynamics,
    observations: Observations,
    columns: Float[Array, "date column series"],
    pushes: Float[Array, "date state column series"],
) -> tuple[Float[Array, "date state column series"], Array, Innovation]:
    """`observe` of these `columns` at every date, by joining spans of dates.

    The mean takes `pushes[t]` on its way into date t.
    """
    (dates, count, _), decay = columns.shape, dynamics.persistence
    seen = observations.loadings[:, :, None], observations.noise_variance
    slope = jax.vmap(diagonal)(_by_date(0 * decay, decay, dates))
    shocks = jax.vmap(diagonal)(_by_date(dynamics.initial_variance, dynamics.shock_variance, dates))
    padded = jnp.pad(columns, ((0, 0), (0, len(decay)), (0, 0)))
    mean, covariance, news = jax.vmap(observe)(
        jnp.concatenate([pushes, slope], 2), shocks, padded, *seen
    )
    products = (news.error[:, count:] / news.variance[:, None])[:, :, None] * news.error[:, None]
    parts = [mean[:, :, count:], mean[:, :, :count], covariance]
    parts += [-products[:, :, :count], products[:, :, count:]]
    so_far = scans.prefix(scans.join_spans, scans.Span(*(jnp.moveaxis(a, -1, 1) for a in parts)))
    mean, covariance = (
        scans.previous(jnp.moveaxis(a, 1, -1)) for a in (so_far.offset, so_far.covariance)
    )
    mean = pushes + decay[None, :, None] * mean
    covariance = shocks + (decay[:, None] * decay[None])[None] * covariance
    return jax.vmap(observe)(mean, covariance, columns, *seen)


def _innovations(
    dynamics: Dynamics, observations: Observations, pushes: Float[Array, "date state series"]
) -> Innovation:
    """Filter one column, whose mean takes `pushes[t]` on its way into date t."""
    if scans.is_logarithmic(pushes.shape[-1]):
        return at_once(dynamics, observations, observations.values[:, None], pushes[:, :, None])[2]

    def step(moments: tuple[Array, Array], today: tuple[Observations, Array]) -> tuple:
        (value, loading, noise), push = today
        mean, covariance, news = observe(
            moments[0] + push[:, None], moments[1], value[None], loading[:, None], noise
        )
        return advance(dynamics, mean, covariance, jnp.zeros_like(mean)), news

    start = jnp.zeros_like(dynamics.initial_mean)[:, None], diagonal(dynamics.initial_variance)
    return jax.lax.scan(step, start, (observations, pushes))[1]


def _by_date(
    first: Float[Array, "state series"], later: Float[Array, "state series"], dates: int
) -> Float[Array, "date state series"]:
    return jnp.where((jnp.arange(dates) == 0)[:, None, None], first[None], later[None])


def log_normaliser(variance: Float[Array, "date series"]) -> Float[Array, " series"]:
    """Σ log(2π F[t]) over the dates that were observed."""
    return jnp.sum(log(jnp.where(jnp.isinf(variance), 1, 2 * math.pi * variance)), axis=0)


def log_likelihood(dynamics: Dynamics, observations: Observations) -> Float[Array, " series"]:
    """log p(y) with the paths integrated out: −½ Σ (log 2πF + v² / F)."""
    pushes = _by_date(dynamics.initial_mean, dynamics.intercept, len(observations.values))
    error, variance, _ = _innovations(dynamics, observations, pushes)
    return -0.5 * (log_normaliser(variance) + jnp.sum(error[:, 0] ** 2 / variance, axis=0))


def level_products(
    dynamics: Dynamics, observations: Observations
) -> tuple[Float[Array, "column column series"], Float[Array, " series"]]:
    """The likelihood as a function of an unknown level m, when y = x′(m + s) + ε and E[s] = 0.

    Filtering the columns (y, x) together gives G = Σ v v′ / F and d = Σ log 2πF (de Jong 1991), and
    then log p(y | m) = −½ (d + (1, −m′) G (1, −m′)′). The means in `dynamics` are not used.
    """
    states, series = dynamics.persistence.shape
    dtype = observations.values.dtype
    if scans.is_logarithmic(series):
        values, loadings, _ = observations
        columns = jnp.concatenate([values[:, None], jnp.tile(loadings[..., None], series)], axis=1)
        pushes = jnp.zeros((len(values), states, states + 1, series), dtype)
        error, variance, _ = at_once(dynamics, observations, columns, pushes)[2]
        products = jnp.sum((error / variance[:, None])[:, :, None] * error[:, None], axis=0)
        return products, log_normaliser(variance)

    def step(carry: tuple[Array, Array, Array], today: Observations) -> tuple[tuple, Array]:
        mean, covariance, products = carry
        value, loading, noise = today
        columns = jnp.concatenate([value[None], jnp.tile(loading[:, None], (1, series))])
        mean, covariance, news = observe(mean, covariance, columns, loading[:, None], noise)
        products = products + (news.error * (1 / news.variance)[None])[:, None] * news.error[None]
        return (*advance(dynamics, mean, covariance, jnp.zeros_like(mean)), products), news.variance

    start = (
        jnp.zeros((states, states + 1, series), dtype),
        diagonal(dynamics.initial_variance),
        jnp.zeros((states + 1, states + 1, series), dtype),
    )
    (_, _, products), variance = jax.lax.scan(step, start, observations)
    return products, log_normaliser(variance)


def accumulate(
    persistence: Float[Array, "state series"], pushes: Float[Array, "date state series"]
) -> Float[Array, "date state series"]:
    """s[t] = δ ∘ s[t−1] + pushes[t], from s[0] = 0."""
    if scans.is_logarithmic(persistence.size):
        return scans.linear(persistence[None], pushes)

    def step(state: Array, push: Array) -> tuple[Array, Array]:
        state = persistence * state + push
        return state, state

    return jax.lax.scan(step, jnp.zeros_like(persistence), pushes)[1]


def prior_pushes(
    dynamics: Dynamics, shocks: Float[Array, "date state series"]
) -> Float[Array, "date state series"]:
    """What `accumulate` turns into a path from the prior, given standard normal `shocks`."""
    dates = len(shocks)
    sd = _by_date(jnp.sqrt(dynamics.initial_variance), jnp.sqrt(dynamics.shock_variance), dates)
    return _by_date(dynamics.initial_mean, dynamics.intercept, dates) + sd * shocks


def _scores_at_once(
    decay: Float[Array, "state series"], loadings: Float[Array, "date state"], news: Innovation
) -> Float[Array, "date state series"]:
    """r[t−1] = x v / F + (I − x k′) δ r[t], as affine maps that are joined."""
    x, eye = loadings[:, :, None, None], jnp.eye(len(decay), dtype=decay.dtype)[None, :, :, None]
    slope = (eye - x * news.gain[:, None]) * decay[None, None]
    push = x * (news.error / news.variance[:, None])[:, None]
    maps = jnp.moveaxis(slope, -1, 1), jnp.moveaxis(push, -1, 1)
    joined = scans.prefix(scans.join_affine, maps, True)
    return jnp.moveaxis(joined[1][..., 0], 1, -1)


def paths_from_shocks(
    dynamics: Dynamics,
    observations: Observations,
    state_shocks: Float[Array, "date state series"],
    noise_shocks: Float[Array, "date series"],
) -> Float[Array, "date state series"]:
    """Durbin and Koopman's (2002) simulation smoother, as a function of standard normal shocks.

    A draw is s⁺ + E[s | y − y⁺] for (s⁺, y⁺) from the prior. Feeding the prior's shocks into the
    filter's mean simulates s⁺ and filters y − y⁺ in one pass. Zero shocks give the smoothed mean.
    """
    values, loadings, noise = observations
    pushes = prior_pushes(dynamics, state_shocks)
    values = values - jnp.sqrt(jnp.where(jnp.isinf(noise), 0, noise)) * noise_shocks
    news = _innovations(dynamics, Observations(values, loadings, noise), pushes)

    def step_back(score: Array, today: tuple[Innovation, Array]) -> tuple[Array, Array]:
        """r[t−1] = x v / F + (I − x k′) δ r[t]."""
        (error, variance, gain), loading = today
        score = dynamics.persistence * score
        surprise = error[0] / variance - jnp.sum(gain * score, axis=0)
        score = score + loading[:, None] * surprise[None]
        return score, score

    if scans.is_logarithmic(values.shape[1]):
        scores = _scores_at_once(dynamics.persistence, loadings, news)
    else:
        end = jnp.zeros_like(pushes[0])
        _, scores = jax.lax.scan(step_back, end, (news, loadings), reverse=True)
    variances = _by_date(dynamics.initial_variance, dynamics.shock_variance, len(values))
    return accumulate(dynamics.persistence, pushes + variances * scores)


def draw_paths(
    key: PRNGKeyArray, dynamics: Dynamics, observations: Observations
) -> Float[Array, "date state series"]:
    """One draw of every path from p(s | y)."""
    dates, series = observations.values.shape
    states = len(dynamics.persistence)
    shocks = variates.normal(key, (dates, states + 1, series), observations.values.dtype)
    return paths_from_shocks(dynamics, observations, shocks[:, 1:], shocks[:, 0])
