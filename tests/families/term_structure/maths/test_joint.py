"""Geweke's joint-distribution test of the whole sweep."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxdapm.families.term_structure.maths import coordinates, likelihood, pricing
from jaxdapm.families.term_structure.maths.bayes import posterior, sweep
from jaxdapm.families.term_structure.maths.bayes.prior import Prior, curve_vector, draw_prior
from jaxdapm.families.term_structure.maths.likelihood import Parameters
from jaxdapm.families.term_structure.maths.problem import moments
from jaxdapm.families.term_structure.maths.simulate import simulate
from jaxdapm.inference.gibbs.sweep import Clock
from jaxdapm.inference.joint import joint_distribution_test

pytestmark = pytest.mark.usefixtures("x64")

BONDS = pricing.bonds(np.array([[0.25] * 4, [-0.5, -0.2, 0.2, 0.5]]), [1, 3, 6, 12])
# Few dates and large errors let the prior matter. It presses on the order of the eigenvalues and
# on stationarity, and its shocks are large enough for convexity to count.
CENTER = Parameters(*map(np.array, (0.0, [0.9, 0.75], [[0.03, 0], [0, 0.02]], 0.01, np.zeros(6))))
SPREAD = [0.004, 0.07, 0.1, 0.006, 0.008, 0.005]


def run(name, chains, steps):
    prior = Prior(
        price_sd=jnp.array([0.01, 0.01, 0.2, 0.2, 0.2, 0.2]),
        spike=jnp.array(0.2),
        inclusion=jnp.full(6, 0.4),
        stationary=jnp.array(True),
        center=curve_vector(CENTER),
        tightness=1 / jnp.array(SPREAD),
        error_count=jnp.array(8.0),
        error_squares=jnp.array(8 * 0.01**2),
    )

    def draw_data(key, state):
        yields = simulate(key, state[0], BONDS, 10, first=jnp.array([0.02, 0.01]))
        return moments(yields, BONDS)

    def step(key, state, data):
        parameters, included = state
        problem = posterior.problem(
            posterior.Method(name), data, prior, jax.tree.map(jnp.asarray, CENTER)
        )
        problem = problem._replace(spread=problem.spread._replace(roots=jnp.array([0.3, 0.6, 0.6])))
        priced = posterior.price_at(posterior.place_of(parameters, data), problem)
        position = posterior.Position(priced, parameters.error_sd, parameters.prices, included)
        clock = Clock(jnp.int32(0), jnp.int32(0))
        for block, block_key in zip(sweep.blocks(problem), jax.random.split(key, 4), strict=True):
            position, _, _ = block.step(block_key, position, block.init(position), clock)
        drawn = posterior.record(position)
        return Parameters._make(drawn[field] for field in Parameters._fields), position.included

    def statistics(state, data):
        parameters, included = state
        loadings = pricing.loadings(parameters.q_eigenvalues, BONDS)
        curve = pricing.curve(parameters.q_drift, loadings, parameters.shock_root, BONDS)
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
        lambda key: draw_prior(key, prior, BONDS, spiked=name == "ssvs"),
        draw_data,
        step,
        statistics,
        chains=chains,
        steps=steps,
    )


@pytest.mark.parametrize("name", ["collapsed", pytest.param("ssvs", marks=pytest.mark.validate)])
def test_a_sweep_keeps_the_joint_distribution(name):
    result = run(name, chains=400, steps=50)
    print(f"{name}: p = {result.p_value:.3f}")
    assert result.p_value > 0.005, result.worst


@pytest.mark.validate
def test_a_missing_jacobian_fails_it(monkeypatch):
    right = coordinates.to_shock_root
    monkeypatch.setattr(coordinates, "to_shock_root", lambda *given: (right(*given)[0], 0.0))
    result = run("collapsed", chains=400, steps=50)
    print(f"planted: p = {result.p_value:.1e}")
    assert result.p_value < 1e-4
