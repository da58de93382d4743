"""The tables of a fitted risk-price model."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.families.prices.analyses import confidence_sets, constant_prices
from jaxdapm.families.prices.analyses.cross_section import CrossSection
from jaxdapm.families.prices.analyses.implied import Implied
from jaxdapm.families.prices.inputs.options import SANDWICH
from jaxdapm.families.prices.inputs.specification import CONSTANT
from jaxdapm.families.prices.maths.estimators import METHODS
from jaxdapm.results import phrases
from jaxdapm.results.tables import Table, bracketed, number, over_errors, p_values, rounded

Settings = Mapping[str, Any]

_ERRORS = {
    SANDWICH: "standard errors that allow a false model, heteroskedasticity and "
    "correlation across assets",
    "multistage": "multi-stage standard errors, which assume a true model and residuals that are "
    "uncorrelated across assets",
    "shanken": "standard errors that assume a true model, and allow correlation across assets",
    "robust": "standard errors that assume a true model, and allow heteroskedasticity and "
    "correlation across assets",
    "bootstrap": "bootstrap standard errors",
}

WEIGHTS = {"ols": "OLS", "fgls": "WLS", "gls": "GLS"}
_TESTS = {"ivx": "IVX", "wald": "Wald"}

PARAMETERS = {
    "prices": "price of risk",
    "betas": "beta",
    "dynamics": "VAR coefficient",
    "innovation_cov": "covariance of innovations",
    "residual_variance": "residual variance",
}

_MOST_EXPORTED = 500_000
"""Rows, beyond which expected returns by date and asset are left to the saved fit."""


def _description(settings: Settings) -> str:
    form = {
        "dynamic": "dynamic prices",
        "constant": "constant prices of VAR innovations",
        "static": "static prices (Fama-MacBeth)",
    }
    return f"{settings['kernel'].capitalize()} kernel, {form[settings['prices']]}"


def _beside(values: Any, errors: Any) -> pd.DataFrame:
    return pd.concat([values, errors.add_prefix("se(").add_suffix(")")], axis="columns")


def _with_errors(estimates: xr.Dataset, name: str, title: str, note: str = "") -> Table:
    values, errors = (estimates[key].to_pandas() for key in (name, f"{name}_se"))
    return _over_errors(name, title, _beside(values, errors), note, values, errors)


def _over_errors(
    name: str, title: str, frame: pd.DataFrame, note: str, top: pd.DataFrame, bottom: pd.DataFrame
) -> Table:
    shown = over_errors(top, bottom).replace("()", "").rename_axis(columns="state")
    alone = name == "prices" and top.shape[1] == 1
    return Table(
        name, title, frame, note, shown, headings={CONSTANT: "price" if alone else "constant"}
    )


def _units(dates: pd.Index) -> str:
    return f"Prices are for one {phrases.period(dates)}, in each factor's own units."


def averages(frame: pd.DataFrame, dates: pd.Index, identified: bool) -> Table:
    """The prices that the findings speak of, beside Fama and MacBeth's."""
    shown = pd.DataFrame(
        {
            "price": bracketed(frame["estimate"], frame["se"]),
            "p-value, zero price": p_values(frame["p_holm"]),
            "Fama-MacBeth price": bracketed(frame["fama_macbeth"], frame["shanken_se"]),
        }
    )
    title = "Prices of risk, beside Fama and MacBeth's"
    if "p_constant_holm" in frame:
        shown.insert(2, "p-value, constant price", p_values(frame["p_constant_holm"]))
        title = "Prices of risk averaged over the dates, beside Fama and MacBeth's"
    note = f"{_units(dates)} Standard errors are in brackets; Fama and MacBeth's are Shanken's."
    if len(frame) > 1:
        note += f" The p-values allow for {len(frame)} factors, by Holm's method."
    if not identified:
        note += " A factor may be weak or redundant, and then these errors and p-values mislead."
    return Table("average_prices", title, frame, note, shown)


