"""Whether each state moves at all.

The Bayes factor for σ = 0 is the posterior density of σ at zero over its prior density. Both are
measured by a narrow normal kernel, which makes it the exact Bayes factor of a half-normal prior
that narrow against the one fitted. The kernel's width is half the standard error of the state's
least-squares estimate: movements so small are lost in the data.
"""

from typing import Literal, get_args

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.errors import InputError, require_choice
from jaxdapm.families.betas.analyses import draws
from jaxdapm.families.betas.inputs.specification import Specification

Statistic = Literal["probability", "probability_error"]

_WIDTH = 0.5


def has_test(specification: Specification) -> bool:
    """Whether the prior lets a moving state come to rest."""
    return specification.choices["prior"] == "shrinkage"


def constancy(specification: Specification, posterior: xr.Dataset, statistic: str) -> pd.DataFrame:
    """The probability that σ is zero, from even prior odds, or its Monte Carlo error."""
    require_choice("statistic", statistic, get_args(Statistic))
    if not has_test(specification):
        raise InputError(
            "The conjugate prior rules out a constant state, so its fit holds no evidence on one. "
            "Fit the model with the default prior."
        )
    laws = np.array(specification.laws)[:, None]
    width = _WIDTH * np.sqrt(specification.least_squares.variance)
    scales, blocks = specification.hyperparameters, []
    for at, block in draws.by_assets(posterior[["persistence", "shock_sd"]]):
        persistence, shock_sd = (draws.pooled(values).astype(float) for values in block.values())
        share = np.maximum(1 - persistence**2, np.finfo(float).eps)
        sd = shock_sd / np.where(laws == "ar1", np.sqrt(share), scales["walk_ratio"][:, at])
        kernel = np.exp(-0.5 * (sd / width[:, at]) ** 2)
        blocks.append([kernel[run].mean(axis=0) for run in draws.batches(len(kernel))])
    factors = np.concatenate(blocks, axis=-1) * np.hypot(1, scales["sd_scale"] / width)
    odds = np.mean(factors, axis=0)
    if statistic == "probability":
        values = np.where(laws == "constant", 1, odds / (1 + odds))
    else:
        values = np.where(laws == "constant", 0, draws.spread(factors) / (1 + odds) ** 2)
    assets, states = specification.returns.columns, pd.Index(specification.states, name="state")
    return pd.DataFrame(values.T, assets.rename("asset"), states)
