"""1,168 stocks on three factors: the default command, and how it scales to ten times as many."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxdapm as jd
from benchmarks import commands, harness
from benchmarks.harness import Row

SHORT = ["--warmup", 20, "--draws", 20, "--thin", 1, "--keep-paths", 20]
RELEASE_SWEEPS, TRIAL_SWEEPS = 6000, 40

RELEASE_TRIAL = """
from jaxdapm.cli.tuning import tune_process
tune_process()
import jaxdapm as jd
from jaxdapm.families.betas import sweep
from jaxdapm.inference.runner import run_chains
from jaxdapm.inference.sampler import Schedule
returns, factors = map(jd.read_table, {files})
model = jd.ConditionalFactorModel(jd.excess_returns(returns, factors.pop("RF")), factors)
schedule = Schedule({half}, {half}, keep_paths=4)
print(run_chains(sweep.build, model._specification.problem(), schedule).sample_seconds)
"""
"""The chains that 0.2.0's command runs, without its minutes of diagnostics and report."""


def _words(returns: pd.DataFrame, path: Path) -> list[Any]:
    returns.round(4).to_csv(path)
    factors = harness.data_file("F-F_Research_Data_Factors.CSV").resolve()
    return [path, "--factors", factors, "--risk-free", "RF"]


def _stocks() -> pd.DataFrame:
    return 100 * jd.read_table(harness.data_file("stocks_1963_1993.csv.gz"))


def default(folder: Path) -> Iterator[Row]:
    """The release's time is that of its sweeps alone, scaled up from a short run of all stocks."""
    words = _words(_stocks(), folder / "all.csv")
    code = RELEASE_TRIAL.format(files=[str(words[0]), str(words[2])], half=TRIAL_SWEEPS // 2)
    old = commands.printed(code, folder, commands.release(folder)) * RELEASE_SWEEPS / TRIAL_SWEEPS
    new = commands.command(words, folder)
    yield Row("1,168 stocks", "s", new.seconds, old, "0.2.0, extrapolated", "≥ 5×")
    yield Row("… all but sampling", "s", new.seconds - new.sampling)
    yield Row(
        "… converged",
        "share",
        float(new.fit._groups["lengths"]["converged"].mean()),
        target="≥ 0.99",
    )
    yield Row("… peak memory", "GB", new.gigabytes, target="< 3")
    yield Row("… fit.nc", "MB", new.megabytes)


def tenfold(folder: Path) -> Iterator[Row]:
    """Each stock ten times over, with noise of its own."""
    stocks, rng = _stocks(), np.random.default_rng(0)
    copies = [(stocks + rng.normal(0, 3, stocks.shape)).add_suffix(f"_{at}") for at in range(10)]
    few, many = (
        commands.command([*_words(returns, folder / "copies.csv"), *SHORT], folder)
        for returns in (copies[0], pd.concat(copies, axis="columns"))
    )
    yield Row("11,680 stocks, short chains", "s", many.seconds)
    yield Row("… over 1,168", "ratio", many.seconds / few.seconds, target="≤ 11")
    ratio = many.fit.settings["sample_seconds"] / few.fit.settings["sample_seconds"]
    yield Row("… the draws alone", "ratio", ratio, target="≤ 11")
    yield Row("… peak memory", "GB", many.gigabytes, target="< 4")


def run() -> Iterator[Row]:
    for part in (tenfold, default):
        with tempfile.TemporaryDirectory() as folder:
            yield from part(Path(folder))


if __name__ == "__main__":
    harness.main(run)
