"""Replacing one file in one step."""

import os
import platform
import re
import uuid
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from jaxdapm.errors import InputError

PathLike = str | os.PathLike[str]

_HOST = f"{zlib.crc32(platform.node().encode()):08x}"
_TEMPORARY = re.compile(rf"\..*\.{_HOST}-(?P<process>\d{{1,9}})-[0-9a-f]{{8}}(\.\w+)?")

_expendable: dict[Path, bool] = {}
"""Folders in which a write may fail, and whether one has."""


class WriteError(InputError):
    """A file could not be written. What stood at its path is as it was."""


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and rename it to `path` if the block succeeds."""
    target = Path(path).expanduser()
    if not target.name:
        raise WriteError(f"Cannot write {target}: it is a folder. Give the name of a file.")
    mark = f"{_HOST}-{os.getpid()}-{uuid.uuid4().hex[:8]}"
    temporary = target.with_name(f".{target.stem[:40]}.{mark}{target.suffix[:10]}")
    failure = None
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(target.parent)
    except OSError as error:
        failure = error
        if _expendable_folder(target) is None:
            raise _refusal(target, error) from error
    try:
        yield temporary
        flush(temporary)
        temporary.replace(target)
        flush(target.parent)
    except OSError as error:
        refusal = _refusal(target, failure or error)
        if (folder := _expendable_folder(target)) is None:
            raise refusal from error
        if not _expendable[folder]:
            _expendable[folder] = True
            warnings.warn(f"{refusal} The run goes on, but may not resume.", stacklevel=3)
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def expendable(folder: Path) -> Iterator[None]:
    """Let `replacing` fail under `folder` with one warning. A safeguard must not end the run."""
    _expendable[folder] = False
    try:
        yield
    finally:
        del _expendable[folder]


def flush(path: Path) -> None:
    """Wait until a file's content, or a folder's names, would survive a power cut."""
    if not path.is_dir():
        with path.open("rb+") as file:
            os.fsync(file.fileno())
        return
    with suppress(OSError):  # Windows and some network drives cannot do this for a folder
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _expendable_folder(target: Path) -> Path | None:
    return next((folder for folder in _expendable if target.is_relative_to(folder)), None)


def _refusal(target: Path, error: OSError) -> WriteError:
    cause = os.strerror(error.errno) if error.errno else error
    return WriteError(f"Cannot write {target}: {cause}.")


def _remove_abandoned(folder: Path) -> None:
    """Remove the temporary files of killed processes of this machine."""
    with suppress(OSError):
        for path in folder.iterdir():
            found = _TEMPORARY.fullmatch(path.name)
            if found and not psutil.pid_exists(int(found["process"])):
                path.unlink()
