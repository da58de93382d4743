import re
from dataclasses import replace
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import linalg, stats

from jaxdapm import InputError, engine
from jaxdapm.kernels import scans
from jaxdapm.kernels.state_space import parallel as at_once
from tests.inference.state_space.peer import DATES, SERIES, STATES, close, make, reference

pytestmark = pytest.mark.usefixtures("x64")


def assert_matches(model, y, parallel=False):
    peer = reference(model, y)
    filtered = engine.kalman_filter(model, y, parallel=parallel)
    smoothed = engine.kalman_smoother(model, y, parallel=parallel)
    close(filtered.mean, peer.filtered_state.T)
    close(filtered.covariance, peer.filtered_state_cov.T)
    close(filtered.log_predictive, peer.llf_obs)
    close(smoothed.mean, peer.smoothed_state.T)
    close(smoothed.covariance, peer.smoothed_state_cov.T)
    close(engine.kalman_log_likelihood(model, y, parallel=parallel), peer.llf)


@pytest.mark.parametrize(
    ("varying", "correlated", "sizes"),
    [
        (True, True, {}),
        (False, False, {}),
        pytest.param(False, True, {"dates": 300, "states": 10}, marks=pytest.mark.validate),
    ],
)
def test_filter_and_smoother_match_statsmodels(varying, correlated, sizes):
    with jax.numpy_rank_promotion("raise"):
        assert_matches(*make(varying, correlated, **sizes))


def test_the_parallel_smoother_matches_the_sequential():
    model, y = make(True, True)
    jax.tree.map(close, *(engine.kalman_smoother(model, y, parallel=p) for p in (True, False)))


def test_the_forms_that_a_gpu_gets_match_the_sequential_ones(monkeypatch):
    monkeypatch.setattr(at_once, "_TOGETHER", 3)  # so that seven series take three blocks
    model, y = make(True, False, dates=70, series=7)

    def everything(model):
        value = jax.value_and_grad(engine.kalman_log_likelihood)(model, y)
        path = engine.simulation_smoother(jax.random.key(0), model, y)
        return value, path, engine.kalman_smoother(model, y)

    with scans.forcing(True):
        assert "length=70" not in str(jax.make_jaxpr(everything)(model))
        found = jax.jit(everything)(model)
    jax.tree.map(close, found, jax.jit(everything)(model))


@pytest.mark.parametrize("shocks", [(1.0, 0.1), (0.0, 0.1), (0.0, 0.0)])
@pytest.mark.parametrize("noise", [1.0, 1e-9, 0.0])
def test_the_gpus_form_holds_for_trends_that_are_seen_exactly(shocks, noise):
    model = engine.StateSpace(
        transition=np.array([[1.0, 1], [0, 1]]),
        shock_covariance=np.diag(shocks),
        loadings=np.array([[1.0, 0]]),
        noise_variance=np.array([noise + (not any(shocks))]),
        initial_mean=np.zeros(2),
        initial_covariance=np.eye(2),
    )
    y = np.array(engine.simulate_state_space(jax.random.key(0), model, 40)[1])
    y[[7, 20, 21]] = np.nan
    with scans.forcing(True):
        found = engine.kalman_smoother(model, y)
    jax.tree.map(lambda a, b: close(a, b, 1e-7), found, engine.kalman_smoother(model, y))


@pytest.mark.validate
def test_the_parallel_form_matches_statsmodels_and_draws_the_same_path():
    model, y = make(True, True)
    assert_matches(model, y, parallel=True)
    key = jax.random.key(0)
    close(*(engine.simulation_smoother(key, model, y, parallel=p) for p in (True, False)), 1e-11)


@pytest.mark.validate
def test_the_parallel_form_holds_over_a_long_series():
    model, y = make(False, False, dates=3000)
    model = replace(model, transition=np.array([[1.0, 1.0], [0.0, 1.0]]))
    ours, peer = engine.kalman_smoother(model, y, parallel=True), reference(model, y)
    close(ours.log_predictive, peer.llf_obs)
    close(ours.mean, peer.smoothed_state.T)
    close(ours.covariance, peer.smoothed_state_cov.T)


@pytest.mark.validate
def test_the_parallel_form_has_the_sequential_gradient():
    model, y = make(False, False, dates=5)
    slopes = (
        jax.jit(jax.grad(lambda m, p=p: engine.kalman_log_likelihood(m, y, parallel=p)))(model)
        for p in (True, False)
    )
    jax.tree.map(lambda a, b: close(a, b, 1e-7), *slopes)


