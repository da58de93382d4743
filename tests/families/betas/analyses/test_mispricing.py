from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special

import jaxdapm as jd
from tests.families.betas.exact import of_assets, with_groups

pytestmark = pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")


def test_the_planted_asset_is_found_and_the_others_are_cleared(fit, market):
    test, (planted, *others) = fit.mispricing_test(), market[0].columns
    assert list(test.index) == [planted, *others, "joint"]
    assert np.isfinite(test).all(axis=None)
    assert test.loc[[planted, "joint"], "probability"].max() < 0.001
    assert test.loc[others, "probability"].min() > 0.3
    np.testing.assert_allclose(special.expit(test["log_bayes_factor"]), test["probability"])
    truth = np.array([1.5 * 60 / 240, 0, 0, 0, 0, 1.5 * 60 / 240 / 5])
    assert (abs(test["average_alpha"] - truth) < test["upper"] - test["lower"]).all()
    assert (test["se"].between(0, 0.3, "neither")).all()


def test_the_dates_of_the_planted_alpha_are_found(fit, market):
    probability, planted = fit.alpha_test(), market[0].columns[0]
    assert probability.isna().equals(fit.alpha_test(method="savage-dickey").isna())
    for name in (planted, "joint"):
        assert probability.loc["2000-07":"2004-06", name].max() < 0.05
        assert probability.loc[:"1998", name].median() > 0.25  # not even three to one against
    assert probability.iloc[:, 1:-1].median().min() > 0.3
    filtered = fit.alpha_test(smoothed=False)
    assert filtered.loc[:"1999", planted].min() > 0.2
    assert filtered.loc["2004", planted].max() < 0.05
    np.testing.assert_allclose(filtered.iloc[-1], probability.iloc[-1])


def test_the_classical_tests_are_those_of_statsmodels(fit, market):
    returns, x = market[0][:240], sm.add_constant(market[1][:240])
    test = fit.mispricing_test()
    for asset, y in returns.items():
        peer = sm.OLS(y, x, missing="drop").fit()
        expected = [each.iloc[0] for each in (peer.params, peer.tvalues, peer.pvalues)]
        np.testing.assert_allclose(
            test.loc[asset, ["ols_alpha", "classical_statistic", "classical_p"]], expected
        )
    whole = returns.dropna()
    peer = (
        sm.MANOVA(whole.to_numpy(), x.loc[whole.index].to_numpy()).mv_test().results["x0"]["stat"]
    )
    assert test.loc["joint", "classical_p"] == pytest.approx(peer.loc["Wilks' lambda", "Pr > F"])
    assert f"{len(whole)} dates" in test.attrs["classical"]


def test_a_copy_of_an_asset_is_not_more_evidence(fit):
    copies = of_assets(fit, [0] * 5)
    named = {
        n: g.assign_coords(asset=list("abcde"))
        for n, g in copies._groups.items()
        if "asset" in g.dims
    }
    test = with_groups(copies, **named).mispricing_test()
    # The product over assets would be five times each one's.
    np.testing.assert_allclose(
        test["log_bayes_factor"], fit.mispricing_test()["log_bayes_factor"].iloc[0], 1e-6
    )
    assert test.loc["joint", "classical_p"] == pytest.approx(test.loc["a", "classical_p"])


def test_a_higher_sharpe_ratio_expects_more_and_so_clears_more(fit):
    low, high = (
        fit.mispricing_test(sharpe_ratio=s)["log_bayes_factor"].iloc[1:-1] for s in (0.01, 3)
    )
    np.testing.assert_allclose(low, 0, atol=0.02)
    assert high.min() > 1
    for options, message in [
        ({"sharpe_ratio": -1}, "sharpe_ratio, which is per year, must be"),
        ({"sharpe_ratio": 1, "method": "paper"}, "no effect"),
        ({"denominator": "prior", "method": "sharpe"}, "belongs to"),
        ({"method": "savage dickey"}, "Did you mean 'savage-dickey'"),
    ]:
        with pytest.raises(jd.InputError, match=message):
            fit.alpha_test(**options)


def test_units_do_not_change_the_tests(market, sample):
    base, other = (
        sample(market[0] * a, market[1] * b, draws=50) for a, b in [(1, 1), (0.01, 0.01)]
    )
    np.testing.assert_allclose(other.alpha_test(), base.alpha_test(), atol=1e-5)
    np.testing.assert_allclose(other.variation_test(), base.variation_test(), atol=1e-4)


def test_chains_that_disagree_show_in_the_error(fit):
    posterior = fit.posterior.copy(deep=True)
    posterior["shock_sd"][0] *= 10
    apart = with_groups(fit, posterior=posterior).mispricing_test()
    assert apart.loc["joint", "se"] > 5 * fit.mispricing_test().loc["joint", "se"]


def test_what_moves_is_told_from_what_does_not(market, sample, static):
    returns, factors = market[0].copy(), market[1]
    wave = np.sin(np.arange(252) / 20)
    returns.iloc[:, 1] += 0.3 * wave * factors.iloc[:, 0]
    returns.iloc[:, 4] = 1.2 * factors.iloc[:, 0] + np.exp(wave) * np.random.default_rng(1).normal(
        size=252
    )
    test = sample(returns, factors).variation_test()
    assert test.shape == (5, 3)
    moving = np.zeros((5, 3), bool)
    moving[0, 0] = moving[1, 1] = moving[4, 2] = True
    assert test.to_numpy()[moving].max() < 0.01
    assert np.median(test.to_numpy()[~moving]) > 0.6
    assert (static.variation_test() == 1).all(axis=None)
    with pytest.raises(jd.InputError, match="rules out a constant"):
        with_groups(static, {"prior": "conjugate"}).variation_test()


def test_draws_from_the_prior_leave_even_odds_of_constancy(fit):
    rng, posterior = np.random.default_rng(0), fit.posterior.isel(draw=[0] * 20_000).copy(deep=True)
    scale = fit._specification.hyperparameters["sd_scale"].T
    posterior["persistence"][:] = rng.beta(9, 1, posterior["mean"].shape)
    spread = scale * abs(rng.normal(size=posterior["mean"].shape))
    posterior["shock_sd"][:] = spread * np.sqrt(1 - posterior["persistence"] ** 2)
    own = with_groups(fit, posterior=posterior)
    scores = (own.variation_test() - 0.5) / own.variation_test(statistic="probability_error")
    assert abs(scores).max(axis=None) < 4
    assert 0.4 < scores.to_numpy().std() < 2


def test_a_fit_of_the_first_release_gets_the_new_tests():
    fit = jd.load(Path(__file__).parents[3] / "stored" / "betas-1.nc")
    assert np.isfinite(fit.mispricing_test()).all(axis=None)
    assert fit.variation_test().stack().between(0, 1).all()
    assert fit.alpha_test().stack().between(0, 1).all()
