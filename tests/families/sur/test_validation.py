"""The long checks behind docs/validation/sur.md."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import jaxdapm as jd
from benchmarks.sur import LARGE
from jaxdapm.families.sur.maths import marginal
from jaxdapm.inference.evidence import pooled
from tests.families.sur import reference

pytestmark = pytest.mark.validate
SEEDS = 40


def assert_errors_are_as_stated(found):
    values, errors, reliable = map(np.array, zip(*found, strict=True))
    spread, stated = values.std(ddof=1), np.sqrt(np.mean(errors**2))
    print(f"mean {values.mean():.4f}, spread {spread:.5f}, stated {stated:.5f}")
    low, high = np.sqrt(stats.chi2.ppf([0.0005, 0.9995], len(values) - 1) / (len(values) - 1))
    assert reliable.all() and low < spread / stated < high


@pytest.mark.parametrize(("nu", "checked"), [(None, -2012.450), (5, -1929.607)])
def test_the_checked_marginal_likelihoods_and_their_errors(french, nu, checked):
    returns = french[0].loc["1990-01":"2009-12", ["SMALL LoBM", "ME3 BM3", "BIG HiBM"]]
    prior = jd.SURPrior(coef_mean=0.0, coef_cov=4.0, wishart_df=6, wishart_scale=1 / 60)
    model = jd.SURModel(returns, french[1][["Mkt-RF"]], nu=nu, prior=prior)
    found = [model.sample(draws=500, warmup=100, seed=seed).evidence() for seed in range(SEEDS)]
    assert max(abs(each.log_marginal_likelihood - checked) for each in found) < 0.05
    assert_errors_are_as_stated(found)


def test_the_error_is_as_stated_for_25_assets_with_learned_tails(french):
    returns, prior = french[0].loc["1963-07":"2013-12"], jd.SURPrior(training=60)
    family = jd.SURModel(returns, french[1], errors="student", prior=prior)._family
    effort = marginal.Effort(250, 50, 0)  # the short runs of a search
    assert_errors_are_as_stated(marginal.estimates(family, np.ones((SEEDS, 4), bool), effort))


def test_gaps_a_dense_prior_and_a_left_out_factor_match_importance_sampling():
    returns, factors = reference.market(80)
    returns.iloc[:20, 0] = returns.iloc[10:30:2, 2] = np.nan
    rng, grid = np.random.default_rng(0), (3, 6, 20)
    mean, cov, kept = rng.normal(size=9), np.cov(rng.normal(size=(9, 30))), np.arange(9) % 3 < 2

    def model(factors, mean, cov):
        prior = jd.SURPrior(coef_mean=mean, coef_cov=cov, wishart_df=5, wishart_scale=0.1)
        return jd.SURModel(returns, factors, nu=grid, prior=prior)

    smaller = factors.iloc[:, :1], mean[kept], cov[np.ix_(kept, kept)]
    fit = model(*smaller).sample()
    value, se = reference.evidence(fit, returns, *smaller, 5, 10 * np.eye(3), grid, 60_000)
    included = np.tile(kept[:3], (8, 1))
    effort = marginal.Effort(2000, 200, 0)
    found = pooled(marginal.estimates(model(factors, mean, cov)._family, included, effort))
    print(f"importance sampling {value:.3f} ± {se:.3f}, {found}")
    assert abs(found.log_marginal_likelihood - value) < 4 * np.hypot(se, found.se) < 0.1


@pytest.mark.filterwarnings("ignore:Under Student-t errors")
def test_the_search_finds_the_true_factors_alphas_and_nu():
    """Under the model's prior: these factors earn nothing, so their Sharpe ratio is no scale."""
    dates, assets, modes = 600, 8, []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        factors = rng.normal(size=(dates, 4)) + 0.5 * rng.normal(size=(dates, 1))
        errors = rng.normal(size=(dates, assets)) + 0.5 * rng.normal(size=(dates, 1))
        errors /= np.sqrt(rng.gamma(2.5, 0.4, (dates, 1)))
        alphas = seed % 2 * rng.normal(0, 0.3, assets)
        returns = alphas + factors[:, [0, 2]] @ rng.normal(0, 0.5, (2, assets)) + errors
        found = jd.compare_factors(
            returns, factors, nu=(3, 5, 8, 15, 40), alpha_prior="model", trainings=(), seed=seed
        )
        truth = {"factors": ["factor_1", "factor_3"], "intercept": seed % 2, "errors": "student"}
        assert found.best == truth
        fit = jd.SURModel(returns, factors[:, [0, 2]], nu=(3, 5, 8, 15, 40)).sample(seed=seed)
        print(f"default log Bayes factor {fit.alpha_test()['log_bayes_factor']:.2f}")
        modes.append(float((fit.posterior.nu == 5).mean()))
        print(f"P(true model) {found.models['probability'][1]:.3f}, P(ν = 5) {modes[-1]:.3f}")
    assert min(modes) > 0.5


def test_the_defaults_of_the_last_release_come_back_by_name(french, six_factors):
    test = jd.SURModel(*french, alpha_prior="model").sample(draws=1000).alpha_test()
    with pytest.warns(jd.DataWarning, match="restricts the centre"):
        found = jd.compare_factors(None, six_factors, traded=True, errors="both", trainings=())
    print(test, found.inclusion)
    assert test["probability_zero"] == pytest.approx(0.992, abs=0.001)
    assert found.inclusion["HML"] == pytest.approx(0.65, abs=0.03)


def test_chains_of_100_assets_run_side_by_side():
    """In a process of its own, because the failure is a deadlock inside XLA."""
    subprocess.run([sys.executable, "-c", LARGE], check=True, timeout=900)
