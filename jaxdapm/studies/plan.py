"""What a study consists of: estimators, each applied to the data sets of some designs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from jax.tree_util import Partial

Labels = Mapping[str, Sequence[Any]]
"""For a kept array, the names along its one axis, or a list of names for each axis."""


@dataclass(frozen=True)
class Case:
    """One estimator under one design.

    A `Partial` is a pytree: its function is static and its arguments are data. Cases that differ
    only in those arguments therefore share one compiled program.

    Attributes:
        simulate: key → (data, truth).
        estimate: (key, data) → what `statistics` takes.
        statistics: (estimates, truth) → the quantities to keep. None keeps the estimates.
        vectorize: whether the three are JAX functions. Otherwise they get NumPy generators.
        cpu_batch: the widest batch worth running on a CPU, where wider ones leave the cache.
    """

    design: str
    estimator: str
    replications: int
    simulate: Partial
    estimate: Partial
    statistics: Partial | None = None
    vectorize: bool = True
    cpu_batch: int = 25

    def __str__(self) -> str:
        return f"{self.estimator} under {self.design}"


@dataclass(frozen=True)
class Plan:
    """All that fixes a study's result, but for the seed.

    Attributes:
        level: of the intervals whose coverage is measured.
        settings: the choices that made the plan, as JSON values.
    """

    cases: Sequence[Case]
    labels: Labels = field(default_factory=dict)
    level: float = 0.9
    settings: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class _Fixed:
    function: Callable
    options: tuple[tuple[str, Any], ...]

    def __call__(self, *arguments: Any, **arrays: Any) -> Any:
        return self.function(*arguments, **arrays, **dict(self.options))


def bound(function: Callable, arrays: Mapping[str, Any] | None = None, **options: Any) -> Partial:
    """`function` with keywords filled in: `arrays` are data, and `options` are compiled in."""
    return Partial(_Fixed(function, tuple(options.items())), **(arrays or {}))
