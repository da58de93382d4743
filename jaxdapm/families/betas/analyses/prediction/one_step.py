"""A fit's view of each date from the dates before it, at parameters from its posterior."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
import xarray as xr
from jaxtyping import Float

from jaxdapm.families.betas.analyses import draws
from jaxdapm.families.betas.inputs.specification import Specification
from jaxdapm.families.betas.maths.prediction.filtering import Motion, Prediction, predict
from jaxdapm.inference.runtime.precision import in_float64

REPLICATES = 8
"""Monte Carlo errors come from repeating an analysis on each of this many runs of the draws."""

_LANES = 256
_LOWEST_VARIANCE = 0.1


def motion(specification: Specification, values: dict[str, np.ndarray]) -> Motion:
    """From one value of each of the posterior's variables, over (state, asset) or (asset,)."""
    scales = specification.hyperparameters
    if specification.choices["prior"] == "shrinkage":
        level, level_variance = scales["center"], scales["mean_sd"] ** 2
    else:
        level, level_variance = scales["initial_mean"], scales["initial_variance"]
    # The conjugate prior allows explosive states, whose m means nothing.
    persistence, shock = values["persistence"].clip(-1, 1), values["shock_sd"] ** 2
    share = np.where(abs(persistence) < 1, 1 - persistence**2, 1)
    usual = specification.least_squares.estimate[-1]
    level = np.vstack([level[:-1], values["mean"][-1].clip(usual - 20, usual + 5)])
    first = shock / np.maximum(share, 1 / len(specification.returns))
    floor = specification.floor
    return Motion(level, level_variance, persistence, shock, first, floor, values.get("nu"))


def _motions(
    specification: Specification, posterior: xr.Dataset, pick: Callable[[np.ndarray], Any]
) -> Iterator[Motion]:
    """At the few values that `pick` makes of each variable's draws."""
    blocks = [
        {name: np.stack(pick(draws.pooled(values))) for name, values in block.items()}
        for _, block in draws.by_assets(posterior)
    ]
    picked = jax.tree.map(lambda *each: np.concatenate(each, axis=-1), *blocks)
    for row in range(len(picked["mean"])):
        yield motion(specification, {name: values[row] for name, values in picked.items()})


def motions(specification: Specification, posterior: xr.Dataset, runs: int = 1) -> Iterator[Motion]:
    """At the medians of each of `runs` runs of consecutive draws."""

    def medians(values: np.ndarray) -> list[np.ndarray]:
        return [np.median(run, axis=0) for run in np.array_split(values, min(runs, len(values)))]

    return _motions(specification, posterior, medians)


def drawn_motions(
    specification: Specification, posterior: xr.Dataset, count: int
) -> Iterator[Motion]:
    """At no more than `count` evenly spaced draws."""
    last = posterior.sizes["chain"] * posterior.sizes["draw"] - 1
    rows = np.unique(np.linspace(0, last, count).astype(int))
    return _motions(specification, posterior, lambda values: values[rows])


@in_float64
def predictions(law: Motion, returns: np.ndarray, loadings: np.ndarray) -> Prediction:
    """The filter, on as many assets at a time as stay in the processor's cache."""
    law = jax.tree.map(lambda leaf: np.asarray(leaf, float), law)
    assets = returns.shape[1]
    width, parts = min(assets, _LANES), []
    for first in range(0, assets, width):
        at = np.arange(first, first + width).clip(max=assets - 1)  # one shape, so one compilation
        own = jax.tree.map(lambda leaf, at=at: leaf[..., at], law)
        parts.append(jax.device_get(predict(own, returns[:, at], loadings)))
    return jax.tree.map(lambda *each: np.concatenate(each, axis=-1)[..., :assets], *parts)


def surprises(specification: Specification, law: Motion) -> Float[np.ndarray, "date asset"]:
    """Each return less what its betas explain, in deviations; zero where it is missing.

    Betas and deviations come from earlier dates. Smoothed ones have seen the return, and with
    skewed errors they would give it a mean of its own. Alpha is filtered as white noise around
    zero, so that its variance stays and any mean shows.
    """
    noise = np.minimum(law.first_variance[0], specification.least_squares.residual_sd**2)
    alpha = {"level": 0, "level_variance": 0, "persistence": 0}
    alpha |= {"shock_variance": noise, "first_variance": noise}
    changed = {name: getattr(law, name).copy() for name in alpha}
    for name, value in alpha.items():
        changed[name][0] = value
    returns, loadings = specification.returns.to_numpy(), specification.loadings
    found = predictions(law._replace(**changed), returns, loadings)
    errors = returns - np.einsum("tca,tc->ta", found.coefficients, loadings)
    # After a run of stale prices the next return would otherwise outweigh all the rest.
    usual = np.nanmedian(np.where(np.isnan(returns), np.nan, found.variance), axis=0)
    z = errors / np.sqrt(np.maximum(found.variance, _LOWEST_VARIANCE * usual))
    return np.nan_to_num(z / np.sqrt(np.nanmean(z**2, axis=0)))