def summary(own: list[Table], section: CrossSection, identified: bool) -> list[Table]:
    """A fit's `own` tables with those of its data, headed by robust sets if they are needed."""
    beside, prices, *tests = own
    shown = [beside, prices, _goodness(section), *tests]
    if identified or confidence_sets.unavailable(section):
        return shown
    return [_robust_intervals(confidence_sets.robust_intervals(section, 0.95)), *shown]


def _robust_intervals(frame: pd.DataFrame) -> Table:
    def text(row: pd.Series) -> str:
        lower, upper = row["lower"], row["upper"]
        if np.isfinite(lower) and np.isfinite(upper):
            return f"{number(lower)} to {number(upper)}"
        if np.isnan(row["gap_lower"]):
            return "unbounded: any value"
        return f"unbounded: below {number(row['gap_lower'])} or above {number(row['gap_upper'])}"

    return Table(
        "robust_intervals",
        "95% confidence sets that allow for weak factors",
        frame,
        "By the conditional likelihood ratio, beside the maximum-likelihood estimate, on the dates "
        "that all assets have. An unbounded set means that the data do not identify the price.",
        frame[["estimate"]].assign(set=frame.apply(text, axis="columns")),
        headings={"set": "95% confidence set"},
    )


def _goodness(section: CrossSection) -> Table:
    (distance, error), test = section.distance, section.test.iloc[0]
    rows = {
        f"cross-sectional R² ({WEIGHTS[section.weights]})": section.r_squared,
        "Hansen-Jagannathan distance": (distance, error),
        "squared distance": (distance**2, 2 * distance * error),
        "J statistic": (test["statistic"], np.nan, test["df"], test["p_value"]),
    }
    columns = ["estimate", "se", "df", "p_value"]
    frame = pd.DataFrame(
        [[*row, np.nan, np.nan][:4] for row in rows.values()], list(rows), columns, float
    )
    shown = rounded(frame, "p_value", df=0)
    shown = shown.assign(**{name: frame[name].map(number) for name in ("estimate", "se")})
    shown["estimate"] = shown["estimate"].replace("", "not computed")
    if section.untestable:
        shown.loc["J statistic"] = ["not tested", "", "", ""]
    note = "J tests that every mean pricing error is zero. " + (
        "The distance allows no zero-beta rate."
        if section.specification.intercept
        else "With no intercept R² can be negative."
    )
    return Table("cross_section", "How well the betas explain mean returns", frame, note, shown)


def of_closed_form(
    estimates: xr.Dataset, settings: Settings, section: CrossSection, zero: pd.DataFrame
) -> list[Table]:
    """The paper's Table 1, and the tests of constant prices and of the betas."""
    title = f"{_description(settings)}, by {METHODS[settings['method']]}"
    note = f"{_units(section.specification.dates)} In brackets, {_ERRORS[settings['covariance']]}"
    note += f", with {settings['lags']} Newey-West lags." if settings.get("lags") else "."
    if settings.get("debias"):
        note += " The prices are corrected for the noise in the betas; R² is not."
    top, bottom = (pd.DataFrame(estimates[n].to_pandas()).copy() for n in ("prices", "prices_se"))
    if "intercept" in estimates:
        label = pd.Index(["zero-beta rate"], name=top.index.name)
        top, bottom = (
            pd.concat([pd.DataFrame(float(estimates[name]), label, rest.columns[:1]), rest])
            for name, rest in (("intercept", top), ("intercept_se", bottom))
        )
    frame, others = _beside(top, bottom), []
    if settings["prices"] == "dynamic":
        tests = {name: constant_prices.test(section, estimates, name) for name in _TESTS}
        chosen = constant_prices.default(settings["covariance"])
        blank = [np.nan] * (len(top) - len(zero))
        wald, chances = ([*blank, *tests[chosen][name]] for name in ("statistic", "p_value"))
        heading, beneath = (_apart(name, frame.columns) for name in ("Wald", "p_value"))
        frame[heading], frame[beneath], top[heading] = wald, chances, wald
        bottom[heading] = p_values(pd.Series(chances)).to_numpy()
        note += " Wald tests that the price is constant, above its p-value"
        note += ", with IVX instruments." if chosen == "ivx" else "."
        others = [_constant_price_tests(tests)]
    alike = "equal" if settings.get("intercept") else "zero"
    weak = f"Tests that a factor's betas are all {alike}"
    shown = rounded(zero, "p_value").replace({"p_value": {"": "not tested"}})
    return [
        _over_errors("prices", title, frame, note, top, bottom),
        *others,
        Table(
            "zero_beta_test",
            weak,
            zero,
            "A factor that fails to reject is weak.",
            shown,
            folded=True,
        ),
    ]


