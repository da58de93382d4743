import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import pytest

from jaxdapm import InputError
from jaxdapm.inference.runtime import devices
from jaxdapm.kernels import scans
from jaxdapm.studies.execution import batches

CARD = SimpleNamespace(
    platform="gpu",
    id=0,
    device_kind="A card",
    memory_stats=lambda: {"bytes_limit": 8e9, "bytes_in_use": 1e9},
)

ON_VIRTUAL_DEVICES = """
import jax, numpy as np
from jaxdapm.inference.panel import pack, run
from jaxdapm.inference.runtime import devices
from jaxdapm.inference.sampler import Schedule
import toy

used, real = set(), pack.run_leg
pack.run_leg = lambda *given: used.add(given[4].id) or real(*given)
draws = []
for name, expected in (("cpu", {0, 1, 2}), ("cpu:2", {2})):
    used.clear()
    with devices.using(name):
        done = run.run_panel(toy.panel([0.5] * 36), Schedule(20, 5), ())
    draws.append(toy.arrays(done)["draws/x"])
    assert used == expected, used
np.testing.assert_array_equal(*draws)
"""


def test_packs_spread_over_the_devices_that_are_named_with_the_same_result(request):
    settings = {"XLA_FLAGS": "--xla_force_host_platform_device_count=3"}
    folder = request.path.parents[1] / "panel"
    command = [sys.executable, "-c", ON_VIRTUAL_DEVICES]
    subprocess.run(command, cwd=folder, env=os.environ | settings, check=True, timeout=600)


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
