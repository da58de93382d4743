"""The tables of one fitted model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.data.labels.names import listed
from jaxdapm.families.sur.analyses.alphas import MULTIPLE, AlphaTest
from jaxdapm.families.sur.inputs.specification import Specification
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
SHARPE_NOTE = (
    "A positive log Bayes factor favours zero alphas; the probability starts from even odds. It "
    "judges mean returns on all dates, under Barillas and Shanken's prior: alphas, if any, would "
    f"raise the factors' Sharpe ratio by {MULTIPLE - 1:.0%}."
)
_QUESTION = "Are the alphas zero?"


def traded_note(nontraded: Sequence[str]) -> str:
    """What the tests assume of the factors."""
    if not nontraded:
        return "Both tests need traded factors: each must be an excess return."
    return (
        f"The premium of {listed(nontraded)} is free, and is chosen to make the GRS statistic "
        "least; any other factor must be an excess return."
    )


def disagreement(tests: pd.Series, sharpe: float | None = None) -> str:
    """A sentence for the reader if the Bayes factor is at odds with GRS, or with `sharpe`'s."""
    if sharpe is not None and sharpe < -np.log(3) and tests["probability_zero"] > 0.5:
        return (
            " Do not read this as support for zero alphas: under a prior scaled by the factors' "
            f"Sharpe ratio the log Bayes factor is {sharpe:.1f}."
        )
    if not (tests["grs_p_value"] < 0.05 and tests["probability_zero"] > 0.25):
        return ""
    return (
        " Here GRS rejects zero alphas and the Bayes factor does not: GRS asks whether they are "
        "exactly zero, the Bayes factor whether alphas of the size in its prior explain more."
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
    if "alpha" in posterior and "nu" in posterior:
        note += " With Student-t errors an alpha is a centre, and no mean if returns are skewed."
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


def sharpe_table(test: AlphaTest) -> Table:
    """The Bayes factor under the prior scaled by the Sharpe ratio, beside the GRS test."""
    result = test.result().drop("training")
    frame = result.to_frame().T
    if np.isnan(result["log_bayes_factor"]):
        shown = pd.DataFrame({"result": "not tested"}, frame.index)
        return Table("alpha_test", _QUESTION, frame, test.doubts()[0], shown)
    note = (
        f"{SHARPE_NOTE} A year, that is from {test.annual_sharpe:.2f} to "
        f"{MULTIPLE * test.annual_sharpe:.2f}. {traded_note(test.nontraded)} {GRS_NOTE}"
    )
    return Table(
        "alpha_test", _QUESTION, frame, note + disagreement(result), frame.drop(columns="se")
    )


def sensitivity_table(test: AlphaTest) -> Table:
    """That Bayes factor under smaller and larger alphas."""
    frame = test.sensitivity()
    note = "The prior expects alphas to multiply the factors' Sharpe ratio by sharpe_multiple."
    if "if_none_is_traded" in frame:
        note += " if_none_is_traded frees every premium, so the factors' means play no part."
    title = "The log Bayes factor for zero alphas under other priors"
    return Table("alpha_priors", title, frame, note, frame.rename(index="{:g}".format))


def own_prior_table(test: pd.Series, exact: AlphaTest, model: Specification) -> Table:
    """The Bayes factor under the model's prior, beside the GRS test."""
    training = int(test["training"])
    prior = f"a prior trained on the first {training} dates" if training else "the given prior"
    note = (
        f"A positive log Bayes factor favours zero alphas, under {prior}; the probability starts "
        f"from even odds. {traded_note(())} {GRS_NOTE}"
    )
    if model.grid:
        note += " Under Student-t errors this Bayes factor judges centres, not means."
    note += disagreement(test, exact.log_bayes_factor())
    return Table("alpha_test", _QUESTION, test.drop("training").to_frame().T, note)


def grs_table(test: dict[str, float], reason: str) -> Table:
    """The GRS test alone, where no prior could be trained."""
    frame = pd.DataFrame(test, index=["zero alphas"])
    note = f"{GRS_NOTE} There is no Bayes factor, which needs a trained prior. {reason}"
    return Table("alpha_test", _QUESTION, frame, note)
