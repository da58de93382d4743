"""The tables of a fitted risk-price model."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxdapm.families.prices.analyses import pricing_errors as comparison
from jaxdapm.families.prices.maths.estimators import METHODS
from jaxdapm.results.tables import Table, over_errors, rounded

if TYPE_CHECKING:
    from jaxdapm.families.prices.fit.base import RiskPriceResult
    from jaxdapm.families.prices.fit.point import RiskPriceFit

_ERRORS = {
    "multistage": "multi-stage standard errors, which take residuals to be uncorrelated across "
    "assets",
    "shanken": "standard errors that allow correlation across assets",
    "robust": "standard errors that allow heteroskedasticity and correlation across assets",
    "bootstrap": "bootstrap standard errors",
}

_MOST_EXPORTED = 500_000
"""Rows, beyond which expected returns by date and asset are left to the saved fit."""


def _description(fit: "RiskPriceResult") -> str:
    form = {
        "dynamic": "dynamic prices",
        "constant": "constant prices of VAR innovations",
        "static": "static prices (Fama-MacBeth)",
    }
    return f"{fit.settings['kernel'].capitalize()} kernel, {form[fit.settings['prices']]}"


def _with_errors(fit: "RiskPriceResult", name: str, title: str, note: str = "") -> Table:
    values, errors = (fit.estimates[key].to_pandas() for key in (name, f"{name}_se"))
    frame = pd.concat([values, errors.add_prefix("se(").add_suffix(")")], axis="columns")
    return Table(name, title, frame, note, over_errors(values, errors))


def of_closed_form(fit: "RiskPriceFit") -> list[Table]:
    """The summary of a closed-form fit: the paper's Table 1, and the test of the betas."""
    method, errors = METHODS[fit.settings["method"]], _ERRORS[fit.settings["covariance"]]
    title, note = f"{_description(fit)}, by {method}", f"In brackets, {errors}."
    frame, top, bottom = _with_errors(fit, "prices", title).frame, fit.prices, fit.prices_se
    if fit.settings["prices"] == "dynamic":
        test = fit.constant_price_test()
        wald, p_value = test["statistic"].rename("Wald"), test["p_value"]
        frame = pd.concat([frame, wald, p_value], axis="columns")
        top = pd.concat([top, wald], axis="columns")
        bottom = pd.concat([bottom, p_value.map("{:.3f}".format)], axis="columns")
        note += " Wald tests that the price is constant, above its p-value."
    zero = fit.zero_beta_test()
    return [
        Table("prices", title, frame, note, over_errors(top, bottom)),
        Table(
            "zero_beta_test",
            "Tests that a factor's betas are all zero",
            zero,
            display=rounded(zero, p_value=3),
        ),
    ]


def of_posterior(fit: "RiskPriceResult") -> list[Table]:
    """The summary of a posterior."""
    note = "Posterior means, with deviations in brackets. Residuals are taken to be normal and "
    return [_with_errors(fit, "prices", _description(fit), note + "uncorrelated across assets.")]


def details(fit: "RiskPriceResult") -> list[Table]:
    """The estimates other than prices."""
    return [
        _with_errors(fit, "betas", "Betas", "Exposures to the innovations of the priced states."),
        _with_errors(
            fit, "premia", "Risk premia", "B′Λ: predictive regressions under no arbitrage."
        ),
        _with_errors(
            fit, "dynamics", "Dynamics of the priced states", "Columns are lagged states."
        ),
    ]


def pricing_errors(fit: "RiskPriceFit") -> Table:
    """Each estimator against the benchmark. This estimates the model again by each."""
    errors, against = None, "the first column"
    if "benchmark" in fit._groups:
        errors = pd.DataFrame(fit._groups["benchmark"]["errors"].to_pandas())
        against = f"Fama-MacBeth on {', '.join(fit.settings['benchmark'])}"
        against += ", over the dates that both have"
    frame = comparison.compare(fit._specification, errors)
    largest = np.nanmax(np.abs(frame.to_numpy()), initial=1e-9)
    decimals = max(0, 2 - int(np.floor(np.log10(largest))))
    return Table(
        "pricing_errors",
        "Mean absolute forecast errors, less the benchmark's",
        frame.set_axis([" ".join(pair) for pair in frame.columns], axis="columns"),
        f"Differences from {against}, in the units of the returns; below zero is better. They "
        "are in sample, which favours the model with more parameters.",
        frame.map(f"{{:z.{decimals}f}}".format).rename_axis(index=None),
    )


def exports(fit: "RiskPriceResult") -> list[Table]:
    """For CSV files."""
    paths = {"price_paths": fit.price_paths}
    if fit._specification.returns.size <= _MOST_EXPORTED:
        paths["expected_returns"] = fit.expected_returns
    tables = [Table(name, name, path.to_dataframe()) for name, path in paths.items()]
    return details(fit) + tables
