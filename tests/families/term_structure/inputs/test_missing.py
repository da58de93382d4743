"""Yields with gaps, and the density of each date."""

import numpy as np
import pytest
from scipy import linalg, stats

import jaxdapm as jd
from jaxdapm.families.term_structure.analyses.pointwise import pointwise
from jaxdapm.families.term_structure.maths.simulate import WEIGHTS


@pytest.fixture(scope="module")
def ragged(simulated):
    yields = simulated.copy()
    yields.iloc[:100, -1] = yields.iloc[150:170, 2] = np.nan
    return yields


@pytest.fixture(scope="module")
def ragged_fit(ragged):
    return jd.TermStructureModel(ragged, 2, units="percent").fit()


def densities(fit, dynamics, shock_root, error_sd, loadings):
    """Of each date's observed yields, from their joint normal law."""
    yields, unseen = fit.yields.to_numpy(), linalg.null_space(fit.weights)
    exposure = loadings[:, 1:] @ shock_root
    variance = exposure @ exposure.T + error_sd**2 * unseen @ unseen.T
    expected = np.insert(fit.factors.to_numpy()[:-1], 0, 1, axis=1) @ dynamics
    errors = yields[1:] - loadings[:, 0] - expected @ loadings[:, 1:].T
    return np.array(
        [
            stats.multivariate_normal.logpdf(row[seen], cov=variance[np.ix_(seen, seen)])
            for row, seen in zip(errors, ~np.isnan(errors), strict=True)
        ]
    )


def law(economy):
    """(μ, Φ)′ and Σ in percent."""
    dynamics, shock_root = (economy[name].to_numpy()[0] for name in ("p_dynamics", "shock_root"))
    return dynamics * [[1200], [1], [1]], 1200 * shock_root


def test_the_likelihood_is_the_density_of_the_observed_yields(ragged_fit):
    fit = ragged_fit
    found = densities(fit, *law(fit._groups["economy"]), fit.error_sd, fit.loadings().to_numpy())
    assert fit.loglik == pytest.approx(found.sum() + fit.yields[1:].count().sum() * np.log(100))
    assert fit.converged


def test_a_late_long_end_is_estimated_where_it_is_missing(ragged_fit, simulated, estimates):
    assert ragged_fit.error_sd == pytest.approx(0.02, rel=0.07)
    assert (ragged_fit.fitted_yield(120) - simulated["120m"])[:100].std() < 0.04
    assert (ragged_fit.term_premium(120) - estimates.term_premium(120)).abs().max() < 0.15
    assert "120 months are no part of the factors" in str(ragged_fit.summary())


def test_arviz_gets_each_dates_density_and_replicates_of_its_law(sampled):
    groups, count = sampled._groups, 3
    ours = pointwise(sampled)
    draws = sampled.posterior.isel(chain=[0], draw=range(count))
    values = ours.log_likelihood(draws)[0]
    for at in range(count):
        economy = groups["economy"].isel(sample=[at])
        one = type(sampled)(groups | {"economy": economy}, sampled.settings)
        error_sd = float(draws["error_sd"][0, at])
        expected = densities(one, *law(economy), error_sd, one.loadings().to_numpy())
        np.testing.assert_allclose(values[at], expected, atol=1e-5)
    many = sampled.posterior.isel(draw=range(100))
    replicated = ours.replicate(many, 0)["yields"].reshape(200, 299, 7)
    scores = (sampled.yields[1:] - replicated.mean(axis=0)) / replicated.std(axis=0)
    np.testing.assert_allclose(scores.std(), 1, atol=0.1)


@pytest.mark.validate
def test_the_posterior_takes_missing_yields(ragged, ragged_fit):
    fit = jd.TermStructureModel(ragged, 2, units="percent").sample(draws=1500, chains=2)
    assert fit.converged
    assert float(fit.posterior["error_sd"].mean()) == pytest.approx(ragged_fit.error_sd, rel=0.01)
    assert np.isfinite(fit.to_arviz(draws=4).log_likelihood["yields"]).all()


def test_a_hole_in_a_weighted_yield_is_filled_with_a_warning(simulated):
    yields = simulated.mask(simulated == simulated.iloc[5, 4], -99.99)
    with pytest.warns(jd.DataWarning, match="1 missing yields.*1990-06.*filled in"):
        fit = jd.TermStructureModel(yields, 2, units="percent", weights=WEIGHTS).fit()
    assert fit.yields.iloc[5, 4] == pytest.approx(simulated.iloc[5, 4], abs=0.08)


def test_where_a_late_start_is_refused_the_advice_can_be_followed(ragged):
    advice = "120.*Leave them out, or use the dates 1998-05 to 2014-12"
    late = ragged.assign(**{"36m": ragged["36m"].interpolate()})
    with pytest.raises(jd.InputError, match=advice):
        jd.TermStructureModel(late, 2, units="percent").fit(method="acm")
    with pytest.raises(jd.InputError, match=advice):
        jd.TermStructureModel(late, 2, units="percent", weights=WEIGHTS)
