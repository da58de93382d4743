"""The checkpoints that a command keeps unasked, so that repeating it resumes it."""

import hashlib
import itertools
import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

from jaxdapm import __version__
from jaxdapm.errors import InputError
from jaxdapm.files import expendable
from jaxdapm.files.folder import PRIVATE

Result = TypeVar("Result")

current: ContextVar[Path | None] = ContextVar("checkpoint", default=None)
"""The checkpoint file of the command that is running. Its folder holds nothing else."""


class Checkpoints:
    """A folder for each run that was begun in an output folder and not finished."""

    def __init__(self, folder: Path, settings: Mapping[str, Any]) -> None:
        self._root = folder / PRIVATE / "unfinished"
        described = repr((__version__, sorted(settings.items())))
        self._key = hashlib.sha256(described.encode()).hexdigest()[:12]

    def run(self, work: Callable[[], Result], say: Callable[[str], None]) -> Result:
        """Do the work. If it refuses a checkpoint, leave that as it is and turn to another.

        The settings do not tell all: an input file may have changed since.
        """
        numbers = itertools.count()
        while True:
            folder = self._root / f"{self._key}-{next(numbers)}"
            if begun := _holds_files(folder):
                say(f"Resuming from {folder}.")
            token = current.set(folder / "checkpoint")
            try:
                with expendable(folder):
                    return work()
            except InputError as error:
                if not begun or folder.name not in str(error):
                    raise
                say("That checkpoint is of other data, or is damaged. Passing it over.")
            finally:
                current.reset(token)
                if not _holds_files(folder):
                    self._remove([folder])

    def discard(self) -> list[Path]:
        """Remove those of these settings, and return those of other settings."""
        self._remove(list(self._root.glob(f"{self._key}-*")))
        return sorted(self._root.glob("*"))

    def _remove(self, folders: list[Path]) -> None:
        for folder in folders:
            shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            self._root.rmdir()


def _holds_files(folder: Path) -> bool:
    with suppress(OSError):
        return any(path.is_file() for path in folder.rglob("[!.]*"))
    return False
