"""Opening a file, whose format is told by its content and not by its name."""

import bz2
import datetime
import gzip
import io
import lzma
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import pandas as pd
import pyarrow as pa

from jaxdapm.data.labels.dates import is_date_name, is_stamp
from jaxdapm.data.labels.names import find_column
from jaxdapm.data.reading import limits
from jaxdapm.data.reading.rows import Row, tidy
from jaxdapm.data.reading.tables import Block, Finder, Table
from jaxdapm.data.reading.text import text_tables
from jaxdapm.errors import InputError

_STREAMS = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MEMBERS = {".csv", ".tsv", ".txt", ".dat", ".prn", ".xlsx", ".xls", ".ods", ".parquet", ".dta"}
_OTHER_FORMATS = {b"MATLAB": "a MATLAB file", b"%PDF": "a PDF", b"\x89HDF": "an HDF5 file"}
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, NotImplementedError)


@dataclass(frozen=True)
class Options:
    """How to read a file; see `read_table`."""

    dates: str | None = None
    date_column: str | None = None
    asset_column: str | None = None
    value_column: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: tuple[str, ...] = ()

    @property
    def dated(self) -> bool:
        return self.dates != "none"


def file_tables(path: Path, options: Options) -> Iterator[Table]:
    """The tables of a file, in order. Each is read only when it is asked for."""
    try:
        limits.require_within(path.stat().st_size, limits.MAX_BYTES, path.name, "bytes")
        with path.open("rb") as file:
            # A pipe or a device reports no size.
            data = (
                file.read() if path.is_file() else _read_limited(file, limits.MAX_BYTES, path.name)
            )
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    return _tables(data, path.name, options, packed=False)


