# %% [markdown]
# # A model of your own: has the beta of utilities drifted?
#
# Utilities are the textbook low-beta industry. We let their market beta follow an AR(1), write that
# model in a few lines, and ask how far the beta has moved and what that does to their alpha.
#
#     r[t]   = α + β[t] m[t] + σ ε[t]
#     β[t+1] = b + δ (β[t] − b) + τ η[t]

# %%
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

import jaxdapm as jd
from jaxdapm import engine

french = jd.example_data("french").loc["1963-07":]
data = {"returns": french["Utils"] - french["RF"], "market": french["Mkt-RF"]}

# %% [markdown]
# ## The model
#
# Given five parameters the model is linear and Gaussian, so the Kalman filter integrates the 645
# betas out and NUTS has only those five to move. The prior is on beta's deviation over time,
# τ / √(1 − δ²), and it favours zero: a constant beta.


# %%
def drifting_beta(p, market):
    variance = p["beta_sd"] ** 2
    return engine.StateSpace(
        observation_intercept=[p["alpha"]],
        loadings=market[:, None, None],
        noise_variance=[p["noise_sd"] ** 2],
        state_intercept=[(1 - p["persistence"]) * p["beta_mean"]],
        transition=[[p["persistence"]]],
        shock_covariance=[[(1 - p["persistence"] ** 2) * variance]],
        initial_mean=[p["beta_mean"]],
        initial_covariance=[[variance]],
    )


def utilities(returns, market):
    priors = {
        "alpha": dist.Normal(0.0, 1.0),
        "beta_mean": dist.Normal(1.0, 0.5),
        "beta_sd": dist.HalfNormal(0.3),
        "persistence": dist.Beta(5.0, 1.5),
        "noise_sd": dist.LogNormal(jnp.log(3.0), 1.0),
    }
    p = {name: numpyro.sample(name, prior) for name, prior in priors.items()}
    law = engine.KalmanDistribution(drifting_beta(p, market), len(returns))
    numpyro.sample("likelihood", law, obs=returns)


def draw_beta(key, p, data):
    path = engine.simulation_smoother(key, drifting_beta(p, data["market"]), data["returns"])
    return {"beta": path[:, 0]}


model = engine.NumPyroModel(utilities, data=data, derived=draw_beta, dims={"beta": "date"})
fit = model.sample(draws=3000, warmup=500, target_acceptance=0.9)
fit.summary()

# %%
fit.plot("beta")

# %%
beta = fit.paths["beta"]["mean"].to_series()
slope, intercept = np.polyfit(data["market"], data["returns"], 1)
print(f"Least squares: alpha {intercept:.2f}, beta {slope:.2f}")
print(f"Lowest beta {beta.min():.2f} in {beta.idxmin()}")
print(f"Highest beta {beta.max():.2f} in {beta.idxmax()}")

# %% [markdown]
# Beta averages 0.53 but is not constant: its deviation over time is about 0.27, and the 90%
# interval stays above 0.15. It was near 0.75 in 1974 and 1975, after the oil shock, and fell to
# zero in 2000, when technology shares drove the market. How long a change lasts is poorly known,
# with persistence anywhere from 0.4 to 0.98.
#
# None of this explains the alpha. It is 0.20% a month, against 0.18% by least squares, with an
# interval that just reaches zero.
#
# ## Would the drift have helped in real time?
#
# The filter's one-step predictions use only earlier returns. We compare their log scores with those
# of the same model with a constant, unknown beta. Both use the full sample's posterior means for
# the other parameters, which flatters the model that has more of them.

# %%
means = {name: float(value) for name, value in fit.estimates.items()}
returns, market = (data[name].to_numpy() for name in ("returns", "market"))
with jax.enable_x64():
    drifting, constant = (
        np.asarray(engine.kalman_filter(drifting_beta(p, market), returns).log_predictive)
        for p in (means, means | {"persistence": 1.0})
    )
gain = (0 * beta + drifting - constant).cumsum()
gain.plot(ylabel="cumulative gain in log score", figsize=(10, 3))
print(gain.groupby(gain.index.year // 10 * 10).last().round(1))

# %% [markdown]
# The drifting beta ends about 21 log points ahead, and earns all of that in the 1990s and 2000s.
# Before and after, a constant beta predicts as well. The evidence for drift therefore rests largely
# on one episode, which a model with rare large changes in beta might describe better.
