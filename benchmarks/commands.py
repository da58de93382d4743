"""Whole runs of the conditional factor model, each in a fresh process on a cold cache."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import jaxdapm as jd
from benchmarks import harness

RELEASE = "dd04324"
"""The commit of 0.2.0."""


class Finished(NamedTuple):
    """Wall time, peak memory, and the stored fit with its size."""

    seconds: float
    gigabytes: float
    fit: Any
    megabytes: float

    @property
    def sampling(self) -> float:
        """The seconds of compilation, warm-up and draws."""
        return self.fit.settings["compile_seconds"] + self.fit.settings["sample_seconds"]


def release(folder: Path) -> Path:
    """A folder with the package as released."""
    command = ["git", "archive", RELEASE, "jaxdapm"]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
    if done.returncode:
        raise harness.Skip(f"the checkout lacks commit {RELEASE}")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder / "release", filter="data")
    return folder / "release"


def cold(folder: Path, package: Path | None = None) -> dict[str, Any]:
    """A new `cwd` and an `env` for a process, with nothing set that would speed it up."""
    here = Path(tempfile.mkdtemp(dir=folder))
    settings = {n: v for n, v in os.environ.items() if not n.startswith(("XLA_", "JAX_COMPIL"))}
    settings |= {"XDG_CACHE_HOME": str(here), "PYTHONWARNINGS": "ignore"}
    settings["PYTHONPATH"] = str(package or Path(jd.__file__).parents[1])
    return {"cwd": here, "env": settings}


def printed(code: str, folder: Path, package: Path | None = None) -> float:
    """The number that `code` prints."""
    return float(subprocess.check_output([sys.executable, "-c", code], **cold(folder, package)))


def python(code: str, folder: Path, package: Path | None = None) -> Finished:
    """Run `code`, which writes out/fit.nc, on a `cold` cache."""
    place, began = cold(folder, package), time.perf_counter()
    peak = harness.peak_gigabytes(code, **place)
    seconds, stored = time.perf_counter() - began, place["cwd"] / "out" / "fit.nc"
    return Finished(seconds, peak, jd.load(stored), stored.stat().st_size / 1e6)


def command(words: list[Any], folder: Path, package: Path | None = None) -> Finished:
    """Run `jaxdapm betas` with these `words`, as the installed script does."""
    words = ["betas", *map(str, words), "--quiet", "--out", "out"]
    print(" ".join(words), file=sys.stderr)
    code = (
        f"import sys; sys.argv[1:] = {words}\nfrom jaxdapm.cli.app import main\nassert not main()"
    )
    return python(code, folder, package)
