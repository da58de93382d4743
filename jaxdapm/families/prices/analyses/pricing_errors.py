"""Pricing errors of every estimator side by side, as in the paper's Tables 2 and 4."""

import dataclasses
import functools

import jax
import numpy as np
import pandas as pd

from jaxdapm.data.labels.names import listed
from jaxdapm.errors import InputError
from jaxdapm.families.prices.inputs.first_pass import FirstPass
from jaxdapm.families.prices.inputs.specification import Specification
from jaxdapm.families.prices.maths.estimators import Estimator, Solution, premia, solve
from jaxdapm.families.prices.maths.parameters import Parameters, jensen
from jaxdapm.families.prices.maths.problem import Panel, summarise
from jaxdapm.inference.runtime.precision import in_float64

_ROUNDING = 1e-4
"""Two copies of a return may differ by this share of its deviation."""


@in_float64
def forecast_errors(
    specification: Specification, parameters: Parameters, premia: np.ndarray
) -> pd.DataFrame:
    """R[t] − B′Λ Z[t], plus the convexity term: (18) and (20).

    `premia` is B′Λ, whose posterior mean is not the product of the means of B and Λ.
    """
    expected = specification.terms() @ premia.T
    if specification.convexity is not None:
        expected = expected - np.asarray(jensen(parameters, specification.convexity))
    return specification.returns.loc[specification.dates] - expected


@functools.partial(jax.jit, static_argnames=("methods", "intercept"))
def _solutions(
    panel: Panel, methods: tuple[str, ...], intercept: bool, convexity: float
) -> list[Solution]:
    """One program for all the methods, which share their first stages."""
    moments = summarise(panel)
    return [solve(panel, moments, Estimator(name, intercept), convexity) for name in methods]


@in_float64
def compare(specification: Specification, benchmark: pd.DataFrame | None) -> pd.DataFrame:
    """Mean absolute errors less those of `benchmark`, by default OLS with prices that are fixed."""
    methods: tuple[str, ...] = ("ols", "fgls", "4fgls", "lml")
    if FirstPass.of(specification).spanned:
        methods = ("ols", "4ols")
    if specification.kernel == "exponential":
        methods = tuple(method for method in methods if not method.startswith("4"))
    forms = [specification]
    if specification.prices == "dynamic":
        forms.insert(0, dataclasses.replace(specification, prices="constant", forecasting=[]))
    base = None if benchmark is None else _on_dates_of(specification, benchmark).abs()
    columns = {}
    for form in forms:
        results = _solutions(form.panel(), methods, form.intercept, form.convexity or 0.0)
        for method, found in zip(methods, jax.device_get(results), strict=True):
            implied = np.asarray(premia(found.parameters, found.intercept))
            errors = forecast_errors(form, found.parameters, implied).abs()
            base = errors if base is None else base
            columns[method, form.prices] = (errors - base).mean()
    table = pd.DataFrame(columns)[list(methods)]
    table = pd.concat([table, table.mean().to_frame("average").T])
    return table.rename_axis(index="asset", columns=["method", "prices"])


def require_same_returns(specification: Specification, benchmark: Specification) -> None:
    """Refuse a benchmark whose errors are not those of the same numbers."""
    theirs = _on_dates_of(specification, benchmark.returns.loc[benchmark.dates])
    gaps = (theirs - specification.returns.loc[specification.dates]).abs().max()
    if gaps.isna().any():
        raise InputError(
            f"The benchmark shares no date with this fit for {listed(gaps.index[gaps.isna()])}. "
            "Fit it to the same returns."
        )
    if (differ := gaps > _ROUNDING * specification.returns.std()).any():
        raise InputError(
            f"The benchmark has other returns than this fit for {listed(gaps.index[differ])}. Fit "
            "it to the same returns: in the same units, and both simple or both in logs."
        )


def _on_dates_of(specification: Specification, frame: pd.DataFrame) -> pd.DataFrame:
    return frame.reindex(index=specification.dates, columns=specification.returns.columns)
