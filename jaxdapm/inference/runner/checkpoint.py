"""A run in progress, on disk: NumPy arrays and a JSON header in one zip file, with no pickle."""

import functools
import hashlib
import json
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxdapm import __version__
from jaxdapm.errors import InputError
from jaxdapm.files import PathLike, replacing

FORMAT_VERSION = 1

_NOT_ARRAYS = ("header", "allow_pickle")
"""Under NumPy 2.0 and 2.1, release 0.2.0 stored that option of `savez` as an array."""


class Saved(NamedTuple):
    """A checkpoint's content. The first release recorded no `versions`."""

    path: Path
    identity: dict[str, Any]
    versions: dict[str, str]
    arrays: dict[str, np.ndarray]


@functools.cache
def versions() -> dict[str, str]:
    """Of the libraries whose upgrade can change a digest."""
    libraries = ("jax", "jaxlib", "numpy", "blackjax", "numpyro", "optax")
    return {"jaxdapm": __version__} | {name: metadata.version(name) for name in libraries}


def upgrade(saved: Saved) -> str:
    """The versions that wrote `saved`, in words, if they are not those that run now."""
    if not saved.versions:
        return "an earlier version of jaxdapm"
    return ", ".join(
        f"{name} {then} (now {now})"
        for name, then in saved.versions.items()
        if (now := versions().get(name, then)) != then
    )


def fingerprint(tree: Any) -> str:
    """A digest of the arrays in a pytree, and of the static choices that it carries."""
    digest = hashlib.sha256()

    def visit(node: Any) -> None:
        children, shape = jax.tree.flatten(node, is_leaf=lambda child: child is not node)
        if jax.tree_util.treedef_is_leaf(shape) and children:
            array = np.asarray(node)
            digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
        elif not children and hasattr(node, "__dict__"):
            digest.update(repr(sorted(vars(node).items())).encode())
        else:
            for child in children:
                visit(child)

    visit(tree)
    return digest.hexdigest()


def write(path: PathLike, identity: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> None:
    """Save `arrays`, with the `identity` of the run that they belong to."""
    # savez has `allow_pickle` only from NumPy 2.2.
    if pickled := [name for name, array in arrays.items() if np.asarray(array).dtype.hasobject]:
        raise TypeError(f"A checkpoint holds numbers and text, but {pickled} hold objects.")
    header = json.dumps(
        {"jaxdapm_checkpoint": FORMAT_VERSION, "identity": identity, "versions": versions()}
    )
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, header=np.array(header), **arrays)  # type: ignore[arg-type]


def load(path: Path, if_damaged: str = "Give another checkpoint path.") -> Saved:
    """The content of a checkpoint, of whatever run."""
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as file:
            header = json.loads(str(file["header"]))
            newer = header["jaxdapm_checkpoint"] > FORMAT_VERSION
            if not newer:
                arrays = {name: file[name] for name in file.files if name not in _NOT_ARRAYS}
                return Saved(
                    path, dict(header["identity"]), dict(header.get("versions", {})), arrays
                )
    except MemoryError:
        raise
    except (PermissionError, IsADirectoryError) as error:
        raise InputError(f"Cannot read the checkpoint file {path}: {error.strerror}.") from error
    except Exception as error:  # each layer of the file has its own errors for damage
        raise InputError(
            f"{path} is damaged or is not a jaxdapm checkpoint. {if_damaged}"
        ) from error
    raise InputError(f"{path} was written by a newer jaxdapm. Upgrade to resume it.")


def require_same(saved: Saved, identity: Mapping[str, Any]) -> None:
    """Refuse what was saved by a run that differs in an entry of `identity`."""
    changed = {name: now for name, now in identity.items() if saved.identity.get(name) != now}
    if not changed:
        return
    named = ", ".join(
        name if isinstance(now, str) else f"{name} ({saved.identity.get(name)} then, {now} now)"
        for name, now in changed.items()
    )
    message = (
        f"The checkpoint {saved.path} belongs to another run, which differs in {named}. "
        "Restore those settings, or give another checkpoint path."
    )
    if all(isinstance(now, str) for now in changed.values()) and (then := upgrade(saved)):
        message += f" It was written with {then}: if nothing else has changed, finish it with that."
    raise InputError(message)


def read(path: PathLike, identity: Mapping[str, Any]) -> dict[str, np.ndarray] | None:
    """The arrays saved by a run of the same `identity`, or None if there is no file yet."""
    path = Path(path).expanduser()
    if not path.exists():
        return None
    saved = load(path)
    require_same(saved, identity)
    return saved.arrays
