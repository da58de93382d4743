"""`jaxdapm inspect`: what was understood of a file."""

import dataclasses
from typing import Annotated

from cyclopts import Parameter

from jaxdapm.cli.inputs import Input


def inspect(
    file: Input,
    /,
    *,
    table: str | None = None,
    every_column: Annotated[bool, Parameter(name="--all", negative=())] = False,
) -> None:
    """Show what is understood of a data file: tables, dates, columns, missing values and units.

    Options for reading follow the name of any data file, here and in every command, each after
    two colons: "FILE::table=2::columns=Mkt-RF,RF". The keys are table, columns, dates, date_column,
    asset_column, value_column, decimal, encoding, missing, derive.NAME, to_returns, scale,
    frequency, how, units, start and end.

    Parameters
    ----------
    file
        The data file.
    table
        The table to show in full: its number or words of its title. The first by default.
    every_column
        List every column, not only the first 60.
    """
    from jaxdapm.data.reading.overview import describe_frame, list_tables
    from jaxdapm.data.reading.read import make_options

    source = file if table is None else dataclasses.replace(file, table=table)
    options = {name: value for name, value in source.reader_options.items() if name != "table"}
    if tables := list_tables(source.path, make_options(**options)):
        print(tables, end="\n\n")
    print(describe_frame(source.build(), most_columns=None if every_column else 60))
