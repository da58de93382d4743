"""All that differs between ArviZ 0.23 (Python 3.11) and ArviZ 1 (Python 3.12 and later)."""

import functools
import warnings
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

GROUPS = ("posterior", "sample_stats", "observed_data", "constant_data")
"""The stored groups of a fit that ArviZ understands."""


@functools.cache
def arviz() -> ModuleType:
    """ArviZ, imported on first use because that takes a second."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import
        import arviz

    return arviz


def _is_legacy() -> bool:
    return arviz().__version__.startswith("0.")


def container(groups: Mapping[str, xr.Dataset]) -> Any:
    """An `InferenceData` or a `DataTree`, whichever the installed ArviZ accepts."""
    return arviz().InferenceData(**groups) if _is_legacy() else xr.DataTree.from_dict(dict(groups))


def _plain(index: pd.Index) -> np.ndarray:
    """Labels in one of NumPy's types. Periods become times, or text if they lie too far off."""
    if not isinstance(index, pd.PeriodIndex):
        return index.to_numpy()
    if pd.Timestamp.min.year < index.year.min() and index.year.max() < pd.Timestamp.max.year:
        return index.to_timestamp().as_unit("ns").to_numpy()
    return index.astype(str).to_numpy(object)


def storable(groups: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """The groups with labels that NetCDF can store."""
    return {
        name: group.drop_encoding().assign_coords(
            {dim: _plain(index) for dim, index in group.indexes.items()}
        )
        for name, group in groups.items()
    }
