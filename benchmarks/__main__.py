"""Every benchmark, each in a fresh process, as one Markdown table. Names select some of them."""

import platform
import subprocess
import sys

import jax

from jaxdapm.inference.runtime.resources import cores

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

print(
    f"Python {platform.python_version()}, jax {jax.__version__}, {cores()} cores, "
    f"{jax.devices()[0].device_kind}\n\n"
    "| Measurement | Unit | jaxdapm | Peer | Ratio | Target |\n" + "| --- " * 6 + "|",
    flush=True,
)
runs = [
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]) for name in sys.argv[1:] or ALL
]
sys.exit(any(run.returncode for run in runs))
