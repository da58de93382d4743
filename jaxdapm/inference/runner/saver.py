"""When a run of chains saves its checkpoint, and how it goes on from one."""

import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxdapm.errors import InputError
from jaxdapm.files import PathLike
from jaxdapm.inference.runner import checkpoint as checkpoints
from jaxdapm.inference.runner import chunk
from jaxdapm.inference.runner.chains import Arrays, Group, by_chain
from jaxdapm.inference.sampler import Schedule

CHECKPOINT_SECONDS = 2.0
"""The least time between checkpoints. Large ones are spaced to take a twentieth of the run."""

DIGEST = "data, model or prior"


def identity(schedule: Schedule, digest: Any) -> dict[str, Any]:
    """Without the aim, so that a higher one takes a finished run further."""
    return {name: n for name, n in asdict(schedule).items() if name != "ess"} | {DIGEST: digest}


def named(tree: Any) -> Arrays:
    """The leaves, under the names that a checkpoint gives them."""
    return {jax.tree_util.keystr(path): leaf for path, leaf in jax.tree.leaves_with_path(tree)}


def as_far_as_saved(schedule: Schedule, path: PathLike | None) -> Schedule:
    """For a run until converged, the length that its checkpoint had come to."""
    if schedule.ess is None or path is None or not Path(path).expanduser().exists():
        return schedule
    saved = checkpoints.load(Path(path).expanduser())
    return replace(schedule, draws=saved.identity.get("draws", schedule.draws))


class Saver:
    """Keeps the checkpoint of a run, if it has one."""

    def __init__(self, path: PathLike | None, groups: list[Group], carry: chunk.Carry) -> None:
        self.path, self.groups, self.carry = path, groups, carry
        self.due = 0.0
        self.digest = path and checkpoints.fingerprint(groups[0].data)

    @property
    def identity(self) -> dict[str, Any]:
        return identity(self.groups[0].schedule, self.digest)

    def save_if_due(self) -> None:
        if time.perf_counter() > self.due:
            self.save()

    def save(self) -> None:
        if self.path is None:
            return
        began = time.perf_counter()
        # Other threads may be writing draws past these positions; a resumed run redraws those.
        tree = {"chains": by_chain(self.groups), "kept": self.groups[0].kept}
        checkpoints.write(self.path, self.identity, named(tree))
        ended = time.perf_counter()
        self.due = ended + max(CHECKPOINT_SECONDS, 20 * (ended - began))

    def restore(self) -> list[Any]:
        """Refill the kept draws, and return each group's position, or None for a fresh start."""
        saved = None if self.path is None else checkpoints.read(self.path, self.identity)
        if saved is None:
            return [None] * len(self.groups)
        kept = self.groups[0].kept
        tree = {"chains": [(0, self.carry)] * self.groups[0].schedule.chains, "kept": kept}
        expected = named(tree)
        for name in expected.keys() - saved.keys():
            if name.endswith("_energy']"):  # which 0.2.0 did not keep
                saved[name] = np.full_like(expected[name], np.nan)
        if any(n not in saved or saved[n].shape != np.shape(a) for n, a in expected.items()):
            raise InputError(f"The checkpoint {self.path} belongs to another sampler.")
        tree = jax.tree.unflatten(jax.tree.structure(tree), [saved[name] for name in expected])
        jax.tree.map(np.copyto, kept, tree["kept"])
        positions = []
        for group in self.groups:
            steps, carries = zip(*(tree["chains"][chain] for chain in group.chains), strict=True)
            if len(set(map(int, steps))) > 1:
                raise InputError(f"Resume {self.path} on the devices that it was written on.")
            stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *carries)
            positions.append((int(steps[0]), stacked if group.batched else carries[0]))
        return positions
