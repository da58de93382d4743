import numpy as np
import pandas as pd
import pytest

from jaxdapm.data.examples import french
from jaxdapm.data.frames.formulas import Formula
from jaxdapm.data.frames.transforms import (
    excess_returns,
    lag,
    log_returns,
    resample,
    returns_from_prices,
)
from jaxdapm.data.reading.read import read_table
from jaxdapm.errors import DataWarning, InputError

FRENCH = french()
MONTHS = pd.period_range("2000-02", "2000-10", freq="M")
RETURNS = pd.Series([9.0, -9, 10, -10, 20, 1, -2, 3, 9], MONTHS, name="r")


@pytest.mark.parametrize(
    ("how", "expected"),
    [
        ("compound", {"2000Q2": 18.8, "2000Q3": 1.9494}),
        ("sum", {"2000Q2": 20, "2000Q3": 2}),
        ("mean", {"2000Q2": 20 / 3, "2000Q3": 2 / 3}),
        ("last", {"2000Q1": -9, "2000Q2": 20, "2000Q3": 3}),
    ],
)
def test_only_whole_periods_are_kept(how, expected):
    result = resample(RETURNS, "quarterly", how=how, units="percent")
    assert result.rename(str).to_dict() == pytest.approx(expected)
    assert result.name == "r"


def test_a_missing_month_makes_its_quarter_missing():
    market = FRENCH["Mkt-RF"]
    for holed in (market.drop(pd.Period("1987-11")), market.mask(market.index == "1987-11")):
        result = resample(holed, "quarterly", how="compound", units="percent")
        assert list(map(str, result.index[result.isna()])) == ["1987Q4"]


def test_daily_levels_pass_over_holidays():
    days = pd.bdate_range("2021-04-01", "2021-06-15")
    level = pd.Series(days.day.astype(float), days).mask(days == "2021-05-31")
    assert resample(level, "monthly", how="last").tolist() == [30, 28]
    assert resample(level, "monthly", how="mean").iloc[1] == pytest.approx(15.5)


def test_daily_returns_that_stop_just_short_of_the_month_end():
    days = pd.bdate_range("2021-09-01", "2021-11-26")
    closed = pd.bdate_range("2021-10-01", "2021-10-07")
    result = resample(pd.Series(1.0, days.difference(closed)), "monthly", how="sum")
    assert result.rename(str).to_dict() == {"2021-09": 22, "2021-10": 16}


def test_compounding_agrees_with_french(real_data):
    path = real_data / "F-F_Research_Data_Factors.CSV"
    monthly, annual = read_table(path), read_table(path, "annual")
    total = resample(monthly["Mkt-RF"] + monthly.RF, "annual", how="compound", units="percent")
    assert total.index.equals(annual.index)
    # Twelve roundings of two numbers to 0.005 each.
    np.testing.assert_allclose(total, annual["Mkt-RF"] + annual.RF, atol=0.12)
    daily = read_table(real_data / "F-F_Research_Data_Factors_daily.CSV")["RF"]
    bill = resample(daily, "monthly", how="compound", units="percent")
    assert bill.notna().all()
    np.testing.assert_allclose(bill["1960":], monthly.RF["1960":"2018-04"], atol=0.025)


@pytest.mark.parametrize(
    ("frequency", "options", "message"),
    [
        ("daily", {"how": "last"}, "Convert the other inputs"),
        ("quarterly", {"how": "compound"}, "give units"),
        ("quarterly", {"how": "compound", "units": "decimal"}, "contradicts"),
        ("annual", {"how": "sum"}, "wholly covered"),
        ("quartely", {"how": "last"}, "Did you mean 'quarterly'"),
    ],
)
def test_resample_refuses(frequency, options, message):
    with pytest.raises(InputError, match=message):
        resample(RETURNS, frequency, **options)


def test_lags_follow_the_calendar():
    assert lag(RETURNS.drop(MONTHS[2]))[:4].fillna(0).tolist() == [0, 9, 0, -10]
    days = pd.to_datetime(["2020-01-02", "2020-01-03", "2020-01-06", "2020-03-02", "2020-03-03"])
    assert lag(pd.Series([1, 2, 3, 4, 5], days)).fillna(0).tolist() == [0, 1, 2, 0, 4]


def test_returns_from_prices():
    prices = 50 * (1 + RETURNS / 100).cumprod()
    pd.testing.assert_series_equal(
        returns_from_prices(prices, units="percent"), RETURNS[1:], check_names=False
    )
    holed = returns_from_prices(prices.drop(MONTHS[2]), units="decimal")
    assert holed[:3].fillna(9).tolist() == pytest.approx([-0.09, 9, 0.2])
    with pytest.raises(InputError, match="-9 at 2000-03, which is no price"):
        returns_from_prices(RETURNS, units="percent")


