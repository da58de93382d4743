"""The tasks of a worker, be it a thread or a Dask process: size a batch, and run one."""

import functools
import itertools
import math
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxdapm.errors import InputError
from jaxdapm.inference.runtime import compiling, devices, portable, resources
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.kernels import lapack
from jaxdapm.studies import quantities
from jaxdapm.studies.execution import replication
from jaxdapm.studies.plan import Case

ACCELERATOR_BATCH, NARROW_BATCH, ACCELERATOR_SAVES = 4096, 32, 8
"""An accelerator's share goes in so many batches, each saved, unless they would be narrower."""

MEMORY_SHARE = 0.5
"""Of the memory that is free, what the running batches may take together."""

_thread, _turns = threading.local(), itertools.count()


class Job(NamedTuple):
    """A case with what its replications share.

    Attributes:
        layout: what each replication keeps.
        longest: the most replications of any case. Widths go by it, so that cases share programs.
        lapack_call: the operations of a replication's largest.
    """

    case: Case
    seed: int
    level: float
    layout: quantities.Layout
    longest: int
    lapack_call: int

    @property
    def columns(self) -> int:
        """The length of a row, whose last entry says whether the estimator converged."""
        shapes = (shape for roles in self.layout.values() for shape in roles.values())
        return 1 + sum(map(math.prod, shapes))


class Batch(NamedTuple):
    """Finished replications. One that raised has a row of NaN, and its message in `errors`."""

    numbers: Int[np.ndarray, " replication"]
    rows: Float[np.ndarray, "replication column"]
    errors: np.ndarray


def _device() -> Any:
    """Threads take the devices in turn, and keep them."""
    if not hasattr(_thread, "device"):
        used = devices.local()
        _thread.device = used[next(_turns) % len(used)]
    return _thread.device


def _simulate(numbers: Any, seed: Any, simulate: Any) -> Any:
    return jax.vmap(lambda number: replication.simulated(number, seed, simulate))(numbers)


@functools.cache
def _fit(level: float) -> Callable:
    def fit(numbers: Any, samples: Any, *shared: Any) -> Any:
        def one(number: Any, sample: Any) -> Any:
            return quantities.as_row(replication.fitted(number, sample, *shared, level))

        return jax.vmap(one)(numbers, samples)

    return fit


def _compiled(function: Callable, *arguments: Any) -> Any:
    """The program for this thread's device."""
    device = _device()
    leaves, structure = jax.tree.flatten(arguments)
    types = tuple((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)

    def compile_here() -> Any:
        here, options = portable.sharding(device), compiling.options(device.platform)
        jitted = jax.jit(function, in_shardings=here, out_shardings=here, compiler_options=options)
        return jitted.lower(*arguments).compile()

    signature: Any = function, structure, types
    return portable.program(signature, device, compile_here)


def _programs(job: Job, numbers: np.ndarray) -> tuple[Any, Any]:
    """Simulating is a program of its own, which the estimators of one design share."""
    case, seed = job.case, np.int64(job.seed)
    simulate = _compiled(_simulate, numbers, seed, case.simulate)
    samples = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype), simulate.out_info)
    fit = _compiled(_fit(job.level), numbers, samples, seed, case.estimate, case.statistics)
    return simulate, fit


def _room(threads: int) -> float:
    """The bytes that one batch may take."""
    if math.isfinite(free := devices.free_memory(_device())):
        return MEMORY_SHARE * free
    room = resources.available_memory() / threads
    if "distributed" in sys.modules:
        with suppress(ValueError):  # not on a Dask worker
            worker = sys.modules["distributed"].get_worker()
            room = min(room, (worker.memory_manager.memory_limit or room) / worker.state.nthreads)
    return MEMORY_SHARE * room


def _needed(job: Job, width: int) -> int:
    try:
        programs = _programs(job, np.zeros(width, np.uint32))
    except (NotImplementedError, TypeError, ValueError) as error:
        raise InputError(
            f"JAX cannot run {job.case} in batches: {replication.described(error)} Change the "
            "functions, or pass vectorize=False."
        ) from error
    reports = [each.memory_analysis() for each in programs]
    return sum(each.temp_size_in_bytes + each.output_size_in_bytes for each in reports if each)


def accelerator_width(replications: int, threads: int) -> int:
    """The most replications in a batch, if each thread has an accelerator."""
    even = -(-replications // (threads * ACCELERATOR_SAVES))
    return min(ACCELERATOR_BATCH, max(NARROW_BATCH, even))


@devices.using(None, suits_gpu=True)  # a Dask worker has not heard the study's choice
@in_float64
def batch_width(job: Job, wanted: int | None, threads: int) -> int:
    """How many replications to vmap: as `wanted`, or as many as pay and as fit in memory."""
    case = job.case
    if not case.vectorize:
        return wanted or 1
    widest = case.cpu_batch
    if _device().platform != "cpu":
        widest = accelerator_width(job.longest, threads)
    width = min(wanted, job.longest) if wanted else min(widest, -(-job.longest // threads))
    width = min(width, lapack.widest_batch(job.lapack_call, _device().platform))
    room = _room(threads)
    while (needed := _needed(job, width)) > room:
        if wanted or width == 1:
            remedy = "Lower batch_size." if width > 1 else "Use fewer workers or a smaller design."
            raise InputError(
                f"A batch of {width} for {case} needs {needed / 1e9:,.2f} GB of memory, and each "
                f"worker has {room / 1e9:,.2f} GB. {remedy}"
            )
        width = max(1, min(width - 1, int(0.9 * width * room / needed)))
    return width


def _rows(job: Job, numbers: Sequence[int], width: int) -> np.ndarray:
    case, seed = job.case, np.int64(job.seed)
    if not case.vectorize:
        kept = (replication.in_python(case, job.seed, number, job.level) for number in numbers)
        return np.array([quantities.as_row(quantities.like(job.layout, each)) for each in kept])
    padded = np.resize(np.array(numbers, np.uint32), width)  # a short batch needs no new program
    simulate, fit = _programs(job, padded)
    samples = simulate(padded, seed, case.simulate)
    return np.array(fit(padded, samples, seed, case.estimate, case.statistics))[: len(numbers)]


@devices.using(None, suits_gpu=True)
@in_float64
def run_batch(job: Job, numbers: Sequence[int], width: int) -> Batch:
    """Run the replications `numbers`. If the batch raises, find those that are to blame."""
    if job.case.vectorize or len(numbers) == 1:
        try:
            return Batch(np.array(numbers), _rows(job, numbers, width), np.full(len(numbers), ""))
        except Exception as error:
            if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error):
                raise InputError(f"{job.case} ran out of memory. Lower batch_size.") from error
            if len(numbers) == 1:
                # From a compiled program comes a callback's traceback, with the cause at its end.
                message = replication.described(error, -1 if job.case.vectorize else 0)
                blank = np.full((1, job.columns), np.nan)
                return Batch(np.array(numbers), blank, np.array([message]))
    return _joined([run_batch(job, [number], width) for number in numbers])


def run_again(job: Job, numbers: Sequence[int], wanted: int | None, threads: int) -> Batch:
    """Size the batches and run `numbers`, in one task."""
    width = batch_width(job, wanted, threads)
    starts = range(0, len(numbers), width)
    return _joined([run_batch(job, numbers[first : first + width], width) for first in starts])


def _joined(parts: Sequence[Batch]) -> Batch:
    return Batch(*map(np.concatenate, zip(*parts, strict=True)))
