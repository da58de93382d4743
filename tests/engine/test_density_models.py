import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from scipy import stats
from statsmodels.tsa.statespace.structural import UnobservedComponents

import jaxdapm as jd
from jaxdapm import ConvergenceWarning, InputError, engine

Y = np.random.default_rng(0).normal(1.0, 2.0, 12)
POSITIVE = {"precision": dist.constraints.positive}


def log_density(p, data):
    """Normal data with the prior precision ~ Gamma(2, 1), and a flat one on the mean."""
    squares = jnp.sum((data["y"] - p["mean"]) ** 2)
    return (len(data["y"]) / 2 + 1) * jnp.log(p["precision"]) - p["precision"] * (1 + squares / 2)


def by_density(y=Y, **changes):
    options = {"start": {"mean": 0, "precision": 1}, "supports": POSITIVE, "data": {"y": y}}
    return engine.DensityModel(log_density, **options | changes)


def normal(y):
    mean = numpyro.sample("mean", dist.ImproperUniform(dist.constraints.real, (), ()))
    precision = numpyro.sample("precision", dist.Gamma(2.0, 1.0))
    sd = numpyro.deterministic("scale/sd", precision**-0.5)
    with numpyro.plate("rows", len(y)):
        numpyro.sample("y", dist.Normal(mean, sd), obs=y)


def by_numpyro(y=Y, **changes):
    return engine.NumPyroModel(normal, data={"y": y}, **changes)


@pytest.mark.validate
@pytest.mark.parametrize("make", [by_density, by_numpyro])
def test_nuts_finds_the_conjugate_posterior(make):
    def predict(key, p, data):
        return {"next": p["mean"] + jax.random.normal(key) / jnp.sqrt(p["precision"])}

    fit = make(derived=predict).sample(draws=4000, warmup=500, target_acceptance=0.9)
    shape, rate = 2 + 11 / 2, 1 + 12 * Y.var() / 2
    laws = {
        "precision": stats.gamma(shape, scale=1 / rate),
        "mean": stats.t(2 * shape, Y.mean(), (rate / shape / 12) ** 0.5),
        "next": stats.t(2 * shape, Y.mean(), (rate / shape * 13 / 12) ** 0.5),
    }
    assert fit.converged
    for name, law in laws.items():
        batches = law.cdf(fit.posterior[name].to_numpy()).reshape(80, -1)
        for power in (1, 2):
            means = (batches**power).mean(axis=1)
            assert abs(means.mean() - 1 / (power + 1)) < 4 * means.std() / 80**0.5


def test_the_mode_and_its_errors_are_exact_and_survive_storage(tmp_path):
    by_numpyro().fit().save(tmp_path / "fit.nc")
    fit = jd.load(tmp_path / "fit.nc")
    precision = 7 / (1 + 6 * Y.var())
    expected = {
        "mean": (Y.mean(), (12 * precision) ** -0.5),
        "precision": (precision, precision / 7**0.5),
        "scale.sd": (precision**-0.5, (4 * 7 * precision) ** -0.5),
    }
    table = fit.summary().tables["estimates"]
    assert fit.converged
    np.testing.assert_allclose(
        table.loc[list(expected), ["estimate", "se"]], list(expected.values())
    )
    assert "Mode of the density" in fit.report(tmp_path / "report.html").read_text()


@pytest.mark.validate
def test_a_search_that_fails_says_so():
    with pytest.warns(ConvergenceWarning, match="not identified"):
        fit = engine.DensityModel(lambda p, data: -(p["a"] ** 2), {"a": 1.0, "b": 1.0}).fit()
    assert not fit.converged
    with pytest.warns(ConvergenceWarning, match="Raise max_steps"):
        engine.DensityModel(lambda p, data: -jnp.cosh(p["a"]), {"a": 9.0}).fit(max_steps=1)


def test_a_variance_of_zero_does_not_pass_for_a_mode():
    def too_calm(p, data):
        """One observation of 0.5, with variance 1 + v: the likelihood falls from v = 0."""
        return dist.Normal(0.0, jnp.sqrt(1 + p["v"])).log_prob(0.5)

    model = engine.DensityModel(too_calm, {"v": 1.0}, supports={"v": dist.constraints.positive})
    with pytest.warns(ConvergenceWarning, match="highest where an unknown is at a bound"):
        assert model.fit().estimates["v"] < 1e-6


