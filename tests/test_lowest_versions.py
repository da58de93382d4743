"""A user's day, from a fit to a resumed study. `.ci/lowest` runs it on the oldest libraries."""

import zipfile

import numpy as np
import pytest
import xarray as xr

import jaxdapm as jd
from jaxdapm.inference.runner import checkpoint
from jaxdapm.studies.execution import batches
from tests.stored import make

pytestmark = pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")


@pytest.mark.parametrize("kind", ["prices", "sur", "custom"])
def test_a_new_fit_is_saved_and_loaded(kind, tmp_path):
    fit = make.MAKERS[kind]()
    text = repr(fit.summary())
    fit.save(tmp_path / "fit.nc")
    loaded = jd.load(tmp_path / "fit.nc")
    assert repr(loaded.summary()) == text
    for name, group in fit._groups.items():
        xr.testing.assert_equal(loaded._groups[name], group)


@pytest.mark.parametrize("stray", [False, True], ids=["as written now", "by 0.2.0 on NumPy 2.1"])
def test_a_study_resumes(stray, tmp_path, monkeypatch):
    folder, ran, run = tmp_path / "batches", [], batches.run_batch

    def stop_at_the_last(*task):
        if 8 in task[1]:
            raise KeyboardInterrupt
        return run(*task)

    monkeypatch.setattr(batches, "run_batch", stop_at_the_last)
    with pytest.raises(KeyboardInterrupt):
        make.own_study(checkpoint=folder)
    for path in folder.glob("*.npz"):
        with np.load(path) as file:
            assert "allow_pickle" not in file.files
        if stray:
            with zipfile.ZipFile(path, "a") as file, file.open("allow_pickle.npy", "w") as entry:
                np.save(entry, False)
    monkeypatch.setattr(batches, "run_batch", lambda *task: ran.extend(task[1]) or run(*task))
    resumed = make.own_study(checkpoint=folder)
    assert ran[-4:] == [8, 9, 10, 11]
    assert len(ran) < 12
    xr.testing.assert_allclose(resumed.replications, make.own_study().replications)


def test_a_checkpoint_holds_no_pickle(tmp_path):
    with pytest.raises(TypeError, match="hold objects"):
        checkpoint.write(tmp_path / "run.npz", {}, {"x": np.array([{}])})
