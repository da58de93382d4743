"""Bianchi's Appendix A, repeated: Bayesian paths of alpha and the betas against rolling OLS."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.errors import require_count
from jaxdapm.families.betas import ShrinkagePrior, study
from jaxdapm.results import phrases
from jaxdapm.results.convergence import BAND
from jaxdapm.results.multiple_tests import allowance, rejected, two_sided
from jaxdapm.results.tables import Table
from jaxdapm.studies import chains
from jaxdapm.studies.findings import cases, percent
from jaxdapm.studies.plan import Case, Plan, bound
from jaxdapm.studies.ready import chosen
from jaxdapm.studies.statistics import average, root_average
from jaxdapm.studies.tables import Outcome, readable, with_errors

STATES = ["alpha", "beta_1", "beta_2", "beta_3", "log_variance"]
PRIORS = {
    "default_prior": ShrinkagePrior(),
    # The design's alpha is nearly white noise, which the default prior is made to discourage.
    "noisy_alpha_prior": ShrinkagePrior(persistence=(0.5, 0.9, 0.9), variation=(1, 0.5, 1)),
}
WINDOWS = {"rolling_60": 60, "rolling_120": 120}
_COMMON = slice(max(WINDOWS.values()) - 1, None)
"""The dates at which every estimator has a value."""


def _sample(
    key: PRNGKeyArray, data: tuple[Array, Array], settings: dict[str, Any], **schedule: Any
) -> dict:
    paths = chains.run_chain(key, *study.path_chain(*data, settings), **schedule)["paths"]
    monitored = study.monitored(paths)
    return {"draws": paths, "mean": paths.mean(axis=0), "converged": chains.settled(monitored)}


def _roll(key: PRNGKeyArray, data: tuple[Array, Array], window: int) -> dict:
    return {"mean": study.roll(*data, window)}


def _statistics(found: dict, truth: Float[Array, "date state"]) -> dict[str, Any]:
    mean = found["mean"]
    errors = (mean - truth[:, : mean.shape[1]])[_COMMON]
    kept = {"squared_error": jnp.mean(errors**2, axis=0), "error": errors.mean(axis=0)}
    if "draws" in found:
        # The truth is inside a band of quantiles if its rank is, which takes no sorting.
        draws = found["draws"]
        rank = (jnp.sum(draws < truth[None], axis=0) + 0.5) / (len(draws) + 1)
        kept["covered"] = jnp.mean((rank > BAND[0]) & (rank < BAND[1]), axis=0, dtype=mean.dtype)
    named = {
        f"{name}[{state}]": value
        for name, values in kept.items()
        for state, value in zip(STATES, values, strict=False)
    }
    return named | {"converged": found.get("converged", True)}


def plan(
    *,
    replications: int = 200,
    estimators: Sequence[str] | None = None,
    draws: int = 399,
    warmup: int = 400,
    thin: int = 3,
) -> Plan:
    """One asset on three factors for 200 dates."""
    require_count("replications", replications)
    schedule = chains.schedule(draws, warmup, thin)
    steps = {name: np.int64(schedule[name]) for name in ("warmup", "thin")}
    fits = {
        name: bound(
            _sample, {"settings": study.by_state(prior, 3), **steps}, draws=schedule["draws"]
        )
        for name, prior in PRIORS.items()
    }
    fits |= {name: bound(_roll, window=window) for name, window in WINDOWS.items()}
    simulator, kept = bound(study.appendix_a), bound(_statistics)
    cases = [  # On a CPU a lone chain's Kalman loops compile to one kernel, and beat a batch's.
        Case("appendix_a", name, replications, simulator, fits[name], kept, cpu_batch=1)
        for name in chosen("estimators", estimators, fits)
    ]
    notes = [
        f"Bianchi's Appendix A: {replications:,} samples of 200 dates. Alpha is nearly white "
        "noise, beta_1 a slow random walk, beta_2 reverts quickly, and beta_3 is always zero.",
        chains.CONVERGENCE_NOTE,
    ]
    settings = {"study": "betas", "replications": replications, **schedule}
    return Plan(cases, settings=settings, notes=notes)


def findings(result: Outcome) -> list[str]:
    """Each prior's paths against the better rolling window's, and its bands."""
    if (frame := cases(result, "mean").droplevel("design")).empty:
        return []

    def by_state(kept: str, statistic: str) -> pd.DataFrame:
        columns = {f"{kept}[{state}]": readable(state) for state in STATES}
        table = frame[statistic].unstack().reindex(columns=list(columns)).rename(columns=columns)
        return table.dropna(how="all").dropna(axis="columns", how="all")

    squares, errors = (by_state("squared_error", name) for name in ("mean", "mean_se"))
    best = (
        f"{phrases.figure(column.min() ** 0.5)} for {state} ({readable(str(column.idxmin()))})"
        for state, column in squares.items()
    )
    found = [f"The smallest root mean squared errors of the paths are {phrases.names(best)}."]
    rolling = squares.filter(WINDOWS, axis="index").dropna(axis="columns")
    covered, noise = (by_state("covered", name) for name in ("mean", "mean_se"))
    for prior, shares in covered.iterrows():
        worst = shares.idxmin()
        said = (
            f"Under the {readable(str(prior))}, the 90% bands held the truth least often for "
            f"{worst}: {percent(shares[worst], noise.reindex_like(covered).loc[prior, worst])}."
        )
        if len(rolling) and len(errors):
            gaps = (squares.loc[prior] - rolling.min()).dropna()
            clear = rejected(
                two_sided(
                    gaps,
                    np.hypot(errors.loc[prior], errors.filter(WINDOWS, axis="index").max())[
                        gaps.index
                    ],
                )
            )
            ahead, behind = (phrases.names(clear[sign * gaps[clear] > 0]) for sign in (-1, 1))
            said += (
                f" Its paths beat the better rolling regression's for {ahead}, and lost for "
                f"{behind} ({allowance(len(gaps))})."
            )
        found.append(said)
    return found


def tables(result: Outcome) -> list[Table]:
    """Errors and coverage, by estimator and state."""
    values = result.replications["estimate"].isel(design=0).transpose("replication", ...)
    estimators = pd.Index(values["estimator"].to_numpy(), name="estimator")

    def table(name: str, title: str, kept: str, reduce: Any, note: str) -> Table:
        part = values.reindex(quantity=[f"{kept}[{state}]" for state in STATES]).to_numpy()
        mean, error = (pd.DataFrame(each, estimators, STATES) for each in reduce(part))
        return with_errors(name, title, mean.dropna(how="all"), error, note)

    dates = "Over dates 120 to 200, where every estimator has a value."
    made = [
        table("rmse", "Root mean squared error of the paths", "squared_error", root_average, dates),
        table("bias", "Bias of the paths", "error", average, dates),
        table("coverage", "Coverage of the 90% bands", "covered", average, "Over all dates."),
    ]
    return [each for each in made if len(each.frame)]
