"""Inefficiency factors and Geweke's (1992) tests, as in Bianchi's Tables D.1 and D.2."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import xarray as xr
from scipy import fft, special

from jaxdapm.results.storage import slabs

BANDWIDTH = 0.04
"""Of the Bartlett kernel, as a share of the draws that it is applied to."""


def long_run_variance(draws: np.ndarray) -> np.ndarray:
    """Newey and West's γ₀ + 2 Σ (1 − k / (L + 1)) γₖ along the last axis."""
    count = draws.shape[-1]
    lags = max(1, int(BANDWIDTH * count))
    size = fft.next_fast_len(count + lags, real=True)
    spectrum = fft.rfft(draws - draws.mean(axis=-1, keepdims=True), size)
    covariance = fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[..., : lags + 1] / count
    return 2 * covariance @ (1 - np.arange(lags + 1) / (lags + 1)) - covariance[..., 0]


def _families(
    draws: xr.Dataset, measure: Callable[[np.ndarray], np.ndarray]
) -> Iterator[tuple[str, np.ndarray]]:
    """`measure` of each variable's draws over (parameter, chain, draw), less the fixed ones."""
    for name, variable in draws.data_vars.items():
        found = []
        for part in (
            slabs(variable, 2**23) if "asset" in variable.dims else [(None, variable.to_numpy())]
        ):
            values = np.moveaxis(part[1], variable.get_axis_num(("chain", "draw")), (-2, -1))
            values = values.reshape(-1, *values.shape[-2:]).astype(float)
            with np.errstate(invalid="ignore", divide="ignore"):
                found.append(measure(values[np.ptp(values, axis=(1, 2)) > 0]))
        if len(measured := np.concatenate(found)):
            yield str(name), measured


def _factor(values: np.ndarray) -> np.ndarray:
    return long_run_variance(values).mean(axis=1) / values.var(axis=2).mean(axis=1)


def _p_value(values: np.ndarray) -> np.ndarray:
    count = values.shape[-1]
    early, late = values[..., : max(count // 5, 1)], values[..., -max(2 * count // 5, 1) :]
    variance = sum(long_run_variance(part) / part.shape[-1] for part in (early, late))
    return 2 * special.ndtr(-np.abs(early.mean(axis=-1) - late.mean(axis=-1)) / np.sqrt(variance))


def inefficiency(draws: xr.Dataset) -> pd.DataFrame:
    """For each variable, the spread of 1 + 2 Σ ρₖ over its elements."""
    rows = {}
    for name, factors in _families(draws, _factor):
        rows[name] = {
            "parameters": len(factors),
            "mean": factors.mean(),
            "median": np.median(factors),
            "min": factors.min(),
            "max": factors.max(),
            "5%": np.quantile(factors, 0.05),
            "95%": np.quantile(factors, 0.95),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("variable")


def geweke(draws: xr.Dataset) -> pd.DataFrame:
    """For each variable, how often a chain's first 20% and last 40% differ in mean."""
    rows = {}
    for name, p_values in _families(draws, _p_value):
        rows[name] = {
            "parameters": len(p_values),
            "rejected at 5%": np.mean(p_values < 0.05),
            "rejected at 10%": np.mean(p_values < 0.10),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("variable")
