"""Comparing predictors, against single fits and expanding least squares."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

import jaxdapm as jd
from jaxdapm.cli.app import main
from jaxdapm.families.predictability.analyses import ranking


@pytest.fixture(scope="module")
def predictors(sample):
    noise = np.random.default_rng(1).normal(size=(2, len(sample)))
    oracle = sample["market"].shift(-1).fillna(0) + 0.1 * noise[1]
    return pd.DataFrame({"dp": sample["dp"], "noise": noise[0], "oracle": oracle})


@pytest.fixture(scope="module")
def compared(sample, predictors):
    return jd.compare_predictors(sample["market"], predictors, units="decimal")


def test_each_predictor_is_its_own_fit_and_they_are_weighed_by_bayes_rule(
    sample, predictors, compared, learn
):
    fits = [learn(sample.assign(dp=predictors[name]), "cv") for name in predictors]
    chances = fits[0].model_probabilities(*fits[1:], on="returns").to_numpy()
    np.testing.assert_allclose(compared.probabilities, chances, rtol=1e-8)
    forecasts = np.column_stack([fit.scores["forecast"] for fit in fits])
    before = np.vstack([np.full(3, 1 / 3), chances[:-1]])
    np.testing.assert_allclose(compared.average[ranking.AVERAGE], (before * forecasts).sum(axis=1))
    table = compared.ranking.loc[predictors.columns]
    np.testing.assert_allclose(
        table["r_squared"], [fit.scores["r_squared"].iloc[-1] for fit in fits]
    )
    held = pd.DataFrame([fit.portfolio().statistics() for fit in fits])
    earned = ["certainty_equivalent", "certainty_equivalent_se", "sharpe", "sharpe_se"]
    np.testing.assert_allclose(table[earned], held[earned])
    shown = [fit._tables()[2].display["r_squared"].iloc[-1] for fit in fits]
    assert compared._tables()[0].display.loc[table.index, "r_squared_restricted"].tolist() == shown
    np.testing.assert_allclose(table["p_holm"], multipletests(table["p_value"], method="holm")[1])
    assert compared.ranking.index[0] == "oracle"
    assert (np.sign(compared.cumulative_gains.iloc[-1]) == np.sign(table["r_squared"])).all()
    weights = np.column_stack([fit.portfolio().weights for fit in fits])
    mixed, sure = compared.portfolio().weights.to_numpy(), chances[:, 2] > 0.99
    assert (weights.min(axis=1) - 1e-3 < mixed).all() and (mixed < weights.max(axis=1) + 1e-3).all()
    assert np.abs(mixed - weights[:, 2])[sure].mean() < 0.03


def test_a_forecast_that_is_the_mean_up_to_rounding_has_no_error():
    realised, mean = np.random.default_rng(0).normal(size=(2, 100))
    assert ranking.forecasts.r_squared_error(realised, mean, mean * (1 + 1e-15)) == 0


def test_later_data_change_nothing_earlier(sample, predictors, compared):
    short = jd.compare_predictors(sample["market"].iloc[:90], predictors, units="decimal")
    for view in (lambda c: c.probabilities, lambda c: c.average, lambda c: c.portfolio().weights):
        np.testing.assert_allclose(view(short), view(compared).iloc[:53], rtol=1e-9)


def test_a_late_start_after_a_wild_spell_is_no_merit(sample, predictors):
    wild = sample["market"] * np.where(np.arange(len(sample)) < 30, 4, 1)
    noise = predictors["noise"]
    table = pd.DataFrame({"early": noise, "late": noise.iloc[30:], "ended": noise.iloc[:90]})
    found = jd.compare_predictors(wild, table, units="decimal")
    np.testing.assert_allclose(found.probabilities.sum(axis=1), 1)
    assert found.probabilities["late"].first_valid_index() == sample.index[67]
    assert 0.2 < found.ranking.loc["late", "probability"] < 0.8
    assert found.ranking.index[-1] == "ended" and np.isnan(found.ranking["probability"].iloc[-1])


@pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")
def test_filters_are_compared_with_their_errors(sample, predictors, fitted, tmp_path):
    options = {"variant": "sv-dc", "particles": 1000, "replicates": 2, "units": "decimal"}
    found = jd.compare_predictors(
        sample["market"], predictors[["dp", "oracle"]], **options, checkpoint=tmp_path / "run.npz"
    )
    np.testing.assert_array_equal(found.forecasts["dp"], fitted("sv-dc").scores["forecast"])
    assert (found.ranking[["probability_se", "gain_mc_se"]] > 0).all(axis=None)
    assert found.portfolio().certainty_equivalent_mc_se > 0
    assert [path.name for path in tmp_path.iterdir()] == ["run.npz"]


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({"variant": "cv-cm"}, {}, "variant cannot be"),
        ({"signs": {"dq": 1}}, {}, "Did you mean 'dp'"),
        ({"signs": {"dp": 2}}, {}, "sign of dp"),
        ({}, {"flat": 1.0}, "With the predictor 'flat'.*constant"),
        ({"variant": "sv", "replicates": 10**9}, {}, "GB of memory"),
    ],
)
def test_bad_input_is_refused(sample, predictors, options, change, message):
    with pytest.raises(jd.InputError, match=message):
        jd.compare_predictors(
            sample["market"], predictors.assign(**change), units="decimal", **options
        )


def test_the_command_compares_several_columns(sample, predictors, compared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = ["dp", "running mean", "<b>$x$"]
    predictors.set_axis(names, axis=1).rename_axis("date").to_csv("x.csv")
    sample["market"].rename_axis("date").to_csv("r.csv")
    line = "predict r.csv --predictor x.csv --units decimal --signs.dp=-1"
    line += " --prior.ties 0.2 --quiet --out a"
    assert not main(line.split())
    found = jd.load("a/fit.nc")
    np.testing.assert_allclose(found.probabilities[names], compared.probabilities)
    assert found.settings["signs"] == {"dp": -1} and found.settings["prior"] == {"ties": 0.2}
    assert found.portfolio().sharpe == pytest.approx(compared.portfolio().sharpe)
    page = (tmp_path / "a/report.html").read_text()
    assert page.count("<img") == 3 and "<b>$" not in page
