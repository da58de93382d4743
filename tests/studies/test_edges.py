"""Studies at the edges: odd values, slips, interruptions and damaged checkpoints."""

import json
import socket
import threading
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxdapm as jd
from jaxdapm.cli.app import main
from jaxdapm.inference.runner import checkpoint
from jaxdapm.studies import ready, run, statistics
from jaxdapm.studies.execution import batches, driver, ledger
from jaxdapm.studies.plan import Case, Plan, bound


def draw(rng):
    return rng.normal(size=2), {"a": 0.0}


def first(rng, data):
    return {"a": data[0]}


def study(estimate=first, **options):
    return jd.run_study(draw, estimate, **{"replications": 6, "vectorize": False} | options)


def test_a_monte_carlo_test_has_its_exact_size():
    p_values = np.arange(1, 21)[:, None] / 20
    for each in (p_values, p_values.astype("f4").astype(float)):
        assert statistics._of_cell({"p_value": each}, 0.9)["rejection"] == 0.05


def test_a_wild_estimate_stays_in_the_rmse():
    estimate = np.array([[1e200, 0], [0, 0], [0, 0], [0, 0], [np.nan, 0]])
    with np.errstate(over="ignore"):
        found = statistics._of_cell({"estimate": estimate, "truth": np.zeros((5, 2))}, 0.9)
    np.testing.assert_allclose([found["rmse"], found["rmse_se"]], [[5e199, 0], [2.5e199, 0]])


def test_python_quantities_are_matched_by_name():
    def shuffled(rng, data):
        return {"a": 1.0, "b": 2.0} if data[0] > 0 else {"b": 2.0, "a": 1.0}

    found = study(shuffled, replications=20).statistics.squeeze()
    assert found["mean"].sel(quantity=["a", "b"]).to_numpy().tolist() == [1, 2]
    with pytest.warns(jd.ConvergenceWarning):
        renamed = study(lambda rng, data: {"a" if data[0] > 0 else "b": 1.0}, replications=20)
    assert "missing here" in renamed.notes[0]


def test_labels_may_be_any_ordered_names():
    pairs = pd.MultiIndex.from_tuples([("x", 1), ("y", 2)])
    labels = {"a": pd.Series(["p", "q"], [5, 6]), 7: pairs}
    found = study(lambda rng, data: {"a": data, 7: data}, labels=labels).statistics["quantity"]
    assert found.to_numpy().tolist() == ["a[p]", "a[q]", "7[('x', 1)]", "7[('y', 2)]"]
    with pytest.warns(jd.DataWarning, match="labels of 'aa' are not used"):
        study(labels={"aa": ["p"]})


def test_numpy_randomness_under_jax_is_pointed_out(recwarn):
    jd.run_study(lambda key: (jax.random.key_data(key), None), first, replications=2)
    assert not [each for each in recwarn if each.category is jd.DataWarning]
    with pytest.warns(jd.DataWarning, match="neither function uses its key"):
        jd.run_study(lambda key: draw(np.random.default_rng()), first, replications=2)


def test_a_function_that_cannot_be_batched_is_refused_and_leaves_nothing(tmp_path):
    def simulate(key):
        return jax.random.key_data(key), None

    def estimate(key, data):
        return {"a": jax.pure_callback(lambda x: x, data, data)}

    with pytest.raises(jd.InputError, match=r"cannot run .* in batches"):
        jd.run_study(simulate, estimate, replications=4, checkpoint=tmp_path / "batches")
    assert not list(tmp_path.iterdir())


def test_ctrl_c_keeps_the_batches_that_were_running(tmp_path, monkeypatch):
    pressed, run_batch, wait = threading.Event(), batches.run_batch, driver.wait

    def press_once_batches_run(running, **options):
        if len(running) == 2:
            pressed.set()
            raise KeyboardInterrupt
        return wait(running, **options)

    monkeypatch.setattr(batches, "run_batch", lambda *task: pressed.wait(60) and run_batch(*task))
    monkeypatch.setattr(driver, "wait", press_once_batches_run)
    with pytest.raises(KeyboardInterrupt):
        study(checkpoint=tmp_path, workers=2)
    assert {path.stem for path in tmp_path.iterdir()} == {"study", "batch-0-0", "batch-0-1"}


