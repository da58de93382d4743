"""Weak factors are named in any panel, and get confidence sets that stay valid."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxdapm as jd
from jaxdapm.families.prices.analyses import confidence_sets
from jaxdapm.families.prices.inputs.identification import Identification

pytestmark = pytest.mark.filterwarnings("ignore::jaxdapm.DataWarning")


def noise_like(returns, seed=0):
    return pd.DataFrame(
        {"noise": np.random.default_rng(seed).normal(size=len(returns))}, returns.index
    )


def identification(returns, factors, **choices):
    return jd.RiskPriceModel(
        returns, factors, prices="static", **choices
    )._first_pass.identification


def test_on_a_long_balanced_panel_the_test_is_that_of_a_multivariate_regression(french):
    from statsmodels.multivariate.manova import MANOVA

    returns, factors = french
    factors = factors.join(noise_like(returns))
    ours = identification(returns, factors).tests(heteroskedastic=False).loc["noise"]
    peer = MANOVA(returns.values, np.c_[np.ones(len(factors)), factors]).mv_test()
    assert ours["p_value"] == pytest.approx(peer.results["x4"]["stat"]["Pr > F"].iloc[0], rel=1e-7)


@pytest.mark.parametrize("dates", [819, 48, 20])
@pytest.mark.parametrize("missing", [0, 1])
def test_noise_is_called_weak_and_the_market_is_not(french, dates, missing):
    returns, factors = (frame.iloc[:dates].copy() for frame in french)
    returns.iloc[:missing, 0] = np.nan
    (caution,) = identification(returns, noise_like(returns)).cautions()
    assert "'noise' is weak" in caution
    assert identification(returns, factors[["Mkt-RF"]]).cautions() == []


@pytest.mark.parametrize(("dates", "assets"), [(60, 25), (120, 300)])
def test_a_factor_that_only_moves_volatility_has_no_betas(dates, assets):
    rng, terms, p_values = np.random.default_rng(0), np.ones((dates, 1)), []
    for _ in range(200):
        factor = rng.normal(size=(dates, 1))
        returns = (1 + abs(factor)) * rng.normal(size=(dates, assets))
        test = Identification.of(returns, terms, factor, ["noise"], intercept=False).tests()
        p_values.append(test["p_value"].item())
    assert 0 < np.mean(np.less(p_values, 0.05)) < 0.05 + 4 * np.sqrt(0.05 * 0.95 / 200)


def test_a_check_that_cannot_be_made_says_not_tested():
    rng = np.random.default_rng(0)
    (caution,) = identification(rng.normal(size=(13, 8)), rng.normal(size=(13, 5))).cautions()
    assert "not tested" in caution


def test_with_an_intercept_betas_that_are_all_equal_are_weak(french):
    returns, _ = french
    noise = noise_like(returns)
    returns = returns.add(5 * noise["noise"], axis="index")
    assert identification(returns, noise).cautions() == []
    assert "may all be equal" in identification(returns, noise, intercept=True).cautions()[0]


def test_betas_that_are_real_but_largely_noise_are_weak_too(french):
    returns, factors = french
    noise = noise_like(returns)
    betas = 0.15 * np.random.default_rng(1).normal(size=30)
    returns = returns + noise.values * betas
    factors = factors[["Mkt-RF", "SMB"]].join(noise)
    assert identification(returns, factors).cautions() == []
    with pytest.warns(jd.DataWarning, match=r"'noise' is weak: up to \d\d% of its betas' spread"):
        fit = jd.RiskPriceModel(returns, factors, prices="static").fit(method="ols")
    assert "robust_intervals" in fit.summary().tables


def test_sets_are_unbounded_for_noise_and_head_the_summary(french):
    returns, factors = french
    factors = factors[["Mkt-RF", "SMB"]].join(noise_like(returns))
    with pytest.warns(jd.DataWarning, match="'noise' is weak"):
        fit = jd.RiskPriceModel(returns, factors, prices="static").fit(method="ols")
    assert fit.robust_intervals().loc["noise", ["lower", "upper"]].tolist() == [-np.inf, np.inf]
    assert next(iter(fit.summary().tables)) == "robust_intervals"
    assert "unbounded" in str(fit.summary())
    assert any("'noise' is weak" in note for note in fit.notes)


def test_with_strong_factors_the_sets_are_the_usual_intervals(french):
    returns, factors = french
    model = jd.RiskPriceModel(returns, factors, prices="static")
    fit = model.fit(method="mle", covariance="shanken")
    sets = fit.robust_intervals()
    assert_allclose(sets["estimate"], fit.prices["const"], rtol=1e-5)
    assert_allclose(sets["upper"] - sets["lower"], 3.92 * fit.prices_se["const"], rtol=0.03)
    assert (fit.robust_intervals(0.9)["lower"] > sets["lower"]).all()
    assert "robust_intervals" not in fit.summary().tables
    with pytest.raises(jd.InputError, match="level"):
        fit.robust_intervals(95)


def test_residuals_that_are_large_with_a_factor_do_not_pass_for_strength(french):
    returns, _ = french
    noise, rng = noise_like(returns), np.random.default_rng(1)
    returns = returns + 20 * noise.values**2 * rng.normal(size=returns.shape)
    sets = jd.RiskPriceModel(returns, noise, prices="static").fit().robust_intervals(0.99)
    assert np.isinf(sets["upper"]).all()


def test_nor_do_they_when_the_assets_are_many_for_the_dates():
    rng, unbounded = np.random.default_rng(0), []
    for _ in range(60):
        factor = rng.normal(size=(120, 1))
        returns = (1 + abs(factor)) * rng.normal(size=(120, 50))
        fit = jd.RiskPriceModel(returns, factor, prices="static").fit()
        unbounded.append(np.isinf(fit.robust_intervals()[["lower", "upper"]]).any(axis=None))
    assert np.mean(unbounded) > 0.95 - 3 * np.sqrt(0.05 * 0.95 / 60)


def test_sets_need_static_prices(frames):
    with pytest.raises(jd.InputError, match='need prices="static"'):
        jd.RiskPriceModel(*frames).fit().robust_intervals()


@pytest.mark.parametrize("threshold", [1.5, 4.0, 8.5])
def test_a_projection_holds_the_prices_that_a_search_accepts(threshold):
    rng = np.random.default_rng(3)
    turn = np.linalg.qr(rng.normal(size=(3, 3))).Q
    form = turn @ np.diag([1.0, 5.0, 9.0]) @ turn.T - threshold * np.eye(3)
    found = confidence_sets._project(form, 1)
    for price in np.tan(np.linspace(-1.5, 1.5, 31)):

        def value(angle, price=price):
            vector = np.array([1, -price, np.tan(angle)])
            return vector @ form @ vector / (vector @ vector)

        least = optimize.brute(
            lambda at: value(at[0]), [(-1.57, 1.57)], Ns=200, finish=None, full_output=True
        )[1]
        assert any(low <= price <= high for low, high in found) == (least <= 0)
