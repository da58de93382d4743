"""The default errors, against linearmodels, finite differences and the jackknife."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxdapm as jd
from jaxdapm.families.prices.analyses.sandwich import bartlett
from jaxdapm.families.prices.maths.estimators import Estimator, premia, solve
from jaxdapm.families.prices.maths.problem import summarise

pytestmark = pytest.mark.filterwarnings("ignore::jaxdapm.DataWarning")

slow = pytest.mark.validate


def estimates(fit):
    return np.r_[fit.intercept, fit.prices["const"]]


def errors(fit):
    return np.r_[fit.intercept_se, fit.prices_se["const"]]


def test_bartlett_sums_give_newey_and_wests_covariance():
    values = np.random.default_rng(0).normal(size=(30, 2))
    weights = np.maximum(0, 1 - np.abs(np.subtract.outer(range(30), range(30))) / 5)
    sums = bartlett(values, 4)
    assert_allclose(sums.T @ sums, values.T @ weights @ values)


@pytest.mark.parametrize("lags", [0, 6])
@pytest.mark.parametrize("intercept", [False, True])
def test_default_errors_and_j_are_linearmodels_on_data_as_it_is(french, intercept, lags):
    from linearmodels.asset_pricing import LinearFactorModel

    model = jd.RiskPriceModel(*french, prices="static", intercept=intercept)
    fit = model.fit(method="ols", lags=lags)
    kernel = {"cov_type": "kernel", "bandwidth": lags} if lags else {}
    peer = LinearFactorModel(*french, risk_free=intercept).fit(debiased=False, **kernel)
    assert_allclose(estimates(fit)[1 - intercept :], peer.risk_premia, rtol=1e-9)
    assert_allclose(errors(fit)[1 - intercept :], peer.risk_premia_se, rtol=1e-8)
    first_pass = np.sqrt(np.diag(peer.cov))[: 4 * len(fit.betas)].reshape(-1, 4)
    assert_allclose(fit.betas_se, first_pass[:, 1:], rtol=1e-8)
    test = fit.specification_test().iloc[0]
    assert test["statistic"] == pytest.approx(peer.j_statistic.stat, rel=1e-7)
    assert test["df"] == peer.j_statistic.df


def test_the_three_factor_table(size_value):
    """The figures come from an independent script on the same files."""
    model = jd.RiskPriceModel(*size_value, prices="static", intercept=True)
    ols, lagged, gls = (
        model.fit(method="ols"),
        model.fit(method="ols", lags=6),
        model.fit(method="gls"),
    )
    for found, expected in [
        (estimates(ols), [1.2754, -0.7406, 0.1907, 0.4037]),
        (errors(ols), [0.3053, 0.3618, 0.1279, 0.1179]),
        (errors(lagged), [0.3400, 0.3753, 0.1349, 0.1429]),
        (estimates(gls), [1.4101, -0.8742, 0.2348, 0.3896]),
        ([ols.r_squared, gls.r_squared, ols.hj_distance**2], [0.7286, 0.3162, 0.1528]),
        (
            jd.fama_macbeth(*size_value, window=None).coefficients["fama_macbeth_se"],
            [0.2764, 0.3298, 0.1290, 0.1179],
        ),
    ]:
        assert_allclose(found, expected, atol=5e-5)
    assert ols.specification_test().loc["J", "statistic"] == pytest.approx(55.70, abs=5e-3)
    # The jackknife's: another estimate of the same limit, which differs by a term of order N/T.
    assert_allclose(errors(gls), [0.2882, 0.3411, 0.1262, 0.1169], rtol=25 / 606)


def test_momentum_has_the_error_of_a_false_model(size_value, published):
    returns, factors = size_value
    model = jd.RiskPriceModel(
        returns, factors.join(published("F-F_Momentum_Factor")), prices="static"
    )
    assert model.fit(method="ols").prices_se.iloc[-1, 0] == pytest.approx(1.43, abs=0.006)
    assuming = model.fit(method="ols", covariance="robust")
    assert assuming.prices_se.iloc[-1, 0] == pytest.approx(0.90, abs=0.006)


@pytest.mark.parametrize(
    ("method", "choices", "holes", "debias"),
    [
        ("4fgls", {"intercept": True, "forecasting": "slope"}, True, False),
        pytest.param("fgls", {"kernel": "exponential"}, True, False, marks=slow),
        pytest.param("ols", {"prices": "constant", "intercept": True}, False, True, marks=slow),
        pytest.param("4ols", {"prices": "static"}, False, False, marks=slow),
        pytest.param("lml", {"kernel": "exponential", "intercept": True}, True, False, marks=slow),
        pytest.param("lml", {"prices": "constant"}, False, False, marks=slow),
        pytest.param("gls", {"intercept": True}, False, False, marks=slow),
        pytest.param("mle", {"intercept": True}, False, False, marks=slow),
    ],
)
def test_errors_are_those_of_numerical_influences(frames, x64, method, choices, holes, debias):
    """Of every estimate, under a false model with a common shock that is heteroskedastic."""
    returns, states = frames
    rng = np.random.default_rng(1)
    common = rng.normal(size=400) * np.abs(states["level"].to_numpy())
    returns = 3 * (returns + rng.normal(0, 0.15, 8) + np.outer(common, rng.normal(size=8)) / 2)
    returns = returns.mask(holes & (rng.random(returns.shape) < 0.15))
    model = jd.RiskPriceModel(returns, states, units="percent", **choices)
    fit, specification = model.fit(method=method, lags=3, debias=debias), model._specification
    panel = specification.panel()
    estimator = Estimator(method, specification.intercept, debias)

    @jax.jit
    def weighted(weights):
        moments = summarise(panel, weights)
        found = solve(panel, moments, estimator, specification.convexity or 0.0, weights)
        prices, betas, dynamics, *_ = found.parameters
        return prices, dynamics, betas, premia(found.parameters, found.intercept)

    dates = len(specification.dates)
    steps = 1e-4 * (np.eye(dates) - 1 / dates)
    up, down = (zip(*(weighted(1 + h) for h in each), strict=True) for each in (steps, -steps))
    for name, high, low in zip(("prices", "dynamics", "betas", "premia"), up, down, strict=True):
        expected = np.linalg.norm(bartlett(np.subtract(high, low) / 2e-4, 3), axis=0)
        # GLS and ML are widened by a term of order N/T.
        widened = method in ("gls", "mle") and name != "dynamics"
        tolerance = 8 / dates if widened else 1e-6
        assert_allclose(fit.estimates[f"{name}_se"], expected, rtol=tolerance, err_msg=name)
