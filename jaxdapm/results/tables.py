"""A titled table as text, HTML, LaTeX and CSV. Names from users stay text in each."""

import math
import numbers
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxdapm.files import PathLike, replacing

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row it would be read as an option of the \\ before it
    "]": "{]}",
    "*": "{*}",
    "²": "$^2$",
    "′": "$'$",
    "−": "$-$",
    "·": r"$\cdot$",
    "×": r"$\times$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "∞": r"$\infty$",
    **{chr(0x2080 + digit): f"$_{digit}$" for digit in range(10)},
}
_GREEK = "alpha beta gamma delta epsilon lambda mu nu rho sigma tau phi chi omega Lambda Sigma Phi"
_LATEX |= {g: f"$\\{name}$" for g, name in zip("αβγδελμνρστφχωΛΣΦ", _GREEK.split(), strict=True)}

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def number(value: Any, error: float = 0.0) -> str:
    """A cell as text: three decimals, or three digits for a small number. NaN is blank.

    An estimate with an `error` takes the decimals, three or more, that show two digits of that.
    """
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, numbers.Real) or isinstance(value, numbers.Integral):
        return "" if value is None else str(value)
    value = float(value)
    if np.isnan(value):
        return ""
    if 1e-7 <= error < 1e7 and abs(value) < 1e7:
        return f"{value:z.{max(3, 1 - math.floor(math.log10(error)))}f}"
    if abs(value) >= 1e7 or 0 < abs(value) < 1e-4:
        return f"{value:.2e}"
    return f"{value:#.3g}" if 0 < abs(value) < 0.01 else f"{value:.3f}"


def rounded(frame: pd.DataFrame, **decimals: int) -> pd.DataFrame:
    """`frame` for display, with the named columns as text to so many decimals. NaN is blank."""
    texts = {
        name: frame[name].map(f"{{:.{places}f}}".format).where(frame[name].notna(), "")
        for name, places in decimals.items()
    }
    return frame.assign(**texts)


def over_errors(top: pd.DataFrame, bottom: pd.DataFrame) -> pd.DataFrame:
    """Each row of `top` above the same row of `bottom` in brackets."""
    cells = np.empty((2 * len(top), top.shape[1]), object)
    for (row, column), below in np.ndenumerate(bottom.to_numpy(object)):
        error = 0.0 if isinstance(below, str) else below  # text, such as a p-value, is no error
        cells[2 * row, column] = number(top.iloc[row, column], error)
        cells[2 * row + 1, column] = f"({number(below, error)})"
    index = [label for name in top.index for label in (name, "")]
    return pd.DataFrame(cells, pd.Index(index, name=top.index.name), list(top.columns))


def latex(text: Any) -> str:
    """`text` with every character that LaTeX would act on made literal."""
    return "".join(_LATEX.get(character, character) for character in str(text))


def _inert(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


@dataclass(frozen=True)
class Table:
    """A frame of results.

    Attributes:
        name: a file stem and a key, such as "risk_premia". Never a name from the user.
        frame: the numbers, at full precision.
        display: what to print in their place, such as estimates over their errors in brackets.
    """

    name: str
    title: str
    frame: pd.DataFrame
    note: str = ""
    display: pd.DataFrame | None = None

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

    def to_text(self, rows: int = 40) -> str:
        """Plain text, with the middle of a long table left out."""
        body = self.cells.to_string(max_rows=rows, min_rows=rows)
        return "\n".join(filter(None, [self.title, body, self.note]))

    def to_html(self) -> str:
        """A bare `<table>`."""
        cells = self.cells
        if cells.columns.nlevels == 1 and cells.index.nlevels == 1:  # one row of headings, not two
            cells = cells.rename_axis(index=None, columns=cells.index.name)
        return cells.to_html(border=0, escape=True, justify="right")

    def to_latex(self) -> str:
        """A `table` environment, for the booktabs package."""
        cells = self.cells
        stubs = cells.index.nlevels

        def row(entries: list[Any]) -> str:
            return " & ".join(latex("" if entry is None else entry) for entry in entries) + r" \\"

        heads = [[""] * stubs + list(level) for _, level in cells.columns.to_frame().items()]
        heads[-1][:stubs] = cells.index.names
        labels = cells.index.to_frame().astype(str).to_numpy().tolist()
        body = [
            label + entries
            for label, entries in zip(labels, cells.to_numpy().tolist(), strict=True)
        ]
        return "\n".join(
            [
                r"\begin{table}",
                r"\centering",
                rf"\caption{{{latex(f'{self.title}. {self.note}'.strip())}}}",
                rf"\begin{{tabular}}{{{'l' * stubs}{'r' * cells.shape[1]}}}",
                r"\toprule",
                *map(row, heads),
                r"\midrule",
                *map(row, body),
                r"\bottomrule",
                r"\end{tabular}",
                r"\end{table}",
            ]
        )

    def to_csv(self, path: PathLike) -> None:
        """The numbers at full precision."""
        frame = self.frame.rename(index=_inert, columns=_inert)
        frame = frame.rename_axis(
            index=list(map(_inert, frame.index.names)),
            columns=list(map(_inert, frame.columns.names)),
        )
        frame = frame.apply(lambda c: c if pd.api.types.is_numeric_dtype(c) else c.map(_inert))
        with replacing(path) as temporary:
            frame.to_csv(temporary, encoding="utf-8")
