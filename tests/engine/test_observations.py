"""What a user's model tells ArviZ of each observation, and NumPyro's control flow."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from numpyro.contrib.control_flow import cond, scan
from numpyro.infer.util import potential_energy
from scipy import stats

import jaxdapm as jd
from jaxdapm import InputError, engine
from jaxdapm.engine import sites
from jaxdapm.inference.blocks import targets
from jaxdapm.results.arviz_bridge import arviz

pytestmark = pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")

Y = pd.Series([0.3, -1.2, 0.5, 1.9, 2.4, 0.1], pd.period_range("2000-01", periods=6, freq="M"))
KEY = jax.random.key(0)


def scanned(y):
    def step(before, today):
        state = numpyro.sample("state", dist.Normal(0.8 * before + mean, 1.0))
        numpyro.sample("seen", dist.Normal(state, 0.7), obs=today)
        return state, None

    mean = numpyro.sample("mean", dist.Normal())
    scan(step, 0.0, y)


def test_a_latent_site_inside_scan_has_its_exact_posterior_and_serves_arviz(tmp_path):
    model = engine.NumPyroModel(scanned, data={"y": Y}, dims={"state": "date"})
    fit = model.sample(draws=2000, warmup=300, chains=2, keep_paths=2000)
    lags = np.subtract.outer(range(6), range(6))
    sums = np.tril(0.8**lags)
    prior = sums @ (np.eye(6) + 1) @ sums.T
    weights = np.linalg.solve(prior + 0.49 * np.eye(6), Y)
    data, az = fit.to_arviz(), arviz()
    draws = fit.path_draws[["state"]].assign(mean=fit.posterior["mean"])
    exact = {"state": prior @ weights, "mean": sums.sum(axis=1) @ weights}
    for name, error in az.mcse(draws).items():
        assert np.all(abs(draws[name].mean(["chain", "draw"]) - exact[name]) < 4 * error)

    scores, state = data["log_likelihood"]["seen"], fit.path_draws["state"]
    np.testing.assert_allclose(scores, stats.norm.logpdf(Y, state, 0.7), 1e-6)
    assert list(scores.indexes["date"]) == list(Y.index.to_timestamp())
    new = data["posterior_predictive"]["seen"]
    errors = (new.to_numpy() - state.sel(draw=new["draw"]).to_numpy()) / 0.7
    assert stats.kstest(errors.ravel(), "norm").pvalue > 1e-3
    az.plot_energy(data)

    fit.save(tmp_path / "fit.nc")
    for copy in (jd.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        again = copy.to_arviz()
        kept = again["log_likelihood"]["seen"]
        assert kept.shape == (2, 500, 6)
        xr.testing.assert_allclose(kept, scores.sel(draw=kept["draw"]))
        assert again["posterior_predictive"]["seen"].shape == new.shape
        assert copy.to_arviz(draws=200)["log_likelihood"]["seen"].shape == new.shape
        with pytest.raises(InputError, match="Leave out seed"):
            copy.to_arviz(seed=1)


def constrained():
    def step(before, _):
        with numpyro.plate("series", 2):
            scale = numpyro.sample("scale", dist.Gamma(2.0, 1 / before))
        numpyro.sample("share", dist.Uniform(0, scale.sum()))
        return numpyro.deterministic("total", scale.sum()), None

    last, _ = scan(step, 1.0, None, length=3)
    branches = [lambda _, r=r: numpyro.sample("rate", dist.Exponential(r)) for r in (1.0, 2.0)]
    cond(last > 1, *branches, None)


def test_supports_inside_scan_and_cond_have_numpyros_own_jacobians(x64):
    given = np.array([[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]])
    target = targets.from_numpyro(constrained, lambda key: {"scale": jnp.array(given)})
    free = jax.jit(target.start)(KEY)
    np.testing.assert_allclose(free["scale"], np.log(given))
    ours = jax.jit(jax.value_and_grad(lambda at: -target.log_density(at)))(free)
    theirs = jax.jit(jax.value_and_grad(lambda at: potential_energy(constrained, (), {}, at)))(free)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-12), ours, theirs)
    with pytest.raises(InputError, match="a row for each step"):
        engine.NumPyroModel(constrained, start={"scale": given[:2]})


@pytest.mark.validate
def test_a_kalman_site_is_scored_date_by_date_after_its_diffuse_start(x64):
    y = 100 + Y.to_numpy()
    walk = {"transition": [[1.0]], "shock_covariance": [[0.25]], "loadings": [[1.0]]}
    law = engine.KalmanDistribution(
        engine.StateSpace(**walk, noise_variance=[0.0], diffuse=True), 6
    )
    found = jax.jit(lambda: sites.evaluate(lambda: numpyro.sample("y", law, obs=y), KEY, {}))()
    np.testing.assert_allclose(found.log_likelihood, [0, *stats.norm.logpdf(np.diff(y), 0, 0.5)])
    assert found.replicated["y"][0] == pytest.approx(y[0])
    assert not np.allclose(found.replicated["y"], y)


def test_sites_of_one_length_are_multiplied_and_a_factor_counts_only_alone(x64):
    y, seen = Y.to_numpy(), np.arange(6) != 2

    def both():
        numpyro.sample("a", dist.Normal().mask(seen), obs=y)
        numpyro.sample("b", dist.Normal(1.0), obs=np.stack([y, y], axis=1))
        numpyro.factor("prior", -(y**2))

    found = sites.evaluate(both, KEY, {})
    expected = seen * stats.norm.logpdf(y) + 2 * stats.norm.logpdf(y, 1)
    np.testing.assert_allclose(found.log_likelihood, expected)
    np.testing.assert_array_equal(np.isnan(found.observed["a"]), ~seen)
    assert found.replicated["b"].shape == (6, 2)
    alone = sites.evaluate(lambda: numpyro.factor("terms", -(y**2)), KEY, {})
    np.testing.assert_allclose(alone.log_likelihood, -(y**2))


def normal_mean(y, **functions):
    def sweep(data):
        return [engine.exact_block("mean", lambda key, p: {"mean": jax.random.normal(key)})]

    return engine.GibbsModel(sweep, {"mean": 0.0}, data={"y": y}, **functions)


def test_a_likelihood_is_the_one_of_the_run_though_a_global_has_changed():
    sd = [2.0]
    gap = Y.mask(Y == 0.5)

    def log_likelihood(p, data):
        return jnp.nan_to_num(jax.scipy.stats.norm.logpdf(data["y"], p["mean"], sd[0]))

    fit = normal_mean(gap, log_likelihood=log_likelihood).sample(draws=10, warmup=0, chains=2)
    sd[0] = 5.0
    (scores,) = fit.to_arviz()["log_likelihood"].data_vars.values()
    expected = stats.norm.logpdf(gap.dropna(), fit.posterior["mean"].to_numpy()[..., None], 2.0)
    np.testing.assert_allclose(scores, expected)


def test_a_likelihood_that_reads_no_path_has_every_draw(tmp_path):
    def draw(key, p):
        mean = jax.random.normal(key)
        return {"mean": mean, "path": mean + jnp.arange(6)}

    fit = engine.GibbsModel(
        lambda data: [engine.exact_block("mean", draw)],
        {"mean": 0.0, "path": np.zeros(6)},
        data={"y": Y},
        dims={"path": "date"},
        log_likelihood=lambda p, data: p["mean"] * data["y"],
        draw_data=lambda key, p, data: {"y": p["path"]},
    ).sample(draws=1300, warmup=0, chains=2, keep_paths=14)
    assert fit.to_arviz()["log_likelihood"].sizes["draw"] == 1300
    fit.save(tmp_path / "fit.nc")
    for copy in (fit, jd.load(tmp_path / "fit.nc")):
        for options, count in (({}, 7), ({"draws": 1000}, 7), ({"draws": 6}, 3)):
            data = copy.to_arviz(**options)
            new, scores = data["posterior_predictive"]["y"], data["log_likelihood"]["y"]
            assert new.sizes["draw"] == count
            for found in (new[..., 0], scores[..., 0] / Y.iloc[0]):
                np.testing.assert_allclose(found, fit.posterior["mean"][:, found["draw"]], 1e-6)


def test_a_likelihood_of_nan_is_named_and_does_not_lose_the_fit(tmp_path):
    model = normal_mean(Y.mask(Y == 0.5), log_likelihood=lambda p, data: data["y"] * p["mean"])
    fit = model.sample(draws=10, warmup=0, chains=2)
    with pytest.raises(InputError, match="NaN at date 2000-03"):
        fit.to_arviz()
    with pytest.warns(jd.DataWarning, match="saved without"):
        fit.save(tmp_path / "fit.nc")
    assert jd.load(tmp_path / "fit.nc").posterior.equals(fit.posterior)


@pytest.mark.parametrize(
    ("functions", "message"),
    [
        ({"log_likelihood": lambda p, data: p["mean"]}, "a row a date, unsummed"),
        ({"log_likelihood": 3}, "must be a function"),
        ({"draw_data": lambda key, p, data: {"x": data["y"]}}, r"but the data are \['y'\]"),
        ({"draw_data": lambda key, p, data: {"y": data["y"][1:]}}, r"shape \(5,\)"),
    ],
)
def test_a_faulty_function_is_named_when_the_model_is_made(functions, message):
    with pytest.raises(InputError, match=message):
        normal_mean(Y, **functions)
