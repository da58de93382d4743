"""Formats whose columns have types: Parquet, Stata and SAS."""

import importlib
import io
import re
import struct
from typing import Any

import pandas as pd
import pyarrow as pa

from jaxdapm.data.labels.dates import is_date_name
from jaxdapm.data.labels.names import find_column
from jaxdapm.data.reading import limits
from jaxdapm.data.reading.rows import tidy
from jaxdapm.data.reading.tables import Block, Clue, Options, Table, damaged
from jaxdapm.errors import InputError

_MALFORMED = (ValueError, struct.error, LookupError, TypeError, AssertionError, ArithmeticError)
_SAS_DATES = re.compile(
    r"((?P<seconds>DATETIME|[BE]8601DT)|DATE|(YYMMDD|MMDDYY|DDMMYY|YYMM|YYQ)[A-Z]?|MONYY|YYMON"
    r"|[BE]8601DA|WORDDATE|WEEKDATE)[\d.]*",
    re.IGNORECASE,
)


def parquet(data: bytes, name: str) -> pd.DataFrame:
    """The table of a Parquet file."""
    from pyarrow.parquet import ParquetFile

    try:
        file = ParquetFile(pa.py_buffer(data))
        size = file.metadata.num_rows * file.metadata.num_columns
        limits.require_within(size, limits.MAX_VALUES, name, "values")
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        unpacked = sum(group.total_byte_size for group in groups)
        limits.require_within(unpacked, limits.MAX_BYTES, f"{name}, unpacked,", "bytes")
        return file.read().to_pandas(date_as_object=False)
    except pa.ArrowException as error:
        raise damaged(name, error) from error


def stata(data: bytes, name: str) -> pd.DataFrame:
    """The table of a Stata file."""
    try:
        return pd.read_stata(io.BytesIO(data))
    except _MALFORMED as error:
        raise damaged(name, error) from error


def sas(data: bytes, name: str, encoding: str | None) -> pd.DataFrame:
    """The table of a SAS data set or transport file.

    pandas is not used: it mixes up the columns of data sets that other programs wrote.
    """
    library = from_extra("pyreadstat", name, "SAS")
    read = library.read_xport if data.startswith(b"HEADER RECORD") else library.read_sas7bdat
    try:
        about = read(io.BytesIO(data), metadataonly=True, encoding=encoding)[1]
        size = (about.number_rows or 0) * about.number_columns
        limits.require_within(size, limits.MAX_VALUES, name, "values")
        if data.startswith(b"HEADER RECORD") and len(data) % 80:
            raise ValueError("a transport file has whole records of 80 bytes")
        frame = read(io.BytesIO(data), encoding=encoding, disable_datetime_conversion=True)[0]
        for column, form in about.original_variable_types.items():
            if frame[column].dtype.kind == "f" and (dated := _SAS_DATES.fullmatch(form or "")):
                unit = "s" if dated["seconds"] else "D"
                frame[column] = pd.to_datetime(frame[column], unit=unit, origin="1960-01-01")
    except InputError:
        raise
    except (*_MALFORMED, library.ReadstatError, library.PyreadstatError) as error:
        raise damaged(name, error) from error
    return frame


def from_extra(module: str, name: str, program: str) -> Any:
    """A library that only the `formats` extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{name} is {program} data, which needs the `formats` extra: "
            "pip install 'jaxdapm[formats]'."
        ) from error


def typed_table(frame: pd.DataFrame, name: str, options: Options, title: str = "") -> Table | Clue:
    """The frame as a table, if it has the dates that are wanted."""
    if not len(frame):
        return Clue(f"{title or name} has no rows.")
    columns = _to_arrow(frame)
    names = columns.column_names
    if not options.dated:
        return Table(title, names, None, [Block(columns)])
    if options.date_column is not None and not title:
        position = names.index(find_column(options.date_column, names, name))
        return Table(title, names, position, [Block(columns)])
    firsts = [str(column[0].as_py()).removesuffix(".0") for column in columns.columns]
    stamps = [at for at, first in enumerate(firsts) if options.is_stamp(first)]
    typed = [at for at, column in enumerate(columns.columns) if pa.types.is_date(column.type)]
    # A full date comes before a bare year.
    named = sorted(
        (at for at in stamps if options.names_dates(names[at])), key=lambda at: -len(firsts[at])
    )
    likely = [at for at in typed if at in named] or named
    if options.date_column is None and not set(named) & set(typed):
        likely = typed or named or [at for at in stamps if not at]
    if likely:
        return Table(title, names, likely[0], [Block(columns)])
    at = next((at for at, each in enumerate(names) if is_date_name(each)), 0)
    return Clue(f"The column {names[at]!r} starts with {firsts[at]!r}, which is no date.")


def _to_arrow(frame: pd.DataFrame) -> pa.Table:
    """The columns, after those of any index that is more than row numbers."""
    numbered = frame.index.name is None and frame.index.dtype.kind == "i"
    if not numbered or frame.index.min() > 150_000:
        frame = frame.reset_index(allow_duplicates=True)
    columns = []
    for _, column in frame.items():
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.end_time.dt.normalize()
        if column.dtype.kind == "M":
            columns.append(pa.array(column.dt.tz_localize(None).dt.floor("D")).cast(pa.date32()))
        elif column.dtype.kind in "fiu":
            columns.append(pa.array(column))
        else:
            columns.append(pa.array(column.astype("string")).cast(pa.string()))
    return pa.table(columns, names=[tidy(str(name)) for name in frame.columns])
