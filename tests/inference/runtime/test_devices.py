import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import pytest

from jaxdapm import InputError
from jaxdapm.inference.runtime import devices
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.kernels import scans
from jaxdapm.studies.execution import batches

CARD = SimpleNamespace(
    platform="gpu",
    id=0,
    device_kind="A card",
    memory_stats=lambda: {"bytes_limit": 8e9, "bytes_in_use": 1e9},
)


@pytest.mark.parametrize(
    "work",
    [
        "blocks chains study",
        pytest.param("replicates", marks=pytest.mark.validate),
        pytest.param("batched_replicates", marks=pytest.mark.validate),
    ],
)
def test_three_devices_compile_no_more_than_one_and_give_its_results(work, request):
    command = [sys.executable, request.path.with_name("on_devices.py"), *work.split()]
    subprocess.run(command, check=True, timeout=900)


def test_a_program_from_the_cache_on_disk_runs_on_every_device(tmp_path):
    code = """
import jax, numpy as np
from jaxdapm.inference.runtime import portable
program, values = jax.jit(lambda x: jax.numpy.tanh(x).cumsum()), np.ones(5, "f4")
for device in jax.devices("cpu"):
    result = portable.call(program, device, values)
    assert result.devices() == {device}
    np.testing.assert_allclose(result, np.tanh(values).cumsum(), rtol=1e-5)
"""
    settings = os.environ | {
        "JAX_NUM_CPU_DEVICES": "3",
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    for entries in (1, 2):  # the second run reads the first device's, and compiles for the next
        subprocess.run([sys.executable, "-c", code], env=settings, check=True, timeout=300)
        assert len(list(tmp_path.glob("jit__lambda*-cache"))) == entries


@pytest.mark.parametrize(
    ("device", "message"),
    [("gpu", "sees only cpu:0"), ("cpu:7", "sees only cpu:0"), ("fast", "must be"), (1, "must be")],
)
def test_a_device_that_is_not_there_is_refused(device, message):
    with pytest.raises(InputError, match=message), devices.using(device):
        pass


def test_narrow_work_stays_on_the_cpu_of_a_machine_with_a_gpu_and_says_so(monkeypatch):
    def fit(device=None):
        return SimpleNamespace(settings={}, notes=(), chosen=jax.config.jax_default_device)

    assert devices.placed(False)(fit)().notes == ()
    monkeypatch.setattr(devices, "accelerators", lambda: [CARD])
    narrow, wide = devices.placed(False)(fit)(), devices.placed(lambda: True)(fit)()
    assert narrow.chosen.platform == "cpu" and wide.chosen is None  # JAX's default is the GPU
    assert narrow.settings["device"] == "cpu:0"
    assert narrow.notes == ('It ran on cpu:0. For the other, give device="gpu".',)
    assert len(devices.placed(True)(lambda: narrow)().notes) == 1  # as when a fit is updated


def test_work_outside_a_run_stays_on_the_cpu_but_a_run_within_it_chooses(monkeypatch):
    @in_float64
    def analysis():
        return jax.config.jax_default_device

    @in_float64
    def refit():
        with devices.using(None, suits_gpu=True), devices.pool(1) as pool:
            return pool.submit(analysis).result()

    assert analysis() is None
    monkeypatch.setattr(devices, "accelerators", lambda: [CARD])
    with devices.using(None):  # as a command does
        assert analysis().platform == "cpu" and refit() is None  # JAX's default is the GPU
    with devices.using("cpu"):
        assert refit().platform == "cpu"


def test_a_pool_inherits_the_choices_of_its_maker():
    def choices():
        return jax.config.jax_default_device, scans.forced()

    with devices.using("cpu"), scans.forcing(True), devices.pool(1) as pool:
        assert pool.submit(choices).result() == (jax.devices()[0], True)


def test_memory_is_checked_on_the_card_that_will_hold_it(monkeypatch):
    devices.require_memory(1e15, "")
    monkeypatch.setattr(devices, "local", lambda: [CARD])
    devices.require_memory(6.9e9, "")
    with pytest.raises(InputError, match=r"7.1 GB on gpu:0 \(A card\), which has 7.0 GB free"):
        devices.require_memory(7.1e9, "Lower chains.")


def test_a_study_on_a_card_is_saved_in_several_batches():
    widths = [batches.accelerator_width(*each) for each in ((4096, 1), (4096, 2), (10**6, 1))]
    assert widths == [512, 256, 4096]
