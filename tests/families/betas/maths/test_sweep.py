"""Each sweep against the joint distribution that it claims, and against NUTS."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxdapm as jd
from jaxdapm.families.betas.maths import (
    by_state,
    hamiltonian,
    lanes,
    problem,
    simulate,
    sweep,
    tails,
    trade,
)
from jaxdapm.inference.autoregression import collapsed, in_turn
from jaxdapm.inference.gibbs.sweep import Clock, GibbsState, start_at
from jaxdapm.inference.joint import joint_distribution_test
from jaxdapm.kernels import one_state, scans, volatility
from jaxdapm.kernels.random import variates
from jaxdapm.results.convergence import diagnostics

pytestmark = pytest.mark.usefixtures("x64")

# Tight enough that no draw of δ makes the variance overflow within the simulated dates.
TAME = jd.ConjugatePrior(
    intercept=0.1, persistence=0.5, intercept_variance=1, persistence_variance=0.05, df=12,
    squares=1.5, initial_mean=0.2, initial_variance=0.5,
)  # fmt: skip
NOISY = jd.ShrinkagePrior(persistence=(0.4, 0.9, 0.9), variation=(2, 0.5, 1))
VARIANTS = {
    "default": {},
    "student": {"errors": "student"},
    # Under the default prior, trades between alpha and the error are too rare to be tested.
    "noisy alpha": {"prior": NOISY},
    "noisy alpha, steady error": {"prior": NOISY, "volatility": "constant", "errors": "student"},
    "noisy alpha, walking error": {"prior": NOISY, "volatility": "random-walk"},
    "constant volatility": {"alpha": "random-walk", "volatility": "constant"},
    "walks": {"alpha": "constant", "betas": "random-walk", "volatility": "random-walk"},
    "constant": {"alpha": "constant", "betas": "constant", "volatility": "constant"},
    "conjugate": {"prior": TAME},
    "conjugate walks": {
        "prior": TAME, "alpha": "constant", "betas": "random-walk", "volatility": "constant",
        "errors": "student",
    },
}  # fmt: skip


def small_model(dates=16, **options):
    rng = np.random.default_rng(0)
    returns = pd.DataFrame(rng.normal(size=(dates, 2)))
    returns.iloc[[0, 1, 7, -1], 1] = np.nan
    return jd.ConditionalFactorModel(returns, rng.normal(size=dates), **options)


def joint_test(variant, sweep=sweep, options=(), **size):
    # The returns here only set the prior's scales, which then stay fixed.
    fixed = jax.device_put(small_model(**VARIANTS[variant])._specification.problem())
    tuning = start_at(sweep.blocks(fixed), problem.start(jax.random.key(0), fixed)).tuning

    def step(key, position, returns):
        sampler = sweep.build(fixed._replace(returns=returns), 0, *options)
        return sampler.step(key, GibbsState(position, tuning, jnp.int32(0)))[0].position

    def statistics(position, returns):
        squares = problem.squared_errors(fixed._replace(returns=returns), position)
        standard = squares * jnp.exp(-problem.log_noise(position))
        paths = problem.track(position)["paths"]
        kept = problem.record(fixed, position)
        roughness = jnp.mean(jnp.diff(paths, axis=0) ** 2, axis=0).T
        return kept | {
            "fit": jnp.mean(standard, axis=0, where=fixed.observed),
            "roughness": jnp.where(kept["shock_sd"] > 0, roughness / kept["shock_sd"] ** 2, 0),
        }

    return joint_distribution_test(
        lambda key: simulate.draw_position(key, fixed),
        lambda key, position: simulate.draw_returns(key, fixed, position),
        step,
        statistics,
        **size,
    )


@pytest.mark.parametrize(
    ("variant", "kind"), [("noisy alpha", by_state), ("conjugate walks", sweep)]
)
def test_the_sweep_keeps_the_joint_distribution(variant, kind):
    result = joint_test(variant, kind, chains=600, steps=30)
    assert result.p_value > 0.001, result.worst


def test_the_sweep_that_a_gpu_gets_keeps_it_in_single_precision():
    with scans.forcing(True):
        result = joint_test("noisy alpha", by_state, ["float32"], chains=600, steps=30)
    assert result.p_value > 0.001, result.worst


@pytest.mark.validate
@pytest.mark.parametrize(
    ("variant", "kind", "logarithmic", "options"),
    [
        ("default", by_state, True, []),
        ("student", by_state, False, ["float32"]),
        ("walks", by_state, False, ["float32"]),
        ("default", sweep, True, []),
        ("conjugate walks", sweep, True, []),
    ],
)
def test_the_other_forms_and_precisions_keep_it(variant, kind, logarithmic, options):
    with scans.forcing(logarithmic):
        result = joint_test(variant, kind, options, chains=2000, steps=50)
    print(f"{variant}, {kind.__name__}, {logarithmic}, {options}: p = {result.p_value:.3f}")
    assert result.p_value > 0.001, result.worst


def test_leaving_out_the_determinant_of_one_states_evidence_fails_the_test(monkeypatch):
    monkeypatch.setattr(one_state._Product, "log", lambda product: 0)
    assert joint_test("constant volatility", by_state, chains=300, steps=30).p_value < 1e-6


@pytest.mark.validate
def test_leaving_out_the_determinant_of_the_collapsed_likelihood_fails_the_test(monkeypatch):
    monkeypatch.setattr(collapsed.linalg, "log_determinant", lambda root: 0)
    assert joint_test("default", chains=300, steps=30).p_value < 1e-6


def test_a_trade_keeps_two_autocovariances_and_has_the_jacobian_of_its_map():
    fixed = jax.device_put(small_model()._specification.problem())
    prior, law, key = fixed.coefficients, fixed.log_variance, jax.random.key(0)
    free, level = 0.5 * prior.draw(jax.random.key(1)), jnp.array([0.3, -0.8])

    def noise(level):
        return 0.004 * jnp.exp(level * law.mean_sd[0])

    def autocovariances(free, level):
        _, persistence, shock_sd = (each[0] for each in prior.parameters(free))
        variance = shock_sd**2 / (1 - persistence**2)
        return variance + noise(level), persistence * variance

    def moved(free, step=100):
        return trade.propose(prior, law, level, noise(level), Clock(step, 300), key, free)

    assert np.isposinf(moved(free, step=99).threshold).all()  # none early in the warm-up
    new, shift, threshold = jax.jit(moved)(free)
    assert np.isfinite(threshold).all() and (new[1:, 0] != free[1:, 0]).all()
    later = level + shift / law.mean_sd[0]
    np.testing.assert_allclose(autocovariances(new, later), autocovariances(free, level), 1e-9)
    slopes = jax.jit(jax.jacfwd(lambda free: moved(free).free[1:, 0]))(free)
    volume = [np.log(abs(np.linalg.det(slopes[:, at, 1:, 0, at]))) for at in range(2)]
    uniform = variates.uniform(key, (3, 2), jnp.float64)[2]
    expected = np.log(uniform) - np.array(volume) + (later**2 - level**2) / 2
    np.testing.assert_allclose(threshold, expected, atol=1e-8)


@pytest.mark.validate
def test_a_trade_that_is_accepted_too_readily_fails_the_test(monkeypatch):
    def eager(*arguments, propose=trade.propose):
        proposal = propose(*arguments)
        return proposal._replace(threshold=proposal.threshold - proposal.shift)

    monkeypatch.setattr(trade, "propose", eager)
    assert joint_test("noisy alpha", chains=2000, steps=50).p_value < 1e-6


def test_the_noise_that_keeps_the_innovation_variance_has_the_slope_that_it_states():
    law = one_state.Law(*jnp.array([[0.1, 0.6, 0.99], [2.0, 0.5, 0.01], [1, 1, 1]]))
    predicted = 1.0
    for _ in range(3000):
        predicted = law[0] ** 2 * np.array(predicted * 0.7 / (predicted + 0.7)) + law[1]
    innovation = trade.innovation_variance(law, jnp.full(3, 0.7))
    np.testing.assert_allclose(innovation, predicted + 0.7)
    (noise, slope), (change, _) = jax.jvp(
        lambda value: trade.noise_variance(law, value), (innovation,), (jnp.ones(3),)
    )
    np.testing.assert_allclose(noise, 0.7)
    np.testing.assert_allclose(slope, change)


def test_collinear_factors_and_the_papers_prior_get_the_joint_filter():
    rng = np.random.default_rng(0)
    returns, factors = rng.normal(size=(2, 60, 2))

    def chosen(factors, **options):
        model = jd.ConditionalFactorModel(returns, factors, **options)
        return lanes.suited(model._specification.problem()).build

    assert chosen(factors) is by_state.build
    assert chosen(factors @ [[1, 1], [0, 0.2]]) is chosen(factors + 5) is sweep.build
    assert chosen(factors, prior=TAME) is sweep.build


@pytest.mark.validate
def test_a_trade_that_ignores_the_data_on_alpha_fails_the_test(monkeypatch):
    def blind(*arguments, trades=trade.keep_innovation, collapse=in_turn.collapse):
        with monkeypatch.context() as patch:
            patch.setattr(in_turn, "collapse", lambda *given: [0 * collapse(*given)[0]])
            return trades(*arguments)

    monkeypatch.setattr(trade, "keep_innovation", blind)
    assert joint_test("noisy alpha", by_state, chains=600, steps=30).p_value < 1e-6


@pytest.mark.validate
@pytest.mark.parametrize(
    ("variant", "kind"),
    [(name, sweep) for name in VARIANTS] + [(n, by_state) for n in VARIANTS if "conj" not in n],
)
def test_every_sweep_keeps_the_joint_distribution(variant, kind):
    result = joint_test(variant, kind, chains=2000, steps=50)
    print(f"{variant}, {kind.__name__}: p = {result.p_value:.3f}")
    assert result.p_value > 0.001, result.worst


@pytest.mark.validate
def test_carrying_the_log_variance_without_its_likelihood_fails_the_test(monkeypatch):
    monkeypatch.setattr(volatility, "mixture_log_likelihood", lambda errors, observed: 0)
    assert joint_test("default", chains=300, steps=30).p_value < 1e-6


@pytest.mark.validate
def test_student_weights_that_ignore_the_errors_fail_the_test(monkeypatch):
    draw = tails.draw_weights
    monkeypatch.setattr(tails, "draw_weights", lambda k, nu, s, seen: draw(k, nu, s, seen & False))
    assert joint_test("student", chains=2000, steps=50).p_value < 1e-6


def test_the_gradient_that_nuts_follows_is_that_of_its_density():
    fixed = jax.device_put(small_model(errors="student")._specification.problem())
    state = hamiltonian.build(fixed, 0).init(jax.random.key(0)).position
    density = jax.jit(
        jax.value_and_grad(lambda free: hamiltonian.log_posterior(fixed, free, state))
    )
    above, below = (
        density(jax.tree.map(lambda a, h=h: a + h, state.free))[0] for h in (1e-6, -1e-6)
    )
    slope = sum(leaf.sum() for leaf in jax.tree.leaves(density(state.free)[1]))
    assert float(slope) == pytest.approx(float(above - below) / 2e-6, rel=1e-5)


@pytest.mark.validate
@pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")
@pytest.mark.parametrize("variant", ["default", "student", "conjugate walks"])
def test_gibbs_and_nuts_agree(variant):
    data = jd.example_data("french").loc["1985":"1994"]
    returns = data[["S1V1", "Utils"]].sub(data["RF"], axis="index")
    returns.iloc[:10, 1] = np.nan
    model = jd.ConditionalFactorModel(returns, data["Mkt-RF"], **VARIANTS[variant])
    fits = (
        model.sample(draws=10_000, chains=2),
        model.sample(sampler="nuts", draws=1000, warmup=500, chains=2),
    )
    means, variances = [], []
    for fit in fits:
        table = diagnostics(fit._monitored()).to_dataframe().dropna()
        means.append(table["mean"])
        variances.append(table["sd"] ** 2 / table["ess_bulk"])
    scores = ((means[0] - means[1]) / sum(variances) ** 0.5).abs()
    print(f"{variant}: largest of {len(scores)} z scores {scores.max():.2f}; {fits[1]}")
    assert scores.max() < 4, scores.idxmax()
