"""The conditional factor model: alphas, betas and volatilities that move (Bianchi)."""

from jaxdapm.families.betas.analyses import study
from jaxdapm.families.betas.fit import ConditionalFactorFit
from jaxdapm.families.betas.inputs.priors import ConjugatePrior, ShrinkagePrior, named_prior
from jaxdapm.families.betas.model import ConditionalFactorModel, check_analyses

__all__ = [
    "ConditionalFactorFit",
    "ConditionalFactorModel",
    "ConjugatePrior",
    "ShrinkagePrior",
    "check_analyses",
    "named_prior",
    "study",
]
