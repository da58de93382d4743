"""The fit as users meet it: no look-ahead, updates, files, reports and refusals."""

import tracemalloc
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxdapm as jd
from jaxdapm.cli.app import main
from jaxdapm.families.predictability.analyses.running import pool
from jaxdapm.families.predictability.maths.particles import refresh, replicate, step
from jaxdapm.families.predictability.maths.problem import VARIANTS

SLOW = ("sv", "cv-dc", "sv-cm", "sv-corr")  # each takes many seconds to compile
EVERY = [pytest.param(n, marks=[pytest.mark.validate] * (n in SLOW)) for n in VARIANTS]


@pytest.mark.parametrize("variant", EVERY)
def test_later_data_change_nothing_earlier(sample, learn, fitted, variant):
    cut = sample.index[99]  # the date before the crash
    changed = sample.copy()
    changed.iloc[100:] = changed.iloc[100:].to_numpy()[::-1] * [-2, 1.02]
    first, second = fitted(variant), learn(changed, variant)
    xr.testing.assert_identical(first.paths.sel(date=slice(cut)), second.paths.sel(date=slice(cut)))
    for view in (
        lambda fit: fit.scores,
        lambda fit: fit.scores_se,
        lambda fit: fit.portfolio(horizon=1).weights,
        lambda fit: fit.portfolio(horizon=24).weights,
    ):
        before, after = view(first), view(second)
        assert before.notna().all(axis=None)
        assert before.loc[:cut].equals(after.loc[:cut])
    assert first.log_predictive[cut + 1] != second.log_predictive[cut + 1]
    assert np.isfinite(first.paths.to_array()).all()


@pytest.mark.parametrize("variant", ["cv", "sv-dc"])
def test_an_update_from_a_file_equals_a_refit(sample, learn, fitted, variant, tmp_path):
    learn(sample.iloc[:99], variant).save(tmp_path / "fit.nc")
    fit = jd.load(tmp_path / "fit.nc")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jd.ConvergenceWarning)
        fit = fit.update(*sample.iloc[99]).update(sample.iloc[100:101, ::-1]).update(sample)
    for name, group in fitted(variant)._groups.items():
        xr.testing.assert_equal(fit._groups[name], group)
    assert fit.notes[-1] == "Later updates added 1988-04 to 1990-01."


def test_an_update_can_outgrow_the_room_for_paths(sample, learn):
    short = learn(sample.iloc[:80], "sv-dc")
    state = short._groups["state"].isel(row=slice(50))
    cramped = type(short)(short._groups | {"state": state}, short.settings, short.notes)
    assert cramped.update(sample.iloc[:95]).scores.equals(short.update(sample.iloc[:95]).scores)


def test_a_second_data_set_does_not_recompile(sample, learn, fitted, monkeypatch):
    fitted("sv-dc")
    for module, name in ((step, "step"), (refresh, "refresh")):
        monkeypatch.setattr(module, name, lambda *_: pytest.fail("traced again"))
    assert learn(sample.iloc[5:110], "sv-dc", seed=3).scores["stages"].sum() > 0


def test_a_crash_is_tempered(sample, fitted):
    assert fitted("sv-dc").scores["stages"].idxmax() == sample.index[100]


def test_a_collapse_warns_with_its_date(sample):
    model = jd.PredictiveModel(sample["market"], sample["dp"], variant="cv", units="decimal")
    with pytest.warns(jd.ConvergenceWarning, match="collapsed at 1988-05"):
        fit = model.learn(particles=1000, replicates=2, method="particles")
    assert not fit.converged and not fit.evidence().reliable


def test_units_change_only_the_scale(sample, learn, fitted):
    decimal, percent = fitted("cv"), learn(sample * [100, 7], "cv", units="percent")
    np.testing.assert_allclose(percent.path("beta"), decimal.path("beta") * 100 / 7, rtol=1e-7)
    np.testing.assert_allclose(percent.log_predictive, decimal.log_predictive - np.log(700))
    first, second = decimal.portfolio(risk_free=0.003), percent.portfolio(risk_free=0.3)
    np.testing.assert_allclose(first.weights, second.weights, atol=1e-5)
    assert second.certainty_equivalent == pytest.approx(100 * first.certainty_equivalent, abs=1e-3)


def test_plain_arrays_do(sample, fitted):
    model = jd.PredictiveModel(*sample.iloc[:-1].to_numpy().T, variant="cv", units="decimal")
    fit = model.learn().update(*sample.iloc[-1])
    np.testing.assert_array_equal(fit.log_predictive, fitted("cv").log_predictive)
    assert np.isfinite(fit.portfolio(risk_free=np.full(len(sample), 0.002)).sharpe)
    with pytest.raises(jd.InputError, match="has dates, but the fit's returns had none"):
        fit.portfolio(risk_free=pd.Series(0.002, sample.index))
    assert fit.term_structure(100).shape == (10, 2)


