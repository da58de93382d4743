"""Random state spaces, and statsmodels' answers for them."""

import jax
import numpy as np
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from jaxdapm import engine

DATES, SERIES, STATES = 12, 3, 2


def make(varying, correlated, dates=DATES, series=SERIES, states=STATES, seed=0):
    rng = np.random.default_rng(seed)
    lead = (dates,) if varying else ()

    def covariance(*shape):
        root = rng.normal(size=(*shape, shape[-1] + 1))
        return root @ root.mT / shape[-1]

    model = engine.StateSpace(
        transition=rng.normal(size=(*lead, states, states)) * 0.7 / states**0.5,
        shock_covariance=covariance(*lead, states),
        loadings=rng.normal(size=(*lead, series, states)),
        initial_mean=rng.normal(size=states),
        initial_covariance=covariance(states),
        noise_variance=None if correlated else rng.uniform(0.3, 2, (*lead, series)),
        noise_covariance=covariance(*lead, series) if correlated else None,
        state_intercept=rng.normal(size=(*lead, states)),
        observation_intercept=rng.normal(size=(*lead, series)),
    )
    y = rng.normal(size=(dates, series))
    y[rng.random(y.shape) < 0.25] = np.nan
    y[[0, dates // 2]] = np.nan
    return model, y


def reference(model, y):
    """statsmodels, whose diffuse start is by Koopman's recursions: another algorithm than ours."""
    model = jax.tree.map(np.asarray, model)
    states = model.transition.shape[-1]
    peer = KalmanSmoother(y.shape[1], states, states, tolerance=0)
    peer.bind(np.ascontiguousarray(y))
    noise = model.noise_covariance
    if noise is None:
        noise = model.noise_variance[..., None] * np.eye(y.shape[1])
    for name, array, rank in [
        ("design", model.loadings, 2),
        ("obs_cov", noise, 2),
        ("obs_intercept", model.observation_intercept, 1),
        ("transition", model.transition, 2),
        ("state_cov", model.shock_covariance, 2),
        ("state_intercept", model.state_intercept, 1),
        ("selection", np.eye(states), 2),
    ]:
        if array is not None:
            peer[name] = np.moveaxis(array, 0, -1).copy("F") if array.ndim > rank else array
    start = Initialization(states)
    flat = int(np.broadcast_to(model.diffuse, states).sum())  # they come first in these tests
    if flat:
        start.set((0, flat), "diffuse")
    if flat < states:
        known = model.initial_mean[flat:], model.initial_covariance[flat:, flat:]
        start.set((flat, states), "known", constant=known[0], stationary_cov=known[1])
    peer.initialize(start)
    return peer.smooth()


def close(ours, theirs, tolerance=1e-9):
    assert np.isfinite(ours).all()
    np.testing.assert_allclose(ours, theirs, rtol=tolerance, atol=tolerance)
