"""The estimators of risk prices in finite samples, under a model fitted to real data."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Array, PRNGKeyArray

from jaxdapm.data.frames.checks import UNITS
from jaxdapm.errors import InputError, require_count
from jaxdapm.families.prices.maths import estimators as methods
from jaxdapm.families.prices.maths.parameters import Parameters
from jaxdapm.families.prices.maths.simulate import simulate
from jaxdapm.families.prices.model import RiskPriceModel
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.results.tables import Table
from jaxdapm.studies.plan import Case, Plan, bound
from jaxdapm.studies.ready import chosen, listed
from jaxdapm.studies.tables import Outcome, with_errors

LEVEL = 0.95


@in_float64
def _calibrate(model: RiskPriceModel) -> dict[str, Parameters]:
    """The FGLS fit; and the same with Λ₁ = 0 and the mean prices of risk kept."""
    model._first_pass.require_residuals("the study")
    fitted = jax.device_get(methods.estimate(model._specification.panel(), "fgls"))
    drift, transition = fitted.dynamics[:, 0], fitted.dynamics[:, 1:]
    if not (root := np.abs(np.linalg.eigvals(transition)).max()) < 1:
        raise InputError(
            f"The VAR of the states has a root of {root:.4f}, so its simulations would not be "
            "stationary. Difference or detrend the most persistent state."
        )
    constant = np.zeros_like(fitted.prices)
    constant[:, 0] = fitted.prices @ [1, *np.linalg.solve(np.eye(len(drift)) - transition, drift)]
    return {"dynamic": fitted, "constant": fitted._replace(prices=constant)}


def _simulate(
    key: PRNGKeyArray, parameters: Parameters, convexity: Array, dates: int
) -> tuple[tuple[Array, Array], dict[str, Array]]:
    data = simulate(key, parameters, dates + 1, convexity=convexity)  # one more, for the lag
    return data, {"prices": parameters.prices}


def _estimate(key: PRNGKeyArray, data: tuple, convexity: Array, method: str) -> dict[str, Any]:
    given = None if method in methods.AFFINE_ONLY else convexity
    found = methods.infer(methods.arrange(*data), method, convexity=given)
    return {
        "prices": {"estimate": found.parameters.prices, "se": found.prices_se},
        "wald": {"p_value": methods.constant_price_test(found)[1]},
    }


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
    names = chosen("estimators", estimators, methods.METHODS)
    model = RiskPriceModel(returns, states, units=units)  # type: ignore[arg-type]
    coords = model._specification.coords
    lengths = listed("dates", len(model._specification.dates) if dates is None else dates)
    for length in lengths:
        assets = len(coords["asset"]) if "mle" in names else 0
        require_count("dates", length, assets + 2 * len(coords["term"]) + 1)
    kernels = {"affine": 0.0} | ({} if units is None else {"exponential": UNITS[units]})
    truths, cases = _calibrate(model), []
    for length in lengths:
        for kernel, value in kernels.items():
            convexity = {"convexity": np.float64(value)}
            for prices, truth in truths.items():
                simulator = bound(_simulate, {"parameters": truth, **convexity}, dates=int(length))
                design = f"{length} dates, {kernel}, {prices}"
                cases += [
                    Case(design, n, replications, simulator, bound(_estimate, convexity, method=n))
                    for n in names
                    if kernel == "affine" or n not in methods.AFFINE_ONLY
                ]
    notes = [
        *model._notes,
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
        Table("accuracy", "Bias and coverage of the prices of risk", pd.DataFrame(accuracy), note),
        with_errors(
            "wald",
            "Rejections of a constant price of risk at 5%",
            frame(found["rejection"]),
            frame(found["rejection_se"]),
            "The test's size in the constant designs, and its power in the dynamic ones.",
        ),
    ]
