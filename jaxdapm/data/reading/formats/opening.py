"""Opening a file, whose format is told by its content and not by its name."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from jaxdapm.data.reading import limits
from jaxdapm.data.reading.formats import typed
from jaxdapm.data.reading.formats.text import text_tables
from jaxdapm.data.reading.formats.workbooks import require_small_sheets, workbook_tables
from jaxdapm.data.reading.formats.workspaces import matlab, r_data, workspace_tables
from jaxdapm.data.reading.tables import Clue, Options, Table, damaged
from jaxdapm.errors import InputError

_STREAMS = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MEMBERS = {".csv", ".tsv", ".txt", ".dat", ".prn", ".xlsx", ".xls", ".ods", ".parquet", ".dta"}
_MEMBERS |= {".sas7bdat", ".xpt", ".mat", ".rds", ".rda", ".rdata"}
_STATA = re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00")
_SAS = re.compile(rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB")
_R = re.compile(rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d{6}\r?\n")
_OTHER_FORMATS = {b"%PDF": "a PDF", b"\x89HDF": "an HDF5 file"}
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, NotImplementedError)


def file_tables(path: Path, options: Options) -> Iterator[Table | Clue]:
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
    return _tables(data, path.name, options, packed=0)


def _tables(data: bytes, name: str, options: Options, *, packed: int) -> Iterator[Table | Clue]:
    """`packed` is 1 in a zip, where R's files are compressed again, and 2 in a stream."""
    if not data or data.isspace():
        raise InputError(f"{name} is empty. Download or save it again.")
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"{name} is {kind}, which cannot be read. Save the table as CSV.")
    stream = next((opener for start, opener in _STREAMS.items() if data.startswith(start)), None)
    try:
        if data.startswith(b"PK\x03\x04"):
            yield from _zip_tables(data, name, options, packed=packed)
        elif stream and packed < 2:
            with stream(io.BytesIO(data)) as file:  # type: ignore[operator]
                data = _read_limited(file, limits.unpacked_limit(len(data)), f"{name}, unpacked,")
            yield from _tables(data, name, options, packed=2)
        elif data.startswith(b"\xd0\xcf\x11\xe0"):
            yield from workbook_tables(data, name, options)
        elif data.startswith(b"PAR1"):
            yield typed.typed_table(typed.parquet(data, name), name, options)
        elif _STATA.match(data):
            yield typed.typed_table(typed.stata(data, name), name, options)
        elif _SAS.match(data):
            yield typed.typed_table(typed.sas(data, name, options.encoding), name, options)
        elif data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI"):
            yield from workspace_tables(matlab(data, name), name, options)
        elif _R.match(data):
            yield from workspace_tables(r_data(data, name, options.encoding), name, options)
        else:
            yield from text_tables(data, name, options)
    except _DAMAGE as error:
        raise damaged(name, error) from error


def _read_limited(file: io.BufferedIOBase, limit: int, what: str) -> bytes:
    pieces, size = [], 0
    while piece := file.read(1 << 24):
        size += len(piece)
        limits.require_within(size, limit, what, "bytes")
        pieces.append(piece)
    return b"".join(pieces)


def _zip_tables(data: bytes, name: str, options: Options, *, packed: int) -> Iterator[Table | Clue]:
    archive = zipfile.ZipFile(io.BytesIO(data))
    size = sum(member.file_size for member in archive.infolist())
    limits.require_within(size, limits.unpacked_limit(len(data)), f"{name}, unpacked,", "bytes")
    if any(member.flag_bits & 1 for member in archive.infolist()):
        raise InputError(f"{name} needs a password. Unpack it first.")
    if {"[Content_Types].xml", "content.xml"} & set(archive.namelist()):
        require_small_sheets(archive, name)
        yield from workbook_tables(data, name, options)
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
        for table in _tables(content, f"{member.filename} in {name}", options, packed=1):
            if len(members) > 1 and isinstance(table, Table):
                table.title = f"{member.filename}: {table.title}".removesuffix(": ")
            yield table
