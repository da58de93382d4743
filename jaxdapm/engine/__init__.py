"""Write your own model as pure JAX functions, and run it on the engine of the built-in ones.

The names listed here are public. docs/custom.md is their manual.
"""

from jaxdapm.engine.density_model import DensityModel, NumPyroModel
from jaxdapm.engine.fit import CustomFit
from jaxdapm.engine.gibbs_model import GibbsModel
from jaxdapm.engine.particle_model import ParticleModel
from jaxdapm.inference.blocks.covariance import inverse_wishart_block
from jaxdapm.inference.blocks.generic import exact_block, metropolis_block, nuts_block
from jaxdapm.inference.blocks.ready import VolatilityPrior, regression_block, volatility_block
from jaxdapm.inference.blocks.switching import regime_block
from jaxdapm.inference.state_space.distribution import KalmanDistribution
from jaxdapm.inference.state_space.kalman import (
    kalman_filter,
    kalman_forecast,
    kalman_log_likelihood,
    kalman_smoother,
    simulate_state_space,
    simulation_smoother,
    stationary_covariance,
)
from jaxdapm.inference.state_space.linear_model import StateSpace
from jaxdapm.inference.state_space.particle_filter import (
    NonlinearStateSpace,
    particle_filter,
    particle_smoother,
)
from jaxdapm.inference.state_space.regimes import draw_regimes, hamilton_filter, hamilton_smoother

__all__ = [
    "CustomFit",
    "DensityModel",
    "GibbsModel",
    "KalmanDistribution",
    "NonlinearStateSpace",
    "NumPyroModel",
    "ParticleModel",
    "StateSpace",
    "VolatilityPrior",
    "draw_regimes",
    "exact_block",
    "hamilton_filter",
    "hamilton_smoother",
    "inverse_wishart_block",
    "kalman_filter",
    "kalman_forecast",
    "kalman_log_likelihood",
    "kalman_smoother",
    "metropolis_block",
    "nuts_block",
    "particle_filter",
    "particle_smoother",
    "regime_block",
    "regression_block",
    "simulate_state_space",
    "simulation_smoother",
    "stationary_covariance",
    "volatility_block",
]
