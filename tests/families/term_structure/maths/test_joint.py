"""Geweke's joint-distribution test of the whole sweep."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxdapm.families.term_structure.maths import coordinates, likelihood, pricing
from jaxdapm.families.term_structure.maths.bayes import posterior, sweep
from jaxdapm.families.term_structure.maths.bayes.prior import Prior, curve_vector, draw_prior
from jaxdapm.families.term_structure.maths.likelihood import Parameters
from jaxdapm.families.term_structure.maths.problem import moments, ragged_moments
from jaxdapm.families.term_structure.maths.roots import Disc, Polynomial
from jaxdapm.families.term_structure.maths.simulate import simulate
from jaxdapm.inference.gibbs.sweep import Clock
from jaxdapm.inference.joint import joint_distribution_test

pytestmark = pytest.mark.usefixtures("x64")

BONDS = pricing.bonds(np.array([[0.25] * 4, [-0.5, -0.2, 0.2, 0.5]]), [1, 3, 6, 12])
SHORT_END = pricing.bonds(np.array([[0.4, 0.3, 0.3, 0], [-0.6, -0.1, 0.7, 0]]), [1, 3, 6, 12])
# Few dates and large errors let the prior matter. It presses on the order of the eigenvalues and
# on stationarity, and its shocks are large enough for convexity to count.
CENTER = Parameters(*map(np.array, (0.0, [0.9, 0.75], [[0.03, 0], [0, 0.02]], 0.01, np.zeros(6))))
SPREAD = [0.004, 0.07, 0.1, 0.006, 0.008, 0.005]

# In the general form it straddles real and complex pairs, and presses on the disc.
POLYNOMIAL, POLYNOMIAL_SPREAD, DISC = (
    Polynomial(np.array([0.03, 0.35])),
    [0.02, 0.1],
    Disc(0.8, 0.22),
)


def run(name, chains, steps, general=True, complete=True):
    center = CENTER._replace(q_eigenvalues=POLYNOMIAL) if general else CENTER
    spread = [0.001, *POLYNOMIAL_SPREAD, *SPREAD[3:]] if general else SPREAD
    disc, bonds = DISC if general else None, BONDS if complete else SHORT_END
    # Narrow in the general form, so that the prices which move with φ feel their prior.
    slopes_sd = 0.08 if general else 0.2
    prior = Prior(
        price_sd=jnp.array([0.01, 0.01, *[slopes_sd] * 4]),
        spike=jnp.array(0.2),
        inclusion=jnp.full(6, 0.4),
        stationary=jnp.array(True),
        center=curve_vector(center),
        tightness=1 / jnp.array(spread),
        error_count=jnp.array(8.0),
        error_squares=jnp.array(8 * 0.01**2),
    )

    def draw_data(key, state):
        yields = simulate(key, state[0], bonds, 10, first=jnp.array([0.02, 0.01]))
        yields = yields if complete else yields.at[:4, -1].set(jnp.nan)
        return (moments if complete else ragged_moments)(yields, bonds)._replace(disc=disc)

    def step(key, state, data):
        parameters, included = state
        problem = posterior.problem(
            posterior.Method(name), data, prior, jax.tree.map(jnp.asarray, center)
        )
        problem = problem._replace(spread=problem.spread._replace(roots=jnp.array([0.3, 0.6, 0.6])))
        priced = posterior.price_at(posterior.place_of(parameters, data, problem.axes), problem)
        position = posterior.Position(priced, parameters.error_sd, parameters.prices, included)
        clock = Clock(jnp.int32(0), jnp.int32(0))
        for block, block_key in zip(sweep.blocks(problem), jax.random.split(key, 4), strict=True):
            position, _, _ = block.step(block_key, position, block.init(position), clock)
        drawn = posterior.record(position) | {"q_eigenvalues": position.priced.curve.q_eigenvalues}
        return Parameters._make(drawn[field] for field in Parameters._fields), position.included

    def statistics(state, data):
        parameters, included = state
        loadings = pricing.loadings(parameters.q_eigenvalues, bonds)
        curve = pricing.curve(parameters.q_drift, loadings, parameters.shock_root, bonds)
        shocks = likelihood.shock_squares(curve, parameters.prices, data)
        return {
            "curve": curve_vector(parameters),
            "error_sd": parameters.error_sd,
            "prices": parameters.prices / prior.price_sd,
            "included": included,
            "shocks": jnp.sum(likelihood.shock_precision(curve) * shocks),
            "errors": likelihood.squared_errors(curve, data) / parameters.error_sd**2,
        }

    return joint_distribution_test(
        lambda key: draw_prior(key, prior, bonds, spiked=name == "ssvs", disc=disc),
        draw_data,
        step,
        statistics,
        chains=chains,
        steps=steps,
    )


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("collapsed", {}),
        pytest.param("collapsed", {"chains": 1600}, marks=pytest.mark.validate, id="longer"),
        pytest.param("ssvs", {"complete": False}, marks=pytest.mark.validate, id="ssvs-missing"),
        pytest.param("collapsed", {"general": False}, marks=pytest.mark.validate, id="real"),
        pytest.param("ssvs", {"general": False}, marks=pytest.mark.validate, id="ssvs-real"),
    ],
)
def test_a_sweep_keeps_the_joint_distribution(name, options):
    result = run(name, **{"chains": 400, "steps": 50} | options)
    print(f"{name} {options}: p = {result.p_value:.3f}")
    assert result.p_value > 0.005, result.worst


@pytest.mark.validate
def test_a_missing_jacobian_fails_it(monkeypatch):
    right = coordinates.to_shock_root
    monkeypatch.setattr(coordinates, "to_shock_root", lambda *given: (right(*given)[0], 0.0))
    result = run("collapsed", chains=400, steps=50, general=False)
    print(f"planted: p = {result.p_value:.1e}")
    assert result.p_value < 1e-4


@pytest.mark.validate
def test_carrying_prices_without_their_prior_fails_it(monkeypatch):
    right = sweep._carried
    monkeypatch.setattr(sweep, "_carried", lambda *given: (right(*given)[0], 0.0))
    result = run("collapsed", chains=1600, steps=50)
    print(f"planted: p = {result.p_value:.1e}")
    assert result.p_value < 1e-4
