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


def law(p: dict, data: dict) -> dist.Distribution:
    """The returns with w integrated out."""
    mean, root = data["regressors"] @ p["coefficients"].T, jnp.diag(jnp.sqrt(p["variance"]))
    return dist.MultivariateStudentT(p["nu"], mean, root)


def sweep(data: dict) -> list:
    returns, regressors = data["returns"], data["regressors"]
    assets = returns.shape[1]

    def weighted(p: dict) -> tuple[Array, Array]:
        root = jnp.sqrt(p["weight"])[:, None]
        return root * regressors, root * returns

    def nu_without_weights(p: dict) -> Array:
        """With w integrated out, the errors are multivariate t. So w must be drawn next."""
        return law(p, data).log_prob(returns).sum() + NU_PRIOR.log_prob(p["nu"])

    def draw_weights(key: Array, p: dict) -> dict:
        draw = jax.random.gamma(key, (p["nu"] + assets) / 2, (len(returns),))
        misfit = jnp.sum((returns - law(p, data).loc) ** 2 / p["variance"], axis=1)
        return {"weight": draw / ((p["nu"] + misfit) / 2)}

    prior = {"prior_scale": 1.0, "prior_df": 4.0, "prior_variance": 5.0}  # for returns in percent
    return [
        engine.regression_block("coefficients", weighted, variance="variance", **prior),
        engine.metropolis_block("nu", nu_without_weights, {"nu": dist.constraints.positive}),
        engine.exact_block("weight", draw_weights),
    ]


def start(key: Array, data: dict) -> dict:
    dates, assets = data["returns"].shape
    return {
        "coefficients": jnp.zeros((assets, data["regressors"].shape[1])),
        "variance": jnp.ones(assets),
        "nu": NU_PRIOR.sample(key),
        "weight": jnp.ones(dates),
    }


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
        log_likelihood=lambda p, data: law(p, data).log_prob(data["returns"]),
        draw_data=lambda key, p, data: {"returns": law(p, data).sample(key)},
    )


if __name__ == "__main__":
    fit = model().sample()
    print(fit.summary())
    print("Wrote", fit.report("common_scale.html"))
