"""Each conditional against dense algebra and SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special, stats
from statsmodels.multivariate.manova import MANOVA

from jaxdapm.families.sur.maths import elicit, likelihood, marginal, simulate, sweep
from jaxdapm.families.sur.maths.coefficients import Conditional
from jaxdapm.families.sur.maths.problem import Dense, Prior, Problem, Shared, as_data
from jaxdapm.inference.grs import grs_test
from jaxdapm.inference.runner import chunk

pytestmark = pytest.mark.usefixtures("x64")
RNG = np.random.default_rng(0)
DATES, ASSETS, SIZE = 13, 4, 3


def positive_definite(size):
    root = RNG.normal(size=(size, size + 2))
    return root @ root.T


Y, X = RNG.normal(size=(DATES, ASSETS)), RNG.normal(size=(DATES, SIZE))
GAPPED = np.where(RNG.uniform(size=Y.shape) < [0, 0.3, 0.3, 0.3], np.nan, Y)
MEAN, POINT = RNG.normal(size=(2, SIZE, ASSETS))
ACROSS, WITHIN, OMEGA = map(positive_definite, (ASSETS, SIZE, ASSETS))
WHITENER = np.linalg.inv(np.linalg.cholesky(OMEGA))
SHARED = Prior(MEAN, Shared(np.linalg.inv(ACROSS), WITHIN), 7.0, OMEGA)
DENSE = SHARED._replace(spread=Dense(np.kron(ACROSS, WITHIN)))
GRID = np.array([3.0, 5.0, 30.0])


@pytest.mark.parametrize("prior", [SHARED, DENSE], ids=["shared", "dense"])
def test_the_coefficients_law_is_that_of_the_stacked_regression(prior):
    weights = np.linspace(0.3, 2, DATES)
    precision = np.linalg.inv(np.kron(ACROSS, WITHIN))
    linear = precision @ MEAN.T.ravel()
    for y, x, weight in zip(Y, X, weights, strict=True):
        design = np.kron(np.eye(ASSETS), x)
        precision += weight * design.T @ np.linalg.solve(OMEGA, design)
        linear += weight * design.T @ np.linalg.solve(OMEGA, y)
    law = stats.multivariate_normal(np.linalg.solve(precision, linear), np.linalg.inv(precision))

    @jax.jit
    def ours(prior):
        conditional = Conditional(prior)
        moments = conditional.moments(Y, X, weights)
        keys = jax.random.split(jax.random.key(0), 4000)
        draws = jax.vmap(lambda key: conditional.draw(key, moments, WHITENER))(keys)
        return conditional.log_density(POINT, moments, WHITENER), moments.scatter(POINT), draws

    density, scatter, draws = jax.device_get(ours(prior))
    assert density == pytest.approx(law.logpdf(POINT.T.ravel()), rel=1e-10)
    np.testing.assert_allclose(scatter, (Y - X @ POINT).T * weights @ (Y - X @ POINT))
    standard = (draws.swapaxes(1, 2).reshape(4000, -1) - law.mean) @ np.linalg.cholesky(precision)
    assert np.abs(standard.mean(axis=0)).max() < 4.5 / np.sqrt(4000)
    assert np.abs(np.cov(standard.T) - np.eye(ASSETS * SIZE)).max() < 4.5 * np.sqrt(2 / 4000)


@pytest.mark.parametrize("returns", [Y, GAPPED], ids=["whole", "gaps"])
def test_densities_are_scipys_margins(returns):
    @jax.jit
    def ours(data):
        distances = likelihood.errors(data, POINT, WHITENER).distances
        densities = [likelihood.pointwise(data, POINT, WHITENER, nu) for nu in (None, 5.0)]
        return *densities, likelihood.Tails(data, GRID).log_probabilities(distances)

    def scipys(law, **options):
        rows = zip(returns, X @ POINT, ~np.isnan(returns), strict=True)
        return [law(mean[o], OMEGA[np.ix_(o, o)], **options).logpdf(y[o]) for y, mean, o in rows]

    normal, student, of_nu = ours(as_data(returns, X))
    np.testing.assert_allclose(normal, scipys(stats.multivariate_normal), rtol=1e-10)
    np.testing.assert_allclose(student, scipys(stats.multivariate_t, df=5), rtol=1e-10)
    totals = [sum(scipys(stats.multivariate_t, df=nu)) for nu in GRID]
    np.testing.assert_allclose(of_nu, special.log_softmax(totals), atol=1e-9)


def test_missing_returns_follow_their_conditional_law():
    data, count = jax.tree.map(jnp.asarray, as_data(GAPPED, X)), 4000
    fill = jax.vmap(lambda key: likelihood.fill(key, data, POINT, WHITENER, jnp.full(DATES, 4.0)))
    filled = np.asarray(jax.jit(fill)(jax.random.split(jax.random.key(0), count)))
    assert np.isnan(GAPPED).sum(axis=1).max() > 1
    for date, (y, mean) in enumerate(zip(GAPPED, X @ POINT, strict=True)):
        m, o = np.isnan(y), ~np.isnan(y)
        assert np.all(filled[:, date, o] == y[o])
        slopes = OMEGA[np.ix_(m, o)] @ np.linalg.inv(OMEGA[np.ix_(o, o)])
        root = np.linalg.cholesky((OMEGA[np.ix_(m, m)] - slopes @ OMEGA[np.ix_(o, m)]) / 4)
        errors = filled[:, date, m] - mean[m] - slopes @ (y - mean)[o]
        for row in np.linalg.solve(root, errors.T):
            assert stats.kstest(row, "norm").pvalue > 1e-4


def test_a_trained_prior_is_least_squares_on_the_included_regressors():
    data, included = as_data(Y, X), np.array([True, False, True])
    prior = jax.jit(elicit.problem)(elicit.Family(data, data), included).prior
    fits = [sm.OLS(y, X[:, included]).fit() for y in Y.T]
    np.testing.assert_allclose(prior.mean[included].T, [fit.params for fit in fits])
    scale = np.linalg.inv(prior.spread.asset_precision)
    np.testing.assert_allclose(prior.inverse_scale / (prior.df - ASSETS - 1), scale)
    within = prior.spread.regressor_covariance[included][:, included]
    np.testing.assert_allclose(scale[0, 0] * within, fits[0].cov_params(), rtol=1e-6)


def test_a_prior_trained_for_fat_tails_is_centred_on_the_scale_not_the_covariance():
    rng = np.random.default_rng(1)
    errors = rng.normal(size=(20_000, ASSETS)) / np.sqrt(rng.gamma(2.5, 0.4, (20_000, 1)))
    prior = jax.jit(elicit.trained)(as_data(errors, np.ones((20_000, 1))), np.ones(1, bool), GRID)
    np.testing.assert_allclose(prior.inverse_scale / prior.df, np.eye(ASSETS), atol=0.07)


def test_grs_is_the_exact_multivariate_test_of_the_intercepts():
    test = MANOVA(Y, sm.add_constant(X)).mv_test([("alpha", np.eye(SIZE + 1)[:1])])
    expected = test.results["alpha"]["stat"].loc["Wilks' lambda", ["F Value", "Pr > F"]]
    np.testing.assert_allclose(grs_test(Y, X), expected.astype(float))
    assert np.isnan(grs_test(Y[:7], X[:7])).all()
    assert np.isnan(grs_test(np.column_stack([Y, X.sum(axis=1)]), X)).all()


def factorised_sizes(jaxpr):
    for equation in jaxpr.eqns:
        if equation.primitive.name in ("cholesky", "eigh", "lu", "triangular_solve"):
            yield equation.invars[0].aval.shape[-1]
        for value in equation.params.values():
            for part in value if isinstance(value, tuple) else (value,):
                if hasattr(inner := getattr(part, "jaxpr", part), "eqns"):
                    yield from factorised_sizes(inner)


def test_a_shared_prior_never_factorises_the_whole_matrix():
    def largest(prior):
        traced = jax.make_jaxpr(
            lambda problem: marginal.chib_terms(jax.random.key(0), problem, 9, 9)
        )
        return max(factorised_sizes(traced(Problem(as_data(Y, X), prior, GRID)).jaxpr))

    assert (largest(SHARED), largest(DENSE)) == (ASSETS, ASSETS * SIZE)


def test_the_programs_lower_for_cuda_and_can_be_vmapped():
    family = elicit.Family(as_data(GAPPED, X), as_data(Y, X), grid=GRID)
    mesh = jax.sharding.Mesh(np.array(jax.devices()[:1]), ("model",))

    def everything(key, family):
        problem = elicit.problem(family, jnp.ones(SIZE, bool))
        carry = chunk.start(sweep.build, key, problem, 5)

        def study(key):
            truth = simulate.from_prior(key, problem.prior, GRID)
            data = as_data(Y, X)._replace(returns=simulate.returns(key, truth, X))
            own = sweep.build(elicit.problem(elicit.Family(data, grid=GRID), batch[0][0]), 5)
            return own.record(own.step(key, own.init(key))[0])["nu"]

        batch = jnp.ones((2, SIZE), bool), jnp.arange(2)
        return (
            chunk.advance(sweep.build, key, carry, problem, chunk.Plan(0, 9, 5, 1))[1].finite,
            marginal.batch_terms(key, family, *batch, 5, 9, mesh)[1],
            jax.vmap(study)(jax.random.split(key, 7)),
        )

    exported = jax.export.export(jax.jit(everything), platforms=["cuda"])(jax.random.key(0), family)
    assert [each.shape for each in exported.out_avals] == [(), (2, 4, 9, 2), (7,)]
