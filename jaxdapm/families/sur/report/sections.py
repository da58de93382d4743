"""The report of one fitted model."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from jaxdapm.families.sur.report import plots
from jaxdapm.results.report import Picture, Section
from jaxdapm.results.tables import Table

_INTERVALS = "Means with 90% intervals, in blue where the interval excludes zero."
_MOST_ASSETS = 60


def sections(
    settings: Mapping[str, Any], tables: Sequence[Table], log_likelihood: xr.DataArray
) -> list[Section]:
    """The body of the report."""
    named, grid = {table.name: table for table in tables}, settings["nu"]
    law = "normal" if not grid else "Student-t"
    if grid:
        law += f" with ν = {grid[0]:g}" if len(grid) == 1 else " with ν learned on a grid"
    alphas = "its own alpha" if settings["intercept"] else "an alpha of zero"
    table = named["coefficients"]
    assets = table.frame.index.unique("asset")
    caption = _INTERVALS
    if len(assets) > _MOST_ASSETS:
        caption += f" These are the first {_MOST_ASSETS} of {len(assets):,} assets."
    drawn = table.frame[table.frame.index.isin(assets[:_MOST_ASSETS], level="asset")]
    estimates: list[str | Picture | Table] = [
        f"Each asset has {alphas} and constant betas. The errors are correlated across assets, "
        f"independent over time, and {law}.",
        Picture(plots.coefficients(drawn), caption, "coefficients"),
        table,
    ]
    fit_by_date = log_likelihood.mean(("chain", "draw")).to_series()
    errors: list[Picture | Table] = [
        Picture(
            plots.fit_by_date(fit_by_date),
            "The posterior mean of each date's log density. Troughs are dates that surprise the "
            "model; where they cluster, volatility moves over time, which this model leaves out.",
            "log_densities",
        )
    ]
    if "nu" in named:
        picture = plots.degrees_of_freedom(named["nu"].frame["probability"])
        errors.append(
            Picture(picture, f"Lower values mean fatter tails. {named['nu'].note}", "tails")
        )
    evidence = [named[name] for name in ("alpha_test", "alpha_priors", "evidence") if name in named]
    return [
        Section("Estimates", estimates),
        Section("Evidence", evidence),
        Section("Errors", errors),
    ]
