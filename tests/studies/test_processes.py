"""Studies in other processes: on a Dask cluster on loopback, killed, and watched for memory."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import psutil
import pytest
import xarray as xr

import jaxdapm as jd
from benchmarks import studies
from jaxdapm.cli.app import main
from jaxdapm.studies.run import ready_study, run_study

distributed = pytest.importorskip("distributed")


def wait_until(condition, seconds=600):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture(scope="module")
def client():
    # Without the last argument the scheduler would listen for HTTP on every interface.
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, processes=True, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


def test_dask_agrees_with_a_local_run_though_a_worker_is_killed(client, tmp_path):
    gate, saved = tmp_path / "gate", tmp_path / "batches"

    def simulate(key):
        return jax.random.normal(key, (10,)), {"mean": 0.0}

    def hold(value):
        """From its fourth replication on, a worker stays inside the batch until the gate opens."""
        log = tmp_path / f"worker-{os.getpid()}"
        with log.open("a") as file:
            file.write(".")
        while log.stat().st_size > 3 and not gate.exists():
            time.sleep(0.02)
        return value

    def estimate(key, data):
        flag = jax.pure_callback(hold, data[0] > 0, data[0] > 0, vmap_method="sequential")
        return {"mean": data.mean(), "flag": flag, "noise": jax.random.normal(key)}

    options = {"replications": 60, "batch_size": 3}
    with ThreadPoolExecutor(1) as thread:
        study = thread.submit(
            run_study, simulate, estimate, client=client, checkpoint=saved, **options
        )
        try:
            held = lambda: [p for p in tmp_path.glob("worker-*") if p.stat().st_size > 3]  # noqa: E731
            wait_until(lambda: study.done() or (held() and any(saved.glob("batch-*"))))
            assert not study.done(), study.result()
            victim = int(held()[0].name.removeprefix("worker-"))
            assert victim in [each.pid for each in client.cluster.workers.values()]
            psutil.Process(victim).kill()
        finally:
            gate.touch()
        remote = study.result()
    assert remote.counts.to_numpy().tolist() == [[60, 0, 0]]
    local = run_study(simulate, estimate, replications=60)
    xr.testing.assert_allclose(remote.replications, local.replications, rtol=1e-12)


def test_the_command_takes_a_scheduler(client, tmp_path):
    file = tmp_path / "study.toml"
    file.write_text('command = "study"\nstudy = "betas"\nestimators = ["rolling_60"]')
    flags = ["--replications", "6", "--out", str(tmp_path / "out"), "--quiet"]
    with distributed.get_task_stream(client) as stream:
        assert main(["run", str(file), "--scheduler", client.scheduler.address, *flags]) == 0
    assert any("run_batch" in str(task["key"]) for task in stream.data)
    local = ready_study("betas", estimators="rolling_60", replications=6)
    xr.testing.assert_allclose(jd.load(tmp_path / "out/fit.nc").replications, local.replications)
    assert not (tmp_path / "out/batches").exists()


SCRIPT = """
import sys, time, jax, numpy as np
from jaxdapm.studies import run
from jaxdapm.studies.execution import batches

def counted(job, numbers, width, run_batch=batches.run_batch):
    time.sleep(600 * (numbers[0] == int(sys.argv[2])))
    print(*numbers, flush=True)
    return run_batch(job, numbers, width)

batches.run_batch = counted
simulate = lambda key: (jax.random.normal(key, (3,)) * np.arange(3), None)
options = dict(replications=12, batch_size=2, workers=1, checkpoint=sys.argv[1])
run.run_study(simulate, lambda key, x: {"x": x}, **options).save(sys.argv[1] + ".nc")
"""


def test_a_killed_study_resumes_in_a_new_process(tmp_path):
    command = [sys.executable, "-c", SCRIPT, str(tmp_path / "study")]
    with subprocess.Popen([*command, "8"], stdout=subprocess.DEVNULL) as process:
        try:
            saved = lambda: len(list(tmp_path.glob("study/batch-*")))  # noqa: E731
            wait_until(lambda: saved() == 4 or process.poll() is not None)
        finally:
            process.kill()
    again = subprocess.run([*command, "-1"], check=True, stdout=subprocess.PIPE, text=True)
    assert again.stdout.split() == ["8", "9", "10", "11"]
    whole = run_study(
        lambda key: (jax.random.normal(key, (3,)) * np.arange(3), None),
        lambda key, x: {"x": x},
        replications=12,
    )
    xr.testing.assert_allclose(jd.load(tmp_path / "study.nc").replications, whole.replications)


@pytest.mark.validate
def test_peak_memory_is_flat():
    studies.peak_memory(100)  # so that neither measured run has to compile
    few, many = map(studies.peak_memory, (100, 1000))
    print(f"peak memory: {few:.3f} GB, then {many:.3f} GB")
    assert many < 1.1 * few
