"""Dynamic asset pricing models in JAX.

The names listed here are the public API. Each is imported on first use, so that the command line
starts without JAX.
"""

from importlib import import_module
from typing import Any

__version__ = "0.3.0"

_HOMES = {
    "InputError": "errors",
    "SamplingError": "errors",
    "DataWarning": "errors",
    "ConvergenceWarning": "errors",
    "read_table": "data.reading.read",
    "example_data": "data.examples",
    "resample": "data.frames.transforms",
    "returns_from_prices": "data.frames.transforms",
    "lag": "data.frames.transforms",
    "log_returns": "data.frames.transforms",
    "excess_returns": "data.frames.transforms",
    "load": "loading",
    "ConditionalFactorModel": "families.betas",
    "ShrinkagePrior": "families.betas",
    "ConjugatePrior": "families.betas",
    "RiskPriceModel": "families.prices",
    "fama_macbeth": "families.prices",
    "SURModel": "families.sur",
    "SURPrior": "families.sur",
    "compare_factors": "families.sur",
    "PredictiveModel": "families.predictability",
    "PredictivePrior": "families.predictability",
    "compare_predictors": "families.predictability",
    "run_study": "studies.run",
    "ready_study": "studies.run",
    "TermStructureModel": "families.term_structure",
    "zero_yields": "families.term_structure",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxdapm' has no attribute {name!r}")
    return getattr(import_module(f"jaxdapm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