def _apart(heading: str, taken: pd.Index) -> str:
    """A column's heading, changed if a state has that name."""
    return _apart(f"{heading} (test)", taken) if heading in taken else heading


def _constant_price_tests(tests: dict[str, pd.DataFrame]) -> Table:
    frame = pd.DataFrame({"df": tests["ivx"]["df"]})
    for name, label in _TESTS.items():
        frame[[label, f"p({label})"]] = tests[name][["statistic", "p_value"]]
    return Table(
        "constant_price_test",
        "Tests that a price is constant",
        frame,
        "The plain Wald test rejects too often if a forecaster is persistent. IVX does not. "
        "Each p-value is for one test alone.",
        rounded(frame, *(f"p({label})" for label in _TESTS.values())),
        headings={f"p({label})": f"{label} p-value" for label in _TESTS.values()},
    )


def of_posterior(
    estimates: xr.Dataset, least_squares: xr.Dataset, settings: Settings
) -> list[Table]:
    """The posterior's prices, and for comparison those with errors that assume less."""
    note = (
        "Posterior means, with deviations in brackets. They assume a true model, with residuals "
        "that are normal, of constant variance and uncorrelated across assets."
    )
    title = f"For comparison, by {METHODS['fgls']}"
    other = _with_errors(least_squares, "prices", title, f"In brackets, {_ERRORS[SANDWICH]}.")
    return [
        _with_errors(estimates, "prices", _description(settings), note),
        dataclasses.replace(other, name="least_squares"),
    ]


def details(estimates: xr.Dataset) -> list[Table]:
    """The estimates other than prices."""
    errors = "Standard errors are in brackets."
    return [
        _with_errors(
            estimates, "betas", "Betas", f"Exposures to the priced states' innovations. {errors}"
        ),
        _with_errors(
            estimates,
            "premia",
            "Risk premia",
            f"B′Λ: predictive regressions under no arbitrage. {errors}",
        ),
        _with_errors(
            estimates,
            "dynamics",
            "Dynamics of the priced states",
            f"Columns are lagged states. {errors}",
        ),
    ]


def pricing_errors(frame: pd.DataFrame, benchmark: list[str] | None) -> Table:
    """Each estimator against a benchmark with these factors."""
    against = "the first column"
    if benchmark is not None:
        against = f"Fama-MacBeth on {', '.join(benchmark)}, over the dates that both have"
    largest = np.nanmax(np.abs(frame.to_numpy()), initial=1e-9)
    decimals = max(0, 2 - int(np.floor(np.log10(largest))))
    return Table(
        "pricing_errors",
        "Mean absolute forecast errors, less the benchmark's",
        frame.set_axis([" ".join(pair) for pair in frame.columns], axis="columns"),
        f"Differences from {against}, in the units of the returns; below zero is better. They "
        "describe this sample and test nothing: the model with more parameters is favoured.",
        frame.map(f"{{:z.{decimals}f}}".format).rename_axis(index=None, columns=[None, None]),
        headings={method: method.upper() for method in METHODS},
    )


def exports(implied: Implied) -> list[Table]:
    """For CSV files."""
    paths = {"price_paths": implied.paths("prices")}
    if implied.specification.returns.size <= _MOST_EXPORTED:
        paths["expected_returns"] = implied.paths("premia")
    tables = [Table(name, name, path.to_dataframe()) for name, path in paths.items()]
    return details(implied.estimates) + tables
