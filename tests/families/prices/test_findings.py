"""The findings follow what was planted."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxdapm as jd
from jaxdapm.families.prices.analyses import two_pass


def said(fit):
    return " ".join(fit.summary().findings)


def economy(prices, seed=0, assets=8, dates=400):
    """Two independent factors of mean zero in the population, and assets that they price."""
    rng = np.random.default_rng(seed)
    index = pd.period_range("1980-01", periods=dates, freq="M")
    factors = pd.DataFrame(rng.normal(size=(dates, 2)), index, ["level", "slope"])
    betas = np.random.default_rng(1).normal(0.5, 1, (2, assets))
    return (factors + prices) @ betas + rng.normal(size=(dates, assets)), factors


def test_moving_prices_are_found(frames):
    text = said(jd.RiskPriceModel(*frames).fit())
    assert "The price of slope and level moves" in text or "of level and slope moves" in text
    assert "The data do not reject the model" in text and "not show that it is true" in text


def test_a_constant_price_is_found_and_a_zero_one_is_not():
    text = said(jd.RiskPriceModel(*economy([0.5, 0])).fit())
    assert "for 1 of the 2 factors (at 5%, allowing for 2 tests): level at 0." in text
    assert "do not show that any price moves" in text
    assert "agree: they find a price for level." in text
    assert "does not show that it is zero" in said(jd.RiskPriceModel(*economy([0, 0])).fit())


def test_a_false_model_comes_first():
    returns, factors = economy([0.5, 0])
    first, *_, last = jd.RiskPriceModel(returns + [1, -1] * 4, factors).fit().summary().findings
    assert first.startswith("The data reject this model") and "misprices the assets" in last


@pytest.mark.filterwarnings("ignore::jaxdapm.DataWarning")
def test_nothing_is_called_priced_beside_a_useless_factor():
    returns, factors = economy([0.5, 0.5])
    factors["slope"] = np.random.default_rng(2).normal(size=len(factors))
    for fit in (jd.RiskPriceModel(returns, factors).fit(), jd.fama_macbeth(returns, factors)):
        assert said(fit).startswith("The data may not identify")
        assert "can be called priced" in said(fit) and "differs from zero" not in said(fit)


def test_the_classical_column_is_fama_macbeth(french):
    returns, factors = french
    model = jd.RiskPriceModel(returns, factors, prices="static", intercept=True)
    beside = model.fit(method="ols", lags=6).summary().tables["average_prices"]
    theirs = jd.fama_macbeth(returns, factors, window=None).coefficients.iloc[1:]
    assert_allclose(beside[["fama_macbeth", "shanken_se"]], theirs[["estimate", "shanken_se"]])


def test_two_pass_tells_a_price_from_the_factors_mean():
    returns, factors = economy([0.5, 0], assets=300)
    traded = said(jd.fama_macbeth(returns, factors.add([0.5, 0]), window=None))
    assert "1 of the 2 regressors (at 5%, allowing for 2 tests): level" in traded
    assert "at its mean. The data do not reject that" in traded
    assert "which the data do not tell from zero" in traded
    other = said(jd.fama_macbeth(returns + 1, factors, window=None))
    assert "less the mean differs from zero (at 5%, allowing for 2 tests) for level at" in other
    assert "It should be zero" in other


@pytest.mark.validate
def test_the_gap_between_a_price_and_a_mean_has_the_error_that_is_stated(size_value):
    """The real betas, factors and residuals, resampled by date under a true model."""
    returns, factors = size_value
    design = np.c_[np.ones(len(factors)), factors]
    slopes = np.linalg.lstsq(design, returns)[0]
    true, rng, scores = returns - slopes[0], np.random.default_rng(0), []
    for _ in range(400):
        rows = rng.integers(len(true), size=len(true))
        drawn = (frame.iloc[rows].set_axis(frame.index) for frame in (true, factors))
        fit = jd.fama_macbeth(*drawn, window=None)
        gaps = two_pass.against_means(fit.estimates, fit._groups["data"], lags=6)
        scores.append(gaps["gap"] / gaps["gap_se"])
    rates = (np.abs(scores) > 1.96).mean(axis=0)
    print(f"false alarms at 5%: {rates}")
    assert np.abs(rates - 0.05).max() < 3 * (0.05 * 0.95 / 400) ** 0.5
