"""Prices of risk that move with the state: Adrian, Crump and Moench (2011)."""

from jaxdapm.families.prices.analyses.study import (
    calibrate,
    estimate_sample,
    posterior_sampler,
    simulate_from_prior,
    simulate_sample,
)
from jaxdapm.families.prices.fit.point import RiskPriceFit
from jaxdapm.families.prices.fit.posterior import RiskPricePosterior
from jaxdapm.families.prices.maths.estimators import AFFINE_ONLY, METHODS
from jaxdapm.families.prices.model import RiskPriceModel

__all__ = [
    "AFFINE_ONLY",
    "METHODS",
    "RiskPriceFit",
    "RiskPriceModel",
    "RiskPricePosterior",
    "calibrate",
    "estimate_sample",
    "posterior_sampler",
    "simulate_from_prior",
    "simulate_sample",
]
