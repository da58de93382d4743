"""The tables of a conditional factor fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.families.betas.analyses.evidence.restrictions import Restriction
from jaxdapm.families.betas.analyses.evidence.variation import has_test
from jaxdapm.families.betas.analyses.premia.predictive import WEAK
from jaxdapm.families.betas.analyses.results import Results
from jaxdapm.inference.diagnostics import MAX_R_HAT, MIN_ESS
from jaxdapm.results.labelling import frame_array
from jaxdapm.results.tables import Table

MOST_ASSETS = 50
"""With more, the report describes the cross-section, and only the files list every asset."""

EXTREMES = 10
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


def is_large(results: Results) -> bool:
    return results.specification.returns.shape[1] > MOST_ASSETS


def windows(results: Results) -> list[int]:
    """Those of Appendix A's rolling windows that the sample allows."""
    sizes = results.groups["paths"].sizes
    return [window for window in (60, 120) if sizes["state"] <= window <= sizes["date"]]


def listed_dates(results: Results) -> xr.DataArray:
    """Over (date, asset): from each asset's first return to its last."""
    return frame_array(results.specification.listed, "asset")


def across_assets(table: Table) -> Table:
    """A table with a row an asset. If they are many it shows their quantiles, and any "joint"."""
    assets = table.frame.drop(index="joint", errors="ignore")
    if len(assets) <= MOST_ASSETS:
        return table
    levels = [0, *QUANTILES, 1]
    labels = ["lowest", *(f"{level:.0%}" for level in QUANTILES), "highest"]
    spread = assets.select_dtypes("number").astype(float).quantile(levels).set_axis(labels)
    shown = pd.concat([spread, table.frame.loc[table.frame.index == "joint", spread.columns]])
    note = f"{table.note} Each column's quantiles over the {len(assets):,} assets are shown."
    return replace(table, display=shown, note=note)


def average_states(results: Results) -> pd.DataFrame:
    return results.groups["paths"]["mean"].where(listed_dates(results)).mean("date").to_pandas()


def averages(results: Results) -> Table:
    note = "Posterior means, averaged over each asset's dates, in the units of the data."
    title = "Average alphas, betas and log variances"
    return across_assets(Table("averages", title, average_states(results), note))


