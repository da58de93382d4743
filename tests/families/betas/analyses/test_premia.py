import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import special, stats

import jaxdapm as jd
from tests.families.betas.exact import with_groups, with_returns

pytestmark = pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")


def test_premia_under_a_flat_prior_are_fama_and_macbeths(fit, market):
    returns = market[0].to_numpy()
    betas = fit._groups["path_draws"]["paths"].to_numpy().reshape(-1, 240, 5, 3)[..., 1]
    premia = fit.risk_premia(prior_scale=1e4)
    for date in (10, 100):  # the first lacks an asset
        seen = ~np.isnan(returns[date])
        slopes = [
            np.polyfit(draw[date - 1, seen].astype(float), returns[date, seen], 1)[::-1]
            for draw in betas
        ]
        np.testing.assert_allclose(premia["mean"][date - 1], np.mean(slopes, axis=0), atol=1e-4)
    np.testing.assert_allclose(
        fit.average_premia(prior_scale=1e4)["mean"], premia["mean"].mean("date")
    )
    errors = fit.average_premia(prior_scale=1e4)["fama_macbeth_se"]
    np.testing.assert_allclose(errors, stats.sem(premia["mean"]))


def test_the_intercept_test_is_a_ratio_of_marginal_likelihoods(fit, market):
    returns, factors = market[0].to_numpy(), market[1].to_numpy()[:240]
    noise = np.exp(fit._specification.hyperparameters["center"][-1]).mean()
    spread = 16 * np.array([noise, factors.var()]) / noise
    logs = []
    for betas in fit._groups["path_draws"]["paths"].to_numpy().reshape(-1, 240, 5, 3)[:, 99, :, 1]:
        x = sm.add_constant(betas.astype(float))
        free = stats.multivariate_t(shape=noise * (np.eye(5) + x * spread @ x.T), df=4)
        # Conditioning the prior on a zero intercept adds a degree of freedom.
        null = stats.multivariate_t(
            shape=0.8 * noise * (np.eye(5) + x * spread * [0, 1] @ x.T), df=5
        )
        logs.append(null.logpdf(returns[100]) - free.logpdf(returns[100]))
    expected = special.logsumexp(logs) - np.log(len(logs))
    assert fit.intercept_test(statistic="log_bayes_factor", method="smoothed").iloc[
        99
    ] == pytest.approx(expected)


def test_a_dates_premia_use_no_later_return_and_are_linear_in_its_own(fit, market):
    returns, base = market[0].to_numpy()[:240].copy(), fit.risk_premia()["mean"]
    assert np.isnan(base[:23]).all()
    assert np.isfinite(base[23:]).all()
    returns[100] += 5
    returns[101:] = returns[101:][::-1]
    moved = with_returns(fit, returns).risk_premia()["mean"]
    np.testing.assert_allclose(moved[:99], base[:99], atol=1e-6)
    # Betas that had seen the date would pass some of a common return on to the premium.
    np.testing.assert_allclose(moved[99] - base[99], [5, 0], atol=1e-6)


def test_bands_by_date_cover_the_factor_at_their_rate(fit, market):
    bands = fit.risk_premia().isel(state=1).to_dataframe().dropna()
    inside = market[1].iloc[:, 0][bands.index].between(bands["lower"], bands["upper"])
    assert inside.mean() == pytest.approx(0.9, abs=0.06)  # three errors of 216 dates


