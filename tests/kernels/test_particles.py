import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import logsumexp

from jaxdapm.kernels import particles


@pytest.mark.parametrize("size", [50, 7, 120])
def test_counting_offspring_agrees_with_searching(size):
    rng = np.random.default_rng(0)
    weights = rng.gamma(0.3, size=(200, 50)) * (rng.random((200, 50)) < 0.7)
    offsets = rng.random(200)
    found = jax.jit(jax.vmap(lambda u, w: particles.ancestors(u, w, size)))(offsets, weights)
    for ours, offset, row in zip(np.asarray(found), offsets, weights, strict=True):
        points = (np.arange(size) + offset) / size
        np.testing.assert_array_equal(ours, np.searchsorted(row.cumsum() / row.sum(), points))


def test_offspring_are_unbiased():
    weights = jnp.array([0.05, 0.0, 0.62, 0.33])
    keys = jax.random.split(jax.random.key(0), 10_000)
    drawn = np.asarray(jax.jit(jax.vmap(lambda key: particles.resample(key, weights)))(keys))
    counts = np.bincount(drawn.ravel()) / len(keys)
    np.testing.assert_allclose(counts, 4 * weights, atol=4 * 0.5 / 100)
    assert counts[1] == 0


def test_weights_survive_extreme_logarithms():
    logs = np.array([-2000.0, -2000.0, -np.inf, -2000.0])
    weights, total = particles.normalise(jnp.asarray(logs))
    assert total == pytest.approx(logsumexp(logs))
    assert particles.effective_size(weights) == pytest.approx(3)
    weights, total = particles.normalise(jnp.full(4, -jnp.inf))
    assert total == -np.inf
    np.testing.assert_array_equal(weights, 0.25)
