"""A file for HDF5 to write, which never fails in its hands.

HDF5 cannot recover from a failed write: the file will not close, and the process ends in a
segmentation fault. So it is told that every write succeeded, and we raise the error between calls.
"""

import os
from typing import Any, BinaryIO

from jaxdapm.results.storage.checksums import Cursor


class Shield(Cursor):
    """Passes all to an unbuffered `file` until that fails, and then keeps the writes in memory."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._error: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def check(self) -> None:
        """Raise the first failure. Call it often, so that little gathers in memory."""
        if self._error:
            raise self._error

    def write(self, data: Any) -> int:
        view, done = memoryview(data).cast("B"), 0
        try:
            while not self._error and done < len(view):
                self._file.seek(self.position + done)
                done += self._file.write(view[done:])
        except OSError as error:
            self._error = error.with_traceback(None)  # its frames would keep HDF5's buffer
        if self._error:
            self._unwritten.append((self.position, bytes(view)))
        self.size = max(self.size, self.seek(len(view), os.SEEK_CUR))
        return len(view)

    def readinto(self, buffer: Any) -> int:
        view, start, data = memoryview(buffer).cast("B"), self.position, b""
        try:
            self._file.seek(start)
            data = self._file.read(len(view))
        except OSError as error:
            self._error = self._error or error.with_traceback(None)
        view[:] = data.ljust(len(view), b"\0")
        for offset, held in self._unwritten:
            first, last = max(start, offset), min(start + len(view), offset + len(held))
            if first < last:
                view[first - start : last - start] = held[first - offset : last - offset]
        self.position += len(view)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        self.size = self.position if size is None else size
        try:
            self._file.truncate(self.size)
        except OSError as error:
            self._error = self._error or error
        return self.size
