import warnings

import numpy as np
import pandas as pd
import pytest

from jaxdapm.data.examples import french
from jaxdapm.data.frames.align import align
from jaxdapm.data.frames.formulas import Formula
from jaxdapm.data.frames.slips import check_factors, check_later, check_predictors
from jaxdapm.data.frames.transforms import excess_returns
from jaxdapm.errors import DataWarning

pytestmark = pytest.mark.filterwarnings("error")

FRENCH = french()
FACTORS, BILL = FRENCH[["Mkt-RF", "SMB", "HML"]], FRENCH["RF"]
TOTAL = FRENCH.filter(regex=r"^S\dV\d$")
RETURNS = TOTAL.sub(BILL, axis="index")
WINDOWS = [slice(at, at + n) for n in (24, 120, 600) for at in range(0, len(FRENCH) - n, 96)]


def unnamed(frame):
    return frame.set_axis([f"x{at}" for at in range(frame.shape[1])], axis="columns")


def noise(sd, mean=0.0, seed=0):
    return pd.Series(np.random.default_rng(seed).normal(mean, sd, len(FRENCH)), FRENCH.index)


@pytest.mark.parametrize("rename", [unnamed, pd.DataFrame])
def test_other_units_are_named_in_any_era(rename):
    for rows in WINDOWS:
        returns, factors = RETURNS[rows], rename(FACTORS)[rows]
        check_factors(returns, factors)
        check_factors(returns / 100, factors / 100)
        with pytest.warns(DataWarning, match="units.*100 times too small"):
            check_factors(returns / 100, factors)
        with pytest.warns(DataWarning, match="units.*100 times too large"):
            check_factors(returns, factors / 100)


def test_other_units_in_one_column_or_without_a_market_beta():
    with pytest.warns(DataWarning, match=r"'HML' of the factors like decimals"):
        check_factors(RETURNS, FACTORS * [1, 1, 0.01])
    with pytest.warns(DataWarning, match=r"differ: 'S1V1' of the returns look like decimals"):
        check_factors(RETURNS.assign(S1V1=RETURNS.S1V1 / 100), FACTORS)
    with pytest.warns(DataWarning, match="too small"):
        check_factors(unnamed(FRENCH[["Mom"]]) / 100, FACTORS)
    with pytest.warns(DataWarning, match="units"):
        check_factors(RETURNS.iloc[:, :0], FACTORS * [1, 1, 0.01])


@pytest.mark.parametrize("scale", [1, 0.01])
def test_what_merely_looks_odd_passes(scale):
    market = FACTORS["Mkt-RF"]
    assets = [BILL, 0.05 * market + noise(1, 0.2), 0.02 * market + noise(0.3), noise(0.08, 0.06)]
    macro = {
        "consumption": noise(0.004, 0.002) + market / 3000,
        "standardised": noise(1) + market / 20,
        "volatility change": noise(3) - 0.7 * market,
        "yield change": noise(0.2) - market / 100,
        "short": 12 * BILL + 0.1,
        "fear": 12 + 2 * market.abs().ewm(span=4).mean(),
    }
    for rows in WINDOWS:
        for asset in assets[: 3 + (rows.stop - rows.start > 24)]:
            check_factors(scale * asset.to_frame("a")[rows], scale * FACTORS[rows])
        for name, factor in macro.items():
            check_factors(scale * RETURNS[rows], (scale * FACTORS).assign(**{name: factor})[rows])


@pytest.mark.parametrize("base", [1, 100])
def test_levels_are_named(base):
    levels = base * (1 + FACTORS / 100).cumprod()
    for rows in WINDOWS:
        for factors in (levels, unnamed(levels).iloc[:, :1]):
            with pytest.warns(DataWarning, match="index levels"):
                check_factors(RETURNS[rows], factors[rows])
    with pytest.warns(DataWarning, match="index levels"):
        check_predictors(RETURNS, unnamed(levels).iloc[:, :1])
    with pytest.warns(DataWarning, match="gross returns"):
        check_factors(RETURNS, base * (1 + FACTORS / 100))


