"""The tables of a conditional factor fit."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.families.betas.analyses.evidence.restrictions import Restriction
from jaxdapm.families.betas.analyses.evidence.variation import has_test
from jaxdapm.families.betas.analyses.premia.predictive import WEAK
from jaxdapm.families.betas.analyses.results import Results
from jaxdapm.families.betas.report.units import STATES, Units, as_shown
from jaxdapm.inference.diagnostics import BAND, MAX_R_HAT, MIN_ESS
from jaxdapm.results.labelling import frame_array, normal_band
from jaxdapm.results.tables import Table, decimals_for, p_values, rounded, with_intervals

MOST_ASSETS = 50
"""With more, the report describes the cross-section, and only the files list every asset."""

EXTREMES = 10
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
RIVALS = {"rolling_ols": "rolling OLS", "vasicek": "Vasicek"}


def is_large(results: Results) -> bool:
    return results.specification.returns.shape[1] > MOST_ASSETS


def windows(results: Results) -> list[int]:
    """Those of Appendix A's rolling windows that the sample allows."""
    sizes = results.groups["paths"].sizes
    return [window for window in (60, 120) if sizes["state"] <= window <= sizes["date"]]


def listed_dates(results: Results) -> xr.DataArray:
    """Over (date, asset): from each asset's first return to its last."""
    return frame_array(results.specification.listed, "asset")


def across_assets(
    table: Table, values: pd.DataFrame | None = None, bands: Mapping[Any, Any] | None = None
) -> Table:
    """A table with a row an asset. If they are many it shows their quantiles, and any "joint".

    The quantiles are those of `values`, by default its frame. A column that has its lower and upper
    ends in `bands` shows the asset nearest each quantile, with that asset's interval.
    """
    values = table.frame if values is None else values
    assets = values.drop(index="joint", errors="ignore")
    if len(assets) <= MOST_ASSETS:
        return table
    levels = [0, *QUANTILES, 1]
    labels = ["lowest", *(f"{level:.0%}" for level in QUANTILES), "highest"]
    spread = assets.select_dtypes("number").astype(float).quantile(levels).set_axis(labels)
    shown = pd.concat([spread, values.loc[values.index == "joint", spread.columns]])
    note = f"{table.note} Each column's quantiles over the {len(assets):,} assets are shown."
    for column, ends in (bands or {}).items():
        rows = np.column_stack([values[column], *ends])
        rows = rows[np.argsort(rows[:, 0])[: max(1, values[column].count())]]
        middle, lower, upper = rows[np.rint(np.multiply(levels, len(rows) - 1)).astype(int)].T
        shown[column] = with_intervals(pd.Series(middle, labels), lower, upper)
    if bands:
        note += " In brackets is the 90% interval of the asset that stands there."
    return replace(table, display=shown, note=note)


def by_state(table: Table, middle: pd.DataFrame, band: Any) -> Table:
    """A table over (asset, state) that shows `middle`, with a `band` of lower and upper."""
    table = replace(table, headings=STATES)
    if len(middle) > MOST_ASSETS:
        ends = np.moveaxis(np.asarray(band), -1, 0)
        return across_assets(table, middle, dict(zip(middle.columns, ends, strict=True)))
    note = f"{table.note} 90% intervals are in brackets."
    return replace(table, display=_cells(middle, band), note=note)


def _cells(middle: pd.DataFrame, band: Any) -> pd.DataFrame:
    columns = zip(middle.items(), *(np.asarray(end).T for end in band), strict=True)
    cells = {state: with_intervals(values, *ends) for (state, values), *ends in columns}
    return pd.DataFrame(cells).rename_axis(columns="state")


def shown_states(frame: pd.DataFrame) -> pd.DataFrame:
    """Over (asset, state), with volatilities in place of log variances."""
    return frame.apply(lambda column: as_shown(column.name, column))


def average_states(results: Results) -> pd.DataFrame:
    return results.groups["paths"]["mean"].where(listed_dates(results)).mean("date").to_pandas()


