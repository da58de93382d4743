"""The report of a conditional factor fit."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import xarray as xr

from jaxdapm.families.betas.analyses.premia import has_cross_section
from jaxdapm.families.betas.report import plots, tables
from jaxdapm.results.report import Picture, Section
from jaxdapm.results.tables import Table

if TYPE_CHECKING:
    from jaxdapm.families.betas.fit import ConditionalFactorFit

Parts = Iterator[str | Picture | Table]

_LAWS = {"ar1": "AR(1)", "random-walk": "random walks", "constant": "constant"}


def sections(fit: ConditionalFactorFit) -> list[Section]:
    """Figures are made as the page is written, so that few are in memory at once."""
    asked, groups = tables.remembered(fit), fit._groups
    found = [
        Section("Model", _model(fit)),
        Section("Alphas", _alphas(fit)),
        Section("Betas", _betas(fit)),
        Section("Volatilities", _volatilities(fit)),
    ]
    if "restriction" in groups:
        found.append(Section("Restriction", _restriction(fit)))
    if has_cross_section(fit._specification):
        found.append(Section("Risk premia", _premia(fit)))
    if "forecast_paths" in groups:
        found.append(Section("Forecasts", _forecasts(fit)))
    return found + ([Section("Further checks", asked.values())] if asked else [])


def _model(fit: ConditionalFactorFit) -> Parts:
    settings, assets = fit.settings, fit.paths.sizes["asset"]
    alpha, betas, volatility = (_LAWS[settings[name]] for name in ("alpha", "betas", "volatility"))
    errors = "normal" if settings["errors"] == "normal" else "Student-t"
    yield (
        f"The excess returns of {assets} asset{'s' * (assets > 1)} are regressed on "
        f"{', '.join(fit._specification.factors.columns)}. Alphas are {alpha}, betas {betas} and "
        f"log variances {volatility}, with {errors} errors and the {settings['prior']} prior. "
        "All figures are in the units of the data."
    )
    if assets > plots.MOST_PANELS:
        yield f"The panels show the first {plots.MOST_PANELS} assets; the tables show all."
    yield tables.averages(fit)
    yield tables.variation(fit)


def _alphas(fit: ConditionalFactorFit) -> Parts:
    yield Picture(fit.plot("alpha"), "Each asset's alpha: the posterior mean and its 90% band.")
    yield Picture(
        plots.probabilities(fit.alpha_test(), "probability that alpha is zero"),
        "The Savage-Dickey test at each date, from even prior odds. Red marks mispricing. A Bayes "
        "factor depends on how large the prior expects an alpha to be.",
    )
    yield _joint(fit._tests.details(fit._zero_alpha))
    yield tables.mispricing(fit)


def _joint(test: xr.Dataset) -> Picture:
    return Picture(
        plots.joint_evidence(test["log_bayes_factor"].sel(asset="joint").T.to_pandas()),
        "Positive values favour the restriction. The filtered test uses returns up to each date, "
        "but parameters from the whole sample. The posterior denominator is the paper's.",
    )


def _betas(fit: ConditionalFactorFit) -> Parts:
    for factor in fit._specification.factors.columns:
        yield Picture(fit.plot(factor, rolling=tables.windows(fit)), f"Betas on {factor}.")


def _volatilities(fit: ConditionalFactorFit) -> Parts:
    caption = "The standard deviation of each asset's own risk per period, with its 90% band."
    yield Picture(fit.plot("log_variance"), caption)


def _restriction(fit: ConditionalFactorFit) -> Parts:
    test = fit._groups["restriction"]
    figure = plots.probabilities(
        test["probability"].sel(version="smoothed").to_pandas(), "probability"
    )
    yield Picture(figure, f"The probability that {test.attrs['text']}, from even prior odds.")
    yield _joint(test)


def _premia(fit: ConditionalFactorFit) -> Parts:
    yield Picture(
        plots.premia(fit.risk_premia(), fit.intercept_test()),
        "What each factor earned: each date's regression of returns on the betas of the date "
        "before, with 90% bands.",
    )
    yield tables.average_premia(fit)


def _forecasts(fit: ConditionalFactorFit) -> Parts:
    paths = fit._groups["forecast_paths"]
    yield Table(
        "forecast",
        f"Expected values at {paths.indexes['date'][-1]}",
        paths["mean"].isel(date=-1).to_pandas(),
    )
    captions = {"volatility": "Volatilities", "returns": "Returns given the future factors"}
    for name, caption in captions.items():
        if (bands := fit._groups.get(f"forecast_{name}")) is not None:
            figure = plots.by_asset(bands.isel(asset=slice(plots.MOST_PANELS)))
            yield Picture(figure, f"{caption}, with 90% bands.")
