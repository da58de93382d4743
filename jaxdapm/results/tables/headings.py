"""Readers' names for a table's columns and rows. Frames and files keep the programmers' names."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

SHARED = {
    "sd": "std. dev.",
    "se": "std. error",
    "p": "p-value",
    "p_value": "p-value",
    "df": "degrees of freedom",
    "log_bayes_factor": "log Bayes factor",
    "r_hat": "R-hat",
    "ess_bulk": "effective draws",
    "ess_tail": "effective draws, tails",
    "r_squared": "R²",
}
"""For the columns of every table, unless they are the user's own names."""

_OF_USERS = {"asset", "state", "factor", "predictor", "coefficient"}
_INTERVAL = "90% interval"


def headed(cells: pd.DataFrame, own: Mapping[str, str]) -> pd.DataFrame:
    """A frame of text under readers' names, with the two ends of an interval in one column."""
    names = dict(own)
    if _OF_USERS.isdisjoint(cells.columns.names):
        names = SHARED | names
        if cells.columns.nlevels == 1 and cells.columns.is_unique:
            for lower, upper in zip(cells.columns, cells.columns[1:], strict=False):
                if _bound(lower, upper):
                    ends = zip(cells[lower], cells[upper], strict=True)
                    cells = cells.drop(columns=upper)
                    cells[lower] = [f"[{a}, {b}]" if a or b else "" for a, b in ends]
                    names.setdefault(lower, _INTERVAL)
    cells = cells.rename(columns=names, index=lambda label: row_name(label, own))
    return cells.rename_axis(index=[own.get(str(name), name) for name in cells.index.names])


def row_name(label: Any, own: Mapping[str, str]) -> Any:
    """The name of a variable serves for its elements too, such as `residual_scale[Food]`."""
    if label in own or not isinstance(label, str):
        return own.get(label, label)
    stem, bracket, rest = label.partition("[")
    return f"{own[stem]} [{rest}" if bracket and stem in own else label


def _bound(lower: Any, upper: Any) -> bool:
    """Whether they are `lower` and `upper`, or such a pair as `alpha_lower` and `alpha_upper`."""
    if not isinstance(lower, str) or not (lower == "lower" or lower.endswith(("_lower", " lower"))):
        return False
    return bool(upper == lower.removesuffix("lower") + "upper")
