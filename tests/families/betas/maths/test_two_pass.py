import numpy as np
import pytest

from jaxdapm.families.betas.maths.premia import two_pass


def test_errors_in_the_betas_are_corrected_and_the_standard_errors_are_right():
    rng, truth = np.random.default_rng(0), np.array([1.27, -3.0, 1.0])
    betas = rng.normal([[1], [0]], [[0.3], [0.5]], (2, 12))
    noisy = betas + rng.normal(0, 0.3, betas.shape)
    weights, rows = two_pass.weights(noisy[None], np.ones((300, 12), bool)), []
    for _ in range(1000):
        factors = rng.normal(0.5, [4, 2], (300, 2))
        returns = truth[0] + (truth[1:] + factors - 0.5) @ betas + rng.normal(0, 2, (300, 12))
        slopes = two_pass.earned(weights, returns)
        found = two_pass.correct(slopes, factors)
        rows.append([slopes.mean(axis=0), found.slopes.mean(axis=0), found.se])
    plain, corrected, se = np.transpose(rows, (1, 0, 2))
    assert abs(plain.mean(axis=0) - truth)[0] > 2 * se.mean(axis=0)[0]
    np.testing.assert_allclose(((corrected - truth) / se).mean(axis=0), 0, atol=0.2)
    np.testing.assert_allclose(((corrected - truth) / se).std(axis=0), 1, atol=0.07)


def test_a_date_without_a_cross_section_has_no_weights():
    betas = np.array([[[1, 2, 3, 4.0]], [[1, 2, 3, 4]], [[2, 2, 2, 2]]])
    used = np.array([[1, 1, 1, 0], [1, 1, 0, 0], [1, 1, 1, 1]], bool)
    weights = two_pass.weights(betas, used)
    assert weights[0, 1] == pytest.approx([-0.5, 0, 0.5, 0])
    assert np.isnan(weights[1:]).all()
