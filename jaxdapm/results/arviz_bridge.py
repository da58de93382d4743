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


def chain_plots(draws: Mapping[str, np.ndarray]) -> tuple[Any, Any]:
    """Trace and rank plots of named draws over (chain, draw), as Matplotlib figures."""
    from matplotlib import pyplot

    az = arviz()
    chains, count = next(iter(draws.values())).shape
    # A DataTree refuses a "/" in a variable's name, so the names go straight into the titles.
    titles = {f"parameter_{number}": name for number, name in enumerate(draws)}
    variables = {alias: (("chain", "draw"), draws[name]) for alias, name in titles.items()}
    coords = {"chain": np.arange(chains), "draw": np.arange(count)}
    data = container({"posterior": xr.Dataset(variables, coords)})
    rows, columns = -(-len(draws) // 2), min(len(draws), 2)
    size = (10, 2.2 * rows)
    with pyplot.ioff(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if _is_legacy():
            trace = az.plot_trace(data, compact=False, figsize=(10, 1.7 * len(draws)))
            rank = az.plot_rank(data, grid=(rows, columns), figsize=size)
            figures = tuple(np.ravel(axes)[0].figure for axes in (trace, rank))
        else:
            options = {"backend": "matplotlib", "col_wrap": columns}
            plots = (
                plot(data, figure_kwargs={"figsize": size}, **options)
                for plot in (az.plot_trace, az.plot_rank)
            )
            figures = tuple(plot.viz["figure"].item() for plot in plots)
    for figure in figures:
        pyplot.close(figure)
        figure.set_layout_engine("constrained")
        for axes in figure.axes:
            axes.tick_params(labelsize=8)
            axes.title.set_text(titles.get(axes.get_title(), axes.get_title()))
            for label in (axes.title, axes.xaxis.label, axes.yaxis.label):
                label.set_fontsize(9.5)
    return figures[0], figures[1]
