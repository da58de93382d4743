"""The exact tests of zero alphas, against published values and direct computation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from jaxdapm.families.sur.maths import alphas
from jaxdapm.inference.grs import grs_test

RNG = np.random.default_rng(0)
FACTORS = RNG.normal(0.4, 1, (60, 2))
RETURNS = 0.2 + FACTORS @ RNG.normal(size=(2, 5)) + RNG.normal(size=(60, 5)) @ np.tri(5)
LATE = np.where(np.arange(60)[:, None] < [0, 25, 10, 0, 10], np.nan, RETURNS)


def test_the_checked_bayes_factors(french):
    found = alphas.spanning(*(frame.to_numpy() for frame in french))
    values = [found.log_bayes_factor(multiple) for multiple in (1.25, 1.5, 2)]
    np.testing.assert_allclose(values, [-9.94, -13.84, -15.09], atol=0.005)


def test_it_is_a_ratio_of_matrix_t_densities():
    """With a wide prior on the betas in place of the flat one, which costs K degrees of freedom."""
    k = 1.25 * (mean := FACTORS.mean(0)) @ np.linalg.solve(np.cov(FACTORS.T, ddof=0), mean) / 5

    def log_density(k):
        rows = np.eye(60) + k + 1e7 * FACTORS @ FACTORS.T
        scatter = RETURNS.T @ np.linalg.solve(rows, RETURNS)
        return -5 / 2 * np.linalg.slogdet(rows)[1] - 58 / 2 * np.linalg.slogdet(scatter)[1]

    found = alphas.spanning(RETURNS, FACTORS).log_bayes_factor(1.5)
    assert found == pytest.approx(log_density(0) - log_density(k), abs=1e-4)


def test_an_asset_that_begins_late_matches_an_average_over_the_null_posterior():
    """The inverse Bayes factor is the mean, under zero alphas, of the likelihood ratio."""
    returns, factor, count = LATE[:, :2] - 0.15, FACTORS[:, :1], 200_000
    found, rng = alphas.spanning(returns, factor), np.random.default_rng(1)
    k, seen = 1.25 * found.squared_sharpe / 2, ~np.isnan(returns[:, 1])

    # Importance sampling over both betas and the Cholesky factor of Σ.
    def log_joint(points, alpha=0.0):
        roots = np.exp(points[:, 2:4])
        errors = returns - alpha - factor * points[:, None, :2]
        first = errors[..., 0] / roots[:, :1]
        second = (errors[..., 1] - points[:, 4:] * first)[:, seen] / roots[:, 1:]
        squares = np.sum(first**2, axis=1) + np.sum(second**2, axis=1)
        prior = -3 * points[:, 2:4].sum(axis=1) + points[:, 2:4] @ [3, 2]  # with its Jacobian
        return prior - points[:, 2:4] @ [60, seen.sum()] - squares / 2

    mode = optimize.minimize(lambda x: -log_joint(x[None])[0], np.zeros(5))
    proposal = stats.multivariate_t(mode.x, 1.5 * mode.hess_inv, df=8, seed=rng)
    logs = []
    for points in np.split(proposal.rvs(count), 20):
        z = k**0.5 * rng.normal(size=(2, len(points)))
        roots = np.exp(points[:, 2:4].T)
        alpha = np.column_stack([roots[0] * z[0], points[:, 4] * z[0] + roots[1] * z[1]])
        both = [log_joint(points), log_joint(points, alpha[:, None])]
        logs.append(both - proposal.logpdf(points))
    logs = np.hstack(logs)
    totals = special.logsumexp(logs, axis=1)
    se = np.std(np.subtract(*np.exp(logs - totals[:, None]))) * count**0.5
    assert abs(found.log_bayes_factor(1.5) - (totals[0] - totals[1])) < 4 * se < 0.05
    assert found.dates.tolist() == [60, 35]


@given(st.permutations(range(5)), st.floats(1e-4, 1e4), st.floats(1e-4, 1e4))
def test_order_and_units_do_not_matter(order, of_returns, of_factors):
    gapped = LATE.copy()
    gapped[[40, 41], [2, 4]] = np.nan  # as many dates as each other, but not the same ones
    for traded in (np.array([True, True]), np.array([True, False])):
        one = alphas.zero_alphas(gapped, FACTORS, traded)
        other = alphas.zero_alphas(gapped[:, order] * of_returns, FACTORS * [1, of_factors], traded)
        assert other.spanning.log_bayes_factor(2) == pytest.approx(one.spanning.log_bayes_factor(2))


def test_assets_that_add_nothing_or_have_too_few_dates_are_left_out():
    brief = np.where(np.arange(60) < 55, np.nan, RNG.normal(size=60))
    more = np.column_stack([FACTORS[:, 0], RETURNS, RETURNS.mean(axis=1), brief])
    found, alone = alphas.spanning(more, FACTORS), alphas.spanning(RETURNS, FACTORS)
    assert found.log_bayes_factor(1.5) == pytest.approx(alone.log_bayes_factor(1.5))
    assert found.free_alphas == 5 and not found.dates[[0, -1]].any()
    assert np.isnan(alphas.spanning(RETURNS[:7], FACTORS[:7]).log_bayes_factor(1.5))


@pytest.mark.parametrize("traded", [(True, False), (False, False)])
def test_free_premia_give_the_least_grs_statistic_whatever_the_factors_means(traded):
    free = ~np.array(traded)
    count = 5 - free.sum()

    def shifted(shift):
        return FACTORS + np.eye(2)[:, free] @ shift

    least = optimize.minimize(lambda x: grs_test(RETURNS, shifted(x))[0], np.zeros(free.sum()))
    found = alphas.zero_alphas(RETURNS, FACTORS + 40 * free, ~free)
    assert found.statistic * count / (58 - count) == pytest.approx(least.fun * 5 / 53)
    at_least = alphas.spanning(RETURNS, shifted(least.x))
    np.testing.assert_allclose(found.spanning.squares, at_least.squares, rtol=1e-3)
    basis = np.column_stack([FACTORS[:, ~free], RETURNS])
    weights = np.linalg.solve(np.cov(basis.T), np.cov(basis.T, FACTORS.T)[:-2, -2:])
    assert found.spanning.squared_sharpe == pytest.approx(alphas.squared_sharpe(basis @ weights))
