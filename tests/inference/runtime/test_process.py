import json
import os
import subprocess
import sys

import jax
import pytest

SCRIPT = """
import json, os, sys, warnings
import jax
import jaxdapm as jd
from jaxdapm.inference.runtime import process
import jaxdapm.engine
[getattr(jd, name) for name in jd.__all__]
model = jd.ConditionalFactorModel
before = os.environ.get("XLA_FLAGS"), jax.config.jax_compilation_cache_dir
exec(sys.argv[1])
model.simulate(dates=3)
with warnings.catch_warnings(record=True) as caught:
    process.warn_if_late()
after = os.environ.get("XLA_FLAGS"), jax.config.jax_compilation_cache_dir
print(json.dumps([before, after, [str(each.message) for each in caught]]))
"""
OLD = jax.__version_info__ < (0, 12)


def run(folder, first="", **given):
    inherited = {n: v for n, v in os.environ.items() if not n.startswith(("XLA_", "JAX_"))}
    environment = inherited | {"XDG_CACHE_HOME": str(folder)} | given
    command = [sys.executable, "-c", SCRIPT, first]
    return json.loads(subprocess.check_output(command, env=environment))


def test_the_first_use_of_a_model_prepares_the_process_and_keeps_the_users_flags(tmp_path):
    own = "--xla_cpu_enable_fast_min_max=false"
    before, (flags, cache), said = run(tmp_path, XLA_FLAGS=own)
    assert before == [own, None] and said == []
    assert flags.startswith(own) and ("small_while_loop" in flags) == OLD
    assert "jaxdapm" in cache


@pytest.mark.skipif(not OLD, reason="later versions need no flag")
def test_it_says_when_it_came_too_late_and_keeps_the_users_cache(tmp_path):
    _, after, said = run(tmp_path, "jax.numpy.zeros(1)", JAX_COMPILATION_CACHE_DIR=str(tmp_path))
    assert after == [None, str(tmp_path)]
    assert "already running" in said[0]
