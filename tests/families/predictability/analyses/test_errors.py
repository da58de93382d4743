"""Errors of portfolios and tests of forecasts, against statsmodels and against simulation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import integrate, optimize, stats

import jaxdapm as jd
from jaxdapm.families.predictability.analyses import forecasts
from jaxdapm.families.predictability.analyses.investing import uncertainty
from jaxdapm.families.predictability.report import tables


def test_a_one_date_weight_in_closed_form_needs_no_simulation(sample, learn, fitted):
    returns = sample["market"].iloc[1:]
    count = len(returns)
    law = stats.t(
        count - 2,
        returns.mean(),
        returns.std() * np.sqrt((count - 1) / (count - 2) * (1 + 1 / count)),
    )
    limits = law.mean() + 4 * law.std() * np.array([-1, 1])

    def slope(weight):
        def marginal(r):
            return np.expm1(r) * (1 + weight * np.expm1(r)) ** -4

        inside = integrate.quad(lambda r: marginal(r) * law.pdf(r), *limits)[0]
        return inside + law.cdf(limits[0]) * marginal(limits).sum()

    held = fitted("cv-cm").portfolio()
    assert held.weights.iloc[-1] == pytest.approx(optimize.brentq(slope, -2, 3), rel=1e-5)
    assert held.certainty_equivalent_mc_se == held.sharpe_mc_se == 0
    assert learn(sample, "cv-cm", seed=5).portfolio().weights.equals(held.weights)


@pytest.mark.parametrize(
    ("variant", "horizon", "seeds"),
    [("cv", 12, 12), pytest.param("sv-dc", 1, 24, marks=pytest.mark.validate)],
)
def test_the_monte_carlo_error_is_the_spread_over_seeds(sample, learn, variant, horizon, seeds):
    found = []
    for seed in range(seeds):
        held, plain = (
            learn(sample, name, seed=seed, replicates=4).portfolio(horizon=horizon, bounds=(0, 1.5))
            for name in (variant, "cv-cm")
        )
        gain = held.against(plain)
        found.append(
            [
                [held.certainty_equivalent, held.sharpe, *gain["difference"]],
                [held.certainty_equivalent_mc_se, held.sharpe_mc_se, *gain["mc_se"]],
            ]
        )
    values, errors = np.swapaxes(found, 0, 1)
    ratio = values.var(axis=0, ddof=1) / np.mean(errors**2, axis=0)
    print(variant, ratio**0.5)
    low, high = stats.f(seeds - 1, 3 * seeds).ppf([0.001, 0.999])
    assert ((low < ratio) & (ratio < high)).all(), ratio


def test_one_replicate_states_no_monte_carlo_error(sample, learn):
    held = learn(sample.iloc[:60], "sv-dc", replicates=1).portfolio()
    assert np.isnan(held.certainty_equivalent_mc_se) and held.certainty_equivalent_se > 0


def test_the_sampling_error_is_newey_and_wests():
    terms = np.convolve(np.random.default_rng(0).normal(size=300), [1, 0.6], "same")
    expected = sm.OLS(terms, np.ones(300)).fit(
        cov_type="HAC", cov_kwds={"maxlags": 5, "use_correction": True}
    )
    assert uncertainty.sampling_error(terms) == pytest.approx(expected.bse[0])


@pytest.mark.parametrize("aversion", [1.0, 4.0])
def test_sampling_errors_are_the_spread_over_histories(aversion):
    gross = np.exp(0.01 + 0.04 * np.random.default_rng(0).standard_t(8, (400, 600)))
    power = 1 - aversion + 1e-7
    certain = np.mean(gross**power, axis=1) ** (12 / power)
    sharpe = (gross - 1).mean(axis=1) / gross.std(axis=1)
    errors = [
        uncertainty.sampling_error(uncertainty.influence(each, 0 * each, aversion, 12))
        for each in gross
    ]
    stated = np.mean(errors, axis=0) * [certain.mean(), 1]
    np.testing.assert_allclose(stated, [certain.std(), sharpe.std()], rtol=4 / np.sqrt(800))


def test_a_difference_is_paired(fitted):
    bold, timid = (fitted("cv-cm").portfolio(risk_aversion=each) for each in (4, 4.2))
    gain = bold.against(timid).loc["certainty_equivalent"]
    assert gain["difference"] == bold.certainty_equivalent - timid.certainty_equivalent
    assert 0 < gain["se"] < 0.2 * bold.certainty_equivalent_se
    assert "rests on 1988-05" in bold.notes[0]
    assert tables.advised_once(bold.notes[0]) == bold.notes[0]
    both = tables.advised_once(f"{bold.notes[0]} {timid.notes[0]}")
    assert (both.count("rests on 1988-05"), both.count("try narrower bounds")) == (2, 1)
    with pytest.raises(jd.InputError, match="same dates"):
        bold.against(fitted("cv-cm").update(0.01, -3.3).portfolio())


@pytest.mark.parametrize(("shift", "noted"), [(0.01, True), (-0.01, False)])
def test_forecasts_that_discount_falls_are_noted(sample, fitted, shift, noted):
    fit = fitted("sv-dc")
    scores = fit._groups["scores"]
    level = 0 * scores["forecast"] + sample["market"].iloc[37:].mean() + shift
    fit = type(fit)(fit._groups | {"scores": scores.assign(forecast=level)}, fit.settings, ())
    assert any("too high, by 12.0% a year" in note for note in fit.portfolio().notes) == noted


def test_clark_west_and_campbell_thompson_by_their_definitions(sample, fitted):
    returns, lagged, rows = sample["market"], sample["dp"].shift(), []
    for end in range(37, len(sample)):
        slope, intercept = np.polyfit(lagged.iloc[1:end], returns.iloc[1:end], 1)
        rows.append(
            (
                returns.iloc[end],
                returns.iloc[1:end].mean(),
                intercept + slope * lagged.iloc[end],
                slope,
            )
        )
    realised, mean, forecast, slope = np.array(rows[11:]).T
    for sign in (1, -1):
        signed = np.where(sign * slope > 0, forecast, mean)
        table = fitted("cv").forecast_test(sign=sign, start="1984")
        for name, f in zip(
            table.index, (forecast, forecast.clip(0), signed, signed.clip(0)), strict=True
        ):
            r_squared = 1 - np.sum((realised - f) ** 2) / np.sum((realised - mean) ** 2)
            assert table.loc[name, "r_squared"] == pytest.approx(r_squared, abs=1e-10)
            if np.any(f != mean):
                adjusted = (realised - mean) ** 2 - (realised - f) ** 2 + (mean - f) ** 2
                statistic = sm.OLS(adjusted, np.ones_like(f)).fit().tvalues[0]
                assert table.loc[name, "clark_west"] == pytest.approx(statistic)
    assert np.isnan(fitted("cv-cm").forecast_test().loc["unrestricted", "p_value"])


def simulated(slope, count=2000, dates=984):
    """Returns and a dividend yield with the market's persistence, correlation and volatility."""
    shocks = np.random.default_rng(0).normal(size=(dates, 3, count))
    h, x, returns, lagged = np.zeros(count), np.zeros(count), [], []
    for first, second, third in shocks:
        h = 0.985 * h + 0.13 * third
        sd = 0.047 * np.exp(h / 2)
        lagged.append(x)
        returns.append(0.005 + slope * x + sd * first)
        x = 0.99 * x + sd * (-0.98 * first + 0.2 * second)
    r, x = np.array(returns), np.array(lagged)
    mr, mx, mrx, mxx = (
        pd.DataFrame(a).expanding().mean().to_numpy()[35:-1] for a in (r, x, r * x, x * x)
    )
    return r[36:].T, mr.T, (mr + (mrx - mr * mx) / (mxx - mx**2) * (x[36:] - mx)).T


