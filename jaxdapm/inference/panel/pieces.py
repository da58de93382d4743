"""A panel's checkpoint: a small file that names the run, and beside it a folder of what is done."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxdapm.errors import InputError
from jaxdapm.files import PathLike
from jaxdapm.inference.runner import checkpoint
from jaxdapm.inference.runner.chains import Arrays

_LAYOUT = "assets in blocks"


def _identity(path: PathLike | None) -> Mapping[str, Any]:
    if path is None or not (file := Path(path).expanduser()).exists():
        return {}
    return checkpoint.load(file).identity


def is_of_whole_chains(path: PathLike | None) -> bool:
    """Whether there is a checkpoint that `run_chains` wrote."""
    return bool(found := _identity(path)) and found.get("layout") != _LAYOUT


def is_of_fixed_length(path: PathLike | None) -> bool:
    """Whether there is such a checkpoint, of a run that was not to go on until converged."""
    return is_of_whole_chains(path) and _identity(path).get("ess") is None


def platform_of(path: PathLike | None) -> str | None:
    """That on which a panel's checkpoint was begun, and must go on."""
    return _identity(path).get("device")


class Pieces:
    """The finished blocks, and the finished legs of the others. With no `path` it keeps nothing."""

    def __init__(self, path: PathLike | None, identity: Mapping[str, Any]) -> None:
        self.identity = {**identity, "layout": _LAYOUT}
        self.folder = None if path is None else Path(f"{os.fspath(path)}.blocks").expanduser()
        if path is not None and checkpoint.read(path, self.identity) is None:
            checkpoint.write(path, self.identity, {})
            self.discard("block-")
            self.discard("leg-")

    def read(self, name: str) -> Arrays | None:
        """None if the piece is missing or damaged, since it can be drawn again."""
        if self.folder is not None:
            with suppress(InputError):
                return checkpoint.read(self.folder / f"{name}.npz", self.identity)
        return None

    def write(self, name: str, arrays: Arrays) -> None:
        if self.folder is not None:
            checkpoint.write(self.folder / f"{name}.npz", self.identity, arrays)

    def read_leaves(self, name: str) -> list[np.ndarray] | None:
        saved = self.read(name)
        return None if saved is None else [saved[str(at)] for at in range(len(saved))]

    def write_leaves(self, name: str, tree: Any) -> None:
        self.write(name, {str(at): leaf for at, leaf in enumerate(jax.tree.leaves(tree))})

    def discard(self, prefix: str) -> None:
        """Remove the pieces whose names start so."""
        for path in self.folder.glob(f"{prefix}[0-9]*.npz") if self.folder else ():
            path.unlink(missing_ok=True)
