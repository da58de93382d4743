import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats.norm import logpdf
from scipy import stats
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import jaxdapm as jd
from jaxdapm import InputError, engine
from jaxdapm.kernels import scans

pytestmark = pytest.mark.usefixtures("x64")


def test_filter_smoother_and_gradient_match_statsmodels():
    returns = jd.example_data("french")["Mkt-RF"].to_numpy()
    peer = MarkovRegression(returns, 2, switching_variance=True)
    at = np.array([0.95, 0.1, 1.0, -0.5, 9.0, 36.0])

    def inputs(at):
        transition = jnp.stack([at[:2], 1 - at[:2]], axis=1)
        return logpdf(returns[:, None], at[2:4], jnp.sqrt(at[4:])), transition

    theirs, filtered = peer.smooth(at), engine.hamilton_filter(*inputs(at))
    smoothed = engine.hamilton_smoother(*inputs(at))
    np.testing.assert_allclose(filtered.log_predictive, theirs.llf_obs, 1e-10)
    np.testing.assert_allclose(filtered.probabilities, theirs.filtered_marginal_probabilities, 1e-9)
    np.testing.assert_allclose(smoothed.probabilities, theirs.smoothed_marginal_probabilities, 1e-9)
    gradient = jax.grad(lambda at: engine.hamilton_filter(*inputs(at)).log_likelihood)(at)
    np.testing.assert_allclose(gradient, peer.score(at), 1e-7)


def test_the_paths_of_a_varying_chain_have_their_enumerated_probabilities():
    rng = np.random.default_rng(0)
    logs, initial = rng.normal(size=(4, 3)), np.array([0.2, 0.3, 0.5])
    logs[2] = np.nan
    moves = rng.dirichlet([4, 4, 4], (4, 3))
    moves[1, 0] = [0.5, 0.5, 0]
    paths = np.array(list(itertools.product(range(3), repeat=4)))
    joint = initial[paths[:, 0]] * moves[range(3), paths[:, :-1], paths[:, 1:]].prod(axis=1)
    joint *= np.exp(np.nansum(logs[range(4), paths], axis=1))
    smoothed = engine.hamilton_smoother(logs, moves, initial)
    assert smoothed.log_likelihood == pytest.approx(np.log(joint.sum()), rel=1e-12)
    joint /= joint.sum()
    np.testing.assert_allclose(smoothed.probabilities, np.tensordot(joint, np.eye(3)[paths], 1))
    keys = jax.random.split(jax.random.key(0), 50_000)
    drawn = jax.vmap(lambda key: engine.draw_regimes(key, logs, moves, initial))(keys)
    counts = np.bincount(np.asarray(drawn) @ [27, 9, 3, 1], minlength=81)
    assert not counts[joint == 0].any()
    assert stats.chisquare(counts[joint > 0], len(keys) * joint[joint > 0]).pvalue > 1e-3


def test_a_density_that_only_an_impossible_regime_explains_does_not_underflow():
    logs, never_back = np.array([[-5000.0, 0.0], [-1.0, -1.0]]), [[0.9, 0.1], [0.0, 1.0]]
    assert engine.hamilton_filter(logs, never_back, [1.0, 0.0]).log_likelihood == -5001
    logs[0, 0] = -np.inf
    assert engine.hamilton_filter(logs, never_back, [1.0, 0.0]).log_likelihood == -np.inf
    assert (engine.draw_regimes(jax.random.key(0), logs, never_back, [1.0, 0.0]) == -1).all()


def test_all_dates_at_once_give_the_same_laws_gradient_and_paths():
    rng = np.random.default_rng(0)
    logs, moves = 30 * rng.normal(size=(301, 3)), rng.dirichlet([1, 1, 1], (301, 3))
    logs[[0, 7, 8, 300]], logs[20, 1], logs[50, 0] = np.nan, -np.inf, -5000
    moves[30:40, 2] = [0, 0, 1]
    impossible = np.where(np.arange(301)[:, None] == 100, -np.inf, logs)

    def everything(logs, moves):
        given = logs, moves, np.array([0.5, 0.5, 0])
        likelihood = jax.grad(lambda *both: engine.hamilton_filter(*both).log_likelihood, (0, 1))
        path = engine.draw_regimes(jax.random.key(0), *given)
        by_logs, by_moves = likelihood(logs, moves)
        laws = engine.hamilton_filter(*given), engine.hamilton_smoother(*given)
        return laws, path, by_logs, by_moves * moves

    expected = jax.jit(everything)(logs, moves)
    with scans.forcing(True):
        program = jax.jit(everything)
        found, none = program(logs, moves), program(impossible, moves)
        assert "length=301" not in str(jax.make_jaxpr(everything)(logs, moves))
    for one, other in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-9, atol=1e-9, equal_nan=False)
    assert none[0][0].log_likelihood == -np.inf and (none[1] == -1).all()


def test_a_transposed_matrix_is_refused_or_under_jit_gives_nan():
    logs, transposed = np.zeros((2, 2)), np.array([[0.9, 0.3], [0.1, 0.7]])
    with pytest.raises(InputError, match="statsmodels has the transpose"):
        engine.hamilton_filter(logs, transposed)
    assert np.isnan(jax.jit(engine.hamilton_filter)(logs, transposed).log_likelihood)
    with pytest.raises(InputError, match=r"needs \(regime, regime\) = \(2, 2\)"):
        engine.hamilton_filter(logs, np.eye(3))
    with pytest.raises(InputError, match=r"needs \(date, regime\)"):
        engine.hamilton_filter(logs[0], transposed.T)
