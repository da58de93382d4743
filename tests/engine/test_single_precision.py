import runpy
from dataclasses import replace
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

from jaxdapm import InputError, engine

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.filterwarnings("error:Explicitly")]

Y = np.random.default_rng(0).normal(size=30).cumsum()
Y[[3, 17]] = np.nan


def walk(level=0.0, shock=1.0, noise=0.7, centred=False):
    """A random walk from `level`, seen with noise; if `centred`, as a distance from that level."""
    return engine.NonlinearStateSpace(
        initial=lambda key, count: level + shock * jax.random.normal(key, (count,)),
        transition=lambda key, s, t: s + shock * jax.random.normal(key, s.shape),
        log_observation=lambda y, s, t: dist.Normal(s - centred * level, noise).log_prob(y),
        log_transition=lambda new, old, t: dist.Normal(old, shock).log_prob(new),
    )


def filtered(model, y=Y, key=0, **options):
    return engine.particle_filter(jax.random.key(key), model, y, precision="single", **options)


def test_the_likelihood_is_kalmans_and_only_the_sums_are_in_double():
    one = [[1.0]]
    exact = engine.StateSpace(
        transition=one,
        shock_covariance=one,
        loadings=one,
        noise_variance=[0.49],
        initial_mean=[0.0],
        initial_covariance=one,
    )
    types = set()

    def transition(key, states, t):
        moved = states + jnp.asarray(Y)[t - t] / Y[0] * jax.random.normal(key, states.shape)
        types.add(moved.dtype.name)
        return moved

    model = replace(walk(), transition=transition)
    found = jax.jit(jax.vmap(lambda key: filtered(model, key=key, particles=200)))(np.arange(1000))
    assert types == {"float32", "float64"}  # the second is the check of the first
    assert {leaf.dtype.name for leaf in found} == {"float64"}
    ratios = np.exp(found.log_likelihood - engine.kalman_log_likelihood(exact, Y))
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.15


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (walk(1e7), Y + 1e7, "the observations: it changes by 0.6. a date at a level of 1e"),
        (walk(), Y * 1e-20, "the observations: its size is"),
        (walk(1e5, shock=1e-3, centred=True), Y, "shocks are so small beside its level"),
        (walk(1e6, noise=0.1, centred=True), Y, "rounding moves the log likelihood by about"),
    ],
)
def test_what_single_precision_cannot_hold_is_refused(model, y, message):
    with pytest.raises(InputError, match=message):
        filtered(model, y)


def test_under_jit_it_is_nan_and_without_64_bits_it_is_refused():
    likelihood = jax.jit(lambda level: filtered(walk(level, 1e-3, centred=True)).log_likelihood)
    assert np.isnan(likelihood(1e5)) and np.isfinite(likelihood(0.0))
    with jax.enable_x64(False), pytest.raises(InputError, match="enable_x64"):
        filtered(walk())
    with pytest.raises(InputError, match="precision cannot be 'half'"):
        engine.particle_filter(jax.random.key(0), walk(), Y, precision="half")


@pytest.mark.validate
def test_the_smoother_has_the_paths_of_double_precision():
    def paths(precision, seed):
        def one(key):
            return engine.particle_smoother(key, walk(), Y, draws=1, precision=precision)[0]

        return np.array(jax.jit(jax.vmap(one))(jax.random.split(jax.random.key(seed), 500)))

    assert stats.ks_2samp(paths("single", 0), paths("double", 1)).pvalue.min() > 0.001 / len(Y)


@pytest.mark.validate
@pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")
def test_a_sampled_model_that_rounding_changes_is_refused():
    model = engine.ParticleModel(
        lambda p, data: walk(1e5, 1e-3, p["noise"], centred=True),
        {"noise": dist.LogNormal()},
        data={"y": Y},
        observed="y",
    )
    with pytest.raises(InputError, match="Single precision cannot hold this model: a state's"):
        model.sample(particles=20, draws=20, warmup=20, precision="single")


@pytest.mark.validate
@pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")
def test_the_markets_leverage_has_the_posterior_of_double_precision():
    model = runpy.run_path(str(Path(__file__).parents[2] / "models/leverage.py"))["model"]()
    fits = [
        model.sample(particles=200, draws=2500, precision=precision, seed=seed)
        for seed, precision in enumerate(("single", "double"))
    ]
    assert [fit.settings["precision"] for fit in fits] == ["single", "double"]
    one, other = (fit._groups["diagnostics"].to_dataframe() for fit in fits)
    errors = np.hypot(*(table["sd"] / table["ess_bulk"] ** 0.5 for table in (one, other)))
    gaps = (one["mean"] - other["mean"]) / errors
    print(gaps, one["ess_bulk"], [fit.settings["sample_seconds"] for fit in fits])
    assert gaps.abs().max() < 4
