"""Ferson and Harvey's variance ratios: how much of what instruments predict is a premium.

The variance of a projection is the sum of squares of its coordinates in an orthonormal basis.
"""

from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float
from scipy.linalg import orth

from jaxdapm.families.betas.analyses.premia.checks import lagged_instruments
from jaxdapm.families.betas.inputs.specification import Specification
from jaxdapm.results.labelling import labelled

Basis = Float[np.ndarray, "date instrument asset"]
Coordinates = Float[np.ndarray, "*draw instrument asset"]


def bases(
    specification: Specification, instruments: Any, used: Bool[np.ndarray, "date asset"]
) -> Basis:
    """Of the centered, lagged instruments on each asset's `used` dates, from the second date on."""
    lagged = lagged_instruments(specification, instruments)
    z = (lagged / lagged.std()).to_numpy()
    basis = np.zeros((*z.shape, used.shape[1]))
    for asset, rows in enumerate(used.T & ~np.isnan(z).any(axis=1)):
        if rows.sum() >= z.shape[1] + 2:
            own = orth(z[rows] - z[rows].mean(axis=0))
            basis[rows, : own.shape[1], asset] = own
    return basis


def project(values: Float[np.ndarray, "*draw date asset"], basis: Basis) -> Coordinates:
    return np.einsum("...ta,tia->...ia", np.nan_to_num(values), basis)


def shares(total: Coordinates, earned: Coordinates) -> dict[str, np.ndarray]:
    """VR1, (F.22) over (F.20), and VR2, (F.23) over (F.20); NaN for an asset with too few dates."""
    whole = np.sum(total**2, axis=-2)
    parts = {"VR1": earned, "VR2": total - earned}
    return {n: np.sum(p**2, axis=-2) / np.where(whole > 0, whole, np.nan) for n, p in parts.items()}


def label(specification: Specification, arrays: dict[str, np.ndarray], *leading: str) -> xr.Dataset:
    coords = {"asset": specification.returns.columns}
    return labelled(arrays, dict.fromkeys(arrays, ("asset",)), coords, leading)
