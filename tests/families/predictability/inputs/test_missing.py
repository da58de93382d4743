"""Dates at which the predictor is missing."""

import numpy as np
import pytest
import statsmodels.api as sm

import jaxdapm as jd

pytestmark = pytest.mark.filterwarnings("ignore:The predictor 'dp' is missing")


@pytest.fixture(scope="module")
def gappy(sample):
    data = sample.iloc[:100].copy()
    data.iloc[[45, 60, 61, 62, 63, 64, 65, 80], 1] = np.nan
    return data


def test_returns_use_the_latest_value_and_changes_only_whole_pairs(gappy, learn):
    with pytest.warns(jd.DataWarning, match="missing at .*1983-10"):
        fit = learn(gappy, "cv")
    last, dp = fit.paths["mean"].isel(date=-1), gappy["dp"]
    first = sm.OLS(gappy["market"], sm.add_constant(dp.ffill().shift()), missing="drop").fit()
    second = sm.OLS(dp, sm.add_constant(dp.shift()), missing="drop").fit()
    np.testing.assert_allclose(last.sel(parameter=["alpha", "beta"]), first.params, rtol=1e-8)
    np.testing.assert_allclose(last.sel(parameter=["alpha_x", "beta_x"]), second.params, rtol=1e-8)
    alone = fit.scores["log_predictive"] == fit.scores["log_predictive_return"]
    assert alone.equals(dp.diff().isna().iloc[37:])
    assert fit.portfolio().weights.notna().all() and any("missing at" in n for n in fit.notes)


def test_particles_that_draw_the_missing_changes_match_the_closed_form(gappy, learn):
    exact, ours = learn(gappy, "cv"), learn(gappy, "cv", method="particles", replicates=12)
    gap = ours.evidence().log_marginal_likelihood - exact.evidence().log_marginal_likelihood
    assert abs(gap) < 4 * ours.evidence().se < 0.4
    for name in ("beta", "rho", "volatility_x"):
        assert (
            abs(ours.path(name) - exact.path(name))["mean"] < 0.15 * exact.path(name)["sd"]
        ).all()


def test_an_update_may_start_in_a_gap(gappy, learn):
    longer = learn(gappy.iloc[:60], "cv").update(gappy.iloc[60:])
    assert longer.scores.equals(learn(gappy, "cv").scores)


@pytest.mark.validate
def test_refreshes_over_gaps_keep_the_plain_filters_posterior(gappy, learn):
    """Thirty dates are too few for the paths of many particles to degenerate."""
    short = gappy.iloc[:68]
    ours = learn(short, "sv", replicates=40)
    plain = learn(short, "sv", particles=20_000, replicates=8, refresh=False)
    evidence = [fit.evidence() for fit in (ours, plain)]
    print(evidence)
    assert abs(evidence[0][0] - evidence[1][0]) < 4 * np.hypot(evidence[0].se, evidence[1].se) < 0.5
    first, second = (fit.paths.isel(date=-1) for fit in (ours, plain))
    assert (abs(first["mean"] - second["mean"]) < 4 * np.hypot(first["se"], second["se"])).all()
