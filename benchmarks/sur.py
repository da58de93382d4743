"""The SUR sampler beside bayesm's `rsurGibbs`, its memory, and the search over factors."""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks import harness
from benchmarks.harness import Row
from jaxdapm.inference.runtime.process import prepare

DRAWS, WARMUP, CHAINS = 2500, 200, 4

# The same posterior: A is G₀⁻¹, and R₀⁻¹ is left at nu·I because rsurGibbs fails when given its V.
# It runs one chain, on one core.
BAYESM = """
arguments <- commandArgs(TRUE)
data <- as.matrix(read.csv(arguments[1], header = FALSE))
equations <- lapply(1:25, function(i) list(y = data[, i], X = cbind(1, data[, 26:28])))
prior <- list(betabar = rep(0, 100), A = diag(100) / 4, nu = 28)
set.seed(0)
seconds <- system.time(capture.output(out <- bayesm::rsurGibbs(
  list(regdata = equations), prior, list(R = as.integer(arguments[3]), nprint = 0)
)))[["elapsed"]]
scales <- sqrt(unclass(out$Sigmadraw)[, seq(1, 625, by = 26)])
writeBin(c(seconds, t(cbind(unclass(out$betadraw), scales))), arguments[2])
"""

LARGE = """
import numpy as np, jaxdapm as jd
rng = np.random.default_rng(0)
factors = rng.normal(size=(600, 6))
returns = factors @ rng.normal(size=(6, 100)) + rng.normal(size=(600, 100))
fit = jd.SURModel(returns, factors).sample()
assert fit.converged and fit.evidence().reliable
"""


def bayesm(returns: Any, factors: Any) -> tuple[float, Any] | None:
    """Seconds and draws over (1, draw, parameter), or None where R or bayesm is absent."""
    import numpy as np

    probe = ["Rscript", "-e", "library(bayesm)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        print("Skipped the comparison with bayesm: install R and r-cran-bayesm.", file=sys.stderr)
        return None
    with tempfile.TemporaryDirectory() as folder:
        script, data, out = (Path(folder, name) for name in ("sur.R", "data.csv", "draws.bin"))
        script.write_text(BAYESM)
        np.savetxt(data, np.hstack([returns, factors]), delimiter=",")
        subprocess.run(["Rscript", script, data, out, str(WARMUP + CHAINS * DRAWS)], check=True)
        values = np.fromfile(out)
    return values[0], values[1:].reshape(1, -1, 125)[:, WARMUP:]


def sampling(returns: Any, factors: Any) -> Iterator[Row]:
    import numpy as np

    import jaxdapm as jd
    from jaxdapm.inference.diagnostics import diagnose

    def timed(**options: Any) -> tuple[Any, Any, float]:
        prior = jd.SURPrior(coef_mean=0.0, coef_cov=4.0, wishart_df=28, wishart_scale=1 / 28)
        model = jd.SURModel(returns, factors, prior=prior, **options)
        model.sample()  # compiles
        began = time.perf_counter()
        fit = model.sample(draws=DRAWS, warmup=WARMUP, chains=CHAINS)
        seconds = time.perf_counter() - began
        return fit, fit._groups["diagnostics"]["ess_bulk"].to_numpy(), seconds

    fit, ess, whole = timed()
    rates: Any = [None] * 3
    if peer := bayesm(returns, factors):
        seconds, draws = peer
        began = time.perf_counter()
        theirs = diagnose(draws)["ess_bulk"]
        checked = seconds + time.perf_counter() - began
        rates = np.median(theirs) / seconds, theirs.min() / seconds, np.median(theirs) / checked
        alpha, beta, scale = (np.vstack(part.values) for part in fit.posterior.values())
        ours = np.hstack([np.dstack([alpha, beta]).reshape(len(alpha), -1), scale])
        error = ours.std(axis=0) * np.sqrt(1 / theirs + 1 / np.median(ess))
        gap = np.abs(ours.mean(axis=0) - draws[0].mean(axis=0)) / error
        yield Row("SUR, largest of 125 gaps to bayesm's means", "errors", gap.max(), target="< 4")
    seconds = fit.settings["sample_seconds"]
    for what, rate, peer_rate, target in (
        ("median", np.median(ess) / seconds, rates[0], "≥ 4×"),
        ("worst", ess.min() / seconds, rates[1], "≥ 4×"),
        ("median, both with diagnostics", np.median(ess) / whole, rates[2], ""),
    ):
        yield Row(f"SUR, 25 assets, {what}", "effective draws/s", rate, peer_rate, "bayesm", target)
    fit, ess, _ = timed(errors="student")
    rate = np.nanmin(ess) / fit.settings["sample_seconds"]
    yield Row("SUR, 25 assets, learned ν, worst", "effective draws/s", rate)


def run() -> Iterator[Row]:
    prepare()
    import jaxdapm as jd

    factors = jd.read_table(harness.data_file("F-F_Research_Data_Factors.CSV"))
    returns = jd.read_table(harness.data_file("25_Portfolios_5x5.CSV"))
    returns = returns.sub(factors.pop("RF"), axis="index").loc["1963-07":"2013-12"]
    factors = factors.loc[returns.index]
    yield from sampling(returns, factors)
    seconds = harness.seconds(lambda: jd.compare_factors(returns, factors), repeats=1)
    yield Row("Search over 32 models of 25 assets", "s", seconds)
    peak = harness.peak_gigabytes(LARGE)
    yield Row("SUR and its evidence, 100 assets, six factors, peak", "GB", peak, target="< 1")


if __name__ == "__main__":
    harness.main(run)
