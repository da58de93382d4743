"""The user's model of custom_chains-1.npz, which release 0.2.0 wrote midway through its run."""

import jax
import jax.numpy as jnp

import jaxdapm as jd
from jaxdapm import engine

PRIOR = engine.VolatilityPrior(mean=3.0)


def sweep(data):
    def errors(p):
        return data["y"][:, None] - p["mean"] - p["slope"] * data["x"][:, None]

    def log_density(p):
        return -0.5 * (
            jnp.sum(errors(p) ** 2 * jnp.exp(-p["h"])) + p["mean"] ** 2 + p["slope"] ** 2
        )

    return [
        engine.metropolis_block("mean", log_density, "mean"),
        engine.nuts_block("slope", log_density, "slope"),
        engine.volatility_block("h", errors, PRIOR),
    ]


def start(key, data):
    return {"mean": 0.0, "slope": jax.random.normal(key)} | PRIOR.draw(key, "h", len(data["y"]), 1)


def run(checkpoint=None, shift=0.0):
    french = jd.example_data("french").loc["2000":"2002"]
    data = {"y": french["Utils"] + shift, "x": french["Mkt-RF"]}
    dims = {"h": ["date", "series"]}
    model = engine.GibbsModel(sweep, start, data=data, dims=dims, coords={"series": ["Utils"]})
    return model.sample(draws=40, warmup=10, chains=2, keep_paths=4, checkpoint=checkpoint)
