"""The replications that are done: in memory and, with a checkpoint, in a file for each batch."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from jaxdapm.errors import InputError
from jaxdapm.files import PathLike
from jaxdapm.inference import checkpoint
from jaxdapm.results.storage import as_json
from jaxdapm.studies.batches import Batch, Job

_HEADER, _BATCHES = "study.npz", "batch-*.npz"


class Ledger:
    """A row for each replication of each job. Batches may come in any size and order.

    Attributes:
        errors: for each job, the message of each replication that raised.
    """

    def __init__(
        self, jobs: Sequence[Job], identity: dict[str, Any], folder: PathLike | None
    ) -> None:
        self.rows = [np.full((job.case.replications, job.columns), np.nan) for job in jobs]
        self.done = [np.zeros(job.case.replications, bool) for job in jobs]
        self.errors: list[dict[int, str]] = [{} for _ in jobs]
        self._identity = json.loads(as_json(identity))
        self._folder = None if folder is None else Path(folder).expanduser()
        if self._folder is not None:
            self._restore(self._folder)

    def _restore(self, folder: Path) -> None:
        if folder.is_file():
            raise InputError(f"A study's checkpoint is a folder, and {folder} is a file.")
        checkpoint.read(folder / _HEADER, self._identity)
        for path in sorted(folder.glob(_BATCHES)):
            if saved := checkpoint.read(path, self._identity):
                self._enter(int(saved.pop("job")), Batch(**saved))
        # Written first, so that a folder that cannot be written is found before any work.
        checkpoint.write(folder / _HEADER, self._identity, {})

    def _enter(self, job: int, batch: Batch) -> None:
        self.rows[job][batch.numbers] = batch.rows
        self.done[job][batch.numbers] = True
        pairs = zip(batch.numbers.tolist(), batch.errors.tolist(), strict=True)
        self.errors[job] |= {number: message for number, message in pairs if message}

    def add(self, job: int, batch: Batch) -> None:
        """Keep a finished batch."""
        self._enter(job, batch)
        if self._folder is not None:
            path = self._folder / _BATCHES.replace("*", f"{job}-{batch.numbers[0]}")
            checkpoint.write(path, self._identity, {"job": np.array(job), **batch._asdict()})

    def missing(self, job: int) -> list[int]:
        """The replications that are still to run."""
        return np.flatnonzero(~self.done[job]).tolist()


def discard(folder: Path) -> None:
    """Remove a checkpoint's own files, and the folder if that empties it."""
    for path in (*folder.glob(_BATCHES), folder / _HEADER):
        path.unlink(missing_ok=True)
    with suppress(OSError):
        folder.rmdir()
