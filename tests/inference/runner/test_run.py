import re
import signal
import subprocess
import sys
import time
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxdapm import InputError, SamplingError
from jaxdapm.inference.diagnostics import shortfall
from jaxdapm.inference.gibbs.sweep import exact, gibbs
from jaxdapm.inference.runner import chains
from jaxdapm.inference.runner.run import run_chains
from jaxdapm.inference.runtime import resources
from jaxdapm.inference.sampler import Schedule
from jaxdapm.results.convergence import judge
from jaxdapm.results.labelling import sampled_groups

TRACES = []


def bivariate(data, warmup):
    """Gibbs for three pairs of standard normals with correlation data["rho"]."""
    TRACES.append(1)
    rho = data["rho"]

    def conditional(name, other):
        def draw(key, position):
            noise = jnp.sqrt(1 - rho**2) * jax.random.normal(key, (3,))
            return position | {name: rho * position[other] + noise}

        return exact(f"draw {name}", draw)

    return gibbs(
        [conditional("x", "y"), conditional("y", "x")],
        lambda key: {"x": jnp.zeros(3), "y": jnp.full(3, 50.0)},
        warmup,
        record=lambda position: position,
        track=lambda position: {"sum": position["x"] + position["y"]},
    )


DATA = {"rho": np.array([0.0, 0.5, -0.8])}
SCHEDULE = Schedule(draws=700, warmup=50, chains=3, seed=1, keep_paths=30)


def assert_same(one, other):
    for name in ("draws", "info", "paths", "mean", "sd"):
        jax.tree.map(np.testing.assert_array_equal, getattr(one, name), getattr(other, name))


@pytest.fixture(scope="module")
def unbroken():
    return run_chains(bivariate, DATA, SCHEDULE)


def test_draws_have_the_target_correlation_in_double_precision(unbroken):
    x, y = unbroken.draws["x"], unbroken.draws["y"]
    assert x.shape == (3, 700, 3)
    assert x.dtype == np.float64
    assert not jax.config.jax_enable_x64
    np.testing.assert_allclose((x * y).mean(axis=(0, 1)), DATA["rho"], atol=0.2)
    assert len(np.unique(x)) == x.size


def test_running_moments_and_thinned_paths_are_those_of_the_draws(unbroken):
    total = unbroken.draws["x"] + unbroken.draws["y"]
    np.testing.assert_allclose(unbroken.mean["sum"], total.mean(axis=(0, 1)), atol=1e-12)
    np.testing.assert_allclose(unbroken.sd["sum"], total.std(axis=(0, 1)), atol=1e-12)
    assert unbroken.paths["sum"].shape == (3, 10, 3)
    np.testing.assert_array_equal(unbroken.paths["sum"], total[:, 69::70].astype("f4"))


def test_thinning_keeps_every_nth_step(unbroken):
    thinned = run_chains(
        bivariate, DATA, Schedule(100, 50, chains=3, seed=1, thin=7, keep_paths=30)
    )
    np.testing.assert_array_equal(thinned.draws["x"], unbroken.draws["x"][:, 6::7])
    np.testing.assert_array_equal(thinned.paths["sum"], unbroken.paths["sum"])


def test_chunk_size_changes_nothing(unbroken, monkeypatch):
    monkeypatch.setattr(chains, "CHUNK_SECONDS", 0)
    assert_same(run_chains(bivariate, DATA, SCHEDULE), unbroken)


def test_batched_chains_as_on_an_accelerator_give_the_same_draws(unbroken, monkeypatch, tmp_path):
    device = jax.devices()[0]
    monkeypatch.setattr(resources, "place_chains", lambda _: [(device, [0, 2]), (device, [1])])
    for _ in range(2):  # the second run reads the first one's checkpoint
        batched = run_chains(bivariate, DATA, SCHEDULE, checkpoint=tmp_path / "run")
        np.testing.assert_allclose(batched.draws["x"], unbroken.draws["x"], atol=1e-12)
        np.testing.assert_allclose(batched.paths["sum"], unbroken.paths["sum"], atol=1e-6)
        np.testing.assert_allclose(batched.sd["sum"], unbroken.sd["sum"])


