"""The variants that need no particles: constant volatility without a drift, and least squares."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.families.predictability.maths import conjugate, products
from jaxdapm.families.predictability.maths.conjugate import Posterior, Student
from jaxdapm.families.predictability.maths.particles import hypotheses, states
from jaxdapm.families.predictability.maths.particles.replicate import Report
from jaxdapm.families.predictability.maths.particles.step import Scores
from jaxdapm.families.predictability.maths.priors import Prior, Scale
from jaxdapm.families.predictability.maths.problem import Draw, Observations, Variant, residuals
from jaxdapm.families.predictability.maths.products import Triangle


class Sums(NamedTuple):
    """The cross-products of every date and, if some lack Δx, of the complete ones."""

    every: Triangle
    complete: Triangle | None


def running_products(data: Observations, training: int, window: int) -> Sums:
    """The cross-products at the end of training and at each later date, over the last `window`.

    A scan adds the dates in order, so no sum depends on how many follow, even in its last bit.
    """

    def add(total: Sums, date: Observations) -> tuple[Sums, Sums]:
        terms = products.outer([1.0, date.centred, date.excess, date.change])
        some = None if date.complete is None else jax.tree.map(lambda a: a * date.complete, terms)
        total = jax.tree.map(jnp.add, total, Sums(terms, some))
        return total, total

    def recent(sums: Array) -> Array:
        return (sums - jnp.pad(sums, (window, 0))[: len(sums)] if window else sums)[training - 1 :]

    zero = products.outer(list(jnp.zeros(4, data.excess.dtype)))
    first = Sums(zero, None if data.complete is None else zero)
    return jax.tree.map(recent, jax.lax.scan(add, first, data)[1])


def least_squares(law: Posterior, count: int) -> Draw:
    """`count` copies of the point estimates."""
    first, second = (each.root[-1][-1] / jnp.sqrt(each.df) for each in law)
    point = conjugate.assemble(law, first, second, [0.0] * 5)
    return jax.tree.map(lambda value: jnp.full(count, value), point)


def _scores(variant: Variant, sums: Sums, data: Observations) -> Scores:
    law = conjugate.posterior(variant, *sums)
    excess, change = conjugate.predictive(law, data)
    own = excess.log_density(data.excess)
    joint = own + change.log_density(data.change)
    if variant.least_squares:  # the estimates are taken for the truth
        point = least_squares(law, 1)
        squares = residuals(point, data)[0] ** 2 * jnp.exp(-point.h_r)
        own = -(math.log(2 * math.pi) + point.h_r + squares)[0] / 2
        joint = states.log_likelihood(point, data)[0]
    if data.complete is not None:
        joint = jnp.where(data.complete, joint, own)
    return Scores(joint, own, excess.location, None)


def learn(
    key: PRNGKeyArray,
    variant: Variant,
    prior: Prior,
    sums: Sums,
    data: Observations,
    count: int,
) -> Report:
    """The report at each date of `data`, from `running_products`, with `count` draws a date.

    All dates share their random numbers, so results from the draws move only with the data.
    """

    def visit(inputs: tuple) -> Report:
        before, after, date = inputs
        law = conjugate.posterior(variant, *after)
        if variant.least_squares:
            return Report(_scores(variant, before, date), least_squares(law, count), None)
        draws = conjugate.draw(key, law, count)
        ordinates = hypotheses.posterior_ordinates(variant, prior, draws, *after)
        return Report(_scores(variant, before, date), draws, ordinates)

    before, after = (
        jax.tree.map(lambda leaf, at=at: leaf[at], sums) for at in (slice(-1), slice(1, None))
    )
    return jax.lax.map(visit, (before, after, data))


def marginals(
    variant: Variant, scale: Scale, sums: Sums, predictor: Float[Array, " date"]
) -> dict[str, Student]:
    """The quantities whose posterior is a Student's law, in the data's units, after each date.

    For least squares these laws give the classical confidence intervals.
    """
    sums = jax.tree.map(lambda leaf: leaf[1:], sums)
    law = conjugate.posterior(variant, *sums)

    def of_return(*weights: Any) -> Student:
        return law.excess.combination([scale.excess * each for each in weights[: law.regressors]])

    def of_predictor(*weights: Any) -> Student:
        seen = sums.complete or sums.every
        return conjugate.predictor_law(variant, seen, [scale.change * each for each in weights])

    origin, slope = -scale.center / scale.spread, of_predictor(0.0, 1 / scale.spread)
    laws = {
        "alpha": of_return(1.0, origin),
        "expected_return": of_return(1.0, origin + predictor / scale.spread),
        "beta_x": slope._replace(location=1 + slope.location),
    }
    if variant.predictable:
        laws |= {"beta": of_return(0.0, 1 / scale.spread), "alpha_x": of_predictor(1.0, origin)}
    return laws


def next_return(variant: Variant, sums: Sums, centred: Float[Array, " date"]) -> Student:
    """The law of the coming return after each date, given that date's predictor."""
    law = conjugate.posterior(variant, jax.tree.map(lambda leaf: leaf[1:], sums.every))
    student = law.excess.combination([1.0, centred][: law.regressors], noise=1.0)
    if not variant.least_squares:
        return student
    sd = law.excess.root[-1][-1] / jnp.sqrt(student.df)
    return Student(student.location, sd, jnp.full_like(sd, 1e12))
