"""Pictures of a study."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from jaxdapm.errors import require_choice
from jaxdapm.results import plotting
from jaxdapm.results.plotting import COLORS, text
from jaxdapm.results.report import Picture
from jaxdapm.studies.statistics import RANK_BINS, SIZE, rank_counts

_MOST_QUANTITIES, _MOST_HISTOGRAMS, _MOST_MEANS = 24, 30, 8
_CAPTIONS = {
    "mean": "Means over the replications",
    "bias": "Bias as a share of the estimate's standard deviation",
    "coverage": "The share of intervals that hold the truth",
    "rejection": f"The share of tests that reject at {SIZE:.0%}",
}


def _titles(designs: np.ndarray) -> list[str]:
    """In lines that fit a narrow panel."""
    return [textwrap.fill(design, 18 if len(designs) > 2 else 36) for design in map(str, designs)]


def _dots(values: xr.DataArray, errors: xr.DataArray, reference: float | None) -> Any:
    """A panel for each design, a row for each quantity and a colour for each estimator."""
    values = values.dropna("design", how="all").dropna("quantity", how="all")
    values = values.isel(quantity=slice(_MOST_QUANTITIES))
    errors, rows = errors.reindex_like(values), np.arange(values.sizes["quantity"])
    designs, estimators = values["design"].to_numpy(), values["estimator"].to_numpy()
    height = 0.7 + len(rows) * max(0.2, 0.05 * len(estimators))
    columns = len(designs) if len(designs) <= 4 else 3 if len(designs) % 3 == 0 else 4
    figure, grid = plotting.panels(_titles(designs), columns, height, sharex=True, sharey=True)
    for design, axes in enumerate(grid):
        for at, name in enumerate(estimators):
            axes.errorbar(
                values[design, at],
                rows + 0.7 * ((at + 0.5) / len(estimators) - 0.5),
                xerr=2 * errors[design, at].fillna(0),
                fmt="o",
                markersize=3,
                linewidth=0.9,
                color=COLORS[at % len(COLORS)],
                label=text(name),
            )
        if reference is not None:
            axes.axvline(reference, color=plotting.GREY, linewidth=0.7, zorder=1)
    grid[0].set_yticks(rows, [text(name) for name in values["quantity"].to_numpy()])
    grid[0].set_ylim(len(rows) - 0.5, -0.5)
    plotting.legend(figure)
    return figure


def _by_name(values: xr.DataArray) -> list[xr.DataArray]:
    """The elements of each kept array. Means are in their own units, so they share no axis."""
    names = np.array([str(each).partition("[")[0] for each in values["quantity"].to_numpy()])
    return [values.isel(quantity=names == name) for name in dict.fromkeys(names)][:_MOST_MEANS]


def _ranks(ranks: xr.DataArray, uniformity: xr.DataArray) -> Any:
    p_values = uniformity.to_series().dropna().nsmallest(_MOST_HISTOGRAMS)
    titles = [
        f"{design}, {estimator}\n{quantity}" for design, estimator, quantity in p_values.index
    ]
    figure, grid = plotting.panels(titles, height=1.6)
    for axes, (design, estimator, quantity) in zip(grid, p_values.index, strict=True):
        counts = rank_counts(ranks.loc[design, estimator, :, quantity].to_numpy())
        axes.stairs(counts, np.linspace(0, 1, RANK_BINS + 1), fill=True, color=COLORS[0])
        limits = stats.binom.interval(0.99, counts.sum(), 1 / RANK_BINS)
        axes.axhspan(*limits, color=plotting.GREY, alpha=0.25, linewidth=0)
        axes.title.set_fontsize(8)
    return figure


def overview(replications: xr.Dataset, statistics: xr.Dataset, level: float) -> list[Picture]:
    """The pictures that the study's statistics allow, the most telling first."""
    pictures = []
    if "uniformity" in statistics:
        caption = (
            "The truth's rank among the draws, least uniform first. A calibrated sampler keeps "
            "each bar within the grey band 99 times in 100."
        )
        pictures.append(
            Picture(_ranks(replications["rank"], statistics["uniformity"]), caption, "ranks")
        )
    references = {"coverage": level, "bias": 0.0, "rejection": SIZE, "mean": None}
    for name, reference in references.items():
        if name not in statistics:
            continue
        values, errors = statistics[name], statistics[f"{name}_se"]
        if name == "bias" and "sd" in statistics:
            spread = statistics["sd"].where(statistics["sd"] > 0)
            values, errors = values / spread, errors / spread
        if name == "mean" and "bias" in statistics:
            values = values.where(statistics["bias"].isnull())
        values = values.dropna("quantity", how="all")
        for part in _by_name(values) if name == "mean" else [values]:
            caption = f"{_CAPTIONS[name]}, with two Monte Carlo errors on each side."
            if (count := part.sizes["quantity"]) > _MOST_QUANTITIES:
                caption += f" These are the first {_MOST_QUANTITIES} of {count} quantities."
            if count:
                stem = (
                    f"mean_{str(part['quantity'].item(0)).partition('[')[0]}"
                    if name == "mean"
                    else name
                )
                pictures.append(Picture(_dots(part, errors, reference), caption, stem))
    if not pictures:
        figure, (axes,) = plotting.panels(["Share of replications that failed"])
        shares = replications["failed"].sum("replication") / replications["run"].sum("replication")
        series = shares.to_series().dropna()
        axes.barh([text(", ".join(cell)) for cell in series.index], series.to_numpy())
        pictures.append(Picture(figure, "No statistic could be computed.", "failures"))
    return pictures


def distribution(replications: xr.Dataset, quantity: str) -> Any:
    """Each estimator's distribution function of one quantity, or of its p-value."""
    require_choice("quantity", quantity, replications["quantity"].to_numpy().tolist())
    chosen = replications.sel(quantity=quantity)
    present = [r for r in ("estimate", "p_value", "lower") if r in chosen and chosen[r].count()]
    values = chosen[present[0]] if present else chosen["run"].where(False)
    figure, grid = plotting.panels(_titles(values["design"].to_numpy()), height=2.8, sharey=True)
    for design, axes in enumerate(grid):
        for at, name in enumerate(values["estimator"].to_numpy()):
            finite = (row := values[design, at].to_numpy())[np.isfinite(row)]
            if finite.size:
                axes.ecdf(finite, label=text(name), color=COLORS[at % len(COLORS)], linewidth=1.1)
        if "truth" in chosen and (truth := chosen["truth"][design]).max() == truth.min():
            axes.axvline(float(truth.max()), color=plotting.GREY, linewidth=0.7, label="truth")
        axes.set_xlabel(text(quantity))
    plotting.legend(figure)
    return figure
