"""Chib's (1995) marginal likelihood, for any Gibbs sampler.

At any point θ* of the blocks θ₁, …, θₙ,

    log m(y) = log p(y | θ*) + log p(θ*) − Σⱼ log p(θⱼ* | θ₁*, …, θⱼ₋₁*, y).

Term j is the mean of block j's conditional density at θⱼ*, call it w, over a "reduced" run that
holds the earlier blocks at θ*. The next run, which holds block j too, samples the same law tilted
by w. So the two runs together give the mean by Meng and Wong's (1996) optimal bridge, which stays
accurate in many dimensions, where a few draws would carry the plain average.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray
from scipy import fft, optimize, special

from jaxdapm.errors import InputError, SamplingError, suggest
from jaxdapm.inference.gibbs.sweep import Block, Clock, start_at

Ordinate = Callable[[Any, Any], Float[Array, ""]]
"""(point, position) → the log density of the point's block, given the rest of the position."""

_FEWEST_SHARED_DRAWS = 10
_DISAGREEMENT = 1e-5


class Evidence(NamedTuple):
    """A log marginal likelihood.

    Attributes:
        se: its numerical standard error.
        reliable: False if the runs overlap too little, or disagree too much, to trust `se`.
    """

    log_marginal_likelihood: float
    se: float
    reliable: bool = True


def reduced_runs(
    key: PRNGKeyArray,
    blocks: Sequence[Block],
    ordinates: Mapping[str, Ordinate],
    position: Any,
    *,
    draws: int,
    warmup: Int[Array, ""] | int,
    center: Callable[[Any], Any] = lambda mean: mean,
) -> tuple[Any, Float[Array, "run draw 2"]]:
    """Choose θ* by a pilot run from `position`, then make the runs. Fit for `jit` and `vmap`.

    Args:
        blocks: the sweep, over positions of real arrays. A block that has an ordinate must be the
            only one to move its part of the position.
        ordinates: by the name of their block, in the order θ₁, θ₂, …. Blocks without one, such as
            latent variables, are never held. A last block whose ordinate is known exactly can be
            left out too, and its ordinate subtracted from the `log_joint` given to `estimate`.
        draws, warmup: the length of each run. The pilot averages `warmup` steps after as many.
        center: the mean position → θ*, for unknowns whose mean is not a possible value.

    Returns:
        θ*, and for each draw of run j the log ordinates of block j + 1 and of block j.
    """
    names, order = [block.name for block in blocks], list(ordinates)
    for name in set(order) - set(names):
        raise InputError(f"There is no block {name!r} for that ordinate. {suggest(name, names)}")
    dtype = jnp.result_type(float)

    def sweep(key: PRNGKeyArray, position: Any, tuning: dict, clock: Clock, held: Array) -> tuple:
        tuning = dict(tuning)
        for block, block_key in zip(blocks, jax.random.split(key, len(blocks)), strict=True):

            def move(position: Any, own: Any, block: Block = block, key: Any = block_key) -> tuple:
                return block.step(key, position, own, clock)[:2]

            if block.name in order:
                move = partial(jax.lax.cond, order.index(block.name) < held, lambda *a: a, move)
            position, tuning[block.name] = move(position, tuning[block.name])
        return position, tuning

    def measure(point: Any, position: Any, held: Array) -> Array:
        pair = jnp.zeros(2, dtype)
        for number, ordinate in enumerate(ordinates.values()):
            wanted = jnp.stack([held == number, held == number + 1])
            value = jax.lax.cond(
                wanted.any(), ordinate, lambda *_: jnp.zeros((), dtype), point, position
            )
            pair = jnp.where(wanted, value, pair)
        return pair

    # The pilot is run −1 of the same loop, so that the sweep is compiled once.
    def run(point: Any, held: Array) -> tuple[Any, Array]:
        run_key = jax.random.fold_in(key, held + 1)

        def step(number: Array, carry: tuple) -> tuple:
            position, tuning, mean, terms = carry
            clock = Clock(number, jnp.asarray(warmup))
            step_key = jax.random.fold_in(run_key, number)
            position, tuning = sweep(step_key, position, tuning, clock, held)
            row = jnp.maximum(number - warmup, 0)
            mean = jax.tree.map(lambda old, new: old + (new - old) / (row + 1), mean, position)
            return position, tuning, mean, terms.at[row].set(measure(point, position, held))

        start = (point, start_at(blocks, point).tuning, point, jnp.zeros((draws, 2), dtype))
        steps = warmup + jnp.where(held < 0, warmup, draws)
        _, _, mean, terms = jax.lax.fori_loop(0, steps, step, start)
        return jax.tree.map(partial(jnp.where, held < 0), center(mean), point), terms

    point, terms = jax.lax.scan(run, position, jnp.arange(-1, len(order) + 1))
    return point, terms[1:]