def test_other_data_and_lengths_of_the_same_shape_do_not_compile_again(unbroken):
    before = len(TRACES)
    run_chains(bivariate, {"rho": np.full(3, 0.1)}, Schedule(10, 3, chains=1, seed=5))
    assert len(TRACES) == before


def test_an_interrupted_run_resumes_to_the_same_draws(unbroken, tmp_path, monkeypatch):
    advance = chains.Group.advance
    steps = []

    def interrupted(group):
        if group.position[0] > 300:
            raise KeyboardInterrupt
        return advance(group)

    monkeypatch.setattr(chains.Group, "advance", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run_chains(bivariate, DATA, SCHEDULE, checkpoint=tmp_path / "run")
    monkeypatch.setattr(chains.Group, "advance", lambda g: steps.append(n := advance(g)) or n)
    assert_same(run_chains(bivariate, DATA, SCHEDULE, checkpoint=tmp_path / "run"), unbroken)
    assert 0 < sum(steps) < 3 * SCHEDULE.steps - 300


SLOW_RUN = """
import runpy, sys, time
from jaxdapm.inference.runner import chains, run, saver
test = runpy.run_path(sys.argv[1])
saver.CHECKPOINT_SECONDS = 0
advance = chains.Group.advance
def slowly(group):
    if group.position[0] > 300:
        print("half", flush=True)
        time.sleep(600)
    time.sleep(0.1)
    return advance(group)
chains.Group.advance = slowly
run.run_chains(test["bivariate"], test["DATA"], test["SCHEDULE"], checkpoint=sys.argv[2])
"""


def test_a_killed_run_resumes_to_the_same_draws(unbroken, tmp_path):
    path = tmp_path / "run"
    command = [sys.executable, "-c", SLOW_RUN, __file__, path]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b"half")
        time.sleep(0.3)
        process.send_signal(signal.SIGKILL)
    with np.load(path) as saved:
        assert 0 < saved["['chains'][0][0]"] < SCHEDULE.steps
    assert_same(run_chains(bivariate, DATA, SCHEDULE, checkpoint=path), unbroken)


TERMINATED_RUN = """
import os, runpy, signal, sys
from jaxdapm.inference.runner import chains, run, saver
test = runpy.run_path(sys.argv[1])
saver.CHECKPOINT_SECONDS = 600
advance, write = chains.Group.advance, saver.checkpoints.write
def terminate():
    os.kill(os.getpid(), signal.SIGTERM)
def until_terminated(group):
    if group.position[0] > 0:
        saver.checkpoints.write = lambda *saved: terminate() or write(*saved)  # a second signal
        terminate()
    return advance(group)
chains.Group.advance = until_terminated
run.run_chains(test["bivariate"], test["DATA"], test["SCHEDULE"], checkpoint=sys.argv[2])
"""


def test_sigterm_saves_and_then_ends_the_process(tmp_path):
    done = subprocess.run([sys.executable, "-c", TERMINATED_RUN, __file__, tmp_path / "run"])
    assert done.returncode == -signal.SIGTERM
    with np.load(tmp_path / "run") as saved:
        assert sum(saved[f"['chains'][{chain}][0]"] for chain in range(3)) > 0