@pytest.mark.validate
def test_false_alarms_and_power_on_data_like_the_markets():
    rates = {}
    for slope in (0.0, 0.01, 0.02):
        found = [
            forecasts.against_mean(*each)["p_value"] for each in zip(*simulated(slope), strict=True)
        ]
        rates[slope] = np.mean(np.array(found) < 0.05)
    realised, mean, forecast = simulated(0.0)
    weights = np.clip((np.stack([forecast, mean]) + 0.0015) / 0.012, 0, 1.5)
    gross = 1 + weights * np.expm1(realised)
    certain = np.mean(gross**-3.0, axis=2) ** -4
    errors = []
    for pair, levels in zip(gross.swapaxes(0, 1), certain.T, strict=True):
        first, second = (uncertainty.influence(each, 0 * each, 4.0, 12)[:, 0] for each in pair)
        errors.append(uncertainty.sampling_error(levels[0] * first - levels[1] * second))
    gain = certain[0] - certain[1]
    covered, lucky = (
        np.mean(abs(gain - gain.mean()) < 1.96 * np.array(errors)),
        np.mean(gain > 1.96 * np.array(errors)),
    )
    print(rates, covered, lucky)
    assert rates[0.0] < 0.07 and rates[0.02] > 0.5 and covered > 0.93 and lucky < 0.025
