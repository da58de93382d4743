"""The findings follow what was planted, and the likelihood's bands have the right law."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxdapm as jd
from jaxdapm.families.term_structure.analyses import comparison, estimation
from jaxdapm.families.term_structure.analyses.views import Views, premium_landmarks
from jaxdapm.families.term_structure.maths.simulate import WEIGHTS
from jaxdapm.families.term_structure.report import findings, tables
from jaxdapm.results import phrases


def test_the_posterior_gives_its_last_premium_and_its_likeliest_risk_price(sampled):
    premium, _, classical, risks, _ = sampled._findings()
    last = sampled.term_premium(120).iloc[-1]
    assert f"is {phrases.estimate(*last[['mean', 'lower', 'upper']], '%', per='a year')}" in premium
    assert classical.startswith("An unrestricted VAR")
    risk, driver = sampled.inclusion.idxmax().split(":")
    assert f"the effect of {driver} on the price of {risk} risk" in risks


def test_a_risk_price_is_kept_only_if_it_is_probable():
    sure, unsure = (
        findings.selected_risks(pd.Series([0, top, 0, 0, 0.5, 0]), ["level", "slope"], 0.5)
        for top in (0.95, 0.8)
    )
    assert "1 of the 6 risk prices: the constant in the price of slope risk (0.95)" in sure
    assert "none of the 6 risk prices; the likeliest" in unsure and unsure.endswith("for 2.")


def test_risk_prices_are_named_only_beyond_their_errors():
    prices = pd.DataFrame([[0, 0, 3.0], [2.0, 0, 0]], ["level", "slope"])
    clear, noisy = (findings.tested_risks(prices, 0 * prices + se, False) for se in (1, 2))
    assert clear.endswith("6 tests): the effect of slope on the price of level risk.")
    assert "none of the 6" in noisy


def test_landmarks_are_those_of_the_path(sampled, estimates):
    assert_allclose(premium_landmarks(sampled, 60).loc["last"], sampled.term_premium(60).iloc[-1])
    path = estimates.term_premium(60)
    expected = [path.iloc[-1], path.mean(), path.iloc[-1] - path.iloc[0]]
    assert_allclose(premium_landmarks(estimates, 60)["mean"], expected)


def test_findings_do_not_depend_on_the_units(simulated, regressed):
    with pytest.warns(jd.DataWarning):
        model = jd.TermStructureModel(simulated / 100, 2, units="decimal")
        decimal = model.fit(method="acm", bootstrap=200)
    assert decimal._findings() == regressed._findings()


def test_one_date_has_findings_too(estimates, simulated):
    text = " ".join(estimates.apply(simulated.iloc[[5]]).summary().findings)
    assert text.startswith(f"At {simulated.index[5]} the 10-year") and "averaged" not in text


def test_the_asymptotic_draws_have_the_errors_of_the_hessian(estimates, monkeypatch):
    monkeypatch.setattr(comparison, "_LEAST_STATIONARY", 1)
    bands = comparison.asymptotic(estimates._groups, estimates.settings)
    drawn = bands._economy("p").dynamics.std(axis=0).T * [estimates.settings["scale"], 1, 1]
    assert_allclose(drawn, estimates.prices_se, rtol=4 / (2 * 500) ** 0.5)  # 500 pairs of draws


def test_a_band_holds_its_estimate_though_many_draws_explode(simulated):
    model = jd.TermStructureModel(simulated[:60], 2, units="percent", weights=WEIGHTS)
    with warnings.catch_warnings(action="ignore"):
        fit = model.fit(free=[0, 0, 0, 0, 1, 0])
    marks = tables.landmarks(fit, fit._beside().bands, 120)
    assert marks["mean"].between(marks["lower"], marks["upper"]).all()


@pytest.mark.validate
@pytest.mark.parametrize(("dates", "least"), [(426, 0.8), (180, 0.7)])
def test_the_asymptotic_bands_are_somewhat_narrow(fed_parameters, dates, least):
    """Histories from the fit to the Board's curve since 1990, with the dynamics under Q known."""
    yields = jd.zero_yields(fed_parameters.loc["1990":"2025-06"], [3, 6, 12, 24, 36, 60, 84, 120])
    fit = jd.TermStructureModel(yields, 3, units="percent").fit()
    p, settings, loadings = fit._economy("p"), fit.settings, fit.loadings().to_numpy()
    rng, covered = np.random.default_rng(1), []
    for _ in range(150):
        states = np.tile(fit._states()[0], (dates, 1))
        for t in range(1, dates):
            states[t, 1:] = states[t - 1] @ p.dynamics[0] + p.shock_root[0] @ rng.normal(size=3)
        curve = loadings[:, 0] + settings["scale"] * states[:, 1:] @ loadings[:, 1:].T
        curve = pd.DataFrame(curve, fit.yields.index[:dates], fit.yields.columns)
        groups = fit._groups | {"data": estimation.data_group(curve, fit.weights)}
        truth = premium_landmarks(Views(groups, settings), 120)["mean"]
        groups["economy"] = comparison.unrestricted(groups, settings)._groups["economy"]
        band = premium_landmarks(comparison.asymptotic(groups, settings), 120)
        covered.append(truth.between(band["lower"], band["upper"]))
    shares = pd.DataFrame(covered).mean()
    print(f"{dates} months: {shares.round(2).to_dict()}")
    assert shares.between(least, 0.95).all()
