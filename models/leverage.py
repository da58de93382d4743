"""Stochastic volatility with leverage, by particle marginal Metropolis-Hastings.

    r[t]   = μ + exp(h[t] / 2) ε[t]
    h[t+1] = m + δ (h[t] − m) + τ (ρ ε[t] + √(1 − ρ²) η[t])

With ρ < 0 a fall in the market raises next month's variance. Run `python models/leverage.py`.
"""

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

import jaxdapm as jd
from jaxdapm import engine

PRIORS = {  # for monthly returns in percent
    "premium": dist.Normal(0.5, 1.0),
    "mean": dist.Normal(3.0, 1.0),
    "persistence": dist.Beta(20.0, 2.5),
    "shock_sd": dist.LogNormal(-1.2, 0.5),
    "leverage": dist.Uniform(-1.0, 1.0),
}


def volatility(p: dict, data: dict) -> engine.NonlinearStateSpace:
    errors = data["returns"] - p["premium"]

    def initial(key: Array, particles: int) -> dict:
        sd = p["shock_sd"] / jnp.sqrt(1 - p["persistence"] ** 2)
        return {"log_variance": p["mean"] + sd * jax.random.normal(key, (particles,))}

    def transition(key: Array, states: dict, t: Array) -> dict:
        h = states["log_variance"]
        shock = p["leverage"] * errors[t - 1] * jnp.exp(-h / 2)
        shock += jnp.sqrt(1 - p["leverage"] ** 2) * jax.random.normal(key, h.shape)
        h = p["mean"] + p["persistence"] * (h - p["mean"]) + p["shock_sd"] * shock
        return {"log_variance": h}

    def log_observation(y: Array, states: dict, t: Array) -> Array:
        h = states["log_variance"]
        return -0.5 * (jnp.log(2 * jnp.pi) + h + (y - p["premium"]) ** 2 * jnp.exp(-h))

    return engine.NonlinearStateSpace(
        initial=initial, transition=transition, log_observation=log_observation
    )


def draw_data(key: Array, p: dict, data: dict) -> dict:
    """For ArviZ's predictive plots: new returns with the drawn variances."""
    sd = jnp.exp(p["log_variance"] / 2)
    return {"returns": dist.Normal(p["premium"], sd).sample(key)}


def model() -> engine.ParticleModel:
    returns = jd.example_data("french").loc["1990":, "Mkt-RF"]
    return engine.ParticleModel(
        volatility, PRIORS, data={"returns": returns}, observed="returns", draw_data=draw_data
    )


if __name__ == "__main__":
    fit = model().sample(particles=200)
    print(fit.summary())
    print("Wrote", fit.report("leverage.html"))
