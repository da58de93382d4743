"""Delimited text: its encoding, its separator and its rows."""

import codecs
import csv
import io
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from jaxdapm.data.labels.dates import is_stamp
from jaxdapm.data.reading import limits
from jaxdapm.data.reading.finder import Finder
from jaxdapm.data.reading.numbers import is_number, is_value
from jaxdapm.data.reading.rows import Row, tidy
from jaxdapm.data.reading.tables import Block, Clue, Options, Table
from jaxdapm.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950"]
_DELIMITERS = ("\t", ";", ",", "|", " ")
_SMALLEST_PIECE, _LARGEST_PIECE = 1 << 13, 1 << 26
_MOST_LINES_IN_ROW = 10
_LONGEST_PREAMBLE = 1 << 20


def text_tables(data: bytes, name: str, options: Options) -> Iterator[Table | Clue]:
    """The tables of a text file, in order.

    Python reads the rows around titles and headers. Inside a table Arrow takes ever larger pieces,
    and smaller ones again where a piece is not regular, so the time is linear in the size.
    """
    data, guessed = _as_utf8(data, name, options.encoding)
    delimiter = _delimiter(data)
    finder = Finder(options, delimiter)
    start, size, stamps = 0, _SMALLEST_PIECE, set[str]()
    counted, line, irregular_before = 0, 1, 0
    while start < len(data):
        if not finder.has_begun and start > _LONGEST_PREAMBLE and line > 20:
            yield Clue(f"None starts in the first {_LONGEST_PREAMBLE:,} bytes, which is the limit.")
            break
        table = finder.open_table
        # Close in on what is irregular by halves. The end of the file may hold a footer.
        room = (irregular_before - start) // 2 if start < irregular_before else len(data)
        size = min(size, room, len(data) - start - _SMALLEST_PIECE) if table else 0
        end = _end_of_piece(data, start, max(size, _SMALLEST_PIECE), name)
        is_large = table is not None and size >= _SMALLEST_PIECE
        block = table and is_large and _regular_block(data, start, end, table, stamps, options)
        if block:
            finder.add_block(block)
            start, size = end, min(8 * size, _LARGEST_PIECE)
        elif is_large and not start < irregular_before <= end:
            irregular_before = end
        else:
            counted, line = start, line + _count(data, "\n", counted, start)
            for row in _rows(data[start:end].decode(), delimiter, line, name):
                finder.add(row)
            start, size = end, 8 * _SMALLEST_PIECE
        if start >= len(data):
            finder.close(mid_line=not data.endswith((b"\n", b"\r")))
        while finder.found:
            finder.found[0].guessed_encoding = guessed
            yield finder.found.popleft()
    if finder.clue:
        yield finder.clue


def _count(data: bytes, character: str, start: int, end: int) -> int:
    """As `bytes.count`, several times faster."""
    if data.find(ord(character), start, end) < 0:
        return 0
    view, step = np.frombuffer(data, np.uint8)[start:end], 1 << 18
    pieces = (view[first : first + step] for first in range(0, len(view), step))
    return sum(int(np.count_nonzero(piece == ord(character))) for piece in pieces)


def _as_utf8(data: bytes, name: str, encoding: str | None) -> tuple[bytes, str | None]:
    """The text as UTF-8 with newlines, and the encoding if it had to be guessed."""
    guessed = None
    encoding = next((codec for mark, codec in _MARKS if data.startswith(mark)), encoding)
    if data.startswith(codecs.BOM_UTF8):
        encoding = None
    head = data[:4096]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if encoding is None and b"\0" not in head and not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            data, encoding = _with_code_page(data)
            guessed = "UTF-8 mixed with cp1252" if encoding == "utf-8" else encoding
    try:
        data = data.decode(encoding).encode() if encoding else data
    except LookupError as error:
        raise InputError(f'Unknown encoding {encoding!r}. Name one such as "cp1252".') from error
    except UnicodeError as error:
        raise InputError(
            f"Cannot read {name} as {encoding} text. Save it as UTF-8, or give its encoding."
        ) from error
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\0")
    if (null := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, null) + 1
        raise InputError(
            f"{name} is neither text nor a format that can be read: line {line} holds a "
            "NUL byte. Save the table as CSV."
        )
    if re.search(rb"\r[^\n]", data[:1_000_000]):
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if re.match(rb"\s*<(!doctype|html|\?xml)", data[:200], re.IGNORECASE):
        raise InputError(f"{name} is a web page or XML, not a table. Download it again as CSV.")
    return data, guessed


def _with_code_page(data: bytes) -> tuple[bytes, str]:
    """Text that is not valid UTF-8, and its encoding. A few stray bytes in UTF-8 are mended."""
    text = data.decode(errors="surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    if 4 * len(stray.findall(text)) > len(text) - len(text.encode("ascii", "ignore")):
        return data, _code_page(data)
    mended = stray.sub(lambda at: bytes([ord(at[0]) - 0xDC00]).decode("cp1252", "replace"), text)
    return mended.encode(), "utf-8"


def _code_page(data: bytes) -> str:
    """The likeliest legacy encoding. Only names depend on it: digits are the same in all."""
    from charset_normalizer import from_bytes

    lines = [line for line in data[:1_000_000].splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:200])
    # Accents come one or two at a time; other scripts fill whole words.
    western = not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample)
    best = None if western else from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252" if western else "latin-1"


