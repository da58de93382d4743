"""The report of a conditional factor fit."""

from collections.abc import Iterator

import xarray as xr

from jaxdapm.families.betas.analyses.premia import has_cross_section
from jaxdapm.families.betas.analyses.restrictions import statistic
from jaxdapm.families.betas.analyses.results import Results
from jaxdapm.families.betas.report import plots, tables
from jaxdapm.results.report import Picture, Section
from jaxdapm.results.tables import Table

Parts = Iterator[str | Picture | Table]

_LAWS = {"ar1": "AR(1)", "random-walk": "random walks", "constant": "constant"}


def sections(results: Results) -> list[Section]:
    """Figures are made as the page is written, so that few are in memory at once."""
    asked, groups = tables.remembered(results), results.groups
    found = [
        Section("Model", _model(results)),
        Section("Alphas", _alphas(results)),
        Section("Betas", _betas(results)),
        Section("Volatilities", _volatilities(results)),
    ]
    if "restriction" in groups:
        found.append(Section("Restriction", _restriction(results)))
    if has_cross_section(results.specification):
        found.append(Section("Risk premia", _premia(results)))
    if "forecast_paths" in groups:
        found.append(Section("Forecasts", _forecasts(results)))
    return found + ([Section("Further checks", asked.values())] if asked else [])


def _model(results: Results) -> Parts:
    settings, assets = results.settings, results.groups["paths"].sizes["asset"]
    factors = ", ".join(results.specification.factors.columns)
    alpha, betas, volatility = (_LAWS[settings[name]] for name in ("alpha", "betas", "volatility"))
    errors = "normal" if settings["errors"] == "normal" else "Student-t"
    yield (
        f"The excess returns of {assets} asset{'s' * (assets > 1)} are regressed on "
        f"{factors}. Alphas are {alpha}, betas {betas} and "
        f"log variances {volatility}, with {errors} errors and the {settings['prior']} prior. "
        "All figures are in the units of the data."
    )
    if assets > plots.MOST_PANELS:
        yield f"The panels show the first {plots.MOST_PANELS} assets; the tables show all."
    yield tables.averages(results)
    yield tables.variation(results)


def _alphas(results: Results) -> Parts:
    yield Picture(
        plots.paths(results, "alpha"), "Each asset's alpha: the posterior mean and its 90% band."
    )
    yield Picture(
        plots.probabilities(results.alpha_test(), "probability that alpha is zero"),
        "The Savage-Dickey test at each date, from even prior odds. Red marks mispricing. A Bayes "
        "factor depends on how large the prior expects an alpha to be.",
    )
    yield _joint(results.tests.details(results.zero_alpha))
    yield tables.mispricing(results)


def _joint(test: xr.Dataset) -> Picture:
    return Picture(
        plots.joint_evidence(test["log_bayes_factor"].sel(asset="joint").T.to_pandas()),
        "Positive values favour the restriction. The filtered test uses returns up to each date, "
        "but parameters from the whole sample. The posterior denominator is the paper's.",
    )


def _betas(results: Results) -> Parts:
    for factor in results.specification.factors.columns:
        yield Picture(
            plots.paths(results, factor, rolling=tables.windows(results)), f"Betas on {factor}."
        )


def _volatilities(results: Results) -> Parts:
    caption = "The standard deviation of each asset's own risk per period, with its 90% band."
    yield Picture(plots.paths(results, "log_variance"), caption)


def _restriction(results: Results) -> Parts:
    test = results.groups["restriction"]
    figure = plots.probabilities(
        test["probability"].sel(version="smoothed").to_pandas(), "probability"
    )
    yield Picture(figure, f"The probability that {test.attrs['text']}, from even prior odds.")
    yield _joint(test)


def _premia(results: Results) -> Parts:
    yield Picture(
        plots.premia(
            results.premia().by_date(), statistic("probability", *results.premia().intercept_test())
        ),
        "What each factor earned: each date's regression of returns on the betas of the date "
        "before, with 90% bands.",
    )
    yield tables.average_premia(results)


def _forecasts(results: Results) -> Parts:
    paths = results.groups["forecast_paths"]
    yield Table(
        "forecast",
        f"Expected values at {paths.indexes['date'][-1]}",
        paths["mean"].isel(date=-1).to_pandas(),
    )
    captions = {"volatility": "Volatilities", "returns": "Returns given the future factors"}
    for name, caption in captions.items():
        if (bands := results.groups.get(f"forecast_{name}")) is not None:
            figure = plots.by_asset(bands.isel(asset=slice(plots.MOST_PANELS)))
            yield Picture(figure, f"{caption}, with 90% bands.")
