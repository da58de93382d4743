from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from jax.scipy.stats.norm import logpdf
from scipy.special import softmax

from jaxdapm import InputError, engine

pytestmark = pytest.mark.usefixtures("x64")

PERSISTENCE, NOISE = 0.8, 0.7
Y = np.array([0.3, -1.2, np.nan, 1.9, 2.4, 0.1, np.nan, -0.8, -2.0, 0.4])


def linear(persistence=PERSISTENCE):
    return engine.StateSpace(
        transition=[[persistence]],
        shock_covariance=[[1.0]],
        loadings=[[1.0]],
        noise_variance=[NOISE**2],
        initial_mean=[0.0],
        initial_covariance=[[1.0]],
    )


def bootstrap(persistence=PERSISTENCE):
    return engine.NonlinearStateSpace(
        initial=lambda key, count: jax.random.normal(key, (count,)),
        transition=lambda key, s, t: persistence * s + jax.random.normal(key, s.shape),
        log_observation=lambda y, s, t: logpdf(y, s, NOISE),
        log_transition=lambda new, old, t: logpdf(new, persistence * old),
    )


def proposal(key, old, y, t):
    variance = 1 / (1 + NOISE**-2)
    mean = variance * (PERSISTENCE * old + y / NOISE**2)
    new = mean + variance**0.5 * jax.random.normal(key, old.shape)
    return new, logpdf(new, mean, variance**0.5)


def look_ahead(y, old, t):
    return logpdf(y, PERSISTENCE * old, (1 + NOISE**2) ** 0.5)


FILTERS = {
    "bootstrap": bootstrap(),
    "guided": replace(bootstrap(), proposal=proposal),
    "auxiliary": replace(bootstrap(), look_ahead=look_ahead),
    "adapted": replace(bootstrap(), proposal=proposal, look_ahead=look_ahead),
}


def repeat(function, count):
    return jax.device_get(jax.jit(jax.vmap(function))(jax.random.split(jax.random.key(0), count)))


def assert_mean(draws, expected):
    errors = np.std(draws, axis=0) / len(draws) ** 0.5
    np.testing.assert_array_less(np.abs(np.mean(draws, axis=0) - expected), 4 * errors)


@pytest.mark.parametrize(
    ("name", "below"),
    [
        ("bootstrap", 0.5),
        pytest.param("guided", 0.5, marks=pytest.mark.validate),
        pytest.param("auxiliary", 0.5, marks=pytest.mark.validate),
        ("adapted", 1.0),
    ],
)
def test_the_likelihood_is_unbiased_with_few_particles(name, below):
    found = repeat(
        lambda key: engine.particle_filter(
            key, FILTERS[name], Y, particles=20, resample_below=below
        ),
        10_000,
    )
    exact = engine.kalman_filter(linear(), Y)
    gap = found.log_likelihood - float(exact.log_likelihood)
    assert_mean(np.exp(gap), 1.0)
    assert np.exp(gap).std() < 2  # or the check above would have no power
    assert gap.mean() < -4 * gap.std() / 100  # the logarithm is biased, and this test can see it
    # Weighted by the likelihood, the filter's averages are unbiased too.
    assert_mean(np.exp(gap) * found.mean[:, -1], float(exact.mean[-1, 0]))
    if name == "adapted":
        np.testing.assert_allclose(found.effective_size[:, 1], 20)


@pytest.mark.validate
def test_the_filter_and_smoother_find_the_kalman_moments():
    def both(key):
        filtered = engine.particle_filter(key, bootstrap(), Y, particles=2000)
        return filtered, engine.particle_smoother(key, bootstrap(), Y, particles=2000, draws=20)

    filtered, paths = repeat(both, 60)
    exact = jax.device_get(engine.kalman_filter(linear(), Y))
    assert_mean(filtered.mean, exact.mean[:, 0])
    assert_mean(filtered.sd**2, exact.covariance[:, 0, 0])
    smoothed = jax.device_get(engine.kalman_smoother(linear(), Y))
    gaps = paths - smoothed.mean[:, 0]
    variance, filtered_variance = smoothed.covariance[:, 0, 0], exact.covariance[:-1, 0, 0]
    gain = PERSISTENCE * filtered_variance / (PERSISTENCE**2 * filtered_variance + 1)
    assert_mean(gaps.mean(axis=1), 0)
    assert_mean((gaps**2).mean(axis=1), variance)
    assert_mean((gaps[..., 1:] * gaps[..., :-1]).mean(axis=1), gain * variance[1:])


