import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxdapm.kernels.random import wishart

SCALE = np.array([[2.0, 0.6, -0.3], [0.6, 1.0, 0.2], [-0.3, 0.2, 0.5]])


@jax.jit
def whiteners(df):
    keys = jax.random.split(jax.random.key(0), 20_000)
    return jax.lax.map(lambda key: wishart.draw(key, df, jnp.array(np.linalg.inv(SCALE))), keys)


@pytest.mark.parametrize("df", [2.5, 40.0])
def test_quadratic_forms_of_draws_and_their_inverses_are_chi_squared(df):
    drawn = np.asarray(whiteners(df))
    assert np.all(np.triu(drawn, 1) == 0)
    for a in (*np.eye(3), np.array([1.0, -2.0, 0.5])):
        direct = np.sum((drawn @ a) ** 2, axis=1) / (a @ SCALE @ a)
        inverse = a @ np.linalg.solve(SCALE, a) / np.sum((a @ np.linalg.inv(drawn)) ** 2, axis=1)
        assert stats.kstest(direct, stats.chi2(df).cdf).pvalue > 1e-4
        assert stats.kstest(inverse, stats.chi2(df - 2).cdf).pvalue > 1e-4


def test_density_and_root_match_scipy():
    covariance = np.array([[1.0, 0.3, 0.1], [0.3, 0.7, -0.2], [0.1, -0.2, 3.0]])
    root = np.linalg.cholesky(covariance)
    whitener = jnp.array(np.linalg.inv(root))
    ours = jax.jit(wishart.log_density)(whitener, 4.5, jnp.array(np.linalg.inv(SCALE)))
    assert ours == pytest.approx(stats.wishart(4.5, SCALE).logpdf(np.linalg.inv(covariance)), 1e-12)
    np.testing.assert_allclose(wishart.covariance_root(whitener), root, atol=1e-14)