def test_the_usual_predictors_pass(real_data):
    from jaxdapm.data.reading.read import read_table

    table = read_table(real_data / "PredictorData2025.xlsx").loc["1949":"2017-03"]
    usual = table[["b/m", "tbl", "AAA", "BAA", "lty", "ntis", "infl", "svar"]]
    usual = unnamed(usual.assign(dp=table.D12 / table.Index))
    for rows in WINDOWS:
        for scale in (1, 100):
            check_predictors(RETURNS[rows], scale * usual[rows])
    with pytest.warns(DataWarning, match="'Index'.*index levels"):
        check_predictors(RETURNS, table[["Index"]])


def test_a_rate_among_the_factors():
    with pytest.warns(DataWarning, match="'RF'.*risk-free rate"):
        check_factors(RETURNS, FACTORS.join(BILL))
    check_factors(RETURNS, FACTORS.join(BILL), "states", intended=["RF"])


def test_a_risky_return_as_the_rate():
    for rows in WINDOWS:
        for name in ("SMB", "x"):
            with pytest.warns(DataWarning, match=f"'{name}'.*not look like a risk-free rate"):
                excess_returns(TOTAL[rows], FACTORS.SMB.rename(name))
    excess_returns(TOTAL, BILL - 0.1)  # below zero for years, as in the euro area


def test_a_rate_subtracted_twice():
    once = excess_returns(TOTAL, BILL)
    for rows in WINDOWS:
        check_factors(once[rows], FACTORS[rows])
    for returns in (once, FACTORS[["Mkt-RF"]], FACTORS.SMB):
        with pytest.warns(DataWarning, match="subtracted twice"):
            excess_returns(returns, BILL)
    with pytest.warns(DataWarning, match=r"subtracted twice.*'RF' by -(1\.[01]|0\.9)"):
        check_factors(excess_returns(RETURNS, BILL), FACTORS)
    with pytest.warns(DataWarning, match="subtracted twice.*alphas of about minus"):
        check_factors(excess_returns(RETURNS, BILL)["1985":"1989"], FACTORS["1985":"1989"])
    with pytest.warns(DataWarning, match="subtracted twice"):
        Formula("`Mkt-RF` - RF")(FRENCH)


@pytest.mark.parametrize("dates", [1, 3, 12])
@pytest.mark.parametrize("table", [FACTORS, RETURNS], ids=["factors", "returns"])
def test_later_data_in_other_units(table, dates):
    def share(scale):
        starts = range(120, len(table) - dates, 4)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            for at in starts:
                check_later(scale * table[at : at + dates], table[:at], "factors")
        return len(caught) / len(starts)

    assert share(1) == 0
    assert min(share(0.01), share(100)) > (0.9 if dates == 1 else 0.99)


def test_one_later_value_can_be_enough_and_zeros_are_a_scenario():
    with pytest.warns(DataWarning, match="units.*multiply them by 100"):
        check_later(pd.DataFrame({"Mkt-RF": [-0.05]}), FACTORS[["Mkt-RF"]], "factors")
    check_later(0 * FACTORS[:12], FACTORS, "factors")


def test_a_code_is_noticed_in_any_frame():
    coded = FACTORS.copy()
    coded.iloc[5, 1] = -99
    with pytest.warns(DataWarning, match="-99 in 'SMB'.*1949-06"):
        assert "-99 in 'SMB'" in align({"factors": coded}).notes[-1]
    coded = TOTAL.copy()
    coded.iloc[5, 0] = -99.99
    with pytest.warns(DataWarning, match=r"-99\.99 in 'S1V1'"):
        excess_returns(coded, BILL)
    with pytest.warns(DataWarning, match=r"-0\.9999 in 'S1V1'"):
        align({"returns": coded / 100})
