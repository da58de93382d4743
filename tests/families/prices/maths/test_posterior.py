import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose
from scipy import stats

import jaxdapm as jd
from jaxdapm.families.prices.maths import posterior
from jaxdapm.families.prices.maths import prior as priors
from jaxdapm.families.prices.maths.estimators import arrange
from jaxdapm.families.prices.maths.parameters import Parameters
from jaxdapm.families.prices.maths.simulate import simulate


def plain_log_posterior(parameters, prior, returns, states, observed):
    """The documented model with the exponential kernel, date by date, from SciPy's densities."""
    prices, betas, dynamics, cov, variance = parameters
    lagged = np.c_[np.ones(len(states) - 1), states[:-1]]
    shocks = states[1:] - lagged @ dynamics.T
    mean = (lagged @ prices.T + shocks) @ betas.T - (np.diag(betas @ cov @ betas.T) + variance) / 2
    terms = [
        observed[1:] * stats.norm.logpdf(returns[1:], mean, np.sqrt(variance)),
        stats.multivariate_normal.logpdf(shocks, cov=cov),
        stats.norm.logpdf(np.c_[prices @ prior.centre, prices[:, 1:]], 0, prior.prices_sd),
        stats.norm.logpdf(
            np.c_[dynamics @ prior.centre - prior.level, dynamics[:, 1:]], 0, prior.dynamics_sd
        ),
        stats.norm.logpdf(betas, 0, prior.betas_sd),
        stats.invwishart.logpdf(cov, 4, prior.innovation_cov),
        stats.invgamma.logpdf(variance, 1.5, scale=prior.residual_variance / 2),
    ]
    return sum(map(np.sum, terms))


@pytest.mark.parametrize("missing", [0.0, pytest.param(0.2, marks=pytest.mark.validate)])
def test_the_target_of_nuts_is_the_posterior_in_new_coordinates(x64, draw, missing):
    returns, states = draw(dates=40, convexity=1.0)
    rng = np.random.default_rng(0)
    observed = rng.random(returns.shape) >= missing
    panel = arrange(returns, states, observed=observed if missing else None)
    problem = posterior.pose(panel, None, 1.0)
    flat, unravel = ravel_pytree(posterior.origin(problem))

    @jax.jit
    def evaluate(point):
        parameters = posterior.constrain(problem, unravel(point))[0]
        vector = [parameters.shared, parameters.betas.ravel(), parameters.residual_variance]
        return (
            parameters,
            jax.numpy.concatenate(vector),
            posterior.log_density(problem, unravel(point)),
        )

    gaps, prior = [], jax.device_get(problem.prior)
    for point in 2 * rng.normal(size=(4, flat.size)):
        parameters, _, ours = jax.device_get(evaluate(point))
        steps = 1e-5 * np.eye(flat.size)
        slopes = [np.subtract(evaluate(point + h)[1], evaluate(point - h)[1]) for h in steps]
        plain = plain_log_posterior(parameters, prior, returns, states, observed)
        gaps.append(ours - plain - np.linalg.slogdet(slopes)[1])
    assert np.ptp(gaps) < 1e-6


@pytest.mark.validate
def test_prior_draws_have_the_stated_laws(x64):
    prior = priors.Prior(
        centre=np.array([1.0, 3.0]),
        level=np.array([2.0, -1.0]),
        prices_sd=np.full((2, 2), 0.5),
        betas_sd=np.full((3, 2), 2.0),
        dynamics_sd=np.full((2, 2), 0.1),
        innovation_cov=np.array([[2.0, 0.5], [0.5, 1.0]]),
        residual_variance=np.full(3, 4.0),
    )
    many = jax.jit(jax.vmap(priors.draw, (0, None)))
    draws = jax.device_get(many(jax.random.split(jax.random.key(0), 4000), prior))
    for values, law in [
        (draws.prices[:, 0] @ prior.centre, stats.norm(0, 0.5)),
        (draws.dynamics[:, 1] @ prior.centre, stats.norm(-1, 0.1)),
        (draws.betas[:, 2, 0], stats.norm(0, 2)),
        (draws.innovation_cov[:, 1, 1], stats.invgamma(1.5, scale=0.5)),
        (draws.residual_variance[:, 1], stats.invgamma(1.5, scale=2)),
    ]:
        assert stats.kstest(values, law.cdf).pvalue > 1e-4


