"""A fit's stored draws, back in the layout of the kernels, and averages over them."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from jaxtyping import Float
from scipy.special import logsumexp

from jaxdapm.kernels.autoregression import Parameters

BATCHES = 20
"""Monte Carlo errors come from the spread over this many runs of consecutive draws."""


def pooled(array: xr.DataArray) -> Float[np.ndarray, "draw ... asset"]:
    """Chains end to end, and assets last."""
    values = array.transpose("chain", "draw", ..., "asset").to_numpy()
    return values.reshape(-1, *values.shape[2:])


def parameters(posterior: xr.Dataset) -> Parameters:
    """m, δ and τ over (draw, state, asset)."""
    return Parameters._make(pooled(posterior[name]) for name in Parameters._fields)


def thinned(posterior: xr.Dataset, most: int) -> xr.Dataset:
    """At most about `most` evenly spaced draws."""
    stride = -(-posterior.sizes["chain"] * posterior.sizes["draw"] // most)
    return posterior.isel(draw=slice(None, None, stride))


def beside_paths(groups: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """The static parameters of the draws whose paths were kept."""
    return groups["posterior"].sel(draw=groups["path_draws"]["draw"])


def batches(count: int) -> list[slice]:
    """Runs of consecutive draws, all of one length so that they share compiled code."""
    size = max(count // BATCHES, 1)
    return [slice(first, first + size) for first in range(0, count - size + 1, size)]


def log_mean(logs: Float[np.ndarray, "batch ..."]) -> tuple[np.ndarray, np.ndarray]:
    """The log of the mean of exp(logs) over batches, and the Monte Carlo error of that log."""
    total = logsumexp(logs, axis=0) - np.log(len(logs))
    if len(logs) == 1:
        return total, np.full_like(total, np.nan)
    return total, np.exp(logs - total).std(axis=0, ddof=1) / np.sqrt(len(logs))
