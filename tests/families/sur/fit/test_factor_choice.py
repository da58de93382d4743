"""The search over factors."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import jaxdapm as jd
from jaxdapm.families.sur.maths import marginal, traded
from jaxdapm.inference.grs import grs_test
from tests.families.sur import reference
from tests.families.sur.reference import FACTORS, market

RETURNS, FACTOR_DATA = market()


def test_the_search_finds_the_true_factor_and_law(comparison):
    assert (comparison.best["factors"], comparison.best["errors"]) == (FACTORS[:1], "student")
    models = comparison.models
    assert len(models) == 16 and models["probability"].sum() == pytest.approx(1)
    holds = models["factors"].str.contains("_idle")
    assert comparison.inclusion["_idle"] == pytest.approx(models["probability"][holds].sum())
    assert comparison.converged


def test_it_agrees_with_single_fits(comparison, normal_fit, student_fit):
    label = " + ".join(FACTORS)
    models = comparison.models.set_index(["factors", "intercept", "errors"])
    for errors, fit in (("normal", normal_fit), ("student", student_fit)):
        row, single = models.loc[label, True, errors], fit.evidence()
        assert abs(row["log_marginal_likelihood"] - single[0]) < 4 * np.hypot(row["se"], single.se)
        ours, single = comparison.alpha_test().loc[label, errors], fit.alpha_test()
        gap = abs(ours - single)
        assert (
            gap["log_bayes_factor"] < 4 * np.hypot(ours["se"], single["se"]) and gap["grs"] < 1e-9
        )


def test_other_searches_tell_alphas_from_none_and_compile_nothing(comparison, options):
    compiled = marginal.batch_terms._cache_size()
    for alpha in (0, 1):
        returns = reference.with_alphas(RETURNS, FACTOR_DATA, alpha)
        found = jd.compare_factors(returns, FACTOR_DATA, always="_idle", seed=1, **options)
        assert len(found.models) == 8 and found.inclusion["_idle"] == pytest.approx(1)
        assert found.best["intercept"] == bool(alpha)
    assert marginal.batch_terms._cache_size() == compiled


def test_a_loaded_comparison_reports(comparison, tmp_path):
    comparison.save(tmp_path / "fit.nc")
    loaded = jd.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.models, comparison.models)
    assert repr(loaded.summary()) == repr(comparison.summary())
    assert "$R_f$ &amp; 5%" in loaded.report(tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"factors": np.random.default_rng(0).normal(size=(230, 70))}, "too large: 70 candidate"),
        ({"draws": 10**9}, "too large.*day"),
        ({"always": ["idle"]}, "Did you mean '_idle'"),
        ({"always": 1}, "no column 1"),
        ({"returns": None}, "test assets"),
        ({"traded": True, "intercept": True}, "no model has alphas"),
        ({"traded": True, "prior": jd.SURPrior(coef_cov=1)}, "nothing but training"),
        ({"draws": 3}, "draws must be"),
    ],
)
def test_a_bad_search_is_refused(change, message):
    with pytest.raises(jd.InputError, match=message):
        jd.compare_factors(**({"returns": RETURNS, "factors": FACTOR_DATA} | change))


def priced_factors(dates, seed=0):
    """The first two have premia; the third is priced by them."""
    rng = np.random.default_rng(seed)
    shocks = rng.normal(size=(dates, 3)) / np.sqrt(rng.gamma(2.5, 0.4, (dates, 1)))
    return (shocks + np.array([0.4, 0.3, 0])) @ np.array([[1, 0.2, 0.7], [0, 1, 0.5], [0, 0, 1]])


def test_traded_factors_that_price_the_rest_are_found(tmp_path):
    factors = priced_factors(1500)
    found = jd.compare_factors(None, factors, traded=True, errors="normal")
    assert found.best["factors"] == ["factor_1", "factor_2"]
    test = found.alpha_test().iloc[0]
    assert test["log_bayes_factor"] > 0
    assert test["grs"] == pytest.approx(grs_test(factors[:, 2:], factors[:, :2])[0])
    found.save(tmp_path / "fit.nc")
    assert repr(jd.load(tmp_path / "fit.nc").summary()) == repr(found.summary())
    assets = np.random.default_rng(1).normal(size=(1500, 2))
    other = jd.compare_factors(assets, factors * [100, 1, 0.01], traded=True, errors="normal")
    np.testing.assert_allclose(other.inclusion, found.inclusion)


def test_traded_models_tie_when_every_mean_is_known_to_be_zero():
    """They are then one model in different coordinates: the point of Chib, Zeng and Zhao."""
    sample = traded.Sample(priced_factors(40), np.zeros(3), 1e13)
    sums = traded.weighted_sums(sample, np.ones(40))
    subsets = map(np.array, itertools.product([False, True], repeat=3))
    assert np.ptp([traded.log_evidence(sample, sums, subset) for subset in subsets]) < 1e-8


def test_traded_evidence_matches_importance_sampling():
    factors, training, grid = priced_factors(70)[:, [0, 2]], 20, (4, 12)
    prior = jd.SURPrior(training=training)
    found = jd.compare_factors(None, factors, traded=True, nu=grid, prior=prior).models
    early, late = factors[:training].mean(axis=0), factors[training:]
    for errors, values in (("normal", [None]), ("student", grid)):

        def log_joint(points, values=values):
            """The model in which the first factor prices the second."""
            mean, (covariances, jacobian) = points[:, 0], reference.from_free(points[:, 1:], 2)
            means = (mean[:, None] * covariances[:, 0] / covariances[:, 0, :1])[:, None]
            each = [reference.log_likelihood(late, means, covariances, nu) for nu in values]
            return (
                special.logsumexp(each, axis=0, b=1 / len(values))
                + stats.norm.logpdf(mean, early[0], np.sqrt(covariances[:, 0, 0] / training))
                - 1.5 * np.linalg.slogdet(covariances)[1]
                + jacobian
            )

        mode = optimize.minimize(lambda x, f=log_joint: -f(x[None])[0], np.zeros(4))
        value, se = reference.importance_sample(log_joint, mode.x, mode.hess_inv, 20_000)
        row = found.set_index(["factors", "errors"]).loc["factor_1", errors]
        assert np.hypot(se, row["se"]) < 0.03
        assert abs(row["log_marginal_likelihood"] - value) < 4 * np.hypot(se, row["se"])
