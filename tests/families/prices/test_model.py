import dataclasses
import html
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxdapm as jd
from jaxdapm.families.prices.inputs.first_pass import FirstPass, explosive
from jaxdapm.families.prices.maths import estimators
from jaxdapm.notes import muted

pytestmark = pytest.mark.filterwarnings("error::jaxdapm.errors.DataWarning")

FACTORS = ["Mkt-RF", "SMB", "HML"]


def test_static_case_has_linearmodels_estimates_and_shankens_errors(french):
    from linearmodels.asset_pricing import LinearFactorModel

    returns, factors = french
    fit = jd.RiskPriceModel(returns, factors, prices="static").fit(
        method="ols", covariance="shanken"
    )
    peer = LinearFactorModel(returns, factors).fit()
    assert_allclose(fit.prices["const"], peer.risk_premia, rtol=1e-10)
    assert_allclose(fit.betas, peer.betas, rtol=1e-9)
    betas, prices = peer.betas.to_numpy(), peer.risk_premia.to_numpy()
    factor_cov, project = factors.cov(ddof=0).to_numpy(), np.linalg.pinv(betas)
    residual_cov = returns.cov(ddof=0).to_numpy() - betas @ factor_cov @ betas.T
    correction = 1 + prices @ np.linalg.solve(factor_cov, prices)
    shanken = (correction * project @ residual_cov @ project.T + factor_cov) / len(returns)
    assert_allclose(fit.prices_se["const"], np.sqrt(np.diag(shanken)), rtol=1e-10)


def test_robust_errors_are_linearmodels_when_the_model_prices_exactly(french):
    """Its errors have one more term, which is proportional to the pricing errors."""
    from linearmodels.asset_pricing import LinearFactorModel

    returns, factors = french
    returns = returns - LinearFactorModel(returns, factors).fit().alphas
    peer = LinearFactorModel(returns, factors).fit(debiased=False)
    model = jd.RiskPriceModel(returns, factors, prices="static")
    fit = model.fit(method="ols", covariance="robust")
    assert_allclose(fit.prices_se["const"], peer.risk_premia_se, rtol=1e-8)
    errors = np.sqrt(np.diag(peer.cov))[:-3].reshape(-1, 4)[:, 1:]
    assert_allclose(fit.betas_se, errors, rtol=1e-8)


def test_labels_paths_and_table(frames):
    returns, states = frames
    fit = jd.RiskPriceModel(returns, states).fit()
    assert fit.converged
    assert not jax.config.jax_enable_x64
    assert list(fit.prices) == ["const", "level", "slope"]
    assert list(fit.prices_se.index) == list(fit.betas_se) == ["level", "slope"]
    terms = np.r_[1, states.loc["1990-05"]]
    path = fit.price_paths.sel(date=pd.Period("1990-06"), factor="slope")
    cov = fit.estimates["prices_cov"].to_numpy()[1, :, 1]
    assert_allclose(path["mean"], fit.prices.loc["slope"] @ terms)
    assert_allclose(path["upper"] - path["mean"], 1.6448536 * np.sqrt(terms @ cov @ terms))
    expected = fit.expected_returns["mean"].to_pandas()
    assert_allclose(expected.loc["1990-06"], fit.betas @ fit.prices @ terms)
    assert_allclose(fit.forecast_errors, returns.iloc[1:] - expected)
    assert f"({fit.prices_se.loc['slope', 'const']:.3f})" in str(fit.summary())
    with jax.enable_x64(True):
        result = estimators.infer(estimators.arrange(returns.to_numpy(), states.to_numpy()), "fgls")
        compiled = np.transpose(estimators.constant_price_test(result))
    papers = jd.RiskPriceModel(returns, states).fit(covariance="multistage").constant_price_test()
    assert_allclose(papers[["statistic", "p_value"]], compiled, rtol=1e-8)


@settings(max_examples=6)
@given(st.integers(-4, 4), st.integers(-6, 6), st.permutations(range(8)))
def test_units_and_order_do_not_matter(frames, return_power, state_power, order):
    returns, states = frames
    unit, scale = 10.0**return_power, 10.0**state_power
    fit = jd.RiskPriceModel(returns, states).fit()
    with muted():  # such data look like slips
        other = jd.RiskPriceModel(
            unit * returns.iloc[:, order], ((states + 20) * [scale, 1]).iloc[:, ::-1]
        ).fit()
    for name in ("mean", "sd"):
        expected = other.expected_returns[name].to_pandas()[returns.columns] / unit
        assert_allclose(expected, fit.expected_returns[name], rtol=1e-6, atol=1e-9)
    assert_allclose(other.constant_price_test().iloc[::-1], fit.constant_price_test(), rtol=1e-6)
    assert_allclose(other.zero_beta_test().iloc[::-1], fit.zero_beta_test(), rtol=1e-6)