@pytest.mark.parametrize("first", [0, 100, 116])
def test_undated_rows_that_the_fit_has_are_not_added_again(sample, fitted, first):
    rows = sample.to_numpy()
    fit = jd.PredictiveModel(*rows[:118].T, variant="cv", units="decimal").learn()
    longer = fit.update(*rows[first:].T)
    np.testing.assert_array_equal(longer.log_predictive, fitted("cv").log_predictive)
    with pytest.raises(jd.InputError, match="no date after"):
        fit.update(*rows[:50].T)


def test_one_known_name_settles_the_columns_of_an_update(sample, learn):
    percent = sample * [100, 1]
    new = percent.iloc[-1:, ::-1].rename(columns={"market": "excess"})
    fit = learn(percent.iloc[:-1], "cv", units="percent").update(new)
    assert fit.scores.equals(learn(percent, "cv", units="percent").scores)


def test_names_stay_text_in_a_loaded_fits_report(sample, learn, tmp_path):
    names = ["<script>=1+1", "$R_f$ & 5% a/b"]
    odd = sample.set_axis(names, axis=1)
    learn(odd, "sv-dc").evaluate(learn(odd, "cv"), horizons=[1]).save(tmp_path / "fit.nc")
    fit = jd.load(tmp_path / "fit.nc")
    page = fit.report(tmp_path / "report.html").read_text()
    assert [fit.settings["returns"], fit.settings["predictor"]] == names
    assert "<script>" not in page and "&lt;script&gt;=1+1" in page and "$R_f$ &amp; 5% a/b" in page
    assert page.count("<img") == 6
    assert list(fit.performance.index) == [("sv-dc", 1), ("cv", 1)]
    assert fit.to_arviz().posterior["beta"].shape == (2, 1000)


def test_the_command_runs_and_updates(sample, fitted, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sample.rename_axis("date").to_csv("data.csv")
    line = "predict data.csv::columns=market --predictor data.csv::columns=dp --units decimal"
    line += " --horizons 1 --bounds -1 2 --quiet"
    assert not main(f"{line} --variant cv --end 1989-06 --out first".split())
    line += " --update first/fit.nc --start 1989-07"  # only the new dates
    assert main(f"{line} --out wrong".replace("decimal", "percent").split())
    assert 'is in "decimal" units' in capsys.readouterr().err
    assert not main(f"{line} --compare cv-cm --out second".split())
    np.testing.assert_allclose(jd.load("second/fit.nc").log_predictive, fitted("cv").log_predictive)
    weights = pd.read_csv("second/weights.csv")
    assert set(weights["model"]) == {"cv", "cv-cm"} and weights["weight"].between(-1, 2).all()


def test_the_compiled_steps_lower_for_cuda(x64, fitted):
    spec = fitted("cv")._history.spec
    plan = replicate.Plan(VARIANTS["sv-dc"], 100, 100, True)
    data = jax.tree.map(lambda leaf: leaf[: replicate.SLOTS], spec.observations)

    def both(key, prior):
        state = replicate.start(key, plan, prior, replicate.SLOTS)
        moved = replicate.advance(key, plan, prior, state.cloud, state.trail, data, (0, 48))
        return moved[2].scores.ess, replicate.renew(key, plan, prior, state, data, moved[3], 0)[
            1
        ].ess

    lowered = jax.export.export(jax.jit(both), platforms=["cuda"])(jax.random.key(0), spec.prior())
    assert "callback" not in lowered.mlir_module()


def spoiled(sample, rows, column, value):
    data = sample.copy()
    data.iloc[rows, column] = value
    return data


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.drop(d.index[50]), {}, "gap.*1984-03"),
        (lambda d: spoiled(d, 50, 0, np.nan), {}, "missing at 1984-03"),
        (lambda d: spoiled(d, slice(1, None, 2), 1, np.nan), {}, "too few of its changes"),
        (lambda d: d, {"prior": {"ties": 0}}, "must be a PredictivePrior"),
        (lambda d: spoiled(d, slice(None), 1, 2.0), {}, "constant"),
        (lambda d: spoiled(d, slice(40), 1, 2.0), {}, "training sample.*predictor is constant"),
        (lambda d: spoiled(d, slice(None), 1, np.arange(len(d))), {}, "collinear"),
        (lambda d: d.iloc[:37], {}, "Too few dates"),
        (lambda d: d, {"training": 5}, "at least 12"),
        (lambda d: d * 100, {}, 'Use units="percent"'),
        (lambda d: d, {"units": "percent"}, 'Use units="decimal"'),
        (lambda d: d, {"variant": "svdc"}, "Did you mean 'sv-dc'"),
    ],
)
def test_bad_data_are_refused(sample, change, options, message):
    data = change(sample)
    with pytest.raises(jd.InputError, match=message):
        jd.PredictiveModel(data["market"], data["dp"], **{"units": "decimal"} | options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit, d: fit.update(d), "no date after"),
        (lambda fit, d: fit.update(d.iloc[-3:].set_axis(d.index[-3:] + 1)), "cannot revise"),
        (lambda fit, d: fit.update(d.iloc[-1:].set_axis(d.index[-1:] + 2)), "gap.*1990-02"),
        (lambda fit, d: fit.update(2.5, -3.3), "the fit's units"),
        (lambda fit, d: fit.update(0.01, np.exp(-3.3)), "predictor leaps to 0.03688 at 1990-02"),
        (lambda fit, d: fit.update(d.to_numpy()[-6:] / [100, 1]), "under 1/20"),
        (lambda fit, d: fit.update(d["market"]), "update\\(returns, predictor\\)"),
        (lambda fit, d: fit.portfolio(horizon=121), "ten years"),
        (lambda fit, d: fit.portfolio(risk_aversion=0), "risk_aversion"),
        (lambda fit, d: fit.portfolio(bounds=(1, 0)), "bounds"),
        (lambda fit, d: fit.portfolio(cost=10), "decimal share"),
        (lambda fit, d: fit.portfolio(risk_free=0.4), "contradicts"),
        (lambda fit, d: fit.portfolio(risk_free=0.037), "44% a year.*divide it by 12"),
        (lambda fit, d: fit.forecast_test(sign=0), "1 or -1"),
        (lambda fit, d: fit.update(0.01, np.nan), "no value"),
        (lambda fit, d: fit.portfolio(risk_free=0 * d["dp"].iloc[:-1]), "no value for 1990-01"),
        (lambda fit, d: fit.term_structure("1970-01"), "1970-01"),
        (lambda fit, d: fit.path("drift"), "parameter cannot be"),
        (lambda fit, d: fit.model_probabilities(fit.update(0.01, -3.3)), "same sample"),
    ],
)
def test_bad_requests_are_refused(sample, fitted, call, message):
    with pytest.raises(jd.InputError, match=message):
        call(fitted("cv"), sample)


