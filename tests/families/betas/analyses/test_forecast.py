import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import jaxdapm as jd
from jaxdapm.families.betas.analyses.prediction import forecast
from jaxdapm.families.betas.maths import problem, simulate
from jaxdapm.kernels.kalman import Dynamics
from jaxdapm.kernels.marginals import marginals
from tests.families.betas.exact import exact_evidence, with_tails

pytestmark = pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")


def test_log_predictive_scores_are_ratios_of_exact_marginal_likelihoods(static, market):
    returns, factors = market
    returns = returns.copy()
    returns.iloc[245, 1] = np.nan
    scores = static.log_predictive(returns, factors)
    assert scores["score"].shape == (12, 5)
    assert np.isnan(scores["score"][5, 1])
    x = sm.add_constant(factors.to_numpy())
    for asset, y in enumerate(returns.to_numpy().T):
        exact = exact_evidence(static, asset, y, x) - exact_evidence(
            static, asset, y[:240], x[:240]
        )
        assert float(scores["score"][:, asset].sum()) == pytest.approx(exact, abs=0.08)
    assert scores["error"].max() < 0.05


def test_the_first_score_is_the_density_of_the_forecast(fit, market):
    returns, factors = market
    draws = fit.posterior.stack(sample=("chain", "draw")).transpose("sample", ...)
    last = fit._groups["probes"]["paths"].isel(date=-1).to_numpy().reshape(-1, 5, 3)
    center = (draws["mean"] + draws["persistence"] * (last - draws["mean"])).to_numpy()
    rng = np.random.default_rng(0)
    states = center + draws["shock_sd"].to_numpy() * rng.normal(size=(200, *center.shape))
    mean, sd = states[..., 0] + states[..., 1] * factors.iloc[240, 0], np.exp(states[..., 2] / 2)
    density = stats.norm.pdf(returns.iloc[240], mean, sd).mean(axis=(0, 1))
    np.testing.assert_allclose(
        fit.log_predictive(returns, factors)["score"][0], np.log(density), atol=0.03
    )

    ahead = fit.forecast(factors=factors)
    assert ahead.returns.indexes["date"].equals(returns.index[240:])
    total_sd = np.sqrt(mean.var(axis=(0, 1)) + (sd**2).mean(axis=(0, 1)))
    error = 4 * total_sd / np.sqrt(1000)
    assert np.all(abs(ahead.returns["mean"][0] - mean.mean(axis=(0, 1))) < error)
    assert np.all(abs(ahead.returns["sd"][0] - total_sd) < error)
    np.testing.assert_allclose(ahead.volatility["mean"][0], sd.mean(axis=(0, 1)), rtol=0.02)
    assert fit.forecast(3).returns is None


def test_student_forecasts_and_scores_follow_a_t_of_unit_variance(static, market):
    returns, factors = market[0].copy(), market[1]
    returns.iloc[243] += 3
    fit = with_tails(static, 3.0, 1.0)
    alpha, beta, h = fit._groups["probes"]["paths"].to_numpy()[0, 0, -1].T.astype(float)
    law = stats.t(3, alpha + beta * factors.to_numpy()[240:], np.sqrt(np.exp(h) / 3))
    ahead = fit.forecast(factors=factors).returns
    # Over 60 bands of 4,000 draws the mean has an error of 0.0005. A normal gives 0.967.
    assert law.cdf(ahead["upper"]).mean() == pytest.approx(0.95, abs=0.002)
    assert law.cdf(ahead["lower"]).mean() == pytest.approx(0.05, abs=0.002)
    scores = fit.log_predictive(returns, factors)["score"]
    np.testing.assert_allclose(scores, law.logpdf(returns[240:]), atol=0.2)
    assert abs(np.mean(scores.to_numpy() - law.logpdf(returns[240:]))) < 0.01


@pytest.mark.parametrize("horizon", [10**9, 10**20])
def test_a_horizon_beyond_reason_is_refused_at_once(fit, horizon):
    with pytest.raises(jd.InputError, match="can be 50,000 dates"):
        fit.forecast(horizon)


