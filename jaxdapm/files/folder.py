"""Replacing several files of a folder in one step, and leaving its other files alone.

No system call does that. So for a moment each name is a symbolic link that leads through one more
link, `current`, to the old files. Turning `current` to the new files changes them all at once, and
then each link gives way to its file. A process that is killed leaves the old set or the new one
readable, and `settle` tidies up after it.

Where there are no links, `current` is a plain file that records the decision. A kill during the
renames then leaves some files missing, but no old one beside a new one, until `settle` ends them.
"""

import errno
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxdapm.files.atomic import flush
from jaxdapm.files.signals import uninterrupted

PRIVATE = ".jaxdapm"
"""The subfolder for all that is not yet a result."""


class Swap:
    """A change to the files of `folder`. Hold the folder's lock while you use it."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._work = folder, folder / PRIVATE / "swap"
        self._old, self._new, self._current = (self._work / n for n in ("old", "new", "current"))
        self._dropped = self._work / "dropped.json"

    @contextmanager
    def staging(self, replaced: Iterable[str]) -> Iterator[Path]:
        """Yield an empty folder. If the block succeeds, its files take the place of `replaced`.

        A name may lead into a subfolder, as "figures/alphas.pdf" does.
        """
        self.settle()
        try:
            self._new.mkdir(parents=True)
            yield self._new
            with uninterrupted():
                self._commit(set(replaced))
                with suppress(OSError):  # through the links, the new files are already in place
                    self.settle()
                if self._current.is_file():
                    self.settle()
        except BaseException:
            with suppress(OSError):
                self.settle()
            raise

    def _commit(self, replaced: set[str]) -> None:
        new = set(_names(self._new))
        for name in new:
            if (self._folder / name).is_dir():
                raise IsADirectoryError(errno.EISDIR, "Is a directory", str(self._folder / name))
        old = {name for name in replaced | new if (self._folder / name).is_file()}
        self._dropped.write_text(json.dumps(sorted(old - new)), encoding="utf-8")
        flush(self._dropped)
        try:
            self._old.mkdir()
            for name in old:
                (self._old / name).parent.mkdir(exist_ok=True)
                os.link((self._folder / name).resolve(), self._old / name)
            _flush_all(self._old, old)
            self._link(self._current, Path("old"))
        except OSError:
            decision = self._work / "decision"
            decision.touch()
            decision.replace(self._current)
        else:
            for name in sorted(old | new):
                (self._folder / name).parent.mkdir(exist_ok=True)
                self._link(self._folder / name, self._through(name))
            _flush_all(self._folder, old | new)
            self._link(self._current, Path("new"))
        flush(self._work)

    def _through(self, name: str) -> Path:
        return Path(*[".."] * name.count("/"), self._current.relative_to(self._folder), name)

    def _link(self, path: Path, target: Path) -> None:
        link = self._work / "link"
        link.symlink_to(target, target_is_directory=path == self._current)
        link.replace(path)

    def settle(self) -> None:
        """Finish a change that was decided, undo one that was not, and remove its traces."""
        if not self._work.exists():
            return
        if os.path.lexists(self._current):
            linked = self._current.is_symlink()
            chosen = self._work / self._current.readlink() if linked else self._new
            files, dropped = _names(chosen), json.loads(self._dropped.read_bytes())
            if not linked:
                for name in [*dropped, *files]:
                    (self._folder / name).unlink(missing_ok=True)
            for name in files:
                (self._folder / name).parent.mkdir(exist_ok=True)
                (chosen / name).replace(self._folder / name)
            left = [*dropped, *_names(self._new)]
            for name in left:
                path = self._folder / name
                if path.is_symlink() and path.readlink() == self._through(name):
                    path.unlink()
            for subfolder in {Path(name).parent for name in left} - {Path()}:
                with suppress(OSError):  # unless it holds something
                    (self._folder / subfolder).rmdir()
            _flush_all(self._folder, files)
            self._current.unlink()
        shutil.rmtree(self._work)


def _names(folder: Path) -> list[str]:
    found = (path for path in folder.rglob("*") if not path.is_dir())
    return sorted(path.relative_to(folder).as_posix() for path in found)


def _flush_all(folder: Path, names: Iterable[str]) -> None:
    for each in {folder} | {(folder / name).parent for name in names}:
        flush(each)
