import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import jaxdapm as jd
from jaxdapm.results.convergence import diagnostics

MONTHLY = "25_Portfolios_5x5.CSV", "F-F_Research_Data_Factors.CSV"


def test_the_fit_is_labelled_and_finds_the_betas(fit, market):
    returns, factors = market
    assert dict(fit.posterior.sizes) == {"chain": 2, "draw": 500, "asset": 5, "state": 3}
    assert set(fit.posterior) == {"mean", "persistence", "shock_sd"}
    assert list(fit.paths.indexes["state"]) == ["alpha", factors.columns[0], "log_variance"]
    assert fit.paths["mean"].dims == ("date", "asset", "state")
    assert fit.paths.indexes["date"].equals(returns.index[:240])
    assert np.isfinite(fit.paths.to_array()).all()
    assert (fit.paths["lower"] < fit.paths["upper"]).all()
    assert ((fit.posterior["persistence"] > 0) & (fit.posterior["persistence"] < 1)).all()
    betas = fit.paths["mean"].isel(state=1)
    np.testing.assert_allclose(betas.mean("date"), [1, 0.5, 1.5, 0.8, 1.2], atol=0.06)
    # The true betas are constant, and least squares on 60 dates would wander by 1 / (4 √60).
    assert betas.var("date").mean() < 1 / (16 * 60)
    assert "240 monthly dates, 1990-01 to 2009-12" in str(fit.summary())


@settings(max_examples=3)
@given(st.sampled_from([0.01, 1e-6, 1e4]), st.sampled_from([0.01, 1.0, 100.0]))
def test_units_change_nothing_but_the_units(market, sample, return_unit, factor_unit):
    returns, factors = market
    base = sample(returns, factors, draws=50).paths["mean"]
    other = sample(returns * return_unit, factors * factor_unit, draws=50).paths["mean"]
    expected = base * [return_unit, return_unit / factor_unit, 1] + [0, 0, 2 * np.log(return_unit)]
    np.testing.assert_allclose(
        (other - expected) / [return_unit, return_unit / factor_unit, 1], 0, atol=1e-6
    )


def test_an_asset_does_not_depend_on_the_others_or_on_their_order(fit, market, sample):
    returns, factors = market
    other = sample(returns[returns.columns[::-1]], factors)
    gap = (other.paths["mean"] - fit.paths["mean"]) / fit.paths["sd"]
    assert float((gap**2).mean() ** 0.5) < 0.15  # two runs of about 300 effective draws give 0.08


def test_zeros_and_a_crash_do_no_harm(fit, market, sample):
    returns, factors = (frame.copy() for frame in market)
    returns.iloc[::3, 0] = 0.0
    returns.iloc[100:160, 1] = 0.0
    returns.iloc[120, 4] = -40.0
    paths = sample(returns, factors).paths["mean"]
    assert np.isfinite(paths).all()
    assert abs(paths[:, 4, 1].mean() - 1.2) < 0.1
    assert paths[120, 4, 2] > paths[60, 4, 2] + 2


def test_a_short_run_warns_and_says_so_first(market, tmp_path):
    model = jd.ConditionalFactorModel(market[0][:240], market[1])
    with pytest.warns(jd.ConvergenceWarning, match="Not converged"):
        fit = model.sample(draws=20, warmup=5, chains=1, checkpoint=tmp_path / "run")
    assert not fit.converged
    assert str(fit.summary()).startswith("Not converged")
    with pytest.warns(jd.ConvergenceWarning):
        resumed = model.sample(draws=20, warmup=5, chains=1, checkpoint=tmp_path / "run")
    xr.testing.assert_identical(resumed.paths, fit.paths)
    with pytest.raises(jd.InputError, match="data, model or prior"):
        other = jd.ConditionalFactorModel(
            market[0][:240], market[1], prior=jd.ShrinkagePrior(level=2)
        )
        other.sample(draws=20, warmup=5, chains=1, checkpoint=tmp_path / "run")


def test_a_trained_prior_leaves_its_dates_out_and_scales_with_the_data(market):
    returns, factors = market
    prior = jd.ConjugatePrior(training=48, df=7)
    percent, decimal = (
        jd.ConditionalFactorModel(returns * unit, factors * unit, prior=prior)._specification
        for unit in (1, 0.01)
    )
    assert percent.returns.index[0] == pd.Period("1994-01")
    slope = np.polyfit(factors.iloc[:48, 0], returns.iloc[:48, 0], 1)[0]
    assert percent.hyperparameters["initial_mean"][1, 0] == pytest.approx(slope)
    assert (percent.hyperparameters["df"] == 7).all()
    ratio = decimal.hyperparameters["squares"] / percent.hyperparameters["squares"]
    np.testing.assert_allclose(ratio[:, 0], [1e-4, 1, 1])


def test_an_asset_with_too_few_returns_is_left_out_with_a_note(market, sample):
    returns, factors = market
    with pytest.warns(jd.DataWarning, match="fewer than 4 returns: 'brief', 'empty'"):
        fit = sample(returns.assign(brief=factors.iloc[:3, 0] ** 2, empty=np.nan), factors, 50)
    assert list(fit.paths.indexes["asset"]) == list(returns.columns)
    assert "'brief', 'empty'" in str(fit.summary())


