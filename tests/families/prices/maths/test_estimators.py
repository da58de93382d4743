"""The estimators against the paper's formulas, written densely, and against other libraries."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.linalg import inv
from numpy.testing import assert_allclose
from scipy import linalg, optimize

from jaxdapm.errors import InputError
from jaxdapm.families.prices.maths import estimators, reweighting
from jaxdapm.families.prices.maths.estimators import arrange, estimate, infer
from jaxdapm.families.prices.maths.simulate import simulate

pytestmark = pytest.mark.usefixtures("x64")


class Paper:
    """Sections 3 and 5 in the paper's notation, with dates in columns."""

    def __init__(self, returns, states, prices="dynamic", feasible=True, convexity=0.0):
        self.r, x = returns[1:].T, states[1:].T
        self.t = t = x.shape[1]
        self.w = w = np.c_[np.ones(t), states[:-1]].T
        self.z = z = w if prices == "dynamic" else w[:1]
        self.psi = x @ w.T @ inv(w @ w.T)
        self.v = v = x - self.psi @ w
        self.sigma_v, self.upsilon = v @ v.T / t, z @ z.T / t
        self.b = b = inv(v @ v.T) @ v @ self.r.T
        slopes = self.r @ z.T @ inv(z @ z.T)
        sur = self.r - slopes @ z - b.T @ v
        slopes[:, 0] += convexity / 2 * (np.diag(b.T @ self.sigma_v @ b) + (sur**2).mean(axis=1))
        self.ols = inv(b @ b.T) @ b @ slopes
        self.sigma_e = np.diag((self.r - b.T @ (self.ols @ z + v)).var(axis=1))
        self.gamma = inv(self.sigma_e) if feasible else np.eye(len(self.r))
        self.prices = self.projector(b) @ slopes
        neutral = self.prices @ z + v
        self.b4 = inv(neutral @ neutral.T) @ neutral @ self.r.T

    def projector(self, b):
        return inv(b @ self.gamma @ b.T) @ b @ self.gamma

    def prices_variance(self, b):
        p, lam = self.projector(b), self.prices
        return np.kron(inv(self.upsilon), self.sigma_v) + np.kron(
            lam.T @ inv(self.sigma_v) @ lam + inv(self.upsilon), p @ self.sigma_e @ p.T
        )


def commutation(m, n):
    return np.eye(m * n)[np.arange(m * n).reshape(n, m).T.ravel()]


def by_columns(cov):
    return np.asarray(cov).transpose(1, 0, 3, 2).reshape(cov.shape[0] * cov.shape[1], -1)


def test_three_stages_follow_theorem_1(draw):
    paper, result = Paper(*draw()), infer(arrange(*draw()), "fgls")
    assert_allclose(result.parameters.prices, paper.prices, rtol=1e-10)
    assert_allclose(result.parameters.betas, paper.b.T, rtol=1e-10)
    assert_allclose(result.parameters.dynamics, paper.psi, rtol=1e-10)
    variance = paper.prices_variance(paper.b) / paper.t
    assert_allclose(by_columns(result.prices_cov), variance, rtol=1e-8)
    betas = np.diag(np.kron(paper.sigma_e, inv(paper.sigma_v)))
    assert_allclose(paper.t * result.betas_se.ravel() ** 2, betas, rtol=1e-10)
    dynamics = np.diag(np.kron(paper.sigma_v, inv(paper.upsilon)))
    assert_allclose(paper.t * result.dynamics_se.ravel() ** 2, dynamics, rtol=1e-10)
    slopes, rows = paper.prices[0, 1:], np.ix_([2, 4], [2, 4])
    statistic, p_value = estimators.constant_price_test(result)
    assert_allclose(statistic[0], slopes @ inv(variance[rows]) @ slopes, rtol=1e-9)
    assert_allclose(p_value, np.exp(-statistic / 2), rtol=1e-9)


