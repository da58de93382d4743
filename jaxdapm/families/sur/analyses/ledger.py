"""The estimates that a search has finished, so that it can go on after a stop."""

import os
import time
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxdapm.errors import InputError
from jaxdapm.files import PathLike
from jaxdapm.inference.evidence import Evidence
from jaxdapm.inference.runner import checkpoint
from jaxdapm.inference.runner.saver import CHECKPOINT_SECONDS
from jaxdapm.inference.runtime.progress import Bar

Estimator = Callable[[Int[np.ndarray, " row"]], Generator[Evidence, None, None]]
"""The numbers of some estimates → each of them in turn, whichever others are asked for."""


class Ledger:
    """For each stage of a search, a row an estimate, with NaN in those that are still to come."""

    def __init__(self, path: PathLike | None, identity: Mapping[str, Any], bar: Bar) -> None:
        if not isinstance(path, str | os.PathLike | None):
            raise InputError(f"checkpoint must be the path of a file, not {path!r}.")
        self.bar, self._path, self._identity, self._due = bar, path, identity, 0.0
        self._stages = {} if path is None else checkpoint.read(path, identity) or {}
        self._save()  # an unwritable path is found now, not after an hour

    def complete(self, stage: str, count: int, estimator: Estimator) -> Float[np.ndarray, "row 3"]:
        """The fields of `count` estimates, of which only those not yet known are computed."""
        rows = self._stages.setdefault(stage, np.full((count, len(Evidence._fields)), np.nan))
        missing = np.flatnonzero(np.isnan(rows[:, 0]))
        self.bar.advance(count - len(missing))
        if len(missing):
            try:
                with closing(estimator(missing)) as estimates:
                    for row, estimate in zip(missing, estimates, strict=True):
                        rows[row] = estimate
                        self.bar.advance(1)
                        if time.perf_counter() > self._due:
                            self._save()
            finally:
                self._save()
        return rows.copy()

    def _save(self) -> None:
        if self._path is not None:
            checkpoint.write(self._path, self._identity, self._stages)
        self._due = time.perf_counter() + CHECKPOINT_SECONDS
