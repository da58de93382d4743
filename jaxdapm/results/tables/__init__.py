"""A titled table as text, HTML, LaTeX, CSV and Parquet. Names from users stay text in each."""

from jaxdapm.results.tables.cells import (
    bracketed,
    decimals_for,
    number,
    over_errors,
    p_values,
    rounded,
    with_intervals,
)
from jaxdapm.results.tables.table import MOST_ROWS, Table

__all__ = [
    "MOST_ROWS",
    "Table",
    "bracketed",
    "decimals_for",
    "number",
    "over_errors",
    "p_values",
    "rounded",
    "with_intervals",
]