def estimate(log_joint: float, terms: Float[np.ndarray, "run draw 2"]) -> Evidence:
    """The evidence, from log p(y | θ*) + log p(θ*) and the terms of `reduced_runs`."""
    if not (np.isfinite(log_joint) and np.isfinite(terms).all()):
        raise SamplingError(
            "A density in the marginal likelihood is not finite. Look for extreme values in the "
            "data or the prior."
        )
    total, overlap = float(log_joint), 1.0
    # To first order, the error is the sum over the runs of the mean of these.
    influence = np.zeros(terms.shape[:2])
    for block in range(len(terms) - 1):
        free, held = terms[block, :, 0], terms[block + 1, :, 1]
        ordinate = _bridge(free, held)
        total -= ordinate
        for run, signed, sign in ((block, free - ordinate, 1), (block + 1, ordinate - held, -1)):
            logs = special.log_expit(signed)
            shares = np.exp(logs - logs.max())
            influence[run] += sign * shares / shares.mean()
            overlap = min(overlap, np.exp(logs).mean())
    se = np.sqrt(sum(map(variance_of_mean, influence)))
    return Evidence(total, float(se), bool(overlap * terms.shape[1] >= _FEWEST_SHARED_DRAWS))


def pooled(estimates: Sequence[Evidence]) -> Evidence:
    """The mean of independent estimates of equal length, checked against their spread."""
    values, errors, reliable = map(np.array, zip(*estimates, strict=True))
    count, variance = len(values), np.mean(errors**2)
    squares = np.sum((values - values.mean()) ** 2)
    # The floor keeps rounding from counting as disagreement between exact estimates.
    agree = count == 1 or special.chdtrc(count - 1, squares / (variance + 1e-16)) > _DISAGREEMENT
    se = np.sqrt((variance if agree else squares / (count - 1)) / count)
    return Evidence(float(values.mean()), float(se), bool(agree and reliable.all()))


def variance_of_mean(series: Float[np.ndarray, " draw"]) -> float:
    """For a Markov chain, by Geyer's (1992) initial positive sequence of autocovariances."""
    count = len(series)
    spectrum = fft.rfft(series - series.mean(), 2 * count)
    covariance = fft.irfft(np.abs(spectrum) ** 2)[: count - count % 2] / count
    pairs = covariance.reshape(-1, 2).sum(axis=1)
    positive = pairs[np.logical_and.accumulate(pairs > 0)]
    return float(max(2 * positive.sum() - covariance[0], covariance[0]) / count)


def _bridge(free: np.ndarray, held: np.ndarray) -> float:
    """The log r that solves Σ w / (w + r) over the free run = Σ r / (w + r) over the held one."""

    def gap(log_r: float) -> float:
        sides = special.log_expit([free - log_r, log_r - held])
        return np.subtract(*np.logaddexp.reduce(sides, axis=1))

    both = np.concatenate([free, held])
    return optimize.brentq(gap, both.min() - 1, both.max() + 1, xtol=1e-10)
