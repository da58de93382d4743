"""Geweke's joint-distribution test of each sweep."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxdapm.families.sur.maths import simulate
from jaxdapm.families.sur.maths.problem import Dense, Prior, Problem, Shared, as_data
from jaxdapm.families.sur.maths.sweep import Sweep
from jaxdapm.inference.joint import joint_distribution_test

RNG = np.random.default_rng(0)
REGRESSORS = np.column_stack([np.ones(6), RNG.normal(size=6)])
SCALE = np.array([[9.0, 3.0, -1.0], [3.0, 6.0, 1.0], [-1.0, 1.0, 14.0]])
SHARED = Shared(np.linalg.inv(SCALE / 9), np.array([[0.5, 0.2], [0.2, 1.0]]))
DENSE = Dense(np.cov(RNG.normal(size=(6, 12))))
MEAN = RNG.normal(size=(2, 3))
GRID = np.array([2.5, 5.0, 20.0])
MISSING = np.array([[0, 0, 0], [1, 0, 0], [1, 0, 1], [0, 0, 0], [0, 1, 1], [1, 0, 0]], bool)


class AsPrinted(Sweep):
    """The rate of λ is (ν + ε′ε)/2, without Ω⁻¹."""

    def draw_latents(self, key, position):
        residuals = self.data.returns - self.data.regressors @ position.coefficients
        return super().draw_latents(key, position._replace(distances=(residuals**2).sum(axis=1)))


def p_value(grid, spread=SHARED, missing=False, kind=Sweep, **size):
    prior = Prior(MEAN, spread, 5.5, SCALE)
    template = as_data(np.where(missing, np.nan, np.zeros((6, 3))), REGRESSORS)

    def step(key, parameters, returns):
        data = template._replace(returns=jnp.where(missing, 0, returns))
        sweep = kind(jax.tree.map(jnp.asarray, Problem(data, prior, grid)))
        position = sweep.position(*parameters)
        for number, block in enumerate(sweep.blocks):
            position, _, _ = block.step(jax.random.fold_in(key, number), position, {}, None)
        return simulate.Parameters(*position[:3])

    def statistics(parameters, returns):
        coefficients, whitener, nu = parameters
        # The first date has every return.
        standard = whitener @ (returns - REGRESSORS @ coefficients)[0]
        named = {"coefficients": coefficients, "precision": whitener.T @ whitener}
        named |= {"standard": standard, "log_determinant": jnp.log(jnp.diag(whitener)).sum()}
        return named if nu is None else named | {"nu": nu, "tail": (standard**2).sum() / nu}

    return joint_distribution_test(
        lambda key: simulate.from_prior(key, prior, grid),
        lambda key, parameters: simulate.returns(key, parameters, REGRESSORS),
        step,
        statistics,
        **({"chains": 300, "steps": 30} | size),
    ).p_value


@pytest.mark.parametrize("grid", [None, GRID], ids=["normal", "student"])
def test_the_sweep_keeps_the_joint_distribution(grid):
    assert p_value(grid) > 0.001


def test_the_printed_weight_step_does_not():
    assert p_value(GRID[1:2], kind=AsPrinted) < 1e-9


@pytest.mark.validate
@pytest.mark.parametrize(
    ("grid", "spread", "missing"),
    [(None, SHARED, MISSING), (GRID[1:2], SHARED, False), (GRID, DENSE, MISSING)],
    ids=["normal with gaps", "fixed nu", "learned nu, dense prior and gaps"],
)
def test_every_variant_keeps_it_over_long_runs(grid, spread, missing):
    found = p_value(grid, spread, missing, chains=1000, steps=50)
    print(f"p = {found:.3f}")
    assert found > 0.001
