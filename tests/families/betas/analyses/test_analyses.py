import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

import jaxdapm as jd
from jaxdapm.families.betas.analyses import forecast, restrictions
from jaxdapm.families.betas.maths import problem, simulate
from jaxdapm.kernels.kalman import Dynamics
from jaxdapm.kernels.marginals import marginals

pytestmark = pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")


def test_the_alpha_test_finds_the_planted_asset_and_span(fit, market):
    probability = fit.alpha_test()
    planted, *others = market[0].columns
    assert list(probability.columns) == [planted, *others, "joint"]
    assert probability.loc["2000-07":"2004-06", planted].median() < 0.05
    assert probability.loc["2000-07":"2004-06", planted].max() < 0.5
    assert probability.loc[:"1998", planted].median() > 0.5
    assert probability.loc["2006":, planted].median() > 0.5
    assert probability[others].min().min() > 0.5
    assert fit.alpha_test(smoothed=False).loc[:"1999", planted].median() > 0.5
    factors = fit.alpha_test(statistic="log_bayes_factor")
    np.testing.assert_allclose(factors["joint"], factors[[planted, *others]].sum(axis=1))
    np.testing.assert_allclose(special.expit(factors), probability)


def test_the_posterior_denominator_is_the_papers_formula(fit):
    posterior = fit.posterior.sel(state="alpha").stack(sample=("chain", "draw"))
    sd = posterior["shock_sd"] / np.sqrt(1 - posterior["persistence"] ** 2)
    papers = np.log(stats.norm.pdf(0, posterior["mean"], sd).mean(axis=1))
    scales = fit._specification.hyperparameters
    spread = np.abs(np.random.default_rng(0).normal(size=(200_000, 1))) * scales["sd_scale"][0]
    ours = np.log(stats.norm.pdf(0, 0, np.hypot(scales["mean_sd"][0], spread)).mean(axis=0))
    both = [
        fit.alpha_test(statistic="log_bayes_factor", denominator=d) for d in ("prior", "posterior")
    ]
    gap = (both[0] - both[1]).iloc[[40, 190], :-1]
    np.testing.assert_allclose(
        gap, [papers - ours] * 2, atol=0.015
    )  # 4 errors of 1,000 prior draws


@pytest.fixture(scope="module")
def static(market, sample):
    return sample(*market, draws=2000, alpha="constant", betas="constant", volatility="constant")


def exact_evidence(fit, asset, y, x, fixed=()):
    """log p(y) with constant coefficients, some `fixed`, by quadrature over the log variance."""
    scales = {name: values[:, asset] for name, values in fit._specification.hyperparameters.items()}
    sd = scales["mean_sd"][:-1].copy()
    for state, value in fixed:
        y, sd[state] = y - x[:, state] * value, 0
    x, y = x[~np.isnan(y)], y[~np.isnan(y)]
    spectrum, basis = np.linalg.eigh(x * sd**2 @ x.T)
    h = scales["center"][-1] + np.linspace(-2, 2, 801)
    logs = stats.norm.logpdf(y @ basis, 0, np.sqrt(spectrum + np.exp(h)[:, None])).sum(axis=1)
    return special.logsumexp(
        logs + stats.norm.logpdf(h, scales["center"][-1], scales["mean_sd"][-1])
    )


@pytest.mark.parametrize("fixed", [[(0, 0.0)], [(1, 1.5)], [(0, 0.0), (1, 1.5)]])
def test_constant_coefficients_give_the_closed_form_bayes_factor(static, market, fixed):
    y, x = market[0].to_numpy()[:240, 2], sm.add_constant(market[1].to_numpy()[:240])
    expected = exact_evidence(static, 2, y, x, fixed) - exact_evidence(static, 2, y, x)
    rows, values = np.eye(2)[[state for state, _ in fixed]], [value for _, value in fixed]
    ours, error, filtered = (
        static.restriction_test(rows, values, statistic=name, smoothed=smoothed)["a/b"]
        for name, smoothed in [
            ("log_bayes_factor", True),
            ("log_bayes_factor_error", True),
            ("log_bayes_factor", False),
        ]
    )
    assert error.max() < 0.02
    assert np.all((abs(ours - expected) < 4 * error)[30:])
    assert filtered.iloc[-1] == pytest.approx(ours.iloc[-1])
    assert ours.isna().tolist() == [True] * 30 + [False] * 210  # its first return is the 31st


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


def test_premia_under_a_flat_prior_are_fama_and_macbeths(fit, market):
    returns = market[0].to_numpy()
    betas = fit._groups["path_draws"]["paths"].to_numpy().reshape(-1, 240, 5, 3)[..., 1]
    premia = fit.risk_premia(prior_scale=1e4)
    for date in (10, 100):  # the first lacks an asset
        seen = ~np.isnan(returns[date])
        slopes = [
            np.polyfit(draw[date - 1, seen].astype(float), returns[date, seen], 1)[::-1]
            for draw in betas
        ]
        np.testing.assert_allclose(premia["mean"][date - 1], np.mean(slopes, axis=0), atol=1e-4)
    np.testing.assert_allclose(
        fit.average_premia(prior_scale=1e4)["mean"], premia["mean"].mean("date")
    )


