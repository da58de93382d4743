from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxdapm as jd
from jaxdapm.cli import runfile
from jaxdapm.cli.app import COMMANDS, main

DATA = jd.example_data().loc["1990":"2004"]
RETURNS = DATA.loc[:, "NoDur":]
PAST = RETURNS.rolling(12, min_periods=1).sum()
START = "fama-macbeth returns.csv --factors factors.csv --risk-free RF"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    RETURNS.to_csv("returns.csv")
    PAST.to_csv("past.csv")
    DATA[["SMB", "HML", "RF"]].to_csv("factors.csv")


def test_the_command_and_its_run_file_give_what_python_does():
    flags = "--characteristics.past past.csv --full-sample --lags 3 --start 1991 --no-intercept"
    assert main(f"{START} {flags} --quiet".split()) == 0
    expected = jd.fama_macbeth(
        jd.excess_returns(RETURNS, DATA["RF"]).loc["1991":],
        DATA[["SMB", "HML"]],
        window=None,
        characteristics={"past": PAST},
        lags=3,
        intercept=False,
    )
    assert expected.slopes.index[0] == pd.Period("1991-01")
    assert_allclose(pd.read_csv("out/fama-macbeth/prices.csv", index_col=0), expected.coefficients)
    Path("run.toml").write_text(
        'command = "fama-macbeth"\nreturns = "returns.csv"\nfactors = "factors.csv"\n'
        'risk_free = "RF"\ncharacteristics = { past = { file = "past.csv" } }\n'
    )
    for words in (flags, flags.partition("past.csv")[2]):
        command = runfile.read(Path("run.toml"), COMMANDS, runfile.overrides(words.split()))
        assert_allclose(command.estimate().coefficients, expected.coefficients)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{START} --characteristics past.csv", "--characteristics.size"),
        (f"{START} --characteristics.past lost.csv", "Cannot find lost.csv"),
        (f"{START} --window 500", "leaves too few"),
        (f"{START} --full-sample --window 12 --lags 999", "window has no effect"),
        ("fama-macbeth returns.csv", "nothing to regress"),
    ],
)
@pytest.mark.filterwarnings("default::jaxdapm.DataWarning")
def test_slips_are_named(line, message, capsys):
    assert main(line.split()) == 2
    assert message in capsys.readouterr().err


def test_the_shipped_run_file_gives_the_classic_table(real_data):
    path = Path(__file__).parents[3] / "models" / "fama_macbeth_ff3.toml"
    table = runfile.read(path, COMMANDS, {}).estimate().coefficients
    assert_allclose(table["estimate"], [1.2754, -0.7406, 0.1907, 0.4037], atol=5e-5)