def _delimiter(data: bytes) -> str:
    """The separator that leaves most cells as dates and numbers."""
    if stated := re.match(rb'"?sep=([\t;,| ])', data):
        return stated[1].decode()
    ends = (data[:200_000], data[-200_000:])
    head, tail = (re.split("[\r\n]+", end.decode(errors="ignore")) for end in ends)
    lines = [line[:2000] for line in head[:100] + head[100:2000:50] + tail[-50:]]

    def score(delimiter: str) -> float:
        rows = (_split(line, delimiter) for line in lines)
        shares = (
            np.mean([is_value(cell) or is_stamp(cell) for cell in cells])
            for cells in rows
            if len(cells) > 1 and any(cells)
        )
        # Spaces also split prose, and whatever tabs split, so they must win clearly.
        weight = 0.6 if delimiter == " " else 1
        return weight * sum(float(share) ** 2 for share in shares if share > 0.2)

    present = [each for each in _DELIMITERS if any(each in line for line in lines)]
    return max(present, key=score, default=",")


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter != " ":
        return [tidy(cell) for cell in next(csv.reader([line], **_dialect(delimiter)), [])]
    words = re.findall(r'"((?:[^"]|"")*)"|([^ \t]+)', line)
    cells = [tidy(quoted.replace('""', '"') or bare) for quoted, bare in words]
    for count in (3, 2):
        # `Jul 1963` and `1963-07-31 00:00:00` are one cell.
        start = cells[:count]
        if len(start) == count and not all(map(is_number, start)) and is_stamp(" ".join(start)):
            return [" ".join(start), *cells[count:]]
    return cells


def _dialect(delimiter: str) -> dict:
    return {"delimiter": delimiter, "skipinitialspace": True}


def _end_of_piece(data: bytes, start: int, size: int, name: str) -> int:
    """The end of the line `size` bytes on, or a few lines later if a quoted cell is still open."""
    first = end = data.find(b"\n", start + size) + 1 or len(data)
    limits.require_within(end - start - size, limits.MAX_LINE_BYTES, f"A line of {name}", "bytes")
    quotes = _count(data, '"', start, end)
    for _ in range(_MOST_LINES_IN_ROW):
        if quotes % 2 == 0:
            return end
        previous, end = end, data.find(b"\n", end) + 1 or len(data)
        quotes += data.count(b'"', previous, end)
    return first


def _rows(text: str, delimiter: str, line: int, name: str) -> Iterator[Row]:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if delimiter == " ":
        for number, each in enumerate(text.removesuffix("\n").split("\n"), start=line):
            yield Row(number, _split(each, " "), each)
        return
    reader = csv.reader(io.StringIO(text), **_dialect(delimiter))
    done = 0
    try:
        for cells in reader:
            inner = [part for cell in cells if "\n" in cell for part in cell.split("\n")[1:]]
            if any(delimiter in part and is_stamp(part.split(delimiter)[0]) for part in inner):
                raise csv.Error
            yield Row(line + done, [tidy(cell) for cell in cells])
            done = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"Line {line + done} of {name} has a quotation mark that is never closed, or a cell of "
            "great length. Correct the line."
        ) from error


def _regular_block(
    data: bytes, start: int, end: int, table: Table, stamps: set[str], options: Options
) -> Block | None:
    """The piece as a block of `table`, if every row has its width and a date."""
    if table.date_position is None and len(table.names) == 1:
        return None
    piece = np.frombuffer(data, np.uint8, end - start, start)
    if table.delimiter == " ":
        if data.find(b'"', start, end) >= 0:
            return None
        piece = _single_spaced(piece)
    names = [str(position) for position in range(len(table.names))]
    try:
        parsed = arrow_csv.read_csv(
            pa.py_buffer(piece),
            arrow_csv.ReadOptions(column_names=names, block_size=max(1 << 20, 4000 * len(names))),
            arrow_csv.ParseOptions(delimiter=table.delimiter),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    # Arrow keeps the quotation marks of a cell that starts with a space.
    if not parsed.num_rows or f'{table.delimiter} "'.encode() in data[start : start + 100_000]:
        return None
    dates = None
    if table.date_position is not None:
        dates = parsed.column(table.date_position).dictionary_encode().combine_chunks()
        fresh = set(dates.dictionary.to_pylist()) - stamps
        if not all(map(options.is_stamp, fresh)):
            return None
        stamps |= fresh
    return Block(parsed, dates)


def _single_spaced(piece: np.ndarray) -> np.ndarray:
    """The bytes with one space between cells, and none at the ends of a line."""
    space, line_end = ord(" "), ord("\n")
    if (piece == ord("\t")).any():
        piece = np.where(piece == ord("\t"), np.uint8(space), piece)
    piece = piece[(piece != space) | np.append(piece[1:] > space, False)]
    return piece[(piece != space) | np.append(False, piece[:-1] != line_end)]