def test_arviz_gets_each_dates_density_given_the_others(fit, market):
    data = fit.to_arviz(draws=200)
    draw = data.log_likelihood["draw"][3].item()
    values = fit.posterior.sel(chain=1, draw=draw)
    h = fit._groups["path_draws"]["paths"].sel(chain=1, draw=draw).to_numpy()[..., -1].astype(float)
    x, lags = sm.add_constant(market[1].to_numpy()[:240]), abs(np.subtract.outer(*[range(240)] * 2))
    expected = np.zeros(240)
    for asset, y in enumerate(market[0].to_numpy()[:240].T):
        mean, decay, shock = (
            values[n].to_numpy()[asset, :2] for n in ("mean", "persistence", "shock_sd")
        )
        states = shock**2 / (1 - decay**2) * decay ** lags[..., None]
        covariance = np.einsum("tsc,tc,sc->ts", states, x, x) + np.diag(np.exp(h[:, asset]))
        seen = ~np.isnan(y)
        precision = np.linalg.inv(covariance[seen][:, seen])
        error = precision @ (y - x @ mean)[seen] / np.diag(precision)
        expected[seen] += stats.norm.logpdf(error, 0, np.diag(precision) ** -0.5)
    np.testing.assert_allclose(
        data.log_likelihood["returns"].sel(chain=1, draw=draw), expected, 1e-6
    )
    again = data.posterior_predictive["returns"].stack(sample=("chain", "draw"))
    gaps = (again.mean("sample").to_numpy() - market[0][:240]) / again.std("sample").to_numpy()
    assert np.nanmean(gaps) == pytest.approx(0, abs=0.05)
    assert np.nanstd(gaps) == pytest.approx(0.95, abs=0.08)


def test_new_data_must_follow_the_sample(fit, market):
    returns, factors = market
    with pytest.raises(jd.InputError, match="go on from 2009-12"):
        fit.log_predictive(returns[242:], factors)
    with pytest.raises(jd.InputError, match="no factors for 2010-06"):
        fit.log_predictive(returns, factors[:245])
    with pytest.raises(jd.InputError, match="2010-03"):
        fit.forecast(factors=factors.drop(factors.index[242]))
    with pytest.raises(jd.InputError, match="12 new dates"):
        fit.forecast(24, factors=factors)


def test_rolling_ols_matches_least_squares(fit, market):
    returns, factors = market
    estimates = fit.rolling_ols(60)
    peer = sm.OLS(returns.iloc[40:100, 1], sm.add_constant(factors[40:100]), missing="drop").fit()
    np.testing.assert_allclose(estimates[99, 1], peer.params)
    assert np.isnan(estimates[:59]).all()
    assert np.isnan(estimates[239, 3]).all()


def test_rows_without_dates_never_pass_the_sample_off_as_the_future():
    returns, factors, truth = jd.ConditionalFactorModel.simulate(seed=3)
    assert truth.sel(state="factor_3").to_numpy().tolist() == [[0]] * 200
    given = jd.ConditionalFactorModel(returns[:150], factors[:150])._specification
    for new in [(returns, factors), (returns[150:], factors), (returns[150:], factors[150:])]:
        later_returns, later_factors = forecast.held_out(given, *new)
        np.testing.assert_array_equal(later_returns, returns[150:])
        np.testing.assert_array_equal(later_factors, factors[150:])
    with pytest.raises(jd.InputError, match="50 new rows of returns and 100 of factors"):
        forecast.held_out(given, returns[150:], factors[100:])


@pytest.mark.validate
def test_appendix_a_bands_cover_given_the_true_parameters_and_beat_rolling_ols(x64):
    returns, factors, truth = jd.ConditionalFactorModel.simulate(assets=100)
    model = jd.ConditionalFactorModel(returns, factors)
    fit = model.sample(draws=1000, thin=5, chains=2)
    inside = (fit.paths["lower"] <= truth) & (truth <= fit.paths["upper"])
    print("coverage", inside.mean(["date", "asset"]).values.round(3), fit)
    for window in (60, 120):
        errors = [
            ((estimate - truth)[119:, :, :4] ** 2).mean(["date", "asset"]) ** 0.5
            for estimate in (fit.paths["mean"], fit.rolling_ols(window))
        ]
        print("RMSE", window, np.round(errors, 3).tolist())
        assert (errors[0] < errors[1]).all()

    # With nothing left to learn about the parameters, the prior plays no part.
    mean, persistence, shock_sd = np.tile(np.array(simulate.APPENDIX_A).T[:, :4, None], 100)
    first = shock_sd**2 / np.where(persistence < 1, 1 - persistence**2, 1)
    parts = map(jnp.asarray, ((1 - persistence) * mean, persistence, shock_sd**2, mean, first))
    seen = problem.observations(model._specification.problem(), truth[..., -1].to_numpy())
    _, law = marginals(Dynamics(*parts), jax.device_put(seen), jnp.eye(4)[:3])
    scores = (law.mean.swapaxes(1, 2) - truth[..., :3].to_numpy()) / jnp.diagonal(
        law.covariance, 0, 1, 2
    ) ** 0.5
    covered = np.mean(np.abs(scores) < stats.norm.ppf(0.95), axis=0)
    print("coverage given the parameters", covered.mean(axis=0).round(3))
    assert np.all(abs(covered.mean(axis=0) - 0.9) < 4 * covered.std(axis=0) / 10)
