"""Files that earlier releases wrote still open, and still work."""

import functools
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jaxdapm as jd
from jaxdapm.families.betas.analyses import estimation
from jaxdapm.families.predictability.analyses.running import programs, summaries
from jaxdapm.loading import _KINDS
from jaxdapm.results.arviz_bridge import arviz
from jaxdapm.results.report import Picture
from jaxdapm.results.tables import Table, text
from jaxdapm.results.tables.headings import headed
from jaxdapm.studies.execution import batches
from tests.stored import make

FILES = sorted(Path(__file__).with_name("stored").glob("*.nc"))
USERS_NAMES = {"factor_1", "factor_2"}

opened = functools.cache(jd.load)
"""What one test makes a fit compute, the next finds in it."""

pytestmark = pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")


def test_every_kind_has_a_stored_file():
    assert {path.stem.rpartition("-")[0] for path in FILES} == set(_KINDS)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_stored_fit_opens_whole_and_reports(path, tmp_path):
    fit = opened(path)
    with xr.open_datatree(path, engine="h5netcdf") as raw:
        for name, group in raw.children.items():
            for variable, values in group.data_vars.items():
                np.testing.assert_array_equal(fit._groups[name][variable], values)
    assert fit.summary().tables
    assert "data:image/png" in fit.report(tmp_path / "report.html").read_text()
    if "diagnostics" in fit._groups:
        assert len(arviz().summary(fit.to_arviz())) >= fit._groups["diagnostics"].sizes["parameter"]


def labels(table):
    cells = headed(table.cells, table.headings)
    for axis in (cells.index, cells.columns):
        yield from axis.to_frame().to_numpy().ravel()
    yield from cells.index.names


def identifiers(words):
    return (
        set(re.findall(r"\b[A-Za-z]+(?:_[A-Za-z0-9]+)+", " ".join(map(str, words)))) - USERS_NAMES
    )


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_result_reads_as_words(path):
    fit = opened(path)
    summary = fit.summary()
    parts = [part for section in fit._sections() for part in section.parts]
    tables = [*summary._tables, summary._main, *fit._chain_tables()]
    tables += [part for part in parts if isinstance(part, Table)]
    assert not identifiers(label for table in tables for label in labels(table))
    if "diagnostics" in fit._groups:
        assert not identifiers(fit._slowest())
    for table in tables:
        assert "0.000" not in table.cells.filter(regex=r"^p[_(]").to_numpy().ravel().tolist()
    assert not identifiers([*summary.findings, *(table.title for table in tables)])

    assert summary.findings and all(finding.endswith(".") for finding in summary.findings)
    assert not re.search(r"\b(nan|inf)\b", " ".join(summary.findings))
    assert max(map(len, summary._main.to_text(wrap=True).splitlines())) <= text.WIDTH
    names = [part.name for part in parts if isinstance(part, Picture)]
    assert all(names) and len(set(names)) == len(names)


def test_a_stored_fit_still_says_where_it_came_from(tmp_path):
    fit = opened(make.HERE / "predict_comparison-2_command.nc")
    page = fit.report(tmp_path / "report.html").read_text()
    assert "jaxdapm predict market.csv" in page and "predictors.csv" in page


def test_an_identifier_would_be_noticed():
    table = jd.load(FILES[0].with_name("fama_macbeth-2.nc"))._tables()[0]
    assert "shanken_se" in identifiers(labels(Table(table.name, table.title, table.frame)))


@pytest.mark.parametrize("stored", sorted(make.HERE.glob("chains-*.npz")), ids=lambda p: p.stem)
def test_a_stored_checkpoint_of_chains_resumes(stored, tmp_path, monkeypatch):
    unbroken = make.chain_run()
    steps, advance = [], make.chains.Group.advance
    monkeypatch.setattr(make.chains.Group, "advance", lambda g: steps.append(n := advance(g)) or n)
    resumed = make.chain_run(shutil.copy(stored, tmp_path))
    assert 0 < sum(steps) < unbroken.schedule.draws
    for part in ("draws", "mean", "sd"):
        np.testing.assert_allclose(getattr(resumed, part)["x"], getattr(unbroken, part)["x"], 1e-10)
    np.testing.assert_allclose(resumed.paths["x"], unbroken.paths["x"], 1e-6)  # single precision