def test_an_impossible_observation_gives_zero_likelihood_and_no_nan():
    model = replace(bootstrap(), log_observation=lambda y, s, t: jnp.log(1.0 * (t != 3) + 0 * s))
    found = engine.particle_filter(jax.random.key(0), model, Y, particles=20)
    assert found.log_likelihood == -np.inf
    assert np.isfinite(found.mean).all()


def particle_model(state_space=lambda p, data: bootstrap(p["persistence"])):
    priors = {"persistence": dist.Uniform(-1.0, 1.0)}
    return engine.ParticleModel(state_space, priors, data={"y": Y}, observed="y")


@pytest.mark.validate
def test_particle_metropolis_has_the_exact_posterior_with_few_particles():
    fit = particle_model().sample(particles=20, draws=10_000, warmup=500, keep_paths=40)
    grid = np.linspace(-1, 1, 401)[1::2]
    exact = jax.device_get(jax.vmap(lambda at: engine.kalman_smoother(linear(at), Y))(grid))
    weights = softmax(exact.log_likelihood)
    batches = fit.posterior["persistence"].to_numpy().reshape(80, -1)
    for power in (1, 2):
        assert_mean((batches**power).mean(axis=1), weights @ grid**power)
    path = fit.paths["state"]
    # A state renews when the parameter does, so it has about as many effective draws.
    error = path["sd"] / fit.summary().tables["parameters"]["ess_bulk"].min() ** 0.5
    np.testing.assert_array_less(abs(path["mean"] - weights @ exact.mean[..., 0]), 4 * error)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"initial": lambda key, n: jnp.zeros(3)}, "initial must return a row for each"),
        ({"transition": lambda key, s, t: s[:, None]}, r"transition returned an array with shape"),
        ({"log_observation": lambda y, s, t: s.sum()}, r"log_observation has shape \(\)"),
        ({"look_ahead": lambda y, s, t: s @ jnp.ones(3)}, "look_ahead failed at line .* of test_"),
        ({"proposal": lambda key, s, y, t: s}, "proposal must return a pair"),
        ({"proposal": proposal, "log_transition": None}, "needs log_transition"),
        ({"transition": lambda key, s, t: s if t else -s}, "jnp.where in place of `if`"),
    ],
)
def test_a_mistake_is_named_when_the_model_is_made(change, message, no_compiling):
    with pytest.raises(InputError, match=message), no_compiling():
        particle_model(lambda p, data: replace(bootstrap(), **change))


def test_a_start_with_zero_likelihood_is_refused():
    model = replace(bootstrap(), log_observation=lambda y, s, t: jnp.log(0 * s))
    with pytest.raises(InputError, match="chain 0, the particle filter's log likelihood is not"):
        particle_model(lambda p, data: model).sample(particles=20)


def test_the_gradient_passes_over_a_missing_row():
    def log_likelihood(noise, y):
        model = replace(bootstrap(), log_observation=lambda y, s, t: logpdf(y, s, noise))
        key = jax.random.key(0)
        return engine.particle_filter(key, model, y, particles=50, resample_below=0).log_likelihood

    both = jax.jit(jax.vmap(jax.value_and_grad(log_likelihood), (None, 0)))
    rows = np.stack([Y, np.roll(Y, 4)])  # the second starts with a gap
    differences = (both(NOISE + 1e-6, rows)[0] - both(NOISE - 1e-6, rows)[0]) / 2e-6
    np.testing.assert_allclose(both(NOISE, rows)[1], differences, rtol=1e-6, equal_nan=False)