def _tables(data: bytes, name: str, options: Options, *, packed: bool) -> Iterator[Table]:
    if not data or data.isspace():
        raise InputError(f"{name} is empty. Download or save it again.")
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"{name} is {kind}, which cannot be read. Save the table as CSV.")
    stream = next((opener for start, opener in _STREAMS.items() if data.startswith(start)), None)
    try:
        if data.startswith(b"PK\x03\x04"):
            yield from _zip_tables(data, name, options, packed=packed)
        elif stream and not packed:
            with stream(io.BytesIO(data)) as file:  # type: ignore[operator]
                data = _read_limited(file, limits.unpacked_limit(len(data)), f"{name}, unpacked,")
            yield from _tables(data, name, options, packed=True)
        elif data.startswith(b"\xd0\xcf\x11\xe0"):
            yield from _workbook_tables(data, name, options)
        elif data.startswith(b"PAR1"):
            yield _typed_table(_parquet(data, name), name, options)
        elif re.match(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00", data):
            yield _typed_table(_stata(data, name), name, options)
        else:
            yield from text_tables(
                data,
                name,
                encoding=options.encoding,
                date_column=options.date_column,
                dated=options.dated,
            )
    except _DAMAGE as error:
        raise _damaged(name, error) from error


def _damaged(name: str, error: BaseException) -> InputError:
    reason = str(error).partition("\n")[0].rstrip(".")
    return InputError(f"{name} is damaged or cut short ({reason}). Download or save it again.")


def _read_limited(file: io.BufferedIOBase, limit: int, what: str) -> bytes:
    pieces, size = [], 0
    while piece := file.read(1 << 24):
        size += len(piece)
        limits.require_within(size, limit, what, "bytes")
        pieces.append(piece)
    return b"".join(pieces)


def _zip_tables(data: bytes, name: str, options: Options, *, packed: bool) -> Iterator[Table]:
    archive = zipfile.ZipFile(io.BytesIO(data))
    size = sum(member.file_size for member in archive.infolist())
    limits.require_within(size, limits.unpacked_limit(len(data)), f"{name}, unpacked,", "bytes")
    if any(member.flag_bits & 1 for member in archive.infolist()):
        raise InputError(f"{name} needs a password. Unpack it first.")
    if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
        _require_small_sheets(archive, name)
        yield from _workbook_tables(data, name, options)
        return
    if packed:
        raise InputError(f"{name} is an archive inside an archive. Unpack it first.")
    files = [
        member
        for member in archive.infolist()
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
    ]
    members = [each for each in files if PurePosixPath(each.filename).suffix.lower() in _MEMBERS]
    for member in members or files[:1]:
        with archive.open(member) as file:
            content = file.read(member.file_size)
        for table in _tables(content, f"{member.filename} in {name}", options, packed=True):
            if len(members) > 1:
                table.title = f"{member.filename}: {table.title}".removesuffix(": ")
            yield table


def _require_small_sheets(archive: zipfile.ZipFile, name: str) -> None:
    """A sheet is loaded as a full rectangle, so one stray cell far away can take all memory."""

    def cells(references: list[tuple[bytes, bytes]]) -> int:
        letters = max((column for column, _ in references), key=lambda at: (len(at), at))
        width = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
        return width * max(int(row) for _, row in references)

    for member in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
            with archive.open(member) as file:
                head = file.read(4096)
                stated = re.findall(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', head)
                if stated and cells(stated) <= limits.MAX_SHEET_CELLS:
                    continue
                filled = re.findall(rb'<c r="([A-Z]+)(\d+)"[^>/]*>', head + file.read())
            size = cells(filled) if filled else 0
            limits.require_within(size, limits.MAX_SHEET_CELLS, f"A sheet of {name}", "cells")


def _workbook_tables(data: bytes, name: str, options: Options) -> Iterator[Table]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = workbook.sheets_metadata
        for sheet in sorted(sheets, key=lambda each: each.visible != SheetVisibleEnum.Visible):
            finder = Finder(options.date_column, options.dated)
            content = workbook.get_sheet_by_name(sheet.name)
            first_line = content.start[0] + 1 if content.start else 1
            for line, cells in enumerate(content.to_python(), start=first_line):
                finder.add(Row(line, [_cell_text(cell, options.decimal) for cell in cells]))
            finder.close()
            for table in finder.found:
                titled = len(finder.found) > 1 and table.title
                table.title = f"{sheet.name}: {table.title}" if titled else sheet.name
                yield table
    except CalamineError as error:
        raise _damaged(name, error) from error


def _cell_text(cell: object, decimal: str | None) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal or ".")
    return cell.isoformat() if isinstance(cell, datetime.date) else tidy(str(cell))


def _parquet(data: bytes, name: str) -> pa.Table:
    import pyarrow.parquet as parquet

    try:
        file = parquet.ParquetFile(pa.py_buffer(data))
        size = file.metadata.num_rows * file.metadata.num_columns
        limits.require_within(size, limits.MAX_VALUES, name, "values")
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        unpacked = sum(group.total_byte_size for group in groups)
        limits.require_within(unpacked, limits.MAX_BYTES, f"{name}, unpacked,", "bytes")
        return _from_pandas(file.read().to_pandas(date_as_object=False))
    except pa.ArrowException as error:
        raise _damaged(name, error) from error


def _stata(data: bytes, name: str) -> pa.Table:
    try:
        frame = pd.read_stata(io.BytesIO(data))
    except (ValueError, struct.error, KeyError, IndexError) as error:
        raise _damaged(name, error) from error
    return _from_pandas(frame)


def _from_pandas(frame: pd.DataFrame) -> pa.Table:
    """The columns, after those of any index that is more than row numbers."""
    numbered = frame.index.name is None and frame.index.dtype.kind == "i"
    if not numbered or (len(frame) and frame.index.min() > 150_000):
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
            columns.append(pa.array(column.astype("str")).cast(pa.string()))
    return pa.table(columns, names=[tidy(str(name)) for name in frame.columns])


def _typed_table(columns: pa.Table, name: str, options: Options) -> Table:
    names = columns.column_names
    if not columns.num_rows:
        raise InputError(f"{name} has no rows. Download or save it again.")
    if not options.dated:
        return Table("", names, None, [Block(columns)])
    if options.date_column is not None:
        position = names.index(find_column(options.date_column, names, name))
        return Table("", names, position, [Block(columns)])
    firsts = [str(column[0].as_py()).removesuffix(".0") for column in columns.columns]
    stamps = [at for at, first in enumerate(firsts) if is_stamp(first)]
    typed = [at for at, column in enumerate(columns.columns) if pa.types.is_date(column.type)]
    # A full date comes before a bare year.
    named = sorted(
        (at for at in stamps if is_date_name(names[at])), key=lambda at: -len(firsts[at])
    )
    likely = (
        [at for at in typed if at in named] or typed or named or [at for at in stamps if not at]
    )
    if not likely:
        raise no_table(name, options)
    return Table("", names, likely[0], [Block(columns)])


def no_table(name: str, options: Options) -> InputError:
    """The refusal of a file in which nothing was found."""
    if options.date_column is not None:
        return InputError(f"Found no column {options.date_column!r} with dates in {name}.")
    return InputError(
        f"Found no table in {name}: no rows with a date and numbers. Dates such as 196307, "
        "1963-07-31 or 1963Q3 must run down a column. Name that column with date_column, or read "
        'a table that has no dates with dates="none".'
    )
