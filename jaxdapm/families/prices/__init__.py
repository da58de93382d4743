"""Prices of risk: Adrian, Crump and Moench (2011), and Fama and MacBeth (1973)."""

from jaxdapm.families.prices.analyses.study import (
    calibrate,
    estimate_sample,
    posterior_sampler,
    simulate_from_prior,
    simulate_sample,
)
from jaxdapm.families.prices.fit.point import RiskPriceFit
from jaxdapm.families.prices.fit.posterior import RiskPricePosterior
from jaxdapm.families.prices.fit.two_pass import FamaMacBethFit
from jaxdapm.families.prices.maths.estimators import AFFINE_ONLY, PAPER_METHODS
from jaxdapm.families.prices.model import RiskPriceModel, fama_macbeth

__all__ = [
    "AFFINE_ONLY",
    "PAPER_METHODS",
    "FamaMacBethFit",
    "RiskPriceFit",
    "RiskPriceModel",
    "RiskPricePosterior",
    "calibrate",
    "estimate_sample",
    "fama_macbeth",
    "posterior_sampler",
    "simulate_from_prior",
    "simulate_sample",
]