@pytest.mark.parametrize(("method", "prices"), [("4ols", "dynamic"), ("4fgls", "constant")])
def test_four_stages_follow_theorems_2_and_3_and_a5(draw, method, prices):
    paper = Paper(*draw(), prices, method == "4fgls")
    result = infer(arrange(*draw(), prices), method)
    b, lam, (k, terms), n = paper.b4, paper.prices, paper.prices.shape, len(paper.r)
    assert_allclose(result.parameters.betas, b.T, rtol=1e-10)
    middle = paper.projector(b) @ paper.sigma_e @ paper.projector(b).T
    second, precision = lam @ paper.upsilon @ lam.T, inv(paper.sigma_v)
    total = inv(second + paper.sigma_v)
    betas = np.kron(paper.sigma_e, total) + np.kron(b.T @ middle @ b, total @ second @ precision)
    assert_allclose(paper.t * result.betas_se.ravel() ** 2, np.diag(betas), rtol=1e-9)
    cross = -np.kron(b.T @ middle, precision @ lam) @ commutation(k, terms)
    joint = np.block([[betas, cross], [cross.T, paper.prices_variance(b)]])
    slope = np.c_[np.kron(lam.T, np.eye(n)) @ commutation(k, n), np.kron(np.eye(terms), b.T)]
    premia = np.diag(slope @ joint @ slope.T)
    assert_allclose(paper.t * result.premia_se.T.ravel() ** 2, premia, rtol=1e-9)


def test_exponential_kernel_follows_theorem_6(draw):
    data = draw(convexity=1.0)
    paper, result = Paper(*data, convexity=1.0), infer(arrange(*data), "fgls", convexity=1.0)
    assert_allclose(result.parameters.prices, paper.prices, rtol=1e-10)
    b, p, sigma_v, variance = paper.b, paper.projector(paper.b), paper.sigma_v, paper.sigma_e
    (k, n), first = b.shape, np.eye(3)[:, :1]
    xi_1 = variance * (b.T @ sigma_v @ b)
    xi_2 = linalg.block_diag(*(sigma_v @ b @ variance).T[:, :, None])
    j = np.stack([np.outer(beta, beta).ravel() for beta in b.T])
    wishart = (np.eye(k * k) + commutation(k, k)) @ np.kron(sigma_v, sigma_v)
    q = p @ (variance**2 / 2 + xi_1 + j @ wishart @ j.T / 4) @ p.T
    c = -np.kron(paper.prices.T @ inv(sigma_v), p) @ commutation(k, n) @ xi_2
    c = c @ np.kron(first.T, p.T)
    expected = paper.prices_variance(b) + np.kron(first @ first.T, q) + c + c.T
    assert_allclose(paper.t * by_columns(result.prices_cov), expected, rtol=1e-8)


def test_lml_returns_the_fgls_prices_in_the_dynamic_affine_model(draw):
    assert_allclose(estimate(arrange(*draw()), "lml").prices, Paper(*draw()).prices, rtol=1e-11)


def test_lml_is_one_dense_scoring_step_in_the_hardest_case(draw):
    """Exponential kernel, missing returns, and a state that does not forecast."""
    returns, states = draw(dates=120, convexity=1.0)
    observed = np.random.default_rng(1).random(returns.shape) > 0.2
    panel = arrange(np.where(observed, returns, np.nan), states, forecasting=[0], observed=observed)
    pilot = estimate(panel, "ols", convexity=1.0)
    w, seen, rows = np.c_[np.ones(119), states[:-1]], observed[1:], np.tril_indices(2)

    def flat(p):
        parts = p.prices, p.dynamics, p.innovation_cov[rows], p.betas, p.residual_variance
        return np.concatenate([np.ravel(part) for part in parts])

    def law(theta):
        prices, dynamics, cov, betas, variance = jnp.split(theta, [4, 10, 13, 29])
        betas, cov = betas.reshape(8, 2), cov[np.array([[0, 1], [1, 2]])]
        centre = w @ dynamics.reshape(2, 3).T
        mean = (w[:, :2] @ prices.reshape(2, 2).T + states[1:] - centre) @ betas.T
        return centre, cov, mean - (jnp.diag(betas @ cov @ betas.T) + variance)[None] / 2, variance

    def log_density(theta):
        centre, cov, mean, variance = law(theta)
        each = jax.scipy.stats.norm.logpdf(returns[1:], mean, jnp.sqrt(variance)[None])
        var = jax.scipy.stats.multivariate_normal.logpdf(states[1:], centre, cov)
        return jnp.sum(seen * each) + var.sum()

    def information(theta, slopes=jax.jit(jax.jacfwd(law))):  # noqa: B008
        centre, cov, mean, variance = map(np.asarray, slopes(theta))
        precision, level = inv(theta[10:13][np.array([[0, 1], [1, 2]])]), theta[29:]
        return (
            np.einsum("tap,ab,tbq->pq", centre, precision, centre)
            + 119 / 2 * np.einsum("ab,bcp,cd,daq->pq", precision, cov, precision, cov)
            + np.einsum("ti,tip,tiq->pq", seen / level, mean, mean)
            + np.einsum("i,ip,iq->pq", seen.sum(axis=0) / 2 / level**2, variance, variance)
        )

    start = flat(pilot)
    expected = start + inv(information(start)) @ np.asarray(jax.jit(jax.grad(log_density))(start))
    result = infer(panel, "lml", convexity=1.0)
    assert_allclose(flat(result.parameters), expected, rtol=1e-8)
    errors = np.sqrt(np.diag(inv(information(expected))))
    assert_allclose(result.prices_se.ravel(), errors[:4], rtol=1e-8)
    assert_allclose(result.dynamics_se.ravel(), errors[4:10], rtol=1e-8)
    assert_allclose(result.betas_se.ravel(), errors[13:29], rtol=1e-8)


