"""Bianchi's Appendix A, repeated: Bayesian paths of alpha and the betas against rolling OLS."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.errors import require_count
from jaxdapm.families.betas.inputs.priors import ShrinkagePrior
from jaxdapm.families.betas.inputs.specification import FLOOR
from jaxdapm.families.betas.maths import problem as parts
from jaxdapm.families.betas.maths import simulate, sweep
from jaxdapm.families.betas.maths.problem import Errors, Problem
from jaxdapm.families.betas.maths.rolling import rolling_ols
from jaxdapm.kernels.autoregression import Laws, Shrinkage
from jaxdapm.results.convergence import BAND
from jaxdapm.results.tables import Table
from jaxdapm.studies import chains
from jaxdapm.studies.plan import Case, Plan, bound
from jaxdapm.studies.ready import chosen
from jaxdapm.studies.statistics import average, root_average
from jaxdapm.studies.tables import Outcome, with_errors

STATES = ["alpha", "beta_1", "beta_2", "beta_3", "log_variance"]
PRIORS = {
    "default_prior": ShrinkagePrior(),
    # The design's alpha is nearly white noise, which the default prior is made to discourage.
    "noisy_alpha_prior": ShrinkagePrior(persistence=(0.5, 0.9, 0.9), variation=(1, 0.5, 1)),
}
WINDOWS = {"rolling_60": 60, "rolling_120": 120}
_COMMON = slice(max(WINDOWS.values()) - 1, None)
"""The dates at which every estimator has a value."""


def by_state(prior: ShrinkagePrior, factors: int) -> dict[str, np.ndarray]:
    """Each of the prior's settings, over (state, 1)."""
    counts = [1, factors, 1]
    return {name: np.repeat(value, counts)[:, None] for name, value in vars(prior).items()}


def pose(
    returns: Float[Array, "date asset"],
    factors: Float[Array, "date factor"],
    settings: dict[str, Any],
    scaled: bool = True,
) -> Problem:
    """The problem that `ConditionalFactorModel` makes of complete data, as a traceable function.

    Unless `scaled`, the prior takes every deviation for one, and so does not depend on the data.
    """
    dates, loadings = len(returns), jnp.pad(factors, ((0, 0), (1, 0)), constant_values=1)
    estimate = jnp.linalg.solve(loadings.T @ loadings, loadings.T @ returns)
    variance = jnp.sum((returns - loadings @ estimate) ** 2, axis=0) / (dates - len(estimate))
    guess = jnp.vstack([estimate, jnp.log(variance)])
    center, level, variation = jnp.zeros_like(guess), jnp.ones_like(guess), jnp.ones_like(guess)
    if scaled:
        own, factor_sd = jnp.sqrt(variance), factors.std(axis=0, ddof=1)[:, None]
        center = center.at[-1].set(guess[-1])
        level = jnp.vstack([own, returns.std(axis=0, ddof=1)[None] / factor_sd, level[-1]])
        variation = jnp.vstack([own, own[None] / factor_sd, variation[-1]])
    arrays = (
        center,
        settings["level"] * level,
        jnp.broadcast_to(settings["persistence"] / (1 - settings["persistence"]), guess.shape),
        settings["variation"] * variation,
        jnp.full_like(guess, 2 / dates**0.5),
    )
    return Problem(
        returns,
        jnp.ones(returns.shape, bool),
        loadings,
        Shrinkage(Laws(("ar1",) * len(estimate)), *(each[:-1] for each in arrays)),
        Shrinkage(Laws(("ar1",)), *(each[-1:] for each in arrays)),
        Errors(student=False),
        FLOOR * variance,
        guess,
    )


def _simulate(key: PRNGKeyArray) -> tuple[tuple[Array, Array], Array]:
    sample = simulate.appendix_a(key)
    return (sample.returns, sample.factors), sample.paths[..., 0]


def _sample(
    key: PRNGKeyArray, data: tuple[Array, Array], settings: dict[str, Any], **schedule: int
) -> dict:
    def record(state: Any) -> dict[str, Array]:
        return {"paths": parts.track(state.position)["paths"][..., 0]}

    paths = chains.run_chain(key, sweep.build, pose(*data, settings), record, **schedule)["paths"]
    monitored = paths[:, parts.probe_dates(paths.shape[1])], paths.std(axis=1)
    return {"draws": paths, "mean": paths.mean(axis=0), "converged": chains.settled(monitored)}


def _roll(key: PRNGKeyArray, data: tuple, window: int) -> dict:
    returns, factors = data
    loadings = jnp.pad(factors, ((0, 0), (1, 0)), constant_values=1)
    return {"mean": rolling_ols(returns, jnp.ones(returns.shape, bool), loadings, window)[:, 0]}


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
        name: bound(_sample, {"settings": by_state(prior, 3), **steps}, draws=schedule["draws"])
        for name, prior in PRIORS.items()
    }
    fits |= {name: bound(_roll, window=window) for name, window in WINDOWS.items()}
    simulator, kept = bound(_simulate), bound(_statistics)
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
