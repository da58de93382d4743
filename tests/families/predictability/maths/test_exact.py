"""The closed forms against textbook formulas, and the particle code against the closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from scipy import signal, special, stats

from jaxdapm.families.predictability.maths.particles import states
from jaxdapm.families.predictability.maths.problem import VARIANTS, Draw, Observations
from jaxdapm.kernels import particles


def regression(sample, rows):
    values = sample.to_numpy()
    return sm.add_constant(values[:-1, 1])[rows], values[1:][rows]


def inverse_wishart_posterior(sample, rows):
    regressors, responses = regression(sample, rows)
    coefficients = np.linalg.lstsq(regressors, responses)[0]
    errors = responses - regressors @ coefficients
    return coefficients, regressors.T @ regressors, errors.T @ errors, len(errors) - 2


def test_the_evidence_is_the_normal_inverse_wishart_integral(sample, fitted):
    def log_integral(rows):
        _, gram, squares, df = inverse_wishart_posterior(sample, rows)
        determinants = np.linalg.slogdet(gram)[1] + df / 2 * np.linalg.slogdet(squares)[1]
        return special.multigammaln(df / 2, 2) - determinants - df * np.log(np.pi)

    evidence = fitted("cv").evidence()
    assert evidence.log_marginal_likelihood == pytest.approx(
        log_integral(slice(None)) - log_integral(slice(36)), abs=1e-8
    )
    assert evidence.se == 0


def test_the_posterior_is_normal_inverse_wishart(sample, fitted):
    coefficients, gram, squares, df = inverse_wishart_posterior(sample, slice(None))
    last = fitted("cv").paths.isel(date=-1)
    names = ["alpha", "alpha_x", "beta", "beta_x"]
    variances = np.outer(np.diag(np.linalg.inv(gram)), np.diag(squares)) / (df - 3)
    np.testing.assert_allclose(last["mean"].sel(parameter=names), coefficients.ravel(), rtol=1e-9)
    np.testing.assert_allclose(last["sd"].sel(parameter=names) ** 2, variances.ravel(), rtol=1e-9)
    drawn = stats.invwishart(df, squares).rvs(20_000, random_state=0)
    rho = drawn[:, 0, 1] / np.sqrt(drawn[:, 0, 0] * drawn[:, 1, 1])
    for name, values in (("rho", rho), ("volatility_x", np.sqrt(drawn[:, 1, 1]))):
        assert stats.ks_2samp(fitted("cv").posterior[name].values.ravel(), values).pvalue > 1e-3


def test_savage_dickey_gives_the_constant_mean_models_probability(fitted):
    chances = fitted("cv").model_probabilities(fitted("cv-cm"))
    np.testing.assert_allclose(
        fitted("cv").scores["no_predictability"], chances["cv-cm"], rtol=1e-8
    )
    np.testing.assert_allclose(fitted("cv-cm").scores["r_squared"], 0, atol=1e-10)


def test_the_unit_root_probability_is_a_ratio_of_student_ordinates(sample, fitted):
    def ordinate(rows):
        coefficients, gram, squares, df = inverse_wishart_posterior(sample, rows)
        scale = np.sqrt(np.linalg.inv(gram)[1, 1] * squares[1, 1] / (df - 1))
        return stats.t.logpdf(1, df - 1, coefficients[1, 1], scale)

    expected = special.expit(ordinate(slice(None)) - ordinate(slice(36)))
    assert fitted("cv").scores["unit_root"].iloc[-1] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("variant", "rows"), [("cv-ols", slice(None)), ("cv-rolling", slice(-10, None))]
)
def test_least_squares_is_that_of_statsmodels(sample, learn, variant, rows):
    annual = sample.set_axis(sample.index[0].asfreq("Y") + np.arange(len(sample)))  # a window of 10
    regressors, responses = regression(annual, rows)
    expected = sm.OLS(responses[:, 0], regressors).fit()
    fit = learn(annual, variant)
    ours = fit.path("beta").iloc[-1][["mean", "lower", "upper"]]
    np.testing.assert_allclose(ours, [expected.params[1], *expected.conf_int(0.1)[1]], rtol=1e-7)
    assert fit.path("volatility")["mean"].iloc[-1] == pytest.approx(expected.scale**0.5, rel=1e-7)


def test_r_squared_is_against_the_running_mean(sample, fitted):
    forecast = fitted("cv").path("expected_return")["mean"].shift()
    np.testing.assert_allclose(fitted("cv").scores["forecast"][1:], forecast[1:], atol=1e-12)
    returns = sample["market"].iloc[1:]
    lost = ((returns - fitted("cv").scores["forecast"]) ** 2).sum()
    allowed = ((returns - returns.expanding().mean().shift()).iloc[36:] ** 2).sum()
    assert fitted("cv").scores["r_squared"].iloc[-1] == pytest.approx(1 - lost / allowed)


def test_particle_learning_matches_the_exact_posterior_and_evidence(sample, learn):
    calm = sample.iloc[:100]
    exact, ours = learn(calm, "cv"), learn(calm, "cv", method="particles", replicates=12)
    gap = ours.evidence().log_marginal_likelihood - exact.evidence().log_marginal_likelihood
    assert abs(gap) < 4 * ours.evidence().se < 0.3
    assert abs(ours.paths["mean"] - exact.paths["mean"]).values.max() > 0
    # The exact bands of ρ and the volatilities come from 2,000 draws.
    assert (abs(ours.paths["mean"] - exact.paths["mean"]) < 0.1 * exact.paths["sd"]).all()
    np.testing.assert_allclose(ours.paths["sd"], exact.paths["sd"], rtol=0.08)
    for test in ("no_predictability", "unit_root"):
        np.testing.assert_allclose(ours.scores[test], exact.scores[test], rtol=1e-7)


def test_with_fixed_parameters_the_drift_follows_the_kalman_filter(x64):
    generator, dates, count = np.random.default_rng(1), 60, 20_000
    phi, shock, rho, sd = 0.9, 0.3, -0.8, np.array([1.2, 0.7])
    lagged, loading = generator.normal(size=dates), 1 + 0.3 * generator.normal(size=dates)
    means = np.column_stack([0.1 + 0.2 * lagged, -0.1 - 0.05 * lagged])
    covariance = np.outer(sd, sd) * [[1, rho], [rho, 1]]
    errors = generator.multivariate_normal([0, 0], covariance, dates)
    errors[:, 0] += loading * signal.lfilter([shock], [1, -phi], generator.normal(size=dates))
    model = sm.tsa.statespace.MLEModel(errors, k_states=1)
    model["design"] = np.stack([loading, 0 * loading])[:, None]
    model["obs_cov"] = covariance
    model["transition"], model["selection"], model["state_cov"] = [[phi]], [[1.0]], [[shock**2]]
    model.ssm.initialize_known(np.zeros(1), np.array([[shock**2]]))
    kalman = model.ssm.filter()

    fixed = Draw(0.1, 0.2, -0.1, -0.05, rho, *2 * np.log(sd), drift=0.0)
    fixed = fixed._replace(drift_persistence=phi, drift_shock=shock)
    fixed = jax.tree.map(lambda value: jnp.full(count, float(value)), fixed)

    def visit(drift, inputs):
        keys, data = inputs
        move = states.propagate(keys[0], VARIANTS["cv-dc"], fixed._replace(drift=drift), data)
        weights, total = particles.normalise(move.log_weight)
        drift = move.draw.drift[particles.resample(keys[1], weights)]
        return drift, (drift.mean(), drift.std(), total - np.log(count))

    inputs = (
        jax.random.split(jax.random.key(0), (dates, 2)),
        Observations(lagged, loading, *(means + errors).T),
    )
    mean, spread, likelihood = jax.lax.scan(visit, fixed.drift, inputs)[1]
    expected = np.sqrt(kalman.filtered_state_cov[0, 0])
    # A twentieth of a deviation is four standard errors at 6,400 effective particles.
    assert np.abs((mean - kalman.filtered_state[0]) / expected).max() < 0.05
    np.testing.assert_allclose(spread, expected, rtol=0.05)
    np.testing.assert_allclose(likelihood, kalman.llf_obs, atol=0.05)
