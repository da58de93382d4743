"""Tables IA.I to IA.IV of Johannes, Korteweg and Polson (2014): what investors earn by chance."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, PRNGKeyArray

from jaxdapm.data.frames.align import align
from jaxdapm.data.frames.convert import as_frame
from jaxdapm.data.labels.periods import periods_per_year
from jaxdapm.errors import InputError, require_count
from jaxdapm.families.predictability import earnings, earnings_inputs, simulate_null
from jaxdapm.inference.runtime.resources import require_memory
from jaxdapm.results import phrases
from jaxdapm.results.multiple_tests import SIZE, rejected
from jaxdapm.results.tables import Table
from jaxdapm.studies.plan import Case, Plan, bound
from jaxdapm.studies.ready import chosen, listed
from jaxdapm.studies.statistics import average
from jaxdapm.studies.tables import Outcome, with_errors

MODELS = ("cv-cm", "cv-ols", "cv-rolling", "cv", "cv-dc", "sv-cm", "sv", "sv-dc")
NULLS = ("constant", "stochastic")
"""The volatility of the simulated data."""

TRAINING_YEARS, FEWEST_DRAWS = 3, 20
_REAL = "real data"
_CPU_BATCH = 10
_MEASURES = {
    "certainty_equivalent": "Certainty equivalents, in percent a year",
    "sharpe": "Sharpe ratios for one date",
}


def _simulate(key: PRNGKeyArray, data: tuple[Array, Array], source: Array) -> tuple[Any, None]:
    """Data under one of `NULLS`, or after those the real data. All three share a program."""
    options = [simulate_null(key, *data, volatility) for volatility in (False, True)]
    return jax.tree.map(lambda *each: jnp.stack(each)[source], *options, data), None


def plan(
    *,
    returns: Any,
    predictors: Any,
    units: str,
    risk_free: Any = None,
    bill: Any = None,
    replications: int = 500,
    particle_replications: int | None = None,
    designs: Sequence[str] | None = None,
    estimators: Sequence[str] | None = None,
    risk_aversion: Sequence[float] = (4, 6),
    horizons: Sequence[int] = (1, 12, 24),
    particles: int = 1000,
    draws: int = 100,
) -> Plan:
    """Each column of `predictors` under each null, and the real data, through the same code.

    `bill` is another name for `risk_free`.
    """
    if risk_free is not None and bill is not None:
        raise InputError("bill is another name for risk_free. Give only one of them.")
    bill = risk_free if bill is None else bill
    fewer = replications if particle_replications is None else particle_replications
    require_count("replications", replications)
    require_count("particle_replications", fewer)
    require_count("draws", draws, FEWEST_DRAWS)
    require_count("particles, from which the draws are taken,", particles, draws)
    require_memory(200 * int(particles), "Lower particles.")  # at the least, before compiling
    names, nulls = chosen("estimators", estimators, MODELS), chosen("designs", designs, NULLS)
    horizons, aversions = listed("horizons", horizons), listed("risk_aversion", risk_aversion)
    # Common dates make the predictors comparable, and let them share compiled programs.
    given = {
        "returns": as_frame(returns, "returns"),
        "predictors": as_frame(predictors, "predictors"),
    }
    common, cases = align(given), []
    training = TRAINING_YEARS * (periods_per_year(common.index) or 12)
    for (column, series), name in itertools.product(common["predictors"].items(), names):
        sizes = {"training": training, "particles": particles, "draws": draws}
        data, arrays, group = earnings_inputs(
            (common["returns"], series, bill), units, name, names, aversions, horizons, **sizes
        )
        fit = bound(earnings, arrays, group=group, horizons=tuple(map(int, horizons)))
        count, width = (fewer, 1) if group[0].variant.states else (replications, _CPU_BATCH)
        for source in (*nulls, _REAL):
            at = np.int32((*NULLS, _REAL).index(source))
            simulator = bound(_simulate, {"data": data, "source": at})
            size = 1 if source == _REAL else count
            cases.append(Case(f"{column}, {source}", name, size, simulator, fit, cpu_batch=width))
    axes = [[f"γ={each:g}" for each in aversions], [f"horizon {each}" for each in horizons]]
    notes = [
        *common.notes,
        "Simulated returns cannot be predicted. They have the real data's length, means and "
        "covariances, and constant or stochastic volatility; the bill's returns are the real ones. "
        f"Each portfolio rests on {draws:,} draws of the parameters. Filters have {particles:,} "
        "particles, whose paths are not refreshed; least_ess is their smallest effective number.",
        "The real data get the same few draws, which keeps the p-values fair but can move a "
        "certainty equivalent by several points. For its value and errors, use `jaxdapm predict`.",
    ]
    settings = {
        "study": "predictability",
        "replications": replications,
        "particle_replications": fewer,
        "particles": particles,
        "draws": draws,
        "risk_aversion": aversions,
        "horizons": horizons,
    }
    return Plan(cases, dict.fromkeys(_MEASURES, axes), settings=settings, notes=notes)


def _against_null(null: np.ndarray, real: float) -> tuple[list[float], list[float]]:
    """The mean, two percentiles, the real value and its p-value; and their Monte Carlo errors."""
    null = null[np.isfinite(null)]
    if not null.size:
        return [np.nan] * 3 + [real, np.nan], [np.nan] * 5
    (mean, mean_error), shares = average(null), np.array([0.9, 0.95])
    # A quantile's error is half the span of the quantiles one binomial deviation to each side.
    step = np.sqrt(shares * (1 - shares) / null.size)
    low, high = np.quantile(null, np.clip([shares - step, shares + step], 0, 1))
    # The real data count as one more draw from the null, which keeps the test's size exact.
    p_value = (1 + np.sum(null >= real)) / (1 + null.size) if np.isfinite(real) else np.nan
    return (
        [float(mean), *np.quantile(null, shares), real, p_value],
        [
            float(mean_error),
            *(high - low) / 2,
            np.nan,
            np.sqrt(p_value * (1 - p_value) / null.size),
        ],
    )


def findings(result: Outcome) -> list[str]:
    """What chance earns, and how often the real data earned more."""
    equivalents, ratios = (table.frame for table in tables(result))
    lucky = equivalents.xs("95th percentile", level="statistic").stack().dropna()
    if lucky.empty:
        return []
    bar = f"{lucky.max():z.1f}% a year"
    if len(lucky) > 1:
        bar = f"{lucky.min():z.1f}% to {bar}, depending on the model and the investor"
    found = [f"Without predictability, one data set in 20 gave a certainty equivalent above {bar}."]
    for noun, frame in (("certainty equivalent", equivalents), ("Sharpe ratio", ratios)):
        if (p_values := frame.xs("p-value", level="statistic").stack().dropna()).empty:
            continue
        passed, tests = int((p_values <= SIZE).sum()), len(p_values)
        said = (
            f"The real data's {noun} beats chance at {SIZE:.0%} in "
            f"{phrases.share(passed, tests, 'comparison')}"
        )
        if passed and tests > 1:
            blind = tests / (1 + result.counts["run"].max()) > SIZE
            said += f", where chance alone would give about {SIZE * tests:.1f}. " + (
                "There are too few data sets for any to pass after allowing for so many tests"
                if blind
                else f"After allowing for so many tests, the count is {len(rejected(p_values))}"
            )
        found.append(f"{said}.")
    return found


def overview(table: Table) -> Table:
    """The real data's value beside its p-value, which is a fifth of one of the `tables`."""
    real, p_values = (table.frame.xs(row, level="statistic") for row in (_REAL, "p-value"))
    shown = real.map("{:z.2f}".format) + p_values.map(" (p = {:.3f})".format)
    note = "What the real data earned. Each p-value is for one comparison alone."
    return replace(table, display=shown, note=note)


