"""The tables of Fama and MacBeth's regressions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from jaxdapm.results.tables import Table, rounded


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
        f"{float(estimates['r_squared'].mean()):.3f}. se, t and p_value use {settings['lags']} "
        "Newey-West lags, and fama_macbeth_se none."
    )
    shown = rounded(frame, t=2, p_value=3)
    if data is None:
        return [Table("prices", "Average slopes", frame, note, shown.drop(columns="shanken_se"))]
    note += " shanken_se has the lags, and allows for the estimation of the betas in a true model."
    source = "the full sample" if window is None else f"the {window} dates before each"
    title = f"Average slopes, with betas from {source} (at least {settings['min_dates']} returns)"
    factors = pd.DataFrame(
        {
            "price": frame["estimate"][settings["factors"]],
            "factor_mean": data["factors"].sel(date=dates).mean("date").to_series(),
            "noise_share": estimates["noise_share"].to_series(),
        }
    ).rename_axis("factor")
    meaning = (
        "If a factor is an excess return, a true model's price is its mean. noise_share is how "
        "much of its betas' spread across assets is estimation error, at the median date."
    )
    return [
        Table("prices", title, frame, note, shown),
        Table("factors", "The factors", factors, meaning),
    ]


def exports(estimates: xr.Dataset) -> list[Table]:
    """For CSV files."""
    return [
        Table("slopes", "slopes", pd.DataFrame(estimates["slopes"].to_pandas())),
        Table(
            "cross_sections", "cross_sections", estimates[["assets", "r_squared"]].to_dataframe()
        ),
    ]
