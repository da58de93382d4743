import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxdapm.inference.gibbs import metropolis
from jaxdapm.inference.gibbs.sweep import Clock


@pytest.mark.parametrize("planted", [False, True])
def test_a_queue_of_proposals_keeps_a_skewed_target(x64, planted):
    """Exact draws of the logs of two exponentials stay exact, and most of them move."""
    start = jnp.log(jax.random.exponential(jax.random.key(0), (2, 40_000)))

    @jax.jit
    def step(key, position):
        queue = metropolis.queue(key, position, metropolis.init(0 * start), Clock(10, 0), 2)
        if planted:
            queue = queue._replace(leap_density=0 * queue.leap_density)
        chosen, _ = queue.serve(jnp.sum(queue.positions - jnp.exp(queue.positions), axis=1))
        return metropolis.pick(chosen, queue.positions)

    position = start
    for key in jax.random.split(jax.random.key(1), 5):
        position = step(key, position)
    p_value = stats.kstest(np.exp(position).ravel(), "expon").pvalue
    assert (position != start).mean() > 0.8
    assert p_value < 1e-9 if planted else p_value > 0.001