def test_exponential_kernel_gives_one_answer_in_percent_and_decimals(frames):
    returns, states = frames
    percent, decimal = (
        jd.RiskPriceModel(scale * returns, states, kernel="exponential", units=units).fit()
        for scale, units in ((3, "percent"), (0.03, "decimal"))
    )
    assert_allclose(percent.prices, decimal.prices, rtol=1e-9)
    assert_allclose(percent.prices_se, decimal.prices_se, rtol=1e-9)
    assert_allclose(percent.forecast_errors, 100 * decimal.forecast_errors, atol=1e-9)


def test_both_spellings_and_the_sampler_are_taken(frames):
    model = jd.RiskPriceModel(*frames)
    assert model.fit(method="ml").estimates.identical(model.fit(method="mle").estimates)
    with pytest.raises(jd.InputError, match="'nuts'"):
        model.sample(sampler="gibbs")
    with pytest.raises(jd.InputError, match="no zero-beta rate"):
        jd.RiskPriceModel(*frames, intercept=True).sample(sampler="nuts")


def test_a_state_may_have_the_name_of_a_column_of_the_table(frames):
    fit = jd.RiskPriceModel(frames[0], frames[1].set_axis(["Wald", "p_value"], axis=1)).fit()
    table = fit.summary().tables["prices"]
    assert table.columns.is_unique
    assert_allclose(table[list(fit.prices)], fit.prices)
    assert_allclose(table["Wald (test)"], fit.constant_price_test()["statistic"])


def test_a_second_data_set_does_not_compile(frames):
    returns, states = frames
    jd.RiskPriceModel(returns, states).fit()
    with jax.no_tracing():
        assert jd.RiskPriceModel(2 * returns, states).fit().converged


def test_an_earlier_state_saves_the_first_return(frames):
    returns, states = frames
    whole = jd.RiskPriceModel(returns, states).fit()
    assert jd.RiskPriceModel(returns.iloc[1:], states).fit().prices.equals(whole.prices)
    plain = jd.RiskPriceModel(returns.to_numpy(), states.to_numpy()).fit()
    assert_allclose(plain.prices, whole.prices)
    after_gap = jd.RiskPriceModel(returns.iloc[5:], states.drop(states.index[4]))
    assert after_gap._specification.dates[0] == returns.index[6]
    returns.iloc[0] = np.nan
    for table in (returns, returns.to_numpy()):
        assert_allclose(jd.RiskPriceModel(table, states.to_numpy()).fit().prices, whole.prices)


@pytest.mark.parametrize("undated", [0, 1])
def test_an_array_is_not_matched_to_a_newest_first_frame(frames, undated):
    given = [frame.iloc[::-1] for frame in frames]
    panel = jd.RiskPriceModel(*given)._specification.panel()
    assert_allclose(panel.forecasters, frames[1].iloc[:-1])
    given[undated] = given[undated].to_numpy()
    with pytest.raises(jd.InputError, match="oldest to newest"):
        jd.RiskPriceModel(*given)


def test_a_benchmark_must_explain_the_same_returns(frames):
    returns, states = frames
    fit = jd.RiskPriceModel(returns, states).fit()
    with pytest.raises(jd.InputError, match="other returns"):
        fit.compare(jd.RiskPriceModel(returns / 100, states).fit())
    with pytest.raises(jd.InputError, match="shares no date"):
        fit.compare(jd.RiskPriceModel(*(f.set_axis(f.index.asi8 - 120) for f in frames)).fit())


def test_forecast_errors_use_the_estimated_premia(frames):
    """In a posterior these are not the product of the estimated betas and prices."""
    fit = jd.RiskPriceModel(*frames).fit()
    estimates = fit.estimates.assign(premia=2 * fit.estimates["premia"])
    other = type(fit)(fit._groups | {"estimates": estimates}, fit.settings)
    expected = 2 * fit.expected_returns["mean"].to_pandas()
    assert_allclose(other.forecast_errors, frames[0].iloc[1:] - expected)


