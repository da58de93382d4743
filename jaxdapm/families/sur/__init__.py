"""Factor regressions with correlated, fat-tailed errors, and the choice between them."""

from jaxdapm.families.sur.fit.factor_choice import FactorComparison
from jaxdapm.families.sur.fit.regression import SURFit
from jaxdapm.families.sur.inputs.priors import SURPrior
from jaxdapm.families.sur.maths.study import build_sampler, simulate_sample
from jaxdapm.families.sur.model.factor_choice import compare_factors
from jaxdapm.families.sur.model.regression import SURModel

__all__ = [
    "FactorComparison",
    "SURFit",
    "SURModel",
    "SURPrior",
    "build_sampler",
    "compare_factors",
    "simulate_sample",
]
