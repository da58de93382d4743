"""From arrays and frames to the labelled data sets that a fit is made of."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float, Shaped
from scipy.special import ndtri

from jaxdapm.inference.diagnostics import band
from jaxdapm.inference.runner.run import Run
from jaxdapm.results import convergence

Dims = Mapping[str, Sequence[str]]
Coords = Mapping[str, Any]


def frame_array(frame: pd.DataFrame, columns: str) -> xr.DataArray:
    """A frame by date as an array over ("date", `columns`). `to_pandas()` undoes it."""
    coords = {"date": frame.index.rename("date"), columns: list(frame.columns)}
    return xr.DataArray(frame.to_numpy(), coords, ("date", columns))


def labelled(
    arrays: Mapping[str, Any], dims: Dims, coords: Coords, leading: Sequence[str] = ()
) -> xr.Dataset:
    """The arrays as variables over `leading` and then their own `dims`; scalars need no entry."""
    dataset = xr.Dataset(
        {
            name: a
            if isinstance(a, xr.Variable)
            else ((*leading, *dims.get(name, ())), np.asarray(a))
            for name, a in arrays.items()
        }
    )
    labels = {dim: np.arange(dataset.sizes[dim]) for dim in leading if dim in dataset.dims}
    for dim in filter(dataset.dims.__contains__, coords):
        values = coords[dim]
        labels[dim] = values.rename(dim) if isinstance(values, pd.Index) else np.asarray(values)
    return dataset.assign_coords(labels)


def sampled_groups(run: Run, dims: Dims, coords: Coords) -> dict[str, xr.Dataset]:
    """The groups "posterior", "sample_stats" and "diagnostics" of a run of chains."""
    posterior = labelled(run.draws, dims, coords, ("chain", "draw"))
    stats = dict(run.info)
    for name, values in run.info.items():
        if values.ndim > 2 and name not in dims:
            dims = {**dims, name: [f"{name}_{axis}" for axis in range(values.ndim - 2)]}
        if name.endswith("_diverging"):  # under the name that ArviZ looks for
            stats["diverging"] = stats.get("diverging", False) | stats.pop(name)
        if name.endswith("_energy") and "energy" not in stats:
            stats["energy"] = stats.pop(name)
    return {
        "posterior": posterior,
        "sample_stats": labelled(stats, dims, coords, ("chain", "draw")),
        "diagnostics": convergence.diagnostics(posterior),
    }


def pooled(draws: Shaped[np.ndarray, "chain draw *rest"]) -> Shaped[np.ndarray, "sample *rest"]:
    """The chains end to end."""
    return draws.reshape(-1, *draws.shape[2:])


def banded(mean: np.ndarray, sd: np.ndarray, draws: np.ndarray) -> dict[str, np.ndarray]:
    """mean, sd, lower and upper of a path, given its `draws` over (chain, draw, date, ...)."""
    draws = pooled(draws)
    # By slices of dates, since sorting copies.
    parts = np.array_split(draws, max(1, min(draws.shape[1], draws.size >> 22)), axis=1)
    lower, upper = np.concatenate([band(p) for p in parts], axis=1)
    return {"mean": mean, "sd": sd, "lower": lower.astype(float), "upper": upper.astype(float)}


def moments_and_band(draws: Any) -> dict[str, np.ndarray]:
    """mean, sd, lower and upper of `draws` over (draw, ...)."""
    lower, upper = band(draws)
    return {"mean": draws.mean(axis=0), "sd": draws.std(axis=0), "lower": lower, "upper": upper}


def normal_band(
    mean: Float[np.ndarray, "*shape"], sd: Float[np.ndarray, "*shape"]
) -> list[Float[np.ndarray, "*shape"]]:
    """lower and upper of a normal law."""
    return [mean + score * sd for score in ndtri(convergence.BAND)]
