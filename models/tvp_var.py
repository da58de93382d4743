"""A VAR(1) with drifting coefficients (Cogley and Sargent 2001), for the bill rate and the market.

    y[t] = B[t] (1, y[t−1]) + e[t],    e[t] ~ N(0, Σ),      vec B[t+1] = vec B[t] + N(0, Q)

The coefficients start diffuse, and Σ and Q are inverse-Wishart. Run `python models/tvp_var.py`.
"""

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

import jaxdapm as jd
from jaxdapm import engine

SERIES = ["RF", "Mkt-RF"]  # quarterly, in percent
NOISE_SD = jnp.array([0.2, 8.0])
DRIFT_SD = jnp.array([0.01, 0.01, 0.0005, 0.1, 0.1, 0.005])  # of each coefficient, in a quarter
DRIFT_DF = 40.0


def loadings(data: dict) -> Array:
    regressors = jnp.pad(data["lagged"], ((0, 0), (1, 0)), constant_values=1.0)
    return jax.vmap(lambda x: jnp.kron(jnp.eye(len(SERIES)), x[None]))(regressors)


def space(p: dict, data: dict) -> engine.StateSpace:
    return engine.StateSpace(
        loadings=loadings(data),
        noise_covariance=p["noise"],
        transition=jnp.eye(len(DRIFT_SD)),
        shock_covariance=p["drift"],
        diffuse=True,
    )


def law(p: dict, data: dict) -> dist.Distribution:
    mean = jnp.einsum("tik,tk->ti", loadings(data), p["coefficients"])
    return dist.MultivariateNormal(mean, p["noise"])


def sweep(data: dict) -> list:
    def draw_path(key: Array, p: dict) -> dict:
        return {"coefficients": engine.simulation_smoother(key, space(p, data), data["y"])}

    noise = {"prior_df": 4.0, "prior_scale": NOISE_SD**2}
    drift = {"prior_df": DRIFT_DF, "prior_scale": DRIFT_DF * DRIFT_SD**2}
    return [
        engine.exact_block("coefficients", draw_path),
        engine.inverse_wishart_block("noise", lambda p: data["y"] - law(p, data).mean, **noise),
        engine.inverse_wishart_block("drift", lambda p: jnp.diff(p["coefficients"].T).T, **drift),
    ]


def start(key: Array, data: dict) -> dict:
    drift = jnp.diag(DRIFT_SD**2 * jnp.exp(jax.random.normal(key, DRIFT_SD.shape)))
    path = jnp.zeros((len(data["y"]), len(DRIFT_SD)))
    return {"coefficients": path, "noise": jnp.diag(NOISE_SD**2), "drift": drift}


def model() -> engine.GibbsModel:
    monthly = jd.example_data("french").loc["1952":, SERIES]
    y = monthly.groupby(monthly.index.asfreq("Q")).sum()
    terms = [f"{left} on {right}" for left in SERIES for right in ["const", *SERIES]]
    return engine.GibbsModel(
        sweep,
        start,
        data={"y": y[1:], "lagged": y.shift()[1:]},
        dims={"y": ["date", "series"], "noise": ["series", "other_series"]}
        | {"coefficients": ["date", "term"], "drift": ["term", "other_term"]},
        coords={"term": terms, "other_term": terms, "other_series": SERIES},
        log_likelihood=lambda p, data: law(p, data).log_prob(data["y"]),
        draw_data=lambda key, p, data: {"y": law(p, data).sample(key)},
    )


if __name__ == "__main__":
    fit = model().sample()
    print(fit.summary())
    print("Wrote", fit.report("tvp_var.html"))
