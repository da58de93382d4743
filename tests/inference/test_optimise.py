import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxdapm.inference.optimise import maximise

pytestmark = pytest.mark.usefixtures("x64")


def banana(point, target):
    return -((target - point["x"]) ** 2) - 100 * (point["y"] - point["x"] ** 2) ** 2


def test_a_batch_of_curved_valleys_is_climbed_under_jit():
    def solve(target, steps):
        start = {"x": jnp.array(-1.2), "y": jnp.array(1.0)}
        return maximise(lambda point: banana(point, target), start, max_steps=steps)

    targets = jnp.array([1.0, -0.5, 2.0, 1.0])
    found = jax.jit(jax.vmap(solve))(targets, jnp.array([500, 500, 500, 3]))
    assert found.converged.tolist() == [True, True, True, False]
    assert found.steps[3] == 3
    np.testing.assert_allclose(found.position["x"][:3], targets[:3], atol=1e-5)
    np.testing.assert_allclose(found.position["y"][:3], targets[:3] ** 2, atol=1e-5)


def test_the_search_stays_inside_the_domain_and_owns_up_to_a_start_outside_it():
    solve = jax.jit(lambda start: maximise(lambda x: jnp.log(x) - 1000 * x, start))
    found = solve(0.5)
    assert found.converged
    assert found.position == pytest.approx(1e-3)
    assert not solve(-1.0).converged
