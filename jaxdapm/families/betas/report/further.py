"""The tables of the analyses that a fit remembers once they are asked for."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.families.betas.analyses.prediction import backtest
from jaxdapm.families.betas.analyses.results import Results
from jaxdapm.families.betas.report.tables import QUANTILES, RIVALS, across_assets
from jaxdapm.results.labelling import moments_and_band, normal_band
from jaxdapm.results.phrases import count
from jaxdapm.results.tables import Table, p_values


def _variance_ratios(ratios: xr.Dataset) -> Table:
    columns: dict[Any, Any] = {}
    for name in ("VR1", "VR2"):
        columns |= {f"{name} {k}": v for k, v in moments_and_band(ratios[name].to_numpy()).items()}
    note = (
        "Of the variance that the instruments predict, VR1 is the share in risk premia and VR2 the "
        "share in pricing errors. They need not sum to 1, and by chance a true model gives ratios "
        "far from 1 and 0."
    )
    shown = [f"{name} {end}" for name in ("VR1", "VR2") for end in ("mean", "lower", "upper")]
    headings = {"VR1 mean": "VR1", "VR2 mean": "VR2"}
    nulls: dict[str, Any] = {}
    if "p" in ratios:
        for name in ("VR1", "VR2"):
            lower, median, upper = np.quantile(ratios[f"{name}_null"], QUANTILES[::2], axis=0)
            columns |= {
                f"{name} null {q}": v for q, v in {"5%": lower, "50%": median, "95%": upper}.items()
            }
            nulls |= {f"{name} true lower": lower, f"{name} true upper": upper}
            headings[f"{name} true lower"] = f"90% range of {name} in a true model"
        columns["p"] = ratios["p"].to_numpy()
        note += " The p-value is the chance that its pricing errors would be as predictable."
    frame = pd.DataFrame(columns, ratios.indexes["asset"])
    display = frame[shown].assign(**nulls)
    if "p" in frame:
        display["p"] = p_values(frame["p"])
    table = Table("variance_ratios", "Variance ratios", frame, note, display, headings=headings)
    bands = {f"{n} mean": (frame[f"{n} lower"], frame[f"{n} upper"]) for n in ("VR1", "VR2")}
    return across_assets(table, frame.filter([*bands, "p"]), bands)


def _log_predictive(scores: xr.Dataset) -> Table:
    score = scores["score"].to_pandas()
    columns = {"dates": score.count(), "total": score.sum(), "error": scores["error"].to_series()}
    frame = pd.DataFrame(columns)
    frame.loc["joint"] = [*frame[["dates", "total"]].sum(), np.linalg.norm(frame["error"])]
    note = (
        f"One-step log densities from {score.index[0]} to {score.index[-1]}. Of two variants, the "
        "one with the larger total predicted better."
    )
    headings = {"total": "total log density", "error": "Monte Carlo error"}
    frame = frame.astype({"dates": int})
    return across_assets(
        Table("log_predictive", "Log predictive scores", frame, note, headings=headings)
    )


def _sensitivity(cases: xr.Dataset) -> Table:
    note = (
        f"High and low multiply and divide the prior's variances by {cases.attrs['factor']:g}. "
        "A verdict changes when P crosses one half. A shift is the root mean square change of "
        "the paths, in posterior deviations."
    )
    return Table(
        "sensitivity",
        "Prior sensitivity",
        cases.to_dataframe(),
        note,
        headings={"log variance shift": "volatility shift"},
    )


def _backtest(found: xr.Dataset) -> Table:
    dates = found.indexes["date"]
    note = (
        f"From {dates[0]} to {dates[-1]}, with {count(found.attrs['refits'], 'fit')} of the model "
        f"and rolling windows of {found.attrs['window']} dates. The hedging error is the root "
        "mean square of the return less its predicted betas times the factors; lower is better. "
        "The log score is per return; higher is better. Intervals use Newey and West's errors."
    )
    frame, columns = backtest.scores(found), dict[str, Any]()
    headings = {"estimator": ""} | RIVALS
    for name in ("hedging_error", "log_score"):
        gap, error = (frame[f"{name}_{part}"].drop("model") for part in ("difference", "se"))
        lower, upper = normal_band(gap, error)  # type: ignore[arg-type]
        columns |= {name: frame[name], f"{name}_gap": gap}
        columns |= {f"{name}_lower": lower, f"{name}_upper": upper}
        headings |= {name: name.replace("_", " "), f"{name}_gap": "less the model's"}
    shown = pd.DataFrame(columns, frame.index)
    return Table("backtest", "Backtest", frame, note, shown, headings=headings)


def remembered(results: Results) -> dict[str, Table]:
    """The tables of the analyses that were asked for, by the name of their group."""
    makers = {
        "variance_ratios": _variance_ratios,
        "log_predictive": _log_predictive,
        "sensitivity": _sensitivity,
        "backtest": _backtest,
    }
    groups = results.groups
    return {name: make(groups[name]) for name, make in makers.items() if name in groups}
