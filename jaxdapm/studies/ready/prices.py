"""The estimators of risk prices in finite samples, under a model fitted to real data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.data.frames.checks import UNITS
from jaxdapm.errors import require_count
from jaxdapm.families.prices import (
    AFFINE_ONLY,
    PAPER_METHODS,
    calibrate,
    estimate_sample,
    simulate_sample,
)
from jaxdapm.inference.runtime.resources import require_memory
from jaxdapm.results import phrases
from jaxdapm.results.multiple_tests import allowance
from jaxdapm.results.tables import Table
from jaxdapm.studies import findings as common
from jaxdapm.studies.plan import Case, Plan, bound
from jaxdapm.studies.ready import chosen, listed
from jaxdapm.studies.statistics import SIZE
from jaxdapm.studies.tables import Outcome, with_errors

LEVEL = 0.95


def plan(
    *,
    returns: Any,
    states: Any,
    units: str | None = None,
    dates: Sequence[int] | None = None,
    replications: int = 1000,
    estimators: Sequence[str] | None = None,
) -> Plan:
    """For each length in `dates`, dynamic and constant prices; with `units`, under both kernels."""
    require_count("replications", replications)
    names = chosen("estimators", estimators, PAPER_METHODS)
    truths, coords, own_length, data_notes = calibrate(returns, states, units)
    lengths = listed("dates", own_length if dates is None else dates)
    for length in lengths:
        assets = len(coords["asset"]) if "mle" in names else 0
        require_count("dates", length, assets + 2 * len(coords["term"]) + 1)
        require_memory(32 * int(length) * len(coords["asset"]), "Lower dates.")
    kernels = {"affine": 0.0} | ({} if units is None else {"exponential": UNITS[units]})
    cases = []
    for length in lengths:
        for kernel, value in kernels.items():
            convexity = {"convexity": np.float64(value)}
            for prices, truth in truths.items():
                simulator = bound(
                    simulate_sample, {"parameters": truth, **convexity}, dates=int(length)
                )
                design = f"{length} dates, {kernel}, {prices}"
                cases += [
                    Case(
                        design,
                        n,
                        replications,
                        simulator,
                        bound(estimate_sample, convexity, method=n),
                    )
                    for n in names
                    if kernel == "affine" or n not in AFFINE_ONLY
                ]
    notes = [
        *data_notes,
        f"Each design has {replications:,} samples with normal shocks and independent errors, from "
        "the FGLS fit to these data. The constant designs set Λ1 to zero and keep the mean prices "
        "of risk. Every estimator allows for dynamic prices, and uses the paper's standard errors.",
    ]
    labels: dict[str, Any] = {
        "prices": [coords["factor"], coords["term"]],
        "wald": coords["factor"],
    }
    settings = {"study": "prices", "replications": replications, "dates": lengths, "units": units}
    return Plan(cases, labels, LEVEL, settings, notes)


def findings(result: Outcome) -> list[str]:
    """Coverage and bias, and the Wald test's size and power."""
    found, tests = [common.coverage(result), common.bias(result)], common.cases(result, "rejection")
    true = tests.index.get_level_values("design").str.endswith("constant")
    if len(null := tests[true]):
        off = common.off_target(null, "rejection", SIZE)
        found.append(
            f"Where prices of risk are constant, the Wald test at {SIZE:.0%} rejected that in "
            f"{common.spread(null['rejection'])} of the data sets. Its size is wrong beyond Monte "
            f"Carlo error in {phrases.share(len(off), len(null), 'case')} ({allowance(len(null))})."
        )
    if len(power := tests[~true]):
        found.append(
            f"Where prices move, the test's power was {common.spread(power['rejection'])}."
        )
    return found


def tables(result: Outcome) -> list[Table]:
    """The range over the elements of Λ of bias and coverage, and the Wald test's rejections."""
    found = result.statistics

    def frame(values: xr.DataArray) -> pd.DataFrame:
        order = pd.MultiIndex.from_product([values.indexes[d] for d in ("design", "estimator")])
        rows = values.to_numpy().reshape(len(order), -1)
        whole = pd.DataFrame(rows, order, values["quantity"].to_numpy())
        return whole.dropna(how="all").dropna(axis=1, how="all")

    if not {"bias", "sd", "coverage", "rejection"} <= found.keys():
        return []
    bias, coverage = frame(abs(found["bias"]) / found["sd"]), frame(found["coverage"])
    accuracy = {
        "median_bias": bias.median(axis=1),
        "largest_bias": bias.max(axis=1),
        "relative_rmse": frame(found["rmse"] / found["rmse"].isel(estimator=0)).median(axis=1),
        "lowest_coverage": coverage.min(axis=1),
        "highest_coverage": coverage.max(axis=1),
    }
    note = (
        "Over the elements of (λ0, Λ1). Bias is absolute, in standard deviations of the estimate; "
        "RMSE is the median ratio to the first estimator's; intervals are at 95%. The table of "
        "statistics has each element, with its Monte Carlo error."
    )
    return [
        Table(
            "accuracy",
            "Bias and coverage of the prices of risk",
            pd.DataFrame(accuracy),
            note,
            headings={"relative_rmse": "relative RMSE"},
        ),
        with_errors(
            "wald",
            "Rejections of a constant price of risk at 5%",
            frame(found["rejection"]),
            frame(found["rejection_se"]),
            "The test's size in the constant designs, and its power in the dynamic ones.",
        ),
    ]
