import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

from jaxdapm.kernels import linalg
from jaxdapm.kernels.random import variates

KEY = jax.random.key(0)


def test_the_hash_is_jaxs_own():
    key = jax.random.key_data(jax.random.split(KEY)[0])
    counter = jnp.arange(20, dtype=jnp.uint32)
    ours = jnp.concatenate(variates.threefry(key, counter[:10], counter[10:]))
    np.testing.assert_array_equal(ours, threefry_2x32(key, counter))


@pytest.mark.parametrize("dtype", [jnp.float32, jnp.float64])
@pytest.mark.parametrize(
    ("draw", "law"), [(variates.uniform, "uniform"), (variates.normal, "norm")]
)
def test_laws(draw, law, dtype):
    x = draw(KEY, (3, 66_667), dtype)
    assert (x.shape, x.dtype) == ((3, 66_667), dtype)
    assert stats.kstest(np.ravel(x), law).pvalue > 0.001


def test_normals_are_box_and_mullers_to_rounding():
    radial, angular = (np.asarray(variates._uniform(KEY, 1000, jnp.float64, s)) for s in (1, 2))
    exact = np.sqrt(-2 * np.log(radial)) * np.exp(2j * np.pi * (angular - 0.5))
    ours = variates.normal(KEY, (2, 1000), jnp.float64)
    np.testing.assert_allclose(ours, [exact.real, exact.imag], atol=1e-14)
    assert abs(np.corrcoef(radial, angular)[0, 1]) < 4 / np.sqrt(1000)


@pytest.mark.parametrize("shape", [0.005, 0.4, 1.0, 2.5, 300.0])
def test_gamma(shape):
    logs = variates.log_gamma(KEY, jnp.full(50_000, shape))
    assert stats.kstest(np.asarray(logs), stats.loggamma(shape).cdf).pvalue > 0.001


def test_gamma_gives_nan_for_what_it_cannot_draw_and_does_not_hang():
    draws = variates.gamma(KEY, jnp.array([jnp.nan, jnp.inf, -1.0, 0.5, 2.0]))
    assert np.isnan(draws).tolist() == [True, True, True, True, False]


def test_categorical():
    weights = np.array([3.0, 0.0, 1.0, 6.0])
    draws = variates.categorical(KEY, jnp.tile(weights[:, None], (1, 50_000)))
    counts = np.bincount(draws, minlength=4)
    assert counts[1] == 0
    assert stats.chisquare(counts[[0, 2, 3]], weights[[0, 2, 3]] * 5000).pvalue > 0.001


def test_small_factorisations_match_numpy():
    rng = np.random.default_rng(0)
    root, b = rng.normal(size=(7, 4, 6)), rng.normal(size=(7, 4))
    matrices = root @ root.swapaxes(1, 2)
    lower = linalg.cholesky(jnp.moveaxis(matrices, 0, -1))
    np.testing.assert_allclose(np.moveaxis(lower, -1, 0), np.linalg.cholesky(matrices), atol=1e-12)
    x = linalg.solve_triangular(lower, linalg.solve_triangular(lower, jnp.asarray(b.T)), True)
    np.testing.assert_allclose(x.T, np.linalg.solve(matrices, b[..., None])[..., 0], rtol=1e-10)
    np.testing.assert_allclose(linalg.log_determinant(lower), np.linalg.slogdet(matrices)[1])
