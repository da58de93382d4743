import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxdapm.kernels import logarithm


def test_exp_is_numpys_to_thirteen_digits():
    values = np.concatenate([np.linspace(-700, 699, 20_001), np.linspace(-1, 1, 2001)])
    np.testing.assert_allclose(jax.jit(logarithm.exp)(jnp.asarray(values)), np.exp(values), 2e-13)
    assert logarithm.exp(jnp.array(-jnp.inf)) == pytest.approx(np.exp(-700), rel=1e-12, abs=0)
    assert np.isnan(logarithm.exp(jnp.array(jnp.nan)))


@pytest.mark.parametrize("dates", [3, 8, 607])
def test_the_sum_of_logs_is_numpys(dates):
    values = np.exp(np.random.default_rng(0).uniform(-150, 150, (dates, 5)))
    found = jax.jit(logarithm.sum_of_logs)(jnp.asarray(values))
    np.testing.assert_allclose(found, np.log(values).sum(axis=0), atol=1e-10)