@pytest.mark.parametrize(
    ("varying", "correlated"),
    [pytest.param(True, True, marks=pytest.mark.validate), (False, False)],
)
def test_the_gradient_matches_autodiff_and_differences_of_statsmodels(varying, correlated):
    model, y = make(varying, correlated)
    ours = jax.jit(jax.grad(engine.kalman_log_likelihood, (0, 1)))(model, y)
    plain = jax.jit(jax.grad(lambda *a: engine.kalman_filter(*a).log_likelihood, (0, 1)))(model, y)
    jax.tree.map(close, ours, plain)
    assert not np.asarray(ours[1])[np.isnan(y)].any()
    direction, _ = make(varying, correlated, seed=1)
    up, down = (
        reference(jax.tree.map(lambda a, b, h=h: a + h * b, model, direction), y).llf
        for h in (1e-6, -1e-6)
    )
    slope = sum(jax.tree.leaves(jax.tree.map(np.vdot, ours[0], direction)))
    assert slope == pytest.approx((up - down) / 2e-6, rel=1e-6)


@pytest.mark.validate
def test_vmap_nests_and_commutes_with_derivatives():
    model, y = make(False, False)
    scales, data = np.array([0.5, 1.0, 1.2]), np.stack([y, 2 * y[::-1]])

    def value(scale, y):
        return engine.kalman_log_likelihood(replace(model, transition=scale * model.transition), y)

    def peer(h):
        models = [replace(model, transition=(s + h) * model.transition) for s in scales]
        return np.array([[reference(m, y).llf for m in models] for y in data])

    def grid(function):
        return jax.vmap(jax.vmap(function, (0, None)), (None, 0))

    close(jax.jit(grid(value))(scales, data), peer(0))
    outside = jax.jit(jax.grad(lambda scales: grid(value)(scales, data).sum()))(scales)
    close(outside, (peer(1e-5) - peer(-1e-5)).sum(axis=0) / 2e-5, 1e-6)
    curvature = jax.jit(grid(jax.hessian(value)))(scales, data)
    close(curvature, (peer(1e-4) - 2 * peer(0) + peer(-1e-4)) / 1e-8, 1e-4)


@pytest.mark.validate
def test_the_smoother_has_finite_gradients_where_values_are_missing():
    model, y = make(False, False)
    slopes = jax.jit(jax.grad(lambda m: engine.kalman_smoother(m, y).mean.sum()))(model)
    assert all(np.isfinite(leaf).all() and np.any(leaf) for leaf in jax.tree.leaves(slopes))


def joint_law(model):
    """The mean and covariance of all states and then all observations, by dense algebra."""
    system = np.eye(DATES * STATES)
    system[STATES:, :-STATES] -= linalg.block_diag(*model.transition[:-1])
    inverse = np.linalg.inv(system)
    mix = np.vstack([inverse, linalg.block_diag(*model.loadings) @ inverse])
    mean = mix @ np.concatenate([model.initial_mean, *model.state_intercept[:-1]])
    covariance = mix @ linalg.block_diag(model.initial_covariance, *model.shock_covariance[:-1])
    covariance = covariance @ mix.T
    mean[DATES * STATES :] += model.observation_intercept.ravel()
    covariance[DATES * STATES :, DATES * STATES :] += linalg.block_diag(*model.noise_covariance)
    return mean, covariance


def assert_drawn_from(draws, mean, covariance):
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    size, count = white.shape
    limit = stats.norm.isf(1e-4 / size**2) / count**0.5
    assert np.abs(white.mean(axis=1)).max() < limit
    assert np.abs((np.cov(white) - np.eye(size)) / np.sqrt(1 + np.eye(size))).max() < limit


def test_draws_have_the_joint_law_across_dates():
    model, y = make(True, True)
    mean, covariance = joint_law(model)
    keys = jax.random.split(jax.random.key(0), 20_000)
    both = jax.jit(jax.vmap(lambda key: engine.simulate_state_space(key, model, DATES)))(keys)
    assert_drawn_from(np.hstack([np.reshape(a, (len(keys), -1)) for a in both]), mean, covariance)

    n, seen = DATES * STATES, DATES * STATES + np.flatnonzero(~np.isnan(y))
    gain = covariance[:n, seen] @ np.linalg.inv(covariance[np.ix_(seen, seen)])
    paths = jax.vmap(lambda key: engine.simulation_smoother(key, model, y))(keys)
    assert_drawn_from(
        np.reshape(paths, (len(keys), n)),
        mean[:n] + gain @ (y[~np.isnan(y)] - mean[seen]),
        covariance[:n, :n] - gain @ covariance[seen, :n],
    )


@pytest.mark.parametrize(("varying", "correlated"), [(True, True), (False, False)])
def test_forecasts_match_statsmodels(varying, correlated):
    model, y = make(varying, correlated)
    y[-3:] = np.nan
    forecast, peer = engine.kalman_forecast(model, y[:-3], 3), reference(model, y)
    close(forecast.mean, peer.forecasts.T[-3:])
    close(forecast.covariance, peer.forecasts_error_cov.T[-3:])
    close(forecast.state_mean, peer.predicted_state.T[-4:-1])
    close(forecast.state_covariance, peer.predicted_state_cov.T[-4:-1])


