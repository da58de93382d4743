"""The README's command beside release 0.2.0's, and the same run from Python."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks import commands, harness
from benchmarks.betas import FILES, rates
from benchmarks.harness import Row

FROM_PYTHON = """
import os, jaxdapm as jd
returns, factors = (jd.read_table(name).loc["1963-07":"2013-12"] for name in {files})
returns = jd.excess_returns(returns, factors.pop("RF"))
os.mkdir("out")
jd.ConditionalFactorModel(returns, factors).sample(draws=2500).save("out/fit.nc")
"""


def _rates(run: commands.Finished) -> tuple[float, float]:
    return rates({name: a.to_numpy() for name, a in run.fit.posterior.items()}, run.sampling)


def run() -> Iterator[Row]:
    files = [str(harness.data_file(name).resolve()) for name in FILES]
    words = [files[0], "--factors", files[1], "--risk-free", "RF"]
    words += ["--start", "1963-07", "--end", "2013-12"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        old = commands.command(words, folder, commands.release(folder))
        new = commands.command(words, folder)
        yield Row("The README's command", "s", new.seconds, old.seconds, "0.2.0", "≥ 3×")
        yield Row("… compiling", "s", *(r.fit.settings["compile_seconds"] for r in (new, old)))
        yield Row("… all but sampling", "s", new.seconds - new.sampling, old.seconds - old.sampling)
        yield Row("… fit.nc", "MB", new.megabytes, old.megabytes, "0.2.0", "≥ 3×")
        yield Row("… peak memory", "GB", new.gigabytes, old.gigabytes, "0.2.0")
        yield Row("… converged", "", new.fit.converged, target="1")
        tables = [each.fit._groups["diagnostics"].to_dataframe() for each in (new, old)]
        errors = sum(table["sd"] ** 2 / table["ess_bulk"] for table in tables) ** 0.5
        gaps = (tables[0]["mean"] - tables[1]["mean"]) / errors
        yield Row("… means less the long run's, deviation", "errors", gaps.std(), target="about 1")
        yield Row("… the largest of them", "errors", gaps.abs().max())

        fixed = commands.command([*words, "--draws", 2500], folder)
        (median, worst), (old_median, old_worst) = _rates(fixed), _rates(old)
        yield Row(
            "2,500 draws: effective, median τ", "draws/s", median, old_median, "0.2.0", "≥ 1.5×"
        )
        yield Row("… worst parameter", "draws/s", worst, old_worst, "0.2.0", "≥ 1×")
        script = commands.python(FROM_PYTHON.format(files=files), folder)
        yield Row("… from Python", "s", script.sampling, fixed.sampling, "the command", "≥ 0.87×")


if __name__ == "__main__":
    harness.main(run)
