"""Learning and investing as one pure function of a key and arrays, to `vmap` over data sets.

The particles' paths are not refreshed here: when to refresh differs by data set, which a batch
cannot follow. Returns are log excess returns in decimals.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.families.predictability.maths import allocation, exact, performance, priors
from jaxdapm.families.predictability.maths.allocation import Investor
from jaxdapm.families.predictability.maths.particles import step
from jaxdapm.families.predictability.maths.particles.step import Cloud, Scores
from jaxdapm.families.predictability.maths.priors import Prior, Scale
from jaxdapm.families.predictability.maths.problem import Draw, Observations, Variant


class Design(NamedTuple):
    """The static choices. `draws` are kept at each date, for the portfolios."""

    variant: Variant
    training: int = 36
    particles: int = 1000
    draws: int = 200
    per_year: int = 12


def filter_dates(
    key: PRNGKeyArray, design: Design, prior: Prior, data: Observations
) -> tuple[Scores, Draw]:
    """Particle learning from `prior`: each date's scores, and its draws over (date, draw)."""
    first_key, dates_key = jax.random.split(key)

    def visit(cloud: Cloud, date: Observations) -> tuple[Cloud, tuple]:
        date_key = jax.random.fold_in(dates_key, cloud.dates)
        cloud, scores, _ = step.step(date_key, design.variant, prior, cloud, date)
        stride = design.particles // design.draws
        return cloud, (
            scores,
            jax.tree.map(lambda leaf: leaf[::stride][: design.draws], cloud.draw),
        )

    cloud = step.start(first_key, design.variant, prior, design.particles)
    return jax.lax.scan(visit, cloud, data)[1]


def learn(
    key: PRNGKeyArray,
    design: Design,
    returns: Float[Array, " row"],
    predictor: Float[Array, " row"],
) -> tuple[Scale, Scores, Draw]:
    """The training sample's scale and, on that scale, the scores and draws of each later date."""
    variant, training = design.variant, design.training
    scale = priors.scale_of(returns, predictor, training)
    data = priors.standardise(returns, predictor, scale)
    beliefs = priors.beliefs_for(design.per_year)
    prior = priors.train(jax.tree.map(lambda leaf: leaf[:training], data), beliefs)
    if variant.volatility:
        data = priors.untie(data, beliefs.ties)
    later = jax.tree.map(lambda leaf: leaf[training:], data)
    if variant.states:
        return scale, *filter_dates(key, design, prior, later)
    sums = exact.running_products(data, training, variant.window * design.per_year)
    report = exact.learn(key, variant, prior, sums, later, design.draws)
    # Centring the draws on the exact means keeps their noise out of the weights.
    centre = exact.learn(key, variant._replace(least_squares=True), prior, sums, later, 1).draws
    centred = {
        name: value - value.mean(axis=1, keepdims=True) + getattr(centre, name)
        for name, value in report.draws._asdict().items()
        if name in ("alpha", "beta")
    }
    return scale, report.scores, report.draws._replace(**centred)


def invest(
    design: Design,
    scale: Scale,
    draws: Draw,
    returns: Float[Array, " row"],
    predictor: Float[Array, " row"],
    risk_free: Any,
    investor: Investor,
    horizon: int,
) -> tuple[Float[Array, " date"], performance.Record]:
    """The weights at the dates of `learn`, and what they earned. `risk_free` is by row, or one."""
    normals, first = allocation.shocks(design.draws, horizon, design.per_year), design.training + 1
    weights = jax.lax.map(
        lambda date: allocation.best_weight(
            *allocation.futures(date[0], date[1], scale, normals, investor), investor
        ),
        (draws, predictor[first:]),
    )
    bill = jnp.broadcast_to(risk_free, returns.shape)[first + 1 :]
    return weights, performance.realise(
        weights[:-1], returns[first + 1 :], bill, investor.risk_aversion, 0.0, design.per_year
    )
