"""Maximum likelihood, and what a fit says about the curve."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat

import jaxdapm as jd
from jaxdapm.cli.commands.yields import Yields
from jaxdapm.cli.inputs import Source
from jaxdapm.families.term_structure.maths import decomposition, maximum
from jaxdapm.families.term_structure.maths.problem import moments
from jaxdapm.families.term_structure.maths.simulate import MATURITIES, WEIGHTS, design, simulate
from jaxdapm.inference.runtime.compiling import one_off


def test_the_estimates_are_those_of_joslin_singleton_and_zhu(real_data):
    yields = jd.read_table(real_data / "jsz_yields.csv")
    theirs = loadmat(real_data / "sample_RY_model_jsz.mat")
    fit = jd.TermStructureModel(yields, units="decimal", weights=theirs["W"]).fit()
    assert fit.converged
    assert fit.loglik == pytest.approx(8210.0508, abs=1e-4)
    np.testing.assert_allclose(fit.q_eigenvalues, 1 + np.diag(theirs["K1Q_X"]), atol=2e-6)
    assert fit.q_drift == pytest.approx(1.8397e-4, rel=2e-4)
    assert fit.error_sd == pytest.approx(7.2017e-4, rel=1e-4)
    loadings = np.vstack([theirs["AcP"], theirs["BcP"]]).T
    np.testing.assert_allclose(fit.loadings(), loadings, atol=1e-5)


@pytest.mark.validate
def test_a_maximum_with_a_unit_root_and_two_equal_ones_converges(liu_wu):
    yields = liu_wu.loc["1985":"2022"]
    fit = jd.TermStructureModel(yields, units="percent", eigenvalues="real").fit()
    assert jd.TermStructureModel(yields, units="percent").fit().loglik > fit.loglik + 30
    first, second, third = fit.q_eigenvalues
    assert fit.converged
    assert 1 - 1e-6 < first < 1
    assert second == pytest.approx(third, abs=1e-6)
    assert "eigenvalue 2 equals eigenvalue 3" in " ".join(fit.notes)
    assert np.isfinite(fit.prices_se).all(axis=None)
    assert np.isfinite(fit.term_premium(120)).all()


@pytest.mark.validate
@pytest.mark.parametrize(
    ("source", "factors"), [("FBFitted.txt", 3), ("example", 1), ("example", 3), ("example", 5)]
)
def test_it_converges_unaided_on_real_yields(real_data, source, factors):
    example = source == "example"
    yields = jd.example_data("mcculloch_kwon") if example else jd.read_table(real_data / source)
    fit = jd.TermStructureModel(yields, factors, units="percent", eigenvalues="real").fit()
    print(source, factors, f"{fit.loglik:.2f}", fit.q_eigenvalues.round(5), fit.error_sd)
    assert fit.converged
    assert np.isfinite(fit.parameters).all(axis=None)


@pytest.mark.validate
def test_standard_errors_cover_the_truth(x64):
    truth, bonds = design("restricted")
    free, samples, covered = truth.prices != 0, 400, []
    draw = jax.jit(lambda key: moments(simulate(key, truth, bonds, 300), bonds))
    climb, curvature = one_off(maximum.maximum), one_off(maximum.curvature)
    for key in jax.random.split(jax.random.key(0), samples):
        data = draw(key)
        found = climb(data, free)
        errors = curvature(found, data, free).errors
        true, estimate, error = (
            np.hstack([np.ravel(part) for part in each])
            for each in (truth, found.parameters, errors)
        )
        covered.append((np.abs(estimate - true) < 1.96 * error)[true != 0])
    coverage = np.mean(covered, axis=0)
    print("coverage", coverage)
    np.testing.assert_allclose(coverage, 0.95, atol=3.5 * np.sqrt(0.95 * 0.05 / samples))


def test_a_restricted_fit_recovers_its_design(model, estimates):
    fit = model.fit(free="factor_1:factor_2")
    truth = {
        "q_drift": 4.9e-5 * 1200,
        "q_eigenvalues[1]": 0.9916,
        "q_eigenvalues[2]": 0.975,
        "shock_root[factor_2:factor_1]": 0.6e-4 * 1200,
        "error_sd": 0.02,
        "prices[factor_1:factor_2]": -0.0375,
    }
    table = fit.parameters.loc[list(truth)]
    assert ((table["estimate"] - pd.Series(truth)).abs() < 3.5 * table["se"]).all()
    assert (fit.prices != 0).to_numpy().tolist() == [[False, False, True], [False] * 3]
    assert fit.prices_se.isna().sum(axis=None) == 5
    assert 0 < 2 * (estimates.loglik - fit.loglik) < 20.5  # χ² with 5 degrees, at 0.1%


@pytest.mark.validate
def test_real_eigenvalues_give_the_same_maximum_when_it_is_inside_both_forms(simulated, estimates):
    model = jd.TermStructureModel(
        simulated, 2, units="percent", weights=WEIGHTS, eigenvalues="real"
    )
    fit = model.fit()
    assert fit.loglik == pytest.approx(estimates.loglik, abs=1e-6)
    np.testing.assert_allclose(fit.parameters, estimates.parameters, rtol=2e-3)


def test_unrestricted_dynamics_are_least_squares(estimates):
    factors = estimates.factors.to_numpy() / 1200
    ols = np.linalg.lstsq(np.insert(factors[:-1], 0, 1, axis=1), factors[1:])[0]
    np.testing.assert_allclose(estimates._economy("p").dynamics[0], ols, rtol=1e-7)


def test_zero_risk_prices_give_no_term_premium(model):
    fit = model.fit(free=[])
    np.testing.assert_allclose(fit.term_premium(120), 0, atol=1e-12)
    np.testing.assert_allclose(fit.term_premium(120, start=60), 0, atol=1e-12)
    assert fit.return_r_squared().abs().max() < 1e-20
    assert fit.persistence()["P"] == pytest.approx(fit.q_eigenvalues[0])


def test_the_term_premium_is_the_mean_of_expected_one_month_returns(estimates):
    # y(2) − ỹ(2) = ½ (E rx(2) + ½ Var rx(2)), which ties prices under Q to forecasts under P.
    economy = estimates._economy("p")
    variance = decomposition.forecast_variance(economy, economy.short_rate, 1)
    expected = estimates.expected_excess_return(2, holding=1) + 100 * variance / 2
    np.testing.assert_allclose(estimates.term_premium(2), 12 * expected / 2, atol=1e-10)


def test_rates_and_returns_keep_their_identities(estimates):
    fit, close = estimates, np.testing.assert_allclose
    y = fit.fitted_yield
    close(y(120), fit.risk_neutral_yield(120) + fit.term_premium(120))
    close(fit.forward_rate(120, start=60), 2 * y(120) - y(60))
    close(y(60) + fit.pricing_errors()[60], fit.yields[60])
    close(fit.pricing_errors() @ fit.weights.T, 0, atol=1e-10)
    close(fit.expected_short_rate(0), y(1))
    close(fit.excess_return(60), (5 * y(60) - 4 * y(48).shift(-12) - y(12))[:-12], atol=1e-10)
    close(fit.forecast(1, horizon=24)["mean"].iloc[-1], fit.expected_short_rate(24).iloc[-1])


def test_forecasts_and_r_squared_match_simulation(estimates):
    p, q = estimates._economy("p"), estimates._economy("q")
    rng, paths = np.random.default_rng(0), 20_000

    def advance(states, months):
        for _ in range(months):
            moved = states @ p.dynamics[0] + rng.standard_normal((paths, 2)) @ p.shock_root[0].T
            states = np.insert(moved, 0, 1, axis=1)
        return states

    one, four, five = (-m * decomposition.forward_rate(q, 0, m)[0] for m in (12, 48, 60))
    states = advance(np.tile(estimates._states()[-1], (paths, 1)), 12)
    outcomes, forecast = -1200 * states @ five / 60, estimates.forecast(60).iloc[-1]
    simulated = [outcomes.mean(), outcomes.std(), *np.quantile(outcomes, [0.05, 0.95])]
    np.testing.assert_allclose(forecast, simulated, atol=0.05 * outcomes.std())
    assert forecast.name == estimates.yields.index[-1] + 12

    states = advance(states, 500)
    returns = advance(states, 12) @ four - states @ (five - one)
    explained = 1 - np.linalg.lstsq(states, returns)[1][0] / paths / returns.var()
    assert estimates.return_r_squared([60])[60] == pytest.approx(explained, abs=0.02)


@settings(max_examples=4)
@given(st.permutations(range(7)), st.floats(0.1, 10))
def test_units_column_order_and_the_scale_of_weights_change_nothing(
    simulated, estimates, order, stretch
):
    fit = jd.TermStructureModel(
        simulated.to_numpy()[:, order] / 100,
        2,
        units="decimal",
        weights=stretch * np.array(WEIGHTS)[:, order],
        maturities=np.array(MATURITIES)[order],
    ).fit()
    assert fit.loglik == pytest.approx(estimates.loglik, abs=1e-6)
    np.testing.assert_allclose(100 * fit.term_premium(120), estimates.term_premium(120), atol=1e-5)


def test_negative_yields_shift_the_expectations_and_not_the_premium(simulated, estimates):
    shift = simulated.max(axis=None) * 0.8
    fit = jd.TermStructureModel(simulated - shift, 2, units="percent", weights=WEIGHTS).fit()
    assert (fit.yields < 0).mean(axis=None) > 0.5
    assert fit.loglik == pytest.approx(estimates.loglik, abs=1e-6)
    np.testing.assert_allclose(fit.term_premium(120), estimates.term_premium(120), atol=1e-5)


def test_quarterly_dates_count_maturities_in_quarters(simulated):
    truth, _ = design("restricted")
    yields = simulated.to_numpy() / 3  # the same rates per period, with a quarter as the period
    index = pd.period_range("1940Q1", periods=300, freq="Q")
    frame = pd.DataFrame(yields, index, [f"{3 * quarters}m" for quarters in MATURITIES])
    fit = jd.TermStructureModel(frame, 2, units="percent", weights=WEIGHTS).fit()
    np.testing.assert_allclose(fit.q_eigenvalues, truth.q_eigenvalues, atol=1e-3)
    assert fit.error_sd == pytest.approx(400 * truth.error_sd, rel=0.06)
    assert (fit.fitted_yield(360) - frame["360m"]).std() < fit.error_sd
    with pytest.raises(jd.InputError, match="multiple of the 3"):
        fit.term_premium(100)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.term_premium(0), "maturity, in months, must be"),
        (lambda fit: fit.term_premium("10y"), "maturity, in months, must be"),
        (lambda fit: fit.term_premium(10**9), "at most 1200"),
        (lambda fit: fit.forward_rate(60, start=60), "start must be below"),
        (lambda fit: fit.excess_return(12), "holding must be below"),
    ],
)
def test_impossible_questions_are_refused(estimates, ask, message):
    with pytest.raises(jd.InputError, match=message):
        ask(estimates)


def test_the_command_writes_a_fit_and_its_tables(simulated, tmp_path):
    simulated.to_csv(tmp_path / "yields.csv")
    options = {"units": "percent", "factors": 2, "method": "ml", "quiet": True}
    Yields(Source(tmp_path / "yields.csv"), free=["level:slope"], out=tmp_path / "out", **options)()
    fit = jd.load(tmp_path / "out" / "fit.nc")
    written = pd.read_csv(tmp_path / "out" / "term_premium.csv").query("maturity == 120")
    np.testing.assert_allclose(written["term_premium"], fit.term_premium(120))
    assert fit.settings["free"] == ["level:slope"]
    with pytest.warns(jd.DataWarning, match="g has no effect on maximum likelihood"):
        Yields(Source(tmp_path / "yields.csv"), g=10, **options).estimate()
