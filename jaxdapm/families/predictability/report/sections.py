"""The reports of a predictive fit and of a comparison."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from jaxdapm.families.predictability.analyses.history import History
from jaxdapm.families.predictability.report import (
    comparison_plots,
    comparison_tables,
    plots,
    tables,
)
from jaxdapm.results.report import Picture, Section

_CAPTIONS = {
    "parameters": "Each date's posterior mean and 90% band, from the data up to that date. "
    "The early bands may be cut off.",
    "tests": "Savage-Dickey probabilities, from even odds after training. They depend on how "
    "wide the training sample leaves the prior.",
    "forecasts": "How well each return was foreseen the date before. Above zero on the "
    "left, a model has beaten the running mean so far.",
    "weights": "The weight on the market, chosen from the data up to each date.",
    "term_structure": "The weight by years to go, with yearly rebalancing. Its change from "
    "the first year is the hedging demand.",
    "filter": "The share of particles that each date leaves effective, and the error that the "
    "replicates' spread puts on the log evidence. Dots are dates taken in by tempering.",
}


def sections(history: History) -> list[Section]:
    """The report of an evaluated fit."""

    def picture(kind: str) -> Picture:
        return Picture(plots.KINDS[kind](history), _CAPTIONS[kind], kind)

    evidence = [
        tables.totals(history),
        *[tables.models(history)] * tables.compares(history),
        tables.forecast_tests(history),
    ]
    tested = not history.groups["evaluation"]["scores"].sel(score="unit_root").isnull().all()
    found = [
        Section("Estimates", [picture("parameters"), tables.estimates(history)]),
        Section(
            "Predictability", [*evidence, *map(picture, ["tests"] * tested), picture("forecasts")]
        ),
        Section(
            "Portfolios",
            [
                tables.portfolios(history),
                *tables.gains(history),
                picture("weights"),
                picture("term_structure"),
            ],
        ),
        Section("Predictive distribution", [tables.moments(history)], folded=True),
    ]
    if "ess" in history.scores:
        found.append(Section("The filter", [picture("filter")], folded=True))
    return found


def of_comparison(groups: Mapping[str, xr.Dataset], settings: Mapping[str, Any]) -> list[Section]:
    """The report of a comparison of predictors."""
    ranking, portfolios, combinations = comparison_tables.main(groups, settings)
    gains = Picture(
        comparison_plots.gains(groups),
        "The running mean's squared forecast errors so far, less the predictor's. Where a line "
        "rises, the predictor forecast better. Each panel has its own scale.",
        "gains",
    )
    chances = Picture(
        comparison_plots.probabilities(groups), "From the returns up to each date.", "probabilities"
    )
    average = Picture(
        comparison_plots.average(groups),
        "Each forecast and weight uses only earlier data.",
        "average",
    )
    return [
        Section("Ranking", [ranking, gains, chances]),
        Section("The average", [combinations, average]),
        Section("Portfolios", [portfolios]),
    ]
