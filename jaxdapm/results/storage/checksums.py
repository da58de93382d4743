"""A CRC-32 for every 64 kB of a file, kept after its end, and reading that verifies them.

HDF5's own checksums leave out its indexes and all text, and a chunk of zeros passes them. These
cover every byte, so HDF5 never sees a damaged one. Other programs ignore them.
"""

import io
import os
import struct
import threading
import weakref
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from jaxdapm.errors import InputError

_BLOCK = 1 << 16
_STRIDE = 64 * _BLOCK
_MARK = b"jaxdapm crc32 1\n"
_END = struct.Struct(f"<QI{len(_MARK)}s")  # the content's length, the table's own CRC, the mark


def _sums(data: bytes) -> list[int]:
    view = memoryview(data)
    return [zlib.crc32(view[first : first + _BLOCK]) for first in range(0, len(view), _BLOCK)]


def append(file: BinaryIO) -> None:
    """Add the checksums of all that the file holds."""
    file.seek(0)
    sums = [crc for data in iter(lambda: file.read(_STRIDE), b"") for crc in _sums(data)]
    table = np.array(sums, "<u4").tobytes()
    file.write(table + _END.pack(file.tell(), zlib.crc32(table), _MARK))


class Source:
    """The bytes of a file, held open so that they outlive its replacement or removal.

    Attributes:
        checked: whether the file ends in sound checksums. If so, `read` verifies what it returns.
        size: of the content, without the checksums.
    """

    def __init__(self, file: BinaryIO, path: Path) -> None:
        self.path, self._file, self._lock = path, file, threading.Lock()
        self.close = weakref.finalize(self, file.close)
        self.size, self.checked = file.seek(0, os.SEEK_END), False
        end = self._bytes(max(0, self.size - _END.size), _END.size)
        if len(end) == _END.size and end.endswith(_MARK):
            length, crc, _ = _END.unpack(end)
            count = -(-length // _BLOCK)
            if length + 4 * count + _END.size != self.size:
                raise self.damage("its length has changed")
            table = self._bytes(length, 4 * count)
            if zlib.crc32(table) != crc:
                raise self.damage("its checksums are corrupt")
            self._table, self.size, self.checked = np.frombuffer(table, "<u4"), length, True

    def damage(self, cause: str) -> InputError:
        """The error for a file that is not what was written."""
        return InputError(f"{self.path} is damaged: {cause}. Restore it from a copy, or fit again.")

    def read(self, offset: int, count: int) -> memoryview:
        """So many bytes from `offset`, or as many as there are."""
        stop = min(offset + count, self.size)
        if not self.checked or stop <= offset:
            return memoryview(self._bytes(offset, stop - offset) if stop > offset else b"")
        first, last = offset // _BLOCK, -(-stop // _BLOCK)
        start, end = first * _BLOCK, min(last * _BLOCK, self.size)
        data = self._bytes(start, end - start)
        if _sums(data) != self._table[first:last].tolist():
            raise self.damage(f"a checksum fails between bytes {start:,} and {end:,}")
        return memoryview(data)[offset - start : stop - start]

    def verify(self) -> None:
        """Check every byte now."""
        for offset in range(0, self.size if self.checked else 0, _STRIDE):
            self.read(offset, _STRIDE)

    def _bytes(self, offset: int, count: int) -> bytes:
        if isinstance(self._file, io.BufferedReader) and hasattr(os, "pread"):
            return os.pread(self._file.fileno(), count, offset)  # forks share a file's position
        with self._lock:
            self._file.seek(offset)
            return self._file.read(count)


class Cursor(io.RawIOBase):
    """A position in `size` bytes: the part of a file that HDF5 needs besides reads and writes."""

    position = size = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position


class Reader(Cursor):
    """A `Source` as a file for HDF5 to read."""

    def __init__(self, source: Source) -> None:
        self.source, self.size = source, source.size

    def readinto(self, buffer: Any) -> int:
        view, filled = memoryview(buffer).cast("B"), 0
        while data := self.source.read(self.position, min(len(view) - filled, _STRIDE)):
            view[filled : filled + len(data)] = data
            filled += len(data)
            self.position += len(data)
        return filled
