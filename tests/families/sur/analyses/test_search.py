"""A search resumes, and gives the same answer on any devices."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxdapm as jd
from jaxdapm.cli.app import main
from jaxdapm.families.sur.maths import marginal, traded
from tests.families.sur.reference import market
from tests.stored import make

RETURNS, FACTORS = market()


def watch(monkeypatch, module, name, stop_after=None):
    """Count the estimates that a generator makes, and interrupt it after some."""
    made, original = [], getattr(module, name)

    def watched(*arguments):
        for estimate in original(*arguments):
            if len(made) == stop_after:
                raise KeyboardInterrupt
            made.append(estimate)
            yield estimate

    monkeypatch.setattr(module, name, watched)
    return made


@pytest.mark.parametrize("stop_after", [3, 13], ids=["screening", "refining"])
def test_a_stopped_search_resumes_to_the_unbroken_result(
    stop_after, comparison, options, tmp_path, monkeypatch
):
    def search(**watching):
        with monkeypatch.context() as patch:
            made = watch(patch, marginal, "in_turn", **watching)
            found = jd.compare_factors(
                *market(), **options, trainings=(), checkpoint=tmp_path / "c"
            )
        return found, len(made)

    with pytest.raises(KeyboardInterrupt):
        search(stop_after=stop_after)
    resumed, count = search()
    xr.testing.assert_identical(resumed._groups["models"], comparison._groups["models"])
    assert (count + stop_after) % 8 == 0 and search()[1] == 0


def test_a_checkpoint_of_another_search_is_refused_and_kept(tmp_path):
    path = tmp_path / "search.npz"
    given = {"returns": None, "factors": FACTORS, "traded": True, "checkpoint": path}
    jd.compare_factors(**given)
    saved = path.read_bytes()
    for change, word in (
        ({"factors": FACTORS * 2}, "data"),
        ({"always": "_idle"}, "models searched"),
        ({"prior": jd.SURPrior(training=40)}, "training"),
        ({"seed": 1}, "seed"),
    ):
        with pytest.raises(jd.InputError, match=f"search.npz belongs to another run.*{word}"):
            jd.compare_factors(**given | change)
    assert path.read_bytes() == saved
    with pytest.raises(jd.InputError, match="Cannot write"):
        jd.compare_factors(**given | {"checkpoint": path / "below"})


def test_a_checkpoint_knows_which_part_of_the_prior_was_given(tmp_path, monkeypatch):
    def search(**part):
        prior = jd.SURPrior(training=30, **part)
        jd.compare_factors(RETURNS, FACTORS, prior=prior, checkpoint=tmp_path / "c")

    monkeypatch.setattr(marginal, "in_turn", mock.Mock(side_effect=KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        search(coef_mean=4)
    with pytest.raises(jd.InputError, match="differs in data or prior"):
        search(wishart_scale=4)


TERMINATED = """
import signal, sys
import numpy as np, jaxdapm as jd
from jaxdapm.families.sur.maths import traded

def three(*arguments, estimates=traded.estimates):
    yield from list(estimates(*arguments))[:3]
    signal.raise_signal(signal.SIGTERM)

traded.estimates = three
jd.compare_factors(None, np.load(sys.argv[1]), traded=True, trainings=(), checkpoint=sys.argv[2])
"""


def test_a_search_saves_before_sigterm_ends_the_process(tmp_path, monkeypatch):
    np.save(tmp_path / "factors.npy", values := FACTORS.to_numpy())
    command = [sys.executable, "-c", TERMINATED, tmp_path / "factors.npy", tmp_path / "c"]
    assert subprocess.run(command, timeout=280).returncode == -signal.SIGTERM
    made = watch(monkeypatch, traded, "estimates")
    jd.compare_factors(None, values, traded=True, trainings=(), checkpoint=tmp_path / "c")
    assert len(made) == 1


def test_a_stored_checkpoint_resumes(tmp_path, monkeypatch):
    whole, made = make.factor_search(), watch(monkeypatch, traded, "estimates")
    resumed = make.factor_search(shutil.copy(make.HERE / "search-1.npz", tmp_path))
    assert len(made) == 2 * 4
    pd.testing.assert_frame_equal(resumed.models_by_training, whole.models_by_training)


def test_the_command_resumes_unasked(tmp_path, monkeypatch):
    FACTORS.rename_axis("date").to_csv(tmp_path / "factors.csv")
    command = ["sur", "--traded", "--factors", f"{tmp_path}/factors.csv", "--quiet"]
    command += ["--trainings", "12", "50", "--out", f"{tmp_path}/out"]
    with monkeypatch.context() as patch:
        watch(patch, traded, "estimates", stop_after=5)
        assert main(command) != 0
    made = watch(monkeypatch, traded, "estimates")
    assert main(command) == 0 and len(made) == 3 * 4 - 5
    whole = jd.compare_factors(None, FACTORS, traded=True, trainings=(12, 50))
    written = pd.read_csv(tmp_path / "out/inclusion_by_training.csv", index_col=0)
    np.testing.assert_allclose(written, whole.inclusion_by_training)


ON_DEVICES = """
import sys
sys.path.append(sys.argv[2])
import jax, numpy as np, jaxdapm as jd
from jaxdapm.families.sur.maths import marginal
from reference import TRAINING, market

marginal.accelerators = jax.local_devices
batch_terms, placed = marginal.batch_terms, []
marginal.batch_terms = lambda *given: placed.append(batch_terms(*given)) or placed[-1]
prior = jd.SURPrior(training=TRAINING)
found = jd.compare_factors(*market(), prior=prior, errors="normal", trainings=())
found.save(sys.argv[1])
assert batch_terms._cache_size() == 1 and len(placed) == 2
assert [len(shard.data) for shard in placed[0][0].addressable_shards] == [16] * 3
"""


def test_wide_batches_on_three_devices_compile_once_and_change_nothing(options, tmp_path):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, "-c", ON_DEVICES, tmp_path / "fit.nc", Path(__file__).parents[1]]
    subprocess.run(command, check=True, env=environment, timeout=280)
    here = jd.compare_factors(*market(), prior=options["prior"], errors="normal", trainings=())
    there = jd.load(tmp_path / "fit.nc")
    xr.testing.assert_allclose(there._groups["models"], here._groups["models"], rtol=1e-9)


def test_a_batch_is_no_wider_than_the_devices_memory():
    class Device:
        def memory_stats(self):
            return {"bytes_limit": 2**30}

    widths = [marginal._width([Device()], 10_000, each) for each in (2**10, 5 * 2**23, 2**31)]
    assert widths == [256, 8, 1]
