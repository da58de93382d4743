"""With the other parameters fixed, each selection step against the list of all models."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxdapm as jd
from jaxdapm.families.term_structure.analyses.estimation import sampling_problem
from jaxdapm.families.term_structure.maths.bayes import posterior, selection, sweep

pytestmark = pytest.mark.usefixtures("x64")
STEPS = ["collapsed", "gvs", "rjmcmc", "ssvs"]


def enumerate_models(design, outcome, inclusion, spike, bound=None):
    """Every model's probability in a regression with unit errors, from the outcome's own density.

    `bound` cuts the prior to where the sum of the coefficients is below it.
    """
    size = design.shape[1]
    models = np.array(list(itertools.product([False, True], repeat=size)))
    basis, design = np.linalg.qr(design)  # the rest of the outcome is alike in all models
    outcome = basis.T @ outcome
    variances = np.where(models, 1.0, spike**2)
    shared = design * variances[:, None]
    covariance = shared @ design.T + np.eye(size)
    weighted = np.linalg.solve(covariance, outcome)
    logs = -(weighted @ outcome + np.linalg.slogdet(covariance)[1]) / 2
    weights = np.exp(logs - logs.max()) * np.where(models, inclusion, 1 - inclusion).prod(axis=1)
    if bound is not None:
        link = shared.sum(axis=2)
        spread = np.linalg.solve(covariance, link[..., None])[..., 0]
        sd = np.sqrt(variances.sum(axis=1) - (link * spread).sum(axis=1) + 1e-300)
        weights *= stats.norm.cdf(bound, (link * weighted).sum(axis=1), sd)
    return models, weights / weights.sum()


def compare(step, target, models, exact, sweeps, chains=40):
    """The largest z score and error of the inclusion and the top models' probabilities."""
    size = models.shape[1]
    top = np.argsort(-exact)[:8]

    def chain(key):
        def move(choice, key):
            choice = step(key, choice, target)
            visits = (choice.included == models[top]).all(axis=1)
            return choice, jnp.concatenate([choice.included, visits])

        start = selection.Choice(jnp.zeros(size), jnp.zeros(size, bool))
        seen = jax.lax.scan(move, start, jax.random.split(key, sweeps))[1]
        return seen[sweeps // 5 :].mean(axis=0)

    keys = jax.random.split(jax.random.key(0), chains)
    shares = np.asarray(jax.jit(lambda keys: jax.lax.map(chain, keys))(keys), float)
    errors = np.abs(shares.mean(axis=0) - np.r_[exact @ models, exact[top]])
    return (errors / (shares.std(axis=0, ddof=1) / np.sqrt(chains) + 1e-9)).max(), errors.max()


def small_problem(spike):
    """Correlated regressors, unequal prior odds, one price always in and one never, and a cut."""
    rng = np.random.default_rng(3)
    design = 0.6 * (rng.standard_normal((30, 6)) + rng.standard_normal((30, 1)))
    outcome = design @ [0.8, 0, 0.4, 0, -0.3, 0] + rng.standard_normal(30)
    inclusion = np.array([0.3, 0.5, 0.5, 0.8, 1.0, 0.0])
    quadratic = selection.Quadratic(jnp.array(design.T @ design), jnp.array(design.T @ outcome))
    pseudo = jnp.full(6, 0.2), jnp.full(6, 0.5)
    target = selection.Target(
        quadratic, jnp.array(inclusion), jnp.array(0.1), *pseudo, lambda prices: prices.sum() < 0.5
    )
    models, exact = enumerate_models(design[:, :5], outcome, inclusion[:5], spike, bound=0.5)
    return target, np.pad(models, ((0, 0), (0, 1))), exact


@pytest.mark.parametrize("name", STEPS)
def test_each_step_matches_enumeration_under_a_cut_prior(name):
    problem = small_problem(spike=0.1 if name == "ssvs" else 0.0)
    sweeps = 10_000 if name == "ssvs" else 1000  # the cut undoes most of its draws
    score, error = compare(selection.STEPS[name], *problem, sweeps=sweeps)
    assert score < 4.5
    assert error < 0.02


def test_the_comparison_catches_a_step_that_ignores_the_cut():
    target, models, exact = small_problem(spike=0.0)
    target = target._replace(admits=lambda prices: jnp.array(True))
    assert compare(selection.collapsed, target, models, exact, sweeps=1000)[0] > 6


@pytest.mark.validate
@pytest.mark.parametrize("name", STEPS)
def test_each_step_matches_all_4096_models_of_real_yields(name, liu_wu):
    model = jd.TermStructureModel(liu_wu.loc["1990":"2007"], units="percent", stationary=False)
    problem = sampling_problem(model._spec, model._prior, name, np.ones(12, bool))
    priced = jax.jit(posterior.price_at)(problem.center, problem)

    # The paper's stacked regression, with its own g-prior, and whitened.
    factors = (model._spec.yields @ model._spec.weights.T).to_numpy() / 1200
    lagged = np.insert(factors[:-1], 0, 1, axis=1)
    whiten = np.linalg.inv(priced.curve.shock_root)
    outcome = ((factors[1:] - lagged @ priced.curve.q_dynamics) @ whiten.T).ravel()
    design = np.kron(lagged, whiten)
    design *= np.sqrt(100 * np.diag(np.linalg.inv(design.T @ design)))
    models, exact = enumerate_models(design, outcome, 0.5, 0.01 if name == "ssvs" else 0.0)

    target = sweep.price_target(priced, problem)
    sweeps = 2000 if name == "collapsed" else 12_000
    score, error = compare(selection.STEPS[name], target, models, exact, sweeps, chains=20)
    print(f"{name}: largest z {score:.2f}, largest error {error:.4f}")
    assert score < 4.5
    assert error < 0.03
