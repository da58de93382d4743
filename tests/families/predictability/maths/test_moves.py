"""From exact draws of the unknowns and the data, every move must give exact draws."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxdapm.families.predictability.maths import priors, simulate
from jaxdapm.families.predictability.maths.particles import conditionals, refresh, states
from jaxdapm.families.predictability.maths.problem import VARIANTS, Draw, Observations, residuals
from jaxdapm.kernels import scans
from jaxdapm.kernels.logarithm import log

CHAINS, DATES, ROUNDS = 4000, 8, 12
WIDE_DRIFT = priors.MONTHLY.drift._replace(shock=0.5)
"""Under the usual prior, eight dates say too little about the drift to expose a wrong move."""


def scores(sample, name, power=1.0, skipped=0, wide=False):
    """z scores of the change that the moves make in each unknown and in its square.

    The first `skipped` dates enter the moves by their statistics alone.
    """
    variant = VARIANTS[name]
    returns, predictor = sample.to_numpy().T + np.array([[0], [3.0]])  # a loading that varies
    scale = priors.scale_of(returns, predictor, 36)
    beliefs = priors.Beliefs(drift=WIDE_DRIFT) if wide else priors.MONTHLY
    prior = priors.train(
        jax.tree.map(lambda a: a[:36], priors.standardise(returns, predictor, scale)), beliefs
    )

    def describe(draw, lineage, data):
        seen = jax.tree.map(lambda leaf: leaf[-1], data)
        first, second = residuals(draw, seen)
        first, second = first * jnp.exp(-draw.h_r / 2), second * jnp.exp(-draw.h_x / 2)
        found = {key: value for key, value in draw._asdict().items() if value is not None}
        found |= {f"{key}[{at}]": path[at] for key, path in lineage.paths.items() for at in (0, 4)}
        found |= {
            "error": first,
            "conditional": (first - draw.rho * second) / jnp.sqrt(1 - draw.rho**2),
        }
        return found

    @jax.jit
    def run(key):
        keys = jax.random.split(key, 3)
        first, level = priors.draw(keys[0], variant, prior, CHAINS), jnp.full(CHAINS, scale.center)
        returns, predictor, truth = simulate.simulate(keys[1], first, level, scale, DATES)
        data = priors.standardise(
            *(jnp.vstack([level, each]) for each in (returns, predictor)), scale
        )
        draw = jax.tree.map(lambda leaf: leaf[-1], truth)
        paths = {s: jnp.vstack([getattr(first, s), getattr(truth, s)]) for s in variant.states}
        lineage = refresh.Lineage(paths, jnp.int32(skipped), jnp.float64(0.7))
        blank = conditionals.first_statistics(variant, prior, draw)
        held = refresh.statistics(variant, blank, draw, lineage, data)
        earlier = conditionals.Earlier(lineage.dates, held)
        paths, data = jax.tree.map(lambda leaf: leaf[skipped:], (paths, data))
        lineage = lineage._replace(paths=paths, dates=jnp.int32(DATES - skipped))

        def move(carry, keys):
            draw, lineage = refresh.sweep(
                keys[0], variant, prior, *carry, data, jnp.float64(power), earlier
            )
            sums = refresh.statistics(variant, held, draw, lineage, data)
            return (
                conditionals.redraw(keys[1], variant, prior, draw, sums, float(DATES)),
                lineage,
            ), None

        moved = jax.lax.scan(move, (draw, lineage), jax.random.split(keys[2], (ROUNDS, 2)))[0]
        return describe(draw, lineage, data), describe(*moved, data)

    before, after = jax.device_get(run(jax.random.key(0)))
    found = {}
    for key in before.keys() - ({"beta"} if not variant.predictable else set()):
        if skipped and key.endswith("[0]"):
            # Held, to the precision in which paths are stored.
            np.testing.assert_array_equal(np.float32(before[key]), np.float32(after[key]))
            continue
        assert np.mean(before[key] != after[key]) > 0.95, f"{key} does not move"
        ranks = stats.rankdata([before[key], after[key]]).reshape(2, -1) / CHAINS - 1
        found |= {(key, p): stats.ttest_rel(*ranks**p).statistic for p in (1, 2)}
    return found


LONG = [pytest.param(name, marks=pytest.mark.validate) for name in ("sv-dc", "sv-cm", "sv-corr")]


@pytest.mark.parametrize("skipped", [0, pytest.param(3, marks=pytest.mark.validate)])
@pytest.mark.parametrize("variant", ["cv-dc", *LONG])
def test_the_moves_keep_the_joint_law(x64, sample, variant, skipped):
    found = scores(sample, variant, skipped=skipped, wide=variant == "cv-dc")
    assert max(map(abs, found.values())) < stats.norm.isf(0.001 / (2 * len(found))), found


@pytest.mark.validate
def test_the_moves_of_all_dates_at_once_keep_the_joint_law(x64, sample):
    with scans.forcing(True):
        found = scores(sample, "sv-dc")
    print(f"the largest of {len(found)} z scores is {max(map(abs, found.values())):.1f}")
    assert max(map(abs, found.values())) < stats.norm.isf(0.001 / (2 * len(found))), found


@pytest.mark.validate
def test_a_move_that_discounts_one_date_is_caught(x64, sample):
    assert max(map(abs, scores(sample, "cv-dc", power=0.5, wide=True).values())) > 6


@pytest.mark.parametrize("name", ["sv", "sv-dc"])
def test_the_adapted_proposal_is_unbiased_and_beats_the_blind_one(x64, name):
    variant, count = VARIANTS[name], 20_000
    draw = Draw(0.0, 0.0, 0.0, 0.0, -0.98, 0.1, -0.1, 0.0, 0.95, 0.3, 0.0, 0.95, 0.3)
    if variant.drifting:
        draw = draw._replace(drift=0.1, drift_persistence=0.9, drift_shock=0.1)
    cloud = jax.tree.map(lambda value: jnp.full(count, value), draw)
    data = Observations(0.0, 1.0, -3.0, 2.2)

    @jax.jit
    def weights(key):
        blind = states.log_likelihood(states.predict(key, variant, cloud), data)
        return jnp.exp(states.propagate(key, variant, cloud, data).log_weight), jnp.exp(blind)

    adapted, blind = jax.device_get(weights(jax.random.key(0)))
    assert abs(adapted.mean() - blind.mean()) < 4 * np.hypot(stats.sem(adapted), stats.sem(blind))
    assert adapted.var() < blind.var() / 20


def test_the_vectorised_logarithm(x64):
    values = np.concatenate([np.geomspace(1e-300, 1e300, 999), np.linspace(0.5, 2, 999)])
    np.testing.assert_allclose(jax.jit(log)(values), np.log(values), rtol=5e-16)
    assert np.isnan(jax.jit(log)(np.array([0.0, -1.0, np.inf, np.nan]))).all()
    assert jax.grad(log)(jax.numpy.asarray(4.0)) == 0.25


@pytest.mark.parametrize("drifting", [False, True])
def test_proposals_stay_finite_for_errors_of_any_size(x64, drifting):
    """The net payout yield jumps by 600 deviations for a particle that thinks it calm."""
    generator, count = np.random.default_rng(0), 50_000
    zero, one = np.zeros(count), np.ones(count)
    h_r, h_x = generator.uniform(-25, 10, (2, count))
    shock_r, shock_x = generator.uniform(0.05, 2, (2, count))
    rho = generator.uniform(-0.999, 0.999, count)
    draw = Draw(zero, zero, zero, zero, rho, h_r, h_x, zero, one, shock_r, zero, one, shock_x)
    if drifting:
        draw = draw._replace(drift=zero, drift_persistence=0.9 * one, drift_shock=0.05 * one)
    variant, data = VARIANTS["sv-dc" if drifting else "sv"], Observations(0.0, -1.0, -0.4, 1.2)
    move = jax.jit(states.propagate, static_argnums=1)(jax.random.key(0), variant, draw, data)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(move))
