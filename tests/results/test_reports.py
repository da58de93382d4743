"""What all reports share: phrases, tables for readers, and the record of where a fit came from."""

import html
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxdapm as jd
from jaxdapm.results import phrases, provenance
from jaxdapm.results.tables import Table

STORED = Path(__file__).parents[1] / "stored"


@pytest.mark.parametrize(
    ("said", "expected"),
    [
        (phrases.estimate(0.3149, -0.001, 0.52, "%"), "0.31% (90% interval 0.00% to 0.52%)"),
        (phrases.estimate(1234.56, math.nan, math.nan, per="a year"), "1,235 a year"),
        (phrases.evidence(-math.log(12), "it"), "strong evidence against it (odds of 12 to 1)"),
        (phrases.evidence(0.5, "it"), "little evidence for or against it (odds of 1.6 to 1 for)"),
        (phrases.evidence(1e4, "it"), "decisive evidence for it (odds of over a million to 1)"),
        (phrases.p_value(1e-9), "p < 0.001"),
        (phrases.names("abcdefg", 3), "a, b, c and 4 more"),
        (phrases.share(0, 1200, "asset"), "none of the 1,200 assets"),
    ],
)
def test_phrases(said, expected):
    assert said == expected


def test_headings_are_for_readers_and_leave_files_and_users_names_alone(tmp_path):
    frame = pd.DataFrame(
        [[1.0, 0.5, 0.2, 1.8, 3.0]], ["a_b"], ["mean", "sd", "lower", "upper", "x"]
    )
    table = Table("t", "T", frame, headings={"x": "ours", "a_b": "first"})
    assert table.to_text().splitlines()[1::2] == [
        "        mean  std. dev.    90% interval   ours",
        "first  1.000      0.500  [0.200, 1.800]  3.000",
    ]
    assert "std. dev." in table.to_html() and "90\\% interval" in table.to_latex()
    table.to_csv(tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().startswith(",mean,sd,lower,upper,x\na_b,")
    assert "lower" in Table("t", "T", frame.rename_axis(columns="asset")).to_text()


def test_a_wide_table_fits_the_terminal_and_loses_no_cell():
    columns = [f"a heading of some length {number}" for number in range(30)]
    frame = pd.DataFrame(np.arange(1000, 1090).reshape(3, 30), ["市場", "b", "c"], columns)
    text = Table("t", "T", frame).to_text()
    assert max(map(len, text.splitlines())) <= 100
    assert all(text.count(str(value)) == 1 for value in frame.to_numpy().ravel())


def test_a_fit_from_python_names_its_files_and_steps_and_its_calls_repeat_it(tmp_path):
    data = jd.example_data().loc["1990":"1999"]
    (1 + data.filter(regex=r"S\dV\d") / 100).cumprod().to_csv(tmp_path / "prices.csv")
    returns = jd.read_table(tmp_path / "prices.csv", to_returns="percent")
    returns, factors = jd.excess_returns(returns, data["RF"]), data[["SMB", "HML"]]
    fit = jd.fama_macbeth(returns, factors, window=None, lags=np.int64(2))
    fit.save(tmp_path / "fit.nc")
    loaded = jd.load(tmp_path / "fit.nc")
    assert loaded.settings == fit.settings
    page = html.unescape(loaded.report(tmp_path / "report.html").read_text())
    assert "S5V5) from prices.csv; turned from prices into returns in percent; less the" in page
    assert 'Factors: 2 columns (SMB and HML); from jd.example_data("french").' in page
    assert "S5V5) from prices.csv; turned from prices" in str(loaded.summary())
    (call,) = fit.settings["provenance"]["calls"]
    assert call == "fit = jd.fama_macbeth(returns, factors=factors, window=None, lags=2)"
    assert call in page
    exec(call, scope := {"jd": jd, "returns": returns, "factors": factors})
    assert str(scope["fit"].summary()) == str(fit.summary())


def test_a_models_call_spells_out_its_prior():
    data, prior = jd.example_data().iloc[:60], jd.ShrinkagePrior(persistence=(0.97, 0.9, 0.9))
    model = jd.ConditionalFactorModel(data[["S1V1"]].to_numpy(), data["Mkt-RF"], prior=prior)
    assert model._origin["calls"] == [
        "model = jd.ConditionalFactorModel(returns, factors, "
        "prior=jd.ShrinkagePrior(persistence=(0.97, 0.9, 0.9)))"
    ]
    assert next(provenance.inputs({"provenance": model._origin})).startswith("Returns: 1 column")


def test_a_fit_without_a_record_gets_no_half_of_one():
    fit = jd.load(STORED / "betas-1.nc").report_with(sharpe_ratio=1)
    assert "no record" in "".join(provenance.repeating(fit.settings))
    assert fit.summary().findings[0].startswith("Not converged, so these findings are not to be")


def test_a_failed_verdict_names_parameters_as_the_table_does():
    fit = jd.load(STORED / "betas-1.nc")
    r_hat = fit._groups["diagnostics"]["r_hat"]
    worst = next(name for name in r_hat["parameter"].values if name.startswith("shock_sd["))
    worst = f"{worst.partition(',')[0]}, log_variance]"
    fit._groups["diagnostics"]["r_hat"] = r_hat.where(r_hat["parameter"] != worst, 99)
    text = fit._verdict().text
    assert f"(worst 99.000, {fit._parameter_table().headings[worst]})" in text
    assert "shock deviation [" in text and "_sd" not in text and "log_variance" not in text


def test_a_backtests_findings_take_the_side_of_its_scores():
    summary = jd.load(STORED / "betas-2_backtest.nc").summary()
    rival, said = summary.tables["backtest"].loc["rolling_ols"], summary.findings[-1]
    assert abs(rival["hedging_error_difference"]) < rival["hedging_error_se"]
    assert rival["log_score_difference"] > 3 * rival["log_score_se"]
    assert "hedge about as well as" in said and "predict worse than" in said
    assert f"gained is {-rival['log_score_difference']:.3f}" in said


def test_your_own_models_findings_state_its_estimates():
    fit = jd.load(STORED / "custom-1.nc")
    name, row = next(fit.summary().tables["parameters"].iterrows())
    stated = phrases.estimate(row["mean"], row["lower"], row["upper"])
    assert f"{name} is {stated}" in " ".join(fit.summary().findings)