def test_with_no_draws_given_each_asset_runs_until_it_has_converged(market):
    model = jd.ConditionalFactorModel(market[0][:240], market[1])
    fit = model.sample(chains=2, ess=450)
    table = fit._groups["diagnostics"].to_dataframe()
    assert fit.converged and table["ess_bulk"].min() >= 450
    assert fit._groups["lengths"]["converged"].all()
    with pytest.raises(jd.InputError, match="not both"):
        model.sample(draws=100, ess=500)


def test_single_precision_stops_where_it_cannot_hold(market):
    returns, factors = market
    for model, options, message in (
        (jd.ConditionalFactorModel(returns, factors, prior="conjugate"), {}, "joint filter"),
        (jd.ConditionalFactorModel(returns * 1e-7, factors * 1e-7), {}, "errors are of size"),
        (jd.ConditionalFactorModel(returns, factors), {"sampler": "nuts"}, "needs double"),
    ):
        with pytest.raises(jd.InputError, match=message):
            model.sample(precision="single", **options)


def french(folder, names, first, last):
    returns, factors = (jd.read_table(folder / name).loc[first:last] for name in names)
    return returns.sub(factors.pop("RF"), axis="index").dropna(how="all"), factors


def agreement(one, other):
    """Bonferroni's p-value, that two fits' means differ by Monte Carlo error alone."""
    tables = [diagnostics(fit._monitored()).to_dataframe().dropna() for fit in (one, other)]
    error = sum(table["sd"] ** 2 / table["ess_bulk"] for table in tables) ** 0.5
    scores = (tables[0]["mean"] - tables[1]["mean"]) / error
    print(f"{len(scores)} z scores: deviation {scores.std():.2f}, largest {scores.abs().max():.2f}")
    return 2 * len(scores) * stats.norm.sf(scores.abs().max())


@pytest.mark.validate
@pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")
@pytest.mark.parametrize("case", ["from 1926, in decimals", "daily, with October 1987"])
def test_single_precision_has_the_means_of_double(real_data, case):
    if "daily" in case:
        data = jd.read_table(real_data / "F-F_Research_Data_Factors_daily.CSV").loc["1985":"1994"]
        returns, factors = data[["SMB", "HML"]], data[["Mkt-RF"]]
    else:
        returns, factors = french(real_data, MONTHLY, "1926", "1960")
        returns = returns.iloc[:, [0, 4, 6, 12, 18, 20, 22, 24]]
    model = jd.ConditionalFactorModel(returns / 100, factors / 100)
    options = {"draws": 1500, "warmup": 500, "thin": 1}
    single = model.sample(precision="single", seed=1, **options)
    assert agreement(single, model.sample(**options)) > 0.001


@pytest.mark.validate
def test_runs_that_stop_when_converged_agree_with_long_ones_of_the_joint_sampler(real_data):
    returns, factors = french(real_data, MONTHLY, "1963-07", "2013-12")
    model = jd.ConditionalFactorModel(returns, factors)
    stopped = model.sample()
    assert stopped.converged, stopped
    assert agreement(stopped, model.sample(sampler="joint", draws=2500, seed=1)) > 0.001


@pytest.mark.validate
def test_the_capm_of_the_25_portfolios_converges(real_data):
    returns, factors = french(real_data, MONTHLY, "1963-07", "2013-12")
    fit = jd.ConditionalFactorModel(returns, factors["Mkt-RF"]).sample()
    assert fit.converged, fit


def put(frame, value):
    frame = frame.astype(object)
    frame.iloc[5, 0] = value
    return frame


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r, f: (r[40:48], f), "Too few dates"),
        (lambda r, f: (r[:100], f[100:]), "no dates in common"),
        (lambda r, f: (r[::-1], f[::-1].to_numpy()), "oldest to newest"),
        (lambda r, f: (r, f.assign(flat=1.0)), "'flat'.*constant"),
        (lambda r, f: (r, f.assign(twice=2 * f.iloc[:, 0])), "'twice'"),
        (lambda r, f: (put(r, np.inf), f), "infinite at 1990-06"),
        (lambda r, f: (put(r, "oops"), f), "oops"),
        (lambda r, f: (r, put(f, np.nan)), "missing at 1990-06"),
        (lambda r, f: (r.assign(copy=f.iloc[:, 0]), f), "'copy'.*exact combination"),
        (lambda r, f: (r[[]].assign(brief=f.iloc[::100, 0] ** 2), f), "'brief'.*has 3 values"),
        (lambda r, f: (r, f.set_axis(["alpha"], axis=1)), "cannot be called 'alpha'"),
    ],
)
def test_bad_data_are_refused_by_name(market, change, message):
    with pytest.raises(jd.InputError, match=message):
        jd.ConditionalFactorModel(*change(*market))


def test_bad_choices_are_refused_by_name(market):
    with pytest.raises(jd.InputError, match="Did you mean 'random-walk'"):
        jd.ConditionalFactorModel(*market, betas="random walk")
    with pytest.raises(jd.InputError, match="Did you mean 'conjugate'"):
        jd.ConditionalFactorModel(*market, prior="conjugat")
    with pytest.raises(jd.InputError, match=r"persistence must be .* between 0 and 1"):
        jd.ShrinkagePrior(persistence=1)
    with pytest.raises(jd.InputError, match="one number, or three"):
        jd.ConjugatePrior(df=(1, 2))
    with pytest.raises(jd.InputError, match="GB of memory"):
        jd.ConditionalFactorModel(market[0][:240], market[1]).sample(draws=10**9)
