"""The posterior of a risk-price model, in coordinates where it is close to a standard normal.

Λ and the betas multiply each other, so their joint law is curved when a factor is weak. NUTS
therefore moves each asset's betas as a standardised distance from their fourth-stage regression
given Λ and Ψ, and moves those two in units of their asymptotic covariance.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdapm.families.prices.maths import covariance, likelihood
from jaxdapm.families.prices.maths import prior as priors
from jaxdapm.families.prices.maths.algebra import times, unvech
from jaxdapm.families.prices.maths.parameters import Convexity, Parameters, jensen, risk_neutral
from jaxdapm.families.prices.maths.prior import Prior
from jaxdapm.families.prices.maths.problem import Moments, Panel, summarise
from jaxdapm.families.prices.maths.regressions import three_stage
from jaxdapm.inference.gibbs.nuts import nuts_block
from jaxdapm.inference.gibbs.sweep import gibbs
from jaxdapm.inference.sampler import Sampler
from jaxdapm.kernels.random import variates


class Problem(NamedTuple):
    """What the posterior depends on, and the `pilot` and `root` that only fix the coordinates."""

    moments: Moments
    prior: Prior
    convexity: Convexity
    pilot: Parameters
    root: Float[Array, "slope slope"]


class Free(NamedTuple):
    """Unconstrained coordinates. `slopes` stands for Λ and Ψ together."""

    slopes: Float[Array, " slope"]
    betas: Float[Array, "asset factor"]
    innovation_cov: Float[Array, " pair"]
    residual_variance: Float[Array, " asset"]


@jax.jit
def pose(panel: Panel, prior: Prior | None, convexity: Convexity, scale: float = 2.5) -> Problem:
    """The problem for a data set. Without a `prior`, the default of this `scale`."""
    moments = summarise(panel)
    pilot = three_stage(moments, convexity, feasible=True)
    expansion = likelihood.expand(moments, pilot, convexity)
    size = pilot.prices.size + pilot.dynamics.size
    cov = covariance.independent(moments, pilot, expansion).shared[:size, :size]
    prior = priors.scaled_to(moments, pilot, scale) if prior is None else prior
    return Problem(moments, prior, convexity, pilot, jnp.linalg.cholesky(cov))


def constrain(problem: Problem, free: Free) -> tuple[Parameters, Float[Array, ""]]:
    """The parameters, and the log Jacobian of the map up to a constant."""
    moments, pilot = problem.moments, problem.pilot
    assets, factors = pilot.betas.shape
    step = jnp.pad(problem.root @ free.slopes, (0, len(free.innovation_cov)))
    prices, dynamics, _ = pilot.split(pilot.shared + step)

    # Σᵤ = L A A′ L′, with L from the pilot and A triangular with a positive diagonal.
    entries = unvech(free.innovation_cov, factors) / jnp.sqrt(moments.dates)
    logs = jnp.diag(entries)
    half = jnp.linalg.cholesky(pilot.innovation_cov) @ (
        jnp.tril(entries, -1) + jnp.diag(jnp.exp(logs))
    )
    log_ratio = free.residual_variance * jnp.sqrt(2 / moments.counts)
    variance = pilot.residual_variance * jnp.exp(log_ratio)
    parameters = Parameters(prices, pilot.betas, dynamics, half @ half.T, variance)

    loading = risk_neutral(moments, parameters)
    lower = jnp.linalg.cholesky(loading @ moments.gram @ loading.T)
    identity = jnp.broadcast_to(jnp.eye(factors, dtype=lower.dtype), lower.shape)
    whiten = solve_triangular(lower, identity, lower=True)
    cross = moments.cross + moments.gram[:, 0] * jensen(pilot, problem.convexity)[:, None]
    standardised = times(whiten, cross @ loading.T) + jnp.sqrt(variance)[:, None] * free.betas
    log_jacobian = (
        logs @ np.arange(factors + 1, 1, -1)
        + (1 + factors / 2) * log_ratio.sum()
        - assets * jnp.log(jnp.diagonal(lower, axis1=1, axis2=2)).sum(axis=1).mean()
    )
    return parameters._replace(betas=times(whiten.mT, standardised)), log_jacobian


def log_density(problem: Problem, free: Free) -> Float[Array, ""]:
    """The log posterior of `free`, up to a constant."""
    parameters, log_jacobian = constrain(problem, free)
    fit = likelihood.log_likelihood(problem.moments, parameters, problem.convexity)
    return fit + priors.log_density(problem.prior, parameters) + log_jacobian


def origin(problem: Problem) -> Free:
    """The coordinates of the pilot's Λ, Ψ and variances, with their fourth-stage betas."""
    pilot = problem.pilot
    pairs = pilot.shared[len(problem.root) :]
    return Free(
        *map(jnp.zeros_like, (problem.root[0], pilot.betas, pairs, pilot.residual_variance))
    )


def build(problem: Problem, warmup: Int[Array, ""]) -> Sampler:
    """NUTS on one flat vector, which compiles faster than a tree."""
    flat, unravel = ravel_pytree(origin(problem))

    def start(key: PRNGKeyArray) -> Array:
        return 1.5 * variates.normal(key, flat.shape, flat.dtype)  # wider than the posterior

    block = nuts_block(
        "nuts", lambda free, _: log_density(problem, unravel(free)), target_acceptance=0.85
    )
    return gibbs([block], start, warmup, lambda at: constrain(problem, unravel(at))[0]._asdict())
