"""The tables and the report of one fitted model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.inference.evidence import Evidence
from jaxdapm.results.labelling import moments_and_band, pooled
from jaxdapm.results.report import Picture, Section
from jaxdapm.results.tables import Table, number

UNRELIABLE = (
    "The marginal likelihood is unreliable: its runs overlap too little or disagree, so its error "
    "may exceed se. Raise draws and warmup, or leave out assets with many missing returns."
)
GRS_NOTE = (
    "The GRS test assumes normal errors and uses every date with all returns; it is blank if there "
    "are too few, or if an asset is a portfolio of the other columns."
)
_INTERVALS = "Means with 90% intervals, in blue where the interval excludes zero."


def disagreement(tests: pd.Series) -> str:
    """A sentence for the reader if GRS rejects zero alphas and the Bayes factor does not."""
    if not (tests["grs_p_value"] < 0.05 and tests["probability_zero"] > 0.05):
        return ""
    return (
        " Here GRS rejects zero alphas and the Bayes factor does not: GRS asks whether they are "
        "exactly zero, the Bayes factor whether estimating them would have predicted better."
    )


def coefficient_frame(posterior: xr.Dataset) -> pd.DataFrame:
    """mean, sd, lower and upper by (coefficient, asset)."""
    draws = {"alpha": posterior["alpha"]} if "alpha" in posterior else {}
    for name in posterior.indexes["factor"]:
        draws[f"beta on {name}"] = posterior["beta"].sel(factor=name)
    frames = {}
    for name, variable in draws.items():
        values = pooled(variable.to_numpy())
        frames[name] = pd.DataFrame(moments_and_band(values), posterior.indexes["asset"])
    return pd.concat(frames, names=["coefficient", "asset"])


def coefficient_table(posterior: xr.Dataset) -> Table:
    """A row an asset, as a paper prints it."""
    frame = coefficient_frame(posterior)
    cells = frame["mean"].map(number) + " (" + frame["sd"].map(number) + ")"
    display = pd.DataFrame({name: cells[name] for name in frame.index.unique("coefficient")})
    display["residual scale"] = posterior["residual_scale"].mean(("chain", "draw")).to_numpy()
    note = "Posterior means, with standard deviations in brackets, in the units of the data."
    return Table("coefficients", "Coefficients", frame, note, display)


def nu_table(posterior: xr.Dataset, grid: Sequence[float]) -> Table:
    """The posterior of ν."""
    shares = [np.mean(posterior["nu"].to_numpy() == value) for value in grid]
    frame = pd.DataFrame({"probability": shares}, pd.Index(grid, name="nu"))
    note = "The values of the grid were equally likely beforehand."
    if max(shares[0], shares[-1]) > 0.5:
        note += " Most draws are at an end of the grid, so ν may lie beyond it."
    drawn = frame[frame["probability"] > 0].rename(index="{:g}".format)
    return Table("nu", "Degrees of freedom", frame, note, drawn)


def evidence_table(evidence: Evidence, weak: bool) -> Table:
    """The marginal likelihood."""
    notes = ["By Chib's method; se is the numerical standard error."]
    if weak:
        notes.append("Under the weak default prior it is no guide to model choice: set training.")
    if not evidence.reliable:
        notes.append(UNRELIABLE)
    frame = pd.DataFrame([evidence._asdict()], index=["model"])
    return Table("evidence", "Marginal likelihood", frame, " ".join(notes))


def alpha_table(test: pd.Series) -> Table:
    """The Bayes factor beside the GRS test."""
    training = int(test["training"])
    prior = f"a prior trained on the first {training} dates" if training else "the given prior"
    note = (
        f"A positive log Bayes factor favours zero alphas, under {prior}; the probability starts "
        f"from even odds. {GRS_NOTE}{disagreement(test)}"
    )
    return Table("alpha_test", "Are the alphas zero?", test.drop("training").to_frame().T, note)


def grs_table(statistic: float, p_value: float, reason: str) -> Table:
    """The GRS test alone, where no prior could be trained."""
    frame = pd.DataFrame({"grs": statistic, "grs_p_value": p_value}, index=["zero alphas"])
    note = f"{GRS_NOTE} There is no Bayes factor, which needs a trained prior. {reason}"
    return Table("alpha_test", "Are the alphas zero?", frame, note)


def sections(
    settings: Mapping[str, Any], tables: Sequence[Table], log_likelihood: xr.DataArray
) -> list[Section]:
    """The body of the report."""
    from jaxdapm.families.sur import plots

    named, grid = {table.name: table for table in tables}, settings["nu"]
    law = "normal" if not grid else "Student-t"
    if grid:
        law += f" with ν = {grid[0]:g}" if len(grid) == 1 else " with ν learned on a grid"
    alphas = "its own alpha" if settings["intercept"] else "an alpha of zero"
    estimates: list[str | Picture | Table] = [
        f"Each asset has {alphas} and constant betas. The errors are correlated across assets, "
        f"independent over time, and {law}.",
        Picture(plots.coefficients(named["coefficients"].frame), _INTERVALS),
        named["coefficients"],
    ]
    fit_by_date = log_likelihood.mean(("chain", "draw")).to_series()
    errors: list[Picture | Table] = [
        Picture(
            plots.fit_by_date(fit_by_date),
            "The posterior mean of each date's log density. Troughs are dates that surprise the "
            "model; where they cluster, volatility moves over time, which this model leaves out.",
        )
    ]
    if "nu" in named:
        picture = plots.degrees_of_freedom(named["nu"].frame["probability"])
        errors.append(Picture(picture, f"Lower values mean fatter tails. {named['nu'].note}"))
    evidence = [named[name] for name in ("alpha_test", "evidence") if name in named]
    return [
        Section("Estimates", estimates),
        Section("Evidence", evidence),
        Section("Errors", errors),
    ]
