import itertools
import os
import pickle
import signal
import sys
import threading
import time
import types

import cloudpickle
import distributed
import jax
import numpy as np
import pytest

from jaxdapm import InputError, SamplingError
from jaxdapm.inference.diagnostics import diagnose
from jaxdapm.inference.panel import lengths, pack, shelf
from jaxdapm.inference.panel import run as panels
from jaxdapm.inference.panel.run import run_panel
from jaxdapm.inference.runtime import resources
from jaxdapm.inference.sampler import Schedule
from jaxdapm.results import shelved
from tests.inference.panel import toy

RHO = [0.0, 0.95, 0.5, 0.994, 0.99999] + [0.3] * 19
UNTIL = lengths.first_round(Schedule(1, 20, keep_paths=32, ess=400))


@pytest.fixture(autouse=True, scope="module")
def blocks_of_one_pack():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(panels, "MOST_PACKS", 1)
        patch.setattr(panels, "CPU_LANES", 32)
        yield


def run(schedule=UNTIL, rho=RHO, **options):
    return toy.arrays(run_panel(toy.panel(rho), schedule, ("x",), **options))


def assert_same(one, other):
    jax.tree.map(np.testing.assert_array_equal, one, other)


@pytest.fixture(scope="module")
def unbroken():
    return run()


def test_each_asset_stops_by_itself_and_the_hopeless_one_is_marked(unbroken):
    steps, found = unbroken["steps"], diagnose(unbroken["draws/x"].transpose(1, 2, 0))
    assert steps[0] == 20 + 2 * unbroken["draws/x"].shape[2]
    assert steps[0] < steps[1] < steps[3] <= steps[4]
    passed = (found["ess_bulk"] >= 400) & (found["r_hat"] <= 1.01)
    assert list(passed) == list(unbroken["converged"]) == [at != 4 for at in range(len(RHO))]


@pytest.mark.parametrize("schedule", [UNTIL, Schedule(1100, 20, thin=2, keep_paths=28)])
def test_paths_and_moments_are_those_of_each_assets_own_draws(schedule):
    found, marks = run(schedule), list(lengths.rounded(schedule).path_draws)
    np.testing.assert_allclose(found["paths/path"][..., 0], found["draws/x"][..., marks], 1e-6)
    good = np.arange(len(RHO)) >= 5
    expected = np.column_stack([10.0 * np.arange(len(RHO)), np.zeros(len(RHO))])[good]
    # Five standard errors of 4,096 steps with a root of 0.3; and of bands from 28 draws or more.
    np.testing.assert_allclose((found["mean/path"][good] - expected) / [1, 2], 0, atol=0.11)
    np.testing.assert_allclose(found["sd/path"][good] / [1, 2], 1, atol=0.06)
    width = (found["upper/path"] - found["lower/path"])[good] / [1, 2]
    assert width.mean() == pytest.approx(3.29, abs=0.45)


def test_stopping_does_not_flatter_the_effective_draws():
    """Means of runs that stop at different lengths stray as far as their stated errors say."""
    draws = run(rho=[0.93] * 400)["draws/x"] - 10.0 * np.arange(400)[:, None, None]
    ess = diagnose(draws.transpose(1, 2, 0))["ess_bulk"]
    scores = draws.mean(axis=(1, 2)) * np.sqrt(ess)
    assert scores.std() == pytest.approx(1, abs=3 / np.sqrt(800))


def test_the_cores_change_no_draw_and_the_seed_does(unbroken, monkeypatch):
    monkeypatch.setattr(resources, "cores", lambda: 5)
    assert_same(run(), unbroken)
    other = run(Schedule(**vars(UNTIL) | {"seed": 1}), RHO[:1])
    assert not np.isin(other["draws/x"], unbroken["draws/x"]).any()
    assert len(np.unique(unbroken["info/size"][5:, :, 0])) == 19 * 4  # no two chains are twins


