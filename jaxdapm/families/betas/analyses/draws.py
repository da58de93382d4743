"""A fit's stored draws, back in the layout of the kernels, and averages over them."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from scipy.special import logsumexp

from jaxdapm.kernels.autoregression import Parameters
from jaxdapm.results.storage import slabs

BATCHES = 20
"""Monte Carlo errors come from the spread over this many runs of consecutive draws."""

_NUMBERS_AT_ONCE = 2**24


def pooled(array: xr.DataArray) -> Float[np.ndarray, "draw ... asset"]:
    """Chains end to end, and assets last."""
    values = array.transpose("chain", "draw", ..., "asset").to_numpy()
    return values.reshape(-1, *values.shape[2:])


def parameters(posterior: xr.Dataset) -> Parameters:
    """m, δ and τ over (draw, state, asset)."""
    return Parameters._make(pooled(posterior[name]).astype(float) for name in Parameters._fields)


def thinned(posterior: xr.Dataset, most: int) -> xr.Dataset:
    """At most about `most` evenly spaced draws."""
    stride = -(-posterior.sizes["chain"] * posterior.sizes["draw"] // most)
    return posterior.isel(draw=slice(None, None, stride))


def beside_paths(groups: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """The static parameters of the draws whose paths were kept."""
    return groups["posterior"].sel(draw=groups["path_draws"]["draw"])


def asset_blocks(assets: int, numbers_each: int) -> list[slice]:
    """Runs of assets that are small enough to hold in memory, at so many numbers an asset."""
    width = max(1, _NUMBERS_AT_ONCE // numbers_each)
    return [slice(first, first + width) for first in range(0, assets, width)]


def by_assets(group: xr.Dataset, copies: int = 4) -> Iterator[tuple[slice, xr.Dataset]]:
    """A group of draws in memory, so few assets at a time that there is room for `copies`."""
    numbers = sum(values.size for values in group.values()) // group.sizes["asset"]
    for at in asset_blocks(group.sizes["asset"], copies * numbers):
        yield at, group.isel(asset=at).compute()


def paths_by_assets(
    groups: Mapping[str, xr.Dataset], state: int | slice
) -> Iterator[tuple[slice, Float[np.ndarray, "draw date *state asset"]]]:
    """The kept paths of some states, a few assets at a time."""
    for at, kept in by_assets(groups["path_draws"][["paths"]].isel(state=state), 1):
        yield at, pooled(kept["paths"])


class OverTime:
    """Each kept path's mean and deviation, from its asset's first return to its last."""

    def __init__(self, groups: Mapping[str, xr.Dataset], listed: pd.DataFrame) -> None:
        self._groups, self._listed = groups, listed

    @cached_property
    def moments(self) -> Float[np.ndarray, "2 draw state asset"]:
        """In one pass over the kept paths, which may be far larger than memory."""
        paths, found = self._groups["path_draws"]["paths"], []
        for at, slab in slabs(paths):
            each = xr.Variable(paths.dims, slab).transpose("asset", ..., "state", "date").data
            for own, listed in zip(each, self._listed.to_numpy().T[at], strict=True):
                first, last = np.flatnonzero(listed)[[0, -1]]
                values = own[..., first : last + 1].astype(float, order="C")
                values = values.reshape(-1, *values.shape[-2:])
                found.append([values.mean(axis=-1), values.std(axis=-1)])
        return np.stack(found, axis=-1)


def log_noise(
    groups: Mapping[str, xr.Dataset], assets: slice, draws: Any = slice(None)
) -> Float[np.ndarray, "draw date asset"]:
    """The log variance of each error given its Student weight, at these kept draws."""
    kept = groups["path_draws"].isel(asset=assets, state=-1).sel(draw=draws).compute()
    logs = pooled(kept["paths"]).astype(float)
    return logs - np.log(pooled(kept["weights"])) if "weights" in kept else logs


def batches(count: int) -> list[slice]:
    """Runs of consecutive draws, all of one length so that they share compiled code."""
    size = max(count // BATCHES, 1)
    return [slice(first, first + size) for first in range(0, count - size + 1, size)]


def spread(replicates: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """The Monte Carlo error of a result, from its value on each of some runs of the draws."""
    if len(replicates) == 1:
        return np.full_like(replicates[0], np.nan)
    return np.std(replicates, axis=0, ddof=1) / np.sqrt(len(replicates))


def log_mean(
    logs: Float[np.ndarray, "batch ..."], chains: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """The log of the mean of exp(logs) over batches, and the Monte Carlo error of that log.

    The error is the jackknife's. The relative error of the mean cannot pass one, however much a
    single batch outweighs the rest. Batches of one chain may agree where the chains do not, so
    whole chains are left out too, and the larger error stands.
    """

    def mean(part: np.ndarray) -> np.ndarray:
        return logsumexp(part, axis=0) - np.log(len(part))

    def jackknife(count: int) -> np.ndarray:
        runs = np.array_split(np.arange(len(logs)), count)
        return spread([mean(np.delete(logs, run, axis=0)) for run in runs]) * (count - 1)

    if len(logs) == 1:
        return logs[0], spread(logs)
    counts = {len(logs), chains} if 1 < chains < len(logs) else {len(logs)}
    return mean(logs), np.max([jackknife(count) for count in counts], axis=0)
