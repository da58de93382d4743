"""The replications that are done: in memory and, with a checkpoint, in a file for each batch."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxdapm.errors import InputError
from jaxdapm.files import PathLike
from jaxdapm.inference.runner import checkpoint
from jaxdapm.results.storage import as_json
from jaxdapm.studies.execution.batches import Batch, Job

DIGESTS = "functions or data"
"""The entry of a study's identity that holds a digest for each job."""

_HEADER, _BATCHES = "study.npz", "batch-*.npz"
_IF_DAMAGED = "Move that file away: the study keeps its other batches, and runs what is missing."
_AUDITED, _ROUNDING = 5, 1e-6


class Audit(NamedTuple):
    """Replications to run again, since the program that saved them is not the present one."""

    job: int
    written_with: str
    numbers: list[int]


class Ledger:
    """A row for each replication of each job. Batches may come in any size and order.

    An upgrade changes the digests as an edit of the functions does. So batches of other versions
    are judged by their values: a few replications must come out the same again.

    Attributes:
        errors: for each job, the message of each replication that raised.
        audits: what must pass `confirm` before the study goes on.
    """

    def __init__(
        self, jobs: Sequence[Job], identity: dict[str, Any], folder: PathLike | None
    ) -> None:
        if not isinstance(folder, str | os.PathLike | None):
            raise InputError(f"checkpoint must be the path of a folder, not {folder!r}.")
        self.rows = [np.full((job.case.replications, job.columns), np.nan) for job in jobs]
        self.done = [np.zeros(job.case.replications, bool) for job in jobs]
        self.errors: list[dict[int, str]] = [{} for _ in jobs]
        self.audits: list[Audit] = []
        self._jobs, self._identity = jobs, json.loads(as_json(identity))
        self._folder = None if folder is None else Path(folder).expanduser()
        if self._folder is not None:
            self._restore(self._folder)

    def _load(self, path: Path) -> checkpoint.Saved:
        saved, identity = checkpoint.load(path, _IF_DAMAGED), dict(self._identity)
        if DIGESTS not in saved.identity:
            raise InputError(f"{path} is not a study's checkpoint. Give another checkpoint path.")
        if checkpoint.upgrade(saved):
            del identity[DIGESTS]
        checkpoint.require_same(saved, identity)
        return saved

    def _restore(self, folder: Path) -> None:
        if folder.is_file():
            raise InputError(f"A study's checkpoint is a folder, and {folder} is a file.")
        if (folder / _HEADER).exists():
            self._load(folder / _HEADER)
        audits: dict[tuple[int, str], Audit] = {}
        for saved in map(self._load, sorted(folder.glob(_BATCHES))):
            job, batch = int(saved.arrays.pop("job")), Batch(**saved.arrays)
            digest = saved.identity[DIGESTS].split()[job]
            if batch.rows.shape[1] != self._jobs[job].columns:
                raise self._refusal(Audit(job, checkpoint.upgrade(saved), []), "other quantities")
            if digest != self._identity[DIGESTS].split()[job]:
                audit = audits.setdefault((job, digest), Audit(job, checkpoint.upgrade(saved), []))
                audit.numbers.extend(batch.numbers.tolist())
            self._enter(job, batch)
        for audit in audits.values():
            # One that failed says little about the program.
            ordered = sorted((np.isnan(self.rows[audit.job][n]).any(), n) for n in audit.numbers)
            self.audits.append(audit._replace(numbers=[n for _, n in ordered[:_AUDITED]]))

    def _refusal(self, audit: Audit, what: str) -> InputError:
        return InputError(
            f"The checkpoint {self._folder} was written with "
            f"{audit.written_with or 'other functions'}, and {self._jobs[audit.job].case} now "
            f"gives {what} than it holds. If the functions or data have changed, restore them. "
            "Otherwise the version is the cause: finish the study with the one that began it, or "
            "give another checkpoint path to start again. The saved batches are unchanged."
        )

    def confirm(self, audit: Audit, again: Batch) -> None:
        """Refuse the checkpoint unless replications that were run `again` agree up to rounding."""
        before = self.rows[audit.job][audit.numbers]
        scale = np.abs(np.where(np.isfinite(before), before, 0)).max(axis=0)
        if not np.isclose(again.rows, before, 0, _ROUNDING * scale, equal_nan=True).all():
            raise self._refusal(audit, "other values")

    @contextmanager
    def claimed(self, columns: Sequence[Sequence[tuple[str, str]]]) -> Iterator[None]:
        """Mark the folder as this study's, which also finds one that cannot be written.

        A study that stops before its first batch leaves no mark to refuse the corrected call.
        """
        if self._folder is None:
            yield
            return
        existed = self._folder.exists()
        names = {f"columns-{job}": np.array(each) for job, each in enumerate(columns)}
        checkpoint.write(self._folder / _HEADER, self._identity, names)
        try:
            yield
        finally:
            if not any(self._folder.glob(_BATCHES)):
                with suppress(OSError):
                    (self._folder / _HEADER).unlink()
                    if not existed:
                        self._folder.rmdir()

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
    half_written = folder.glob(f".{_BATCHES}")  # by a process that was killed
    for path in (*folder.glob(_BATCHES), *half_written, folder / _HEADER):
        path.unlink(missing_ok=True)
    with suppress(OSError):
        folder.rmdir()
