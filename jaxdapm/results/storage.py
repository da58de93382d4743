"""A fit on disk: one NetCDF file, with a group for each data set. See docs/format.md."""

import json
import platform
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm import __version__
from jaxdapm.errors import InputError
from jaxdapm.files import PathLike, replacing

FORMAT_VERSION = 1


class Stored(NamedTuple):
    """All that a fit consists of. `settings`, `notes` and `versions` are plain JSON values."""

    kind: str
    groups: Mapping[str, xr.Dataset]
    settings: Mapping[str, Any]
    notes: tuple[str, ...]
    versions: Mapping[str, str]


def library_versions() -> dict[str, str]:
    """The versions of what a result depends on."""
    libraries = ("jax", "jaxlib", "numpy", "pandas", "xarray", "arviz", "blackjax")
    versions = {name: version(name) for name in libraries}
    return {"jaxdapm": __version__, "python": platform.python_version(), **versions}


def as_json(value: Any) -> str:
    """JSON text, with NumPy's arrays and scalars as lists and numbers."""
    return json.dumps(value, default=lambda array: array.tolist())


def _encode(dataset: xr.Dataset) -> xr.Dataset:
    """Periods become their first days, which any NetCDF reader takes, marked with the frequency."""
    for name, index in dataset.indexes.items():
        if isinstance(index, pd.PeriodIndex):
            days = np.array(index.asfreq("D", how="start").strftime("%Y-%m-%d"), dtype=object)
            dataset = dataset.assign_coords({name: (name, days, {"period": index.freqstr})})
    return dataset.drop_encoding()


def _decode(dataset: xr.Dataset) -> xr.Dataset:
    for name, coordinate in dataset.coords.items():
        if "period" in coordinate.attrs:
            days = pd.PeriodIndex(coordinate.to_numpy(), freq="D", name=name)
            dataset = dataset.assign_coords({name: days.asfreq(coordinate.attrs["period"])})
    return dataset


def write(path: PathLike, stored: Stored) -> None:
    """Save, replacing any file at `path` only once the new one is whole."""
    header = {name: as_json(getattr(stored, name)) for name in ("settings", "notes", "versions")}
    root = xr.Dataset(attrs={"jaxdapm_format": FORMAT_VERSION, "kind": stored.kind, **header})
    groups = {name: _encode(dataset) for name, dataset in stored.groups.items()}
    with replacing(path) as temporary:
        xr.DataTree.from_dict({"/": root, **groups}).to_netcdf(temporary, engine="h5netcdf")


def read(path: PathLike) -> Stored:
    """Read the whole file into memory."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"Cannot find the fit {path}. Give the path of a file such as fit.nc.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False) as opened:
            tree = opened.load()
        format_version = int(tree.attrs["jaxdapm_format"])
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path} is damaged, or is not a fit saved by jaxdapm.") from error
    if format_version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {format_version}, and this jaxdapm reads up to {FORMAT_VERSION}. "
            "Upgrade jaxdapm."
        )
    groups = {name: _decode(node.to_dataset()) for name, node in tree.children.items()}
    settings, notes, versions = (
        json.loads(tree.attrs[n]) for n in ("settings", "notes", "versions")
    )
    return Stored(tree.attrs["kind"], groups, settings, tuple(notes), versions)
