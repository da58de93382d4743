"""Three-factor regressions in which one shock a month scales the errors of every industry.

    r[t, i] = b[i]′ (1, F[t]) + σ[i] ε[t, i] / √w[t],      w[t] ~ Gamma(ν / 2, rate ν / 2)

A turbulent month has a small w, and counts for less in the betas. The sweep has a ready-made block,
a Metropolis block and one written here. Run `python models/common_scale.py`.
"""

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

import jaxdapm as jd
from jaxdapm import engine

NU_PRIOR = dist.Gamma(2.0, 0.1)


def fitted(p: dict, data: dict) -> Array:
    return data["regressors"] @ p["coefficients"].T


def errors(p: dict) -> dist.Distribution:
    """The law of a month's errors, with w integrated out."""
    return dist.MultivariateStudentT(p["nu"], 0.0, jnp.diag(jnp.sqrt(p["variance"])))


def sweep(data: dict) -> list:
    returns, regressors = data["returns"], data["regressors"]

    def weighted(p: dict) -> tuple[Array, Array]:
        root = jnp.sqrt(p["weight"])[:, None]
        return root * regressors, root * returns

    def nu_without_weights(p: dict) -> Array:
        return errors(p).log_prob(returns - fitted(p, data)).sum() + NU_PRIOR.log_prob(p["nu"])

    def draw_weights(key: Array, p: dict) -> dict:
        draw = jax.random.gamma(key, (p["nu"] + returns.shape[1]) / 2, (len(returns),))
        misfit = jnp.sum((returns - fitted(p, data)) ** 2 / p["variance"], axis=1)
        return {"weight": draw / ((p["nu"] + misfit) / 2)}

    prior = {"prior_scale": 1.0, "prior_df": 4.0, "prior_variance": 5.0}  # for returns in percent
    return [
        engine.regression_block("coefficients", weighted, variance="variance", **prior),
        engine.metropolis_block("nu", nu_without_weights, {"nu": dist.constraints.positive}),
        engine.exact_block("weight", draw_weights),  # must follow ν, which was drawn without it
    ]


def start(key: Array, data: dict) -> dict:
    (dates, assets), terms = data["returns"].shape, data["regressors"].shape[1]
    regression = {"coefficients": jnp.zeros((assets, terms)), "variance": jnp.ones(assets)}
    return regression | {"nu": NU_PRIOR.sample(key), "weight": jnp.ones(dates)}


def model() -> engine.GibbsModel:
    french = jd.example_data("french").loc["1963-07":]
    returns = french.loc[:, "NoDur":"Other"].sub(french["RF"], axis=0)
    regressors = french.assign(alpha=1.0)[["alpha", "Mkt-RF", "SMB", "HML"]]
    return engine.GibbsModel(
        sweep,
        start,
        data={"returns": returns, "regressors": regressors},
        dims={"returns": ["date", "asset"], "regressors": ["date", "regressor"], "weight": "date"}
        | {"coefficients": ["asset", "regressor"]},
        log_likelihood=lambda p, d: errors(p).log_prob(d["returns"] - fitted(p, d)),
        draw_data=lambda k, p, d: {"returns": fitted(p, d) + errors(p).sample(k, (len(returns),))},
    )


if __name__ == "__main__":
    fit = model().sample()
    print(fit.summary())
    print("Wrote", fit.report("common_scale.html"))
