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
from tests.families.sur.reference import FACTORS, TRAINING, market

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
        assert gap["log_bayes_factor"] < 1e-9 and gap["grs"] < 1e-9
        zero = models.loc[label, False, errors]["log_marginal_likelihood"]
        assert zero - row["log_marginal_likelihood"] == pytest.approx(single["log_bayes_factor"])


def test_the_models_own_prior_judges_the_alphas_when_named(options, normal_fit, student_fit):
    with pytest.warns(jd.DataWarning, match="restricts the centre"):
        found = jd.compare_factors(*market(), **options, alpha_prior="model", trainings=())
    for errors, fit in (("normal", normal_fit), ("student", student_fit)):
        ours, single = found.alpha_test().loc[" + ".join(FACTORS), errors], fit.alpha_test("model")
        gap = abs(ours["log_bayes_factor"] - single["log_bayes_factor"])
        assert 0 < gap < 4 * np.hypot(ours["se"], single["se"]) and single["training"] == TRAINING
        assert ours["sharpe_log_bayes_factor"] == fit.alpha_test()["log_bayes_factor"]


def test_other_searches_tell_alphas_from_none_and_compile_nothing(comparison, options):
    compiled = marginal.batch_terms._cache_size()
    for alpha in (0, 1):
        returns = reference.with_alphas(RETURNS, FACTOR_DATA, alpha)
        found = jd.compare_factors(
            returns, FACTOR_DATA, always="_idle", seed=1, trainings=(), **options
        )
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
        ({"traded": True, "nontraded": "_idle"}, "Leave out nontraded"),
        ({"intercept": False, "nontraded": "_idle"}, "even a true model has intercepts"),
        ({"alpha_prior": "trained"}, "alpha_prior cannot be"),
        ({"errors": "t"}, "'both'"),
        ({"trainings": [30, 4]}, "takes 6 dates"),
        ({"trainings": [0.5]}, "whole number"),
        ({"trainings": 10**20, "traded": True}, "only 230 dates"),
        ({"checkpoint": 3}, "path of a file"),
        ({"draws": 3}, "draws must be"),
        ({"device": "abacus"}, "device must be"),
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
    with pytest.warns(jd.DataWarning, match="restricts the centre"):
        found = jd.compare_factors(
            None, factors, traded=True, nu=grid, prior=prior, trainings=()
        ).models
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


def test_a_skewed_factor_without_an_alpha_is_left_out():
    rng = np.random.default_rng(0)
    priced, skewed = rng.normal(0.6, 4, 600), reference.skewed(rng, 600)
    factors = pd.DataFrame({"priced": priced, "skewed": skewed - skewed.mean()})
    found = jd.compare_factors(None, factors, traded=True)
    assert np.median(factors["skewed"]) > 0.4  # the centre that Student-t errors would test
    assert (found.inclusion_by_training.loc["skewed"] < 0.5).all()
    assert set(found.models["errors"]) == {"normal"}


def test_a_ranking_that_moves_with_training_is_shown_and_warned_of(six_factors, tmp_path):
    def search(**options):
        return jd.compare_factors(None, six_factors, traded=True, **options)

    with pytest.warns(jd.DataWarning, match=r"36, 66 and 120 .* for 'SMB' from 0.09 to 0.8\d\. "):
        found = search(trainings=(36, 120))
    for length, column in found.inclusion_by_training.items():
        alone = search(prior=jd.SURPrior(training=length), trainings=())
        np.testing.assert_allclose(column, alone.inclusion)
        shares = alone.models.set_index(["factors", "intercept"])["probability"]
        np.testing.assert_allclose(found.models_by_training[length][shares.index], shares)
    assert found.inclusion["HML"] < 0.1
    found.save(tmp_path / "fit.nc")
    assert "depends on the training sample" in repr(jd.load(tmp_path / "fit.nc").summary())
    with pytest.raises(jd.InputError, match="one length of training"):
        _ = alone.inclusion_by_training


def test_a_search_of_comovement_is_repeated_under_other_trainings():
    returns = RETURNS + np.outer(FACTOR_DATA["_idle"], [0.1, 0, 0])  # so that it is in doubt

    def search(training, trainings):
        prior = jd.SURPrior(training=training)
        return jd.compare_factors(
            returns, FACTOR_DATA, errors="normal", prior=prior, trainings=trainings
        )

    found, alone = search(TRAINING, [60]), search(60, ())
    table = found.inclusion_by_training
    np.testing.assert_allclose(table[TRAINING], found.inclusion)
    np.testing.assert_allclose(table[60], alone.inclusion, atol=0.01)
    assert np.ptp(table.loc["_idle"]) > 0.05


def test_a_model_without_a_rival_is_not_estimated_again(options, comparison):
    compiled = marginal.batch_terms._cache_size()
    found = jd.compare_factors(RETURNS, FACTOR_DATA, always="_idle", **options)
    assert list(found.inclusion_by_training) == [15, 30, 60]
    np.testing.assert_allclose(found.inclusion_by_training, 1)
    assert marginal.batch_terms._cache_size() == compiled


def test_a_search_with_traded_factors_warns_of_one_that_is_no_return():
    growth = FACTOR_DATA.assign(growth=np.random.default_rng(0).normal(0.3, 0.2, 230))
    with pytest.warns(jd.DataWarning, match="must be an excess return, but 'growth' has a mean"):
        jd.compare_factors(None, growth, traded=True, trainings=())


def test_a_search_says_so_if_the_alphas_cannot_be_tested(options):
    fixed = {"errors": "normal", "prior": options["prior"], "trainings": ()}
    returns = FACTOR_DATA @ pd.DataFrame([[1, 2, 1], [1, 1, 3]], FACTORS)
    with pytest.warns(jd.DataWarning) as caught:
        found = jd.compare_factors(returns, FACTOR_DATA, **fixed)
    assert "alphas were not tested" in str(caught[0].message) and found.models["intercept"].all()
    assert np.isnan(found.alpha_test()["log_bayes_factor"].iloc[0])
    assert "not tested" in repr(found.summary())
