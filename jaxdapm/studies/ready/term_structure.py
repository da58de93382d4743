"""Bauer's (2018) appendix F: how often do the samplers find which risk prices are zero?"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import pandas as pd
from jaxtyping import Array, PRNGKeyArray

from jaxdapm.errors import require_count
from jaxdapm.families.term_structure import chosen_models, design, design_sample, design_sampler
from jaxdapm.results import phrases
from jaxdapm.results.tables import Table
from jaxdapm.studies import chains
from jaxdapm.studies.findings import cases, percent
from jaxdapm.studies.plan import Case, Plan, bound
from jaxdapm.studies.ready import chosen
from jaxdapm.studies.tables import Outcome, with_errors

DATES = 300
DESIGNS = ("unrestricted", "restricted")
SAMPLERS = {"mcmc": "none", "ssvs": "ssvs", "gvs": "gvs", "rjmcmc": "rjmcmc"}
ELEMENTS = [f"gamma_{number}" for number in range(1, 7)]


def _estimate(
    key: PRNGKeyArray, sample: tuple, selection: str, **schedule: Any
) -> dict[str, Array]:
    draws = chains.run_chain(key, *design_sampler(sample, selection), **schedule)
    found = chosen_models(draws)
    names = ("significant",) * 2 if selection == "none" else ("inclusion", "modal")
    monitored = [draws[name] for name in ("prices", "q_drift", "q_eigenvalues", "error_sd")]
    # Indicators are finite whatever the draws, and would hide a chain that broke.
    broken = jnp.where(jnp.isfinite(sum(map(jnp.sum, monitored))), 0, jnp.nan)
    return {
        "inclusion": found[names[0]] + broken,
        "model": found[names[1]],
        "converged": chains.settled(monitored),
    }


def _statistics(found: dict[str, Array], free: Array) -> dict[str, Array]:
    return {
        "inclusion": found["inclusion"],
        "correct": jnp.all(found["model"] == free),
        "converged": found["converged"],
    }


def plan(
    *,
    replications: int = 100,
    designs: Sequence[str] | None = None,
    estimators: Sequence[str] | None = None,
    draws: int = 1000,
    warmup: int = 1000,
    thin: int = 5,
) -> Plan:
    """Two factors, seven maturities and 300 months, under the paper's prior."""
    require_count("replications", replications)
    schedule, cases = chains.schedule(draws, warmup, thin), []
    for truth in chosen("designs", designs, DESIGNS):
        parameters, bonds = design(truth)  # type: ignore[arg-type]
        simulator = bound(design_sample, {"parameters": parameters, "bonds": bonds}, dates=DATES)
        for name in chosen("estimators", estimators, SAMPLERS):
            fit = bound(_estimate, selection=SAMPLERS[name], **schedule)
            cases.append(Case(truth, name, replications, simulator, fit, bound(_statistics)))
    notes = [
        f"Bauer's (2018) appendix F: {replications:,} samples of {DATES} months of two "
        "factors. In the unrestricted design no element of vec(λ0, λ1) is zero; in the restricted "
        "one all are but the fifth.",
        chains.CONVERGENCE_NOTE,
    ]
    settings = {"study": "term_structure", "replications": replications, **schedule}
    return Plan(cases, {"inclusion": ELEMENTS}, settings=settings, notes=notes)


def findings(result: Outcome) -> list[str]:
    """For each design, how often each sampler gave the true restrictions."""
    frame, found = cases(result, "mean"), []
    for name, part in frame[frame.index.isin(["correct"], level="quantity")].groupby(
        "design", sort=False
    ):
        each = (
            f"{percent(row['mean'], row['mean_se'])} for {sampler}"
            for (_, sampler, _), row in part.iterrows()
        )
        found.append(
            f"In the {name} design, the share of samples that gave exactly the true restrictions "
            f"is {phrases.names(each)}."
        )
    return found


def tables(result: Outcome) -> list[Table]:
    """Table A.1, for each design."""
    if "mean" not in result.statistics:
        return []

    def frame(statistic: str, design: str) -> pd.DataFrame:
        values = result.statistics[statistic].sel(design=design).to_pandas()
        return (
            pd.DataFrame(values, copy=True)
            .set_axis([*ELEMENTS, "correct"], axis=1)
            .rename_axis("sampler")
        )

    return [
        with_errors(
            "inclusion" if design == "unrestricted" else f"inclusion_{design}",
            f"Risk-price restrictions found in the {design} design",
            frame("mean", design),
            frame("mean_se", design),
            "For mcmc, the share of 95% intervals that leave out zero; for the others, the mean "
            "posterior probability of inclusion. Last, the share of samples in which those "
            "intervals, or the most probable model, give the true restrictions.",
        )
        for design in result.statistics["design"].to_numpy()
    ]
