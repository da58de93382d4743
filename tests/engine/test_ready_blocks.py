"""The inverse-Wishart and regime blocks, and the labels that ready blocks lend."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from jax.scipy.stats.norm import logpdf
from scipy import stats

from jaxdapm import InputError, engine
from jaxdapm.inference.blocks import covariance, switching
from jaxdapm.inference.state_space.regimes import stationary_probabilities

pytestmark = pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")

SCALE = np.array([[2.0, 1.2], [1.2, 1.0]])
COUNTS = np.array([[2.0, 1.0], [0.7, 1.0]])


def wishart_model(errors, start=SCALE, **prior):
    def sweep(data):
        options = {"prior_df": 9.0, "prior_scale": SCALE} | prior
        return [engine.inverse_wishart_block("cov", lambda p: data["e"], **options)]

    axes = {"dims": {"cov": ["row", "column"]}, "coords": {"row": ["a", "b"], "column": ["a", "b"]}}
    return engine.GibbsModel(sweep, {"cov": start}, data={"e": errors}, **axes)


def test_the_covariance_has_its_conjugate_posterior_and_is_diagnosed_once():
    errors = np.random.default_rng(0).normal(size=(6, 2))
    errors[2] = np.nan
    fit = wishart_model(errors).sample(draws=5000, warmup=0, chains=2)
    kept = np.delete(errors, 2, axis=0)
    exact = stats.invwishart(9 + 5, SCALE + kept.T @ kept).rvs(10_000, random_state=0)
    ours = fit.posterior["cov"].to_numpy().reshape(-1, 2, 2)
    assert stats.ks_2samp(ours, exact).pvalue.min() > 1e-3 / 3
    assert list(fit.summary().tables["parameters"].index) == ["cov[a, a]", "cov[a, b]", "cov[b, b]"]
    assert "all 3 parameters" in repr(fit)
    assert fit.inefficiency().at["cov", "parameters"] == fit.geweke().at["cov", "parameters"] == 3
    assert len(fit.plot().axes[0].get_yticks()) == 3


@pytest.mark.validate
@pytest.mark.parametrize("planted", [False, True])
def test_the_covariance_with_gaps_passes_the_joint_distribution_test(planted, monkeypatch):
    if planted:
        monkeypatch.setattr(covariance, "_completed", lambda key, e, cov: jnp.nan_to_num(e))
    gaps = np.where([[0, 1], [1, 0], [1, 1], [0, 0], [0, 1]], np.nan, 0)

    def prior(key, data):
        return {"cov": jnp.linalg.inv(dist.Wishart(9.0, np.linalg.inv(SCALE)).sample(key))}

    outcome = wishart_model(gaps).joint_distribution_test(
        prior,
        lambda key, p, data: {"e": gaps + dist.MultivariateNormal(0, p["cov"]).sample(key, (5,))},
        lambda p, data: {"scores": jnp.nan_to_num(data["e"]) / jnp.sqrt(jnp.diag(p["cov"]))},
        chains=2000,
    )
    assert outcome.p_value < 1e-6 if planted else outcome.p_value > 1e-3


def regime_model(start, **options):
    def sweep(data):
        def log_densities(p):
            return logpdf(data["y"][:, None], jnp.array([-1.0, 1.0]))

        settings = {"transition": "moves", "prior_counts": COUNTS} | options
        return [engine.regime_block("regime", log_densities, **settings)]

    return engine.GibbsModel(sweep, start, data={"y": np.zeros(4)})


@pytest.mark.validate
@pytest.mark.parametrize("planted", [False, True])
def test_the_regime_block_passes_the_joint_distribution_test(planted, monkeypatch):
    if planted:  # accept every proposal, as if the first regime said nothing of the matrix
        monkeypatch.setattr(switching, "stationary_probabilities", lambda moves: jnp.ones(2))

    def prior(key, data):
        keys = jax.random.split(key, 5)
        moves = jax.random.dirichlet(keys[0], COUNTS)
        law, path = stationary_probabilities(moves), []
        for key in keys[1:]:
            path.append((jax.random.uniform(key) < law[1]).astype(int))
            law = moves[path[-1]]
        return {"moves": moves, "regime": jnp.stack(path)}

    outcome = regime_model(prior).joint_distribution_test(
        prior,
        lambda key, p, data: {"y": 2.0 * p["regime"] - 1 + jax.random.normal(key, (4,))},
        lambda p, data: {
            "errors": data["y"] - 2 * p["regime"] + 1,
            "first": stationary_probabilities(p["moves"])[p["regime"][0]],
        },
        chains=1000,
    )
    assert outcome.p_value < 1e-6 if planted else outcome.p_value > 1e-3


START = {"regime": np.zeros(4, int), "moves": np.full((2, 2), 0.5)}
ZEROS = np.zeros((3, 2))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: wishart_model(np.zeros((3, 4))), r"need \(date, series\) and \(series, series\)"),
        (lambda: wishart_model(ZEROS, prior_scale=[1.0] * 3), "prior_scale has shape"),
        (lambda: wishart_model(ZEROS, prior_df=1.0), "prior_df of the block 'cov' is not above 1"),
        (lambda: wishart_model(ZEROS, prior_scale=np.tril(SCALE)), "not symmetric and positive"),
        (lambda: regime_model(START | {"regime": np.zeros(4)}), "from whole numbers"),
        (lambda: regime_model(START | {"moves": np.eye(3)}), r"over \(date, regime\)"),
        (lambda: regime_model(START | {"moves": SCALE}), "are not probabilities"),
    ],
)
def test_a_faulty_block_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make().sample(draws=10)
