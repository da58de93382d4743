"""The prior, and the restrictions on risk prices, as users state them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxdapm.data.labels.names import listed
from jaxdapm.errors import InputError, require_between, require_choice


def prior_settings(
    g: float, prior_inclusion: float, stationary: bool, eigenvalues: str
) -> dict[str, Any]:
    """The hyperparameters, checked."""
    require_between("g", g)
    require_between("prior_inclusion", prior_inclusion, 0, 1)
    require_choice("stationary", stationary, (True, False))
    require_choice("eigenvalues", eigenvalues, ("general", "real"))
    return {
        "g": float(g),
        "prior_inclusion": float(prior_inclusion),
        "stationary": bool(stationary),
        "eigenvalues": eigenvalues,
    }


def free_prices(free: Any, names: Sequence[str]) -> Bool[np.ndarray, " price"]:
    """Which risk prices are free: all, those named, or the ones of a vector or (λ0, λ1) matrix."""
    if free is None:
        return np.ones(len(names), bool)
    factors = int(np.sqrt(len(names)))
    if isinstance(free, pd.DataFrame):
        risks = [name.removesuffix(":const") for name in names[:factors]]
        free = _in_order(_in_order(free, risks).T, ["const", *risks]).T
    elif isinstance(free, pd.Series) and not all(isinstance(each, str) for each in free):
        free = _in_order(free, names)
    given = np.atleast_1d(np.array(list(free) if isinstance(free, set) else free, object))
    if given.ndim == 1 and all(isinstance(each, str) for each in given):
        for name in given:
            require_choice("An element of free", name, names)
        return np.array([name in set(given) for name in names])
    shapes = (len(names),), (factors, factors + 1)
    if given.shape not in shapes or not all(
        np.isscalar(each) and each in (0, 1) for each in given.flat
    ):
        raise InputError(
            f"free must list names such as {names[-1]!r}, or hold ones and zeros: {len(names)} in "
            f"the order of vec(λ0, λ1), or the {factors} by {factors + 1} matrix (λ0, λ1)."
        )
    return given.astype(bool).ravel(order="F")


def _in_order(free: Any, labels: Sequence[str]) -> Any:
    """The rows by their labels, or as they stand if they are only numbered."""
    if free.index.dtype.kind in "iu":
        return free
    if len(free) != len(labels) or set(free.index) != set(labels):
        raise InputError(
            f"free has the labels {listed(free.index)}, where the model has {listed(labels)}. "
            "Use the model's, or list the names of the free prices."
        )
    return free.loc[list(labels)]