def local_level(noise, shock):
    return engine.StateSpace(
        transition=[[1.0]],
        shock_covariance=[[shock]],
        loadings=[[1.0]],
        noise_variance=[noise],
        initial_mean=[0.0],
        initial_covariance=[[10.0]],
    )


@pytest.mark.validate
def test_maximum_likelihood_in_numpyro_matches_statsmodels():
    rng = np.random.default_rng(0)
    y = rng.normal(size=200).cumsum() + 2 * rng.normal(size=200)
    y[rng.random(200) < 0.1] = np.nan

    def model(y):
        flat = dist.ImproperUniform(dist.constraints.positive, (), (2,))
        law = engine.KalmanDistribution(local_level(*numpyro.sample("variances", flat)), len(y))
        numpyro.sample("y", law, obs=y)

    fit = engine.NumPyroModel(model, data={"y": y}).fit()
    peer = UnobservedComponents(y, "llevel", loglikelihood_burn=0)
    peer.ssm.initialize_known(np.zeros(1), np.array([[10.0]]))
    peer = peer.fit(disp=False, pgtol=1e-10, factr=10, cov_type="approx")
    assert fit.settings["log_density"] == pytest.approx(peer.llf, abs=1e-7)
    np.testing.assert_allclose(fit.estimates["variances"], peer.params, rtol=1e-4)
    np.testing.assert_allclose(fit.standard_errors["variances"], peer.bse, rtol=1e-3)


def test_the_distribution_draws_and_scores_batches(x64):
    law = engine.KalmanDistribution(local_level(2.0, 0.5), 4)
    draws = jax.jit(lambda law, key: law.sample(key, (2, 2000)))(law, jax.random.key(0))
    covariance = 10 + 0.5 * np.minimum.outer(range(4), range(4)) + 2 * np.eye(4)
    expected = stats.multivariate_normal(cov=covariance)
    scores = law.log_prob(draws)
    np.testing.assert_allclose(scores, expected.logpdf(draws[..., 0]))
    assert scores.mean() == pytest.approx(-expected.entropy(), abs=4 * (2 / 4000) ** 0.5)
    with pytest.raises(InputError, match=r"\(date, series\) = \(4, 1\)"):
        law.log_prob(np.zeros(5))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: engine.DensityModel(lambda p, d: p["a"], {"a": [1.0, 2]}), r"has shape \(2,\)"),
        (lambda: by_density(supports={"precison": POSITIVE["precision"]}), "mean 'precision'"),
        (lambda: by_density(supports={"precision": "positive"}), "numpyro.distributions.constr"),
        (lambda: by_numpyro(np.zeros((3, 2))), r"site: 'y': \(3,\) vs \(3, 2\)"),
        (lambda: by_numpyro(start={"mean": [1.0, 2.0]}), r"'mean' has shape \(2,\)"),
        (lambda: by_numpyro(start={"men": 1.0}), "start names 'men'"),
        (
            lambda: engine.NumPyroModel(lambda: numpyro.sample("k", dist.Poisson(1.0))),
            "'k' is discr",
        ),
        (lambda: engine.NumPyroModel(lambda: numpyro.param("w", 1.0)), "'w' is a numpyro.param"),
        (lambda: engine.NumPyroModel(lambda: None), "no unknowns"),
    ],
)
def test_a_mistake_is_named_when_the_model_is_made(make, message, no_compiling):
    with pytest.raises(InputError, match=message), no_compiling():
        make()


def test_a_density_that_is_not_finite_at_the_start_is_named(monkeypatch):
    monkeypatch.delattr("jaxdapm.engine.base.run_chains")
    with pytest.raises(InputError, match=r"the site 'y' is not finite.* missing .* data 'y'"):
        by_numpyro(np.array([1.0, np.nan])).sample()
    with pytest.raises(InputError, match="'precision' is not strictly inside its support"):
        by_density(start={"mean": 0, "precision": -1}).fit()
