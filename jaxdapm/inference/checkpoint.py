"""A run in progress, on disk: NumPy arrays and a JSON header in one zip file, with no pickle."""

import hashlib
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxdapm.errors import InputError
from jaxdapm.files import PathLike, replacing

FORMAT_VERSION = 1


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
    header = json.dumps({"jaxdapm_checkpoint": FORMAT_VERSION, "identity": identity})
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.savez(file, allow_pickle=False, header=np.array(header), **arrays)


def read(path: PathLike, identity: Mapping[str, Any]) -> dict[str, np.ndarray] | None:
    """The arrays saved by a run of the same `identity`, or None if there is no file yet."""
    path = Path(path).expanduser()
    if not path.exists():
        return None
    try:
        with np.load(path, allow_pickle=False) as file:
            header = json.loads(str(file["header"]))
            version, saved = header["jaxdapm_checkpoint"], header["identity"]
            arrays = {name: file[name] for name in file.files if name != "header"}
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is damaged or is not a jaxdapm checkpoint. Give another checkpoint path."
        ) from error
    if version > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer jaxdapm. Upgrade to resume it.")
    changed = [
        name if isinstance(value, str) else f"{name} ({saved.get(name)} then, {value} now)"
        for name, value in identity.items()
        if saved.get(name) != value
    ]
    if changed:
        raise InputError(
            f"The checkpoint {path} belongs to another run, which differs in {', '.join(changed)}. "
            "Restore those settings, or give another checkpoint path."
        )
    return arrays
