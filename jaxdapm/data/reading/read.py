"""Reading a table of dated numbers from a file."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from jaxdapm.data.frames.checks import UNITS
from jaxdapm.data.frames.convert import after
from jaxdapm.data.frames.transforms import rescaled, returns_from_prices
from jaxdapm.data.labels.dates import DATE_STYLES, DateStyle
from jaxdapm.data.labels.names import fold
from jaxdapm.data.reading.formats.opening import file_tables
from jaxdapm.data.reading.layouts import to_frame
from jaxdapm.data.reading.tables import Options, Table
from jaxdapm.errors import InputError, require_choice, require_count
from jaxdapm.files import PathLike
from jaxdapm.notes import keeps_warnings

_LONGEST_TITLE = 60
"""What is longer is a file's preamble, and no name of a table."""


@keeps_warnings
def read_table(
    path: PathLike,
    table: int | str | None = None,
    *,
    columns: Sequence[str] | str | None = None,
    dates: DateStyle | None = None,
    date_column: str | None = None,
    asset_column: Sequence[str] | str | None = None,
    value_column: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: Sequence[str | float] | str | float = (),
    to_returns: str | None = None,
    scale: float | None = None,
) -> pd.DataFrame:
    """Read a table as its publisher ships it: float64 on a PeriodIndex, oldest date first.

    Values keep the file's units (`1.5%` is 1.5), and missing ones are NaN. The file may be
    delimited text, a workbook, Parquet, Stata, SAS, MATLAB or R data, or an archive of those. The
    options are needed only where a file is ambiguous, and the error then names the one to give.

    Args:
        path: the file.
        table: which table, sheet or variable: its number, from 1, or words of its title. The first
            by default.
        columns: the columns to read, ignoring case and spaces. "10y" also finds "120 m".
        dates: "day-first" or "month-first" for 01/02/2020; "months" or "quarters" for 196303;
            "excel", "sas", "stata", "r" or "matlab" for that program's day numbers; "none" for a
            table without dates, whose rows are numbered from 0.
        date_column: the column that holds the dates.
        asset_column: in a long table, with a row for each date and asset, the column that names
            the asset. Several may do so together.
        value_column: in a long table, the column of the values.
        decimal: the decimal mark, "." or ",".
        encoding: the encoding of a text file, such as "cp1250".
        missing: further words or numbers that mark a missing value.
        to_returns: turn prices or index levels into simple returns, in "percent" or "decimal".
        scale: multiply every value by this: 100 turns decimals into percent.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_table takes the name of a file, not a {type(path).__name__}.")
    file = Path(path).expanduser()
    options = make_options(
        dates=dates,
        date_column=date_column,
        asset_column=None if asset_column is None else ",".join(_texts(asset_column)),
        value_column=value_column,
        decimal=decimal,
        encoding=encoding,
        missing=missing,
    )
    number, found = choose_table(find_tables(file, options), table, file.name)
    where = file.name if number == 1 else f"{file.name}, table {number}"
    frame = to_frame(found, where, options, None if columns is None else _texts(columns))
    frame.attrs["source"] = where
    if 0 < len(found.title) <= _LONGEST_TITLE:
        frame = after(frame, f'the table "{found.title.strip()}"')
    if chosen := [f"{name}={value!r}" for name, value in vars(options).items() if value]:
        frame = after(frame, f"read with {', '.join(chosen)}")
    if to_returns is not None:
        require_choice("to_returns", to_returns, UNITS)
        frame = returns_from_prices(frame, units=to_returns)
    return rescaled(frame, scale)


def make_options(*, missing: object = (), **others: str | None) -> Options:
    """The checked options of `read_table`."""
    options = Options(missing=_texts(missing), **others)
    if options.dates is not None:
        require_choice("dates", options.dates, DATE_STYLES)
    if options.decimal is not None:
        require_choice("decimal", options.decimal, (".", ","))
    return options


def find_tables(file: Path, options: Options) -> Iterator[Table]:
    """The tables of a file, of which there is at least one."""
    clue, found = "", False
    for each in file_tables(file, options):
        if isinstance(each, Table):
            found = True
            yield each
        elif not clue:
            clue = f" {each.text}"
    if found:
        return
    if options.date_column is not None:
        raise InputError(
            f"Found no column {options.date_column!r} with dates in {file.name}.{clue}"
        )
    raise InputError(
        f"Found no table in {file.name}: no rows with a date and numbers.{clue} Dates such as "
        "196307, 1963-07-31 or 1963Q3 must run down a column. Name that column with date_column, "
        'or read a table that has no dates with dates="none".'
    )


def choose_table(tables: Iterator[Table], wanted: int | str | None, name: str) -> tuple[int, Table]:
    """The table of that number or title, and its number."""
    wanted = 1 if wanted is None else wanted
    if not isinstance(wanted, str):
        require_count("table, which counts from 1,", wanted)
    seen: dict[int, Table] = {}
    for number, table in enumerate(tables, start=1):
        if str(wanted).strip() == str(number):
            return number, table
        seen[number] = table
    words = re.findall(r"\w+", str(wanted).casefold())
    tests = (
        lambda title: fold(title) == fold(wanted),
        lambda title: fold(wanted) in fold(title),
        lambda title: words and all(word in title.casefold() for word in words),
    )
    matches: list[int] = []
    # A number may be a sheet's whole name, but is no word of a title.
    for test in tests[: 1 if str(wanted).strip().isdecimal() else None]:
        matches = matches or [number for number, table in seen.items() if test(table.title)]
    if len(matches) == 1:
        return matches[0], seen[matches[0]]
    titles = "; ".join(
        f"{number} ({seen[number].title[:60] or 'no title'})"
        for number in (matches or [*seen])[:20]
    )
    problem = "Several tables match" if matches else "There is no table"
    raise InputError(f"{problem} {wanted!r} in {name}. Choose by number or title: {titles}.")


def _texts(values: object) -> tuple[str, ...]:
    several = values if pd.api.types.is_list_like(values) else [values]
    return tuple(str(value) for value in several)  # type: ignore[attr-defined]
