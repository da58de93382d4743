import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from jaxdapm.inference.runtime import lockstep


def grow(key, power, shared, value):
    return shared * value**power + key


def test_runs_of_unlike_lengths_and_shapes_get_their_own_results_from_few_batches(monkeypatch):
    team, batches, program = lockstep.Team(4, threading.Event()), [], lockstep._program()
    monkeypatch.setattr(lockstep, "_program", lambda: batches.append(1) or program)

    def run(number):
        with team.member():
            if number == 3:
                raise ValueError("left early")
            value = np.float32(0)
            for _ in range(1 + 2 * number):
                value = team.call(grow, number + 1, 1, 2.0, value, patient=False)
            return team.call(grow, 0, 2, 1.0, np.full(1 + number % 2, value), patient=True)

    with ThreadPoolExecutor(4) as pool:
        *done, failed = (pool.submit(run, number) for number in range(4))
    assert [list(each.result()) for each in done] == [[1], [14**2] * 2, [93**2]]
    assert isinstance(failed.exception(), ValueError)
    assert len(batches) == 5 + 2


def test_a_stop_frees_those_who_wait():
    team = lockstep.Team(2, stop := threading.Event())
    threading.Timer(0.05, stop.set).start()
    with pytest.raises(KeyboardInterrupt):
        team.call(grow, 0, 1, 1.0, 1.0, patient=False)
