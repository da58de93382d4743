"""Several predictors in one batch: each gets what it would get alone, from one program."""

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxdapm as jd
from jaxdapm.families.predictability.analyses import estimation
from jaxdapm.families.predictability.analyses.running import pool, programs
from jaxdapm.families.predictability.inputs import candidates
from jaxdapm.families.predictability.maths.problem import VARIANTS
from jaxdapm.kernels import scans

pytestmark = pytest.mark.filterwarnings("ignore:The predictor 'gappy' is missing")
LONG = pytest.mark.validate


def ragged(sample, variant):
    """One predictor on all the dates, one that starts late, and one that has gaps and ends."""
    dp, noise = sample["dp"], np.random.default_rng(2).normal(size=len(sample))
    gappy = (dp + 0.02 * noise).iloc[:-9].copy()
    gappy.iloc[[45, 60, 61]] = np.nan
    table = pd.DataFrame({"dp": dp, "late": (dp + 0.1 * noise).iloc[30:], "gappy": gappy})
    given = candidates.checked(sample["market"], table, variant, "decimal", 36, None, None)
    return list(given.specs.values())


def doubled(sample):
    """So long that the late predictor alone would need less room than the others."""
    both = pd.concat([sample, sample.iloc[::-1] * [-1, 1]]).iloc[:175]
    return both.set_axis(pd.period_range("1980-01", periods=len(both), freq="M"))


def assert_alike(together, alone, rtol):
    for ours, own in zip(together, alone, strict=True):
        for name in ("scores", "paths", "draws", "posterior"):
            xr.testing.assert_allclose(ours[name], own[name], rtol=rtol, atol=rtol / 10)


@pytest.mark.parametrize("variant", ["cv", pytest.param("cv-rolling", marks=LONG)])
def test_closed_forms_in_batches_are_those_of_single_runs(sample, variant, monkeypatch):
    specs, options = ragged(doubled(sample), variant), estimation.Options("exact", 100, 2, 0, True)
    alone = [estimation.learn_together([spec], options)[0] for spec in specs]
    monkeypatch.setattr(estimation, "EXACT_ROWS", 2 * 240)
    shapes, learn = [], estimation._learn_exactly
    monkeypatch.setattr(
        estimation, "_learn_exactly", lambda *a: shapes.append(a[4].excess.shape) or learn(*a)
    )
    assert_alike(estimation.learn_together(specs, options), alone, 1e-6)
    assert shapes == [(2, 240)] * 2


@pytest.mark.parametrize(
    ("variant", "long", "wide"),
    [
        ("cv", False, False),
        pytest.param("cv-dc", False, False, marks=LONG),
        pytest.param("cv-dc", False, True, marks=LONG),
        pytest.param("sv", True, False, marks=LONG),
    ],
)
def test_filters_in_one_pool_are_those_of_single_runs(sample, variant, long, wide, monkeypatch):
    specs = ragged(doubled(sample) if long else sample, variant)
    options = estimation.Options("particles", 1000 if variant == "cv" else 100, 2, 0, True)
    alone = [estimation.learn(spec, options, False, {}) for spec in specs]
    monkeypatch.setattr(pool, "ROOM", 40)
    monkeypatch.setattr(pool, "abreast", lambda *_: 2)
    asked, begin = [], programs.alone
    monkeypatch.setattr(programs, "alone", lambda *a: asked.append(a) or begin(*a))
    with scans.forcing(wide):
        assert_alike(estimation.learn_together(specs, options), alone, 1e-4 if wide else 1e-6)
    assert len(asked) == (0 if wide else len(jax.local_devices()[:4]))


def test_a_comparison_has_one_bar_and_resumes_from_one_file(sample, tmp_path, monkeypatch, capsys):
    specs, path = ragged(sample, "cv-dc"), tmp_path / "run.npz"
    options, legs = estimation.Options("particles", 100, 2, 0, True), pool.legs
    whole = estimation.learn_together(specs, options, True)
    assert capsys.readouterr().err.count("Learning…") == 1

    def until_the_second(*arguments):
        for number, results in legs(*arguments):
            yield number, results
            if number == 1:
                raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(pool, "ROOM", 40)
        patch.setattr(pool, "abreast", lambda *_: 1)
        patch.setattr(pool, "legs", until_the_second)
        estimation.learn_together(specs, options, False, path)
    for ours, own in zip(
        estimation.learn_together(specs, options, False, path), whole, strict=True
    ):
        for name, group in own.items():
            xr.testing.assert_identical(ours[name], group)
    assert list(tmp_path.iterdir()) == [path]
    with pytest.raises(jd.InputError, match=r"another run.*data"):
        estimation.learn_together(specs[::-1], options, False, path)


def test_a_sample_that_ends_gives_up_its_place():
    found = list(pool.rounds([(0, 250), (90, 90), (0, 100), (120, 130)], 2))
    assert found == [{0: 120, 2: 100}, {0: 240, 3: 130}, {0: 250}]


@pytest.mark.parametrize(
    ("cores", "wide", "gigabytes", "width"),
    [(2, False, 64, 1), (20, False, 64, 3), (2, True, 64, 4), (20, False, 3, 1)],
)
def test_as_many_are_under_way_as_fill_the_cores_and_fit(
    cores, wide, gigabytes, width, monkeypatch
):
    monkeypatch.setattr(pool, "cores", lambda: cores)
    monkeypatch.setattr(pool, "require_memory", lambda *_: None)
    monkeypatch.setattr(pool, "available_memory", lambda: gigabytes * 1e9)
    plan = programs.Plan(VARIANTS["sv"], 10_000, 1000, True)
    with scans.forcing(wide), jax.default_device(jax.devices()[0]):
        assert pool.abreast(plan, 8, [948] * 15) == width