def test_the_intercept_test_is_a_ratio_of_marginal_likelihoods(fit, market):
    returns, factors = market[0].to_numpy(), market[1].to_numpy()[:240]
    noise = np.exp(fit._specification.hyperparameters["center"][-1]).mean()
    spread = 16 * np.array([noise, factors.var()]) / noise
    logs = []
    for betas in fit._groups["path_draws"]["paths"].to_numpy().reshape(-1, 240, 5, 3)[:, 99, :, 1]:
        x = sm.add_constant(betas.astype(float))
        free = stats.multivariate_t(shape=noise * (np.eye(5) + x * spread @ x.T), df=4)
        # Conditioning the prior on a zero intercept adds a degree of freedom.
        null = stats.multivariate_t(
            shape=0.8 * noise * (np.eye(5) + x * spread * [0, 1] @ x.T), df=5
        )
        logs.append(null.logpdf(returns[100]) - free.logpdf(returns[100]))
    expected = special.logsumexp(logs) - np.log(len(logs))
    assert fit.intercept_test(statistic="log_bayes_factor").iloc[99] == pytest.approx(expected)


def test_variance_ratios_credit_predictable_premia_to_the_model(market, sample):
    rng = np.random.default_rng(1)
    dates = market[0].index
    signal = pd.Series(rng.normal(size=252), dates, name="signal")
    factor = 3 * signal.shift().fillna(0) + rng.normal(size=252)
    returns = pd.DataFrame(
        np.outer(factor, [-1, 0.5, 1, 2, 3]) + 0.2 * rng.normal(size=(252, 5)), dates
    )
    ratios = sample(returns, factor).variance_ratios(signal)
    np.testing.assert_allclose(ratios["VR1"].mean("draw"), 1, atol=0.05)
    assert ratios["VR2"].mean("draw").max() < 0.01
    # A predictable return that all assets share is no reward for beta.
    factor = pd.Series(3 * rng.normal(size=252), dates)
    returns = np.outer(factor, [-0.2, -0.1, 0, 0.1, 0.2]) + 0.3 * rng.normal(size=(252, 5))
    returns = pd.DataFrame(returns, dates).add(signal.shift().fillna(0), axis="index")
    ratios = sample(returns, factor).variance_ratios(signal)
    assert ratios["VR1"].mean("draw").max() < 0.1
    assert ratios["VR2"].mean() == pytest.approx(1, abs=0.1)


def test_a_wider_prior_favours_zero_alpha_and_moves_the_paths_little(fit):
    table = fit.prior_sensitivity(draws=200)
    probability = table["mean P(alpha = 0)"]
    assert len(table) == 5
    assert probability.filter(like="coefficients high").min() > probability["base"]
    assert probability.filter(like="coefficients low").max() < probability["base"]
    assert 0 < table["beta shift"].max() < 0.5


def test_bad_restrictions_are_refused(fit):
    for weights, message in [
        ("beta", "no column 'beta'"),
        ([[1, 0], [2, 0]], "follows from"),
        ([1, 0, 0], "a weight for each"),
    ]:
        with pytest.raises(jd.InputError, match=message):
            fit.restriction_test(weights)
    with pytest.raises(jd.InputError, match="Did you mean 'posterior'"):
        fit.alpha_test(denominator="posterier")


def test_a_formula_is_the_matrix_that_it_spells():
    names = ["alpha", "Mkt-RF", "SMB"]
    parsed = restrictions.parse(["mkt-rf - 2 * SMB", {"alpha": 1}], [1, 0], names)
    assert parsed == (((0, 1, -2), (1, 0, 0)), (1, 0))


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


def test_the_prior_density_under_the_papers_vague_prior_matches_quadrature(market):
    given = jd.ConditionalFactorModel(*market, prior="conjugate")._specification
    alpha = restrictions.parse("alpha", 0, given.states[:-1])
    ours, error = restrictions.Tests(given, {})._ordinate(alpha, "prior")
    variance = stats.invgamma(0.5, scale=5).ppf((np.arange(400) + 0.5) / 400)[:, None]
    persistence, step = np.linspace(-3, 3, 6000, retstep=True)
    weights = step * stats.norm.pdf(persistence, 0.9, np.sqrt(1e4 * variance))
    for date in (20, 200):
        powers = persistence ** np.arange(date)[:, None]
        spread = (powers**2).sum(axis=0) + 1e4 * powers.sum(axis=0) ** 2
        total = 10 * persistence ** (2 * date) + variance * spread
        expected = np.log(np.mean(np.sum(weights / np.sqrt(2 * np.pi * total), axis=1)))
        assert np.all(abs(ours[date] - expected) < 4 * error[date])
        assert error[date].max() < 0.3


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
