"""The tables of a fitted risk-price model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.families.prices.analyses.implied import Implied
from jaxdapm.families.prices.maths.estimators import METHODS
from jaxdapm.results.tables import Table, over_errors, rounded

Settings = Mapping[str, Any]

_ERRORS = {
    "multistage": "multi-stage standard errors, which take residuals to be uncorrelated across "
    "assets",
    "shanken": "standard errors that allow correlation across assets",
    "robust": "standard errors that allow heteroskedasticity and correlation across assets",
    "bootstrap": "bootstrap standard errors",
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


def _with_errors(estimates: xr.Dataset, name: str, title: str, note: str = "") -> Table:
    values, errors = (estimates[key].to_pandas() for key in (name, f"{name}_se"))
    frame = pd.concat([values, errors.add_prefix("se(").add_suffix(")")], axis="columns")
    return Table(name, title, frame, note, over_errors(values, errors))


def of_closed_form(
    estimates: xr.Dataset, settings: Settings, test: pd.DataFrame | None, zero: pd.DataFrame
) -> list[Table]:
    """The summary of a closed-form fit: the paper's Table 1, and the test of the betas."""
    method, errors = METHODS[settings["method"]], _ERRORS[settings["covariance"]]
    title, note = f"{_description(settings)}, by {method}", f"In brackets, {errors}."
    frame = _with_errors(estimates, "prices", title).frame
    top, bottom = (estimates[name].to_pandas() for name in ("prices", "prices_se"))
    if test is not None:
        wald, p_value = test["statistic"].rename("Wald"), test["p_value"]
        frame = pd.concat([frame, wald, p_value], axis="columns")
        top = pd.concat([top, wald], axis="columns")
        bottom = pd.concat([bottom, p_value.map("{:.3f}".format)], axis="columns")
        note += " Wald tests that the price is constant, above its p-value."
    return [
        Table("prices", title, frame, note, over_errors(top, bottom)),
        Table(
            "zero_beta_test",
            "Tests that a factor's betas are all zero",
            zero,
            display=rounded(zero, p_value=3),
        ),
    ]


def of_posterior(estimates: xr.Dataset, settings: Settings) -> list[Table]:
    """The summary of a posterior."""
    note = "Posterior means, with deviations in brackets. Residuals are taken to be normal and "
    return [
        _with_errors(
            estimates, "prices", _description(settings), note + "uncorrelated across assets."
        )
    ]


def details(estimates: xr.Dataset) -> list[Table]:
    """The estimates other than prices."""
    return [
        _with_errors(
            estimates, "betas", "Betas", "Exposures to the innovations of the priced states."
        ),
        _with_errors(
            estimates, "premia", "Risk premia", "B′Λ: predictive regressions under no arbitrage."
        ),
        _with_errors(
            estimates, "dynamics", "Dynamics of the priced states", "Columns are lagged states."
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
        "are in sample, which favours the model with more parameters.",
        frame.map(f"{{:z.{decimals}f}}".format).rename_axis(index=None),
    )


def exports(implied: Implied) -> list[Table]:
    """For CSV files."""
    paths = {"price_paths": implied.paths("prices")}
    if implied.specification.returns.size <= _MOST_EXPORTED:
        paths["expected_returns"] = implied.paths("premia")
    tables = [Table(name, name, path.to_dataframe()) for name, path in paths.items()]
    return details(implied.estimates) + tables
