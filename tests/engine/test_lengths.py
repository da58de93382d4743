"""How long a user's model runs, and the sizes that are refused."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import jaxdapm as jd
from jaxdapm import InputError, engine

KEY = jax.random.key(0)
Y = pd.Series([0.3, -1.2, 0.5], pd.period_range("2000-01", periods=3, freq="M"))
WALK = engine.StateSpace(
    transition=[[1.0]],
    shock_covariance=[[1.0]],
    loadings=[[1.0]],
    noise_variance=[1.0],
    diffuse=True,
)
CLOUD = engine.NonlinearStateSpace(
    initial=lambda key, particles: jax.random.normal(key, (particles,)),
    transition=lambda key, s, t: jax.random.normal(key, s.shape),
    log_observation=lambda y, s, t: -((y - s) ** 2),
    log_transition=lambda new, old, t: -(new**2),
)


def slow():
    """A standard normal of which some forty draws are worth one."""

    def draw(key, p):
        x = 0.95 * p["x"] + np.sqrt(1 - 0.95**2) * jax.random.normal(key)
        return {"x": x, "path": x + jnp.zeros(3)}

    return engine.GibbsModel(
        lambda data: [engine.exact_block("x", draw)],
        {"x": 0.0, "path": np.zeros(3)},
        data={"y": Y},
        dims={"path": "date"},
        log_likelihood=lambda p, data: p["path"] - data["y"],
    )


def test_by_default_a_run_goes_on_until_it_has_converged(tmp_path):
    model = slow()
    fit = model.sample(checkpoint=tmp_path / "run.npz")
    draws = fit.posterior.sizes["draw"]
    assert fit.converged
    assert fit.settings["draws"] == draws > 2500
    assert fit.posterior.equals(model.sample(draws=draws).posterior)
    # The kept paths, and so the likelihood, still belong to the draws whose labels they bear.
    scores = fit.to_arviz()["log_likelihood"]["observations"]
    expected = fit.posterior["x"].sel(draw=scores["draw"]).to_numpy()[..., None] - Y.to_numpy()
    np.testing.assert_allclose(scores, expected, atol=1e-6)
    further = model.sample(ess=2000, checkpoint=tmp_path / "run.npz")
    assert further.summary().tables["parameters"].at["x", "ess_bulk"] >= 2000
    assert further.posterior.isel(draw=slice(draws)).equals(fit.posterior)
    assert fit.settings["device"] == "cpu:0"
    with pytest.raises(InputError, match="device is 'cpu:99'"):
        model.sample(device="cpu:99")
    with pytest.warns(jd.ConvergenceWarning):
        assert model.sample(draws=2500, device="cpu").posterior.sizes["draw"] == 2500


def density():
    return engine.DensityModel(lambda p, data: -(p["x"] ** 2), {"x": 1.0})


def particles():
    prior = {"x": dist.Normal()}
    return engine.ParticleModel(lambda p, data: CLOUD, prior, data={"y": Y}, observed="y")


SIZES = {
    "chains": lambda n: density().sample(chains=n),
    "draws": lambda n: density().sample(draws=n),
    "max_steps": lambda n: density().fit(max_steps=n),
    "steps": lambda n: engine.kalman_forecast(WALK, Y.to_numpy(), n),
    "dates": lambda n: engine.simulate_state_space(KEY, WALK, n),
    "series": lambda n: engine.VolatilityPrior(mean=0.0).draw(KEY, "h", 3, n),
    "Lower steps": lambda n: engine.metropolis_block("x", jnp.sum, "x", steps=n),
    "particles": lambda n: engine.particle_filter(KEY, CLOUD, Y.to_numpy(), particles=n),
    "or draws": lambda n: engine.particle_smoother(KEY, CLOUD, Y.to_numpy(), draws=n),
    "particles or chains": lambda n: particles().sample(particles=n),
    "chains or steps": lambda n: slow().joint_distribution_test(None, None, None, chains=n),
}


@pytest.mark.parametrize("option", SIZES)
def test_a_size_past_the_machine_is_refused(option):
    for size in (10**12, 10**20):
        with pytest.raises(InputError, match=option):
            SIZES[option](size)
