"""Fama and MacBeth's regressions, against statsmodels and linearmodels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxdapm as jd

pytestmark = pytest.mark.filterwarnings("ignore::jaxdapm.DataWarning")


@pytest.fixture(scope="module")
def panel(french):
    """Unbalanced returns, factors, and a characteristic with gaps of its own."""
    returns, factors = (frame.iloc[:180] for frame in french)
    rng = np.random.default_rng(0)
    past = returns.rolling(12, min_periods=1).sum().mask(rng.random(returns.shape) < 0.05)
    returns = returns.mask(rng.random(returns.shape) < 0.1)
    returns.iloc[:70, 0] = returns.iloc[100:, 1] = np.nan
    return returns, factors, past


def test_rolling_betas_are_statsmodels_and_have_not_seen_their_return(panel):
    from statsmodels.regression.rolling import RollingOLS

    returns, factors, _ = panel
    betas = jd.fama_macbeth(returns, factors).betas
    for asset in returns.columns[:4]:
        peer = RollingOLS(returns[asset], factors.assign(const=1.0), 60, min_nobs=24)
        expected = peer.fit(params_only=True).params.shift().iloc[60:, :3]
        assert_allclose(betas.sel(asset=asset), expected, rtol=1e-7)


@pytest.mark.parametrize(("window", "intercept"), [(60, True), (None, True), (60, False)])
def test_slopes_and_errors_are_linearmodels_on_the_same_betas(panel, window, intercept):
    from linearmodels import FamaMacBeth
    from statsmodels.api import OLS

    returns, factors, past = panel
    fit = jd.fama_macbeth(
        returns, factors, window=window, characteristics={"past": past}, intercept=intercept
    )
    dates = fit.slopes.index
    betas = np.broadcast_to(fit.betas, (len(dates), 30, 3)).reshape(-1, 3)
    index = pd.MultiIndex.from_product([dates.to_timestamp(), returns.columns]).swaplevel()
    long = pd.DataFrame(betas, index, factors.columns).assign(
        past=past.shift().loc[dates].values.ravel(),
        y=returns.loc[dates].values.ravel(),
        intercept=1.0,
    )
    long = long.dropna()
    peer = FamaMacBeth(long["y"], long[list(fit.coefficients.index)])
    plain, kernel = peer.fit(), peer.fit(cov_type="kernel", bandwidth=6)
    assert_allclose(fit.slopes, plain.all_params, rtol=1e-6, atol=1e-9)
    assert_allclose(fit.coefficients["estimate"], plain.params, rtol=1e-8)
    assert_allclose(fit.coefficients["fama_macbeth_se"], plain.std_errors, rtol=1e-8)
    assert_allclose(fit.coefficients["se"], kernel.std_errors, rtol=1e-8)
    names = [*factors, "past"]
    assert_allclose(fit.prices, plain.params[names], rtol=1e-8)
    assert_allclose(fit.prices_se, kernel.std_errors[names], rtol=1e-8)
    assert fit.intercept == pytest.approx(plain.params.get("intercept", 0))
    assert fit.intercept_se == pytest.approx(kernel.std_errors.get("intercept", 0))
    assert fit.r_squared == pytest.approx(
        np.mean(
            [OLS(d["y"], d[plain.params.index]).fit().rsquared for _, d in long.groupby(level=1)]
        )
    )


def test_shankens_errors_follow_his_formula(french):
    returns, factors = french
    table = jd.fama_macbeth(returns, factors, window=None, lags=0).coefficients
    prices, own = table["estimate"].iloc[1:], np.r_[0, factors.var() / len(factors)]
    factor = 1 + prices @ np.linalg.solve(factors.cov(ddof=0), prices)
    assert_allclose(table["shanken_se"] ** 2, factor * (table["se"] ** 2 - own) + own, rtol=1e-9)


def test_characteristics_are_matched_by_name_and_date_in_every_form(panel):
    returns, _, past = panel
    expected = jd.fama_macbeth(returns, characteristics={"past": past}).coefficients
    long = past.stack().rename("past")
    for given, lag in [
        ({"past": past.iloc[::-1, ::-1]}, 1),
        ({"past": past.values}, 1),
        ({"past": past.shift()}, 0),
        (long.to_frame(), 1),
        (long.swaplevel(), 1),
    ]:
        fit = jd.fama_macbeth(returns, characteristics=given, characteristic_lag=lag)
        assert_allclose(fit.coefficients, expected, rtol=1e-10)
    fixed = jd.fama_macbeth(returns, characteristics={"mean": returns.mean().iloc[::-1]})
    row = returns.iloc[5].dropna()
    assert_allclose(fixed.slopes.iloc[5, ::-1], np.polyfit(returns.mean()[row.index], row, 1))


def test_units_and_order_do_not_matter(panel):
    returns, factors, past = panel
    fit = jd.fama_macbeth(returns, factors, characteristics={"past": past})
    other = jd.fama_macbeth(
        returns.iloc[:, ::-1] / 100,
        factors * [1e6, 1, 1e-6] + 50,
        characteristics={"past": 1e9 * past},
    )
    assert_allclose(other.coefficients["t"], fit.coefficients["t"], rtol=1e-5)


def test_doubts_reach_the_summary_and_the_file(panel, tmp_path):
    returns, factors, past = panel
    rng = np.random.default_rng(1)
    with pytest.warns(jd.DataWarning, match="'noise' is weak"):
        fit = jd.fama_macbeth(
            returns, factors.assign(noise=rng.normal(size=180)), characteristics={"past": past}
        )
    fit.save(tmp_path / "fit.nc")
    loaded = jd.load(tmp_path / "fit.nc")
    assert not loaded.converged
    assert str(loaded.summary()) == str(fit.summary())
    assert "No cross-section" not in str(fit.summary())
    assert loaded.betas.identical(fit.betas)
    with pytest.warns(jd.DataWarning, match="spread in the betas is noise: 'Mkt-RF'"):
        jd.fama_macbeth(returns + rng.normal(0, 5, returns.shape), factors[["Mkt-RF"]], window=24)
    betas = jd.fama_macbeth(returns, factors, window=None).betas.sel(factor="HML").values
    with pytest.warns(jd.DataWarning, match="too large for 'intercept'.* Report Shanken's error"):
        jd.fama_macbeth(returns + 3 * betas, factors, window=None)


def test_a_date_with_too_few_assets_is_left_out_and_named(panel):
    returns, factors, _ = panel
    returns = returns.copy()
    returns.iloc[100, 3:] = np.nan
    fit = jd.fama_macbeth(returns, factors)
    assert len(fit.slopes) == 119
    assert any(f"No cross-section at 1 of the dates ({returns.index[100]})" in n for n in fit.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda r, f, c: {"factors": None}, "nothing to regress"),
        (lambda r, f, c: {"window": 3}, "window must be .* at least 7"),
        (lambda r, f, c: {"window": 10**20}, "leaves too few of the 180 dates"),
        (lambda r, f, c: {"min_dates": 61}, "cannot be met in window=60"),
        (lambda r, f, c: {"min_dates": 10**20, "window": None}, "cannot be met in 180 dates"),
        (lambda r, f, c: {"lags": 10**20}, "at most 40"),
        (lambda r, f, c: {"returns": r.iloc[:, :3]}, r"fewer assets \(3\) than regressors \(4\)"),
        (lambda r, f, c: {"factors": f.assign(twice=2 * f["SMB"])}, "collinear"),
        (lambda r, f, c: {"characteristics": c}, "by name"),
        (lambda r, f, c: {"characteristics": {"SMB": c}}, "'SMB'"),
        (lambda r, f, c: {"characteristics": {"a": c, "b": 2 * c}}, "collinear across the assets"),
        (lambda r, f, c: {"characteristics": {"a": c.add_prefix("x")}}, "no value for any return"),
        (lambda r, f, c: {"characteristics": {"a": c.values[1:]}}, "row by row"),
        (
            lambda r, f, c: {"characteristics": {"a": c}, "characteristic_lag": 10**20},
            "shorter lag",
        ),
    ],
)
def test_bad_input_is_refused(panel, options, message):
    with pytest.raises(jd.InputError, match=message):
        jd.fama_macbeth(**{"returns": panel[0], "factors": panel[1]} | options(*panel))
