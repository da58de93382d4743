import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from jaxdapm.data.reading import limits
from jaxdapm.data.reading.read import read_table
from jaxdapm.errors import DataWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "date,a,b\n196307,1.5,-2.25\n196308,0.5,\n196309,-1,1234.5\n"
EXPECTED = pd.DataFrame(
    {"a": [1.5, 0.5, -1], "b": [-2.25, np.nan, 1234.5]},
    index=pd.period_range("1963-07", periods=3, freq="M", name="date"),
)
STACKED = """This file was made using the 202412 database, as of 2024.
Missing data are indicated by -99.99 or -999.

  Value Weighted -- Monthly
,Lo 30 ,Hi 30
196311,  1.00, -99.99
196312,  2.00,   3.00

  Equal Weighted
  -- Monthly
,Lo 30 ,Hi 30
196311,  4.00,  -999
196312,  5.00,   6.00

  Value Weighted -- Annual
,Lo 30 ,Hi 30
  1963,  7.00,   8.00

Copyright 2024 The publisher
"""


def same(frame, expected=EXPECTED):
    pd.testing.assert_frame_equal(frame, expected, check_exact=True)


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.rstrip(),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n\n"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("utf-32"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Returns, monthly, 1963\nExported:,2024-01-05\n\n" + CLEAN + "Source: French, 2024, web\n",
        CLEAN + "Total,1,1232.25\n",
        CLEAN.replace("b\n", "b\n,%,%\n"),
        CLEAN.replace("b\n", "b\n,Index points,Dollars\n"),
        CLEAN.replace("b\n", "b\nTransform:,5,2\n"),
        CLEAN.replace("196308", "# revised, twice, since\n196308"),
        CLEAN.replace("196308", "date,a,b\n196308"),
        CLEAN.replace("196308", "\ndate,a,b\n196308"),
        CLEAN.replace("date,", ""),
        ",,,\n,date,a,b\n,196307,1.5,-2.25\n,196308,0.5,\n,196309,-1,1234.5\n",
        '"","date","a","b"\n"1",196307,1.5,-2.25\n"2",196308,0.5,NA\n"3",196309,-1,1234.5\n',
        "a,b,when\n1.5,-2.25,1963-07\n0.5,.,1963-08\n-1,1234.5,1963-09\n",
        "year,month,a,b\n1963,7,1.5,-2.25\n1963,8,0.5,\n1963,9,-1,1234.5\n",
        "Year,Month,a,b\n1963,Jul,1.5,-2.25\n1963,Aug,0.5,\n1963,Sep,-1,1234.5\n",
        "date,yyyymm,a,b\n1963-07-31,196307,1.5,-2.25\n1963-08-31,196308,0.5,\n"
        "1963-09-30,196309,-1,1234.5\n",
        "Datum;a;b\n30.09.1963;−1;1.234,5\n31.08.1963;0,5;#NV\n31.07.1963;1,5;−2,25\n",
        "date\ta\tb\n196307\t1,5 %\t(2,25)\n196308\t0,5 %\t-\n196309\t-1 %\t1\u00a0234,5\n",
        'date, a, b\n196307, +1.5, $-2.25\n196308, .5, n/a\n196309, -1e0, "$1,234.50"\n',
        "     a     b\n--- --- ---\nJul 1963  1.5 -2.25\nAug 1963  0.5 NaN\nSep 1963 -1 1234.5\n",
        "# date a b\n1.96307e+05 1.5 -2.25\n1.96308e+05 0.5 nan\n1.96309e+05 -1 1234.5\n",
        gzip.compress(CLEAN.encode(), mtime=0),
        bz2.compress(CLEAN.encode()),
        lzma.compress(CLEAN.encode()),
    ],
    ids=range(34),
)
def test_each_form_gives_the_clean_values(read, content):
    same(read(content))


def test_stacked_tables(read):
    assert read(STACKED).fillna(0).to_numpy().tolist() == [[1, 0], [2, 3]]
    assert list(read(STACKED)) == ["Lo 30", "Hi 30"]
    for table in (2, "2", "equal weighted monthly", " EQUAL"):
        assert read(STACKED, table).fillna(0).to_numpy().tolist() == [[4, 0], [5, 6]]
    assert str(read(STACKED, "annual").index[0]) == "1963"
    spaced = STACKED.replace(",", "  ")
    same(read(spaced, 2), read(STACKED, 2))
    same(read(zipped(data_CSV=STACKED), 3), read(STACKED, 3))
    same(read(zipped(readme_txt="Hello", one_csv=STACKED, two_csv=CLEAN), "two.csv"))


@pytest.mark.parametrize(
    ("table", "message"),
    [("value", "Several tables match.*1 .*3 "), (4, "no table 4.*Annual"), (0, "counts from 1")],
)
def test_a_table_that_is_not_there(read, table, message):
    with pytest.raises(InputError, match=message):
        read(STACKED, table)