def test_unbalanced_panel_with_states_in_one_role(frames):
    returns, states = frames
    returns.iloc[:150, 0] = returns.iloc[300:, 3] = returns.iloc[200] = np.nan
    returns = returns.drop(columns=["asset 5", "asset 6"])
    fit = jd.RiskPriceModel(returns, states, priced="level", forecasting=["slope"]).fit()
    lagged = np.c_[np.ones(399), states.to_numpy()[:-1]]
    level = states["level"].to_numpy()[1:]
    x = np.c_[lagged[:, [0, 2]], level - lagged @ np.linalg.lstsq(lagged, level)[0]]
    own = [(x[r.notna()], r.dropna().to_numpy()) for _, r in returns.iloc[1:].items()]
    slopes = np.array([np.linalg.lstsq(*pair)[0] for pair in own])
    betas, premia = slopes[:, 2], slopes[:, :2]
    ordinary = np.r_[betas @ premia / (betas @ betas), 1]
    weights = [len(r) / np.var(r - b * a @ ordinary) for (a, r), b in zip(own, betas, strict=True)]
    assert_allclose(fit.betas["level"], betas)
    expected = (weights * betas) @ premia / (weights @ betas**2)
    assert_allclose(fit.prices.loc["level", ["const", "slope"]], expected)
    assert fit.forecast_errors.isna().equals(returns.iloc[1:].isna())


def test_odd_names_survive_the_file_the_report_and_latex(frames, tmp_path):
    returns, states = frames
    returns = returns.rename(columns={"asset 0": "=1+1", "asset 1": "a/b", "asset 2": "$x_$"})
    states.columns = ["<script>", "$R_f$ & 5%"]
    fit = jd.RiskPriceModel(returns, states).fit()
    fit.save(tmp_path / "fit.nc")
    loaded = jd.load(tmp_path / "fit.nc")
    assert str(loaded.summary()) == str(fit.summary())
    assert loaded.expected_returns.identical(fit.expected_returns)
    page = loaded.report(tmp_path / "report.html").read_text()
    assert "<script>" not in page
    assert all(html.escape(name) in page for name in [*returns, *states])
    assert r"\$R\_f\$ \& 5\%" in loaded.summary().to_latex()

    table = loaded.compare()
    assert (table["ols", "constant"] == 0).all()
    assert table.loc["average", ("lml", "dynamic")] < 0
    assert_allclose(loaded.compare(fit)["fgls", "dynamic"], 0, atol=1e-12)
    with pytest.raises(jd.InputError, match="shares no date"):
        fit.compare(jd.RiskPriceModel(returns.add_prefix("other "), states).fit())


def first_pass(returns, states, **choices):
    return jd.RiskPriceModel(returns, states, **choices)._first_pass


def cautions(returns, states, **choices):
    return first_pass(returns, states, **choices).identification.cautions()


def test_weak_redundant_and_explosive_states_are_named(frames):
    returns, states = frames
    noise = np.random.default_rng(0).normal(size=len(states))
    with pytest.warns(jd.DataWarning, match="'slope' is weak"):
        fit = jd.RiskPriceModel(returns, states.assign(slope=noise)).fit()
    assert not fit.converged
    assert str(fit.summary()).startswith("The data may not identify these prices")
    assert "The factor 'slope' is weak" in str(fit.summary())
    assert cautions(returns, states.assign(noise=noise), priced=list(states)) == []

    twin = returns + np.outer(noise, first_pass(returns, states).betas[:, 1] * returns.std())
    (caution,) = cautions(twin, states.assign(twin=noise))
    assert "redundant among 'slope' and 'twin'" in caution

    bubble = states.assign(bubble=1.03 ** np.arange(len(states)) + noise)
    (caution,) = explosive(first_pass(returns, bubble, priced=list(states)).specification)
    assert "explosive" in caution
    assert "'bubble'" in caution


@pytest.mark.validate
@pytest.mark.parametrize(
    ("covariance", "assets"), [("multistage", 8), ("shanken", 8), ("robust", 8), ("robust", 300)]
)
def test_zero_beta_test_has_its_size(frames, covariance, assets):
    specification, rng = first_pass(*frames).specification, np.random.default_rng(0)
    size = 1 + np.abs(specification.states.to_numpy()[:, 1:]) * (covariance == "robust")
    rejected = []
    for _ in range(1000):
        noise = size * rng.normal(size=(400, assets))
        if covariance != "multistage" and assets < 200:
            noise += size * rng.normal(size=(400, 1))
        returns = pd.DataFrame(noise, specification.returns.index)
        test = FirstPass.of(dataclasses.replace(specification, returns=returns))
        rejected.append(test.zero_beta_test(covariance)["p_value"].iloc[1] < 0.05)
    print(f"\nzero betas, {covariance}, {assets} assets: {np.mean(rejected)}")
    assert np.mean(rejected) == pytest.approx(0.05, abs=0.028)  # four standard errors


