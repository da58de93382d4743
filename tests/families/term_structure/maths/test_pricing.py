"""Prices, the likelihood and the stationarity test against plain algebra and simulation."""

import jax
import numpy as np
import pytest
from scipy import linalg, stats

from jaxdapm.families.term_structure.maths import decomposition, likelihood, pricing
from jaxdapm.families.term_structure.maths.problem import moments
from jaxdapm.families.term_structure.maths.roots import (
    Disc,
    Polynomial,
    from_reflections,
    is_inside,
    is_stationary,
    to_reflections,
)

pytestmark = pytest.mark.usefixtures("x64")

MONTHS = np.array([1, 7, 24, 60, 121])
WEIGHTS = np.array([[0.2] * 5, [-0.5, -0.3, 0, 0.3, 0.5], [0.4, -0.2, -0.6, 0, 0.4]])
BONDS = pricing.bonds(WEIGHTS, MONTHS)
SHOCKS = np.array([[3.0, 0, 0], [-1, 2, 0], [0.5, -0.3, 0.8]]) * 1e-4
ROOTS = np.array([0.997, 0.95, 0.85])
DRIFT = 3e-5


@jax.jit
def _curve(roots):
    return pricing.curve(DRIFT, pricing.loadings(roots, BONDS), SHOCKS, BONDS)


def curve_at(roots):
    return jax.device_get(_curve(np.array(roots, float)))


def textbook(roots):
    """(A, B)′ from the diagonal form and the paper's recursions."""
    slopes = (1 - roots ** MONTHS[:, None]) / (1 - roots) / MONTHS[:, None]
    rotation = np.linalg.inv(WEIGHTS @ slopes)
    covariance = rotation @ SHOCKS @ SHOCKS.T @ rotation.T
    a, b, intercepts = 0.0, np.zeros(3), []
    for month in range(1, MONTHS[-1] + 1):
        a, b = a + DRIFT * b[0] + b @ covariance @ b / 2, roots * b - 1
        intercepts.append(-a / month)
    latent = np.array(intercepts)[MONTHS - 1]
    loadings = slopes @ rotation
    return np.vstack([latent - loadings @ WEIGHTS @ latent, loadings.T])


def polynomial(roots):
    return Polynomial(np.poly(np.array(roots) - 1).real[:0:-1].copy())


@pytest.mark.parametrize("roots", [ROOTS, (1.003, 0.95 + 0.03j, 0.95 - 0.03j)])
def test_the_general_form_is_the_diagonal_one_in_complex_numbers(roots):
    roots, loadings = np.array(roots), jax.jit(pricing.loadings)(polynomial(roots), BONDS)
    curve = pricing.curve(DRIFT * decomposition.drift_ratio(roots), loadings, SHOCKS, BONDS)
    np.testing.assert_allclose(curve.yields, textbook(roots).real, rtol=1e-7, atol=1e-13)
    np.testing.assert_allclose(decomposition.polynomial_roots(*polynomial(roots)), roots)


def test_reflections_span_the_disc_and_the_test_of_it_is_exact():
    disc, rng = Disc(0.9, 0.12), np.random.default_rng(0)
    reflections = rng.uniform(-1.2, 1.2, (300, 4))
    found = jax.jit(jax.vmap(lambda each: from_reflections(each, disc)))(reflections)
    roots = decomposition.polynomial_roots(np.asarray(found.coefficients))
    inside = (np.abs(roots - disc.center) < disc.radius).all(axis=1)
    np.testing.assert_array_equal(inside, (np.abs(reflections) < 1).all(axis=1))
    np.testing.assert_array_equal(jax.jit(jax.vmap(lambda p: is_inside(p, disc)))(found), inside)
    again = jax.jit(lambda roots: from_reflections(to_reflections(roots, disc), disc))(ROOTS)
    np.testing.assert_allclose(again.coefficients, polynomial(ROOTS).coefficients)


def test_loadings_are_those_of_the_diagonal_form_and_price_the_factors_exactly():
    yields = curve_at(ROOTS).yields
    np.testing.assert_allclose(yields, textbook(ROOTS), rtol=1e-8, atol=1e-14)
    np.testing.assert_allclose(yields @ WEIGHTS.T, np.eye(4)[:, 1:], atol=1e-12)


