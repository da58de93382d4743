"""The report of a conditional factor fit."""

from collections.abc import Iterator, Sequence

import pandas as pd
import xarray as xr

from jaxdapm.families.betas.analyses.evidence.restrictions import from_evidence
from jaxdapm.families.betas.analyses.results import Premia, Results
from jaxdapm.families.betas.report import further, plots, tables
from jaxdapm.families.betas.report.sheets import sheet
from jaxdapm.families.betas.report.units import Units
from jaxdapm.results import phrases
from jaxdapm.results.report import Picture, Section
from jaxdapm.results.tables import Table

Parts = Iterator[str | Picture | Table]

_LAWS = {"ar1": "AR(1)", "random-walk": "random walks", "constant": "constant"}
_METHODS = {
    "sharpe": "Alphas come and go in regimes, under the prior of the test over the sample.",
    "savage-dickey": "This is the Savage-Dickey test, whose prior expects very large alphas.",
    "paper": "This is the paper's Savage-Dickey test, which stays near even odds.",
}
_FILTERED = " A filtered test uses returns up to each date, but parameters from the whole sample."


def sections(results: Results) -> list[Section]:
    """Figures are made as the page is written, so that few are in memory at once."""
    asked, groups = further.remembered(results), results.groups
    found = [
        Section("Model", _model(results)),
        Section("Alphas", _alphas(results)),
        Section("Betas", _betas(results)),
        Section("Volatilities", _volatilities(results)),
    ]
    if "restriction" in groups:
        found.append(Section("Restriction", _restriction(results)))
    if (premia := results.shown_premia()) is not None:
        found.append(Section("Risk premia", _premia(results, premia)))
    if "backtest" in groups:
        found.append(Section("Backtest", _backtest(groups["backtest"], asked.pop("backtest"))))
    if "forecast_paths" in groups:
        found.append(Section("Forecasts", _forecasts(results)))
    return found + ([Section("Further checks", asked.values())] if asked else [])


def _model(results: Results) -> Parts:
    settings, assets = results.settings, results.specification.returns.shape[1]
    factors = phrases.names(results.specification.factors.columns, most=50)
    alpha, betas, volatility = (_LAWS[settings[name]] for name in ("alpha", "betas", "volatility"))
    errors = "normal" if settings["errors"] == "normal" else "Student-t"
    yield (
        f"The excess returns of {assets:,} asset{'s' * (assets > 1)} are regressed on {factors}. "
        f"Alphas are {alpha}, betas {betas} and log variances {volatility}, with {errors} errors "
        f"and the {settings['prior']} prior. All figures are in the units of the data."
    )
    if tables.is_large(results):
        yield "This page describes the cross-section. The fit and its files hold every asset."
    elif assets > plots.MOST_PANELS:
        yield f"The panels show the first {plots.MOST_PANELS} assets; the tables show all."
    if tables.is_large(results) and len((short := tables.unconverged(results)).frame):
        yield short


def _state(results: Results, state: str, subject: str, rolling: Sequence[int] = ()) -> Picture:
    name = {"alpha": "alphas", "log_variance": "volatilities"}.get(state, f"betas_{state}")
    if tables.is_large(results):
        caption = f"{subject}: how the posterior means are spread over the assets listed."
        return Picture(plots.fan(results, state), caption, name)
    figure = plots.paths(results, state, rolling=rolling, draw=sheet)
    return Picture(figure, f"{subject}: each asset's posterior mean and its 90% band.", name)


def _by_date(results: Results, probability: pd.DataFrame, label: str) -> plots.Plot:
    if tables.is_large(results):
        return plots.rejected(probability)
    return plots.probabilities(probability, label)


def _alphas(results: Results) -> Parts:
    yield tables.mispricing_test(results)
    yield _state(results, "alpha", "Alphas")
    yield Picture(
        _by_date(results, results.shown_alpha_test(), "probability that alpha is zero"),
        "The test at each date, from even prior odds. "
        + "Red marks mispricing. " * (not tables.is_large(results))
        + _METHODS[results.shown.alpha_test],
        "alpha_test",
    )
    if results.shown.alpha_test == "sharpe":
        versions = {"smoothed": True} | ({} if tables.is_large(results) else {"filtered": False})
        logs = {
            v: results.shown_alpha_test("log_bayes_factor", s)["joint"] for v, s in versions.items()
        }
        caption = "Positive values favour zero alphas." + _FILTERED * ("filtered" in logs)
        yield Picture(
            plots.joint_evidence(pd.DataFrame(logs)),
            caption,
            "alpha_test_joint",
        )
    else:
        yield _joint(results.alpha_details(), "alpha")
    yield tables.mispricing(results)


def _joint(test: xr.Dataset, name: str) -> Picture:
    return Picture(
        plots.joint_evidence(test["log_bayes_factor"].sel(asset="joint").T.to_pandas()),
        f"Positive values favour {'zero alphas' if name == 'alpha' else 'the restriction'}."
        f"{_FILTERED}"
        " The posterior denominator is the paper's. This is the sum over the assets, which "
        "counts the prior's width and any evidence that they share once for each.",
        f"{name}_test_joint",
    )


def _betas(results: Results) -> Parts:
    yield tables.averages(results)
    if tables.is_large(results):
        yield tables.extremes(results)
    yield tables.variation(results)
    yield from tables.variation_test(results)
    for factor in results.specification.factors.columns:
        yield _state(results, factor, f"Betas on {factor}", tables.windows(results))


def _volatilities(results: Results) -> Parts:
    yield _state(results, "log_variance", "The standard deviation of own risk per period")


def _restriction(results: Results) -> Parts:
    test = results.groups["restriction"]
    figure = _by_date(
        results, test["probability"].sel(version="smoothed").to_pandas(), "probability"
    )
    yield Picture(
        figure,
        f"The probability that {test.attrs['text']}, from even prior odds.",
        "restriction_test",
    )
    yield _joint(test, "restriction")


def _premia(results: Results, premia: Premia) -> Parts:
    yield tables.average_premia(premia.averages())
    betas = "smoothed betas of" if results.shown.premia == "smoothed" else "betas known at"
    yield Picture(
        plots.premia(
            premia.by_date(),
            from_evidence("probability", premia.intercept_test),
            Units.of(results.specification),
        ),
        f"What each factor earned: each date's regression of returns on the {betas} the date "
        "before, with 90% bands.",
        "risk_premia",
    )


def _backtest(found: xr.Dataset, scores: Table) -> Parts:
    yield scores
    yield Picture(
        plots.backtest(found), "A line rises while the model predicts better.", "backtest"
    )


def _forecasts(results: Results) -> Parts:
    paths = results.groups["forecast_paths"]
    title = f"Expected values at {paths.indexes['date'][-1]}"
    last = {name: paths[name].isel(date=-1).to_pandas() for name in ("mean", "lower", "upper")}
    for name, frame in last.items():  # the mean volatility is not that of the mean log variance
        frame = last[name] = frame.copy()
        frame["log_variance"] = results.groups["forecast_volatility"][name].isel(date=-1).to_numpy()
    middle, *band = last.values()
    yield tables.by_state(Table("forecast", title, middle), middle, band)
    units = Units.of(results.specification)
    captions = {"volatility": "Volatilities", "returns": "Returns given the future factors"}
    for name, caption in captions.items():
        if (bands := results.groups.get(f"forecast_{name}")) is not None:
            figure = sheet(
                bands.isel(asset=slice(plots.MOST_PANELS)), label=f"{name.capitalize()}, {units}"
            )
            yield Picture(figure, f"{caption}, with 90% bands.", f"forecast_{name}")
