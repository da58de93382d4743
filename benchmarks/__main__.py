"""Every benchmark, each in a fresh process, as one Markdown table. Names select some of them.

One that has finished on this code and machine is taken from out/bench, and not run again.
"""

import platform
import sys
from pathlib import Path

import jax

from jaxdapm.inference.runtime.resources import cores
from resuming.programs import tabulate
from resuming.record import Record, digest

ALL = (
    "betas",
    "release",
    "stocks",
    "prices",
    "fama_macbeth",
    "sur",
    "predictability",
    "term_structure",
    "term_premia",
    "state_space",
    "gpu",
    "compilation",
    "studies",
    "reading",
)

names = sys.argv[1:] or ALL
if unknown := [name for name in names if name not in ALL]:
    sys.exit(f"There is no benchmark {unknown[0]}. Choose among {', '.join(ALL)}.")
root = Path(__file__).parents[1]
heading = (
    f"Python {platform.python_version()}, jax {jax.__version__}, {cores()} cores, "
    f"{jax.devices()[0].device_kind}\n\n"
    "| Measurement | Unit | jaxdapm | Peer | Ratio | Target |\n" + "| --- " * 6 + "|\n"
)
record = Record(root / "out" / "bench" / digest(root, ("jaxdapm", "benchmarks", "models"), heading))
commands = {name: [sys.executable, "-m", f"benchmarks.{name}"] for name in names}
sys.exit(not tabulate(record, commands, heading))
