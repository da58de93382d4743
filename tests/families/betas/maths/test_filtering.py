import numpy as np
import pytest
from scipy import stats

from jaxdapm.families.betas.maths.prediction.filtering import Motion, predict

DATES = 60
pytestmark = pytest.mark.usefixtures("x64")


def motion(level_variance, persistence, sd, nu=None):
    """One asset's alpha, beta and log variance, whose levels center on 0.2, 1 and 0.3."""
    persistence, variance = np.array(persistence), np.array(sd) ** 2
    parts = [0.2, 1, 0.3], level_variance, persistence, variance * (1 - persistence**2), variance
    tails = None if nu is None else np.array([nu])
    return Motion(*(np.array(each, float)[:, None] for each in parts), np.zeros(1), tails)


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(DATES), rng.normal(0.5, 4, DATES)])
    y = x @ [0.2, 1] + rng.normal(size=DATES) * np.exp(np.sin(np.arange(DATES) / 8) / 2)
    y[[0, 20, 21]], y[40] = np.nan, y[40] + 9
    return y, x


def test_with_a_constant_variance_it_conditions_the_joint_normal(data):
    y, x = data
    found = predict(motion([1, 4, 0], [0.9, 0.7, 0], [0.3, 0.2, 0]), y[:, None], x)
    lags = abs(np.subtract.outer(range(DATES), range(DATES)))[..., None]
    states = [1, 4] + np.array([0.09, 0.04]) * np.array([0.9, 0.7]) ** lags
    covariance = np.einsum("tsc,tc,sc->ts", states, x, x) + np.exp(0.3) * np.eye(DATES)
    for date in (1, 22, 59):
        past = np.flatnonzero(~np.isnan(y[:date]))
        inverse = np.linalg.inv(covariance[np.ix_(past, past)])
        mean = [0.2, 1] + (y - x @ [0.2, 1])[past] @ inverse @ (states[date, past] * x[past])
        variance = (
            covariance[date, date] - covariance[date, past] @ inverse @ covariance[past, date]
        )
        np.testing.assert_allclose(found.coefficients[date, :, 0], mean)
        assert found.variance[date, 0] == pytest.approx(variance)
        assert found.log_density[date, 0] == pytest.approx(
            stats.norm.logpdf(y[date], mean @ x[date], variance**0.5)
        )


@pytest.mark.parametrize("nu", [None, 5.0])
def test_a_moving_variance_follows_the_exact_filter_on_a_fine_grid(data, nu):
    y, x = data
    found = predict(motion([0, 0, 0], [0, 0, 0.95], [0, 0, 0.7], nu), y[:, None], x)
    h = np.linspace(-5, 6, 600)
    move = stats.norm.pdf(h, 0.95 * h[:, None], 0.7 * np.sqrt(1 - 0.95**2))
    sd = np.exp((0.3 + h) / 2)
    law = stats.norm(0, sd) if nu is None else stats.t(nu, 0, sd * np.sqrt(1 - 2 / nu))
    belief, noise, scores = stats.norm.pdf(h, 0, 0.7), [], []
    for error in y - x @ [0.2, 1]:
        belief /= belief.sum()
        noise.append(belief @ sd**2)
        belief *= 1 if np.isnan(error) else law.pdf(error)
        scores.append(np.log(belief.sum()))
        belief = belief @ move
    np.testing.assert_allclose(np.sqrt(found.noise[:, 0]), np.sqrt(noise), rtol=0.05)
    assert np.median(abs(found.log_density[:, 0] - np.array(scores))) < 0.01
    assert found.log_density.sum() == pytest.approx(sum(scores), abs=0.5)


def test_an_outlier_moves_the_betas_less_under_student_errors(data):
    y, x = data
    laws = (motion([1, 4, 0], [0.9, 0.9, 0], [0.1, 0.1, 0], nu) for nu in (None, 4.0))
    normal, student = (
        np.diff(predict(law, y[:, None], x).coefficients[40:42, 1, 0]) for law in laws
    )
    assert 0 < student / normal < 0.2
