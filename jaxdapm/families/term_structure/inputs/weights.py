"""W: the portfolios of yields that serve as factors."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdapm.data.labels.maturities import parse_maturities
from jaxdapm.data.labels.names import listed, require_distinct
from jaxdapm.errors import InputError

COMPONENTS = ("level", "slope", "curvature", "pc4", "pc5")


def principal_weights(
    yields: Float[np.ndarray, "date maturity"], factors: int
) -> Float[np.ndarray, "factor maturity"]:
    """The leading principal components, for ascending maturities.

    The level's weights sum to one, and the slope's longest less its shortest is one. The others
    have unit length and a positive longest weight.
    """
    weights = np.linalg.eigh(np.cov(yields.T))[1].T[::-1][:factors]
    divisors = np.where(weights[:, -1] < 0, -1.0, 1.0)
    divisors[:2] = [weights[0].sum(), *(weights[1:2, -1] - weights[1:2, 0])]
    return weights / np.where(np.abs(divisors) < 1e-6, 1.0, divisors)[:, None]


def given_weights(weights: Any, factors: int, months: pd.Index) -> pd.DataFrame:
    """W from an array in the order of the yields' columns, or a frame that names them."""
    names = [f"factor_{number + 1}" for number in range(factors)]
    if isinstance(weights, pd.DataFrame):
        if not isinstance(weights.columns, pd.RangeIndex):
            stated = parse_maturities(weights.columns, unit="months")
            if set(stated) != set(months):
                raise InputError(
                    f"The weights are for {listed(stated)} months and the yields for "
                    f"{listed(months)}. Give the weights a column for each yield."
                )
            weights = weights.set_axis(stated, axis="columns")[months]
        if not isinstance(weights.index, pd.RangeIndex):
            names = [str(name) for name in weights.index]
            require_distinct(["const", *names], "the rows of the weights and the constant")
    try:
        values = np.atleast_2d(np.asarray(weights, float))
    except (TypeError, ValueError):
        raise InputError("weights must be a matrix of numbers, a row a factor.") from None
    if values.shape != (factors, len(months)):
        raise InputError(
            f"weights must have a row for each of the {factors} factors and a column for each of "
            f"the {len(months)} maturities, not the shape {values.shape}. Change it or factors."
        )
    if not np.isfinite(values).all() or np.linalg.matrix_rank(values) < factors:
        raise InputError("The rows of weights must be finite and linearly independent.")
    return pd.DataFrame(values, names, months)


def require_variation(yields: np.ndarray, weights: np.ndarray, where: str) -> None:
    """The factors must differ, and must leave the yields some error."""
    centred = yields - yields.mean(axis=0)
    sizes = np.linalg.svd(centred, compute_uv=False)
    rank = int(np.sum(sizes > 1e-9 * sizes[0]))
    spanned = np.linalg.svd(centred @ np.linalg.qr(weights.T)[0], compute_uv=False)
    if rank <= len(weights):
        raise InputError(
            f"The columns of {where} move in only {rank} independent ways, so {len(weights)} "
            "factors leave no measurement error. Lower factors, or add maturities that are not "
            "combinations of the others."
        )
    if spanned[-1] <= 1e-9 * sizes[0]:
        raise InputError(f"The weights give collinear factors on {where}. Change a row of them.")
