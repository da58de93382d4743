"""The programs that a GPU gets, compiled for an A100. Their times are predictions from counts."""

import importlib.util
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any
from unittest import mock

import jax
import numpy as np

import jaxdapm as jd
from benchmarks import cards, harness
from benchmarks.harness import Row
from jaxdapm import engine
from jaxdapm.families.betas.maths import lanes
from jaxdapm.families.predictability.maths.particles import replicate
from jaxdapm.inference.runner import chunk
from jaxdapm.inference.runtime import lockstep
from jaxdapm.inference.runtime.precision import in_float64

CHAINS = 4

Program = tuple[Any, ...]
"""A function, and then its arguments."""


def has_compiler() -> bool:
    return importlib.util.find_spec("jax_cuda13_plugin") is not None


@in_float64
def _chunk(build: Any, data: Any, chains: int | None = None) -> Program:
    """The runner's own program. Its loop over steps counts once."""
    begin, go_on = chunk.programs(build, chains is not None, "gpu")

    def keys(seed: Any) -> Any:
        key = jax.random.key(seed)
        return key if chains is None else jax.random.split(key, chains)

    shapes = jax.eval_shape(lambda: begin(keys(0), data, 1))
    return lambda seed, *rest: go_on(keys(seed), *rest), 0, shapes, data, chunk.Plan(0, 1, 1, 1)


def sweep(assets: int = 25, dates: int = 606, single: bool = False, **options: Any) -> Program:
    """Of the conditional factor model on three factors, with all chains in one pack."""
    rng = np.random.default_rng(0)
    returns, factors = rng.normal(size=(dates, assets)), rng.normal(size=(dates, 3))
    problem = jd.ConditionalFactorModel(returns, factors, **options)._specification.problem()
    pack = lanes.take(problem, np.repeat(np.arange(assets), CHAINS))
    return _chunk(lanes.suited(problem, single), pack)


def step_of(sample: Callable[[], Any]) -> Program:
    """Of the chains that `sample` would run."""
    with (
        mock.patch.object(chunk, "shapes", side_effect=StopIteration) as asked,
        suppress(StopIteration),
    ):
        sample()
    return _chunk(*asked.call_args.args[:2], CHAINS)


def _filter(variant: str, particles: int) -> tuple[Any, replicate.Plan, Any]:
    data = jd.example_data("french").loc["1990":"1999"]
    spec = jd.PredictiveModel(data["Mkt-RF"], data["RF"], variant=variant, units="percent")._spec
    return spec, replicate.Plan(spec.variant, particles, 1000, True), spec.prior()


@in_float64
def refresh(
    dates: int = 960, replicates: int = 8, particles: int = 10_000, variant: str = "sv-dc"
) -> Program:
    """Of the whole paths. Its loop over the stages of tempering counts once."""
    spec, plan, prior = _filter(variant, particles)
    state = jax.eval_shape(lambda: replicate.start(jax.random.key(0), plan, prior, dates))
    data = jax.tree.map(lambda leaf: np.resize(leaf, dates + 2), spec.observations)

    def renew(members: list[tuple]) -> Any:
        keyed = [(jax.random.key(seed), *own) for seed, *own in members]
        if replicates == 1:
            return replicate.renew(keyed[0][0], plan, *keyed[0][1:])
        return lockstep.together(replicate.renew, plan, keyed)

    return renew, [(0, prior, state, data, np.False_, np.int32(0))] * replicates


@in_float64
def particle_date(replicates: int) -> Program:
    """Of the `sv` filter, with 10,000 particles a replicate. Its loop over dates counts once."""
    spec, plan, prior = _filter("sv", 10_000)
    state = jax.eval_shape(lambda: replicate.start(jax.random.key(0), plan, prior, 120))
    stretch = jax.tree.map(lambda leaf: leaf[: replicate.SLOTS], spec.observations)

    def advance(prior: Any, members: list[tuple]) -> Any:
        keyed = [(jax.random.key(seed), prior, *own) for seed, *own in members]
        return lockstep.together(replicate.advance, plan, keyed)

    return advance, prior, [(0, state.cloud, state.trail, stretch, (0, 1))] * replicates


def kernels_a_date(compiled: Any) -> int:
    """Of a refresh whose loops over dates, inside that over stages, have no known length."""
    one, two, three = (cards.count(cards.kernels(compiled, trips)) for trips in (1, 2, 3))
    return (three - 2 * two + one) // 2


def on_state_space(function: Callable, series: int = 100, dates: int = 606) -> Program:
    """`function(model, observations)`, with four states."""
    model = engine.StateSpace(
        transition=np.eye(4),
        shock_covariance=np.eye(4),
        loadings=np.ones((series, 4)),
        noise_variance=np.ones(series),
        initial_mean=np.zeros(4),
        initial_covariance=np.eye(4),
    )
    return function, model, np.ones((dates, series))


def kalman_gradient(dates: int = 606) -> Program:
    return on_state_space(jax.value_and_grad(engine.kalman_log_likelihood), dates=dates)


def _held(compiled: Any) -> int:
    memory = compiled.memory_analysis()
    return memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes


def _rows(what: str, program: Program, target: str = "") -> Iterator[Row]:
    began = time.perf_counter()
    compiled = cards.compile_for_a100(*program)
    seconds, found = time.perf_counter() - began, cards.kernels(compiled)
    yield Row(what, "kernels", cards.count(found), target=target)
    yield Row("… compilation", "s", seconds, target="< 180")
    yield Row("… moved", "GB", sum(k.launches * k.moved for k in found) / 1e9)
    yield Row("… operations", "10⁹", sum(k.launches * (k.double + k.single) for k in found) / 1e9)
    yield Row("… device memory", "GB", _held(compiled) / 1e9)
    for card in (cards.A100, cards.RTX_4090):
        yield Row(f"… PREDICTED, {card.name}", "ms", 1e3 * sum(k.seconds(card) for k in found))


def run() -> Iterator[Row]:
    if not has_compiler():
        raise harness.Skip("XLA's GPU compiler is not installed; .ci/gpu shows how")
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_enable_compilation_cache", False)
    yield from _rows("A sweep, 25 assets by 606 dates", sweep(), "≤ 3,000")
    yield from _rows("A sweep, 1,168 assets by 372 dates", sweep(1168, 372))
    yield from _rows("The same in single precision", sweep(1168, 372, single=True))
    yield from _rows("The Kalman gradient, 100 series by 606 dates", kalman_gradient(), "≤ 2,000")
    yield from _rows("A refresh of sv-dc, 8 by 1,000 founders by 960 dates", refresh(), "≤ 4,000")
    compiled = cards.compile_for_a100(*refresh(replicates=1, particles=200_000), logarithmic=False)
    yield Row(
        "The same a date at a time, 20,000 founders", "kernels a date", kernels_a_date(compiled)
    )
    yield Row("… device memory", "GB", _held(compiled) / 1e9)


if __name__ == "__main__":
    harness.main(run)
