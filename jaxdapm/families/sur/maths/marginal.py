"""Marginal likelihoods of many models from one compiled program.

The posterior ordinate is P(ν* | Y) p(Ω⁻¹* | ν*, Y) p(γ* | Ω⁻¹*, ν*, Y). With normal errors and no
gaps the last factor is known exactly, which is Chib's case of two blocks.
"""

import functools
import math
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray
from threadpoolctl import threadpool_limits

from jaxdapm.families.sur.maths import elicit, likelihood
from jaxdapm.families.sur.maths.problem import Problem
from jaxdapm.families.sur.maths.sweep import Position, Sweep
from jaxdapm.inference import evidence
from jaxdapm.inference.evidence import Evidence
from jaxdapm.inference.runtime import resources
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.runtime.progress import Bar
from jaxdapm.kernels.random import wishart

_CPU_BATCH, _ACCELERATOR_BATCH = 2, 64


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


@functools.partial(jax.jit, static_argnames=("draws", "wide"))
def batch_terms(
    key: PRNGKeyArray,
    family: elicit.Family,
    included: Bool[Array, "model regressor"],
    streams: Int[Array, " model"],
    warmup: Int[Array, ""] | int,
    draws: int,
    wide: bool,
) -> tuple[Float[Array, " model"], Float[Array, "model run draw 2"]]:
    """`chib_terms` of each model: side by side if `wide`, as an accelerator wants, or in turn."""

    def one(model: tuple[Array, Array]) -> tuple[Array, Array]:
        problem = elicit.problem(family, model[0])
        return chib_terms(jax.random.fold_in(key, model[1]), problem, draws, warmup)

    return jax.vmap(one)((included, streams)) if wide else jax.lax.map(one, (included, streams))


def estimates(
    family: elicit.Family,
    included: Bool[np.ndarray, "model regressor"],
    effort: Effort,
    *,
    first_stream: int = 0,
    bar: Bar | None = None,
) -> list[Evidence]:
    """An independent estimate for each row of `included`, each from a stream of its own."""
    wide = jax.default_backend() != "cpu"
    size = _ACCELERATOR_BATCH if wide else _CPU_BATCH

    @in_float64
    def run(first: int) -> list[Evidence]:
        rows = np.minimum(np.arange(first, first + size), len(included) - 1)
        # The chains of a fit with this seed come from the key itself.
        key = jax.random.fold_in(jax.random.key(effort.seed), 2**32 - 1)
        batch = (included[rows], first_stream + rows, effort.warmup)
        terms = jax.device_get(batch_terms(key, family, *batch, effort.draws, wide))
        done = [evidence.estimate(*each) for each in zip(*terms, strict=True)]
        done = done[: len(included) - first]
        if bar:
            bar.advance(len(done))
        return done

    pool = ThreadPoolExecutor(1 if wide else resources.cores())
    try:
        with threadpool_limits(1, "blas"):  # the models already fill the cores
            return [each for done in pool.map(run, range(0, len(included), size)) for each in done]
    finally:
        pool.shutdown(cancel_futures=True)


def repeated(
    family: elicit.Family,
    included: Bool[np.ndarray, "model regressor"],
    effort: Effort,
    repeats: int,
    *,
    first_stream: int = 0,
    bar: Bar | None = None,
) -> list[Evidence]:
    """For each model, the pool of `repeats` independent estimates."""
    rows = np.repeat(included, repeats, axis=0)
    done = estimates(family, rows, effort, first_stream=first_stream, bar=bar)
    return [evidence.pooled(done[at : at + repeats]) for at in range(0, len(done), repeats)]
