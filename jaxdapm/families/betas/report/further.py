"""The tables of the analyses that a fit remembers once they are asked for."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.families.betas.analyses.prediction import backtest
from jaxdapm.families.betas.analyses.results import Results
from jaxdapm.families.betas.report.tables import QUANTILES, across_assets
from jaxdapm.results.labelling import moments_and_band
from jaxdapm.results.tables import Table


def _variance_ratios(ratios: xr.Dataset) -> Table:
    columns: dict[Any, Any] = {}
    for name in ("VR1", "VR2"):
        columns |= {f"{name} {k}": v for k, v in moments_and_band(ratios[name].to_numpy()).items()}
    note = (
        "Of the variance that the instruments predict, VR1 is the share in risk premia and VR2 the "
        "share in pricing errors. They need not sum to 1, and by chance a true model gives ratios "
        "far from 1 and 0."
    )
    shown: Any = None
    if "p" in ratios:
        shown = {}
        for name in ("VR1", "VR2"):
            lower, median, upper = np.quantile(ratios[f"{name}_null"], QUANTILES[::2], axis=0)
            null = {
                f"{name} null {q}": v for q, v in {"5%": lower, "50%": median, "95%": upper}.items()
            }
            shown |= {f"{name} mean": columns[f"{name} mean"]} | null
        shown["p"] = ratios["p"].to_numpy()
        columns |= shown
        note += (
            " The null columns are quantiles under a true model, and p is the chance that its "
            "pricing errors would be as predictable."
        )
    frame = pd.DataFrame(columns, ratios.indexes["asset"])
    return Table("variance_ratios", "Variance ratios", frame, note, frame[list(shown or columns)])


def _log_predictive(scores: xr.Dataset) -> Table:
    score = scores["score"].to_pandas()
    columns = {"dates": score.count(), "total": score.sum(), "error": scores["error"].to_series()}
    frame = pd.DataFrame(columns)
    frame.loc["joint"] = [*frame[["dates", "total"]].sum(), np.linalg.norm(frame["error"])]
    note = (
        f"One-step log densities from {score.index[0]} to {score.index[-1]}, with Monte Carlo "
        "errors. Of two variants, the one with the larger total predicted better."
    )
    return Table("log_predictive", "Log predictive scores", frame.astype({"dates": int}), note)


def _sensitivity(cases: xr.Dataset) -> Table:
    note = (
        f"High and low multiply and divide the prior's variances by {cases.attrs['factor']:g}. "
        "A verdict changes when P crosses one half. A shift is the root mean square change of "
        "the paths, in posterior deviations."
    )
    return Table("sensitivity", "Prior sensitivity", cases.to_dataframe(), note)


def _backtest(found: xr.Dataset) -> Table:
    dates = found.indexes["date"]
    note = (
        f"From {dates[0]} to {dates[-1]}, with {found.attrs['refits']} fits of the model and "
        f"rolling windows of {found.attrs['window']} dates. The hedging error is the root mean "
        "square of the return less its predicted betas times the factors; lower is better. The log "
        "score is per return; higher is better. A difference is from the model, with Newey and "
        "West's error."
    )
    return Table("backtest", "Backtest", backtest.scores(found), note)


def remembered(results: Results) -> dict[str, Table]:
    """The tables of the analyses that were asked for, by the name of their group."""
    makers = {
        "variance_ratios": _variance_ratios,
        "log_predictive": _log_predictive,
        "sensitivity": _sensitivity,
        "backtest": _backtest,
    }
    groups = results.groups
    return {
        name: across_assets(make(groups[name])) for name, make in makers.items() if name in groups
    }
