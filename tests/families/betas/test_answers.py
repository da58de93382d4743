"""Whether the defaults give the right answer: on real data, and on data like it."""

import numpy as np
import pandas as pd
import pytest

import jaxdapm as jd
from jaxdapm.families.betas.analyses.prediction import one_step
from tests.families.betas.designs import SPAN, Design, fits, french
from tests.families.betas.exact import with_returns

pytestmark = [pytest.mark.validate, pytest.mark.filterwarnings("ignore::jaxdapm.DataWarning")]

PANELS = 100
MODELS = {"three factors": ["Mkt-RF", "SMB", "HML"], "CAPM": ["Mkt-RF"]}


@pytest.fixture(scope="module", autouse=True)
def no_monte_carlo_errors():
    """They take most of a test's time, and play no part here."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(one_step, "REPLICATES", 1)
        yield


@pytest.mark.parametrize("model", MODELS)
def test_the_25_portfolios_reject_the_model(real_data, model):
    returns, factors = french(real_data)
    fit = jd.ConditionalFactorModel(returns, factors[MODELS[model]]).sample()
    test, against = fit.mispricing_test(), (fit.alpha_test()["joint"] < 0.5).mean()
    print(
        model, test.iloc[[0, -1]].to_string(), against, fit.average_premia().to_string(), sep="\n"
    )
    assert test.loc["joint", "log_bayes_factor"] < -5
    assert against > 0.5
    assert model == "CAPM" or test["probability"].iloc[0] < 0.05  # small growth


def test_the_market_does_not_price_momentum(real_data):
    momentum = jd.read_table(real_data / "F-F_Momentum_Factor.CSV").loc[SPAN]
    fit = jd.ConditionalFactorModel(momentum, french(real_data)[1]["Mkt-RF"]).sample()
    print(fit.mispricing_test().to_string(), fit.alpha_test().median(), sep="\n")
    assert fit.mispricing_test()["probability"].max() < 0.05
    assert fit.alpha_test().median().max() < 0.05


@pytest.fixture(scope="module")
def design(real_data):
    return Design.like(*french(real_data, span=slice("1984", "2013")))


@pytest.fixture(scope="module")
def true_panels(design):
    rng = np.random.default_rng(0)
    return [design.panel(rng) for _ in range(PANELS)]


@pytest.fixture(scope="module")
def null(design, true_panels):
    return [fit.mispricing_test() for fit in fits(true_panels, design.factors)]


def joint(tests):
    return pd.DataFrame([test.loc["joint", ["log_bayes_factor", "classical_p"]] for test in tests])


def false_alarms(tests):
    """How often there are odds of ten to one against: jointly, and for an asset alone."""
    logs = np.array([test["log_bayes_factor"] for test in tests]) < -np.log(10)
    usual = np.array([test["classical_p"] for test in tests]) < 0.05
    found = [float(part.mean()) for each in (logs, usual) for part in (each[:, -1], each[:, :-1])]
    print("false alarms, joint and alone; the same of the classical tests at 5%:", found)
    return found[:2]


def powers(null, panels, factors):
    """Of the Bayes factor and of GRS, each at the threshold that 5% of true models pass."""
    found = joint(fit.mispricing_test() for fit in fits(panels, factors))
    shares = (found < joint(null).quantile(0.05)).mean()
    print(shares.to_dict(), "ten to one:", (found["log_bayes_factor"] < -np.log(10)).mean())
    return shares


def test_a_true_model_is_seldom_rejected(null):
    assert max(false_alarms(null)) <= 0.05


def test_constant_alphas_are_found_as_often_as_by_grs(design, true_panels, null):
    """Half of the real alphas, since both tests all but always find the whole."""
    ours, grs = powers(null, [each + design.alphas / 2 for each in true_panels], design.factors)
    assert ours >= grs - 0.1


def test_a_spell_of_alphas_is_found_twice_as_often_as_by_grs(design, true_panels, null):
    rng = np.random.default_rng(1)
    ours, grs = powers(null, [each + design.spell(rng) for each in true_panels], design.factors)
    assert ours >= 2 * grs


def test_the_interval_of_the_intercept_covers(design):
    """An asset earns 1.27 and its betas times the factors, with the market's lowered by as much."""
    rng, lowered = np.random.default_rng(2), design.factors - [1.27, 0, 0]
    panels = [1.27 + design._replace(factors=lowered).panel(rng) for _ in range(PANELS)]
    found = pd.DataFrame([fit.average_premia().iloc[0] for fit in fits(panels, design.factors)])
    covered = ((found["lower"] < 1.27) & (found["upper"] > 1.27)).mean()
    usual = (abs(found["classical"] - 1.27) < 1.645 * found["shanken_se"]).mean()
    print(f"{covered=} {usual=}", found.agg(["mean", "std"]).T.to_string(), sep="\n")
    assert covered >= 0.8


def test_skewed_stocks_that_outnumber_the_dates_raise_few_false_alarms(real_data):
    """Whole dates of real residuals are resampled. The first panel's parameters serve for all."""
    stocks = 100 * jd.read_table(real_data / "stocks_1963_1993.csv.gz").loc["1983":"1992"]
    stocks = stocks.dropna(axis="columns").iloc[:, :250]
    design = Design.like(stocks, french(real_data)[1].loc[stocks.index])
    rng, explained = np.random.default_rng(3), design.factors.to_numpy() @ design.betas
    gaps = np.arange(120)[:, None] < rng.integers(-60, 60, 250)
    panels = [
        np.where(gaps, np.nan, explained + rng.choice(design.residuals, 120)) for _ in range(40)
    ]
    (fit,) = fits(panels[:1], design.factors)
    assert max(false_alarms([with_returns(fit, each).mispricing_test() for each in panels])) <= 0.05


def test_the_backtest_hedges_industries_better_than_rolling_least_squares(real_data):
    returns, factors = french(real_data, "49_Industry_Portfolios.CSV", slice("1963-07", "2021-12"))
    backtest = jd.ConditionalFactorModel(returns, factors).backtest(start="2000-01")
    print(backtest)
    assert backtest.scores.loc["rolling_ols", "hedging_error_difference"] > 0
