import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import stats

import jaxdapm as jd
from tests.families.betas.exact import with_groups

pytestmark = pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")

OPTIONS = {"start": "2002-01", "refit": 60, "draws": 100, "warmup": 100, "chains": 1}


@pytest.fixture(scope="module")
def backtest(market):
    return jd.ConditionalFactorModel(market[0][:240], market[1]).backtest(**OPTIONS)


def test_predictions_are_dated_by_their_return_and_near_the_truth(backtest, market):
    assert backtest.betas.indexes["date"].equals(market[0].index[144:240])
    assert backtest.betas.dims == ("date", "asset", "factor")
    np.testing.assert_allclose(
        backtest.betas.mean("date")[:, 0], [1, 0.5, 1.5, 0.8, 1.2], atol=0.06
    )
    np.testing.assert_allclose(backtest.volatility.mean("date"), 1, atol=0.2)
    assert "rolling_ols" in repr(backtest)


@pytest.mark.parametrize("end", [240, 230])
def test_changing_or_dropping_later_data_changes_no_earlier_value(backtest, market, end):
    returns, factors = (frame[:end].copy() for frame in market)
    returns.loc["2007-01":] *= -3  # the date of the second refit
    factors.loc["2007-01":] += 2
    other = jd.ConditionalFactorModel(returns, factors).backtest(**OPTIONS)
    for name in ("betas", "volatility"):
        before, after = getattr(backtest, name), getattr(other, name)
        xr.testing.assert_equal(before[:61], after[:61])
        assert (before[61] != after[61]).sum() == 4  # one asset has no return that month
    xr.testing.assert_allclose(
        backtest.losses.isel(date=slice(60)), other.losses.isel(date=slice(60))
    )


def test_the_rivals_are_least_squares_and_vasicek(backtest, market):
    returns, x = market[0].to_numpy(), sm.add_constant(market[1].to_numpy())
    fits = [sm.OLS(y[90:150], x[90:150], missing="drop").fit() for y in returns.T]
    betas, errors = (np.array([getattr(each, n)[1] for each in fits]) for n in ("params", "bse"))
    shrunk = np.average(
        [betas, np.full(5, betas.mean())], 0, [errors**-2, np.full(5, 1 / betas.var())]
    )
    losses = backtest.losses.sel(date="2002-07").squeeze()
    for name, each in {
        "rolling_ols": betas,
        "vasicek": shrunk,
        "model": backtest.betas[6, :, 0],
    }.items():
        expected = np.mean((returns[150] - x[150, 1] * np.asarray(each)) ** 2)
        assert losses["squared_error"].sel(estimator=name) == pytest.approx(expected)
    ahead = [each.get_prediction(x[150]) for each in fits]
    logs = [
        stats.t.logpdf(y, p.df, p.predicted_mean, p.se_obs)
        for y, p in zip(returns[150], ahead, strict=True)
    ]
    assert losses["log_score"].sel(estimator="rolling_ols") == pytest.approx(np.mean(logs))


def test_differences_have_newey_and_wests_errors(backtest):
    logs, row = backtest.losses["log_score"].to_pandas(), backtest.scores.loc["rolling_ols"]
    peer = sm.OLS(logs["rolling_ols"] - logs["model"], np.ones(96)).fit(
        cov_type="HAC", cov_kwds={"maxlags": 3}
    )
    np.testing.assert_allclose(
        row[["log_score_difference", "log_score_se"]], [*peer.params, *peer.bse]
    )
    squares = backtest.losses["squared_error"].to_pandas()
    assert row["hedging_error"] == pytest.approx(squares["rolling_ols"].mean() ** 0.5)
    gap = sm.OLS(squares["rolling_ols"] - squares["model"], np.ones(96)).fit(
        cov_type="HAC", cov_kwds={"maxlags": 3}
    )
    assert row["hedging_error_se"] == pytest.approx(
        gap.bse.item() / (2 * row["hedging_error"]), rel=0.1
    )


def test_a_fit_gives_the_same_backtest_and_keeps_it(fit, backtest, tmp_path):
    own = with_groups(fit)
    xr.testing.assert_equal(own.backtest(**OPTIONS).betas, backtest.betas)
    own.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        jd.load(tmp_path / "fit.nc").summary().tables["backtest"], backtest.scores
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "1990-06"}, "needs 24 returns"),
        ({"start": "2030"}, "ends at 2010-12"),
        ({"start": "soon"}, "soon"),
        ({"refit": 0}, "refit must be"),
        ({"refit": 10**9}, "refit counts dates"),
        ({"window": 10**20}, "Shorten the window"),
        ({"window": 2}, "window must be"),
    ],
)
def test_a_bad_plan_is_refused_before_any_sampling(market, options, message):
    with pytest.raises(jd.InputError, match=message):
        jd.ConditionalFactorModel(*market).backtest(**options)
