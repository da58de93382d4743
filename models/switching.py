"""Calm and turbulent markets: Hamilton's (1989) switching mean and variance, by Gibbs sampling.

    r[t] = μ[s[t]] + σ[s[t]] ε[t],      P(s[t+1] = j | s[t] = i) = P[i, j]

The priors of σ tell the regimes apart. Run `python models/switching.py`.
"""

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

import jaxdapm as jd
from jaxdapm import engine

STAYING = jnp.array([[9.0, 1.0], [1.0, 9.0]])  # Dirichlet counts
PRIOR = {"prior_scale": 1.0, "prior_df": 4.0, "prior_variance": [9.0, 36.0]}  # returns in percent


def log_densities(p: dict, data: dict) -> Array:
    return dist.Normal(p["mean"][:, 0], jnp.sqrt(p["variance"])).log_prob(data["returns"][:, None])


def sweep(data: dict) -> list:
    def by_regime(p: dict) -> tuple[Array, Array]:
        """A regression for each regime, to which the other's dates are missing."""
        own = p["regime"][:, None] == jnp.arange(2)
        return jnp.ones((len(own), 1)), jnp.where(own, data["returns"][:, None], jnp.nan)

    return [
        engine.regime_block(
            "regime",
            lambda p: log_densities(p, data),
            transition="transition",
            prior_counts=STAYING,
        ),
        engine.regression_block("mean", by_regime, variance="variance", **PRIOR),
    ]


def start(key: Array, data: dict) -> dict:
    return {
        "mean": jax.random.normal(key, (2, 1)),
        "variance": jnp.array(PRIOR["prior_variance"]),
        "transition": jnp.array([[0.9, 0.1], [0.1, 0.9]]),
        "regime": jnp.zeros(len(data["returns"]), int),
    }


def log_likelihood(p: dict, data: dict) -> Array:
    return engine.hamilton_filter(log_densities(p, data), p["transition"]).log_predictive


def draw_data(key: Array, p: dict, data: dict) -> dict:
    mean, variance = p["mean"][p["regime"], 0], p["variance"][p["regime"]]
    return {"returns": dist.Normal(mean, jnp.sqrt(variance)).sample(key)}


def model() -> engine.GibbsModel:
    return engine.GibbsModel(
        sweep,
        start,
        data={"returns": jd.example_data("french")["Mkt-RF"]},
        dims={"regime": "date", "mean": ["state", "term"], "transition": ["state", "next"]},
        coords=dict.fromkeys(["state", "next"], ("calm", "turbulent")) | {"term": ["const"]},
        log_likelihood=log_likelihood,
        draw_data=draw_data,
    )


if __name__ == "__main__":
    fit = model().sample()
    print(fit.summary())  # fit.paths["regime"]["mean"] is the probability of turbulence
    print("Wrote", fit.report("switching.html"))
