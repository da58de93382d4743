"""The tables of Fama and MacBeth's regressions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from jaxdapm.families.prices.analyses.two_pass import against_means
from jaxdapm.results import phrases
from jaxdapm.results.tables import Table, bracketed, rounded

_HEADINGS = {
    "term": "regressor",
    "estimate": "average slope",
    "se": "Newey-West error",
    "fama_macbeth_se": "Fama-MacBeth error",
    "shanken_se": "Shanken error",
}


def coefficients(estimates: xr.Dataset) -> pd.DataFrame:
    """The average slopes with every kind of error. t and p_value use Newey and West's."""
    frame = estimates[["mean", "se", "fama_macbeth_se", "shanken_se"]].to_dataframe()
    frame = frame.rename(columns={"mean": "estimate"})
    ratio = frame["estimate"] / frame["se"]
    frame.insert(2, "t", ratio)
    frame.insert(3, "p_value", 2 * stats.t.sf(np.abs(ratio), estimates.sizes["date"] - 1))
    return frame


def summary(
    estimates: xr.Dataset, settings: Mapping[str, Any], data: xr.Dataset | None
) -> list[Table]:
    """The average slopes; and given the factors in `data`, how they compare with their prices."""
    frame, dates, window = coefficients(estimates), estimates.indexes["date"], settings["window"]
    note = (
        f"{len(dates):,} cross-sections, {dates[0]} to {dates[-1]}, of "
        f"{float(estimates['assets'].mean()):,.0f} assets on average, with a mean R² of "
        f"{float(estimates['r_squared'].mean()):.3f}. Slopes are returns for one "
        f"{phrases.period(dates)} per unit of the regressor. t and its p-value, which is for one "
        f"test alone, use the Newey-West error with {settings['lags']} lags; Fama and MacBeth's "
        "has none."
    )
    shown = rounded(frame, "p_value", t=2)
    if data is None:
        shown = shown.drop(columns="shanken_se")
        return [Table("prices", "Average slopes", frame, note, shown, headings=_HEADINGS)]
    note += " Shanken's has the lags, and allows for the estimation of the betas in a true model."
    source = "the full sample" if window is None else f"the {window} dates before each"
    title = f"Average slopes, with betas from {source} (at least {settings['min_dates']} returns)"
    return [
        Table("prices", title, frame, note, shown, headings=_HEADINGS),
        _factors(against_means(estimates, data, settings["lags"])),
    ]


def _factors(frame: pd.DataFrame) -> Table:
    labels = {"price": "price", "factor_mean": "factor's mean", "gap": "difference"}
    shown = {label: bracketed(frame[name], frame[f"{name}_se"]) for name, label in labels.items()}
    shown["noise in the betas"] = frame["noise_share"].map("{:.0%}".format)
    note = (
        "If a factor is an excess return, a true model's price is its mean. Standard errors, in "
        "brackets, have Shanken's correction. The noise is how much of the betas' spread across "
        "assets is estimation error, at the median date."
    )
    return Table("factors", "The factors", frame, note, pd.DataFrame(shown))


def exports(estimates: xr.Dataset) -> list[Table]:
    """For CSV files."""
    return [
        Table("slopes", "slopes", pd.DataFrame(estimates["slopes"].to_pandas())),
        Table(
            "cross_sections", "cross_sections", estimates[["assets", "r_squared"]].to_dataframe()
        ),
    ]
