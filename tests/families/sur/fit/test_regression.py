"""One model, from input to report."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import jaxdapm as jd
from jaxdapm.cli.app import main
from jaxdapm.families.sur.analyses import evidence
from jaxdapm.families.sur.maths import elicit
from jaxdapm.results.arviz_bridge import arviz
from tests.families.sur import reference
from tests.families.sur.reference import ASSETS, FACTORS, TRAINING, market

RETURNS, FACTOR_DATA = market()
FEW = {"draws": 250, "warmup": 50}


@pytest.mark.parametrize("name", ["normal_fit", "student_fit"])
def test_the_evidence_matches_importance_sampling(name, request, x64):
    fit = request.getfixturevalue(name)
    prior = jax.device_get(
        jax.jit(elicit.problem)(fit._specification.family(), np.ones(3, bool)).prior
    )
    covariance = np.kron(np.linalg.inv(prior.spread[0]), prior.spread[1])
    data = RETURNS[TRAINING:], FACTOR_DATA[TRAINING:]
    law = prior.mean.T.ravel(), covariance, float(prior.df), prior.inverse_scale
    value, se = reference.evidence(fit, *data, *law, fit.settings["nu"] or [None])
    found = fit.evidence()
    assert found.reliable and np.hypot(se, found.se) < 0.04
    assert abs(found.log_marginal_likelihood - value) < 4 * np.hypot(se, found.se)


def test_the_posterior_covers_the_truth(student_fit):
    posterior = student_fit.posterior
    assert posterior.beta.dims == ("chain", "draw", "asset", "factor")
    for name, truth in (("alpha", 0), ("beta", [[0.8, 0], [1.0, 0], [1.3, 0]])):
        draws = np.vstack(posterior[name].values)
        assert np.all(abs(draws.mean(axis=0) - truth) < 4 * draws.std(axis=0))
    assert (posterior.nu == 4).mean() > 0.8
    diagonal = np.diagonal(student_fit.scale_matrix(), axis1=2, axis2=3)
    np.testing.assert_allclose(np.sqrt(diagonal), posterior.residual_scale, rtol=1e-5)


def test_densities_at_old_and_new_dates_are_scipys(student_fit):
    returns, factors = (frame[-2:] for frame in market(240, seed=1))
    returns.iloc[1, 1] = np.nan
    alpha, beta, nu = (student_fit.posterior[name].values for name in ("alpha", "beta", "nu"))
    scale = student_fit.scale_matrix().values

    def scipys(y, f, at):
        o = ~np.isnan(y)
        law = stats.multivariate_t((alpha[at] + beta[at] @ f)[o], scale[at][np.ix_(o, o)], nu[at])
        return law.logpdf(y[o])

    expected = scipys(RETURNS.values[-1], FACTOR_DATA.values[-1], (1, 7))
    assert student_fit.log_likelihood()[1, 7, -1] == pytest.approx(expected)
    each = [scipys(returns.values[1], factors.values[1], at) for at in np.ndindex(nu.shape)]
    found = student_fit.log_predictive(returns.iloc[:, ::-1], factors.iloc[:, ::-1])
    assert found.index.equals(returns.index)
    assert found.iloc[1] == pytest.approx(special.logsumexp(each) - np.log(nu.size))
    alone = student_fit.log_predictive(returns.values[1:], factors.values[1:])
    assert alone.item() == pytest.approx(found.iloc[1])


@pytest.mark.parametrize("gap", [False, True])
def test_an_extreme_new_date_has_its_exact_density_under_normal_errors(gap):
    """With γ known to be zero the predictive law is Student-t, and a gap in the last asset leaves
    that of the others as it is."""
    returns, new = RETURNS[30:].copy(), np.array([[1, -2, np.nan], [60, -50, np.nan]])
    if gap:
        returns.iloc[:20, 2] = np.nan
    prior = jd.SURPrior(coef_mean=0, coef_cov=1e-16, wishart_df=6, wishart_scale=0.1)
    fit = jd.SURModel(returns, FACTOR_DATA, prior=prior).sample(**FEW)
    nu, seen = 6 + 200 - 3 + 1, returns.values[:, :2]
    law = stats.multivariate_t(shape=(10 * np.eye(2) + seen.T @ seen) / nu, df=nu)
    found = fit.log_predictive(new, np.ones((2, 2)))
    np.testing.assert_allclose(found, law.logpdf(new[:, :2]), atol=1e-4)


def test_a_density_that_rests_on_a_few_draws_is_flagged(normal_fit):
    with pytest.warns(jd.ConvergenceWarning, match="density at '?1'? rests on fewer"):
        normal_fit.log_predictive(np.zeros((2, 3)), [[0, 0], [0, 3000]])


def test_predictions_are_of_new_dates_of_the_same_frequency(normal_fit):
    returns, factors = market(240)
    with pytest.raises(jd.InputError, match=r"already seen .?2009-02"):
        normal_fit.log_predictive(returns[229:], factors[229:])
    with pytest.raises(jd.InputError, match="already seen"):
        normal_fit.log_predictive(returns[:1].to_timestamp(), factors[:1].to_timestamp())
    days = pd.bdate_range("2020-01-06", periods=240)
    with pytest.raises(jd.InputError, match="frequencies differ"):
        normal_fit.log_predictive(returns.set_axis(days), factors.set_axis(days))


def test_rows_without_dates_are_not_matched_to_newest_first_dates(normal_fit):
    returns, factors = (frame[::-1] for frame in market(240))
    for use in (jd.SURModel, jd.compare_factors, normal_fit.log_predictive):
        with pytest.raises(jd.InputError, match="oldest to newest"):
            use(returns, factors.values)


def test_predictive_draws_are_student_t_around_each_draw(student_fit):
    posterior, factors = student_fit.posterior, FACTOR_DATA[-1:]
    drawn = student_fit.predict(factors, seed=1)
    assert drawn.dims == ("chain", "draw", "date", "asset")
    errors = (
        drawn.values[:, :, 0] - posterior.alpha.values - posterior.beta.values @ factors.values[0]
    )
    solved = np.linalg.solve(student_fit.scale_matrix().values, errors[..., None])[..., 0]
    levels = stats.f.cdf(np.sum(errors * solved, axis=-1) / 3, 3, posterior.nu.values)
    assert stats.kstest(levels.ravel(), "uniform").pvalue > 0.001
    with pytest.raises(jd.InputError, match="new factors lack '_idle'"):
        student_fit.predict(factors.iloc[:, :1])
    with pytest.raises(jd.InputError, match="factor is missing"):
        student_fit.predict(factors * [1, np.nan])


def test_arviz_gets_the_dates_after_training_and_replicates_of_them(normal_fit):
    found = normal_fit.to_arviz(draws=200, predictive=True)
    np.testing.assert_array_equal(found["observed_data"]["returns"], RETURNS[TRAINING:])
    densities = found["log_likelihood"]["returns"]
    np.testing.assert_allclose(densities, normal_fit.log_likelihood()[:, densities["draw"].values])
    replicated = found["posterior_predictive"]["returns"].std(("chain", "draw", "date"))
    np.testing.assert_allclose(replicated, RETURNS[TRAINING:].std(), rtol=0.05)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_loo_prefers_the_true_law(normal_fit, student_fit):
    ranks = arviz().compare({"normal": normal_fit.to_arviz(), "student": student_fit.to_arviz()})
    assert ranks.index[0] == "student"


@settings(max_examples=3)
@given(st.floats(1e-4, 1e3), st.floats(1e-4, 1e3))
def test_units_change_only_the_units(normal_fit, options, of_returns, of_factors):
    model = jd.SURModel(RETURNS * of_returns, FACTOR_DATA * of_factors, prior=options["prior"])
    fit = model.sample(**FEW)
    rescaled = fit.posterior.beta * of_factors / of_returns
    np.testing.assert_allclose(rescaled, normal_fit.posterior.beta, atol=1e-8)
    jacobian = RETURNS[TRAINING:].size * np.log(of_returns)
    assert fit.evidence()[0] + jacobian == pytest.approx(normal_fit.evidence()[0], abs=1e-6)


def test_the_default_prior_is_weak_in_any_units():
    fit, small = (jd.SURModel(RETURNS[30:] * c, FACTOR_DATA + 50).sample(**FEW) for c in (1, 1e-3))
    np.testing.assert_allclose(small.posterior.alpha * 1e3, fit.posterior.alpha, atol=1e-7)
    regressors = np.column_stack([np.ones(200), FACTOR_DATA[30:] + 50])
    least_squares = np.linalg.lstsq(regressors, RETURNS[30:])[0][0]
    alpha = np.vstack(fit.posterior.alpha.values)
    assert np.all(abs(alpha.mean(axis=0) - least_squares) < 0.15 * alpha.std(axis=0))
    assert evidence.tested(fit._specification).prior.training == 20


def test_new_data_of_the_same_shape_compiles_nothing(normal_fit, options, caplog):
    normal_fit.evidence()
    returns, factors = market(seed=3)
    with jax.log_compiles():
        shifted = (reference.with_alphas(returns, factors, alpha) for alpha in (0, 1))
        models = (jd.SURModel(each, factors, prior=options["prior"]) for each in shifted)
        zero, large = (model.sample(**FEW, seed=5).alpha_test("model") for model in models)
    assert "Compiling" not in caplog.text
    assert zero["log_bayes_factor"] > 0 and zero["grs_p_value"] > 0.999
    assert large["log_bayes_factor"] < -5 and large["grs_p_value"] < 1e-4


def test_a_loaded_fit_does_all_that_a_fresh_one_does(options, student_fit, tmp_path):
    fit = jd.SURModel(RETURNS, FACTOR_DATA, **options).sample(**FEW, chains=8)
    fit.save(tmp_path / "fit.nc")
    loaded = jd.load(tmp_path / "fit.nc")
    assert loaded.evidence() == student_fit.evidence()
    assert list(loaded.posterior.asset) == ASSETS and list(loaded.posterior.factor) == FACTORS
    assert loaded.log_likelihood().equals(fit.log_likelihood())
    page = loaded.report(tmp_path / "report.html").read_text()
    assert "&lt;script&gt;" in page and "<script>" not in page and "Are the alphas zero?" in page
    assert r"\$R\_f\$ \& 5\%" in loaded.summary().to_latex()


def test_more_assets_than_dates_with_gaps_and_no_intercept(tmp_path):
    rng = np.random.default_rng(0)
    factor = rng.normal(size=(8, 1))
    returns = factor + 0.1 * rng.normal(size=(8, 12))
    returns[:2, 0] = np.nan
    prior = jd.SURPrior(coef_mean=[0.0], coef_cov=4.0, wishart_df=20, wishart_scale=np.eye(12) * 5)
    fit = jd.SURModel(returns, factor, intercept=False, prior=prior).sample()
    assert fit.converged and "alpha" not in fit.posterior
    assert np.all(abs(fit.posterior.beta.mean(("chain", "draw")) - 1) < 0.25)
    fit.save(tmp_path / "fit.nc")
    loaded = jd.load(tmp_path / "fit.nc")
    jax.tree.map(
        np.testing.assert_array_equal, loaded._specification.family(), fit._specification.family()
    )
    with pytest.raises(jd.InputError, match="no alphas"):
        loaded.alpha_test()


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"coef_cov": [[1, 2], [2, 1]]}, "coef_cov is not positive definite"),
        ({"coef_cov": -1}, "not positive definite"),
        ({"wishart_scale": np.ones((3, 3))}, "wishart_scale is not positive definite"),
        ({"wishart_scale": [[1, 0.5], [0, 1]]}, "not symmetric"),
        ({"wishart_scale": np.ones((2, 3))}, "square"),
        ({"wishart_df": 2}, "too few degrees of freedom for 3 assets"),
        ({"coef_mean": [0, 1]}, r"shape \(2,\).*\(3,\) or \(3, 3\) or \(9,\)"),
        ({"coef_cov": np.eye(4)}, r"shape \(4, 4\)"),
        ({"coef_mean": "zero"}, "finite number"),
        ({"coef_cov": np.inf}, "finite number"),
        ({"training": 0.1}, "whole number"),
        ({"training": 4}, "takes 6 dates"),
        ({"training": 230}, "only 230 dates"),
    ],
)
def test_a_bad_prior_is_refused(prior, message):
    with pytest.raises(jd.InputError, match=message):
        jd.SURModel(RETURNS, FACTOR_DATA, prior=jd.SURPrior(**prior))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"nu": 0.5}, "too few degrees of freedom"),
        ({"nu": []}, "no values"),
        ({"nu": "five"}, "nu must be"),
        ({"nu": [5, np.inf]}, "nu must be"),
        ({"nu": 5, "errors": "normal"}, "no nu"),
        ({"errors": "t"}, "errors cannot be"),
        ({"prior": {"training": 9}}, "must be a SURPrior"),
        ({"returns": RETURNS.assign(cash=0.0)}, "'cash' do not vary"),
        ({"factors": FACTOR_DATA.assign(copy=FACTOR_DATA["_idle"])}, "collinear"),
        (
            {
                "returns": RETURNS.assign(late=RETURNS["a/b"][40:]),
                "prior": jd.SURPrior(training=30),
            },
            "leave out 'late'",
        ),
    ],
)
def test_a_bad_model_is_refused(change, message):
    with pytest.raises(jd.InputError, match=message):
        jd.SURModel(**({"returns": RETURNS, "factors": FACTOR_DATA} | change))


def test_every_way_to_write_a_prior_means_the_same():
    own, mean = np.diag([1.0, 2.0]), np.array([0.0, 1.0])
    forms = [
        (mean, [1, 2]),
        (np.tile(mean, (3, 1)), own),
        (np.tile(mean, 3), np.kron(np.eye(3), own)),
    ]
    for coef_mean, coef_cov in forms:
        parts = jd.SURPrior(coef_mean=coef_mean, coef_cov=coef_cov)._given(3, 2)
        np.testing.assert_array_equal(parts.mean, [[0, 0, 0], [1, 1, 1]])
        np.testing.assert_array_equal(parts.spread.regressor_covariance, own)


def test_the_command_gives_the_librarys_answer(normal_fit, tmp_path, capsys):
    for name, frame in (("returns", RETURNS), ("factors", FACTOR_DATA)):
        frame.rename_axis("date").to_csv(tmp_path / f"{name}.csv")
    command = ["sur", f"{tmp_path}/returns.csv", "--factors", f"{tmp_path}/factors.csv"]
    command += ["--training", "30", "--draws", "250", "--warmup", "50", "--out", f"{tmp_path}/out"]
    assert main([*command, "--nu", "3,x"]) == 2
    assert "--nu" in capsys.readouterr().err
    assert main([*command, "--quiet"]) == 0
    written = pd.read_csv(tmp_path / "out/evidence.csv")["log_marginal_likelihood"].item()
    assert written == pytest.approx(normal_fit.evidence().log_marginal_likelihood)
    assert "evidence" in jd.load(tmp_path / "out/fit.nc")._groups
    assert main([*command, "--quiet", "--overwrite", "--alpha-prior", "model"]) == 0
    stored = jd.load(tmp_path / "out/fit.nc")
    assert "alpha_test" in stored._groups
    pd.testing.assert_series_equal(stored.alpha_test(), normal_fit.alpha_test("model"))
    assert main([*command, "--quiet", "--overwrite", "--nontraded", "_idle"]) == 0
    assert "premium of '_idle' is free" in repr(jd.load(tmp_path / "out/fit.nc").summary())


def test_the_test_of_the_alphas_is_the_same_under_either_law(normal_fit, student_fit):
    test = normal_fit.alpha_test()
    pd.testing.assert_series_equal(student_fit.alpha_test(), test)
    wider = normal_fit.alpha_test(sharpe_multiple=3)["log_bayes_factor"]
    assert wider == normal_fit.summary().tables["alpha_priors"].loc[3, "log_bayes_factor"]
    assert wider != test["log_bayes_factor"]
    assert "need traded factors" in repr(normal_fit.summary())
    for wrong in (
        {"sharpe_multiple": 1},
        {"prior": "flat"},
        {"prior": "model", "sharpe_multiple": 2},
    ):
        with pytest.raises(jd.InputError, match=r"sharpe_multiple|prior cannot be"):
            normal_fit.alpha_test(**wrong)


def test_a_factor_that_is_no_excess_return_is_noted_and_can_be_named(options):
    factors = FACTOR_DATA - [3, 0]  # the model is true, but the factor's mean is not its premium
    fit = jd.SURModel(RETURNS, factors, prior=options["prior"]).sample(**FEW)
    assert any("needs traded factors" in note for note in fit.notes)
    with pytest.warns(jd.DataWarning, match="if a constant is added to"):
        assert fit.alpha_test()["log_bayes_factor"] < -10
    named = jd.SURModel(RETURNS, factors, prior=options["prior"], nontraded=FACTORS[0])
    fit = named.sample(**FEW)
    assert fit.alpha_test()["grs_p_value"] > 0.05 and "needs traded" not in str(fit.notes)
    with pytest.raises(jd.InputError, match="even a true model has intercepts"):
        fit.alpha_test("model")


def test_a_fit_of_the_last_release_keeps_its_test_and_gains_the_new_one():
    fit = jd.load(Path(__file__).parents[3] / "stored/sur-1.nc")
    assert fit.alpha_test()["training"] > 0 == fit.alpha_test("sharpe")["training"]