def test_closed_form_maximises_the_likelihood(draw):
    paper, result = Paper(*draw()), infer(arrange(*draw()), "mle")

    def fitted(prices):
        neutral = prices.reshape(2, 3) @ paper.z + paper.v
        b = inv(neutral @ neutral.T) @ neutral @ paper.r.T
        return b, paper.r - b.T @ neutral

    def loss(prices):
        errors = fitted(prices)[1]
        return np.linalg.slogdet(errors @ errors.T)[1]

    best = optimize.minimize(loss, paper.ols.ravel(), jac="3-point", tol=1e-10).x
    assert_allclose(result.parameters.prices.ravel(), best, atol=1e-6)
    b, errors = fitted(best)
    assert_allclose(result.parameters.betas, b.T, atol=1e-6)
    paper.prices, paper.sigma_e = best.reshape(2, 3), errors @ errors.T / paper.t
    paper.gamma = inv(paper.sigma_e)
    expected = np.sqrt(np.diag(paper.prices_variance(b)) / paper.t)
    # The errors use the unrestricted residuals, which differ from these by a term of order 1/T.
    assert_allclose(result.prices_se.T.ravel(), expected, rtol=2 / paper.t)


def test_bootstrap_agrees_with_robust_errors_under_heteroskedasticity(draw):
    returns, states = draw(dates=2000)
    common = np.random.default_rng(2).normal(size=(2000, 1))
    panel = arrange(returns + 1.5 * np.abs(states[:, :1]) * common, states)
    robust, plain = (infer(panel, "fgls", covariance=kind) for kind in ("robust", "multistage"))
    resampled = reweighting.bootstrap(jax.random.key(0), panel, "fgls", resamples=1990)
    # A deviation from 2,000 draws errs by 1.6%: four times that, and a little for finite T.
    for name in ("prices_se", "betas_se", "premia_se", "dynamics_se"):
        assert_allclose(getattr(resampled, name), getattr(robust, name), rtol=0.08)
    assert (robust.prices_se / plain.prices_se).max() > 1.5


def test_estimators_vmap_and_grad(draw):
    returns, states = draw()

    def total(scale):
        result = infer(arrange(scale * returns, states, "static"), "fgls", convexity=1.0)
        return result.parameters.prices.sum() + result.prices_se.sum()

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(total)))(1 + np.array([-1e-5, 0, 1e-5]))
    assert abs(slopes[1]) > 0.01
    assert_allclose(slopes[1], (values[2] - values[0]) / 2e-5, rtol=1e-6)


@pytest.mark.parametrize(("method", "covariance"), [("lml", "robust"), ("mle", "shanken")])
def test_estimators_lower_for_cuda(draw, method, covariance):
    function = jax.jit(lambda panel: infer(panel, method, covariance=covariance))
    assert jax.export.export(function, platforms=["cuda"])(arrange(*draw())).platforms == ("cuda",)


def test_affine_methods_refuse_a_convexity_term(draw):
    with pytest.raises(InputError, match="needs the affine kernel"):
        estimate(arrange(*draw()), "4fgls", convexity=1.0)


def test_simulator_has_the_stated_parameters(truth):
    run = jax.jit(lambda key: simulate(key, truth(), 50_000, convexity=1.0))
    paper = Paper(*map(np.asarray, run(jax.random.key(0))), convexity=1.0)
    found = paper.prices, paper.b.T, paper.psi, paper.sigma_v, np.diag(paper.sigma_e)
    for ours, expected in zip(found, truth(), strict=True):
        assert_allclose(ours, expected, atol=0.04)  # four times the largest standard error
