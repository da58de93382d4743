"""What `fit.summary()` returns."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import pandas as pd

from jaxdapm.results import phrases
from jaxdapm.results.convergence import Verdict
from jaxdapm.results.tables import Table
from jaxdapm.results.tables.text import wrapped


class Opening(NamedTuple):
    """What every summary and report starts with, in this order."""

    findings: Sequence[str]
    verdict: Verdict
    warnings: Sequence[str]


class Summary:
    """The findings, the verdict, the data used and the main tables.

    Print it, or take a table from `tables`.
    """

    def __init__(
        self,
        title: str,
        opening: Opening,
        notes: Sequence[str],
        tables: Sequence[Table],
        main: Table | None = None,
    ) -> None:
        self._opening, self._heading = opening, [title, *notes]
        self._tables, self._main = list(tables), main

    @property
    def findings(self) -> list[str]:
        """What the data say and how sure that is, in a few sentences."""
        return list(self._opening.findings)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The numbers, by the name of each table."""
        return {table.name: table.frame for table in self._tables}

    def to_latex(self) -> str:
        """The tables as LaTeX, for the booktabs package."""
        return "\n\n".join(table.to_latex() for table in self._tables) + "\n"

    def __repr__(self) -> str:
        findings, verdict, warnings = self._opening
        blocks = [
            "\n".join(lines) for lines in (findings, [verdict.text, *warnings], self._heading)
        ]
        blocks += [table.to_text() for table in self._tables if not self._folds(table)]
        if rest := [f'"{table.name}"' for table in self._tables if self._folds(table)]:
            blocks.append(f"summary().tables also holds {phrases.names(rest, len(rest))}.")
        return "\n\n".join(filter(None, blocks))

    def _repr_html_(self) -> str:
        findings, verdict, warnings = self._opening
        parts = [f"<p>{escape(finding)}</p>" for finding in findings]
        parts.append(f"<p><b>{escape(verdict.text)}</b></p>")
        parts += [f"<p>{escape(warning)}</p>" for warning in warnings]
        parts.append(f"<p>{'<br>'.join(map(escape, self._heading))}</p>")
        for whole in self._tables:
            table = whole.head()
            title, body = escape(table.title), f"{table.to_html()}<p>{escape(table.note)}</p>"
            parts.append(
                f"<details><summary>{title}</summary>{body}</details>"
                if self._folds(whole)
                else f"<h4>{title}</h4>{body}"
            )
        return "".join(parts)

    def _brief(self) -> str:
        """For the terminal: the opening and one table, in lines that fit."""
        findings, verdict, warnings = self._opening
        paragraphs = ["\n".join(wrapped(text)) for text in (*findings, verdict.text, *warnings)]
        return "\n\n".join(paragraphs + ([self._main.to_text(wrap=True)] if self._main else []))

    def _folds(self, table: Table) -> bool:
        return table.folds and not (self._main and table.name == self._main.name)