def test_the_classical_columns_are_fama_and_macbeths_with_shankens_errors(fit, market):
    returns, factors = market[0][:240], market[1][:240]
    fits = [sm.OLS(y, sm.add_constant(factors), missing="drop").fit() for _, y in returns.items()]
    betas = sm.add_constant([each.params.iloc[1] for each in fits])
    slopes = np.array([sm.OLS(y, betas, missing="drop").fit().params for y in returns.to_numpy()])
    table = fit.average_premia()
    np.testing.assert_allclose(table["classical"], slopes.mean(axis=0))
    np.testing.assert_allclose(table["classical_se"], stats.sem(slopes))
    own = np.array([0, factors.var().item()]) / 240
    printed = (1 + slopes[:, 1].mean() ** 2 / factors.var().item()) * (
        stats.sem(slopes) ** 2 - own
    ) + own
    np.testing.assert_allclose(table["shanken_se"], np.sqrt(printed), 1e-3)
    by_date = fit.risk_premia()["mean"].to_pandas().dropna()
    np.testing.assert_allclose(table["uncorrected"], by_date.mean())
    np.testing.assert_allclose(table["fama_macbeth_se"], by_date.sem(), 0.05)


def test_a_common_return_shows_in_the_intercept_and_its_test(fit, market):
    shifted = with_returns(fit, market[0].to_numpy()[:240] + 1.27)
    gap = shifted.average_premia()["mean"] - fit.average_premia()["mean"]
    np.testing.assert_allclose(gap, [1.27, 0], atol=0.06)
    assert shifted.intercept_test().median() < 0.05 < fit.intercept_test().median()
    assert 0 < shifted.intercept_test(statistic="log_bayes_factor_error").max() < 0.3


def test_betas_that_do_not_differ_are_warned_of(fit, market):
    same = with_returns(
        fit, market[1].to_numpy()[:240] + np.random.default_rng(0).normal(size=(240, 5))
    )
    with pytest.warns(jd.DataWarning, match="differ too little"):
        same.average_premia()
    assert "differ too little" in same.notes[-1]
    with pytest.raises(jd.InputError, match="prior_scale belongs to"):
        fit.risk_premia(method="predictive", prior_scale=4)


def test_variance_ratios_have_their_null_distribution_under_a_true_model(fit, market):
    rng, own = np.random.default_rng(0), with_groups(fit)
    useless = [pd.Series(rng.normal(size=252), market[0].index) for _ in range(40)]
    found = xr.concat([own.variance_ratios(each) for each in useless], "trial")
    ranks = (found["VR2_null"] < found["VR2"].mean("draw")).mean("sample")
    for uniform in (ranks, found["p"]):  # the mean of 40 has an error of 0.046 at most
        assert uniform.mean().item() == pytest.approx(0.5, abs=0.14)
    assert (found["p"] < 0.05).mean() < 0.15
    returns = market[0][:240].add(useless[0].shift().fillna(0)[:240], axis="index")
    assert with_returns(fit, returns.to_numpy()).variance_ratios(useless[0])["p"].max() < 0.01


@pytest.mark.parametrize("method", ["predictive", "smoothed"])
def test_variance_ratios_credit_predictable_premia_to_the_model(market, sample, method):
    rng = np.random.default_rng(1)
    dates = market[0].index
    signal = pd.Series(rng.normal(size=252), dates, name="signal")
    factor = 3 * signal.shift().fillna(0) + rng.normal(size=252)
    returns = pd.DataFrame(
        np.outer(factor, [-1, 0.5, 1, 2, 3]) + 0.2 * rng.normal(size=(252, 5)), dates
    )
    ratios = sample(returns, factor).variance_ratios(signal, method=method)
    np.testing.assert_allclose(ratios["VR1"].mean("draw"), 1, atol=0.05)
    assert ratios["VR2"].mean("draw").max() < 0.01
    # A predictable return that all assets share is no reward for beta.
    factor = pd.Series(3 * rng.normal(size=252), dates)
    returns = np.outer(factor, [-0.2, -0.1, 0, 0.1, 0.2]) + 0.3 * rng.normal(size=(252, 5))
    returns = pd.DataFrame(returns, dates).add(signal.shift().fillna(0), axis="index")
    ratios = sample(returns, factor).variance_ratios(signal, method=method)
    assert ratios["VR1"].mean("draw").max() < 0.1
    assert ratios["VR2"].mean() == pytest.approx(1, abs=0.1)
