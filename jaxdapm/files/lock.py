"""A lock that the system lets go of when its process ends, however it ends."""

import errno
import os
import sys
from contextlib import suppress
from pathlib import Path

_TAKEN = (errno.EAGAIN, errno.EACCES, errno.EDEADLK)


def _take(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


class Lock:
    """An exclusive lock on a file, which is there only while the lock is held."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._descriptor: int | None = None

    @property
    def held(self) -> bool:
        """Whether we have the lock. We lose it if someone removes its file."""
        with suppress(OSError):
            if self._descriptor is not None:
                return os.path.samestat(os.fstat(self._descriptor), self._path.stat())
        return False

    def acquire(self) -> bool:
        """Take the lock, unless another process has it. Where nothing can be locked, go on."""
        while not self.held:
            self._close()
            self._path.parent.mkdir(parents=True, exist_ok=True)
            try:
                self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
                _take(self._descriptor)
            except OSError as error:
                if self._descriptor is None and self._path.parent.is_dir():
                    raise
                if self._descriptor is not None and error.errno in _TAKEN:
                    self._close()
                    return False
        return True

    def release(self) -> None:
        """Remove the file first, so that whoever has just opened it sees that it is stale."""
        if self.held:
            if sys.platform == "win32":  # which cannot remove an open file
                self._close()
            with suppress(OSError):
                self._path.unlink()
        self._close()

    def _close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None