def extremes(results: Results) -> Table:
    """The assets with the lowest and the highest average of each state."""
    columns = {}
    for state, values in average_states(results).items():
        ends = values.sort_values().iloc[[*range(EXTREMES // 2), *range(-EXTREMES // 2, 0)]]
        columns[state] = [f"{asset}: {value:.3g}" for asset, value in ends.items()]
    ranks = ["lowest", *[""] * (EXTREMES - 2), "highest"]
    return Table("extremes", "The assets with extreme averages", pd.DataFrame(columns, ranks))


def variation(results: Results) -> Table:
    labels = (results.groups["paths"].indexes[name] for name in ("asset", "state"))
    frame = pd.DataFrame(np.median(results.over_time.moments[1], axis=0).T, *labels)
    note = "The posterior median of each path's standard deviation over time."
    return across_assets(Table("variation", "How much each moves", frame, note))


def variation_test(results: Results) -> list[Table]:
    """One table, unless the prior rules out the question."""
    if not has_test(results.specification):
        return []
    title = "The probability that each is constant"
    note = "From even prior odds. A state that the model holds constant has 1."
    return [across_assets(Table("variation_test", title, results.constancy.copy(), note))]


def mispricing_test(results: Results) -> Table:
    frame = results.mispricing.overall(results.shown.sharpe_ratio)
    sharpe = frame.attrs["sharpe_ratio"]
    note = (
        "The log Bayes factor favours zero alphas when positive, against alphas that are constant "
        f"or come and go and that would raise a yearly Sharpe ratio of {sharpe:.2f} "
        "by a factor of 1.25 to 3. se is its Monte Carlo error, and the probability is from even "
        "odds. lower and upper bound the average alpha at 90%. The classical statistic is the OLS "
        f"t, and jointly {frame.attrs['classical']}."
    )
    shown = None
    if is_large(results):
        worst = frame.drop(index="joint")["log_bayes_factor"].nsmallest(2 * EXTREMES).index
        shown = frame.loc[[*worst, "joint"]]
        note += f" Of {len(frame) - 1:,} assets, those with the strongest evidence are shown."
    return Table("mispricing_test", "Do the factors price the assets?", frame, note, shown)


def mispricing(results: Results) -> Table:
    probability = results.shown_alpha_test()
    lowest = probability.idxmin()
    columns = {
        "mean probability": probability.mean(),
        "dates below 0.25": (probability < 0.25).sum(),
        "lowest": probability.min(),
    }
    note = "A probability of 0.25 is odds of three to one against zero."
    if not is_large(results):  # it repeats the test eight times
        error = results.shown_alpha_test("probability_error")
        columns["its error"] = [error.loc[date, asset] for asset, date in lowest.items()]
        note += " Errors are Monte Carlo errors."
    frame = pd.DataFrame(columns | {"at": lowest.astype(str)})
    return across_assets(
        Table("mispricing", "The probability that alpha is zero, by date", frame, note)
    )


def weak_premia(averages: pd.DataFrame) -> str:
    """A warning about the premia that the assets cannot tell apart, if there are any."""
    weak = averages.index[averages["strength"] < WEAK] if "strength" in averages else []
    if not len(weak):
        return ""
    return (
        f"The assets' betas on {', '.join(weak)} differ too little to measure a premium, so the "
        "intervals of the premia and of the intercept are unreliable. Add more varied assets."
    )


def average_premia(frame: pd.DataFrame) -> Table:
    note = (
        "The row alpha is the intercept. mean is the expected premium, from betas known the date "
        "before and corrected for their errors, with its standard error and 90% interval. "
        "classical is Fama and MacBeth's estimate on whole-sample betas, with their error and "
        "Shanken's. "
        if "strength" in frame
        else "The row alpha is the intercept. These are the paper's premia, whose betas have seen "
        "the return and whose prior shrinks every date. They do not estimate the expected premium."
    )
    return Table(
        "average_premia", "Average risk premia", frame, (note + weak_premia(frame)).strip()
    )


def _worst_first(diagnostics: pd.DataFrame) -> pd.DataFrame:
    return diagnostics.sort_values(["r_hat", "ess_bulk"], ascending=[False, True])


def parameters(results: Results, table: Table) -> Table:
    """The table of all parameters, which for many assets shows those that mixed worst."""
    if not is_large(results):
        return table
    shown = table.frame if table.display is None else table.display
    worst = _worst_first(table.frame).index[: 2 * EXTREMES]
    note = f"{table.note} Of {len(shown):,} parameters, those with the highest R-hat are shown."
    return replace(table, display=shown.loc[worst], note=note)


def unconverged(results: Results) -> Table:
    """The assets with a parameter short of the thresholds. Others' results stand without them."""
    diagnostics = results.groups["diagnostics"].to_dataframe()
    assets = results.specification.returns.columns
    # Each variable's parameters run through the assets in order.
    variable = diagnostics.groupby(diagnostics.index.str.partition("[").get_level_values(0))["sd"]
    owner = assets[variable.cumcount() * len(assets) // variable.transform("size")].rename("asset")
    frame = diagnostics.groupby(owner).agg({"r_hat": "max", "ess_bulk": "min", "ess_tail": "min"})
    least = results.settings.get("ess") or MIN_ESS
    frame = _worst_first(frame[(frame["r_hat"] > MAX_R_HAT) | (frame["ess_bulk"] < least)])
    note = (
        f"{len(frame):,} of {len(assets):,} assets have a parameter that has not converged. Assets "
        "are sampled independently, so the results of the others stand."
    )
    title = "The assets that converged least"
    return Table("unconverged", title, frame, note, frame.head(2 * EXTREMES))


def equations(restriction: Restriction, names: Sequence[str]) -> str:
    """A restriction in words."""
    return " and ".join(
        " + ".join(n if w == 1 else f"{w:g} × {n}" for w, n in zip(row, names, strict=True) if w)
        + f" = {value:g}"
        for row, value in zip(*restriction, strict=True)
    )


def main(results: Results) -> list[Table]:
    """For the summary."""
    return [
        mispricing_test(results),
        averages(results),
        variation(results),
        *variation_test(results),
    ]
