"""The Kalman kernels against the dense joint Gaussian, and against statsmodels."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, stats
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from jaxdapm.kernels import kalman, volatility
from jaxdapm.kernels.marginals import marginals

DATES, STATES, SERIES = 9, 3, 2


def example(states=STATES):
    """An AR(1), a random walk and a constant, with values missing at both ends and inside."""
    rng = np.random.default_rng(0)
    shape = (STATES, SERIES)
    dynamics = kalman.Dynamics(
        rng.normal(size=shape) * [[1], [0], [0]],
        np.array([[0.7, 0.4], [1, 1], [1, 1]]),
        rng.uniform(0.1, 1, shape) * [[1], [1], [0]],
        rng.normal(size=shape),
        rng.uniform(0.5, 2, shape),
    )
    noise = rng.uniform(0.2, 2, (DATES, SERIES))
    noise[[0, 4, 8], 1] = np.inf
    loadings = rng.normal(size=(DATES, STATES))[:, :states]
    seen = kalman.Observations(rng.normal(size=(DATES, SERIES)), loadings, noise)
    return jax.tree.map(jnp.asarray, (jax.tree.map(lambda a: a[:states], dynamics), seen))


def dense(dynamics, seen, series, last=DATES):
    """Posterior mean and covariance of all states at all dates, and the log likelihood."""
    c, d, q, m0, c0 = (np.asarray(a)[:, series] for a in dynamics)
    y, noise = (np.asarray(a)[:, series] for a in (seen.values, seen.noise_variance))
    build = np.linalg.inv(np.eye(DATES * len(c)) - np.kron(np.eye(DATES, k=-1), np.diag(d)))
    mean = build @ np.concatenate([m0, *[c] * (DATES - 1)])
    covariance = build @ np.diag(np.concatenate([c0, *[q] * (DATES - 1)])) @ build.T
    used = np.isfinite(noise) & (np.arange(DATES) < last)
    x = linalg.block_diag(*np.asarray(seen.loadings))[used]
    total = x @ covariance @ x.T + np.diag(noise[used])
    gain = covariance @ x.T @ np.linalg.inv(total)
    evidence = stats.multivariate_normal.logpdf(y[used], x @ mean, total) if used.any() else 0
    return mean + gain @ (y[used] - x @ mean), covariance - gain @ x @ covariance, evidence


def close(ours, theirs):
    np.testing.assert_allclose(ours, theirs, atol=1e-10)


@pytest.mark.parametrize("series", range(SERIES))
def test_the_simulation_smoother_has_the_dense_mean_and_covariance_across_dates(series):
    dynamics, seen = example()

    def draw(shocks):
        shocks = jnp.tile(shocks.reshape(DATES, STATES + 1, 1), SERIES)
        return kalman.paths_from_shocks(dynamics, seen, shocks[:, 1:], shocks[:, 0])[
            ..., series
        ].ravel()

    zero = jnp.zeros(DATES * (STATES + 1))
    root = jax.jit(jax.jacfwd(draw))(zero)  # a draw is linear in its shocks
    mean, covariance, evidence = dense(dynamics, seen, series)
    close(draw(zero), mean)
    close(root @ root.T, covariance)
    close(kalman.log_likelihood(dynamics, seen)[series], evidence)


def test_the_smoother_matches_statsmodels():
    dynamics, seen = example()
    c, d, q, m0, c0 = (np.asarray(a)[:, 1] for a in dynamics)
    missing = np.isinf(seen.noise_variance[:, 1])
    peer = KalmanSmoother(1, STATES)
    peer.bind(np.where(missing, np.nan, seen.values[:, 1]))
    peer["design"] = np.asarray(seen.loadings).T[None]
    peer["obs_cov"] = np.where(missing, 1, seen.noise_variance[:, 1])[None, None]
    peer["state_intercept"], peer["transition"], peer["state_cov"] = c, np.diag(d), np.diag(q)
    peer["selection"] = np.eye(STATES)
    peer.initialize_known(m0, np.diag(c0))
    result = peer.smooth()
    filtered, smoothed = marginals(dynamics, seen, jnp.eye(STATES))
    close(filtered.mean[..., 1], result.filtered_state.T)
    close(smoothed.mean[..., 1], result.smoothed_state.T)
    close(smoothed.covariance[..., 1], result.smoothed_state_cov.T)


def test_marginals_of_combinations_match_dense_algebra():
    dynamics, seen = example()
    rows = np.array([[1.0, -1.0, 0.0], [0.5, 0.0, 2.0]])
    laws = marginals(dynamics, seen, jnp.asarray(rows))
    for date in range(DATES):
        pick = np.kron(np.eye(DATES)[date], rows)
        for law, last in zip(laws, (date + 1, DATES), strict=True):
            mean, covariance, _ = dense(dynamics, seen, 1, last)
            close(law.mean[date, :, 1], pick @ mean)
            close(law.covariance[date, ..., 1], pick @ covariance @ pick.T)


def test_level_products_give_the_likelihood_at_any_level():
    dynamics, seen = example()
    products, normaliser = kalman.level_products(dynamics, seen)
    level = jnp.tile(jnp.array([[0.3], [-2.0], [1.0]]), SERIES)
    shifted = dynamics._replace(intercept=(1 - dynamics.persistence) * level, initial_mean=level)
    weights = np.array([1, *-level[:, 0]])
    for series in range(SERIES):
        value = -0.5 * (normaliser[series] + weights @ products[..., series] @ weights)
        close(value, dense(shifted, seen, series)[2])


def test_gradients_are_finite_at_missing_values():
    dynamics, seen = example()
    gradient = jax.grad(lambda *both: kalman.log_likelihood(*both).sum(), (0, 1))(dynamics, seen)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))
    assert gradient[1].values[4, 1] == 0


def test_single_precision_stays_single():
    inputs = jax.tree.map(lambda a: a.astype(jnp.float32), example())
    assert jax.eval_shape(kalman.draw_paths, jax.random.key(0), *inputs).dtype == jnp.float32


def test_the_backward_form_is_the_dense_posterior():
    dynamics, seen = example(states=1)
    form, evidence = volatility.backward_form(dynamics, seen)
    zero = jnp.zeros((DATES, SERIES))
    root = jax.jacfwd(form.path)(zero)[:, 1, :, 1]
    mean, covariance, expected = dense(dynamics, seen, 1)
    close(form.path(zero)[:, 1], mean)
    close(root @ root.T, covariance)
    close(evidence[1], expected)
    close(form.scores(form.path(seen.values)), seen.values)
