"""The cases of Section C's prior sensitivity analysis, and the measures of what moved."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.families.betas.inputs.specification import Specification

# The power of a variance's factor by which each hyperparameter scales.
_POWERS = {"mean_sd": 0.5, "sd_scale": 0.5, "squares": 1.0, "initial_variance": 1.0}


def cases(specification: Specification, factor: float) -> Iterator[tuple[str, Specification]]:
    """As in Table C.1: low and high prior variances, for the coefficients and the volatility."""
    for coefficients, volatility in product(("low", "high"), repeat=2):
        choice = [coefficients] * (len(specification.states) - 1) + [volatility]
        by_state = np.where(np.array(choice) == "high", factor, 1 / factor)[:, None]
        scaled = {
            name: values * by_state ** _POWERS.get(name, 0)
            for name, values in specification.hyperparameters.items()
        }
        label = f"coefficients {coefficients}, volatility {volatility}"
        yield label, replace(specification, hyperparameters=scaled)


def compare(
    paths: xr.Dataset, test: pd.DataFrame, base_paths: xr.Dataset, base_test: pd.DataFrame
) -> dict[str, float]:
    """How a fit's paths and alpha test differ from the base fit's."""
    test, base_test = test.drop(columns="joint"), base_test.drop(columns="joint")
    shift = (((paths["mean"] - base_paths["mean"]) / base_paths["sd"]) ** 2).to_numpy()
    return {
        "mean P(alpha = 0)": np.nanmean(test),
        "largest change in P": np.nanmax(abs(test - base_test)),
        "verdicts changed": np.mean(((test < 0.5) != (base_test < 0.5)).to_numpy()[test.notna()]),
        "alpha shift": shift[..., 0].mean() ** 0.5,
        "beta shift": shift[..., 1:-1].mean() ** 0.5,
        "log variance shift": shift[..., -1].mean() ** 0.5,
    }
