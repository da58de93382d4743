"""Adding new dates to a specification."""

from typing import Any

import numpy as np
import pandas as pd

from jaxdapm.data.frames.align import align, require_one_frequency
from jaxdapm.data.frames.convert import as_frame
from jaxdapm.data.frames.slips import check_later
from jaxdapm.data.labels.names import listed
from jaxdapm.data.labels.periods import frequency_of
from jaxdapm.errors import InputError
from jaxdapm.families.predictability.inputs import specification
from jaxdapm.families.predictability.inputs.specification import Specification

_SUSPECT = 20
"""A return or a change this many times the root mean square so far suggests other units."""
_TELLING = 6
"""Fewer returns than this can all be tiny by chance."""


def extended(spec: Specification, new_data: Any, predictor: Any) -> Specification:
    """`spec` with the later dates of the new data. Earlier dates must agree with its own."""
    new = _as_pair(spec, new_data, predictor)
    old = pd.DataFrame({"returns": spec.returns, "predictor": spec.predictor})
    last = old.index[-1]
    if frequency_of(new.index) is None:
        if frequency_of(old.index) and old.index.freqstr == "D":
            raise InputError("New daily data need their dates. Give a series or a frame by date.")
        known = _known_rows(old, new)
        new.index = pd.Index([last + (step + 1 - known) for step in range(len(new))])
    elif frequency_of(old.index) is None:
        raise InputError("The fit has no dates, so the new data cannot have any. Give arrays.")
    require_one_frequency({"fit": old, "new data": new})
    shared = new.index.intersection(old.index)
    revised = ~np.isclose(new.loc[shared], old.loc[shared], 1e-9, 0, equal_nan=True).all(axis=1)
    if revised.any():
        raise InputError(
            f"The new data differ from the fit's at {shared[revised][0]}. An update cannot revise "
            f"the past: give only dates after {last}, or learn again from the start."
        )
    new = new[new.index > last]
    if new.empty:
        raise InputError(f"The new data have no date after the fit's last, {last}.")
    if new["predictor"].isna().all():
        raise InputError(f"The new data have no value of the predictor after {last}.")
    usual, recent = (np.sqrt((each["returns"] ** 2).mean()) for each in (old, new))
    if len(new) >= _TELLING and recent < usual / _SUSPECT:
        raise InputError(
            f"The new returns are under 1/{_SUSPECT} of the usual size. Give them in the fit's "
            f'units, "{spec.units}".'
        )
    suspect = new["returns"].abs() > _SUSPECT * usual
    if suspect.any():
        date = suspect.idxmax()
        raise InputError(
            f"The new return of {date}, {new.loc[date, 'returns']:.4g}, is over {_SUSPECT} times "
            f'the usual size. Give it in the fit\'s units, "{spec.units}".'
        )
    whole = pd.concat([old, new])
    _require_same_predictor(whole["predictor"], len(old))
    for role in old:
        check_later(new[[role]], old[[role]].dropna(), role)
    series = (
        whole["returns"].rename(spec.returns.name),
        whole["predictor"].rename(spec.predictor.name),
    )
    return specification.checked(*series, spec.name, spec.units, spec.training, spec.stated)[0]


def _known_rows(old: pd.DataFrame, new: pd.DataFrame) -> int:
    """How many undated rows reach up to the fit's last date, as when the whole sample is given.

    One row may repeat an earlier one by chance, in rounded data. Two in succession do not.
    """
    ours, theirs = old.to_numpy(), new.to_numpy()

    def find(pair: np.ndarray, rows: np.ndarray) -> np.ndarray:
        same = np.isclose(rows[:, None], pair, rtol=1e-9, atol=0, equal_nan=True)
        return np.flatnonzero((same[:-1, 0] & same[1:, 1]).all(axis=1))

    if (found := find(ours[-2:], theirs)).size:
        return int(found[0]) + 2
    if len(theirs) > 1 and (found := find(theirs[:2], ours)).size:
        return len(ours) - int(found[-1])
    return 0


def _require_same_predictor(predictor: pd.Series, known: int) -> None:
    """Refuse a leap after the `known` rows that is also wider than their whole range."""
    old, changes = predictor.iloc[:known], predictor.ffill().diff().abs()
    usual = np.sqrt((changes.iloc[:known] ** 2).mean())
    suspect = changes.iloc[known:] > max(_SUSPECT * usual, old.max() - old.min())
    if suspect.any():
        date = suspect.idxmax()
        raise InputError(
            f"The predictor leaps to {predictor.loc[date]:.4g} at {date}, and the fit's lies "
            f"between {old.min():.4g} and {old.max():.4g}. Give it in the same form and units, "
            "after the returns. If the value is right, learn again from the start."
        )


def _as_pair(spec: Specification, new_data: Any, predictor: Any) -> pd.DataFrame:
    """The columns "returns" and "predictor"."""
    if predictor is not None:
        given = {"new returns": new_data, "new predictor": predictor}
        frames = {
            role: specification.one_column([values] if np.ndim(values) == 0 else values, role)
            for role, values in given.items()
        }
    else:
        frame = as_frame(new_data, "new data")
        names = [str(spec.returns.name), str(spec.predictor.name)]
        for pair in (names, ["returns", "predictor"]):
            if pair[0] != pair[1] and set(pair) <= set(frame.columns):
                frame = frame[pair]
        if frame.shape[1] != 2:
            raise InputError(
                f"The new data have the columns {listed(frame.columns)}. Give a frame with "
                f"{listed(names)}, or call update(returns, predictor)."
            )
        if names[0] != names[1] and (frame.columns[0] == names[1] or frame.columns[1] == names[0]):
            frame = frame.iloc[:, ::-1]  # one known name settles both columns
        frames = {"new returns": frame.iloc[:, :1], "new predictor": frame.iloc[:, 1:]}
    # Beside a column that is always there, a predictor missing at the first new date is kept.
    frames["new predictor"] = frames["new predictor"].set_axis(["value"], axis=1).assign(row=0.0)
    first, second = align(frames, allow_missing=["new predictor"]).frames.values()
    return pd.DataFrame({"returns": first.iloc[:, 0], "predictor": second.iloc[:, 0]})
