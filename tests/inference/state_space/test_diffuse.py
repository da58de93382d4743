from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from statsmodels.datasets import macrodata

from jaxdapm import InputError, engine
from tests.inference.state_space.peer import close, make, reference

pytestmark = pytest.mark.usefixtures("x64")

GDP = np.log(macrodata.load_pandas().data[["realgdp"]].to_numpy())


def trend(noise=1e-6, level=5e-5, slope=1e-6, **start):
    return engine.StateSpace(
        transition=np.array([[1.0, 1.0], [0.0, 1.0]]),
        shock_covariance=jnp.diag(jnp.array([level, slope])),
        loadings=np.array([[1.0, 0.0]]),
        noise_variance=jnp.array([noise]),
        **(start or {"diffuse": True}),
    )


def assert_matches(model, y, tolerance, parallel=False):
    peer = reference(model, y)
    filtered = engine.kalman_filter(model, y, parallel=parallel)
    smoothed = engine.kalman_smoother(model, y, parallel=parallel)
    unit, late = np.abs(peer.smoothed_state_cov).max(), slice(peer.nobs_diffuse - 1, None)
    close(filtered.log_predictive, peer.llf_obs, tolerance)
    close(filtered.mean[late], peer.filtered_state.T[late], tolerance)
    close(filtered.covariance[late] / unit, peer.filtered_state_cov.T[late] / unit, tolerance)
    close(smoothed.mean, peer.smoothed_state.T, tolerance)
    close(smoothed.covariance / unit, peer.smoothed_state_cov.T / unit, tolerance)
    close(engine.kalman_log_likelihood(model, y, parallel=parallel), peer.llf, tolerance)


@pytest.mark.parametrize(
    "variances", [{}, {"noise": 0.0}, {"noise": 0.0, "level": 0.0}, {"level": 0.0, "slope": 0.0}]
)
def test_a_trend_of_log_gdp_matches_statsmodels(variances):
    assert_matches(trend(**variances), GDP, 1e-8)


@pytest.mark.validate
def test_a_start_that_is_partly_diffuse_matches_statsmodels():
    model, y = make(True, True, series=2, states=4)
    model = replace(model, diffuse=[True, True, True, False])
    assert_matches(replace(model, transition=np.repeat(model.transition[:1], len(y), 0)), y, 1e-8)


@pytest.mark.validate
def test_a_transition_that_varies_while_the_start_is_diffuse_matches_dense_algebra():
    """Here statsmodels 0.15 smooths the first dates wrongly, so it is no reference."""
    model, y = make(True, True, series=2, states=4)
    model, dates = replace(model, diffuse=[True, True, True, False]), len(y)
    # Weighted least squares of the whole path, on its first entry's prior, its steps and the data.
    picks = np.eye(4 * dates).reshape(dates, 4, -1)
    blocks = [(picks[0, 3:], model.initial_mean[3:], model.initial_covariance[3:, 3:])]
    for t, seen in enumerate(~np.isnan(y)):
        noise = model.noise_covariance[t][np.ix_(seen, seen)]
        centered = y[t] - model.observation_intercept[t]
        blocks.append((model.loadings[t, seen] @ picks[t], centered[seen], noise))
        if t + 1 < dates:
            step = picks[t + 1] - model.transition[t] @ picks[t]
            blocks.append((step, model.state_intercept[t], model.shock_covariance[t]))
    covariance = np.linalg.inv(sum(x.T @ np.linalg.solve(v, x) for x, _, v in blocks))
    mean = covariance @ sum(x.T @ np.linalg.solve(v, z) for x, z, v in blocks)
    smoothed = engine.kalman_smoother(model, y)
    close(smoothed.mean, picks @ mean, 1e-8)
    close(smoothed.covariance, picks @ covariance @ picks.mT, 1e-8)


@pytest.mark.validate
def test_the_parallel_form_and_a_seasonal_model_match_statsmodels():
    assert_matches(trend(), GDP, 1e-8, parallel=True)
    transition = np.eye(13, k=-1)
    transition[:2, :2], transition[2] = [[1, 1], [0, 1]], [0, 0] + [-1] * 11
    model = engine.StateSpace(
        transition=transition,
        shock_covariance=np.diag([5e-5, 1e-6, 1e-6] + [0] * 10),
        loadings=np.eye(13)[[0]] + np.eye(13)[[2]],
        noise_variance=np.array([1e-5]),
        diffuse=True,
    )
    y = GDP.copy()
    y[[1, 4, 5, 16]] = np.nan
    assert_matches(model, y, 1e-7)


