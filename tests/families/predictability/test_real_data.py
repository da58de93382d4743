"""The paper's sample: checked values, and the filter against MCMC and against itself."""

import functools
import tomllib
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.diagnostics import effective_sample_size

import jaxdapm as jd
from benchmarks.predictability import numpy_filter
from jaxdapm.cli.inputs import Source
from jaxdapm.families.predictability.analyses import labels
from jaxdapm.families.predictability.maths.problem import Draw


def model(market, variant):
    return jd.PredictiveModel(market["market"], market["dp"], variant=variant, units="decimal")


def test_the_checked_values(market):
    fit = model(market, "cv-cm").learn()
    observed = fit.moments().loc["data"]
    np.testing.assert_allclose(observed[["mean", "sd"]], [0.053, 0.190], atol=5e-4)
    assert observed["skewness"] == pytest.approx(-0.50, abs=5e-3)
    assert observed["kurtosis"] == pytest.approx(9.8, abs=5e-2)
    assert fit.path("rho")["mean"].iloc[-1] == pytest.approx(-0.97, abs=0.01)
    held = fit.portfolio(risk_aversion=4, horizon=1, risk_free=market["bill"])
    np.testing.assert_allclose(held.statistics()[["mean", "sd"]], [0.41, 0.17], atol=0.01)


@pytest.fixture(scope="module")
def by_seed(market):
    return functools.cache(lambda seed: model(market, "sv").learn(seed=seed))


def whole_sample_model(prior, data):
    """SV from its definition, with none of the filter's statistics, conditionals or moves."""
    root = jnp.linalg.cholesky(jnp.linalg.inv(prior.precision))
    with numpyro.plate("coefficient", 4):
        whitened = numpyro.sample("whitened", dist.Normal())
    alpha, beta, alpha_x, beta_x = numpyro.deterministic(
        "coefficients", prior.mean + root @ whitened
    )
    rho = numpyro.deterministic(
        "rho", jnp.tanh(numpyro.sample("angle", dist.Normal(prior.angle, 0.5)))
    )
    with numpyro.plate("series", 2):
        intercept = numpyro.sample("intercept", dist.Normal(0, 0.05))
        persistence = numpyro.sample(
            "persistence", dist.TruncatedNormal(0.95, 0.05, low=-1, high=1)
        )
        variance = numpyro.sample("variance", dist.InverseGamma(5, 5 * 0.2**2))
    h = numpyro.sample(
        "h", dist.ImproperUniform(dist.constraints.real, (), (2, len(data.excess) + 1))
    )
    law = dist.Normal(
        intercept[:, None] + persistence[:, None] * h[:, :-1], variance[:, None] ** 0.5
    )
    numpyro.factor(
        "path", law.log_prob(h[:, 1:]).sum() + dist.Normal(0, 0.5).log_prob(h[:, 0]).sum()
    )
    sd, first = jnp.exp(h[:, 1:] / 2), data.excess - alpha - beta * data.centred
    second = data.change - alpha_x - beta_x * data.centred
    given = dist.Normal(
        rho * first * jnp.exp((h[1, 1:] - h[0, 1:]) / 2), sd[1] * jnp.sqrt(1 - rho**2)
    )
    numpyro.factor(
        "data", dist.Normal(0, sd[0]).log_prob(first).sum() + given.log_prob(second).sum()
    )


def by_nuts(spec, draws=4000):
    data = jax.tree.map(lambda leaf: leaf[spec.training :], spec.observations)
    start = {"h": 0.1 * np.random.default_rng(0).normal(size=(2, len(data.excess) + 1))}
    start |= {
        "persistence": np.full(2, 0.95),
        "variance": np.full(2, 0.04),
        "intercept": np.zeros(2),
    }
    start |= {"whitened": np.zeros(4), "angle": spec.prior().angle}
    kernel = numpyro.infer.NUTS(
        whole_sample_model,
        dense_mass=[("whitened",)],
        max_tree_depth=7,
        init_strategy=numpyro.infer.init_to_value(values=start),
    )
    chain = numpyro.infer.MCMC(kernel, num_warmup=1000, num_samples=draws, progress_bar=False)
    chain.run(jax.random.key(0), spec.prior(), data)
    got = jax.device_get(chain.get_samples())
    laws = np.stack([got["intercept"], got["persistence"], got["variance"] ** 0.5]).transpose(
        2, 0, 1
    )
    draw = Draw(*got["coefficients"].T, got["rho"], *got["h"][..., -1].T, *laws.reshape(6, -1))
    return dict(labels.named(spec.variant, draw, spec.predictor.iloc[-1], spec.scale))


