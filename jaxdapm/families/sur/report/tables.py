"""The tables of one fitted model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.data.labels.names import listed
from jaxdapm.families.sur.analyses.alphas import MULTIPLE, AlphaTest
from jaxdapm.families.sur.inputs.specification import Specification
from jaxdapm.inference.evidence import Evidence
from jaxdapm.results.labelling import moments_and_band, pooled
from jaxdapm.results.tables import Table, bracketed, p_values

UNRELIABLE = (
    "The marginal likelihood is unreliable: its runs overlap too little or disagree, so its error "
    "may be understated. Raise draws and warmup, or leave out assets with many missing returns."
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
HEADINGS = {
    "se": "numerical error",
    "log_marginal_likelihood": "log marginal likelihood",
    "probability_zero": "probability of zero alphas",
    "grs": "GRS statistic",
    "grs_p_value": "GRS p-value",
    "grs_with_assets": "GRS with the test assets",
    "grs_with_assets_p_value": "p-value with the test assets",
    "sharpe_log_bayes_factor": "log Bayes factor, Sharpe prior",
    "sharpe_multiple": "multiple of the Sharpe ratio",
    "if_none_is_traded": "if no factor is traded",
}
PARAMETERS = {"residual_scale": "residual scale", "nu": "degrees of freedom"}
_QUESTION = "Are the alphas zero?"
_FEW_ASSETS = 10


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


def coefficient_table(posterior: xr.Dataset, grid: Sequence[float] | None, period: str) -> Table:
    """A row an asset, as a paper prints it."""
    frame = coefficient_frame(posterior)
    cells = bracketed(frame["mean"], frame["sd"])
    display = pd.DataFrame({name: cells[name] for name in frame.index.unique("coefficient")})
    draws, heading = posterior["residual_scale"], "residual volatility"
    if grid and min(grid) > 2:
        nu = posterior.get("nu", grid[0])
        draws = draws * np.sqrt(nu / (nu - 2))
    elif grid:  # the errors may have no variance
        heading = "residual scale"
    mean, sd = (each(("chain", "draw")).to_series() for each in (draws.mean, draws.std))
    display[heading] = bracketed(mean, sd)
    note = (
        "Posterior means, with standard deviations in brackets. Returns are for one "
        f"{period}, in the units of the data."
    )
    if "alpha" in posterior and "nu" in posterior:
        note += " With Student-t errors an alpha is a centre, and no mean if returns are skewed."
    return Table("coefficients", "Coefficients", frame, note, display)


def leading_rows(table: Table) -> Table:
    """The coefficients of a few assets: those whose alphas are furthest from zero, or the first."""
    shown = table.display
    assert shown is not None
    if len(shown) <= _FEW_ASSETS:
        return table
    if "alpha" not in shown:
        return table.head(_FEW_ASSETS)
    rows = table.frame.loc["alpha", "mean"].abs().nlargest(_FEW_ASSETS).index
    title = f"The {_FEW_ASSETS} of {len(shown):,} assets whose alphas are furthest from zero"
    return replace(table, title=title, display=shown.loc[rows])


def nu_table(posterior: xr.Dataset, grid: Sequence[float]) -> Table:
    """The posterior of ν."""
    shares = [np.mean(posterior["nu"].to_numpy() == value) for value in grid]
    frame = pd.DataFrame({"probability": shares}, pd.Index(grid, name="nu"))
    note = "The values of the grid were equally likely beforehand."
    if max(shares[0], shares[-1]) > 0.5:
        note += " Most draws are at an end of the grid, so ν may lie beyond it."
    drawn = frame[frame["probability"] > 0].rename(index="{:g}".format)
    return Table("nu", "Degrees of freedom", frame, note, drawn, headings={"nu": "ν"}, folded=True)


def evidence_table(evidence: Evidence, weak: bool) -> Table:
    """The marginal likelihood."""
    notes = ["By Chib's method."]
    if weak:
        notes.append("Under the weak default prior it is no guide to model choice: set training.")
    if not evidence.reliable:
        notes.append(UNRELIABLE)
    frame = pd.DataFrame([evidence._asdict()], index=["model"])
    return Table("evidence", "Marginal likelihood", frame, " ".join(notes), headings=HEADINGS)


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
    return _test_table(frame, note + disagreement(result), frame.drop(columns="se"))


def _test_table(frame: pd.DataFrame, note: str, shown: pd.DataFrame) -> Table:
    return Table("alpha_test", _QUESTION, frame, note, chances(shown), headings=HEADINGS)


def chances(frame: pd.DataFrame) -> pd.DataFrame:
    """For display, with probabilities and p-values to three decimals."""
    names = [n for n in frame if str(n).startswith("probability") or str(n).endswith("p_value")]
    return frame.assign(**{str(name): p_values(frame[name]) for name in names})


def sensitivity_table(test: AlphaTest) -> Table:
    """That Bayes factor under smaller and larger alphas."""
    frame = test.sensitivity()
    note = "The prior expects alphas to multiply the factors' Sharpe ratio by so much."
    if "if_none_is_traded" in frame:
        note += " The last column frees every premium, so the factors' means play no part."
    title = "The log Bayes factor for zero alphas under other priors"
    return Table(
        "alpha_priors", title, frame, note, frame.rename(index="{:g}".format), headings=HEADINGS
    )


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
    frame = test.drop("training").to_frame().T
    return _test_table(frame, note, frame)


def grs_table(test: dict[str, float], reason: str) -> Table:
    """The GRS test alone, where no prior could be trained."""
    frame = pd.DataFrame(test, index=["zero alphas"])
    note = f"{GRS_NOTE} There is no Bayes factor, which needs a trained prior. {reason}"
    return _test_table(frame, note, frame)
