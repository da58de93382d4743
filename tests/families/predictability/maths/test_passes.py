"""A refresh of all rows at once, as a GPU makes it, against the CPU's row after row."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxdapm as jd
from jaxdapm.families.predictability.maths.particles import (
    passes,
    refresh,
    replicate,
    volatility_paths,
)
from jaxdapm.inference.runtime.compiling import one_off
from jaxdapm.kernels import scans

pytestmark = pytest.mark.usefixtures("x64")

FOUNDERS, SLOTS = 12, 5


def refreshed(sample, name, logarithmic, cases):
    """For each (dates, temper, skipped), with paths in double and NaN in every row beyond them."""
    sample = sample.copy()
    sample.iloc[[40, 41, 70], 1] = np.nan
    with pytest.warns(jd.DataWarning):
        spec = jd.PredictiveModel(*(sample[c] for c in sample), variant=name, units="decimal")._spec
    plan, prior = replicate.Plan(spec.variant, 10 * FOUNDERS, 10, True), spec.prior()
    data = jax.tree.map(lambda leaf: leaf[spec.training :], spec.observations)
    assert not data.complete[:60].all()

    def run(dates, temper, skipped):
        keys = jax.random.split(jax.random.key(0), 4)
        cloud, lineage, trail, _ = replicate.start(keys[0], plan, prior, len(data.excess) - 2)
        rows = jnp.arange(len(data.excess))[:, None]

        def wander(path):
            walk = path[:1] + 0.03 * jax.random.normal(keys[1], path.shape).cumsum(axis=0)
            return jnp.where(rows <= dates - SLOTS, walk, jnp.nan)

        paths = jax.tree.map(wander, lineage.paths)
        noise = 0.1 * jax.random.normal(keys[2], trail.parents.shape)
        trail = refresh.Trail(
            {name: path[dates - SLOTS].repeat(10) + noise for name, path in paths.items()},
            jax.random.randint(keys[2], noise.shape, 0, plan.particles, jnp.int32),
        )
        lineage = refresh.Lineage(paths, dates + skipped - SLOTS, 0.2 * lineage.step_size)
        draw, sums = jax.tree.map(lambda leaf: leaf[::10], cloud[:2])
        sums = refresh.statistics(
            plan.variant, sums, draw, lineage._replace(dates=dates - SLOTS), data
        )
        sums = jax.tree.map(lambda leaf: 2 * leaf.repeat(10), sums)  # as if for skipped dates too
        cloud = cloud._replace(dates=dates + skipped, statistics=sums)
        found = refresh.refresh(
            keys[3], plan.variant, prior, cloud, lineage, trail, data, temper, skipped
        )
        return found, paths

    with scans.forcing(logarithmic):
        program = one_off(run)
        return [program(np.int32(n), np.bool_(temper), np.int32(gone)) for n, temper, gone in cases]


@pytest.mark.validate
@pytest.mark.parametrize("name", ["cv-dc", "sv-dc", "sv-corr"])
def test_both_forms_give_the_same_refresh(name, sample, monkeypatch):
    monkeypatch.setattr(volatility_paths, "single", lambda tree: jax.tree.map(jnp.float64, tree))
    cases = [(5, False, 0), (32, False, 0), (63, True, 0), (75, True, 0), (40, False, 30)]
    worst = 0.0
    for case, (one, before), (other, _) in zip(
        cases, *(refreshed(sample, name, form, cases) for form in (False, True)), strict=True
    ):
        for expected, found in zip(*map(jax.tree.leaves, (one, other)), strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)
            worst = max(worst, np.nanmax(abs(found - expected) / (1 + abs(expected))))
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(other[0]))
        for state, path in other[1].paths.items():
            assert np.isfinite(path[: case[0] + 1]).all() and np.isnan(path[case[0] + 2 :]).all()
            if case[0] > SLOTS:
                assert np.isin(path[1], before[state][1]).mean() < 0.5, "the paths do not move"
    print(f"{worst:.1e}")


@pytest.mark.parametrize("reverse", [False, True])
def test_a_steady_recursion_is_the_loop(reverse):
    generator = np.random.default_rng(0)
    slope, pushes = generator.uniform(-0.5, 0.5, (2, 2, 3)), generator.normal(size=(2, 37, 3))
    expected, state = np.zeros_like(pushes), np.zeros((2, 3))
    for at in range(37)[:: -1 if reverse else 1]:
        expected[:, at] = state = np.einsum("ijc,jc->ic", slope, state) + pushes[:, at]
    found = one_off(passes.steady, 2)(tuple(map(tuple, slope)), tuple(pushes), reverse)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-13)


def test_the_platform_and_the_width_choose_the_form(monkeypatch):
    assert not passes.at_once(1000)
    monkeypatch.setattr(scans, "platform", lambda: "gpu")
    assert passes.at_once(1000) and not passes.at_once(100_000)
