import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from jaxdapm.inference.diagnostics import diagnose
from jaxdapm.inference.gibbs import metropolis
from jaxdapm.inference.gibbs.nuts import nuts_block
from jaxdapm.inference.gibbs.sweep import Block, gibbs
from jaxdapm.inference.joint import joint_distribution_test
from jaxdapm.inference.runner.run import run_chains
from jaxdapm.inference.sampler import Schedule

SHAPES = np.array([0.5, 2.0, 400.0])


def skewed(x):
    """x[0] is the log of a gamma variate, and x[1] is normal around it."""
    return SHAPES * x[0] - jnp.exp(x[0]) - 0.5 * ((x[1] - x[0]) / 0.1) ** 2


def by_metropolis(data, warmup):
    def step(key, position, tuning, clock):
        position, _, tuning, accepted = metropolis.step(key, skewed, position, tuning, clock)
        return position, tuning, {"accepted": accepted, "log_step": tuning.log_step}

    block = Block("walk", step, metropolis.init)
    return gibbs([block], lambda key: jnp.zeros((2, 3)), warmup, lambda x: {"x": x})


def by_nuts(data, warmup):
    block = nuts_block("nuts", lambda x, _: skewed(x).sum(), dense=True, target_acceptance=0.9)
    return gibbs([block], lambda key: jnp.zeros((2, 3)), warmup, lambda x: {"x": x})


def assert_has_the_target_law(run):
    x = run.draws["x"]
    first = stats.gamma.cdf(np.exp(x[:, :, 0]), SHAPES)
    uniform = np.concatenate([first, stats.norm.cdf(x[:, :, 1], x[:, :, 0], 0.1)], axis=2)
    for level in (0.05, 0.5, 0.95):
        below = (uniform < level).astype(float)
        ess = diagnose(below)["ess_bulk"]
        assert ess.min() > 1000
        assert np.all(abs(below.mean(axis=(0, 1)) - level) < 4 * np.sqrt(level * (1 - level) / ess))


def test_metropolis_samples_skewed_targets_and_stops_adapting():
    run = run_chains(by_metropolis, (), Schedule(10_000, 1000))
    assert_has_the_target_law(run)
    assert np.ptp(run.info["walk_log_step"], axis=1).max() == 0
    assert run.info["walk_accepted"].mean() > 0.5


def test_nuts_samples_skewed_targets():
    run = run_chains(by_nuts, (), Schedule(2000, 500))
    assert_has_the_target_law(run)
    assert 0.8 < run.info["nuts_acceptance"].mean() < 0.99


def normal_mean_test(posterior_variance):
    def step(key, mean, y):
        return y / 2 + jnp.sqrt(posterior_variance) * jax.random.normal(key)

    return joint_distribution_test(
        jax.random.normal,
        lambda key, mean: mean + jax.random.normal(key),
        step,
        lambda mean, y: {"mean": mean, "residual": y - mean},
    )


def test_the_joint_test_passes_a_right_posterior_and_fails_a_slightly_wrong_one():
    assert normal_mean_test(0.5).p_value > 0.001
    assert normal_mean_test(0.6).p_value < 1e-6
