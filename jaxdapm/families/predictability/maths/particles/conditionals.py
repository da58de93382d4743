"""Sufficient statistics, and the parameters' conditional laws given them.

The statistics are cross-products of data and states only. No parameter enters them, so they are
sufficient whatever the parameters were when a date was added.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxdapm.families.predictability.maths import conjugate, products
from jaxdapm.families.predictability.maths.priors import Beliefs, Law, Prior
from jaxdapm.families.predictability.maths.problem import Draw, Observations, Variant
from jaxdapm.families.predictability.maths.products import Triangle
from jaxdapm.kernels.logarithm import log
from jaxdapm.kernels.random import splitmix
from jaxdapm.kernels.staging import staged

Statistics = dict[str, Triangle]


class Earlier(NamedTuple):
    """The dates before those whose paths a refresh moves: their number, and their statistics."""

    dates: Array
    statistics: Statistics


def terms(variant: Variant, before: Draw, after: Draw, data: Observations) -> Statistics:
    """What one date adds. Each equation gives its regressors, then its response."""
    excess = data.excess - after.drift * data.loading if variant.drifting else data.excess
    vectors: dict[str, list] = {"data": [1.0, data.centred, excess, data.change]}
    if variant.volatility:
        first, second = jnp.exp(-after.h_r / 2), jnp.exp(-after.h_x / 2)
        vectors["data"] = [first * each for each in (1.0, data.centred, excess)]
        vectors["data"] += [second * each for each in (1.0, data.centred, data.change)]
        own = {"h_r": [1.0, before.h_r, after.h_r], "h_x": [1.0, before.h_x, after.h_x]}
        vectors |= {"h": own["h_r"] + own["h_x"]} if variant.correlated else own
    if variant.drifting:
        vectors["drift"] = [before.drift, after.drift]
    return {name: products.outer(vector) for name, vector in vectors.items()}


def first_statistics(variant: Variant, prior: Prior, draw: Draw) -> Statistics:
    """The statistics at the end of training."""
    shapes = terms(variant, draw, draw, Observations(*jnp.zeros(4, draw.alpha.dtype)))
    statistics = jax.tree.map(lambda _: jnp.zeros_like(draw.alpha), shapes)
    if not variant.volatility:
        statistics["data"] = jax.tree.map(jnp.add, statistics["data"], prior.products)
    return statistics


def redraw(
    key: PRNGKeyArray, variant: Variant, prior: Prior, draw: Draw, sums: Statistics, dates: Array
) -> Draw:
    """One sweep over the parameters that leaves their posterior after `dates` dates unchanged."""
    keys, count = jax.random.split(key, 3), len(draw.alpha)
    normals = 10 * variant.volatility + variant.correlated + 2 * variant.drifting
    normal = iter(splitmix.normals(keys[0], normals, count))
    uniform = iter(splitmix.uniforms(keys[1], 4 * variant.volatility + variant.drifting, count))
    if variant.volatility:
        draw = _coefficients(normal, variant, prior, draw, sums["data"])
        draw = _correlation(uniform, prior, draw, sums["data"], dates)
        volatility = _correlated_laws if variant.correlated else _independent_laws
        draw = volatility(normal, uniform, prior.beliefs, draw, sums, dates)
    else:
        fresh = conjugate.draw(keys[2], conjugate.posterior(variant, sums["data"]), count)
        draw = draw._replace(**{k: v for k, v in fresh._asdict().items() if v is not None})
    if variant.drifting:
        draw = _drift_law(normal, uniform, prior.beliefs.drift, draw, sums["drift"], dates)
    return draw


def coefficient_law(
    variant: Variant, prior: Prior, rho: Array, sums: Triangle
) -> tuple[Triangle, list[Any]]:
    """L and L′ mean for (α, β, αx, βx), less β if there is none, whose precision is L L′."""
    scale = 1 / (1 - rho**2)
    precision, shift = _generalised_least_squares(sums, [[scale], [-rho * scale, scale]])
    rows = [0, 1, 2, 3] if variant.predictable else [0, 2, 3]
    total = [
        [each + prior.precision[i, j] for j, each in enumerate(precision[i])] for i in range(4)
    ]
    root = products.cholesky(products.select(total, rows))
    prior_shift = prior.precision @ prior.mean
    return root, products.forward(root, [shift[i] + prior_shift[i] for i in rows])


def _generalised_least_squares(sums: Triangle, weights: Triangle) -> tuple[Triangle, list[Any]]:
    """X′ W X and X′ W y of equations with two regressors each, whose errors have precision W."""
    equations = range(len(weights))
    places = [(equation, 3 * equation + k) for equation in equations for k in (0, 1)]
    precision = [
        [weights[a][b] * sums[i][j] for b, j in places[: row + 1]]
        for row, (a, i) in enumerate(places)
    ]
    shift = [
        sum(products.entry(weights, a, b) * products.entry(sums, i, 3 * b + 2) for b in equations)
        for a, i in places
    ]
    return precision, shift


def _errors(equation: int, intercept: Array, slope: Array) -> dict[int, Any]:
    """An equation's error as a combination of what the statistics multiply."""
    return {3 * equation: -intercept, 3 * equation + 1: -slope, 3 * equation + 2: 1.0}


