"""Rolling least squares on a fit's data, a few assets at a time."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxdapm.errors import require_count
from jaxdapm.families.betas.analyses import draws
from jaxdapm.families.betas.inputs.specification import Specification
from jaxdapm.families.betas.maths.prediction import rolling
from jaxdapm.inference.runtime.compiling import one_off
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.results.labelling import labelled

_ESTIMATES, _WINDOWS = one_off(rolling.rolling_ols), one_off(rolling.windows)


def _by_assets(function: Callable, specification: Specification, window: int) -> Iterator[Any]:
    returns, loadings = specification.returns.to_numpy(), specification.loadings
    window = min(int(window), len(returns) + 1)
    for at in draws.asset_blocks(returns.shape[1], 4 * loadings.size * loadings.shape[1]):
        y = returns[:, at]
        yield jax.device_get(function(np.nan_to_num(y), ~np.isnan(y), loadings, window))


@in_float64
def rolling_ols(specification: Specification, window: int) -> xr.DataArray:
    """On the `window` dates up to each date, over (date, asset, state)."""
    names = specification.states[:-1]
    require_count("window", window, len(names) + 1)
    estimate = np.concatenate(list(_by_assets(_ESTIMATES, specification, window)), axis=1)
    coords = specification.coords | {"state": names}
    return labelled({"ols": estimate}, {"ols": ("date", "asset", "state")}, coords)["ols"]


@in_float64
def windows(specification: Specification, window: int) -> rolling.Windows:
    """On the `window` dates before each date but the first."""
    parts = _by_assets(_WINDOWS, specification, window)
    return jax.tree.map(lambda *each: np.concatenate(each, axis=-1), *parts)