@pytest.mark.parametrize("roots", [(1, 0.95, 0.85), (0.997, 0.9, 0.9), (0.96, 0.96, 0.96)])
def test_unit_and_repeated_roots_are_the_limits_of_distinct_ones(roots):
    nearby = textbook(np.array(roots) - 1e-5 * np.array([0.1, 10, -10]))
    np.testing.assert_allclose(curve_at(roots).yields[1:], nearby[1:], atol=3e-4)
    assert np.isfinite(jax.jacfwd(_curve)(np.array(roots, float)).yields).all()


@pytest.mark.parametrize("roots", [ROOTS, (1, 0.9, 0.9)])
def test_the_rotated_dynamics_reprice_the_bonds(roots):
    curve = curve_at(roots)
    economy = decomposition.Economy(curve.q_dynamics[None], SHOCKS[None], curve.short_rate[None])
    repriced = np.vstack([decomposition.forward_rate(economy, 0, month) for month in MONTHS])
    np.testing.assert_allclose(repriced.T, curve.yields, rtol=1e-8, atol=1e-13)


def test_bond_prices_are_expected_discount_factors_under_q():
    curve, rng, pairs = curve_at(ROOTS), np.random.default_rng(0), 10_000
    first = np.array([0.004, 0.001, 0.0])
    state, owed, discounts = np.tile(first, (2, pairs, 1)), 0, []
    for _ in range(MONTHS[-1]):
        owed = owed + curve.short_rate[0] + state @ curve.short_rate[1:]
        discounts.append(np.exp(-owed).mean(axis=0))
        shocks = rng.standard_normal((pairs, 3)) @ SHOCKS.T
        state = curve.q_dynamics[0] + state @ curve.q_dynamics[1:] + [shocks, -shocks]
    discounts = np.array(discounts)[MONTHS - 1]
    prices = np.exp(-MONTHS * (np.r_[1, first] @ curve.yields))
    errors = discounts.std(axis=1) / np.sqrt(pairs)
    assert (np.abs(discounts.mean(axis=1) - prices) < 4 * errors + 1e-12).all()
    # The check is sharp enough to see the convexity term.
    assert prices[-1] - np.exp(-owed.mean()) > 40 * errors[-1]


def test_the_likelihood_from_cross_products_is_the_density_of_the_yields():
    curve, rng = curve_at(ROOTS), np.random.default_rng(1)
    yields = 0.004 + 2e-4 * rng.standard_normal((30, 5)).cumsum(axis=0)
    lambda0, lambda1, sd = 1e-4 * rng.standard_normal(3), 0.05 * rng.standard_normal((3, 3)), 1e-4
    factors, unseen = yields @ WEIGHTS.T, linalg.null_space(WEIGHTS)
    expected = curve.q_dynamics[0] + lambda0 + factors[:-1] @ (curve.q_dynamics[1:].T + lambda1).T
    root = curve.yields[1:].T @ SHOCKS
    density = stats.multivariate_normal(cov=root @ root.T + sd**2 * unseen @ unseen.T)
    direct = density.logpdf(yields[1:] - curve.yields[0] - expected @ curve.yields[1:]).sum()

    @jax.jit
    def ours(prices):
        return likelihood.log_likelihood(curve, sd, prices, moments(yields, BONDS))

    vec = np.column_stack([lambda0, lambda1]).ravel(order="F")
    assert ours(vec) == pytest.approx(direct, rel=1e-10)


def test_the_cross_products_do_not_grow_with_the_dates():
    short, long = (jax.eval_shape(moments, np.ones((n, 5)), BONDS) for n in (50, 5000))
    assert short == long


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5])
def test_stationarity_agrees_with_the_eigenvalues(size):
    rng = np.random.default_rng(size)
    wild = rng.standard_normal((500, size, size)) / np.sqrt(size)
    clustered = np.eye(size) + 0.01 * wild
    matrices = np.concatenate([wild, clustered])
    radius = 1 + rng.choice([-1, 1], 1000) * 10 ** rng.uniform(-8, -0.3, 1000)
    matrices *= (radius / np.abs(np.linalg.eigvals(matrices)).max(axis=1))[:, None, None]
    np.testing.assert_array_equal(jax.jit(jax.vmap(is_stationary))(matrices), radius < 1)
