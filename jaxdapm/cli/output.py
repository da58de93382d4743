"""A command's output folder: one run at a time, and a result that appears whole or not at all."""

from __future__ import annotations

import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import platformdirs

from jaxdapm.errors import InputError
from jaxdapm.files import replacing
from jaxdapm.files.folder import PRIVATE, Swap
from jaxdapm.files.lock import Lock

if TYPE_CHECKING:
    from jaxdapm.results.fit import Fit
    from jaxdapm.results.summary import Summary

_MAIN = ("fit.nc", "report.html", "tables.tex")
_LISTING = ".tables"
"""Lists the last run's tables and figures, so that a new one can remove those and nothing else."""

_LISTED = re.compile(r"(figures(_fit)*/)?[\w-][\w.-]*")


class NotWrittenError(Exception):
    """A fit was made, and could not go to its folder. The message says where it is."""


@dataclass(frozen=True)
class Output:
    """The folder of a run."""

    folder: Path
    overwrite: bool
    lock: Lock

    def require_free(self) -> None:
        """Take the lock, and refuse a folder that cannot be written or that holds a result."""
        folder = self.folder
        try:
            existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
            if not existing.is_dir() or not os.access(existing, os.W_OK):
                raise InputError(
                    f"Cannot write into {folder}: {existing} is not a writable folder."
                )
            if not self.lock.acquire():
                raise InputError(
                    f"Another run is writing into {folder}. Wait for it, or choose another --out."
                )
            Swap(folder).settle()
        except OSError as error:
            raise InputError(f"Cannot write into {folder}: {error.strerror}.") from error
        for path in (folder / name for name in _MAIN):
            if path.is_dir():
                raise InputError(f"Cannot write {path}: it is a folder. Choose another --out.")
            if path.exists() and not self.overwrite:
                raise InputError(
                    f"{folder} already holds {path.name}. Choose another --out, or give "
                    "--overwrite."
                )

    def publish(self, fit: Fit) -> Summary:
        """Write the result. If that fails, keep the fit somewhere else."""
        try:
            self.require_free()  # hours may have passed
            return write(fit, self.folder)
        except (InputError, OSError, MemoryError) as error:
            raise NotWrittenError(f"{self._cause(error)} {_keep(fit)}") from error
        except Exception as error:
            error.add_note(_keep(fit))
            raise

    def _cause(self, error: Exception) -> str:
        if isinstance(error.__cause__, OSError):  # name the folder, not a private file in it
            error = error.__cause__
        if isinstance(error, InputError):
            return str(error)
        cause = (error.strerror or error) if isinstance(error, OSError) else "Out of memory"
        return f"Cannot write the result into {self.folder}: {cause}."


@contextmanager
def claimed(folder: Path, overwrite: bool) -> Iterator[Output]:
    """Hold the folder for a run. One that writes nothing leaves nothing, not even the folder."""
    private = folder / PRIVATE
    made = [private, *(path for path in private.parents if not os.path.lexists(path))]
    output = Output(folder, overwrite, Lock(private / "lock"))
    try:
        output.require_free()
        yield output
    finally:
        output.lock.release()
        with suppress(OSError):
            for path in made:
                path.rmdir()


def write(fit: Fit, folder: Path) -> Summary:
    """Put the fit, its tables, figures and report in the place of an earlier run's, in one step."""
    listing = folder / _LISTING
    earlier = listing.read_text(errors="replace").split() if listing.is_file() else []
    earlier = [n for n in earlier if _LISTED.fullmatch(n) and _usable(folder, Path(n).parent)]
    written: list[str] = []

    def free(path: Path) -> str:
        # A file that we did not write is the user's own, perhaps an input.
        while (name := path.as_posix()) in written or (
            os.path.lexists(folder / name) and name not in earlier
        ):
            path = path.with_stem(f"{path.stem}_fit")
        written.append(name)
        return name

    figures = Path("figures")
    while not _usable(folder, figures):
        figures = Path(f"{figures}_fit")
    with Swap(folder).staging([*_MAIN, _LISTING, *earlier]) as stage:
        summary = fit.summary()
        tables = fit._chain_tables() + summary._tables + fit._exports()
        for table in {table.name: table for table in tables}.values():
            table.write(stage / free(Path(f"{table.name}{table.suffix}")))
        _write_text(stage / "tables.tex", summary.to_latex())
        fit.report(stage / "report.html", figures=stage / figures)
        # In reverse, so that no new name is that of a figure which has yet to move.
        for drawn in sorted((stage / figures).glob("*.pdf"), reverse=True):
            drawn.replace(stage / free(figures / drawn.name))
        _write_text(stage / _LISTING, "\n".join(written))
        fit.save(stage / "fit.nc")  # last, with whatever the tables have added to it
    return summary


def _usable(folder: Path, subfolder: Path) -> bool:
    """Whether files can be swapped there. A link may lead to another drive, or to a paper."""
    path = folder / subfolder
    if subfolder == Path() or not os.path.lexists(path):
        return True
    return path.is_dir() and not path.is_symlink() and os.access(path, os.W_OK)


def _write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def _keep(fit: Fit) -> str:
    """Save the fit in the first place that takes it, and say where in a sentence."""
    from jaxdapm.results import storage

    prefix = time.strftime("jaxdapm-kept-%Y%m%d-%H%M%S-")
    limit = _largest_file()
    for size in [None, *([limit] if limit else [])]:
        for place in (Path(), platformdirs.user_data_path("jaxdapm"), None):
            folder = None
            try:
                if place:
                    place.mkdir(parents=True, exist_ok=True)
                folder = Path(tempfile.mkdtemp(prefix=prefix, dir=place)).absolute()
                if size is None:
                    fit.save(folder / "fit.nc")
                    return f"The fit is kept in {folder / 'fit.nc'}"
                storage.write_in_parts(folder, fit._stored(), size)
                return (
                    f"No file may exceed {size:,} bytes, so the fit is kept in parts, which "
                    f"jaxdapm.load and `jaxdapm report` open, in {folder}"
                )
            except (InputError, OSError, MemoryError):
                if folder:
                    shutil.rmtree(folder, ignore_errors=True)
    return (
        "Neither the working, the home nor the temporary folder could take the fit. Make room, and "
        "repeat the command: it resumes from its last checkpoint, if it could save one."
    )


def _largest_file() -> int | None:
    """The limit that `ulimit -f` sets, if there is one."""
    if sys.platform == "win32":
        return None
    import resource

    limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
    return None if limit == resource.RLIM_INFINITY else limit
