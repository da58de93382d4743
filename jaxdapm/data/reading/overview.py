"""A file's tables and columns described in plain text."""

from pathlib import Path

import pandas as pd

from jaxdapm.data.frames.checks import apparent_levels, apparent_units
from jaxdapm.data.labels.maturities import parse_maturities
from jaxdapm.data.labels.names import looks_risk_free
from jaxdapm.data.labels.periods import frequency_of, gaps, span
from jaxdapm.data.reading.layouts import to_frame
from jaxdapm.data.reading.read import find_tables
from jaxdapm.data.reading.tables import Options
from jaxdapm.errors import InputError
from jaxdapm.notes import muted


def list_tables(file: Path, options: Options) -> str:
    """A line for each table of the file; nothing if it has only one."""
    tables = list(find_tables(file, options))
    if len(tables) == 1:
        return ""
    lines = [f"{file.name} holds {len(tables)} tables:"]
    for number, table in enumerate(tables, start=1):
        try:
            with muted():
                shape = _shape(to_frame(table, f"table {number}", options, None))
        except InputError as error:
            shape = f"cannot be read: {error}"
        title = table.title if len(table.title) <= 90 else f"{table.title[:87]}..."
        lines += [f"{number:4}  {_printable(title) or '(no title)'}", f"      {shape}"]
    return "\n".join(lines)


def describe_frame(frame: pd.DataFrame, most_columns: int | None = None) -> str:
    """The span, frequency, gaps and missing values of a frame, and a line for each column."""
    missing = int(frame.isna().to_numpy().sum())
    lines = [
        f"{frame.attrs.get('source', 'The table')}: {_shape(frame)}",
        f"Missing values: {missing:,} of {frame.size:,}" if missing else "Missing values: none",
    ]
    if frequency_of(frame.index):
        holes = [span(*hole) for hole in gaps(frame.index)]
        more = f", and {len(holes) - 5} more" if len(holes) > 5 else ""
        lines.append(f"Gaps in the dates: {', '.join(holes[:5]) or 'none'}{more}")
    shown = frame.iloc[:, :most_columns]
    yields = _yield_units(frame, lines)
    rows = [("column", "first", "last", "missing", "mean", "sd", "min", "max", "looks like")]
    for name, column in shown.items():
        values = column.dropna()
        if values.empty:
            rows.append((_printable(name), "", "", str(len(column)), "", "", "", "", "no values"))
            continue
        mean, sd, low, high = (f"{each:.4g}" for each in values.agg(["mean", "std", "min", "max"]))
        first, last, absent = map(str, (values.index[0], values.index[-1], column.isna().sum()))
        kind = yields or _apparent_kind(values)
        rows.append((_printable(name), first, last, absent, mean, sd, low, high, kind))
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    lines.append("")
    for name, *figures, kind in rows:
        padded = (figure.rjust(width) for figure, width in zip(figures, widths[1:], strict=False))
        lines.append("  ".join([name.ljust(widths[0]), *padded, kind]))
    if shown.shape[1] < frame.shape[1]:
        lines.append(f"and {frame.shape[1] - shown.shape[1]} more columns; --all lists them")
    return "\n".join(lines)


def _shape(frame: pd.DataFrame) -> str:
    columns = f"{frame.shape[1]} column{'s' * (frame.shape[1] > 1)}"
    if frequency := frequency_of(frame.index):
        return f"{len(frame)} {frequency.name} dates, {span(*frame.index[[0, -1]])}, {columns}"
    return f"{len(frame)} rows without dates, {columns}"


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _is_persistent(values: pd.Series) -> bool:
    return bool(values.diff().std() < 0.7 * values.std())


def _yield_units(frame: pd.DataFrame, lines: list[str]) -> str | None:
    """What to call the columns if all are yields, whose maturities are then added to `lines`."""
    try:
        months = parse_maturities(frame.columns)
    except InputError:
        return None
    if months.max() > 1200 or not _is_persistent(frame.iloc[:, 0]):
        return None
    shown = months if len(months) <= 20 else [*months[:3], "...", months[-1]]
    lines.append(f"Maturities in months: {', '.join(map(str, shown))}")
    units = apparent_units(frame, "yields")
    return f"yields, {units}" if units else "yields"


def _apparent_kind(values: pd.Series) -> str:
    if values.min() == values.max():
        return "a constant"
    if kind := apparent_levels(values):
        return "prices or levels" if kind == "prices" else kind
    is_rate = looks_risk_free(values.name)
    if _is_persistent(values) and not is_rate:
        return "levels or rates"
    kind, units = "risk-free rate" if is_rate else "returns", apparent_units(values.to_frame())
    return f"{kind}, {units}" if units else kind