def test_polars_frames_are_taken():
    polars = pytest.importorskip("polars")
    table = polars.DataFrame({"when": MONTHS.to_timestamp().date.tolist(), "r": RETURNS.tolist()})
    stamped = table.with_columns(polars.col("when").dt.strftime("%Y%m")).rename({"when": "date"})
    for given in (table, table.lazy(), table.to_arrow(), stamped, stamped.cast(polars.Float64)):
        assert lag(given)["r"].equals(RETURNS.shift())
    assert lag(table["r"]).tolist()[1:] == RETURNS.tolist()[:-1]


def test_log_returns():
    np.testing.assert_allclose(log_returns(RETURNS, units="percent"), 100 * np.log1p(RETURNS / 100))
    with pytest.raises(InputError, match="100% or more at 2000-06"):
        log_returns(RETURNS.replace(20, -100), units="percent")


def test_excess_returns_match_dates():
    result = excess_returns(FRENCH[["NoDur"]][:100], FRENCH.RF[50:].to_timestamp())
    assert result["NoDur"].equals((FRENCH.NoDur - FRENCH.RF)[50:100])
    with pytest.raises(InputError, match="'RF' has no value at 1950-01"):
        excess_returns(FRENCH.NoDur, FRENCH.RF.drop(pd.Period("1950-01")))


@pytest.mark.parametrize(("start", "end"), [("1949", "2017"), ("1990", "1999"), ("1978", "1985")])
def test_a_bill_in_other_units_is_refused(start, end):
    stock, bill = FRENCH.NoDur[start:end], FRENCH.RF[start:end]
    for returns, rate in ((stock, bill / 100), (stock / 100, bill), (stock, 12 * bill)):
        with pytest.raises(InputError, match="units differ: 'RF'"):
            excess_returns(returns, rate)


def test_a_short_sample_of_a_tiny_rate_is_only_doubted():
    with pytest.warns(DataWarning, match="'RF'.*multiply it by 100"):
        excess_returns(FRENCH.NoDur["1990":"1994"], FRENCH.RF / 100)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [1, 0.01])
@pytest.mark.parametrize("months", [12, 60, 130])
def test_a_bill_in_the_same_units_passes_in_any_era(scale, months):
    for start in range(0, len(FRENCH) - months, 24):
        part = scale * FRENCH[start : start + months]
        assert excess_returns(part.NoDur, part.RF).equals((part.NoDur - part.RF).rename("NoDur"))


def test_formulas():
    frame = pd.DataFrame({"Mkt-RF": RETURNS, "yield": 2.0})
    cases = {
        "log(1 + `mkt-rf` / 100) * -yield ** 2": -4 * np.log1p(RETURNS / 100),
        "diff(`Mkt-RF`, 2) + exp(0)": RETURNS.diff(2) + 1,
        "`Mkt-RF`\u00a0–\n1": RETURNS - 1,
        "lag(`Mkt-RF`) * 1e-2": RETURNS.shift() / 100,
        "demean(`Mkt-RF`, '2000Q2', '2000-06')": RETURNS - 20 / 3,
    }
    for text, expected in cases.items():
        np.testing.assert_allclose(Formula(text)(frame), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("open('x')", "not allowed"),
        ("r.real", "not allowed"),
        ("r[0]", "not allowed"),
        ("r ^ 2", "not allowed"),
        ("r +", "not well formed"),
        ("lg(r)", "Did you mean 'log'"),
        ("log(r, 10)", "wrong arguments"),
        ("lag(r, -1)", "wrong arguments"),
        ("lag(r, 1.5)", "whole number"),
        ("lag(r, 99999999999999999999)", "shorter lag"),
        ("diff(r, 9223372036854775807)", "shorter lag"),
        ("demean(r, 99999999999999999999)", "not a date"),
        ("r * 1e999", "too large"),
        pytest.param("r" + " + r" * 125, "over 500 characters", id="long"),
        ("log(r)", "no finite value at 2000-03"),
        ("r / 0", "no finite value"),
        ("9 ** 9 ** 9", "no finite value"),
        ("Mkt-RF", "backticks"),
    ],
)
def test_bad_formulas(text, message):
    with pytest.raises(InputError, match=message):
        Formula(text)(pd.DataFrame({"r": RETURNS, "Mkt-RF": 1.0}))
