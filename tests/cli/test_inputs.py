import tomllib
from pathlib import Path

import numpy as np
import pytest
from cyclopts import App

from jaxdapm.cli import runfile
from jaxdapm.cli.app import COMMANDS
from jaxdapm.cli.inputs import Input, Source
from jaxdapm.data.examples import french
from jaxdapm.data.reading.read import read_table
from jaxdapm.errors import DataWarning, InputError

FRENCH = french()


@pytest.fixture
def folder(tmp_path):
    FRENCH[["Mkt-RF", "SMB", "RF"]][:600].to_csv(tmp_path / "factors.csv")
    FRENCH[["Mom"]][120:].assign(empty=np.nan).to_csv(tmp_path / "momentum.csv")
    return tmp_path


def source(text, folder):
    return Source.from_toml(tomllib.loads(text)["x"], "x", folder)


def test_files_are_looked_for_in_order(tmp_path, monkeypatch):
    places = [tmp_path / name for name in ("run", "working", "data")]
    for place in places:
        place.mkdir()
        (place / "table.csv").touch()
    monkeypatch.chdir(places[1])
    monkeypatch.setenv("JAXDAPM_DATA", str(places[2]))
    with pytest.raises(InputError, match=r"Did you mean 'table\.csv'"):
        Source("tabel.csv").load()
    for place in places:
        assert Source("table.csv", folder=places[0]).path.absolute() == place / "table.csv"
        (place / "table.csv").unlink()


def test_the_command_line_takes_a_path_with_options():
    app = App(result_action="return_value")

    @app.default
    def command(returns: Input, *, factors: Input):
        return returns, factors

    returns, factors = app(["a b.csv", "--factors", "f.csv::table=2::columns=a,b::derive.c=a * b"])
    assert returns == Source("a b.csv")
    assert factors == Source("f.csv", table="2", columns=("a", "b"), derive=(("c", "a * b"),))


def test_join(folder):
    joined = source('x.join = ["factors.csv", "momentum.csv"]', folder)
    with pytest.warns(DataWarning, match="Left out 'empty'"):
        frame = joined.load(end="1990")
    assert frame.equals(FRENCH.loc["1959":"1990", ["Mkt-RF", "SMB", "RF", "Mom"]])
    with pytest.raises(InputError, match="'Mkt-RF' appears more than once"):
        source('x.join = ["factors.csv", "factors.csv"]', folder).load()


def test_a_lag_reaches_before_the_start(folder):
    text = 'x = { file = "factors.csv", derive = { a = "lag(smb)", b = "2 * a" }, start = 1960 }'
    frame = source(text, folder).load(end=196002)
    assert frame["b"].tolist() == (2 * FRENCH.SMB["1959-12":"1960-01"]).tolist()
    assert list(frame) == ["a", "b"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('x = { file = "factors.csv", colums = ["a"] }', "'colums' in x. Did you mean 'columns'"),
        ("x = 3", "file name or a table"),
        ("x = { table = 1 }", "either file or join"),
        ('x = { join = ["factors.csv"], table = 1 }', "x.table needs x.file"),
        ('x = { file = "factors.csv", frequency = "annual" }', "needs x.how"),
        ('x = { file = "factors.csv", derive = "a" }', "must be a table"),
        ('x = { file = "factors.csv", columns = [true] }', "text or a number"),
        ('x = { file = "factors.csv", columns = ["SBM"] }', "Did you mean 'SMB'"),
        ('x = { file = "factors.csv", derive = { a = "Mkt-RF" } }', "backticks"),
        ('x = { file = "factors.csv", dates = "dayfirst" }', "Did you mean 'day-first'"),
        ('x = "factors.csv::2"', "key=value"),
    ],
)
def test_bad_keys(folder, text, message):
    with pytest.raises(InputError, match=message):
        source(text, folder).load()


def test_the_papers_variables_come_from_the_raw_files(real_data):
    states = source(
        """
        [x.derive]
        market = "Mkt - RF"
        RF = "RF"
        "RF*cay" = "RF * 100 * demean(cay, '1952Q1', '2010Q2')"
        [[x.join]]
        file = "F-F_Research_Data_Factors.CSV"
        derive = { Mkt = "`Mkt-RF` + RF", RF = "RF" }
        frequency = "quarterly"
        how = "compound"
        units = "percent"
        [[x.join]]
        file = "cay_current_2019.csv"
        columns = ["cay"]
        """,
        Path(real_data),
    ).load(end="2010Q2")
    months = read_table(real_data / "F-F_Research_Data_Factors.CSV")["1952-01":"1952-03"] / 100
    bill, market = (1 + months.RF).prod(), (1 + months.RF + months["Mkt-RF"]).prod()
    cay = read_table(real_data / "cay_current_2019.csv")["cay"][:234]
    first = [100 * (market - bill), 100 * (bill - 1), 1e4 * (bill - 1) * (cay - cay.mean()).iloc[0]]
    assert states.shape == (234, 3)
    assert states.iloc[0].tolist() == pytest.approx(first)
    text = 'x = { file = "PredictorData2025.xlsx", derive = { dp = "log(D12 / Index)" } }'
    assert source(text, real_data).load().iat[0, 0] == pytest.approx(np.log(0.26 / 4.44))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (r'out = "results\table1"', r"out is 'results\\table1'.*single quotes"),
        (r'states = { file = "data\new.csv" }', r"states\.file .*single quotes"),
        (r'out = "C:\Users\x"', "not valid TOML.*single quotes"),
        (r'out = "results\"', "single quotes"),
        ("start = 1993-07  # July", 'in quotes: start = "1993-07"'),
        ("states = { file = 'a', end = 1993Q3 }", 'in quotes: end = "1993Q3"'),
        ("start = 1993.10", "in quotes"),
        ("quiet = True", "quiet = true"),
    ],
)
def test_slips_in_a_run_file_get_advice(tmp_path, line, message):
    path = tmp_path / "run.toml"
    path.write_text(f'command = "prices"\n{line}\nreturns = "a.csv"\n')
    with pytest.raises(InputError, match=message):
        runfile.read(path, COMMANDS, {})


def test_prices_become_returns_and_decimals_percent(folder):
    (1 + FRENCH[["NoDur"]] / 100).cumprod().to_csv(folder / "index.csv")
    for text in ("to_returns=percent", "to_returns=decimal::scale=100"):
        frame = source(f'x = "index.csv::{text}"', folder).load()
        np.testing.assert_allclose(frame["NoDur"], FRENCH.NoDur[1:], atol=1e-9)
    last, compound = (
        source(f'x = "index.csv::to_returns=percent::frequency=annual::how={how}"', folder).load()
        for how in ("last", "compound")
    )
    np.testing.assert_allclose(last, compound)
    with pytest.raises(InputError, match=r"scale.*not 'ten'"):
        source('x = "index.csv::scale=ten"', folder).load()