def tables(result: Outcome) -> list[Table]:
    """For each measure, the four tables of the paper one under the other."""
    values = result.replications["estimate"]
    cells = [cell for cell in result.counts.index if not cell[0].endswith(_REAL)]
    rows = ("mean", "90th percentile", "95th percentile", _REAL, "p-value")
    index = pd.MultiIndex.from_tuples(
        [(*cell, row) for cell in cells for row in rows], names=["design", "model", "statistic"]
    )
    made = []
    for measure, title in _MEASURES.items():
        names = [name for name in values["quantity"].to_numpy() if name.startswith(measure)]
        found = np.empty((2, len(cells), len(rows), len(names)))
        for at, (design, model) in enumerate(cells):
            null = values.loc[design, model, :, names].to_numpy()
            real = values.loc[f"{design.rpartition(', ')[0]}, {_REAL}", model, 0, names].to_numpy()
            found[:, at] = np.stack(list(map(_against_null, null.T, real)), axis=-1)
        heads = [name.removeprefix(measure)[1:-1] for name in names]
        estimates, errors = (pd.DataFrame(a.reshape(len(index), -1), index, heads) for a in found)
        note = "The p-value is the share of data sets without predictability that do as well."
        made.append(with_errors(measure, title, estimates, errors, note))
    return made