def test_singular_shocks_and_noise_match_statsmodels():
    model, y = make(False, False)
    root = np.array([1.0, 0.4])
    model = replace(
        model, shock_covariance=np.outer(root, root), noise_variance=np.array([0, 1, 2.0])
    )
    assert_matches(model, y)
    assert_matches(model, 1 * y * np.nan)
    model, y = make(True, True)
    roots = np.random.default_rng(0).normal(size=(DATES, SERIES, 2))
    model = replace(model, noise_covariance=roots @ roots.mT)
    assert_matches(model, y)
    assert np.isfinite(engine.simulation_smoother(jax.random.key(0), model, y)).all()


def exact_log_likelihood(model, y):
    """In rational arithmetic, which has no rounding."""
    model, total = jax.tree.map(np.vectorize(Fraction), model), 0.0
    mean, covariance = model.initial_mean, model.initial_covariance
    for row in y:
        for i in np.flatnonzero(~np.isnan(row)):
            cross = covariance @ model.loadings[i]
            variance = model.loadings[i] @ cross + model.noise_variance[i]
            error = Fraction(row[i]) - model.observation_intercept[i] - model.loadings[i] @ mean
            total -= 0.5 * (np.log(2 * np.pi * float(variance)) + float(error**2 / variance))
            mean = mean + cross * error / variance
            covariance = covariance - np.outer(cross, cross) / variance
        mean = model.state_intercept + model.transition @ mean
        covariance = model.transition @ covariance @ model.transition.T + model.shock_covariance
    return total


@pytest.mark.parametrize("noise", [1e-6, 1e-10, 1e-20, 0.0])
def test_more_nearly_exact_series_than_states(noise):
    model, _ = make(False, False)
    model = replace(model, noise_variance=np.full(SERIES, noise))
    path, y = map(np.array, engine.simulate_state_space(jax.random.key(0), model, DATES))
    value, smoothed = engine.kalman_log_likelihood(model, y), engine.kalman_smoother(model, y)
    close(smoothed.mean, path, 30 * noise**0.5 + 1e-9)
    assert np.isfinite(value)
    assert np.linalg.eigvalsh(smoothed.covariance).min() > -1e-13
    if noise >= 1e-10:
        assert value == pytest.approx(exact_log_likelihood(model, y), abs=1e-12 / noise)
    y[3, 2] += 1  # the model cannot have made this
    assert engine.kalman_log_likelihood(model, y) < -1e3


def in_units(model, unit):
    powers = {"covariance": 2, "variance": 2, "intercept": 1, "mean": 1}
    return jax.tree.map_with_path(
        lambda path, a: a * unit ** powers.get(path[0].name.split("_")[-1], 0), model
    )


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_nothing_depends_on_the_units(unit):
    model, y = make(True, True)
    scaled = in_units(model, unit)
    ours, base = engine.kalman_smoother(scaled, unit * y), engine.kalman_smoother(model, y)
    close(ours.mean / unit, base.mean)
    close(ours.log_likelihood + np.isfinite(y).sum() * np.log(unit), base.log_likelihood)


def test_small_units_are_right_in_single_precision():
    """A variance of 1e-10 is that of an error of a basis point a year, in monthly decimals."""
    model, y = make(False, False)
    scaled = in_units(model, 1e-5)
    with jax.enable_x64(False):
        ours = engine.kalman_filter(scaled, 1e-5 * y).mean
    assert ours.dtype == np.float32
    close(1e5 * np.asarray(ours), reference(model, y).filtered_state.T, 1e-4)


def test_a_regressor_may_be_missing_only_with_its_observation():
    model, y = make(True, True)
    loadings = np.where(np.isnan(y)[..., None], np.nan, model.loadings)
    holed = replace(model, loadings=loadings)
    close(engine.kalman_log_likelihood(holed, y), reference(model, y).llf)
    assert np.isnan(engine.kalman_log_likelihood(holed, np.nan_to_num(y)))


def test_the_stationary_covariance():
    transition, shocks = np.array([[0.999, 0.3], [0.0, -0.5]]), np.array([[1.0, 0.2], [0.2, 2.0]])
    expected = linalg.solve_discrete_lyapunov(transition, shocks)
    close(engine.stationary_covariance(transition, shocks), expected)
    for root in (1.0, 1.01):
        assert np.isnan(engine.stationary_covariance(np.diag([root, 0.5]), shocks)).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"loadings": np.ones((2, 3))},
            "loadings has shape (2, 3), but needs (series, state) = (3, 2)",
        ),
        ({"transition": np.ones((11, 2, 2))}, "or (12, 2, 2) to vary by date"),
        ({"noise_variance": np.eye(3)}, "noise_variance has shape (3, 3)"),
        ({"noise_covariance": np.eye(3)}, "either noise_variance or noise_covariance"),
        ({"initial_mean": 0.0}, "initial_mean has shape ()"),
        ({"initial_covariance": jnp.ones((12, 2, 2))}, "initial_covariance has shape (12, 2, 2)"),
    ],
)
def test_a_wrong_shape_is_named(change, message):
    model, y = make(False, False)
    with pytest.raises(InputError, match=re.escape(message)):
        engine.kalman_filter(replace(model, **change), y)
