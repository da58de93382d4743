"""R², the distance, the test of the pricing errors, and the verdict."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxdapm as jd
from jaxdapm.families.prices.analyses.cross_section import CrossSection

pytestmark = pytest.mark.filterwarnings("ignore::jaxdapm.DataWarning")


def plain(returns, factors, weights, kind):
    """R² with an intercept, and the distance, from weighted moments."""
    assets = returns.shape[1]
    cov = np.cov(np.c_[returns, factors].T, aweights=weights, ddof=0)
    mean, own, cross = (
        weights @ returns / weights.sum(),
        cov[:assets, :assets],
        cov[:assets, assets:],
    )
    betas = cross @ np.linalg.inv(cov[assets:, assets:])

    def squares(design, precision):
        errors = mean - design @ np.linalg.solve(
            design.T @ precision @ design, design.T @ precision @ mean
        )
        return errors @ precision @ errors

    precision = {
        "ols": np.eye(assets),
        "fgls": np.diag(1 / np.diag(own - betas @ cross.T)),
        "gls": np.linalg.inv(own),
    }[kind]
    ones = np.ones((assets, 1))
    r_squared = 1 - squares(np.c_[ones, betas], precision) / squares(ones, precision)
    return np.array([r_squared, np.sqrt(squares(cross, np.linalg.inv(own)))])


@pytest.mark.parametrize("kind", ["ols", "fgls", "gls"])
def test_r_squared_and_the_distance_have_the_errors_of_numerical_influences(french, kind):
    returns, factors = (frame.iloc[:150, :12] for frame in french)
    model = jd.RiskPriceModel(returns, factors, prices="static", intercept=True)
    section, data = CrossSection(model._specification, kind, 0), (returns.values, factors.values)
    found = np.array([section.r_squared, section.distance])
    assert_allclose(found[:, 0], plain(*data, np.ones(150), kind), rtol=1e-9)
    slopes = [plain(*data, 1 + h, kind) - plain(*data, 1 - h, kind) for h in 1e-4 * np.eye(150)]
    assert_allclose(found[:, 1], np.linalg.norm(slopes, axis=0) / 2e-4, rtol=1e-5)


def test_a_rejected_model_says_so_first(size_value, tmp_path):
    returns, factors = size_value
    fit = jd.RiskPriceModel(returns, factors[["Mkt-RF"]], prices="static").fit(method="ols")
    assert str(fit.summary()).startswith("The data reject this model.")
    assert "The data reject the model: it misprices the assets (J = 114.1" in str(fit.summary())
    assert fit.converged
    papers = jd.RiskPriceModel(returns, factors[["Mkt-RF"]], prices="static").fit(
        covariance="multistage"
    )
    assert "The errors shown assume a true model" in str(papers.summary())
    assert 'class="verdict failed"' in fit.report(tmp_path / "report.html").read_text()


def test_a_zero_beta_rate_is_shown_saved_and_moves_with_the_returns(french, tmp_path):
    returns, factors = french
    fit, higher = (
        jd.RiskPriceModel(returns + shift, factors, prices="static", intercept=True).fit(
            method="ols", lags=6
        )
        for shift in (0, 0.25)
    )
    assert higher.intercept == pytest.approx(fit.intercept + 0.25)
    assert_allclose(higher.prices, fit.prices)
    assert_allclose(higher.forecast_errors, fit.forecast_errors, atol=1e-10)
    fit.save(tmp_path / "fit.nc")
    text = str(jd.load(tmp_path / "fit.nc").summary())
    assert text == str(fit.summary())
    assert all(part in text for part in ("zero-beta rate", f"({fit.intercept_se:.3f})", "6 Newey"))


def test_noisy_betas_are_corrected_or_warned_of():
    rng = np.random.default_rng(0)
    factor = rng.normal(size=(60, 1))
    factor = 0.6 + 4.5 * (factor - factor.mean()) / factor.std()
    returns = factor @ rng.normal(1, 0.4, (1, 2000)) + rng.normal(0, 12, (60, 2000))
    model = jd.RiskPriceModel(returns, factor, prices="static", intercept=True)
    fit = model.fit(method="ols")
    # Given the factor's mean, the price errs by 12 / (0.3 √(60 · 2,000)), or about 0.1.
    assert fit.prices.iloc[0, 0] == pytest.approx(0.6, abs=0.3)
    text = str(fit.summary())
    assert "corrected for the noise" in text
    assert "The pricing errors were not tested" in text
    assert np.isnan([fit.hj_distance, fit.specification_test().loc["J", "p_value"]]).all()
    with pytest.raises(jd.InputError, match="form fewer portfolios"):
        fit.robust_intervals()
    with pytest.warns(jd.DataWarning, match=r"4\d% of the betas' spread is noise"):
        plain_fit = model.fit(method="ols", debias=False)
    betas = plain_fit.betas.iloc[:, 0]
    residuals = returns - returns.mean(axis=0) - (factor - 0.6) * betas.values
    noise = (residuals**2).sum(axis=0).mean() / 58 / (60 * 4.5**2)
    shanken = plain_fit.prices.iloc[0, 0] * betas.var(ddof=0) / (betas.var(ddof=0) - noise)
    assert fit.prices.iloc[0, 0] == pytest.approx(shanken, rel=1e-9)


def test_a_posterior_that_is_too_narrow_says_so(french):
    from jaxdapm.families.prices.analyses.diagnosis import understated

    returns, factors = french
    model = jd.RiskPriceModel(returns, factors, prices="static")
    estimates = model.fit(method="ols").estimates
    assert understated(estimates, estimates) == []
    scale = pd.Series([1, 0.5, 1], estimates.indexes["factor"]).to_xarray()
    (caution,) = understated(estimates * scale, estimates)
    assert "too narrow" in caution
    assert "For 'SMB'" in caution
