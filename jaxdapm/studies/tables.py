"""What the tables of a study are made from, and how they print Monte Carlo errors."""

from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from jaxdapm.results.tables import Table, number


class Outcome(NamedTuple):
    """The views of a `StudyResult` of the same names."""

    replications: xr.Dataset
    statistics: xr.Dataset
    counts: pd.DataFrame
    settings: dict[str, Any]

    def shown(self, name: str) -> str:
        """A ready study's name for something, in words. A user's own stays as it is."""
        return readable(name) if "study" in self.settings else name


def readable(name: str) -> str:
    """`log variance` for `log_variance`."""
    return name.replace("_", " ")


def _cell(value: float, error: float) -> str:
    """A value, and its error to as many decimals."""
    if pd.isna(error):
        return number(value)
    if error == 0 or 5e-4 <= error < 1e4:
        return f"{value:.3f} ({error:.3f})"
    return f"{value:.4g} ({error:.2g})"


def with_errors(
    name: str, title: str, values: pd.DataFrame, errors: pd.DataFrame, note: str
) -> Table:
    """A table that prints each Monte Carlo error in brackets, and exports only the values."""
    display = values.astype(object)
    for column, error in errors.reindex_like(values).items():
        display[column] = list(map(_cell, display[column], error))
    return Table(
        name, title, values, f"{note} Monte Carlo errors are in brackets.".strip(), display
    )