def test_workbooks(read, tmp_path):
    rows = [["Title"], [], [None, "Date", "a", "b"]] + [
        [None, date.to_timestamp().to_pydatetime(), a, "NaN" if np.isnan(b) else b]
        for date, a, b in EXPECTED.itertuples()
    ]
    book = openpyxl.Workbook()
    book.active.append(["Only notes here"])
    sheet = book.create_sheet("Returns")
    old = xlwt.Workbook()
    old_sheet = old.add_sheet("Returns")
    for line, row in enumerate(rows):
        sheet.append(row)
        for at, cell in enumerate(row):
            old_sheet.write(line, at, cell)  # with no date format: a bare day number
    book.save(tmp_path / "new.xlsx")
    old.save(tmp_path / "old.xls")
    same(read_table(tmp_path / "new.xlsx", "returns"))
    same(read_table(tmp_path / "old.xls"))
    same(read((tmp_path / "new.xlsx").read_bytes(), name="misnamed.csv"))


def test_parquet_and_stata(tmp_path):
    path = tmp_path / "table"
    stamped = EXPECTED.to_timestamp()
    for frame in (EXPECTED, stamped, stamped.reset_index(), stamped.tz_localize("Asia/Tokyo")):
        frame.to_parquet(path)
        same(read_table(path))
    for version in (114, 118):
        single = stamped.fillna(-99.99).astype("float32")
        single.to_stata(path, convert_dates={"date": "tm"}, version=version)
        same(read_table(path))


CRSP = """PERMNO,date,TICKER,COMNAM,EXCH,RET
19631,19860131,AB,"A, INC",N,C
19631,19860228,AB,"A, INC",N,0.25
10002,19860227,CD,C CORP,N,-0.5
10002,19860331,CD,C CORP,N,-66.0
"""


def test_long_tables(read, tmp_path):
    text = CRSP.replace("19860227", "19860228")
    frame = read(text)
    assert list(map(str, frame.index)) == ["1986-01", "1986-02", "1986-03"]
    assert frame.fillna(9).to_dict("list") == {"19631": [9, 0.25, 9], "10002": [9, -0.5, 9]}
    assert list(read(text, asset_column="ticker ", columns="cd")) == ["CD"]
    long = EXPECTED.stack().rename_axis(["date", "firm"]).rename("x")
    same(read(long.to_csv()))
    long.to_frame().to_parquet(tmp_path / "long")
    same(read_table(tmp_path / "long"))


def test_a_long_table_whose_assets_end_the_month_on_different_days(read):
    months = pd.date_range("1986-01-01", periods=24, freq="ME")
    rows = [
        f"{asset},{(day - pd.Timedelta(days=asset)):%Y%m%d},0.01\n"
        for asset in range(3)
        for day in months
    ]
    frame = read("permno,date,ret\n" + "".join(rows))
    assert frame.index.equals(months.to_period("M"))
    assert frame.notna().all(axis=None)


def test_security_numbers_and_maturities_as_names(read):
    for header in (",10001,19631", "date,10001,19631", ",0.25,0.5", "Maturity,3,120"):
        assert list(read(CLEAN.replace("date,a,b", header))) == header.split(",")[1:]


def test_hostile_names_are_kept(read):
    names = ["<script>", "=1+1", "a/b", "$R_f$ & 5%", 'say "x", twice', "10 Year", "DAY"]
    frame = pd.DataFrame(np.full((3, 7), 0.5), EXPECTED.index, names)
    same(read(frame.to_csv()), frame)


def test_options(read):
    assert list(read(CLEAN, columns=[" B", "A"])) == ["b", "a"]
    same(read(CLEAN.replace("0.5,", "0.5,gone"), missing="gone"))
    same(read(CLEAN.replace("0.5,", "0.5,777.0"), missing=[777]))
    same(read(CLEAN.replace("0.5,", "0.5,oops"), columns="a"), EXPECTED[["a"]])
    assert read("a,b\n1.5,2\n3,4\n", dates="none").to_numpy().tolist() == [[1.5, 2], [3, 4]]
    assert read("a\n1.5\n3\n", dates="none")["a"].tolist() == [1.5, 3]
    unclear = "date\ta\n196307\t1,234\n196308\t2,345\n"
    with pytest.raises(InputError, match='decimal=","'):
        read(unclear)
    assert read(unclear, decimal=",").iat[0, 0] == 1.234
    assert read(unclear, decimal=".").iat[0, 0] == 1234


def test_legacy_code_pages(read):
    for name, page in (("Société", "cp1252"), ("Доходность акций", "cp1251")):
        content = CLEAN.replace(",a", f",{name}").encode(page)
        with pytest.warns(DataWarning, match=page):
            assert next(iter(read(content))) == name
        assert next(iter(read(content, encoding=page))) == name
    stray = CLEAN.replace(",a,b", ",éèêë,X").encode().replace(b"X", b"\xe9")
    with pytest.warns(DataWarning, match="not valid UTF-8"):
        assert list(read(stray)) == ["éèêë", "é"]


