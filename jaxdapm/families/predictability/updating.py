"""Adding new dates to a problem's data."""

from typing import Any

import numpy as np
import pandas as pd

from jaxdapm.data.align import align, require_one_frequency
from jaxdapm.data.frames import as_frame
from jaxdapm.data.names import listed
from jaxdapm.data.periods import frequency_of
from jaxdapm.errors import InputError
from jaxdapm.families.predictability import problem as problems
from jaxdapm.families.predictability.problem import Problem

_SUSPECT = 20
"""A new return this many times the root mean square so far is taken for one in other units."""


def extended(problem: Problem, new_data: Any, predictor: Any) -> Problem:
    """The problem with the later dates of the new data. Earlier dates must agree with its own."""
    new = _as_pair(problem, new_data, predictor)
    old = pd.DataFrame({"returns": problem.returns, "predictor": problem.predictor})
    last = old.index[-1]
    if frequency_of(new.index) is None:
        if frequency_of(old.index) and old.index.freqstr == "D":
            raise InputError("New daily data need their dates. Give a series or a frame by date.")
        new.index = pd.Index([last + step + 1 for step in range(len(new))])
    elif frequency_of(old.index) is None:
        raise InputError("The fit has no dates, so the new data cannot have any. Give arrays.")
    require_one_frequency({"fit": old, "new data": new})
    shared = new.index.intersection(old.index)
    revised = ~np.isclose(new.loc[shared], old.loc[shared], rtol=1e-9, atol=0).all(axis=1)
    if revised.any():
        raise InputError(
            f"The new data differ from the fit's at {shared[revised][0]}. An update cannot revise "
            f"the past: give only dates after {last}, or learn again from the start."
        )
    new = new[new.index > last]
    if new.empty:
        raise InputError(f"The new data have no date after the fit's last, {last}.")
    suspect = new["returns"].abs() > _SUSPECT * np.sqrt((old["returns"] ** 2).mean())
    if suspect.any():
        date = suspect.idxmax()
        raise InputError(
            f"The new return of {date}, {new.loc[date, 'returns']:.4g}, is over {_SUSPECT} times "
            f'the usual size. Give it in the fit\'s units, "{problem.units}".'
        )
    whole = pd.concat([old, new])
    series = (
        whole["returns"].rename(problem.returns.name),
        whole["predictor"].rename(problem.predictor.name),
    )
    return problems.checked(*series, problem.name, problem.units, problem.training)[0]


def _as_pair(problem: Problem, new_data: Any, predictor: Any) -> pd.DataFrame:
    """The columns "returns" and "predictor"."""
    if predictor is not None:
        given = {"new returns": new_data, "new predictor": predictor}
        frames = {
            role: problems.one_column([values] if np.ndim(values) == 0 else values, role)
            for role, values in given.items()
        }
    else:
        frame = as_frame(new_data, "new data")
        names = [str(problem.returns.name), str(problem.predictor.name)]
        for pair in (names, ["returns", "predictor"]):
            if pair[0] != pair[1] and set(pair) <= set(frame.columns):
                frame = frame[pair]
        if frame.shape[1] != 2:
            raise InputError(
                f"The new data have the columns {listed(frame.columns)}. Give a frame with "
                f"{listed(names)}, or call update(returns, predictor)."
            )
        frames = {"new returns": frame.iloc[:, :1], "new predictor": frame.iloc[:, 1:]}
    first, second = align(frames).frames.values()
    return pd.DataFrame({"returns": first.iloc[:, 0], "predictor": second.iloc[:, 0]})
