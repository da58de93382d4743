"""Chib's method on a chain of normals, a → b → c → y, whose evidence is known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import signal, stats

from jaxdapm.errors import InputError, SamplingError
from jaxdapm.inference import evidence
from jaxdapm.inference.evidence import Evidence
from jaxdapm.inference.gibbs.sweep import exact
from jaxdapm.kernels.random import variates

Y = np.linspace(-3, 3, 20)
SD = np.sqrt(0.5)
MEANS = {
    "a": lambda at: at["b"] / 2,
    "b": lambda at: (at["a"] + at["c"]) / 2,
    "c": lambda at: (at["b"] + Y) / 2,
}
BLOCKS = [
    exact(
        n, lambda key, at, n=n: at | {n: MEANS[n](at) + SD * variates.normal(key, Y.shape, float)}
    )
    for n in MEANS
]
ORDINATES = {n: lambda point, at, n=n: norm.logpdf(point[n], MEANS[n](at), SD).sum() for n in "ab"}


def one_estimate(key):
    start = dict.fromkeys(MEANS, jnp.zeros(len(Y)))
    point, terms = evidence.reduced_runs(key, BLOCKS, ORDINATES, start, draws=1000, warmup=50)
    a, b = point["a"], point["b"]  # c is latent
    return (norm.logpdf(a) + norm.logpdf(b, a) + norm.logpdf(Y, b, np.sqrt(2))).sum(), terms


def test_estimates_are_unbiased_and_their_errors_are_as_stated(x64):
    count = 200
    runs = jax.device_get(
        jax.jit(jax.vmap(one_estimate))(jax.random.split(jax.random.key(0), count))
    )
    found = [evidence.estimate(*run) for run in zip(*runs, strict=True)]
    scores = [(value - stats.norm.logpdf(Y, 0, 2).sum()) / se for value, se, _ in found]
    assert abs(np.mean(scores)) < 4 / np.sqrt(count)
    assert abs(np.std(scores) - 1) < 4 / np.sqrt(2 * count)
    assert evidence.pooled(found).reliable


def test_the_variance_of_a_mean_allows_for_autocorrelation():
    noise = np.random.default_rng(0).normal(size=200_001)
    series = signal.lfilter([1], [1, -0.8], noise)
    assert evidence.variance_of_mean(series) * len(series) == pytest.approx(25, rel=0.1)


def test_runs_that_do_not_overlap_are_unreliable():
    terms = np.random.default_rng(0).normal(size=(2, 500, 2))
    terms[1, :, 1] += 30
    assert not evidence.estimate(0.0, terms).reliable


def test_estimates_that_disagree_are_unreliable_and_take_their_error_from_the_spread():
    assert evidence.pooled([Evidence(0.0, 0.01), Evidence(2.0, 0.01)]) == (1.0, 1.0, False)


def test_a_density_that_is_not_finite_is_an_error():
    with pytest.raises(SamplingError, match="not finite"):
        evidence.estimate(0.0, np.full((2, 10, 2), np.nan))


def test_an_ordinate_needs_a_block():
    with pytest.raises(InputError, match="no block 'd'"):
        evidence.reduced_runs(jax.random.key(0), BLOCKS, {"d": None}, {}, draws=10, warmup=10)
