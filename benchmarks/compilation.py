"""How much of each family's demo is spent tracing and compiling, with nothing in the cache.

`benchmarks/betas.py` has the same for the reference problem.
"""

import time
from collections.abc import Iterator

import jax

from benchmarks import harness
from benchmarks.harness import Row
from jaxdapm.cli.commands.demo import DEMOS

FAMILIES = ("prices", "sur", "yields", "predict")


def covered(spans: list[tuple[float, float]]) -> float:
    """The length of the union of `spans`, which nest and overlap."""
    total, reached = 0.0, 0.0
    for start, end in sorted(spans):
        total, reached = total + max(0.0, end - max(start, reached)), max(reached, end)
    return total


def run() -> Iterator[Row]:
    jax.config.update("jax_enable_compilation_cache", False)
    spans: list[tuple[float, float]] = []

    def note(event: str, start: float, end: float, **_: object) -> None:
        if event.startswith("/jax/core/compile/"):
            spans.append((start, end))

    jax.monitoring.register_event_time_span_listener(note)
    for family in FAMILIES:
        spans.clear()
        began = time.perf_counter()
        DEMOS[family](False)
        seconds = time.perf_counter() - began
        yield Row(f"Demo of {family}", "s", seconds)
        yield Row("… compilation, cold cache", "share", covered(spans) / seconds, target="< 0.2")


if __name__ == "__main__":
    harness.main(run)
