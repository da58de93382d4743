import pandas as pd
import pytest

from jaxdapm.data.labels.dates import parse_dates
from jaxdapm.data.labels.maturities import parse_maturities
from jaxdapm.errors import InputError

MONTHS = pd.period_range("1963-07", "1966-06", freq="M")
QUARTERS = pd.period_range("1963Q3", "1968Q2", freq="Q")
DAYS = pd.bdate_range("1999-12-01", "2000-02-15")


@pytest.mark.parametrize(
    "form",
    [
        "%Y%m",
        "%Y%m.0",
        "%Y-%m",
        "%Ym%m",
        "%YM%m",
        "%Y:%m",
        "%Y/%m",
        "%Y.%m",
        "%m/%Y",
        "%m.%Y",
        "%b %Y",
        "%B %Y",
        "%b-%y",
        "%Y %b",
    ],
)
def test_months(form):
    assert parse_dates(MONTHS.strftime(form), "x").equals(MONTHS)


@pytest.mark.parametrize(
    "form",
    [
        *["%Y%m%d", "%Y-%m-%d", "%Y/%m/%d", "%d-%b-%Y"],
        *[
            "%d%b%Y",
            "%d-%b-%y",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%Y",
        ],
        *["%m/%d/%y", "%b %d, %Y", "%d %B %Y", "%Y-%m-%d 00:00:00", "%Y-%m-%dT23:00:00-05:00"],
    ],
)
@pytest.mark.parametrize("stamp", ["MS", "ME", "BME"])
def test_any_day_of_a_month_stands_for_it(form, stamp):
    days = pd.date_range("1993-07-01", "1996-06-30", freq=stamp)
    expected = pd.period_range("1993-07", "1996-06", freq="M")
    assert parse_dates(days.strftime(form), "x").equals(expected)
    assert parse_dates(DAYS.strftime(form), "x").equals(DAYS.to_period("D"))


@pytest.mark.parametrize(
    "form",
    [
        "%YQ%q",
        "%Yq%q",
        "%Y-Q%q",
        "%Y Q%q",
        "Q%q %Y",
        "%qQ%Y",
        "%Y%q",
        "%Y0%q",
        "%Y:%q",
        "%Y.%q",
        "%Y%m",
        "%Y-%m-%d",
    ],
)
def test_quarters(form):
    assert parse_dates(QUARTERS.strftime(form), "x").equals(QUARTERS)


def test_years_with_fractions():
    assert parse_dates([str(1963.5 + step / 4) for step in range(20)], "x").equals(QUARTERS)
    shiller = ["1871.09", "1871.1", "1871.11", "1871.12", "1872.01"]
    assert parse_dates(shiller, "x").equals(pd.period_range("1871-09", "1872-01", freq="M"))


def test_excel_day_numbers():
    serials = (MONTHS.to_timestamp() - pd.Timestamp("1899-12-30")).days
    assert parse_dates(list(serials), "x").equals(MONTHS)
    assert str(parse_dates([19633, 19634], "x", "excel")[0]) == "1953-10-01"


def test_two_digit_years_over_more_than_a_century():
    months = pd.period_range("1871-01", "2021-12", freq="M")
    assert parse_dates(months.strftime("%b-%y"), "x").equals(months)
    assert parse_dates(months[::-1].strftime("%b-%y"), "x").equals(months[::-1])


def test_scattered_months_are_not_quarters():
    assert list(map(str, parse_dates([199001, 199012], "x"))) == ["1990-01", "1990-12"]


def test_weeks_and_years():
    fridays = pd.date_range("2020-01-03", periods=9, freq="W-FRI")
    assert parse_dates(fridays.strftime("%Y%m%d"), "x").equals(fridays.to_period("W"))
    for stamps in (["1990", "1991"], ["199012", "199112"], ["1990-12-31", "1991-12-31"]):
        assert list(map(str, parse_dates(stamps, "x"))) == ["1990", "1991"]


def test_ambiguity_names_the_option_that_settles_it():
    stamps = ["01/02/2020", "01/03/2020", "01/04/2020"]
    with pytest.raises(InputError, match='dates="day-first"'):
        parse_dates(stamps, "x")
    assert str(parse_dates(stamps, "x", "day-first")[0]) == "2020-02"
    assert str(parse_dates(stamps, "x", "month-first")[0]) == "2020-01-02"
    with pytest.raises(InputError, match='dates="quarters"'):
        parse_dates([196301, 196302, 196303], "x")
    assert str(parse_dates([196302, 196303], "x", "quarters")[1]) == "1963Q3"
    assert str(parse_dates([196302, 196303], "x", "months")[1]) == "1963-03"


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        (["196312", "196313"], "'196313'.*no date of the calendar"),
        (["2021-02-28", "2021-02-29"], "'2021-02-29'.*no date of the calendar"),
        (["13/01/2021", "01/14/2021"], "no date of the calendar"),
        (["1963.5", "1970.25", "1950.13"], "'1950.13'.*not a date"),
        (["196312", "1964"], "mix forms"),
        (["196312", "soon"], "'soon'.*not a date"),
    ],
)
def test_bad_dates(stamps, message):
    with pytest.raises(InputError, match=message):
        parse_dates(stamps, "x")


@pytest.mark.parametrize(
    ("names", "months"),
    [
        (["3m", "1 m", "10Y", "SVENY05", "DGS30", "DGS6MO"], [3, 1, 120, 60, 360, 6]),
        (["1 Mo", "2 Yr", "0.5y", "TB3MS", "yield_5y", "m9"], [1, 24, 6, 3, 60, 9]),
        (["ZC025YR", "ZC100YR", "ZC1000YR", "HQMCB10Y6M", "HQMCB6MO"], [3, 12, 120, 126, 6]),
        (["RIFLGFCM03_N.M", "H15/H15/RIFLGFCY10_N.B", "2年", "1 year 6 months"], [3, 120, 24, 18]),
        (["YC.B.U2.EUR.4F.G_N_A.SV_C_YM.SR_1Y3M", "USGG10YR Index", "HQMCB100YR"], [15, 120, 1200]),
        ([1, 3, 120], [1, 3, 120]),
        (["3", "6", "12", "24"], [3, 6, 12, 24]),
        ([0.25, 1, 10], [3, 12, 120]),
    ],
)
def test_maturities(names, months):
    assert parse_maturities(names).tolist() == months


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ([1, 2, 5, 10], "months or years"),
        (["1y", "level"], "'level' names no maturity"),
        (["1y", "12m"], "same maturity"),
        (["0m"], "positive"),
        *(
            ([name], "no maturity for certain")
            for name in ("T10Y3M", "T10Y2Y", "5y5y", "1-3y", "0_5y", "B025Y", "10y-3m", "DGS10_M")
        ),
    ],
)
def test_bad_maturities(names, message):
    with pytest.raises(InputError, match=message):
        parse_maturities(names)
