import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxdapm.kernels import conjugate, volatility

WEIGHT, MEAN, VARIANCE = np.array(volatility.MIXTURE).T


def test_the_mixture_is_close_to_the_law_of_log_chi_square():
    assert WEIGHT.sum() == pytest.approx(1)
    assert pytest.approx(special.digamma(0.5) + np.log(2), abs=1e-3) == WEIGHT @ MEAN
    x, step = np.linspace(-40, 4, 2000, retstep=True)
    ours = volatility.mixture_log_likelihood(jnp.asarray(x[None]), jnp.ones((1, 2000), bool))
    exact = stats.chi2.logpdf(np.exp(x), 1) + x
    divergence = step * np.exp(exact) @ (exact - np.asarray(ours) + np.log(2 * np.pi) / 2)
    assert 0 < divergence < 1e-4  # ten thousand observations could not tell them apart


def test_components_follow_bayes_rule():
    x = jnp.full((100_000, 1), -3.0)
    seen = volatility.linearise(jax.random.key(0), x, jnp.zeros_like(x), x < 0)
    counts = np.sum(np.asarray(seen.noise_variance) == VARIANCE[None], axis=0)
    share = WEIGHT * stats.norm.pdf(-3, MEAN, VARIANCE**0.5)
    expected = 100_000 * share / share.sum()
    assert np.all(abs(counts - expected) <= 4 * expected**0.5)


def test_extreme_errors_take_the_widest_component():
    x = jnp.array([[-700.0, 700.0]])
    seen = volatility.linearise(jax.random.key(0), x, jnp.zeros_like(x), x != 0)
    np.testing.assert_array_equal(seen.noise_variance, VARIANCE[-1])


def test_the_conjugate_update_obeys_bayes_rule():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(8, 2)), rng.normal(size=8)
    prior = conjugate.NormalInverseGamma(
        *map(jnp.array, ([0.5, -1], [[2, 0.3], [0.3, 1]], 3.0, 2.0))
    )
    posterior = conjugate.update(prior, jnp.asarray(x), jnp.asarray(y), 8)

    def log_density(law, b, variance):
        normal = stats.multivariate_normal.logpdf(
            b, law.mean, variance * np.linalg.inv(law.precision)
        )
        return normal + stats.invgamma.logpdf(variance, law.df / 2, scale=law.squares / 2)

    evidence = [
        log_density(prior, b, v)
        + stats.norm.logpdf(y, x @ b, v**0.5).sum()
        - log_density(posterior, b, v)
        for b, v in zip(rng.normal(size=(4, 2)), [0.3, 1.0, 2.0, 5.0], strict=True)
    ]
    assert np.ptp(evidence) < 1e-10

    b, log_variance = jax.vmap(conjugate.draw, (0, None))(
        jax.random.split(jax.random.key(0), 20_000), posterior
    )
    scale = np.sqrt(np.linalg.inv(posterior.precision)[1, 1] * posterior.squares / posterior.df)
    assert (
        stats.kstest(np.asarray(b[:, 1]), stats.t(11, posterior.mean[1], scale).cdf).pvalue > 0.001
    )
    law = stats.invgamma(5.5, scale=posterior.squares / 2)
    assert stats.kstest(np.exp(log_variance), law.cdf).pvalue > 0.001
