"""A filter's results so far, kept in a checkpoint if there is one."""

import time
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np

from jaxdapm.families.predictability.analyses.running.summaries import DIMS, Arrays
from jaxdapm.families.predictability.inputs.priors import beliefs
from jaxdapm.families.predictability.inputs.specification import Specification
from jaxdapm.files import PathLike
from jaxdapm.files.signals import stopping_gently
from jaxdapm.inference.runner import checkpoint

SECONDS = 30
"""The least time between two saves."""


def beside(path: PathLike | None, label: object) -> Path | None:
    """The checkpoint of one of several runs that were given one path."""
    return None if path is None else Path(path).with_stem(f"{Path(path).stem}-{label}")


class Progress:
    """The arrays of the finished legs. It saves now and then, and however the block is left."""

    def __init__(
        self, path: PathLike | None, spec: Specification, options: Mapping[str, Any]
    ) -> None:
        self.arrays: Arrays = {}
        self._path, self._saved, self._unsaved = path, time.monotonic(), False
        self._exits = ExitStack()
        self._identity = {
            "data": checkpoint.fingerprint((spec.returns.to_numpy(), spec.predictor.to_numpy())),
            "variant": spec.name,
            "training": spec.training,
            "prior": checkpoint.fingerprint(beliefs(spec.stated, spec.per_year)),
            **options,
        }

    def __enter__(self) -> Self:
        if self._path is None:
            return self
        stored = checkpoint.read(self._path, self._identity)
        for key, values in (stored or {}).items():
            group, name = key.split(".")
            self.arrays.setdefault(group, {})[name] = values
        if stored is None:
            self._save()  # a path that cannot be written is refused before the work
        self._exits.enter_context(stopping_gently())
        return self

    def __exit__(self, *error: Any) -> None:
        try:
            if self._unsaved:
                self._save()
        finally:
            self._exits.__exit__(*error)

    @property
    def dates(self) -> int:
        """How many are done."""
        return len(self.arrays["scores"]["forecast"]) if self.arrays else 0

    def add(self, leg: Arrays) -> None:
        """Append the leg's dates, and take its posterior and state for the latest."""
        joined = {
            group: {name: np.concatenate([self.arrays[group][name], own[name]]) for name in own}
            for group, own in leg.items()
            if self.arrays and DIMS[group][0] == "date"
        }
        self.arrays, self._unsaved = leg | joined, True
        if time.monotonic() - self._saved >= SECONDS:
            self._save()

    def _save(self) -> None:
        if self._path is not None:
            flat = {f"{g}.{name}": a for g, own in self.arrays.items() for name, a in own.items()}
            checkpoint.write(self._path, self._identity, flat)
        self._saved, self._unsaved = time.monotonic(), False
