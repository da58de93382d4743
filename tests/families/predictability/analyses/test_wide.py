"""What a GPU gets: replicates as one batch, and states that move in single precision."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxdapm as jd
from jaxdapm.families.predictability.maths import priors
from jaxdapm.families.predictability.maths.particles import states
from jaxdapm.kernels import scans


@pytest.mark.parametrize("variant", ["cv-dc", pytest.param("sv", marks=pytest.mark.validate)])
def test_replicates_in_one_batch_are_those_of_the_threads(variant, sample, learn, fitted):
    with scans.forcing(True):
        batched = learn(sample, variant)._groups["scores"]
    threaded = fitted(variant)._groups["scores"]
    assert threaded["stages"].any()  # the crash is tempered
    # Refreshes of volatility round in single precision, and the particles soon part ways.
    dates = slice(None if variant == "cv-dc" else 2)
    np.testing.assert_allclose(
        *(each["log_predictive"][dates] for each in (batched, threaded)), 1e-5
    )


@pytest.mark.parametrize("complete", [None, False])
def test_a_move_in_single_precision_is_that_in_double(sample, x64, complete):
    spec = jd.PredictiveModel(*sample.T.to_numpy(), variant="sv-dc", units="decimal")._spec
    crash = jax.tree.map(lambda leaf: leaf[np.argmin(spec.observations.excess)], spec.observations)

    @jax.jit
    def both(key, data):
        draw = priors.draw(key, spec.variant, spec.prior(), 1000)
        return [
            move(key, spec.variant, draw, data) for move in (states.move, states.move_in_single)
        ]

    double, single = both(jax.random.key(0), crash._replace(complete=complete))
    assert not np.array_equal(double[0].log_weight, single[0].log_weight)
    for exact, rounded in zip(*map(jax.tree.leaves, (double, single)), strict=True):
        assert exact.dtype == rounded.dtype
        np.testing.assert_allclose(rounded, exact, rtol=1e-3, atol=1e-3)


@pytest.mark.validate
@pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")
def test_single_precision_has_the_evidence_of_double_through_1929(market):
    data = market.loc[:"1946"]
    model = jd.PredictiveModel(data["market"], data["dp"], variant="sv", units="decimal")
    single, double = model.learn(precision="single", seed=1).evidence(), model.learn().evidence()
    print(single, double)
    gap = single.log_marginal_likelihood - double.log_marginal_likelihood
    assert 2 * stats.t.sf(abs(gap) / np.hypot(single.se, double.se), 7) > 0.001
