"""Metropolis steps that trade variance between alpha and the error.

An alpha of variance σ² and persistence δ, plus errors of variance v, has autocovariances σ² + v,
δ σ², δ² σ² and so on. If δ is small only the first two are well known, and a sampler that moves σ
and v in turn crawls along a ridge. These steps move the whole path of h with alpha's parameters.
"""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import erf, ndtr, ndtri
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.inference.autoregression import in_turn
from jaxdapm.inference.autoregression.collapsed import Trade
from jaxdapm.inference.autoregression.latent import Process
from jaxdapm.inference.gibbs import metropolis
from jaxdapm.inference.gibbs.sweep import Clock
from jaxdapm.kernels.autoregression import Laws, Shrinkage
from jaxdapm.kernels.logarithm import exp
from jaxdapm.kernels.one_state import Information, Law
from jaxdapm.kernels.random import variates
from jaxdapm.kernels.staging import staged

SHORTEST, LONGEST = 0.02, 2.0
"""|c| is log-uniform between these, so that some steps suit every asset without tuning."""

LEAPS = 2
"""Proposals of `keep_innovation` beyond the first."""


def propose(
    coefficients: Shrinkage,
    log_variance: Shrinkage,
    level: Float[Array, " asset"],
    noise: Float[Array, " asset"],
    clock: Clock,
    key: PRNGKeyArray,
    free: Float[Array, "3 coefficient asset"],
) -> Trade:
    """For the joint filter: h → h + c and σ² → σ² + v (1 − exp c), with δ σ² unchanged.

    The move by −c undoes it. `level` is the normal score of h's mean, and `noise` a typical v.
    Any average of v over the dates is valid. The harmonic one suits, as quiet dates tell the most.
    """
    size, side, accept = variates.uniform(key, (3, len(level)), free.dtype)
    shift = jnp.where(side < 0.5, -SHORTEST, SHORTEST) * (LONGEST / SHORTEST) ** size
    _, persistence, shock_sd = (each[0] for each in coefficients.parameters(free))
    variance = shock_sd**2 / ((1 - persistence) * (1 + persistence))
    ratio = 1 - noise * jnp.expm1(shift) / variance
    shape, scale = coefficients.shape[0], coefficients.sd_scale[0]
    scores = jnp.stack(
        [
            ndtri((persistence / ratio) ** shape),
            ndtri(erf(jnp.sqrt(variance * ratio / 2) / scale)),
        ]
    )
    # The priors' ratio in (δ, σ²) with the map's Jacobian, 1 / ratio; then the prior of h's mean.
    gain = -(shape + 0.5) * jnp.log(ratio) - variance * (ratio - 1) / (2 * scale**2)
    gain -= ((level + shift / log_variance.mean_sd[0]) ** 2 - level**2) / 2
    # The collapsed density counts the priors' ratio in the scores, which is not wanted twice.
    gain += jnp.sum(scores**2 - free[1:, 0] ** 2, axis=0) / 2
    # From a chain's rough start a trade can hand the whole error to alpha, which is slow to undo.
    possible = jnp.isfinite(gain) & (3 * clock.step >= clock.warmup)
    return Trade(
        free.at[1:, 0].set(jnp.where(possible[None], scores, free[1:, 0])),
        shift,
        jnp.where(possible, jnp.log(accept) - gain, math.inf),
    )