def test_a_sentinel_among_ordinary_values_is_a_value(read):
    assert read("date,flow\n196307,-999\n196308,-2500\n")["flow"].tolist() == [-999, -2500]
    with pytest.warns(DataWarning, match='missing="-99"'):
        assert read(CLEAN.replace("0.5", "-99")).iat[1, 0] == -99


def test_what_is_left_out_or_made_up_is_said(read):
    with pytest.warns(DataWarning, match="Left out 'note'"):
        same(read(CLEAN.replace("\n", ",fine\n").replace("b,fine", "b,note")))
    with pytest.warns(DataWarning, match="no name"):
        assert read(CLEAN.partition("\n")[2]).shape == (3, 2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("date,a,b\n", "Found no table"),
        ("<!DOCTYPE html><p>Not found</p>", "web page"),
        (b"\x00\x01\x02\x03" + b"binary" * 9, "NUL"),
        (zipped(data_csv=CLEAN)[:-30], "damaged"),
        (b"PAR1 and no more", "damaged"),
        (b"<stata_dta> and no more", "damaged"),
        (b"\xd0\xcf\x11\xe0 and no more", "damaged"),
        (CLEAN.replace("0.5", "0.5x"), "'a'.*'0.5x' at 1963-08"),
        (CLEAN.replace("0.5", "inf"), "'a'.*infinite at 1963-08"),
        (CLEAN.replace("0.5", "0.5%"), "'a'.*percent sign"),
        (CLEAN.replace("0.5", '"0,5"'), "'0,5' at 1963-08.*decimal mark"),
        (CLEAN.replace("196308", "196307"), "1963-07 appears more than once"),
        (CLEAN.replace(",b", ",a"), "'a' appears more than once"),
        (CLEAN.replace("196307", "l96307"), "line 2 .*'l96307'"),
        (CLEAN.replace("196308", "l96308"), "line 3 .*'l96308'"),
        (CLEAN.replace("196309", ""), "line 4 .*no date"),
        (CLEAN.replace("196308,0.5,", "19630x,NaN,NaN"), "line 3 .*'19630x'"),
        (CLEAN.replace("196308,", "\nnever,-"), "line 4 .*'never'"),
        (CLEAN.replace("1234.5", "1,234.5"), "line 4 has 4 cells"),
        (CLEAN[:-8], "line 4 has 2 cells"),
        (CLEAN[:-14], "line 4 has 1 cell"),
        (CLEAN.replace("1.5", '"1.5'), "Line 2.*quotation mark"),
        (CRSP.replace("19860228", ""), "line 3 .*no date"),
        (CRSP.replace("19860228", "19860131"), "1986-01.* for '19631' appears more than once"),
        (CRSP.replace("RET", "PRC"), "value_column"),
        ("date,a,pay date,b\n196307,1,196308,2\n196308,3,196309,4\n", "other dates"),
        (",196307,196308\na,1.5,2.5\nb,0.5,1.5\n", "run down a column"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_faults_are_named(read, content, message):
    with pytest.raises(InputError, match=message) as error:
        read(content)
    assert "sample.csv" in str(error.value)
    assert "\n" not in str(error.value)


def test_files_that_are_not_there(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match="Cannot read"):
            read_table(path)


@pytest.mark.parametrize("separator", [",", ";", "   "])
def test_a_large_file_reads_as_a_small_one(read, separator):
    days = pd.bdate_range("1970-01-01", periods=6000)
    values = np.random.default_rng(0).normal(size=(6000, 3)).round(4)
    lines = [
        separator.join([f"{day:%Y%m%d}", *map(str, row)])
        for day, row in zip(days, values, strict=True)
    ]
    header = separator.join(["date", "a", "b", "c"])
    text = "\n".join([header, *lines[:4000], "", "Second", header, *lines, "", "The end"])
    assert np.array_equal(read(text), values[:4000])
    assert np.array_equal(read(text, "second"), values)
    for row in (1000, 3999):
        with pytest.raises(InputError, match=f"line {row + 2} has values"):
            read(text.replace(lines[row], "x" + lines[row], 1))


def test_limits(read, monkeypatch, tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match=r"sheet of far\.xlsx is too large"):
        read_table(tmp_path / "far.xlsx")
    monkeypatch.setattr(limits, "SMALL_BYTES", 1000)
    bomb = CLEAN + "\n" * 10_000_000
    for content in (zipped(data_csv=bomb), gzip.compress(bomb.encode())):
        with pytest.raises(InputError, match="unpacked, is too large"):
            read(content)
    monkeypatch.setattr(limits, "MAX_VALUES", 5)
    with pytest.raises(InputError, match="made wide, is too large"):
        read(CRSP)
    monkeypatch.setattr(limits, "MAX_BYTES", 10)
    with pytest.raises(InputError, match="limit of 10 bytes"):
        read(CLEAN)
