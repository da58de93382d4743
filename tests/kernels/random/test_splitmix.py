import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxdapm.kernels.random import splitmix

pytestmark = pytest.mark.usefixtures("x64")


def test_the_bits_are_those_of_the_published_generator():
    known = [6457827717110365317, 3203168211198807973, 9817491932198370423, 4593380528125082431]
    assert splitmix.bits(jnp.uint64(1234567), 0, 4).tolist() == known
    assert splitmix.bits(jnp.uint64(1234567), 2, 2).tolist() == known[2:]


@pytest.mark.parametrize(
    ("draw", "law"), [(splitmix.uniforms, stats.uniform), (splitmix.normals, stats.norm)]
)
def test_rows_blocks_keys_and_neighbours_are_independent_draws_of_the_law(draw, law):
    count = 40_000
    first, second = jax.random.split(jax.random.key(0))
    cases = (first, 0), (first, 1), (second, 0)
    rows = np.concatenate([draw(key, 3, count + 1, block) for key, block in cases])
    assert stats.kstest(rows.ravel(), law.cdf).pvalue > 0.001
    centred = np.concatenate([rows[:, 1:], rows[:, :-1]]) - law.mean()
    correlations = np.corrcoef(np.concatenate([centred, centred**2])) - np.eye(36)
    assert np.abs(correlations).max() < 5.5 / np.sqrt(count)  # 630 pairs; the squares are skewed
