"""What `fit.summary()` returns."""

from collections.abc import Sequence
from html import escape

import pandas as pd

from jaxdapm.results.convergence import Verdict
from jaxdapm.results.tables import Table


class Summary:
    """The verdict, the data used and the main tables. Print it, or take a table from `tables`."""

    def __init__(
        self, title: str, verdict: Verdict, notes: Sequence[str], tables: Sequence[Table]
    ) -> None:
        self._lines = [verdict.text, title, *notes]
        self._tables = list(tables)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The numbers, by the name of each table."""
        return {table.name: table.frame for table in self._tables}

    def to_latex(self) -> str:
        """The tables as LaTeX, for the booktabs package."""
        return "\n\n".join(table.to_latex() for table in self._tables) + "\n"

    def __repr__(self) -> str:
        verdict, *heading = self._lines
        return "\n\n".join([verdict, "\n".join(heading), *(t.to_text() for t in self._tables)])

    def _repr_html_(self) -> str:
        verdict, *heading = map(escape, self._lines)
        tables = (
            f"<h4>{escape(t.title)}</h4>{t.to_html()}<p>{escape(t.note)}</p>" for t in self._tables
        )
        return f"<p><b>{verdict}</b></p><p>{'<br>'.join(heading)}</p>{''.join(tables)}"
