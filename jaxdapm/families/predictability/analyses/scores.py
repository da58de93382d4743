"""Pooling the replicates' scores, and judging whether the filter held up."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from jaxdapm.families.predictability.inputs.specification import Specification
from jaxdapm.results.convergence import Verdict

LEAST_SHARE, LEAST_ESS = 0.01, 20
"""A replicate has collapsed when a date leaves fewer effective particles than either."""
LARGEST_ERROR = 1.0
"""Of the log evidence."""


def _log_mean(values: np.ndarray) -> np.ndarray:
    return special.logsumexp(values, axis=1, keepdims=True) - np.log(values.shape[1])


def outcomes(spec: Specification) -> tuple[np.ndarray, np.ndarray]:
    """Each date's return, and the mean of those before it, training sample included."""
    returns = spec.returns.to_numpy()[1:]
    running = np.cumsum(returns) / np.arange(1, len(returns) + 1)
    return returns[spec.training :], running[spec.training - 1 : -1]


def _columns(spec: Specification, scores: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """What users see, over (date, replicate), from the stored scores over the same."""
    realised, benchmark = (each[:, None] for each in outcomes(spec))
    lost, allowed = (
        np.cumsum((realised - each) ** 2, axis=0) for each in (scores["forecast"], benchmark)
    )
    columns = {
        "log_predictive": scores["log_predictive"],
        "log_evidence": np.cumsum(scores["log_predictive"], axis=0),
        "log_predictive_return": scores["log_predictive_return"],
        "log_evidence_return": np.cumsum(scores["log_predictive_return"], axis=0),
        "forecast": scores["forecast"],
        "r_squared": 1 - np.divide(lost, allowed, out=np.ones_like(lost), where=allowed > 0),
    }
    return columns | {
        name.removeprefix("log_odds_"): special.expit(values)
        for name, values in scores.items()
        if name.startswith("log_odds_")
    }


def pooled(spec: Specification, stored: xr.Dataset) -> pd.DataFrame:
    """The scores by date. Densities and Bayes factors are averaged, not their logarithms."""
    scores = {str(name): values.to_numpy() for name, values in stored.items()}
    means = {
        name: _log_mean(values) if name.startswith("log_") else values.mean(axis=1, keepdims=True)
        for name, values in scores.items()
    }
    columns = {name: values[:, 0] for name, values in _columns(spec, means).items()}
    if "ess" in scores:
        columns |= {"ess": scores["ess"].sum(axis=1), "stages": scores["stages"].max(axis=1)}
    return pd.DataFrame(columns, spec.dates)


def errors(spec: Specification, stored: xr.Dataset) -> pd.DataFrame:
    """Monte Carlo standard errors: 0 for an exact result, and NaN from a single replicate."""
    columns = _columns(spec, {str(name): values.to_numpy() for name, values in stored.items()})
    frame = pd.DataFrame(
        {name: pd.DataFrame(v, spec.dates).sem(axis=1) for name, v in columns.items()}
    )
    return frame if "ess" in stored else frame.fillna(0.0)


def judge(spec: Specification, stored: xr.Dataset, settings: Mapping[str, Any]) -> Verdict:
    """Whether the particles stayed diverse, and the replicates agree."""
    if "ess" not in stored:
        return Verdict(True, "The estimates are in closed form, so no filter is needed.")
    particles, replicates = settings["particles"], settings["replicates"]
    remedy = "Use more particles" + ("" if settings["refresh"] else ", or refresh=True")
    remedy += ", and check that date's data."
    least = stored["ess"].to_numpy().min(axis=1)
    collapsed = np.flatnonzero(least < max(LEAST_ESS, LEAST_SHARE * particles))
    if collapsed.size:
        later = f", and at {collapsed.size - 1} later dates" if collapsed.size > 1 else ""
        return Verdict(
            False,
            f"The filter collapsed at {spec.dates[collapsed[0]]}: {least[collapsed[0]]:.0f} "
            f"of {particles:,} particles were effective{later}. {remedy}",
        )
    healthy = f"No filter fell below {least.min():,.0f} effective particles of {particles:,}"
    if replicates == 1:
        return Verdict(True, f"{healthy}. One replicate cannot measure its Monte Carlo error.")
    error = errors(spec, stored)["log_evidence"]
    if error.iloc[-1] > LARGEST_ERROR:
        return Verdict(
            False,
            f"The replicates disagree: the log evidence has a Monte Carlo error of "
            f"{error.iloc[-1]:.1f}, which first passed {LARGEST_ERROR:g} at "
            f"{(error > LARGEST_ERROR).idxmax()}. {remedy}",
        )
    return Verdict(
        True,
        f"{healthy}, and {replicates} replicates give the log evidence a Monte Carlo error of "
        f"{error.iloc[-1]:.2f}.",
    )


def probabilities(
    evidence: pd.DataFrame, errors: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """From equal prior odds and each model's log evidence, with errors by the delta method."""
    chance = special.softmax(evidence.to_numpy(), axis=1)
    slopes = chance[:, :, None] * (np.eye(chance.shape[1]) - chance[:, None])
    error = np.sqrt(np.sum((slopes * errors.to_numpy()[:, None]) ** 2, axis=2))
    return tuple(pd.DataFrame(each, evidence.index, evidence.columns) for each in (chance, error))  # type: ignore[return-value]
