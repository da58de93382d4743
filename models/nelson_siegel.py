"""A dynamic Nelson-Siegel curve (Diebold, Rudebusch and Aruoba 2006), by NumPyro and Kalman.

    y[t, n] = level[t] + slope[t] a(n) + curvature[t] (a(n) − exp(−λ n)) + error,
    a(n) = (1 − exp(−λ n)) / (λ n)

The three factors are AR(1) with correlated shocks. The filter integrates them out for NUTS, and the
simulation smoother draws them. Run `python models/nelson_siegel.py`; it needs the `examples` extra.
"""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax import Array

import jaxdapm as jd
from jaxdapm import engine

FACTORS = ["level", "slope", "curvature"]


def curve(p: dict, months: Array) -> engine.StateSpace:
    decay = p["decay"] * months
    slope = -jnp.expm1(-decay) / decay
    root = p["shock_sd"][:, None] * p["correlation_root"]
    shocks = root @ root.T
    return engine.StateSpace(
        loadings=jnp.stack([jnp.ones_like(slope), slope, slope - jnp.exp(-decay)], axis=1),
        noise_variance=jnp.full(months.shape, p["noise_sd"] ** 2),
        transition=jnp.diag(p["persistence"]),
        state_intercept=(1 - p["persistence"]) * p["mean"],
        shock_covariance=shocks,
        initial_mean=p["mean"],
        initial_covariance=shocks / (1 - jnp.outer(p["persistence"], p["persistence"])),
    )


def nelson_siegel(yields: Array, months: Array) -> None:
    priors = {  # for yields in percent
        "decay": dist.LogNormal(jnp.log(0.06), 0.5),
        "mean": dist.Normal(jnp.array([6.0, -1.0, 0.0]), 3.0),
        "persistence": dist.Beta(10.0, 1.5).expand([3]),
        "shock_sd": dist.LogNormal(jnp.log(0.5), 1.0).expand([3]),
        "correlation_root": dist.LKJCholesky(3, 2.0),
        "noise_sd": dist.LogNormal(jnp.log(0.1), 1.0),  # one a maturity would give two modes
    }
    p = {name: numpyro.sample(name, prior) for name, prior in priors.items()}
    numpyro.sample("curve", engine.KalmanDistribution(curve(p, months), len(yields)), obs=yields)


def draw_factors(key: Array, p: dict, data: dict) -> dict:
    return {"factors": engine.simulation_smoother(key, curve(p, data["months"]), data["yields"])}


def model() -> engine.NumPyroModel:
    months = [3, 6, 12, 36, 60, 120]
    yields = jd.example_data("mcculloch_kwon").loc["1972":, [f"{n}m" for n in months]]
    return engine.NumPyroModel(
        nelson_siegel,
        data={"yields": yields, "months": months},
        derived=draw_factors,
        dims={"yields": ["date", "maturity"], "factors": ["date", "factor"]}
        | dict.fromkeys(["mean", "persistence", "shock_sd"], "factor")
        | {"correlation_root": ["factor", "shock"]},
        coords={"factor": FACTORS, "shock": FACTORS},
    )


if __name__ == "__main__":
    fit = model().sample(warmup=500)
    print(fit.summary())
    print("Wrote", fit.report("nelson_siegel.html"))
