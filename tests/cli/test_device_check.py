import os
import re
import subprocess
import sys

import numpy as np
import pytest

from jaxdapm.cli import device_check
from jaxdapm.cli.app import main
from jaxdapm.cli.device_check import Estimates


@pytest.mark.parametrize("family", ["sur", pytest.param("all", marks=pytest.mark.validate)])
def test_two_virtual_devices_agree(family):
    words = ["devices", "--check", "--device", "cpu:1", "--family", family]
    settings = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    done = subprocess.run(
        [sys.executable, "-m", "jaxdapm", *words], env=settings, capture_output=True, text=True
    )
    print(done.stdout)
    assert done.returncode == 0, done.stderr
    rows = re.findall(r"^(\w+) +yes +[\d., ]+$", done.stdout, re.MULTILINE)
    assert rows == (list(device_check.RUNS) if family == "all" else [family])


@pytest.mark.parametrize(("shift", "status"), [(2.0, 0), (12.0, 1), (np.nan, 1)])
def test_a_device_that_gives_other_values_fails(shift, status, monkeypatch, capsys):
    values = iter([0.0, shift, 0.0, 0.0])

    def run(**options):
        return Estimates(np.array([1.0, next(values)]), np.ones(2), np.full(2, 100))

    monkeypatch.setitem(device_check.RUNS, "sur", run)
    assert main(["devices", "--check", "--device", "cpu", "--family", "sur"]) == status
    assert (" NO " in capsys.readouterr().out) == bool(status)


def test_without_a_gpu_the_check_says_so(capsys):
    assert main(["devices", "--check"]) == 2
    assert "JAX sees only cpu:0" in capsys.readouterr().err
