"""What a fit says about each observation, as the groups that ArviZ compares and checks by."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxdapm.errors import InputError

REPLICATES = 200
"""How many data sets are drawn by default: enough for a plot, where each is a line."""

_MOST_REPLICATED = 25_000_000
"""Fewer are drawn by default if they would hold more numbers than this."""


class Pointwise(NamedTuple):
    """A model's observations, and their law at any of its draws.

    Both functions take `posterior` cut to some of its draws, the same ones in each chain.

    Attributes:
        observed: what the model explains, over (date, ...), with NaN where it is missing.
        log_likelihood: draws → each date's log density in the data's units, over (chain, draw,
            date). It takes the name of the first observed variable, unless it has labels already.
        replicate: (draws, seed) → new data by name, over (chain, draw, date, ...).
        meaning: a sentence on what a date's density is conditional on.
        draws: the labels of the draws that the functions can take, if not all.
        constant: the data that the model conditions on, if not the fit's "constant_data".
        replicable: the labels of the draws that `replicate` can take, if fewer than `draws`.
    """

    observed: xr.Dataset
    log_likelihood: Callable[[xr.Dataset], Any] | None
    replicate: Callable[[xr.Dataset, int], Mapping[str, Any]] | None
    meaning: str
    draws: Any = None
    constant: xr.Dataset | None = None
    replicable: Any = None


def thinned(posterior: xr.Dataset, total: int) -> xr.Dataset:
    """Evenly spaced draws: at most `total` over all chains, but at least one from each."""
    count = posterior.sizes["draw"]
    kept = min(count, max(1, total // posterior.sizes["chain"]))
    return posterior.isel(draw=np.arange(1, kept + 1) * count // kept - 1)


def _among(posterior: xr.Dataset, labels: Any) -> xr.Dataset:
    return posterior if labels is None else posterior.sel(draw=np.asarray(labels))


def _to_replicate(posterior: xr.Dataset, law: Pointwise) -> xr.Dataset:
    """The draws at which new data are drawn by default."""
    size = sum(values.size for values in law.observed.values())
    return thinned(_among(posterior, law.replicable), min(REPLICATES, _MOST_REPLICATED // size))


def _by_draw(values: Any, draws: xr.Dataset, like: xr.DataArray) -> xr.DataArray:
    coords = {dim: draws[dim] for dim in ("chain", "draw")} | dict(like.coords)
    return xr.DataArray(np.asarray(values), coords, ("chain", "draw", *like.dims), like.name)


def _log_likelihood(law: Pointwise, draws: xr.Dataset) -> xr.Dataset:
    assert law.log_likelihood is not None
    values = law.log_likelihood(draws)
    if not isinstance(values, xr.DataArray):
        first = next(iter(law.observed.data_vars.values()))
        values = _by_draw(values, draws, first.count(first.dims[1:]))
    # A date with nothing observed is no observation, and has no tail for ArviZ to fit.
    scored = (values != 0).any(["chain", "draw", *values.dims[3:]])
    values = values.isel({values.dims[2]: scored.to_numpy()})
    return values.to_dataset().assign_attrs(meaning=law.meaning)


def _replicated(law: Pointwise, draws: xr.Dataset, seed: int) -> xr.Dataset:
    assert law.replicate is not None
    found = {}
    for name, values in law.replicate(draws, seed).items():
        observed = law.observed[name]
        found[name] = _by_draw(values, draws, observed)
        if observed.isnull().any():  # so that both sides of a check have the same gaps
            found[name] = found[name].where(observed.notnull())
    return xr.Dataset(found)


def groups(
    stored: Mapping[str, xr.Dataset],
    law: Pointwise | None,
    *,
    log_likelihood: bool = True,
    predictive: bool = True,
    draws: int | None = None,
    seed: int = 0,
) -> dict[str, xr.Dataset]:
    """The `stored` groups with those of `law`. The options are those of `Fit.to_arviz`."""
    found, usable = dict(stored), stored["posterior"]
    if law is not None:
        usable = _among(_among(usable, law.draws), law.replicable if draws and predictive else None)
    if draws is not None:
        if draws < usable.sizes["chain"]:
            raise InputError(f"draws must be at least the {usable.sizes['chain']} chains.")
        usable = thinned(usable, draws)
        for name in found.keys() & {"posterior", "sample_stats"}:
            if "draw" in found[name].dims:
                found[name] = found[name].sel(draw=usable["draw"])
    if law is None:
        return found
    found["observed_data"] = law.observed
    if law.constant is not None:
        found["constant_data"] = law.constant
    if log_likelihood and law.log_likelihood is not None:
        found["log_likelihood"] = _log_likelihood(law, usable)
    if predictive and law.replicate is not None:
        usable = usable if draws else _to_replicate(usable, law)
        found["posterior_predictive"] = _replicated(law, usable, seed)
    return found