@pytest.mark.validate
def test_the_step_lowers_for_cuda(x64, draw):
    def step(key, problem):
        sampler = posterior.build(problem, 10)
        return sampler.step(key, sampler.init(key))[0].position

    problem = jax.eval_shape(posterior.pose, arrange(*draw()), None, 0.0)
    exported = jax.export.export(jax.jit(step), platforms=["cuda"])(jax.random.key(0), problem)
    assert exported.platforms == ("cuda",)


def test_a_long_sample_gives_the_efficient_estimates(frames, tmp_path):
    returns, states = frames
    model = jd.RiskPriceModel(returns, states.rename(columns={"level": "<script>"}))
    model.sample(warmup=300, sampler="nuts").save(tmp_path / "fit.nc")
    fit, efficient = jd.load(tmp_path / "fit.nc"), model.fit(covariance="multistage")
    assert fit.converged
    assert set(fit.posterior) == set(Parameters._fields)
    # The two agree only as T grows: the gaps are of order 1/√T, or 0.05, standard errors.
    assert np.abs((fit.prices - efficient.prices) / efficient.prices_se).max().max() < 0.25
    assert_allclose(fit.prices_se, efficient.prices_se, rtol=0.1)
    for paths in (fit.price_paths, fit.expected_returns):
        assert_allclose(paths["upper"] - paths["lower"], 3.29 * paths["sd"], rtol=0.15)
        assert np.abs((paths["upper"] + paths["lower"] - 2 * paths["mean"]) / paths["sd"]).max() < 1
    assert "<script>" in str(fit.summary())
    assert "too narrow" not in str(fit.summary())

    draw = fit.posterior.isel(chain=1, draw=2)
    lagged = np.c_[np.ones(399), states.iloc[:-1]]
    neutral = lagged @ (draw["prices"].values - draw["dynamics"].values).T + states.values[1:]
    law = stats.norm(neutral @ draw["betas"].values.T, np.sqrt(draw["residual_variance"].values))
    pointwise = fit._pointwise()
    found = pointwise.log_likelihood(fit.posterior.isel(chain=[1], draw=[2]))
    assert_allclose(found[0, 0], law.logpdf(returns.iloc[1:]).sum(axis=1), rtol=1e-6)
    new = pointwise.replicate(fit.posterior.isel(chain=[1], draw=[2]), 0)["returns"][0, 0]
    assert stats.kstest(law.cdf(new).ravel(), "uniform").pvalue > 1e-3


@pytest.mark.validate
def test_ranks_of_the_truth_are_uniform(x64):
    """Simulation-based calibration on 30 dates, where the posterior is far from normal."""
    prior = priors.Prior(
        centre=np.array([1.0, 0.0, 0.0]),
        level=np.zeros(2),
        prices_sd=np.full((2, 3), 0.3),
        betas_sd=np.ones((5, 2)),
        dynamics_sd=np.full((2, 3), 0.2),
        innovation_cov=np.array([[1.0, 0.3], [0.3, 1.0]]),
        residual_variance=np.ones(5),
    )

    def ranks(key, fitted_convexity):
        prior_key, data_key, start_key, chain_key = jax.random.split(key, 4)
        truth = priors.draw(prior_key, prior)
        data = simulate(data_key, truth, 30, convexity=0.2, start=np.zeros(2))
        # The likelihood is conditional on the first states, so they must not depend on the truth.
        panel = arrange(*(jax.numpy.pad(each, ((1, 0), (0, 0))) for each in data))
        sampler = posterior.build(posterior.pose(panel, prior, fitted_convexity), 150)

        def step(state, key):
            state = sampler.step(key, state)[0]
            return state, sampler.record(state)

        draws = jax.lax.scan(step, sampler.init(start_key), jax.random.split(chain_key, 249))[1]
        below = [(draws[n][150::3] < t[None]).sum(0).ravel() for n, t in truth._asdict().items()]
        return jax.numpy.concatenate(below)

    def p_value(count, convexity, run=jax.jit(ranks)):  # noqa: B008
        found = np.array([run(jax.random.key(seed), convexity) for seed in range(count)])
        uniform = (found + np.random.default_rng(0).random(found.shape)) / 34
        return stats.kstest(uniform, "uniform", axis=0).pvalue.min() * found.shape[1]

    right, wrong = p_value(300, 0.2), p_value(100, -0.2)
    print(f"\nBonferroni p: {right:.3g}; with the convexity term reversed: {wrong:.3g}")
    assert right > 0.001 > wrong
