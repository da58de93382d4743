"""The tables of one fitted model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.inference.evidence import Evidence
from jaxdapm.results.labelling import moments_and_band, pooled
from jaxdapm.results.tables import Table, number

UNRELIABLE = (
    "The marginal likelihood is unreliable: its runs overlap too little or disagree, so its error "
    "may exceed se. Raise draws and warmup, or leave out assets with many missing returns."
)
GRS_NOTE = (
    "The GRS test assumes normal errors and uses every date with all returns; it is blank if there "
    "are too few, or if an asset is a portfolio of the other columns."
)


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
    cells = frame["mean"].combine(frame["sd"], lambda m, sd: f"{number(m, sd)} ({number(sd, sd)})")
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


def grs_table(test: dict[str, float], reason: str) -> Table:
    """The GRS test alone, where no prior could be trained."""
    frame = pd.DataFrame(test, index=["zero alphas"])
    note = f"{GRS_NOTE} There is no Bayes factor, which needs a trained prior. {reason}"
    return Table("alpha_test", "Are the alphas zero?", frame, note)
