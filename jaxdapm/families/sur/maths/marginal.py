"""Marginal likelihoods of many models from one compiled program.

The posterior ordinate is P(ν* | Y) p(Ω⁻¹* | ν*, Y) p(γ* | Ω⁻¹*, ν*, Y). With normal errors and no
gaps the last factor is known exactly, which is Chib's case of two blocks.
"""

import functools
import math
from collections.abc import Generator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray
from threadpoolctl import threadpool_limits

from jaxdapm.families.sur.maths import elicit, likelihood
from jaxdapm.families.sur.maths.problem import Dense, Problem
from jaxdapm.families.sur.maths.sweep import Position, Sweep
from jaxdapm.inference import evidence
from jaxdapm.inference.evidence import Evidence
from jaxdapm.inference.runtime import resources
from jaxdapm.inference.runtime.devices import local
from jaxdapm.inference.runtime.devices import pool as inheriting
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.kernels.random import wishart

_CPU_BATCH, _NARROW_BATCH, _WIDE_BATCH = 2, 16, 256


class Effort(NamedTuple):
    """The length of each reduced run, and the root of the random numbers."""

    draws: int
    warmup: int
    seed: int


def chib_terms(
    key: PRNGKeyArray, problem: Problem, draws: int, warmup: Int[Array, ""] | int
) -> tuple[Float[Array, ""], Float[Array, "run draw 2"]]:
    """The arguments of `evidence.estimate`."""
    sweep = Sweep(problem)
    tails, prior = sweep.tails, problem.prior

    def of_coefficients(point: Position, position: Position) -> Array:
        moments = sweep.moments(position)
        return sweep.conditional.log_density(point.coefficients, moments, point.whitener)

    ordinates: dict[str, evidence.Ordinate] = {}
    if tails and sweep.learns_nu:
        ordinates["nu"] = lambda point, at: tails.log_probability(point.nu, at.distances)
    ordinates["precision"] = lambda point, at: wishart.log_density(
        point.whitener, *sweep.precision_law(at)
    )
    if sweep.has_latents:
        ordinates["coefficients"] = of_coefficients
    start_key, run_key = jax.random.split(key)
    point, terms = evidence.reduced_runs(
        run_key,
        sweep.blocks,
        ordinates,
        sweep.start(start_key),
        draws=draws,
        warmup=warmup,
        center=lambda mean: mean._replace(nu=tails.nearest(mean.nu)) if tails else mean,
    )
    log_joint = (
        likelihood.pointwise(problem.data, *point[:3]).sum()
        + of_coefficients(point, point._replace(moments=sweep.unweighted.times(0.0)))
        + wishart.log_density(point.whitener, prior.df, prior.inverse_scale)
        - (math.log(len(tails.grid)) if tails else 0)
    )
    return log_joint - (0 if sweep.has_latents else of_coefficients(point, point)), terms


def sweep_bytes(dates: int, assets: int, size: int) -> int:
    """What one model holds at once: a few copies of its data, and many matrices like Ω."""
    return 8 * ((24 + 4 * size) * assets**2 + 8 * dates * (assets + size))


def gap_bytes(rows: int, slots: int) -> int:
    """More, for `rows` dates that lack up to `slots` returns."""
    return 32 * rows * slots**2


def model_bytes(family: elicit.Family, draws: int = 0) -> int:
    """All that one model needs, with the terms of Chib's runs of `draws`."""
    data, _, given, grid = family
    (dates, assets), size = data.returns.shape, data.regressors.shape[1]
    total = sweep_bytes(dates, assets, size) + 512 * draws
    if data.gaps is not None:
        total += gap_bytes(len(data.gaps.rows), data.gaps.columns.shape[1])
    if isinstance(given.spread, Dense):
        total += 64 * (assets * size) ** 2
    return total + (0 if grid is None else 32 * dates * len(grid))


@functools.partial(jax.jit, static_argnames=("draws", "mesh"))
def batch_terms(
    key: PRNGKeyArray,
    family: elicit.Family,
    included: Bool[Array, "model regressor"],
    streams: Int[Array, " model"],
    warmup: Int[Array, ""] | int,
    draws: int,
    mesh: Mesh | None,
) -> tuple[Float[Array, " model"], Float[Array, "model run draw 2"]]:
    """`chib_terms` of each model: in turn, or side by side on each device of a `mesh`."""

    def one(shared: tuple, model: tuple[Array, Array]) -> tuple[Array, Array]:
        key, family, warmup = shared
        problem = elicit.problem(family, model[0])
        return chib_terms(jax.random.fold_in(key, model[1]), problem, draws, warmup)

    shared, models = (key, family, warmup), (included, streams)
    if mesh is None:
        return jax.lax.map(functools.partial(one, shared), models)
    whole, split = PartitionSpec(), PartitionSpec("model")
    return jax.shard_map(
        jax.vmap(one, (None, 0)),
        mesh=mesh,
        in_specs=(whole, split),
        out_specs=split,
        check_vma=False,
    )(shared, models)


def accelerators() -> list[Any]:
    """The devices that want wide batches; none on a CPU, where each core runs its own models."""
    return [device for device in local() if device.platform != "cpu"]


def _width(devices: Sequence[Any], count: int, each: int) -> int:
    """Models for each device: a power of two, so that few programs serve all the stages."""
    limits = [(device.memory_stats() or {}).get("bytes_limit") for device in devices]
    room = min(limit or resources.available_memory() for limit in limits) // (2 * each)
    width = _NARROW_BATCH if count <= _NARROW_BATCH * len(devices) else _WIDE_BATCH
    return min(width, 2 ** max(int(room).bit_length() - 1, 0))


def in_turn(
    family: elicit.Family,
    included: Bool[np.ndarray, "model regressor"],
    streams: Int[np.ndarray, " model"],
    effort: Effort,
) -> Generator[Evidence, None, None]:
    """An estimate for each row of `included`, fixed by its stream whatever its batch or device."""
    mesh, size, threads = None, _CPU_BATCH, resources.cores()
    if devices := accelerators():
        mesh = Mesh(np.array(devices), ("model",))
        size = len(devices) * _width(devices, len(included), model_bytes(family, effort.draws))
        threads = 1

    @in_float64
    def run(first: int) -> list[Evidence]:
        rows = np.minimum(np.arange(first, first + size), len(included) - 1)
        # The chains of a fit with this seed come from the key itself.
        key = jax.random.fold_in(jax.random.key(effort.seed), 2**32 - 1)
        batch = (included[rows], streams[rows], effort.warmup)
        terms = jax.device_get(batch_terms(key, family, *batch, effort.draws, mesh))
        own = list(zip(*terms, strict=True))[: len(included) - first]
        return [evidence.estimate(*each) for each in own]

    pool = inheriting(threads)
    try:
        with threadpool_limits(1, "blas"):  # the models already fill the cores
            for done in pool.map(run, range(0, len(included), size)):
                yield from done
    finally:
        pool.shutdown(cancel_futures=True)


def estimates(
    family: elicit.Family, included: Bool[np.ndarray, "model regressor"], effort: Effort
) -> list[Evidence]:
    """An independent estimate for each row of `included`."""
    return list(in_turn(family, included, np.arange(len(included)), effort))


def repeated(
    family: elicit.Family,
    included: Bool[np.ndarray, "model regressor"],
    effort: Effort,
    repeats: int,
) -> list[Evidence]:
    """For each model, the pool of `repeats` independent estimates."""
    done = estimates(family, np.repeat(included, repeats, axis=0), effort)
    return [evidence.pooled(done[at : at + repeats]) for at in range(0, len(done), repeats)]
