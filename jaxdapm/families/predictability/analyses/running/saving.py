"""The filters' results so far, kept in one checkpoint if there is one."""

import time
from collections.abc import Mapping, Sequence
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

SECONDS, SHARE = 30, 0.05
"""The least time between two saves, and the most of a run's time that they may take."""


def beside(path: PathLike | None, label: object) -> Path | None:
    """The checkpoint of one of several runs that were given one path."""
    return None if path is None else Path(path).with_stem(f"{Path(path).stem}-{label}")


class Progress:
    """Each sample's arrays of the finished legs. It saves now and then, and however it is left."""

    def __init__(
        self, path: PathLike | None, specs: Sequence[Specification], options: Mapping[str, Any]
    ) -> None:
        self.arrays: list[Arrays] = [{} for _ in specs]
        self._path, self._due, self._unsaved = path, time.monotonic() + SECONDS, False
        self._exits, first = ExitStack(), specs[0]
        series = [(spec.returns.to_numpy(), spec.predictor.to_numpy()) for spec in specs]
        self._identity = {
            "data": checkpoint.fingerprint(series),
            "variant": first.name,
            "training": first.training,
            "prior": checkpoint.fingerprint(beliefs(first.stated, first.per_year)),
            **options,
        }

    def __enter__(self) -> Self:
        if self._path is None:
            return self
        stored = checkpoint.read(self._path, self._identity)
        for key, values in (stored or {}).items():
            number, group, name = key.split(".")
            self.arrays[int(number)].setdefault(group, {})[name] = values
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

    def dates(self, number: int) -> int:
        """How many of that sample's are done."""
        return len(self.arrays[number]["scores"]["forecast"]) if self.arrays[number] else 0

    def add(self, number: int, leg: Arrays) -> None:
        """Append the leg's dates to that sample's, and take its posterior and state."""
        before = self.arrays[number]
        joined = {
            group: {name: np.concatenate([before[group][name], own[name]]) for name in own}
            for group, own in leg.items()
            if before and DIMS[group][0] == "date"
        }
        self.arrays[number], self._unsaved = leg | joined, True
        if time.monotonic() >= self._due:
            self._save()

    def _save(self) -> None:
        began = time.monotonic()
        if self._path is not None:
            flat = {
                f"{number}.{group}.{name}": values
                for number, arrays in enumerate(self.arrays)
                for group, own in arrays.items()
                for name, values in own.items()
            }
            checkpoint.write(self._path, self._identity, flat)
        self._due = began + max(SECONDS, (time.monotonic() - began) / SHARE)
        self._unsaved = False