def test_a_checkpoint_of_another_run_is_refused_and_kept(tmp_path):
    path = tmp_path / "run"
    run_chains(bivariate, DATA, Schedule(10, 5), checkpoint=path)
    saved = path.read_bytes()
    with pytest.raises(InputError, match=r"seed \(0 then, 1 now\)"):
        run_chains(bivariate, DATA, Schedule(10, 5, seed=1), checkpoint=path)
    with pytest.raises(InputError, match="data, model or prior"):
        run_chains(bivariate, {"rho": DATA["rho"] / 2}, Schedule(10, 5), checkpoint=path)
    assert path.read_bytes() == saved
    for content in (saved[:200], b"my notes", b""):
        path.write_bytes(content)
        with pytest.raises(InputError, match="not a jaxdapm checkpoint"):
            run_chains(bivariate, DATA, Schedule(10, 5), checkpoint=path)
        assert path.read_bytes() == content


def test_a_run_too_large_for_memory_is_refused_with_its_estimate():
    with pytest.raises(InputError, match=r"needs about 384\.0 GB"):
        run_chains(bivariate, DATA, Schedule(draws=10**9, warmup=0))


def test_a_draw_that_is_not_finite_names_its_block_and_asset():
    with pytest.raises(SamplingError, match=r"step 1: x for asset 'Oil', in the block 'draw x'"):
        run_chains(
            bivariate,
            {"rho": np.array([0.0, 1.5, 0.0])},
            SCHEDULE,
            labels={"asset": ["Food", "Oil", "Gold"]},
        )


def test_progress_reports_compilation_and_time_left(capsys):
    run_chains(bivariate, DATA, SCHEDULE, progress=True)
    shown = capsys.readouterr().err
    assert all(word in shown for word in ("Compiling", "100%", "left"))


@pytest.mark.parametrize(
    "bad", [{"draws": 0}, {"warmup": -1}, {"chains": 1.5}, {"seed": -1}, {"thin": True}]
)
def test_a_bad_schedule_is_refused_by_name(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Schedule(**{"draws": 10, "warmup": 10} | bad)


SLOW = {"rho": np.array([0.0, 0.5, 0.95])}


def until(ess=None, first=95):
    return Schedule.asked(None, ess, first=first, warmup=200, keep_paths=40)


def worst(draws, ess=400, length=None):
    return max(shortfall(each[:, :length], ess).max() for each in draws.values())


def test_a_run_doubles_until_it_has_converged_and_is_then_a_run_of_that_length():
    found = run_chains(bivariate, SLOW, until(first=395))
    length = found.schedule.draws
    assert length in (800, 1600, 3200, 6400)
    assert worst(found.draws) <= 1 < worst(found.draws, length=length // 2)
    assert_same(found, run_chains(bivariate, SLOW, replace(found.schedule, ess=None)))


def test_a_run_that_cannot_converge_stops_at_its_cap_and_says_which_parameters_fell_short():
    found = run_chains(bivariate, {"rho": np.array([0.0, 0.0, 0.9999])}, until())
    assert found.schedule.draws == 1600
    table = sampled_groups(found, {"x": ["pair"], "y": ["pair"]}, {})["diagnostics"].to_dataframe()
    assert re.search(r"as long as it may, and .\[2\]; .\[2\] fell", judge(table, None, 400).text)


def test_a_higher_aim_takes_a_checkpoint_further(tmp_path, monkeypatch):
    unbroken = run_chains(bivariate, DATA, until(3000))
    short = run_chains(bivariate, DATA, until(), checkpoint=tmp_path / "run")
    advance, steps = chains.Group.advance, []
    monkeypatch.setattr(chains.Group, "advance", lambda g: steps.append(n := advance(g)) or n)
    assert_same(run_chains(bivariate, DATA, until(3000), checkpoint=tmp_path / "run"), unbroken)
    assert sum(steps) == 4 * (unbroken.schedule.draws - short.schedule.draws) > 0
    assert worst(unbroken.draws, 3000) <= 1


def test_an_aim_that_is_too_low_too_high_or_beside_a_length_is_refused():
    with pytest.raises(InputError, match="not both"):
        Schedule.asked(100, 1000, first=10, warmup=10)
    for ess in (10, 10**9, 10**20):
        with pytest.raises(InputError, match="ess"):
            run_chains(bivariate, DATA, until(ess))
