"""False alarms, power and coverage at the defaults, on data like the real thing.

Run with -s to see the figures of docs/validation/prices.md.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import jaxdapm as jd

pytestmark = [pytest.mark.validate, pytest.mark.filterwarnings("ignore::jaxdapm.DataWarning")]


def shares(label, rows):
    """The mean of each named outcome."""
    found = pd.DataFrame(rows).mean()
    print(f"\n{label}, {len(rows)} samples:", *(f"{n} {v:.3f};" for n, v in found.items()), end="")
    return found


def margin(share, samples):
    """Three standard errors of a share."""
    return 3 * np.sqrt(share * (1 - share) / samples)


def split(returns, factors):
    """Betas and residuals."""
    design = np.c_[np.ones(len(factors)), factors]
    slopes = np.linalg.lstsq(design, returns)[0]
    return slopes[1:], np.asarray(returns) - design @ slopes


@pytest.mark.parametrize("design", ["balanced", "one missing", "industries", "48 months"])
def test_noise_is_seldom_significant_and_unwarned(published, design):
    name = "49_Industry_Portfolios" if design == "industries" else "25_Portfolios_5x5"
    returns = published(name).tail(48 if design == "48 months" else 606)
    if design == "one missing":
        returns.iloc[100, 0] = np.nan
    rng, rows = np.random.default_rng(0), []
    for _ in range(600):
        noise = pd.DataFrame({"noise": rng.normal(size=len(returns))}, returns.index)
        fit = jd.RiskPriceModel(returns, noise, prices="static").fit()
        significant = abs(fit.prices.iloc[0, 0]) > 1.96 * fit.prices_se.iloc[0, 0]
        rows.append({"significant": significant, "and unwarned": significant and fit.converged})
    assert shares(f"noise, {design}", rows)["and unwarned"] <= 0.03


@pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")
def test_the_term_spread_gets_wider_errors_and_the_posterior_says_so(size_value, real_data):
    rates = jd.read_table(real_data / "PredictorData2021.xlsx - Monthly.csv")
    change = (100 * (rates["lty"] - rates["tbl"])).diff().rename("term spread")
    model = jd.RiskPriceModel(
        size_value[0], size_value[1][["Mkt-RF"]].join(change), prices="static"
    )
    default, papers = (
        model.fit(covariance=kind).prices_se.iloc[1, 0]
        for kind in ("misspecification", "multistage")
    )
    print(f"\nterm spread: default {default:.3f}, the paper's {papers:.3f}", end="")
    assert default > 2 * papers
    with pytest.warns(jd.DataWarning, match="posterior is too narrow"):
        posterior = model.sample(draws=200, warmup=200, chains=2, device="cpu")
    assert "too narrow" in str(posterior.summary())


@pytest.mark.parametrize(("slope", "samples"), [(0.0, 1000), (0.1, 200)])
def test_constant_prices_with_a_forecaster_like_the_dividend_yield(size_value, slope, samples):
    betas, residuals = split(size_value[0], size_value[1][["Mkt-RF"]])
    rng, rows = np.random.default_rng(0), []
    for _ in range(samples):
        shock, own = rng.normal(size=(2, 1601))
        forecaster = signal.lfilter([1], [1, -0.995], -0.97 * shock + np.sqrt(1 - 0.97**2) * own)
        market = (0.5 + slope * forecaster[:-1] + 4.5 * shock[1:])[-601:]
        returns = market[:, None] * betas + residuals[rng.integers(606, size=601)]
        states = pd.DataFrame({"market": market, "yield": forecaster[-601:]})
        fit = jd.RiskPriceModel(returns, states, priced="market", forecasting="yield").fit()
        tests = {"default": fit.constant_price_test(), "wald": fit.constant_price_test("wald")}
        row = {name: test["p_value"].iloc[0] < 0.05 for name, test in tests.items()}
        rows.append(row | {"warned": any("is persistent" in note for note in fit.notes)})
    found = shares(f"constant prices, slope {slope}", rows)
    assert found["default"] > 0.5 if slope else found["default"] <= 0.08 < found["wald"]


def test_prices_are_unbiased_with_many_more_assets_than_dates():
    rng, rows, samples = np.random.default_rng(0), [], 100
    for _ in range(samples):
        factor, spread = rng.normal(0.6, 4.5, (60, 1)), rng.uniform(8, 20, 2000)
        residuals = spread * rng.standard_t(5, (60, 2000)) * np.sqrt(3 / 5)
        returns = factor @ rng.normal(1, 0.45, (1, 2000)) + residuals
        model = jd.RiskPriceModel(returns, factor, prices="static", intercept=True)
        fit, plain = model.fit(), model.fit(debias=False)
        price, error = fit.prices.iloc[0, 0], fit.prices_se.iloc[0, 0]
        row = {"mean": factor.mean(), "default": price, "plain": plain.prices.iloc[0, 0]}
        rows.append(row | {"covered": abs(price - 0.6) < 1.96 * error})
    found, table = shares("2,000 assets, 60 dates", rows), pd.DataFrame(rows)
    # No number of assets tells the price from the factor's mean over these dates.
    assert abs(found["default"] - found["mean"]) < 3 * (table["default"] - table["mean"]).sem()
    assert found["plain"] < 0.75 * found["mean"]
    assert found["covered"] > 0.95 - margin(0.95, samples)


def test_default_intervals_cover_when_the_real_dates_are_the_population(size_value):
    """So the model is false, and correlation, tails and heteroskedasticity are the data's."""
    returns, factors = (frame.to_numpy() for frame in size_value)
    cases = {method: {"method": method} for method in ("ols", "fgls", "gls", "lml", "mle")}
    cases["paper"] = {"covariance": "multistage"}

    def fits(dates):
        model = jd.RiskPriceModel(returns[dates], factors[dates], prices="static", intercept=True)
        return {name: model.fit(**options) for name, options in cases.items()}

    truths, rng, rows, samples = fits(np.arange(606)), np.random.default_rng(0), [], 300
    for _ in range(samples):
        found, row = fits(rng.integers(606, size=606)), {}
        for name, fit in found.items():
            gaps = (fit.prices - truths[name].prices).abs() / fit.prices_se
            row[f"{name} rate"] = (
                abs(fit.intercept - truths[name].intercept) < 1.96 * fit.intercept_se
            )
            row[f"{name} prices"] = (gaps["const"] < 1.96).mean()
        rows.append(
            row | {"J rejects": found["fgls"].specification_test()["p_value"].iloc[0] < 0.05}
        )
    found = shares("real dates", rows)
    assert found.drop(["paper rate", "paper prices"]).min() > 0.95 - margin(0.95, samples)
    assert found["paper rate"] < 0.9