def _data_errors(draw: Draw, sums: Triangle) -> tuple[Array, Array]:
    """Σ |ε|² and Σ εr εx."""
    first, second = _errors(0, draw.alpha, draw.beta), _errors(1, draw.alpha_x, draw.beta_x)
    squares = products.bilinear(sums, first, first) + products.bilinear(sums, second, second)
    return squares, products.bilinear(sums, first, second)


def squared_errors(draw: Draw, sums: Statistics) -> tuple[Any, Array, Array]:
    """The cross-products of the shocks to (hr, hx), Σ |ε|² and Σ εr εx.

    Independent shocks have no use for the product of the two, which is left at zero.
    """
    first = _errors(0, draw.intercept_r, draw.persistence_r)
    second = _errors(int("h" in sums), draw.intercept_x, draw.persistence_x)
    own = products.bilinear(sums.get("h") or sums["h_r"], first, first)
    other = products.bilinear(sums.get("h") or sums["h_x"], second, second)
    cross = products.bilinear(sums["h"], first, second) if "h" in sums else jnp.zeros_like(own)
    return ((own, cross), (cross, other)), *_data_errors(draw, sums["data"])


def _coefficients(
    normal: Iterator[Array], variant: Variant, prior: Prior, draw: Draw, sums: Triangle
) -> Draw:
    root, whitened = coefficient_law(variant, prior, draw.rho, sums)
    values = products.backward(root, [each + next(normal) for each in whitened])
    if not variant.predictable:
        values.insert(1, draw.beta)
    return draw._replace(alpha=values[0], beta=values[1], alpha_x=values[2], beta_x=values[3])


def correlation_density(
    prior: Prior, odds: Array, squares: Array, cross: Array, dates: Array
) -> Array:
    """log p(atanh ρ, ε) up to a constant, at odds (1 + ρ) / (1 − ρ), given Σ |ε|² and Σ εr εx."""
    angle = staged(log(odds) / 2)
    misfit = (squares + 2 * cross) * (1 + 1 / odds) + (squares - 2 * cross) * (1 + odds)
    belief = ((angle - prior.angle) / prior.beliefs.angle_sd) ** 2 / 2
    return dates * (log(1 + odds) - angle) - misfit / 8 - belief


def _correlation(
    uniform: Iterator[Array], prior: Prior, draw: Draw, sums: Triangle, dates: Array
) -> Draw:
    """A Metropolis step on atanh ρ, whose conditional deviation is 0.7 to 1 over √dates."""
    squares, cross = _data_errors(draw, sums)
    odds = (1 + draw.rho) / (1 - draw.rho)
    trial = odds / jnp.exp((next(uniform) - 0.5) * 10 / jnp.sqrt(dates + 4))
    squares, cross, odds, trial = staged((squares, cross, odds, trial))
    old, new = staged(
        [correlation_density(prior, at, squares, cross, dates) for at in (odds, trial)]
    )
    odds = jnp.where(next(uniform) < jnp.exp(new - old), trial, odds)
    return draw._replace(rho=(odds - 1) / (odds + 1))


def _shock(
    normal: Array, uniform: Array, old: Array, squares: Array, dates: Array, law: Law
) -> Array:
    """σ from its inverse gamma conditional, by one attempt of Marsaglia and Tsang's method.

    The few attempts that fail keep the old value. Failure does not depend on that value, so the
    step is still exact, and it saves looping until every particle has succeeded.
    """
    d = (law.shock_df + dates) / 2 - 1 / 3
    cube = jnp.maximum(1 + normal / jnp.sqrt(9 * d), 1e-6) ** 3
    accepted = uniform < jnp.exp(staged(normal**2 / 2 + d * (1 - cube + log(cube))))
    fresh = jnp.sqrt((law.shock_df * law.shock**2 + squares) / (2 * d * cube))
    return jnp.where(accepted, fresh, old)


