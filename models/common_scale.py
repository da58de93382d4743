"""Three-factor regressions in which one shock a month scales the errors of every industry.

    r[t, i] = b[i]′ (1, F[t]) + σ[i] ε[t, i] / √w[t],      w[t] ~ Gamma(ν / 2, rate ν / 2)

A turbulent month has a small w, and counts for less in the betas. The sweep has a ready-made block,
a Metropolis block and one written here. Run `python models/common_scale.py`.
"""

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import gammaln

import jaxdapm as jd
from jaxdapm import engine

NU_PRIOR = dist.Gamma(2.0, 0.1)


def sweep(data: dict) -> list:
    returns, regressors = data["returns"], data["regressors"]
    assets = returns.shape[1]

    def misfit(p: dict) -> Array:
        return jnp.sum((returns - regressors @ p["coefficients"].T) ** 2 / p["variance"], axis=1)

    def weighted(p: dict) -> tuple[Array, Array]:
        root = jnp.sqrt(p["weight"])[:, None]
        return root * regressors, root * returns

    def nu_without_weights(p: dict) -> Array:
        """With w integrated out, the errors are multivariate t. So w must be drawn next."""
        nu = p["nu"]
        constant = gammaln((nu + assets) / 2) - gammaln(nu / 2) - assets / 2 * jnp.log(nu)
        kernel = (nu + assets) / 2 * jnp.log1p(misfit(p) / nu)
        return jnp.sum(constant - kernel) + NU_PRIOR.log_prob(nu)

    def draw_weights(key: Array, p: dict) -> dict:
        draw = jax.random.gamma(key, (p["nu"] + assets) / 2, (len(returns),))
        return {"weight": draw / ((p["nu"] + misfit(p)) / 2)}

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
        | {"coefficients": ["asset", "regressor"], "variance": "asset"},
    )


if __name__ == "__main__":
    fit = model().sample()
    print(fit.summary())
    print("Wrote", fit.report("common_scale.html"))
