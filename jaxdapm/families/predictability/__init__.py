"""Return predictability, learned date by date, and the portfolios that follow from it."""

from jaxdapm.families.predictability.analyses.study import (
    earnings,
    earnings_inputs,
    last_posterior,
    simulate_from_prior,
)
from jaxdapm.families.predictability.fit import PredictiveFit
from jaxdapm.families.predictability.maths.simulate import simulate_null
from jaxdapm.families.predictability.model import PredictiveModel, check_terms, extended_model

__all__ = [
    "PredictiveFit",
    "PredictiveModel",
    "check_terms",
    "earnings",
    "earnings_inputs",
    "extended_model",
    "last_posterior",
    "simulate_from_prior",
    "simulate_null",
]
