"""Vendors' layouts: the files in `cases`, and others of the same kinds."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxdapm.data.frames.align import align
from jaxdapm.data.frames.slips import check_factors
from jaxdapm.data.labels.maturities import parse_maturities
from jaxdapm.data.reading.read import read_table
from jaxdapm.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")

CASES = Path(__file__).parent / "cases"
YEAR, DAYS = ("2019-01", "2019-12", 12), ("2021-03-15", "2021-03-30", 12)
HALF, QUARTER = ("2019-01", "2019-06", 6), ("2019-01", "2019-03", 3)
NAN = np.nan
FIRMS = ["900001(RI)", "900002(RI)", "900003(RI)"]
RANKS = [f"rank_ME {size} rank_BM {value}" for size in (1, 2) for value in (1, 2)]

# The dates, each column's name and first value, the number of missing values, and the warning.
RIGHT = {
    "bundesbank_de.csv": (YEAR, {"BBXX1.M.AAA.R02": 1.5}, 1, None),
    "bundesbank_en.csv": (YEAR, {"BBXX1.M.AAA.R02": 1.5}, 1, None),
    "datastream.xlsx": (YEAR, dict(zip(FIRMS, [47.04, 71.96, 89.85], strict=True)), 0, None),
    "datastream_currency.xlsx": (
        YEAR,
        dict(zip(FIRMS, [47.04, 71.96, 89.85], strict=True)),
        0,
        None,
    ),
    "sas_days.csv": (HALF, {"11111": -0.0015, "22222": 0.0266}, 0, 'dates="sas"'),
    "crsp_no_permno_66.csv": (HALF, {"QQ1": -0.0015, "QQ2": 0.0266}, 1, None),
    "crsp_repeat.csv": (HALF, {"11111": -0.0015, "22222": 0.0266}, 0, None),
    "liquidity_99.txt": (YEAR, {"Level Liq.": -0.0296, "Traded Liq (ZZ_V)": NAN}, 4, None),
    "h15_extra_columns.csv": (
        YEAR,
        {"ZZBILL_N.M": 1.5, "column_3": 1.5, "column_4": 0.125, "column_5": 0.00125},
        0,
        "no name",
    ),
    "yfinance_one.csv": (
        DAYS,
        {"Close": 47.04, "High": 48.04, "Low": 46.04, "Open": 47.54, "Volume": 1000},
        0,
        None,
    ),
    "yfinance_two.csv": (
        DAYS,
        {"Close QQA": 47.04, "Close QQB": 71.96, "Volume QQA": 1000, "Volume QQB": 2000},
        0,
        None,
    ),
    "bloomberg_bdh.xlsx": (YEAR, {"QQA US Equity": 47.04, "QQB US Equity": NAN}, 1, None),
    "french_country.Dat": (
        YEAR,
        {"Mkt": -2.96, "BE/ME High": 1.96, "BE/ME Low": -0.15, "E/P High": -2.26, "E/P Low": 2.66},
        0,
        None,
    ),
    "shiller_chart_sheet.xls": (YEAR, {"P": 47.04, "D": 1.5}, 0, None),
    "shiller_header.xlsx": (
        YEAR,
        {
            "P": 47.04,
            "D": 1.5,
            "Real Price": 71.96,
            "Real Dividend": 1.75,
            "Real Total Return Price": 89.85,
        },
        0,
        None,
    ),
    "rba_ragged.csv": (DAYS, {"ZZ2D": 1.5, "ZZ10D": 1.75, "ZZID": NAN}, 9, None),
    "scratch_beside.xlsx": (YEAR, {"Alpha": -2.96, "Beta": 1.96}, 0, "beside the table"),
    "mof_era.csv": (
        ("2019-04-23", "2019-05-08", 12),
        {"1年": 1.5, "2年": 1.75, "10年": NAN},
        2,
        "cp932",
    ),
    "excel_yy_mon.csv": (("2018-07", "2019-06", 12), {"Made-up rate": 1.5}, 0, None),
    "nasdaq_time_row.csv": (DAYS, {"close": 47.04, "volume": 1000}, 0, "'16:00'"),
    "investing_volume.csv": (
        DAYS,
        {"Price": 47.04, "Open": 48.04, "Vol.": 850_100, "Change %": -2.96},
        0,
        None,
    ),
    "osap_ports.csv": (
        QUARTER,
        {"SigA 01": -2.96, "SigA LS": 1.96, "SigB 01": -0.15, "SigB LS": -2.26},
        0,
        None,
    ),
    "hxz_ports.csv": (QUARTER, dict(zip(RANKS, [-2.26, 0.55, 2.66, -1.56], strict=True)), 0, None),
    "jkp_countries.csv": (HALF, {"aaa mkt": -0.0296, "bbb mkt": 0.0196}, 0, None),
}


@pytest.mark.parametrize("name", RIGHT)
def test_each_file_gives_its_table(name):
    (first, last, rows), columns, missing, caution = RIGHT[name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        frame = read_table(CASES / name)
    assert (str(frame.index[0]), str(frame.index[-1]), len(frame)) == (first, last, rows)
    assert list(frame) == list(columns)
    np.testing.assert_allclose(frame.iloc[0], list(columns.values()), rtol=1e-12)
    assert frame.isna().sum().sum() == missing
    assert bool(caught) == bool(caution)
    assert all(caution in str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("name", "months"),
    [
        ("years_and_months.csv", [18, 24, 60, 120]),
        ("boc_zero.csv", [3, 6, 12, 24, 60, 120]),
        ("h15_codes.csv", [3, 12, 120]),
    ],
)
def test_maturities(name, months):
    assert parse_maturities(read_table(CASES / name).columns).tolist() == months


def test_the_other_files():
    assert read_table(CASES / "boc_zero.csv", columns="3m").iat[0, 0] == 0.015
    assert str(read_table(CASES / "sas_days.csv", dates="sas").index[0]) == "2019-01"
    assert str(read_table(CASES / "sas_days.csv", dates="excel").index[0]) == "1959-01"
    with pytest.raises(InputError, match="'2019-12-01' and '2019-12-13'"):
        read_table(CASES / "yahoo_month_extra.csv")
    with pytest.raises(InputError, match=r"'1\.5 Month'"):
        parse_maturities(read_table(CASES / "treasury_six_weeks.csv").columns)
    factors = read_table(CASES / "units_factor_percent.csv")
    with pytest.warns(DataWarning, match="100 times too small"):
        returns = read_table(CASES / "units_returns_decimal.csv")
        check_factors(*align({"returns": returns, "factors": factors}).frames.values())
    returns = read_table(CASES / "units_returns_decimal.csv", scale=100)
    check_factors(returns, factors)
    assert np.polyfit(factors["Mkt-RF"], returns, 1)[0] == pytest.approx([0.93, 1.2], abs=0.05)


ROWS = "2019-01,1.5,2.5,3.5,4.5\n2019-02,1.6,2.6,3.6,4.6\n2019-03,1.7,2.7,3.7,4.7\n"


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Ticker,A,A,B,B\nPrice,Open,Close,Open,Close\nDate,,,,", "A Open|A Close|B Open|B Close"),
        ("land,A,A,B,B\nsort,lo,hi,lo,hi\ndate,,,,", "A lo|A hi|B lo|B hi"),
        (",A,,B,\n,Last,Bid,Last,Bid\nDates,PX,PB,PX,PB", "A PX|A PB|B PX|B PB"),
        ("Date,A,,B,\n,lo,hi,lo,hi", "A lo|A hi|B lo|B hi"),
        ("Name,A,A,B,B\nCode,1(P),1(MV),2(P),2(MV)\nCURRENCY,E,E,E,E", "1(P)|1(MV)|2(P)|2(MV)"),
        ("Start,2019-01-31,,,\nEnd,2019-03-31,,,\nName,a,b,c,d\nCURRENCY,U$,E,£,Y", "a|b|c|d"),
        (",a,b,c,d\nBase year,2015,2015,2010,2015\nBBK_X,1,2,3,4\nUnit,%,%,pp,%", "a|b|c|d"),
        (",a,b,c,d\nAs at" + ",2020-02-03 11:22" * 4, "a|b|c|d"),
        ("Made,by,us\n2020-02-03,,,\ndate,a,b,c,d", "a|b|c|d"),
        (",Curve,,,\nyears:,0.5,1,2,5", "0.5|1|2|5"),
        (",a,b,c,d\n,The a,The b,The c,The d\nunit,one,one,one,one", "a|b|c|d"),
        ("Type,a,b,c,d", "a|b|c|d"),
        (",A,B,C,D\n,,,,\nDates,PX,PX,PX,PX", "A|B|C|D"),
    ],
)
def test_other_headers(read, header, names):
    frame = read(f"{header}\n{ROWS}")
    assert list(frame) == names.split("|")
    assert frame.iloc[:, 0].tolist() == [1.5, 1.6, 1.7]


def test_labels_over_spaced_text_and_over_repeated_dates(read):
    spaced = "     Small     Big\n  Low  High  Low  High\n" + ROWS.replace(",", "  ")
    assert list(read(spaced)) == ["Small Low", "Small High", "Big Low", "Big High"]
    rows = "".join(f"2019-0{month},{month}.5,,2019-0{month},7.5\n" for month in (1, 2, 3))
    paired = read("A Index,,,B Index,\nDate,PX_LAST,,Date,PX_LAST\n" + rows)
    assert paired.iloc[0].to_dict() == {"A Index": 1.5, "B Index": 7.5}


def test_series_with_their_own_dates(read):
    text = (
        "A Index,,,B Index,\nDate,PX_LAST,,Date,PX_LAST\n2019-02-28,2.5,,2019-01-31,7.1\n"
        "2019-03-29,3.5,,2019-02-27,7.2\n,,,2019-03-29,7.3\n,,,2019-04-30,7.4\n"
    )
    frame = read(text)
    assert str(frame.index[0]) == "2019-01"
    assert frame.fillna(9).to_dict("list") == {
        "A Index": [9, 2.5, 3.5, 9],
        "B Index": [7.1, 7.2, 7.3, 7.4],
    }
    assert read(text, columns="b index").equals(frame[["B Index"]])
    with pytest.raises(InputError, match="column 4 lacks a date"):
        read(text.replace("2019-02-27", ""))
    with pytest.raises(InputError, match="different frequencies"):
        read(text.replace("2019-03-29,3.5", "2019-03-01,3.5"))


@pytest.mark.parametrize("name", ["yfinance_two.csv", "bundesbank_en.csv"])
def test_the_dates_may_come_last_under_such_headers(read, name):
    lines = (CASES / name).read_text(encoding="utf-8-sig").splitlines()
    mirrored = read("".join(",".join(line.split(",")[::-1]) + "\n" for line in lines))
    assert mirrored.iloc[:, ::-1].equals(read_table(CASES / name))


def test_remarks_below_a_header_with_few_names(read):
    with pytest.warns(DataWarning, match="no name"):
        assert read("date,a,,,\n# Exported today\n# by us\n" + ROWS).columns[0] == "a"


def test_a_failed_request_costs_no_row(read):
    top = "Name,a,#ERROR,#ERROR\n2019-01-31,1.5,$$ER: E100,$$ER: 0904\n"
    with pytest.warns(DataWarning, match="failed request"):
        frame = read(top + "2019-02-28,.b,,\n2019-03-31,2.5,,\n")
    assert frame.fillna(9).to_dict("list") == {"a": [1.5, 9, 2.5]}


def test_day_numbers(read):
    def table(days, epoch):
        counts = (days - pd.Timestamp(epoch)).days
        return "permno,date,ret\n" + "".join(f"10001,{count},0.01\n" for count in counts)

    early, weekdays = (
        pd.date_range("1958-01", periods=60, freq="BME"),
        pd.bdate_range("2001", "2002"),
    )
    with pytest.raises(InputError, match='dates="sas"'):
        read(table(early, "1960-01-01"))
    for style, epoch in (("sas", "1960"), ("stata", "1960"), ("r", "1970")):
        assert read(table(early, epoch), dates=style).index.equals(early.to_period("M"))
    with pytest.warns(DataWarning, match="counted from 1960"):
        assert read(table(weekdays, "1960")).index.equals(weekdays.to_period("D"))
    assert read(table(weekdays, "1899-12-30")).index.equals(weekdays.to_period("D"))
    # SAS's first days of the month are Excel's last days, sixty years earlier.
    with pytest.raises(InputError, match=r"ambiguous.*2001-01-01.*1940-12-31"):
        read(table(pd.date_range("2001-01", periods=24, freq="MS"), "1960"))
    assert str(read("date,a\n737456,1\n737484,2\n", dates="matlab").index[0]) == "2019-01"
    with pytest.raises(InputError, match=r"'15-Mar'.*a day without its year"):
        read("date,a\n15-Mar,1.5\n16-Mar,2.5\n17-Mar,3.5\n")


def test_codes_are_missing_only_where_they_cannot_be_values(read):
    wide = "date,RET,pct\n201905,C,-66\n201906,-88,3.5\n201907,0.02,-4.1\n201908,-0.03,1.2\n"
    assert read(wide).fillna(9).to_numpy().T.tolist() == [
        [9, 9, 0.02, -0.03],
        [-66, 3.5, -4.1, 1.2],
    ]
    late = "date,a\n201905,-99\n201906,-99\n201907,2.5\n201908,-3.5\n"
    assert read(late)["a"].fillna(9).tolist() == [9, 9, 2.5, -3.5]


def test_repeated_and_short_rows(read):
    text = "date,a,b,c,d\n" + ROWS
    clean = read(text)
    assert read(text + ROWS).equals(clean)
    with pytest.warns(DataWarning, match="line 4 has 4 of 5 cells"):
        assert read(text.replace(",4.7", "")).equals(clean.replace(4.7, NAN))
    with pytest.raises(InputError, match="line 3 has 4 cells"):
        read(text.replace(",2.6", ""))
    with pytest.warns(DataWarning, match="beside the table"):
        assert read(text.replace("4.6", "4.6,,mean,1.6")).equals(clean)


def test_what_stands_beside_a_table(read):
    text = "date,a,b,c,d\n" + ROWS
    clean = read(text)
    with pytest.warns(DataWarning, match="beside the table"):
        assert read(text.replace("4.6", "4.6,check this")).equals(clean)
    with pytest.raises(InputError, match="line 3 has 6 cells"):
        read(text.replace("2.6", "2,6"))
    left = "".join(f",,{line}\n" for line in text.splitlines()).replace(",,2019-02", "0.5,,2019-02")
    with pytest.warns(DataWarning, match="beside the table"):
        assert read(left).equals(clean)
    assert read(text.replace("1.6,2.6,3.6,4.6", "")).loc["2019-02"].isna().all()
    rows = "".join(f"{n},2019-0{n + 1},1.5,2.5\n" for n in range(6))
    assert list(read("Price,Date,Close,Close\nTicker,,A,B\n" + rows)) == ["Close A", "Close B"]


def test_codes_at_the_end_and_above_all_values(read):
    rows = "date,a\n201905,2.5\n201906,－３．５\n201907,{0}\n201908,{0}\n"
    assert read(rows.format(-99))["a"].fillna(9).tolist() == [2.5, -3.5, 9, 9]
    with pytest.warns(DataWarning, match='missing="9999"'):
        read(rows.format(9999))
    assert read(rows.format(999).replace("2.5", "980"))["a"].max() == 999


@pytest.mark.parametrize("written", ["{}.0", '"{:,}"'])
def test_whole_numbers_as_pandas_and_excel_write_them(read, written):
    rows = [(firm, month) for firm in (10001, 10002) for month in (5, 6, 7)]
    text = "".join(f"{written.format(firm)},2019.0,{month}.0,0.0{month}\n" for firm, month in rows)
    frame = read("permno,year,month,ret\n" + text)
    assert frame.loc["2019-06"].to_dict() == {"10001": 0.06, "10002": 0.06}


def test_ranks_are_keys_whatever_their_name(read):
    rows = [(month, size, bm) for month in (5, 6, 7) for size in (1, 2) for bm in (1, 2)]
    text = "".join(f"20190{m},{7 * n},{s},{b},{s}.{b}\n" for n, (m, s, b) in enumerate(rows))
    frame = read("date,firms,size,bm,vwret\n" + text)
    assert frame.shape == (3, 4)
    assert frame["size 2 bm 1"].tolist() == [2.1] * 3


def test_keys_can_be_named(read):
    path = CASES / "hxz_ports.csv"
    for keys in (["rank_ME", "rank_BM"], "rank_me, rank_bm"):
        assert list(read_table(path, asset_column=keys)) == RANKS
    with pytest.raises(InputError, match="add it to asset_column"):
        read_table(path, asset_column="rank_ME")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Report of 2024\nas of,2024-01-05\nno,numbers\n", "'2024-01-05', on line 2"),
        ("date,a\nweek one,1.5\nweek two,2.5\n", "Line 2 has numbers after 'week one'"),
        (("words" * 400 + "\n") * 600 + ROWS, "first 1,048,576 bytes"),
    ],
    ids=range(3),
)
def test_finding_no_table_says_why(read, content, message):
    with pytest.raises(InputError, match=f"Found no table.*{message}"):
        read(content)


def test_prices_become_returns():
    frame = read_table(CASES / "yfinance_one.csv", columns="Close", to_returns="percent")
    assert frame.shape == (11, 1)
    assert frame.iat[0, 0] == pytest.approx(100 * (50.38 / 47.04 - 1))
