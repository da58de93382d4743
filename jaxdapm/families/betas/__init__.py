"""The conditional factor model: alphas, betas and volatilities that move (Bianchi)."""

from jaxdapm.families.betas.fit import ConditionalFactorFit
from jaxdapm.families.betas.inputs.priors import ConjugatePrior, ShrinkagePrior
from jaxdapm.families.betas.model import ConditionalFactorModel

__all__ = ["ConditionalFactorFit", "ConditionalFactorModel", "ConjugatePrior", "ShrinkagePrior"]