def _average_bands(results: Results, like: pd.DataFrame) -> list[pd.DataFrame]:
    ends = np.quantile(results.over_time.moments[0], BAND, axis=0)
    return [shown_states(pd.DataFrame(end.T, like.index, like.columns)) for end in ends]


def averages(results: Results) -> Table:
    frame = average_states(results)
    note = (
        "Averages over each asset's dates. Volatility is the standard deviation of the asset's own "
        f"risk, as a geometric average. It and alpha are in {Units.of(results.specification)}."
    )
    table = Table("averages", "Average alphas, betas and volatilities", frame, note)
    return by_state(table, shown_states(frame), _average_bands(results, frame))


def extremes(results: Results) -> Table:
    """The assets with the lowest and the highest average of each state."""
    middle, columns = shown_states(average_states(results)), {}
    cells = _cells(middle, _average_bands(results, middle))
    for state, values in middle.items():
        ends = values.sort_values().index[[*range(EXTREMES // 2), *range(-EXTREMES // 2, 0)]]
        columns[state] = [f"{asset}: {cells.at[asset, state]}" for asset in ends]
    frame = pd.DataFrame(columns, ["lowest", *[""] * (EXTREMES - 2), "highest"])
    title, note = "The assets with extreme averages", "90% intervals are in brackets."
    return Table(
        "extremes", title, frame.rename_axis(columns="state"), note, headings=STATES, folded=True
    )


def variation(results: Results) -> Table:
    labels = [results.groups["paths"].indexes[name] for name in ("asset", "state")]
    deviations = results.over_time.moments[1]
    frame = pd.DataFrame(np.median(deviations, axis=0).T, *labels)
    note = (
        "The posterior median of each path's standard deviation over time. That of the volatility "
        "is of its log, so 0.3 is about 30% of its level."
    )
    scale = np.append(np.ones(frame.shape[1] - 1), 0.5)
    band = scale * np.quantile(deviations, BAND, axis=0).swapaxes(1, 2)
    table = Table("variation", "How much each moves", frame, note, folded=True)
    return by_state(table, scale * frame, band)


def variation_test(results: Results) -> list[Table]:
    """One table, unless the prior rules out the question."""
    if not has_test(results.specification):
        return []
    frame, title = results.constancy.copy(), "The probability that each is constant"
    note = "From even prior odds. A state that the model holds constant has 1."
    shown = frame.apply(p_values).mask(frame == 1, "1")
    table = across_assets(
        Table("variation_test", title, frame, note, shown, headings=STATES, folded=True)
    )
    return [replace(table, display=table.display.round(3)) if is_large(results) else table]  # type: ignore[union-attr]


_TEST_HEADINGS = {
    "average_alpha": "average alpha",
    "se": "Monte Carlo error",
    "probability": "probability of zero",
    "ols_alpha": "OLS alpha",
    "classical_statistic": "t, or joint test",
    "classical_p": "p-value",
}


def mispricing_test(results: Results) -> Table:
    frame = results.mispricing.overall(results.shown.sharpe_ratio)
    note = (
        f"Alphas are in {Units.of(results.specification)}. A positive log Bayes factor favours "
        "zero alphas, against alphas that are constant or come and go and would raise a yearly "
        f"Sharpe ratio of {frame.attrs['sharpe_ratio']:.2f} by a factor of 1.25 to 3. The "
        "probability is from even odds. The last three columns are classical, and their joint test "
        f"is {frame.attrs['classical']}."
    )
    rows = frame
    if is_large(results):
        worst = frame.drop(index="joint")["log_bayes_factor"].nsmallest(2 * EXTREMES).index
        rows = frame.loc[[*worst, "joint"]]
        note += f" Of {len(frame) - 1:,} assets, those with the strongest evidence are shown."
    alphas = ["average_alpha", "lower", "upper"]
    decimals = dict.fromkeys([*alphas, "ols_alpha"], decimals_for(rows["lower"], rows["upper"]))
    shown = rounded(rows, **decimals, log_bayes_factor=1, se=2, classical_statistic=2)
    shown = shown.assign(**{name: p_values(rows[name]) for name in ("probability", "classical_p")})
    shown = shown[[*alphas, "log_bayes_factor", *list(_TEST_HEADINGS)[1:]]]
    title = "Do the factors price the assets?"
    return Table("mispricing_test", title, frame, note, shown, headings=_TEST_HEADINGS)


def mispricing(results: Results) -> Table:
    probability = results.shown_alpha_test()
    lowest = probability.idxmin()
    columns = {
        "mean probability": probability.mean(),
        "dates below 0.25": (probability < 0.25).sum(),
        "lowest": probability.min(),
    }
    if not is_large(results):  # it repeats the test eight times
        error = results.shown_alpha_test("probability_error")
        columns["its error"] = [error.loc[date, asset] for asset, date in lowest.items()]
    frame = pd.DataFrame(columns | {"at": lowest.astype(str)})
    table = Table(
        "mispricing",
        "The probability that alpha is zero, by date",
        frame,
        "A probability of 0.25 is odds of three to one against zero.",
        frame.round(3),
        headings={"its error": "Monte Carlo error of the lowest", "at": "date of the lowest"},
        folded=True,
    )
    return across_assets(table)


def weak_premia(averages: pd.DataFrame) -> str:
    """A warning about the premia that the assets cannot tell apart, if there are any."""
    weak = averages.index[averages["strength"] < WEAK] if "strength" in averages else []
    if not len(weak):
        return ""
    return (
        f"The assets' betas on {', '.join(weak)} differ too little to measure a premium, so the "
        "intervals of the premia and of the intercept are unreliable. Add more varied assets."
    )


_PREMIA_HEADINGS = {
    "state": "",
    "alpha": "intercept",
    "mean": "premium",
    "factor_mean": "mean of the factor",
    "classical": "Fama-MacBeth premium",
    "strength": "strength of identification",
}


def average_premia(frame: pd.DataFrame) -> Table:
    shown, places = frame[["mean", "lower", "upper"]], decimals_for(frame["lower"], frame["upper"])
    note = (
        "These are the paper's premia, whose betas have seen the return and whose prior shrinks "
        "every date. They do not estimate the expected premium."
    )
    if "strength" in frame:
        lower, upper = normal_band(frame["classical"].to_numpy(), frame["shanken_se"].to_numpy())
        shown = shown.assign(classical=frame["classical"], its_lower=lower, its_upper=upper)
        shown = shown.join(frame[["factor_mean", "strength"]])
        note = (
            "The expected premium is from betas known the date before, corrected for their errors. "
            "Fama and MacBeth's is from whole-sample betas, with Shanken's interval. The strength "
            f"is a squared t statistic, which should exceed {WEAK:.0f}. {weak_premia(frame)}"
        )
    shown = rounded(shown, **{name: 0 if name == "strength" else places for name in shown})
    title = "Average risk premia"
    return Table("average_premia", title, frame, note.strip(), shown, headings=_PREMIA_HEADINGS)


def _worst_first(diagnostics: pd.DataFrame) -> pd.DataFrame:
    return diagnostics.sort_values(["r_hat", "ess_bulk"], ascending=[False, True])


def parameter_name(label: str, names: Mapping[str, str]) -> str:
    """`shock deviation [Food, log variance]`, given the `names` of the variables."""
    stem, _, rest = label.partition("[")
    rest = re.sub(r", log_variance]$", ", log variance]", rest)
    return f"{names.get(stem, stem)} [{rest}"


def parameters(results: Results, table: Table) -> Table:
    """The table of all parameters, which for many assets shows those that mixed worst."""
    note = f"Each state reverts to its mean, and is moved by shocks. {table.note}"
    headings = {name: parameter_name(name, table.headings) for name in table.frame.index}
    table = replace(table, note=note, headings=headings, folded=True)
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
        "are sampled independently, so the results of any others stand."
    )
    title = "The assets that have not converged"
    shown = rounded(frame.head(2 * EXTREMES), ess_bulk=0, ess_tail=0)
    return Table("unconverged", title, frame, note, shown, folded=True)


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
