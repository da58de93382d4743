"""The scalar recursions against dense algebra."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxdapm.kernels import one_state
from jaxdapm.kernels.one_state import Information, Law

# An AR(1), a random walk, a constant, and one whose gains multiply to far below the least double.
LAW = Law(*np.array([[0.9, 1, 1, 0.2], [0.3, 0.05, 0, 50], [1.5, 2, 4, 50]]))
DATES = 301


@pytest.fixture(scope="module")
def seen():
    rng = np.random.default_rng(0)
    precision = rng.gamma(2, size=(DATES, 4)) * (rng.random((DATES, 4)) < 0.8)
    precision[:20, 1] = precision[-20:, 0] = 0
    return Information(precision, precision * rng.normal(size=precision.shape))


def dense(seen, series, level=0.0):
    """The posterior mean and covariance of u, and the log evidence, if the data see level + u."""
    decay, shock, first = (each[series] for each in LAW)
    a, b = (each[:, series] for each in seen)
    lags = np.subtract.outer(np.arange(DATES), np.arange(DATES))
    root = np.tril(decay ** np.abs(lags)) * np.sqrt([first, *[shock] * (DATES - 1)])
    inner, pull = np.eye(DATES) + root.T * a @ root, b - a * level
    covariance = root @ np.linalg.solve(inner, root.T)
    evidence = (pull @ covariance @ pull - np.linalg.slogdet(inner)[1]) / 2
    return covariance @ pull, covariance, evidence + level * b.sum() - level**2 * a.sum() / 2


def test_the_forward_form_is_the_posterior(seen):
    form, evidence = one_state.forward(*jax.device_put((LAW, seen)))
    mean = form.path(jnp.zeros((DATES, 4)))
    root = jax.vmap(form.path, out_axes=1)(jnp.eye(DATES)[..., None]) - mean[:, None]
    for series in range(4):
        expected, own = dense(seen, series), np.asarray(root[..., series])
        np.testing.assert_allclose(mean[:, series], expected[0], atol=1e-10)
        np.testing.assert_allclose(own @ own.T, expected[1], atol=1e-10)
        np.testing.assert_allclose(evidence[series], expected[2], 1e-11)


def test_scores_undo_the_path(seen):
    form, _ = one_state.forward(*jax.device_put((LAW, seen)))
    scores, moving = np.random.default_rng(1).normal(size=(DATES, 4)), [0, 1, 3]
    found = np.asarray(form.scores(form.path(jnp.asarray(scores))))
    np.testing.assert_allclose(found[:, moving], scores[:, moving], atol=1e-11)


@pytest.mark.parametrize("level", [0.0, 0.7, -2.0])
def test_the_evidence_is_quadratic_in_the_level(seen, level):
    constant, pull, precision = one_state.level(*jax.device_put((LAW, seen)))
    expected = [dense(seen, series, level)[2] for series in range(4)]
    np.testing.assert_allclose(constant + pull * level - precision * level**2 / 2, expected, 1e-10)
