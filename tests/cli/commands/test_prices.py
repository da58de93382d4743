from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxdapm as jd
from jaxdapm.cli import runfile
from jaxdapm.cli.commands.prices import Prices
from jaxdapm.cli.inputs import Source

MODELS = Path(__file__).parents[3] / "models"


def command(name, **overrides):
    return runfile.read(MODELS / f"prices_{name}.toml", {"prices": Prices}, overrides)


def test_lettau_ludvigson_row(real_data):
    """The row comes from an independent script on the same files."""
    with pytest.warns(jd.DataWarning, match="is weak"):
        fit = command("lettau_ludvigson").estimate()
    assert_allclose(fit.prices.loc["market"], [2.550, 0.062, -0.778, 0.510], atol=5e-4)
    assert_allclose(fit.prices_se.loc["market"], [1.094, 0.066, 0.778, 0.210], atol=5e-4)


@pytest.mark.validate
@pytest.mark.filterwarnings("ignore::jaxdapm.errors.DataWarning")
def test_campbell_file_writes_a_market_price_of_plausible_size(real_data, tmp_path):
    command("campbell", out=str(tmp_path))()
    paths = pd.read_csv(tmp_path / "price_paths.csv").groupby("factor")["mean"].mean()
    assert 0 < paths["RVW"] < 1.5  # percent a month; a convexity term in percent² would give 12
    assert len(pd.read_csv(tmp_path / "pricing_errors.csv")) == 26


@pytest.fixture
def files(tmp_path):
    data = jd.example_data()
    data[["NoDur", "Durbl"]].to_csv(tmp_path / "returns.csv")
    data[["Mkt-RF", "RF"]].to_csv(tmp_path / "states.csv")
    return {name: Source(tmp_path / f"{name}.csv") for name in ("returns", "states")}


def test_the_risk_free_rate_stays_a_state_only_when_named(files):
    assert list(Prices(**files, risk_free="RF")._frames()[1]) == ["Mkt-RF"]
    options = {"forecasting": ["rf"], "take_logs": True, "units": "percent"}
    returns, states, _ = Prices(**files, risk_free="RF", **options)._frames()
    data = jd.example_data()
    assert_allclose(states, data[["Mkt-RF", "RF"]])
    assert_allclose(returns["Durbl"], 100 * np.log((100 + data["Durbl"]) / (100 + data["RF"])))


def test_the_risk_free_rate_is_no_factor_of_the_benchmark(files):
    options = {"risk_free": "RF", "prices": "static", "method": "ols"}
    fit = Prices(**files, benchmark=files["states"], **options).estimate()
    assert fit.settings["benchmark"] == ["Mkt-RF"]
    assert_allclose(fit._groups["benchmark"]["errors"], fit.forecast_errors)


def test_the_three_factor_file_takes_the_options_of_a_cross_sectional_table(real_data):
    assert command("ff3").estimate().intercept == pytest.approx(1.4101, abs=5e-5)
    fit = command("ff3", method="ols", lags="6", debias=False).estimate()
    assert fit.intercept_se == pytest.approx(0.3400, abs=5e-5)
