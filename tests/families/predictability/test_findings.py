"""The findings follow what was planted."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import jaxdapm as jd
from jaxdapm.families.predictability.analyses import forecasts, scores
from jaxdapm.families.predictability.report import comparison_tables


@pytest.fixture(scope="module")
def predictors(sample):
    noise = np.random.default_rng(0).normal(0, 0.04, (2, len(sample)))
    oracle = sample["market"].shift(-1, fill_value=0) + noise[0]
    return pd.DataFrame({"oracle": oracle, "noise": noise[1]})


def test_an_oracle_predicts_and_noise_does_not(sample, predictors, learn):
    oracle, noise = (
        " ".join(learn(sample.assign(dp=column), "cv").summary().findings)
        for _, column in predictors.items()
    )
    assert "decisive evidence for predictability" in oracle and "forecasts beat the" in oracle
    assert "agrees, and finds evidence" in oracle
    assert "evidence for predictability" not in noise and "forecasts beat" not in noise
    assert "agrees, and finds no evidence" in noise and "biased" not in noise


def test_findings_are_in_percent_a_year_whatever_the_units(sample, learn, fitted):
    findings = fitted("cv")._findings()
    assert learn(sample * [100, 1], "cv", units="percent")._findings() == findings
    volatility = 100 * 12**0.5 * fitted("cv").path("volatility")["mean"].iloc[-1]
    assert f"its volatility {volatility:.1f}% a year" in findings[-1]
    assert "biased upward" in findings[2]


def test_least_squares_is_statsmodels_and_the_ols_variant(sample, fitted):
    fit = fitted("cv-ols")
    found = forecasts.least_squares(fit._history.spec)
    assert_allclose(found.forecasts, fit.scores["forecast"], rtol=1e-8)
    model = sm.OLS(sample["market"].to_numpy()[1:], sm.add_constant(sample["dp"].to_numpy()[:-1]))
    theirs = model.fit(cov_type="HAC", cov_kwds={"maxlags": 4})
    assert_allclose([found.slope, found.se], [theirs.params[1], theirs.bse[1]], rtol=0.01)


def test_the_error_of_r_squared_is_its_spread():
    forecast, noise = np.random.default_rng(0).normal(size=(2, 1000, 600))
    samples = [(0.2 * f + e, 0 * f, 0.3 * f) for f, e in zip(forecast, noise, strict=True)]
    values = [1 - np.sum((r - f) ** 2) / np.sum(r**2) for r, _, f in samples]
    errors = [forecasts.r_squared_error(*each) for each in samples]
    assert_allclose(np.mean(errors), np.std(values), rtol=4 / 2000**0.5)


def test_a_comparison_names_the_oracle_alone(sample, predictors, learn):
    compared = jd.compare_predictors(sample["market"], predictors, units="decimal")
    tests, probable, average, investor = compared.summary().findings
    assert "predictability for oracle (at 5%, allowing for 2 tests)." in tests
    assert "predictor is oracle (probability above 0.99)" in probable
    assert "forecasts beat the" in average and "gained" in investor and "is signif" in investor
    alone = learn(sample.assign(dp=predictors["noise"]), "cv")
    error = forecasts.r_squared_error(
        *scores.outcomes(alone._history.spec), alone.scores["forecast"].to_numpy()
    )
    assert_allclose(
        comparison_tables.r_squared_errors(compared._groups, "by_predictor")["noise"], error
    )
    idle = jd.compare_predictors(sample["market"], predictors[["noise"]], units="decimal")
    assert "predictability for none (at 5%)" in idle.summary().findings[0]
