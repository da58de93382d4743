from itertools import pairwise, product

import numpy as np
import pytest
from scipy import linalg, stats

from jaxdapm.families.betas.maths.evidence import classical, correlation
from jaxdapm.families.betas.maths.evidence.regimes import Alternative, Regimes

PRIOR = Alternative(np.array([0.3, 2.0]), np.array([np.inf, 2.0]), np.array([0.6, 0.4]))


def histories(z, pooling):
    """Every duration, set of breaks and set of regimes with an alpha: its probability, its
    likelihood ratio by quadrature, and the dates with an alpha."""
    grid, step = np.linspace(-12, 12, 2001, retstep=True)

    def ratio(part):
        logs = grid[:, None] * part.sum(axis=0) - grid[:, None] ** 2 / 2 * np.sum(part**2, axis=0)
        sized = [step * stats.norm.pdf(grid, 0, k**0.5) @ np.exp(logs) for k in PRIOR.sizes]
        return np.mean(np.prod(sized, axis=1) ** pooling)

    ratios = {(a, b): ratio(z[a:b]) for b in range(len(z) + 1) for a in range(b)}
    for breaks in product([False, True], repeat=len(z) - 1):
        hazard = 1 - np.exp(-1 / PRIOR.durations[:, None])
        chance = PRIOR.weights @ np.where(breaks, hazard, 1 - hazard).prod(axis=1)
        regimes = list(pairwise([0, *(1 + np.flatnonzero(breaks)), len(z)]))
        for on in product([False, True], repeat=len(regimes)):
            likelihood = np.prod([ratios[r] for r, has in zip(regimes, on, strict=True) if has])
            yield chance / 2 ** len(on), likelihood, np.repeat(on, np.diff(regimes)[:, 0])


@pytest.mark.parametrize(("series", "pooling"), [(1, None), (3, 0.7)])
def test_the_recursions_sum_over_every_history(series, pooling):
    z = np.random.default_rng(0).normal(0.7, 1, (5, series))
    z[0] = 0  # missing
    found = Regimes(z, PRIOR._replace(pooling=pooling))
    for dates in (3, 5):
        chance, ratio, on = map(np.array, zip(*histories(z[:dates], pooling or 1), strict=True))
        odds = np.log((chance * ratio) @ ~on / ((chance * ratio) @ on))
        assert found.filtered()[dates - 1, 0] == pytest.approx(odds[-1])
    np.testing.assert_allclose(found.smoothed()[:, 0], odds)
    some = on[:, 1:].any(axis=1)
    assert found.log_bayes_factor() == pytest.approx(
        -np.log(np.average(ratio[some], 0, chance[some]))
    )


def test_the_odds_against_a_true_model_average_at_most_one_whatever_the_variances():
    signs = np.array(list(product([-1, 1], repeat=10))).T
    sizes = np.random.default_rng(0).lognormal(0, 1.5, (10, 1))
    assert 0.3 < np.exp(-Regimes(signs * sizes, PRIOR).log_bayes_factor()).mean() <= 1


def test_a_long_sample_keeps_its_constant_alpha_and_huge_evidence_stays_finite():
    z = np.random.default_rng(0).normal(0.9, 0.4, (5003, 1))
    found = Regimes(z, Alternative(np.array([0.5]), np.array([np.inf]), np.ones(1)))
    squares = np.sum(z**2)
    exact = stats.norm.logpdf(z.sum(), 0, np.sqrt([squares, squares + 0.5 * squares**2])) @ [1, -1]
    assert exact < -1000
    np.testing.assert_allclose([*found.log_bayes_factor(), *found.smoothed()[:, 0]], exact)


@pytest.mark.parametrize("shape", [(40, 6), (6, 40)])
def test_whitening_is_the_dense_formula_on_either_side(shape):
    rng = np.random.default_rng(0)
    z = (rng.normal(size=shape) + rng.normal(size=(shape[0], 1))) * (rng.random(shape) > 0.1)
    norms, share = np.linalg.norm(z, axis=0), shape[1] / sum(shape)
    matrix = z.T @ z / np.outer(norms, norms)
    dense = z / norms @ linalg.inv(linalg.sqrtm((1 - share) * matrix + share * np.eye(shape[1])))
    np.testing.assert_allclose(
        correlation.whiten(z), dense * norms / np.linalg.norm(dense, axis=0), atol=1e-10
    )
    np.testing.assert_allclose(correlation.root(z).T @ correlation.root(z), matrix, atol=1e-12)


def test_independence_is_the_ratio_of_variances_under_flipped_signs():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(9, 4)) + rng.normal(size=(9, 1))
    squares = (np.array(list(product([-1, 1], repeat=9))) @ z) ** 2
    assert correlation.independence(z) == pytest.approx(
        squares.var(axis=0).sum() / squares.sum(axis=1).var()
    )


def test_the_classical_test_for_many_assets_holds_its_size_under_correlation():
    rng, rejected = np.random.default_rng(0), []
    for _ in range(400):
        y = rng.normal(size=(60, 150)) + rng.normal(0, 0.4, (60, 2)) @ rng.normal(size=(2, 150))
        rejected.append(classical.mean_square(stats.ttest_1samp(y, 0).pvalue, y - y.mean(axis=0)).p)
    assert np.mean(np.array(rejected) < 0.05) == pytest.approx(0.05, abs=0.035)  # three errors