def holed(frame, rows=slice(100, 101)):
    frame.iloc[rows, 0] = np.nan
    return frame


@pytest.mark.parametrize(
    ("change", "choices", "message"),
    [
        (lambda r, s: (r.iloc[:, :1], s), {}, r"fewer assets \(1\) than priced factors \(2\)"),
        (lambda r, s: (r.iloc[:8], s), {}, "Too few dates"),
        (lambda r, s: (holed(r, slice(395)), s), {}, "Too few dates for 'asset 0'"),
        (lambda r, s: (r, s.assign(twice=2 * s["level"])), {}, "'twice'.* collinear with 'level'"),
        (lambda r, s: (r, s.assign(old=s["level"].shift())), {}, "'old'.* collinear with 'level"),
        (lambda r, s: (r, s.assign(const=s["level"] ** 2)), {}, "cannot be called 'const'"),
        (lambda r, s: (r, holed(s)), {}, "'level' is missing at 1988-05"),
        (lambda r, s: (r.assign(cash=0.0), s), {}, "'cash'.* never changes"),
        (
            lambda r, s: (holed(r, slice(200)), s.assign(crisis=1.0 * (s.index.year == 1987))),
            {"priced": "level"},
            "collinear over the dates of 'asset 0'",
        ),
        (lambda r, s: (r, s), {"kernel": "exponential"}, "Give units"),
        (lambda r, s: (3 * r, s), {"kernel": "exponential", "units": "decimal"}, "contradicts"),
        (lambda r, s: (r, s), {"priced": ["levle"]}, "Did you mean 'level'"),
        (lambda r, s: (r, s), {"priced": []}, "`priced` is empty"),
        (lambda r, s: (r, s), {"prices": "static", "forecasting": "level"}, "no state moves"),
        (lambda r, s: (r, s), {"prices": "dynamik"}, "Did you mean 'dynamic'"),
    ],
)
def test_bad_data_is_refused(frames, change, choices, message):
    with pytest.raises(jd.InputError, match=message):
        jd.RiskPriceModel(*change(*frames), **choices)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda r, s: holed(r), {"method": "mle"}, "every return at every date"),
        (lambda r, s: holed(r), {"covariance": "shanken"}, "every return at every date"),
        (lambda r, s: r.assign(copy=r["asset 1"]), {"method": "mle"}, "'copy' is a combination"),
        (lambda r, s: r.iloc[:13], {"method": "mle"}, "needs more than 13 dates"),
        (lambda r, s: r.assign(same=s["level"]), {}, "explain the return of 'same' exactly"),
        (lambda r, s: r, {"method": "fglss"}, "Did you mean 'fgls'"),
        (lambda r, s: holed(r), {"method": "gls"}, "every return at every date"),
        (lambda r, s: r.assign(copy=r["asset 1"]), {"method": "gls"}, "'copy' is a combination"),
        (lambda r, s: r, {"lags": -1}, "at least 0"),
        (lambda r, s: r, {"lags": 10**20}, "Use at most 133"),
        (lambda r, s: r, {"lags": 2, "covariance": "robust"}, "takes no lags"),
        (lambda r, s: r, {"debias": True, "method": "lml"}, "needs the default errors"),
        (lambda r, s: r, {"covariance": "bootstrap", "resamples": 10**20}, "Lower resamples"),
        (lambda r, s: r, {"covariance": "bootstrap", "resamples": 2}, "at least 20"),
    ],
)
def test_bad_options_are_refused(frames, change, options, message):
    model = jd.RiskPriceModel(change(*frames), frames[1])
    with pytest.raises(jd.InputError, match=message), jax.no_tracing():
        model.fit(**options)


def test_ols_takes_the_factors_among_the_assets(french):
    returns, factors = french
    returns = returns.iloc[:, 3:].join(factors)
    with warnings.catch_warnings(action="error"):
        model = jd.RiskPriceModel(returns, factors, prices="static")
        fit = model.fit(method="ols", covariance="robust")
    assert_allclose(fit.betas.loc[FACTORS], np.eye(3), atol=1e-12)
    assert fit.betas_se.loc[FACTORS].to_numpy().max() < 1e-12


@pytest.mark.validate
def test_a_wide_panel_fits_in_a_gigabyte():
    from benchmarks import harness, prices

    peak = harness.peak_gigabytes(prices.LARGE)
    print(f"\npeak {peak:.2f} GB")
    assert peak < 1
