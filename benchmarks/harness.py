"""What the benchmarks share.

A benchmark is a module whose `run()` yields `Row`s, and which ends with `harness.main(run)` under
its `__main__` guard. Run one with `python -m benchmarks.NAME`, or all with `make bench`. Both sides
of a ratio are measured in one run.
"""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from resuming.programs import SKIPPED


class Row(NamedTuple):
    """One measurement, beside a peer's if there is one."""

    what: str
    unit: str
    ours: float
    peer: float | None = None
    peer_name: str = ""
    target: str = ""

    def __str__(self) -> str:
        peer = ratio = ""
        if self.peer is not None:
            peer = f"{self.peer:.4g} ({self.peer_name})"
            is_rate = self.unit.endswith("/s")
            ratio = f"{self.ours / self.peer if is_rate else self.peer / self.ours:.3g}×"
        return f"| {self.what} | {self.unit} | {self.ours:.4g} | {peer} | {ratio} | {self.target} |"


class Skip(Exception):
    """The benchmark cannot run here, for the reason given."""


def data_file(name: str) -> Path:
    """A publisher's file from the folder that JAXDAPM_DATA names."""
    path = Path(os.environ.get("JAXDAPM_DATA", ""), name)
    if not path.exists():
        raise Skip(f"{name} is not in JAXDAPM_DATA; docs/data.md says where to get it")
    return path


def seconds(function: Callable[[], Any], repeats: int = 5) -> float:
    """The median wall time of `function`, after one call that compiles it."""
    import jax

    times = []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        jax.block_until_ready(function())
        times.append(time.perf_counter() - began)
    return statistics.median(times[1:])


def peak_gigabytes(code: str, **options: Any) -> float:
    """The peak resident memory of a fresh Python process that runs `code`, with these `options`."""
    probe = "import resource; print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
    if sys.platform == "linux":  # there, ru_maxrss starts from the parent's peak
        probe = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    done = subprocess.run(
        [sys.executable, "-c", f"{code}\n{probe}"],
        check=True,
        stdout=subprocess.PIPE,
        text=True,
        **options,
    )
    return int(done.stdout.split()[-1]) * (1 if sys.platform == "darwin" else 1024) / 1e9


def main(run: Callable[[], Iterable[Row]]) -> None:
    """Print a benchmark's rows as those of a Markdown table."""
    try:
        for row in run():
            print(row, flush=True)
    except Skip as reason:
        print(f"Skipped: {reason}.", file=sys.stderr)
        sys.exit(SKIPPED)