@pytest.mark.validate
def test_the_last_date_agrees_with_nuts_on_the_whole_sample(x64, by_seed):
    fit = by_seed(0)
    assert fit.converged and np.isfinite(fit.paths.to_array()).all()
    for name, draws in by_nuts(fit._history.spec).items():
        ours, size = fit.path(name).iloc[-1], effective_sample_size(draws[None])
        print(
            name, np.round([ours["mean"], draws.mean(), ours["sd"], draws.std(), size], 5).tolist()
        )
        assert size > 50
        assert abs(ours["mean"] - draws.mean()) < 0.5 * draws.std()
        assert ours["sd"] == pytest.approx(draws.std(), rel=0.3)


@pytest.mark.validate
def test_the_log_evidence_varies_by_under_one_across_seeds(by_seed):
    evidence = [by_seed(seed).evidence() for seed in range(3)]
    print(evidence)
    assert np.ptp([each.log_marginal_likelihood for each in evidence]) < 1


@pytest.mark.validate
def test_refreshing_and_tempering_keep_the_plain_filters_evidence(sample, learn):
    """Twelve dates are too few for paths to degenerate, so many plain particles are a reference."""
    short = sample.iloc[:49].copy()
    short.iloc[44] += [-0.13, 0.03]
    ours = learn(short, "sv-dc", replicates=100)
    assert ours.scores["stages"].max() > 0
    plain = np.array([numpy_filter(ours._history.spec, 100_000, seed).sum() for seed in range(6)])
    evidence, error = ours.evidence(), plain.std(ddof=1) / 6**0.5
    print(evidence, plain.mean(), error)
    assert (
        abs(evidence.log_marginal_likelihood - plain.mean())
        < 4 * np.hypot(evidence.se, error)
        < 0.5
    )


@pytest.fixture(scope="module")
def goyal_welch(real_data):
    """The returns and the predictors of the run file."""
    with Path(__file__).parents[3].joinpath("models/predict_goyal_welch.toml").open("rb") as file:
        run = tomllib.load(file)
    returns, predictors = (
        Source.from_toml(run[key], key, real_data).load(run["start"], None)
        for key in ("returns", "predictor")
    )
    return returns.iloc[:, 0], predictors


@pytest.mark.validate
def test_goyal_and_welchs_r_squared_are_those_of_expanding_least_squares(goyal_welch):
    returns, predictors = goyal_welch
    table = jd.compare_predictors(
        returns, predictors, units="decimal", training=240, bounds=(0, 1.5)
    ).ranking
    for name, values in predictors.items():
        x = values.dropna()
        r, x = returns[x.index].to_numpy()[1:], x.to_numpy()[:-1]
        ends = range(240, len(r))
        lost = sum((r[t] - np.polyval(np.polyfit(x[:t], r[:t], 1), x[t])) ** 2 for t in ends)
        allowed = sum((r[t] - r[:t].mean()) ** 2 for t in ends)
        assert table.loc[name, "r_squared"] == pytest.approx(1 - lost / allowed, abs=1e-10)


@pytest.mark.validate
@pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")
def test_every_monthly_predictor_has_finite_scores_under_sv(goyal_welch):
    returns, predictors = goyal_welch
    for name, values in predictors.items():
        model = jd.PredictiveModel(returns, values, variant="sv", units="decimal")
        fit = model.learn(particles=1000, replicates=1)
        print(
            name,
            fit.scores.iloc[-1, [1, 3, 5]].round(3).tolist(),
            fit.scores["stages"].max(),
            fit.converged,
            model._spec.ties,
        )
        assert np.isfinite(fit.scores).all(axis=None) and np.isfinite(fit.paths["mean"]).all()


def test_the_pegged_bill_rate_is_blurred_and_the_dividend_yield_is_not(market, goyal_welch):
    returns, predictors = goyal_welch
    pegged = jd.PredictiveModel(returns[:"1950"], predictors["tbl"], units="decimal")._spec
    assert pegged.ties > 60 and model(market, "sv")._spec.ties == 0


def test_the_one_month_that_cv_rests_on_is_named(market):
    held = model(market, "cv").learn().portfolio(risk_free=market["bill"])
    assert "rests on 1932-07" in held.notes[0] and held.certainty_equivalent_mc_se == 0
    assert held.certainty_equivalent_se > abs(held.certainty_equivalent)
