import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import special, stats

import jaxdapm as jd
from jaxdapm.families.betas.analyses import draws
from jaxdapm.families.betas.analyses.evidence import restrictions
from tests.families.betas.exact import exact_evidence, with_groups, with_tails

pytestmark = pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")


def test_the_savage_dickey_test_finds_the_planted_asset_and_span(fit, market):
    probability = fit.alpha_test(method="savage-dickey")
    planted, *others = market[0].columns
    assert list(probability.columns) == [planted, *others, "joint"]
    assert probability.loc["2000-07":"2004-06", planted].median() < 0.05
    assert probability.loc["2000-07":"2004-06", planted].max() < 0.5
    assert probability.loc[:"1998", planted].median() > 0.5
    assert probability.loc["2006":, planted].median() > 0.5
    assert probability[others].min().min() > 0.5
    assert fit.alpha_test(smoothed=False, denominator="prior").loc[:"1999", planted].median() > 0.5
    factors = fit.alpha_test(statistic="log_bayes_factor", method="savage-dickey")
    np.testing.assert_allclose(factors["joint"], factors[[planted, *others]].sum(axis=1))
    np.testing.assert_allclose(special.expit(factors), probability)
    assert fit.alpha_test(method="paper").equals(fit.alpha_test(denominator="posterior"))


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


def test_student_weights_enter_the_bayes_factor_as_precisions(static, market):
    weights = np.random.default_rng(0).gamma(2, 0.5, (240, 5))
    fit = with_tails(static, 5.0, weights)
    y, x = market[0].to_numpy()[:240, 4], sm.add_constant(market[1].to_numpy()[:240])
    noise = np.exp(fit._groups["path_draws"]["paths"].to_numpy()[0, 0, :, 4, -1]) / weights[:, 4]
    sd = fit._specification.hyperparameters["mean_sd"][:-1, 4]
    null, free = (
        stats.multivariate_normal(cov=x * prior**2 @ x.T + np.diag(noise)).logpdf(y)
        for prior in (sd * [0, 1], sd)
    )
    found = fit.alpha_test(statistic="log_bayes_factor", method="savage-dickey")
    np.testing.assert_allclose(found.iloc[:, 4], null - free, atol=1e-5)


@pytest.mark.validate
def test_a_student_fit_gives_the_bayes_factor_and_the_scores_of_quadrature():
    rng = np.random.default_rng(0)
    factor = rng.normal(0.5, 4, 72)
    y = 0.3 + factor + rng.standard_t(3, 72)
    laws = dict.fromkeys(("alpha", "betas", "volatility"), "constant")
    model = jd.ConditionalFactorModel(y[:60], factor[:60], errors="student", **laws)
    fit = model.sample(draws=4000, warmup=500, chains=2, thin=1, keep_paths=2000)
    scales = {name: a[:, 0] for name, a in fit._specification.hyperparameters.items()}
    grids = np.arange(-20, 31) / 25, np.linspace(0.75, 1.25, 31), np.linspace(-1, 6, 45)
    alpha, beta, h, free = np.ix_(*grids, np.linspace(-5, 5, 31))
    nu = 2 + np.exp(free)
    logs = free + stats.gamma.logpdf(nu - 2, 2, scale=10)
    for state, value in enumerate((alpha, beta, h)):
        logs = logs + stats.norm.logpdf(value, scales["center"][state], scales["mean_sd"][state])
    for date in range(72):
        if date == 60:
            fitted = special.logsumexp(logs)
            ordinate = special.logsumexp(logs[20]) - fitted + np.log(25)
        logs += stats.t.logpdf(
            y[date], nu, alpha + beta * factor[date], np.sqrt(np.exp(h) * (nu - 2) / nu)
        )
    exact = (
        ordinate - stats.norm.logpdf(0, 0, scales["mean_sd"][0]),
        special.logsumexp(logs) - fitted,
    )
    ours, error = (
        fit.alpha_test(statistic=name, method="savage-dickey").iloc[0, 0]
        for name in ("log_bayes_factor", "log_bayes_factor_error")
    )
    scores = fit.log_predictive(y[60:], factor[60:])
    print(
        "exact", exact, "ours", (ours, error), scores["score"].sum().item(), scores["error"].item()
    )
    assert abs(ours - exact[0]) < 4 * error < 0.3
    assert abs(scores["score"].sum() - exact[1]) < 4 * scores["error"].item() < 0.3


def test_a_monte_carlo_error_grows_with_the_gap_between_chains():
    logs = np.random.default_rng(0).normal(0, 0.1, (20, 4000))
    value, error = draws.log_mean(logs)
    assert np.sqrt(np.mean(error**2)) == pytest.approx(value.std(), rel=0.05)
    logs[:5] += 19
    assert draws.log_mean(logs, chains=4)[1].min() > 10
    logs[0] += 19
    assert draws.log_mean(logs)[1].min() > 10


def test_blocks_of_assets_change_nothing(static, monkeypatch):
    options = {"statistic": "log_bayes_factor", "method": "paper"}
    whole = static.alpha_test(**options), static.summary().tables, static.rolling_ols(60)
    monkeypatch.setattr(draws, "_NUMBERS_AT_ONCE", 1)
    fit = type(static)(static._groups, static.settings)
    pd.testing.assert_frame_equal(fit.alpha_test(**options), whole[0])
    for name, table in fit.summary().tables.items():
        pd.testing.assert_frame_equal(table, whole[1][name])
    xr.testing.assert_allclose(fit.rolling_ols(60), whole[2])


def test_analyses_in_blocks_of_assets_are_those_of_the_whole(fit, market, monkeypatch):
    def analyses():
        own = with_groups(fit)
        return own.mispricing_test(), own.variation_test(), own.forecast(factors=market[1])

    whole = analyses()
    monkeypatch.setattr(draws, "_NUMBERS_AT_ONCE", 1)
    parts = analyses()
    np.testing.assert_allclose(parts[0], whole[0])
    np.testing.assert_allclose(parts[1], whole[1])
    for mine, other in zip(parts[2], whole[2], strict=True):  # other random numbers, 1,000 draws
        assert (abs(mine["mean"] - other["mean"]) < 5 * np.sqrt(2 / 1000) * other["sd"]).all()


def test_a_wider_prior_favours_zero_alpha_and_moves_the_paths_little(fit):
    table = fit.prior_sensitivity(draws=200, method="savage-dickey")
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
