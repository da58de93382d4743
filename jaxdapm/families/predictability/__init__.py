"""Return predictability, learned date by date, and the portfolios that follow from it."""

from jaxdapm.families.predictability.analyses.running.saving import beside
from jaxdapm.families.predictability.analyses.study import (
    earnings,
    earnings_inputs,
    last_posterior,
    simulate_from_prior,
)
from jaxdapm.families.predictability.fit.one_predictor import PredictiveFit
from jaxdapm.families.predictability.fit.several_predictors import PredictorComparison
from jaxdapm.families.predictability.inputs.priors import PredictivePrior, named_prior
from jaxdapm.families.predictability.maths.simulate import simulate_null
from jaxdapm.families.predictability.model.one_predictor import (
    PredictiveModel,
    check_terms,
    extended_model,
    rival_models,
)
from jaxdapm.families.predictability.model.several_predictors import compare_predictors

__all__ = [
    "PredictiveFit",
    "PredictiveModel",
    "PredictivePrior",
    "PredictorComparison",
    "beside",
    "check_terms",
    "compare_predictors",
    "earnings",
    "earnings_inputs",
    "extended_model",
    "last_posterior",
    "named_prior",
    "rival_models",
    "simulate_from_prior",
    "simulate_null",
]