def test_a_stored_checkpoint_of_a_panel_resumes(tmp_path, monkeypatch):
    unbroken = make.panel_run()
    shutil.copytree(make.HERE / "panel-1.npz.blocks", tmp_path / "panel-1.npz.blocks")
    monkeypatch.delattr(make.panels.pack, "run_leg")  # every leg is there
    resumed = make.panel_run(shutil.copy(make.HERE / "panel-1.npz", tmp_path))
    np.testing.assert_allclose(resumed, unbroken, 1e-10)


def _resume_filters(name, run, tmp_path, monkeypatch):
    """The result and the stored arrays. Only the dates after the sixth may be filtered."""
    stored, legs, steer = make.HERE / name, [], make.pool.lane.run

    def watched(given, state, *rest):
        legs.append(int(state.cloud.dates))
        return steer(given, state, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(make.pool.lane, "run", watched)
        resumed = run(shutil.copy(stored, tmp_path))
    assert legs == [6, 6]
    return resumed, make.checkpoint.load(stored).arrays


@pytest.mark.validate
def test_a_stored_checkpoint_of_a_filter_resumes(tmp_path, monkeypatch):
    resumed, held = _resume_filters("filter-1.npz", make.filter_run, tmp_path, monkeypatch)
    np.testing.assert_array_equal(resumed.paths["mean"][:6], held["0.paths.mean"])
    # Rounding differs between machines, and then the particles part ways.
    whole = make.filter_run().paths
    assert (abs(resumed.paths["mean"] - whole["mean"]) < whole["sd"]).all()


def test_a_filter_still_has_the_state_that_its_checkpoints_hold(x64):
    spec = jd.load(make.HERE / "predict-1.nc")._history.spec
    state = programs.blank(programs.Plan(spec.variant, 100, 100, True), spec.prior())
    held = make.checkpoint.load(make.HERE / "filter-1.npz").arrays
    names = {name.removeprefix("0.state.") for name in held if name.startswith("0.state.")}
    assert names == set(summaries._leaves(state))


@pytest.mark.filterwarnings("ignore:The predictor .* is missing")
def test_a_stored_checkpoint_of_several_predictors_resumes(tmp_path, monkeypatch):
    resumed, held = _resume_filters("filters-1.npz", make.filters_run, tmp_path, monkeypatch)
    finished = held["0.scores.forecast"].mean(axis=1)
    assert len(finished) == len(resumed.forecasts)
    # Returns have a deviation of 4.
    np.testing.assert_allclose(resumed.forecasts, make.filters_run().forecasts, atol=1)


def test_a_checkpoint_of_whole_chains_brings_back_its_sampler_and_its_defaults(tmp_path):
    path = tmp_path / "betas.npz"
    then = {"draws": 2500, "warmup": 1000, "chains": 4, "seed": 0, "thin": 2, "keep_paths": 400}
    make.checkpoint.write(path, then | {"data, model or prior": ""}, {})
    sampler, schedule = estimation.plan("gibbs", path, None, None, chains=4, seed=0, thin=None)
    assert (sampler, vars(schedule)) == ("joint", then | {"ess": None})


@pytest.mark.parametrize("sampler", make.SAMPLERS)
def test_a_sampler_still_has_the_arrays_that_its_checkpoints_hold(sampler):
    record = make.HERE / f"arrays-{make.checkpoint.FORMAT_VERSION}.json"
    held = {n: a for n, a in make.checkpoint_arrays(sampler).items() if "_energy" not in n}
    assert held == json.loads(record.read_text())[sampler]  # a missing energy resumes as NaN


@pytest.mark.parametrize("stored", sorted(make.HERE.glob("batches-*")), ids=lambda p: p.name)
def test_a_stored_study_resumes_if_its_replications_come_out_the_same(
    stored, tmp_path, monkeypatch
):
    folder = shutil.copytree(stored, tmp_path / "batches")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(jd.InputError, match=r"written with .* other values .* start again"):
        make.own_study(shift=1e-3, checkpoint=folder)
    with pytest.raises(jd.InputError, match=r"seed \(0 then, 1 now\)"):
        make.own_study(seed=1, checkpoint=folder)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before

    ran, run = [], batches.run_batch
    monkeypatch.setattr(batches, "run_batch", lambda *task: ran.extend(task[1]) or run(*task))
    resumed, whole = make.own_study(checkpoint=folder), jd.load(make.HERE / "study-1_own.nc")
    assert ran[-4:] == [8, 9, 10, 11]
    assert len(ran) <= 4 + 5  # the missing ones, and those that are checked
    xr.testing.assert_allclose(resumed.replications, whole.replications, rtol=1e-10)
    xr.testing.assert_allclose(resumed.statistics, whole.statistics, rtol=1e-10)
