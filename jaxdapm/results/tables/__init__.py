"""A titled table as text, HTML, LaTeX, CSV and Parquet. Names from users stay text in each."""

from jaxdapm.results.tables.cells import bracketed, number, over_errors, rounded
from jaxdapm.results.tables.table import MOST_ROWS, Table

__all__ = ["MOST_ROWS", "Table", "bracketed", "number", "over_errors", "rounded"]