@pytest.mark.parametrize("size", [1e6, 1e12])
def test_a_large_first_variance_gives_the_smoothed_moments_of_a_diffuse_start(size):
    model = trend(initial_mean=np.zeros(2), initial_covariance=size * np.eye(2))
    smoothed, peer = engine.kalman_smoother(model, GDP), reference(trend(), GDP)
    close(smoothed.mean, peer.smoothed_state.T)
    close(smoothed.covariance * 1e6, peer.smoothed_state_cov.T * 1e6, 1e-8)


def regression(x, **start):
    size = x.shape[1]
    return engine.StateSpace(
        loadings=x[:, None],
        noise_variance=[0.25],
        transition=np.eye(size),
        shock_covariance=np.zeros((size, size)),
        **(start or {"diffuse": True}),
    )


@pytest.mark.validate
@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_constant_states_are_least_squares_in_any_units_and_unknown_until_seen(unit):
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(30), unit * (5 + rng.normal(size=30)), np.arange(30) >= 20])
    y = rng.normal(size=30)
    smoothed = engine.kalman_smoother(regression(x), y)
    units = np.array([1, unit, 1])
    close(smoothed.mean[0] * units, np.linalg.lstsq(x / units, y)[0])
    expected = 0.25 * np.linalg.inv((x / units).T @ (x / units))
    close(smoothed.covariance[0] * np.outer(units, units), expected)
    filtered = engine.kalman_filter(regression(x), y)
    unknown = np.isposinf(np.diagonal(filtered.covariance, axis1=1, axis2=2))
    assert unknown.sum(axis=0).tolist() == [1, 1, 20]
    close(filtered.mean[19, :2] * units[:2], np.linalg.lstsq((x / units)[:20, :2], y[:20])[0])


@pytest.mark.validate
def test_a_wide_start_with_correlation_is_the_conjugate_regression():
    rng = np.random.default_rng(1)
    x, y, root = rng.normal(size=(30, 3)), rng.normal(size=30), rng.normal(size=(3, 3))
    root *= np.array([[1e4], [1], [0.1]])
    model = regression(x, initial_mean=np.ones(3), initial_covariance=root @ root.T)
    precision = np.linalg.inv(root).T @ np.linalg.inv(root)
    covariance = np.linalg.inv(precision + x.T @ x / 0.25)
    smoothed = engine.kalman_smoother(model, y)
    close(smoothed.covariance[0], covariance)
    close(smoothed.mean[0], covariance @ (precision.sum(axis=1) + x.T @ y / 0.25))


@pytest.mark.validate
def test_the_gradient_matches_differences_of_statsmodels():
    at = np.log([1e-6, 5e-5, 1e-6])
    ours = jax.grad(lambda at: engine.kalman_log_likelihood(trend(*jnp.exp(at)), GDP))(at)

    def peer(at):
        return reference(trend(*np.exp(at)), GDP).llf

    close(ours, [(peer(at + h) - peer(at - h)) / 2e-4 for h in 1e-4 * np.eye(3)], 1e-5)


@pytest.mark.validate
def test_draws_have_the_smoothed_moments_and_forecasts_follow_the_trend():
    y, count = GDP[:8], 20_000
    keys = jax.random.split(jax.random.key(0), count)
    draws = jax.vmap(lambda key: engine.simulation_smoother(key, trend(), y))(keys)
    peer = reference(trend(), y)
    sd = np.sqrt(np.diagonal(peer.smoothed_state_cov))
    scores = (np.asarray(draws) - peer.smoothed_state.T) / sd
    assert np.abs(scores.mean(axis=0)).max() < 4 / count**0.5
    assert np.abs(scores.var(axis=0) - 1).max() < 4 * (2 / count) ** 0.5
    level, slope = peer.smoothed_state[:, -1]
    close(engine.kalman_forecast(trend(), y, 2).mean[:, 0], level + slope * np.array([1, 2]))


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"diffuse": [0, 1]}, "must be True, False or a list"),
        ({"diffuse": [True] * 3}, "3 entries for 2 states"),
        ({"diffuse": [True, False]}, "initial_mean and initial_covariance"),
        ({"initial_mean": np.zeros(2)}, "or diffuse=True"),
    ],
)
def test_a_faulty_start_is_named(start, message):
    with pytest.raises(InputError, match=message):
        engine.kalman_filter(trend(**start), GDP)