@pytest.mark.parametrize("name", ["batch-0-2.npz", "study.npz"])
def test_a_damaged_file_costs_only_itself(name, tmp_path):
    whole, path = study(checkpoint=tmp_path), tmp_path / name
    path.write_bytes(cut := path.read_bytes()[:300])
    with pytest.raises(jd.InputError, match=f"{name} is damaged.*Move that file away"):
        study(checkpoint=tmp_path)
    assert path.read_bytes() == cut
    path.unlink()
    xr.testing.assert_identical(study(checkpoint=tmp_path).replications, whole.replications)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ({"jaxdapm_checkpoint": "one", "identity": {}}, "damaged"),
        ({"jaxdapm_checkpoint": 1, "identity": 3}, "damaged"),
        ({"jaxdapm_checkpoint": 1, "identity": {"draws": 5}}, "not a study's checkpoint"),
        ({"jaxdapm_checkpoint": 99}, "newer jaxdapm"),
    ],
)
def test_a_foreign_checkpoint_is_refused_and_kept(header, message, tmp_path):
    np.savez(tmp_path / "study.npz", header=json.dumps(header))
    with pytest.raises(jd.InputError, match=message):
        study(checkpoint=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["study.npz"]


def test_refusals_after_an_upgrade_name_the_versions(tmp_path, monkeypatch):
    study(checkpoint=tmp_path)
    checkpoint.write(tmp_path / "chains", {"data": "then"}, {})
    upgraded = checkpoint.versions() | {"jax": "99"}
    monkeypatch.setattr(checkpoint, "versions", lambda: upgraded)
    for estimate, what in [(lambda r, x: {"a": x[1]}, "values"), (lambda r, x: {"a": x}, "quan")]:
        with pytest.raises(jd.InputError, match=rf"jax \S+ \(now 99\).*other {what}"):
            study(estimate, checkpoint=tmp_path)
    with pytest.raises(jd.InputError, match=r"differs in data.*\(now 99\)"):
        checkpoint.read(tmp_path / "chains", {"data": "now"})


def test_discarding_removes_only_the_study_s_files(tmp_path):
    study(checkpoint=tmp_path)
    for name in ("notes.txt", ".batch-0-9.1a2b3c4d.npz"):
        (tmp_path / name).touch()
    ledger.discard(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_the_table_of_prices_copes_with_one_replication():
    def estimate(rng, data):
        return {"a": {"estimate": data[0], "se": 1.0}, "wald": {"p_value": 0.5}}

    case = Case("design", "ols", 1, bound(draw), bound(estimate), vectorize=False)
    result = run._execute(Plan([case], settings={"study": "prices"}), 0, None, 1, None, None, False)
    assert result.summary().tables


def test_options_and_clients_that_cannot_work_are_refused():
    with pytest.raises(jd.InputError, match="flat list"):
        ready.listed("dates", [[100, 200]])
    with pytest.raises(jd.InputError, match="client is closed"):
        study(client=SimpleNamespace(get_executor=None, status="closed"))


def test_the_command_refuses_a_used_folder_and_a_closed_port(tmp_path, monkeypatch, capsys):
    pytest.importorskip("distributed")
    monkeypatch.setattr("jaxdapm.cli.scheduler._CONNECT_SECONDS", 0.5)
    with socket.create_server(("127.0.0.1", 0)) as opened:
        address = f"tcp://127.0.0.1:{opened.getsockname()[1]}"
    arguments = ["study", "betas", "--out", str(tmp_path), "--scheduler", address]
    (tmp_path / "fit.nc").write_text("earlier")
    for more, message in [([], "already holds"), (["--overwrite"], "Cannot reach a Dask")]:
        assert main(arguments + more) == 2
        assert message in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