@pytest.mark.parametrize(("dates", "missing", "lags"), [(606, 0, 0), (120, 0, 0), (606, 0.1, 6)])
def test_the_specification_test_keeps_its_size(size_value, dates, missing, lags):
    factors = size_value[1].to_numpy()
    betas, residuals = split(size_value[0], factors)
    rng, rows, samples = np.random.default_rng(0), [], 300
    for _ in range(samples):
        drawn = rng.integers(606, size=dates)
        returns = (factors @ betas + residuals)[drawn]
        returns[rng.random(returns.shape) < missing] = np.nan
        model = jd.RiskPriceModel(returns, factors[drawn], prices="static", intercept=True)
        rows.append(
            {"rejected": model.fit(lags=lags).specification_test()["p_value"].iloc[0] < 0.05}
        )
    found = shares(f"J, {dates} dates, {missing} missing, {lags} lags", rows)
    assert found["rejected"] < 0.05 + margin(0.05, samples)


@pytest.mark.parametrize("strength", [0.0, 0.05, 1.0])
def test_robust_sets_cover_however_weak_the_factor(size_value, strength):
    """The betas on HML are scaled down, and its price is half its deviation."""
    factors = size_value[1].to_numpy()
    betas, residuals = split(size_value[0], factors)
    betas[2] *= strength
    prices = np.array([0.5, 0.2, 1.5])
    returns = (factors - factors.mean(axis=0) + prices) @ betas + residuals
    rng, rows, samples = np.random.default_rng(0), [], 300
    for _ in range(samples):
        drawn = rng.integers(606, size=606)
        model = jd.RiskPriceModel(returns[drawn], factors[drawn], prices="static", intercept=True)
        fit = model.fit()
        sets = fit.robust_intervals()
        inside = (sets["lower"] <= prices) & (prices <= sets["upper"])
        inside &= ~((sets["gap_lower"] < prices) & (prices < sets["gap_upper"]))
        usual = abs(fit.prices.iloc[2, 0] - prices[2]) < 1.96 * fit.prices_se.iloc[2, 0]
        row = {"market": inside.iloc[0], "value": inside.iloc[2], "usual": usual}
        row["usual or warned"] = usual or not fit.converged
        rows.append(
            row | {"unbounded": np.isinf(sets["upper"].iloc[2]), "warned": not fit.converged}
        )
    found = shares(f"robust sets, strength {strength}", rows)
    assert found[["market", "value", "usual or warned"]].min() > 0.95 - margin(0.95, samples)
    if strength != 0.05:
        assert found["unbounded"] == 0 if strength else found["unbounded"] > 0.85