def test_a_stopped_run_draws_again_only_what_was_unfinished(unbroken, tmp_path, monkeypatch):
    calls, real = itertools.count(1), pack.run_leg

    def counted(*arguments):
        if next(calls) == 6 and stopping:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(pack, "run_leg", counted)
    stopping = False
    run()
    whole, calls, stopping = next(calls), itertools.count(1), True
    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=tmp_path / "run")
    calls, stopping = itertools.count(1), False
    assert_same(run(checkpoint=tmp_path / "run"), unbroken)
    assert 1 < next(calls) <= whole - 3
    next(iter((tmp_path / "run.blocks").glob("block-*"))).write_bytes(b"damaged")
    assert_same(run(checkpoint=tmp_path / "run"), unbroken)
    with pytest.raises(InputError, match="data, model or prior"):
        run(rho=RHO[::-1], checkpoint=tmp_path / "run")


def test_a_long_leg_that_is_stopped_goes_on_from_where_it_was(tmp_path, monkeypatch):
    one_leg, steps, real = Schedule(3000, 20, keep_paths=4), [], pack.Group.advance

    def advance(group):
        if stopping and group.position[0] > 1000:
            raise KeyboardInterrupt
        steps.append(real(group))
        return steps[-1]

    whole, stopping = run(one_leg, RHO[:8]), True
    monkeypatch.setattr(pack.Group, "advance", advance)
    monkeypatch.setattr(pack, "SAVE_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt):
        run(one_leg, RHO[:8], checkpoint=tmp_path / "run")
    stopping = False
    assert_same(run(one_leg, RHO[:8], checkpoint=tmp_path / "run"), whole)
    assert sum(steps) == one_leg.steps


def test_many_chains_are_long_enough_to_be_judged():
    many = lengths.first_round(Schedule(1, 20, chains=300, keep_paths=32, ess=400))
    assert list(run(many, [0.3, 0.999999])["converged"]) == [True, False]


def test_a_failure_names_its_asset():
    with pytest.raises(SamplingError, match="asset 13"):
        run(rho=[0.0] * 13 + [2.0, 0.0, 0.0, 0.0])


def test_arrays_that_go_to_disk_read_as_those_in_memory(unbroken, monkeypatch):
    monkeypatch.setattr(shelf, "IN_MEMORY_BYTES", 0)
    spilled = run_panel(toy.panel(RHO), UNTIL, ("x",))
    assert_same(toy.arrays(spilled), unbroken)
    held, dims = ("chain", "draw", "date"), ("chain", "draw", "asset", "date")
    lazy = shelved.variable(spilled.arrays["paths/path"], held, dims)
    expected = np.moveaxis(unbroken["paths/path"], 0, 2)
    np.testing.assert_array_equal(lazy[1, ::3, [7, 2]], expected[1, ::3][:, [7, 2]])
    np.testing.assert_array_equal(lazy[:, :, 4, -1], expected[:, :, 4, -1])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(lazy)), expected)


def test_dask_gives_the_local_result_though_a_worker_is_killed(unbroken):
    # Without the last argument the scheduler would listen for HTTP on every interface.
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, processes=True, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        (first,) = client.run(os.getpid).values()
        cloudpickle.register_pickle_by_value(toy)

        def kill_when_busy():
            while sum(map(len, client.processing().values())) < 2:  # blocks, and no lone query
                time.sleep(0.01)
            os.kill(first, signal.SIGKILL)

        threading.Thread(target=kill_when_busy, daemon=True).start()
        assert_same(run(client=client), unbroken)
        assert first not in client.run(os.getpid).values()
        cloudpickle.unregister_pickle_by_value(toy)
        with pytest.raises(ModuleNotFoundError):  # and no hang
            absent = sys.modules["absent"] = types.ModuleType("absent")
            exec("def take(data, at): return {n: a[at] for n, a in data.items()}", vars(absent))
            run_panel(toy.panel(RHO)._replace(take=absent.take), UNTIL, ("x",), client=client)
    with pytest.raises(InputError, match="closed"):
        run(client=client)
