"""Geweke's (2004) test that a sampler has the posterior it claims.

Draw unknowns from the prior and data given them. A correct step, then fresh data, leaves that
joint law unchanged however often it is repeated; a wrong one drifts away. We run many short chains
that each start from an exact draw. Their averages are independent, so the standard errors need no
estimate of autocorrelation and hold however slowly the sampler mixes.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from scipy import stats

from jaxdapm.errors import InputError
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.sampler import Named

_DIRECT_PER_CHAIN = 20


class JointTest(NamedTuple):
    """The outcome of `joint_distribution_test`.

    Attributes:
        p_value: of the hypothesis that the sampler is right, by Bonferroni over all the scores.
        scores: for each statistic, z scores of its location and spread, over (2, ...).
        worst: the statistic with the largest score.
    """

    p_value: float
    scores: dict[str, np.ndarray]
    worst: str


@in_float64
def joint_distribution_test(
    draw_prior: Callable[[PRNGKeyArray], Any],
    draw_data: Callable[[PRNGKeyArray, Any], Any],
    step: Callable[[PRNGKeyArray, Any, Any], Any],
    statistics: Callable[[Any, Any], Named],
    *,
    chains: int = 400,
    steps: int = 50,
    seed: int = 0,
) -> JointTest:
    """Compare `statistics` under direct simulation and under the sampler.

    Args:
        draw_prior: key → position. The prior must be proper and must not depend on the data.
        draw_data: (key, position) → data.
        step: (key, position, data) → position: one sweep, with no adaptation.
        statistics: (position, data) → named arrays. Include some that tie the unknowns to the
            data, such as standardised residuals: a step that ignores the data keeps the prior.
    """

    def measure(position: Any, data: Any) -> Named:
        return {name: jnp.asarray(s, float) for name, s in statistics(position, data).items()}

    def direct(key: PRNGKeyArray) -> tuple[Any, Named]:
        prior_key, data_key = jax.random.split(key)
        position = draw_prior(prior_key)
        return position, measure(position, draw_data(data_key, position))

    def chain(start: tuple[PRNGKeyArray, Any]) -> Named:
        def move(position: Any, key: Array) -> tuple[Any, Named]:
            data_key, step_key = jax.random.split(key)
            data = draw_data(data_key, position)
            position = step(step_key, position, data)
            return position, measure(position, data)

        return jax.lax.scan(move, start[1], jax.random.split(start[0], steps))[1]

    @jax.jit
    def simulate(key: PRNGKeyArray) -> tuple[Named, Named]:
        direct_key, chain_key = jax.random.split(key)
        keys = jax.random.split(direct_key, chains * (_DIRECT_PER_CHAIN + 1))
        positions, exact = jax.lax.map(direct, keys)
        starts = jax.tree.map(lambda leaf: leaf[:chains], positions)
        sampled = jax.lax.map(chain, (jax.random.split(chain_key, chains), starts))
        return jax.tree.map(lambda leaf: leaf[chains:], exact), sampled

    exact, sampled = jax.device_get(simulate(jax.random.key(seed)))
    for name, values in exact.items():
        if np.isnan(values).any():
            raise InputError(
                f"The statistic {name!r} is NaN in draws straight from the prior, before the "
                "sampler plays any part. Use a prior under which the data cannot overflow."
            )
    scores = {name: _scores(exact[name], sampled[name]) for name in exact}
    largest = {name: np.abs(np.nan_to_num(z, nan=np.inf)).max() for name, z in scores.items()}
    worst = max(largest, key=largest.__getitem__)
    count = sum(z.size for z in scores.values())
    return JointTest(min(1.0, 2 * count * stats.t.sf(largest[worst], chains - 1)), scores, worst)


def _scores(exact: np.ndarray, sampled: np.ndarray) -> np.ndarray:
    """z scores from draws over (draw, ...) and (chain, step, ...), of bounded transforms."""
    low, center, high = np.quantile(exact, [0.1, 0.5, 0.9], axis=0)
    spread = np.where(high > low, (high - low) / 2, 1.0)
    exact, sampled = (np.arctan((draws - center) / spread) for draws in (exact, sampled))
    scores = []
    for power in (1, 2):
        direct, averages = exact**power, (sampled**power).mean(axis=1)
        variance = direct.var(axis=0) / len(direct) + averages.var(axis=0, ddof=1) / len(averages)
        # The floor makes a statistic that is constant, up to rounding, score zero.
        scores.append((averages.mean(axis=0) - direct.mean(axis=0)) / np.sqrt(variance + 1e-20))
    return np.stack(scores)
