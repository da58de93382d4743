"""The tables of a conditional factor fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.families.betas.analyses.premia import has_cross_section
from jaxdapm.families.betas.analyses.restrictions import STATISTICS, Restriction, statistic
from jaxdapm.families.betas.analyses.results import Results
from jaxdapm.results.labelling import frame_array, moments_and_band
from jaxdapm.results.tables import Table


def windows(results: Results) -> list[int]:
    """Those of Appendix A's rolling windows that the sample allows."""
    sizes = results.groups["paths"].sizes
    return [window for window in (60, 120) if sizes["state"] <= window <= sizes["date"]]


def listed_dates(results: Results) -> xr.DataArray:
    """Over (date, asset): from each asset's first return to its last."""
    return frame_array(results.specification.listed, "asset")


def averages(results: Results) -> Table:
    frame = results.groups["paths"]["mean"].where(listed_dates(results)).mean("date").to_pandas()
    note = "Posterior means, averaged over each asset's dates, in the units of the data."
    return Table("averages", "Average alphas, betas and log variances", frame, note)


def variation(results: Results) -> Table:
    paths, listed = results.groups["path_draws"]["paths"], listed_dates(results).to_numpy()
    rows = [
        np.median(paths.to_numpy()[:, :, dates, asset].std(axis=2, dtype=float), axis=(0, 1))
        for asset, dates in enumerate(listed.T)
    ]
    frame = pd.DataFrame(rows, paths.indexes["asset"], paths.indexes["state"])
    note = "The posterior median of each path's standard deviation over time."
    return Table("variation", "How much each moves", frame, note)


def mispricing(results: Results) -> Table:
    probability = results.alpha_test()
    lowest = probability.idxmin()
    error = results.alpha_test(statistic="probability_error")
    frame = pd.DataFrame(
        {
            "mean probability": probability.mean(),
            "dates below 0.25": (probability < 0.25).sum(),
            "lowest": probability.min(),
            "its error": [error.loc[date, asset] for asset, date in lowest.items()],
            "at": lowest.astype(str),
        }
    )
    note = (
        "A probability of 0.25 is odds of three to one against zero. Errors are Monte Carlo errors."
    )
    return Table("mispricing", "The probability that alpha is zero", frame, note)


def average_premia(results: Results) -> Table:
    note = (
        "The row alpha is the intercept. sd, lower and upper are the uncertainty about the average "
        "earned in this sample; for the expected premium, use Fama and MacBeth's standard error."
    )
    return Table("average_premia", "Average risk premia", results.premia().averages(), note)


def equations(restriction: Restriction, names: Sequence[str]) -> str:
    """A restriction in words."""
    return " and ".join(
        " + ".join(n if w == 1 else f"{w:g} × {n}" for w, n in zip(row, names, strict=True) if w)
        + f" = {value:g}"
        for row, value in zip(*restriction, strict=True)
    )


def remembered(results: Results) -> dict[str, Table]:
    """The tables of the analyses that were asked for, by the name of their group."""
    groups, found = results.groups, []
    if (ratios := groups.get("variance_ratios")) is not None:
        parts = {
            str(name): pd.DataFrame(moments_and_band(values.to_numpy()), ratios.indexes["asset"])
            for name, values in ratios.items()
        }
        frame = pd.concat([part.add_prefix(f"{name} ") for name, part in parts.items()], axis=1)
        note = (
            "Of the variance that the instruments predict, VR1 is the share in risk premia and VR2 "
            "the share in pricing errors. A right model has 1 and 0; the two need not sum to 1."
        )
        found.append(Table("variance_ratios", "Variance ratios", frame, note))
    if (scores := groups.get("log_predictive")) is not None:
        score = scores["score"].to_pandas()
        columns = {
            "dates": score.count(),
            "total": score.sum(),
            "error": scores["error"].to_series(),
        }
        frame = pd.DataFrame(columns)
        frame.loc["joint"] = [*frame[["dates", "total"]].sum(), np.linalg.norm(frame["error"])]
        note = (
            f"One-step log densities from {score.index[0]} to {score.index[-1]}, with Monte Carlo "
            "errors. Of two variants, the one with the larger total predicted better."
        )
        found.append(
            Table("log_predictive", "Log predictive scores", frame.astype({"dates": int}), note)
        )
    if (cases := groups.get("sensitivity")) is not None:
        note = (
            f"High and low multiply and divide the prior's variances by {cases.attrs['factor']:g}. "
            "A verdict changes when P crosses one half. A shift is the root mean square change of "
            "the paths, in posterior deviations."
        )
        found.append(Table("sensitivity", "Prior sensitivity", cases.to_dataframe(), note))
    return {table.name: table for table in found}


def main(results: Results) -> list[Table]:
    """For the summary."""
    return [averages(results), variation(results), *remembered(results).values()]


def exports(results: Results) -> list[Table]:
    """For CSV files."""
    frames = {"paths": results.groups["paths"].to_dataframe(["date", "asset", "state"])}
    frames["alpha_test"] = results.alpha_test()
    details = {"alpha": results.tests.details(results.zero_alpha)}
    if "restriction" in results.groups:
        details["restriction"] = test = results.groups["restriction"]
        frames["restriction_test"] = test["probability"].sel(version="smoothed").to_pandas()
    for name, test in details.items():
        frames[f"{name}_test_details"] = test.to_dataframe(["version", "date", "asset"])
    if lengths := windows(results):
        frames["rolling_ols"] = pd.DataFrame(
            {w: results.rolling_ols(w).to_series() for w in lengths}
        )
    tables = [mispricing(results)]
    if has_cross_section(results.specification):
        tables.append(average_premia(results))
        frames["risk_premia"] = results.premia().by_date().to_dataframe(["date", "state"])
        frames["intercept_test"] = pd.DataFrame(
            {name: statistic(name, *results.premia().intercept_test()) for name in STATISTICS}
        )
    for name, group in results.groups.items():
        if name.startswith("forecast_"):
            frames[name] = group.to_dataframe(list(group["mean"].dims))
    if "log_predictive" in results.groups:
        frames["log_predictive_by_date"] = results.groups["log_predictive"]["score"].to_pandas()
    return tables + [Table(name, name, frame) for name, frame in frames.items()]
