"""Take over a checkpoint whose digest an upgrade has changed, if its chains come out the same.

A user's model is known by a digest of its compiled program, which changes with the libraries as it
does with the model. So the start of the first chain is run again, and judged by its values.
"""

from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxdapm.files import PathLike
from jaxdapm.inference.runner import checkpoint, chunk
from jaxdapm.inference.runner.chains import Kept
from jaxdapm.inference.runner.saver import DIGEST, as_far_as_saved, identity, named
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.sampler import Builder, Schedule
from jaxdapm.kernels import scans

_ROUNDING = 1e-6
_STEPS = 20
"""In one call, which bounds the wait after Ctrl-C."""


def _agree(saved: np.ndarray | None, at: tuple[int, ...], now: Any) -> bool:
    if saved is None or saved[at].shape != np.shape(now):
        return False
    then, now = np.asarray(saved[at], float), np.asarray(now, float)
    return bool(np.all(np.abs(now - then) <= _ROUNDING * np.abs(then).max(initial=0)))


def _comes_out_again(saved: checkpoint.Saved, build: Builder, data: Any, run: Schedule) -> bool:
    """Chain 0 at its first kept path or else its last draw; or its state, if it has no draw."""
    reached = int(saved.arrays["['chains'][0][0]"])
    draw = min((reached - run.warmup) // run.thin - 1, run.path_draws[0])
    last = reached if draw < 0 else run.warmup + (draw + 1) * run.thin
    begin, go_on = chunk.programs(build, False, scans.platform())
    key = jax.random.split(jax.random.key(run.seed), run.chains)[0]
    carry = begin(key, data, run.warmup)
    for first in range(0, last, _STEPS):
        plan = chunk.Plan(first, min(first + _STEPS, last), run.warmup, run.thin)
        carry, harvest = jax.block_until_ready(go_on(key, carry, data, plan))
    if draw < 0:
        state = named({"chains": [(reached, carry)]})
        return all(_agree(saved.arrays.get(name), (), now) for name, now in state.items())
    draws = named({"kept": Kept(harvest.draws, {}, {})})
    paths = named({"kept": Kept({}, {}, harvest.tracked if draw in run.path_draws else {})})
    return all(
        _agree(saved.arrays.get(name), (0, draw), now[draw % chunk.ROWS])
        for name, now in draws.items()
    ) and all(_agree(saved.arrays.get(name), (0, 0), now) for name, now in paths.items())


@in_float64
def adopt(path: PathLike | None, build: Builder, data: Any, schedule: Schedule) -> None:
    """Give the checkpoint at `path` today's digest if it earns it. The runner refuses any other."""
    if path is None or not (file := Path(path).expanduser()).exists():
        return
    saved, schedule = checkpoint.load(file), as_far_as_saved(schedule, file)
    today = identity(schedule, checkpoint.fingerprint(data))
    changed = [name for name, now in today.items() if saved.identity.get(name) != now]
    upgraded = changed == [DIGEST] and checkpoint.upgrade(saved)
    if upgraded and _comes_out_again(saved, build, data, schedule):
        checkpoint.write(file, today, saved.arrays)
