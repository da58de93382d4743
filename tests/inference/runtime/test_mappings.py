import subprocess
import sys

import pytest

LOOP = """
import jax, numpy as np
from jaxdapm.inference.runtime import mappings, portable, precision

program = jax.jit(lambda x: jax.numpy.tanh(x).cumsum())

@precision.in_float64
def fit(dates):
    values, device = np.ones(dates), jax.devices()[0]
    held = portable.program(dates, device, lambda: program.lower(values).compile())
    assert np.isclose(held(values)[-1], dates * np.tanh(1))
    return mappings.count()

mappings.PAUSE = 0
fit(2)
start = fit(3)
each = fit(4) - start
mappings.limit = lambda: start + 12 * each
print(each, max(fit(dates) for dates in range(5, 30)) - start)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the limit is Linux's")
def test_a_loop_over_expanding_windows_does_not_use_up_the_mappings():
    done = subprocess.run([sys.executable, "-c", LOOP], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    each, most = map(int, done.stdout.split())
    assert each < most < 12 * each
