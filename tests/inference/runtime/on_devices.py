"""Run some work on one virtual device and then on three, with no cache on disk.

It fails unless every program is compiled once, every device runs it, and the results are the same.
"""

import collections
import sys
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxdapm as jd
from jaxdapm.families.predictability.analyses.running import programs
from jaxdapm.inference.panel.run import run_panel
from jaxdapm.inference.runner.run import run_chains
from jaxdapm.inference.runtime import compiling, devices, portable
from jaxdapm.inference.sampler import Schedule
from jaxdapm.kernels import scans
from jaxdapm.studies.run import run_study

sys.path.append(str(Path(__file__).parents[1] / "panel"))
import toy


def blocks():
    return toy.arrays(run_panel(toy.panel([0.5] * 36), Schedule(20, 5), ()))["draws/x"]


def chains():
    return run_chains(toy.build, toy.panel([0.5, 0.9]).data, Schedule(20, 5, 3)).draws["x"]


def simulate(key):
    return jax.random.normal(key, (10,)), {"mean": 0.0}


def estimate(key, data):
    return {"mean": jnp.tanh(data).mean()}


def study():
    done = run_study(simulate, estimate, replications=600, batch_size=4, workers=3)
    return done._groups["replications"].to_dataarray().to_numpy()


def replicates():
    data = jd.example_data("french").loc["1983":"1988"]
    past = data["Mkt-RF"].ewm(span=24).mean()
    model = jd.PredictiveModel(data["Mkt-RF"], past, variant="cv-dc", units="percent")
    return model.learn(particles=1000, replicates=4)._groups["scores"]["log_predictive"].to_numpy()


def batched_replicates():
    with scans.forcing(True):
        return replicates()


def check(work):
    compiled, ran, real = collections.Counter(), collections.defaultdict(set), portable.program

    def count(event, seconds, fun_name="", **_):
        if event.endswith("backend_compile_duration"):
            compiled[fun_name] += 1

    def watched(signature, device, compile_here):
        program = real(signature, device, compile_here)
        assert program.runtime_executable().local_devices() == [device]
        ran[signature].add(device.id)
        return program

    jax.monitoring.register_event_duration_secs_listener(count)
    portable.program, results, counts = watched, [], []
    for name in ("cpu", "cpu:1"):
        for record in (compiled, ran):
            record.clear()
        portable._copies.cache_clear()
        programs._compiling.cache_clear()
        jax.clear_caches()
        with devices.using(name):
            results.append(work())
        counts.append(compiled.copy())
        if name == "cpu":
            assert {0, 1, 2} in ran.values(), ran.values()
    portable.program = real
    more = counts[0] - counts[1]
    print(work.__name__, "on three devices and on one:", *(each.total() for each in counts), more)
    assert not more, more
    np.testing.assert_allclose(*results, rtol=1e-9 * (work is batched_replicates))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    jax.config.update("jax_num_cpu_devices", 3)
    jax.config.update("jax_enable_compilation_cache", False)
    compiling.hasty_options("cpu")  # these try XLA's options, once in a process
    compiling.older_emitters()
    for each in sys.argv[1:]:
        check(globals()[each])