def test_a_rate_that_may_be_annual_is_warned_of(fitted):
    with pytest.warns(jd.DataWarning, match="18% a year.*divide it by 12"):
        held = fitted("cv").portfolio(risk_free=0.015)
    assert any("divide it by 12" in note for note in held.notes)


@pytest.mark.parametrize("size", ["particles", "replicates"])
@pytest.mark.parametrize("value", [10**9, 10**20])
def test_a_huge_size_is_refused_before_anything_is_allocated(sample, learn, size, value):
    tracemalloc.start()
    try:
        with pytest.raises(jd.InputError, match="GB of memory"):
            learn(sample, "sv", **{size: value})
        assert tracemalloc.get_traced_memory()[1] < 5e7
    finally:
        tracemalloc.stop()


def test_a_stopped_run_resumes_from_its_checkpoint(sample, learn, fitted, tmp_path, monkeypatch):
    whole, path, seen, run = fitted("sv-dc"), tmp_path / "progress.npz", [], pool.legs

    def one_leg(seed, plan, replicates, samples, *rest):
        seen.append(samples[0].done)
        for leg in run(seed, plan, replicates, samples, *rest):
            yield leg
            if len(seen) == 1:
                raise KeyboardInterrupt

    monkeypatch.setattr(pool, "ROOM", 50)
    monkeypatch.setattr(pool, "legs", one_leg)
    with pytest.raises(KeyboardInterrupt):
        learn(sample, "sv-dc", checkpoint=path)
    for _ in range(2):  # the second time nothing is left to do
        resumed = learn(sample, "sv-dc", checkpoint=path)
        for name, group in whole._groups.items():
            xr.testing.assert_identical(resumed._groups[name], group)
    assert seen == [0, 50, 84]
    with pytest.raises(jd.InputError, match=r"another run.*seed \(0 then, 1 now\)"):
        learn(sample, "sv-dc", checkpoint=path, seed=1)
    with pytest.raises(jd.InputError, match=r"another run.*data"):
        learn(sample * [1, 2], "sv-dc", checkpoint=path)


def test_an_update_in_doubtful_units_is_warned_of(fitted):
    with pytest.warns(jd.DataWarning, match="units seem to differ"):
        fit = fitted("cv").update([1e-4, -3e-4, 2e-4], [-3.3, -3.31, -3.3])
    assert any("units seem to differ" in note for note in fit.notes)
