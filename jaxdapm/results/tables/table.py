"""The table that summaries, reports and commands share."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from jaxdapm.files import PathLike, replacing
from jaxdapm.results.tables import exports, latex, text
from jaxdapm.results.tables.cells import number
from jaxdapm.results.tables.headings import headed

MOST_ROWS = 1000
"""A page shows no more of a table. Its file has them all."""

LONG = 60
"""A table with more rows folds away on a page, and a terminal shows only so many."""

_WORDY = 16
"""On a phone, a row's label of more characters would push its numbers out of sight, so it wraps."""


@dataclass(frozen=True)
class Table:
    """A frame of results.

    Attributes:
        name: a file stem and a key, such as "risk_premia". Never a name from the user.
        frame: the numbers, at full precision.
        display: what to print in their place, such as estimates over their errors in brackets.
        long: whether a command writes it as Parquet, in place of CSV.
        pieces: makes the rows a frame at a time. `frame` then holds only the first piece.
        headings: readers' names for columns, row labels and the index, in text, HTML and LaTeX.
            They add to `headings.SHARED`. Neighbouring columns `lower` and `upper`, or `x_lower`
            and `x_upper`, print as one "90% interval", which the first one's heading renames.
        folded: whether a page shows it only on a click, and a printed summary only names it.
    """

    name: str
    title: str
    frame: pd.DataFrame
    note: str = ""
    display: pd.DataFrame | None = None
    long: bool = False
    pieces: Callable[[], Iterable[pd.DataFrame]] | None = None
    headings: Mapping[str, str] = field(default_factory=dict)
    folded: bool = False

    @classmethod
    def in_pieces(
        cls, name: str, title: str, pieces: Callable[[], Iterable[pd.DataFrame]], note: str = ""
    ) -> "Table":
        """A long table that is never whole in memory. All pieces have the same columns."""
        return cls(name, title, next(iter(pieces())), note, long=True, pieces=pieces)

    @property
    def suffix(self) -> str:
        """Of the file that `write` makes."""
        return ".parquet" if self.long or self.pieces else ".csv"

    @property
    def folds(self) -> bool:
        """Whether it is `folded`, or too long to stand open."""
        return self.folded or len(self.frame if self.display is None else self.display) > LONG

    def head(self, rows: int = MOST_ROWS) -> "Table":
        """The first rows, with a note if there are more."""
        shown = self.frame if self.display is None else self.display
        if len(shown) <= rows:
            return self
        note = f"{self.note} These are the first {rows:,} of {len(shown):,} rows.".strip()
        return replace(self, note=note, display=shown.iloc[:rows])

    @property
    def cells(self) -> pd.DataFrame:
        """The table as text."""
        shown = self.frame if self.display is None else self.display
        cells = shown.astype(object).map(number)
        floats = shown.select_dtypes(float).columns if shown.columns.is_unique else ()
        spreads = [name for name in ("sd", "se") if name in list(floats)]
        for name in floats if spreads else ():
            if name in ("mean", "estimate", "lower", "upper", spreads[0]):
                pairs = shown[[name, spreads[0]]].to_numpy(float, na_value=np.nan)
                cells[name] = [number(*pair) for pair in pairs]
        return cells

    def to_text(self, rows: int = LONG, wrap: bool = False) -> str:
        """Plain text: the first `rows`, over the note, which may `wrap` to the table's width."""
        shown = self.head(rows)
        note = text.wrapped(shown.note) if wrap else [shown.note]
        body = text.grid(headed(shown.cells, self.headings))
        return "\n".join(filter(None, [self.title, body, *note]))

    def to_html(self) -> str:
        """A bare `<table>`."""
        cells = headed(self.cells, self.headings)
        if cells.columns.nlevels == 1 and cells.index.nlevels == 1:  # one row of headings, not two
            cells = cells.rename_axis(index=None, columns=cells.index.name)
        wordy = any(len(str(label)) > _WORDY for label in cells.index.get_level_values(-1))
        return cells.to_html(border=0, escape=True, justify="right", classes=["wordy"] * wordy)

    def to_latex(self) -> str:
        """As many `table` environments as it takes to fit the page, for the booktabs package."""
        shown = self.head()
        return latex.floats(headed(shown.cells, self.headings), self.title, shown.note)

    def to_csv(self, path: PathLike) -> None:
        """The numbers at full precision."""
        with replacing(path) as temporary:
            exports.write_csv(self._frames(), temporary)

    def write(self, path: PathLike) -> None:
        """The numbers at full precision, in the format of `suffix`."""
        if self.suffix == ".csv":
            self.to_csv(path)
            return
        with replacing(path) as temporary:
            exports.write_parquet(self._frames(), temporary)

    def _frames(self) -> Iterable[pd.DataFrame]:
        return self.pieces() if self.pieces else [self.frame]