def _autoregressions(
    normal: Iterator[Array],
    beliefs: Beliefs,
    old: Sequence[Array],
    sums: Triangle,
    weights: Triangle,
) -> list[Array]:
    """Each equation's (a, φ). A draw that is not stationary is rejected, as Metropolis would."""
    precision, shift = _generalised_least_squares(sums, weights)
    means = 0.0, beliefs.volatility.persistence
    known = 1 / beliefs.intercept_sd**2, 1 / beliefs.volatility.persistence_sd**2
    for i, row in enumerate(precision):
        row[i], shift[i] = row[i] + known[i % 2], shift[i] + known[i % 2] * means[i % 2]
    root = products.cholesky(precision)
    new = products.backward(root, [each + next(normal) for each in products.forward(root, shift)])
    stationary = jnp.maximum(jnp.abs(new[1]), jnp.abs(new[-1])) < 1
    return [jnp.where(stationary, a, b) for a, b in zip(new, old, strict=True)]


def _independent_laws(
    normal: Iterator[Array],
    uniform: Iterator[Array],
    beliefs: Beliefs,
    draw: Draw,
    sums: Statistics,
    dates: Array,
) -> Draw:
    for series in "rx":
        names = [f"{name}_{series}" for name in ("intercept", "persistence", "shock")]
        *law, shock = (getattr(draw, name) for name in names)
        own = sums[f"h_{series}"]
        law = _autoregressions(normal, beliefs, law, own, [[1 / shock**2]])
        squares = products.bilinear(own, _errors(0, *law), _errors(0, *law))
        shock = _shock(next(normal), next(uniform), shock, squares, dates, beliefs.volatility)
        draw = draw._replace(**dict(zip(names, (*law, shock), strict=True)))
    return draw


def shock_precision(draw: Draw) -> Triangle:
    """The inverse covariance of the shocks to (hr, hx)."""
    spillover, second = 0.0 if draw.spillover is None else draw.spillover, 1 / draw.shock_x**2
    return [[1 / draw.shock_r**2 + spillover**2 * second], [-spillover * second, second]]


def _correlated_laws(
    normal: Iterator[Array],
    uniform: Iterator[Array],
    beliefs: Beliefs,
    draw: Draw,
    sums: Statistics,
    dates: Array,
) -> Draw:
    names = ("intercept_r", "persistence_r", "intercept_x", "persistence_x")
    old = [getattr(draw, name) for name in names]
    law = _autoregressions(normal, beliefs, old, sums["h"], shock_precision(draw))
    first, second = _errors(0, *law[:2]), _errors(1, *law[2:])
    own, cross, other = (
        products.bilinear(sums["h"], *pair)
        for pair in ((first, first), (first, second), (second, second))
    )
    precision = own / draw.shock_x**2 + 1 / beliefs.spillover_sd**2
    spillover = (cross / draw.shock_x**2 + next(normal) * jnp.sqrt(precision)) / precision
    left = other - 2 * spillover * cross + spillover**2 * own
    shock_r, shock_x = (
        _shock(next(normal), next(uniform), shock, squares, dates, beliefs.volatility)
        for shock, squares in ((draw.shock_r, own), (draw.shock_x, left))
    )
    draw = draw._replace(**dict(zip(names, law, strict=True)))
    return draw._replace(spillover=spillover, shock_r=shock_r, shock_x=shock_x)


def _drift_law(
    normal: Iterator[Array],
    uniform: Iterator[Array],
    law: Law,
    draw: Draw,
    sums: Triangle,
    dates: Array,
) -> Draw:
    weight, known = 1 / draw.drift_shock**2, 1 / law.persistence_sd**2
    precision = weight * sums[0][0] + known
    shift = weight * sums[1][0] + known * law.persistence
    new = (shift + next(normal) * jnp.sqrt(precision)) / precision
    persistence = jnp.where(jnp.abs(new) < 1, new, draw.drift_persistence)
    errors = {0: -persistence, 1: 1.0}
    squares = products.bilinear(sums, errors, errors)
    shock = _shock(next(normal), next(uniform), draw.drift_shock, squares, dates, law)
    return draw._replace(drift_persistence=persistence, drift_shock=shock)