def innovation_variance(law: Law, noise: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """F = P + v, of the steady error in predicting α + ε, where P = δ² P v / F + τ²."""
    gap = law.shock_variance - noise * (1 - law.persistence**2)
    return noise + (gap + jnp.sqrt(gap**2 + 4 * law.shock_variance * noise)) / 2


def noise_variance(
    law: Law, innovation: Float[Array, "*#batch"]
) -> tuple[Float[Array, "*batch"], Float[Array, "*batch"]]:
    """The v that gives this F, and dv / dF. It is negative if none does."""
    square, shock = law.persistence**2, law.shock_variance
    root = jnp.sqrt((1 - square) ** 2 + 4 * square * shock / innovation)
    predicted = 2 * shock / (1 - square + root)
    return innovation - predicted, 1 - square * (predicted / innovation) ** 2 / root


def keep_innovation(
    key: PRNGKeyArray,
    prior: Shrinkage,
    process: Process,
    law: Shrinkage,
    volatility: Process,
    errors: Float[Array, "date asset"],
    weights: Float[Array, "date asset"],
    tuning: metropolis.Tuning,
    clock: Clock,
) -> tuple[Process, Process]:
    """Steps on alpha's (δ, τ) that hold F fixed, which the data know whatever those two are.

    With v = exp(mean h), each proposal adds some c to the mean of h. Taking one variance from all
    dates changes the quiet ones the most, so h's swings and their deviation σₕ are scaled by
    exp(−c). The coordinates that stay fixed are log F, v σₕ and the scores of h's shocks, and the
    Jacobian to them is dv/dF · F/v · σₕ. Alpha's level and path are integrated out, so they must be
    drawn next. `weights` are the Student-t weights, or one; and zero where a return is missing.
    The passes over the dates have their type.
    """
    free, own, observed = process.free, volatility.free, weights > 0
    alpha = Shrinkage(Laws(prior.laws.names[:1]), *(each[:1] for each in prior[1:]))
    queue = metropolis.queue(
        key, free[1:, 0], jax.tree.map(lambda a: a[..., 0, :], tuning), clock, LEAPS
    )
    laws = jax.tree.map(lambda a: a[:, 0], in_turn.laws(alpha, queue.positions[:, :, None]))

    typical = jnp.mean(volatility.path, axis=0, where=observed[:, None])
    swings = volatility.path - typical[None]
    innovation = innovation_variance(jax.tree.map(lambda a: a[:1], laws), jnp.exp(typical))
    noise, slope = noise_variance(laws, innovation)
    level = jnp.log(noise)
    level, scale = staged((level, jnp.exp((typical - level) * bool(law.laws.moving.all()))))
    sd = jax.lax.erf_inv(ndtr(own[2])) * scale  # in units of the prior's scale times √2
    mean = level + scale * (law.center + law.mean_sd * own[0] - typical)
    scores = (mean - law.center) / law.mean_sd, jnp.broadcast_to(own[1], sd.shape), ndtri(erf(sd))

    center = alpha.center[0] + alpha.mean_sd[0] * free[0, 0]
    rest = (errors + process.path[:, 0] - center[None])[:, None].astype(weights.dtype)
    parts = [each.astype(weights.dtype) for each in (level[None], scale[None], swings)]
    precision = staged(weights[:, None] * exp(-parts[0] - parts[1] * parts[2]))
    seen = Information(precision, precision * rest)
    evidence, *_ = in_turn.collapse(laws, seen, alpha.center[0] - center, alpha.mean_sd[0])
    misfit = jnp.sum(seen.pull * rest, axis=0, dtype=sd.dtype)
    misfit += observed.sum(axis=0, dtype=sd.dtype)[None] * (level - typical)
    priors = jnp.sum(queue.positions**2, axis=1) + scores[0] ** 2 + 2 * sd**2
    log_density = evidence - (misfit + priors) / 2 + jnp.log(slope * scale) - level

    # From a chain's rough start a trade can hand the whole error to alpha, which is slow to undo.
    possible = jnp.isfinite(scores[2]) & (3 * clock.step >= clock.warmup)
    chosen, _ = queue.serve(jnp.where(possible, log_density, jnp.nan))
    new, own, level, scale = staged(
        metropolis.pick(chosen, (queue.positions, jnp.stack(scores, axis=1), level, scale))
    )
    traded = Process(own[:, None], level[None, None] + scale[None, None] * swings)
    volatility = metropolis.choose(chosen > 0, traded, volatility)
    return process._replace(free=free.at[1:, 0].set(new)), volatility
