"""A user's model goes on from the checkpoint of another release, if it is the same model."""

import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

from jaxdapm import InputError, engine
from jaxdapm.inference.runner import chains, checkpoint
from tests.stored import custom_chains

pytestmark = pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")

STORED = Path(custom_chains.__file__).with_name("custom_chains-1.npz")


def upgrade(monkeypatch, version):
    versions = checkpoint.versions() | {"jaxdapm": version}
    monkeypatch.setattr(checkpoint, "versions", lambda: versions)


@pytest.mark.validate
def test_a_checkpoint_of_the_last_release_resumes_on_its_own_data_only(tmp_path, monkeypatch):
    upgrade(monkeypatch, "later")
    path, unbroken = Path(shutil.copy(STORED, tmp_path)), custom_chains.run()
    with pytest.raises(InputError, match="differs in data, model or prior"):
        custom_chains.run(path, shift=0.01)
    assert path.read_bytes() == STORED.read_bytes()
    steps, advance = [], chains.Group.advance
    monkeypatch.setattr(chains.Group, "advance", lambda g: steps.append(n := advance(g)) or n)
    resumed = custom_chains.run(path)
    assert 0 < sum(steps) < 2 * 40
    for name, draws in unbroken.posterior.items():
        np.testing.assert_allclose(resumed.posterior[name], draws, 1e-5, 1e-5)
    energy = resumed.to_arviz()["sample_stats"]["energy"]
    assert energy[0, 0].isnull()
    assert energy[:, -1].notnull().all()
    # The block lends the labels of its series to its parameters.
    assert "h_persistence[Utils]" in resumed.summary().tables["parameters"].index


def run(checkpoint=None, mean=0.0, path=0.0):
    def draw(key, p):
        x = mean + p["x"] / 2 + jax.random.normal(key)
        return {"x": x, "path": x + np.array([0, path])}

    start = {"x": 0.0, "path": np.zeros(2)}
    model = engine.GibbsModel(
        lambda data: [engine.exact_block("x", draw)], start, dims={"path": "date"}
    )
    return model.sample(draws=600, warmup=10, chains=1, keep_paths=2, checkpoint=checkpoint)


@pytest.mark.parametrize("steps", [3, 310], ids=["in the warm-up", "after a kept path"])
def test_a_changed_digest_is_forgiven_after_an_upgrade_if_the_chain_repeats(
    steps, tmp_path, monkeypatch
):
    file, advance = tmp_path / "run.npz", chains.Group.advance

    def stop(group):
        if group.position[0] >= steps:
            raise KeyboardInterrupt
        return advance(group)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(chains.Group, "advance", stop)
        run(file)
    saved = checkpoint.load(file)
    checkpoint.write(file, saved.identity | {"data, model or prior": "another"}, saved.arrays)
    with pytest.raises(InputError, match="differs in data"):  # no upgrade explains the digest
        run(file)
    upgrade(monkeypatch, "later")
    for edit in ("mean", "path"):
        with pytest.raises(InputError, match="differs in data"):
            run(file, **{edit: 0.01})
    assert run(file).posterior.equals(run().posterior)
