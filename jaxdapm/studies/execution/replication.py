"""One replication. Its random numbers depend on the seed and its number, and on nothing else."""

import functools
import hashlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jax.tree_util import Partial
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.errors import InputError
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.kernels import lapack
from jaxdapm.studies import quantities
from jaxdapm.studies.plan import Case
from jaxdapm.studies.quantities import Kept

_PROBES = 20
_NOT_TRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)


def _key(seed: Any, number: Any, stream: int) -> PRNGKeyArray:
    root = jax.random.key(seed, impl="threefry2x32")  # whose draws do not change under vmap
    return jax.random.fold_in(jax.random.fold_in(root, number), stream)


def _pair(simulated: Any) -> tuple[Any, Any]:
    if type(simulated) is not tuple or len(simulated) != 2:
        raise InputError(
            "The simulator must return the pair (data, truth), where truth is a dict of true "
            "values by name, or None."
        )
    return simulated


def _found(estimates: Any, statistics: Callable | None, truth: Any) -> Any:
    if statistics is not None:
        return statistics(estimates, truth)
    if not isinstance(truth, Mapping | None):
        raise InputError(
            "The simulator's second value is the truth. It must be a dict of true values by name, "
            'such as {"slope": 0.5}, or None; any other form needs `statistics` to read it.'
        )
    return estimates


def described(error: Exception, line: int = 0) -> str:
    """An error's type, and one line of its message."""
    return f"{type(error).__name__}: {(str(error).strip().splitlines() or [''])[line]}"


@jax.jit
def simulated(number: Array, seed: Array, simulate: Partial) -> tuple[Any, Any]:
    """The data and the truth, with no weak types, as they pass between programs."""
    sample = _pair(simulate(_key(seed, number, 0)))
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.asarray(leaf).dtype), sample)


@functools.partial(jax.jit, static_argnums=5)
def fitted(
    number: Array, sample: Any, seed: Array, estimate: Partial, statistics: Any, level: float
) -> Kept:
    """What is kept of the estimate from a `simulated` sample."""
    data, truth = sample
    found = _found(estimate(_key(seed, number, 1), data), statistics, truth)
    return quantities.keep(_key(seed, number, 2), found, truth, level)


def in_python(case: Case, seed: int, number: int, level: float) -> Kept:
    """A replication of functions that JAX does not trace."""
    first, second = (np.random.default_rng([seed, number, stream]) for stream in range(2))
    data, truth = _pair(case.simulate(first))
    found = _found(case.estimate(second, data), case.statistics, truth)
    return quantities.keep(_key(seed, number, 2), found, truth, level)


class Outline(NamedTuple):
    """The shapes of what a case keeps, and a digest that changes with what the case computes.

    Attributes:
        varies: False if no key reaches the result, so that all replications are the same.
    """

    kept: Kept
    digest: str
    lapack_call: int = 0
    varies: bool = True


@in_float64
def outline(case: Case, seed: int, level: float) -> Outline:
    """Check a case without compiling it."""
    if not case.vectorize:
        return _probe(case, seed, level)
    number, root = np.uint32(0), np.int64(seed)
    try:
        first = simulated.trace(number, root, case.simulate)
        sample = jax.eval_shape(simulated, number, root, case.simulate)
        second = fitted.trace(number, sample, root, case.estimate, case.statistics, level)
    except _NOT_TRACEABLE as error:
        raise InputError(
            f"JAX cannot trace {case}: {str(error).splitlines()[0]} Write the functions with "
            "jax.numpy, or pass vectorize=False."
        ) from error
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"Tracing {case} raised {described(error).rstrip('.')}. The simulator takes a JAX key "
            "and returns arrays, and the estimator takes a key and the data. For functions of a "
            "NumPy generator, pass vectorize=False."
        ) from error
    arrays = jax.tree.leaves((case.simulate, case.estimate, case.statistics))
    programs = [first.jaxpr, second.jaxpr]
    largest = max(map(lapack.largest_call, programs))
    varies = any(map(_reads_number, programs))
    return Outline(second.out_info, _digest([programs, arrays], {}), largest, varies)


def _reads_number(program: Any) -> bool:
    """Whether an output may depend on the first input, which is the replication's number."""
    inner = getattr(program, "jaxpr", program)
    reached = {id(inner.invars[0])}
    for step in inner.eqns:
        if reached.intersection(map(id, step.invars)):
            reached.update(map(id, step.outvars))
    return not reached.isdisjoint(map(id, inner.outvars))


def _probe(case: Case, seed: int, level: float) -> Outline:
    """Plain Python cannot be inspected, so a first replication's result stands for it."""
    for number in range(min(_PROBES, case.replications)):
        try:
            kept = in_python(case, seed, number, level)
        except Exception as error:
            last = error
        else:
            row: Float[np.ndarray, " column"] = np.asarray(quantities.as_row(kept))
            return Outline(kept, _digest([f"{value:.5e}" for value in row], {}))
    raise InputError(
        f"The first {number + 1} replications of {case} all raised an error. The last was "
        f"{type(last).__name__}: {last}"
    ) from last


def _digest(node: Any, seen: dict[int, str]) -> str:
    """Of traced programs, with the constants that they closed over, which their text leaves out."""
    if isinstance(node, core.Jaxpr | core.ClosedJaxpr):
        if id(node) not in seen:
            seen[id(node)] = _digest(_parts(node), seen)
        return seen[id(node)]
    if isinstance(node, list | tuple):
        return hashlib.sha256(" ".join(_digest(part, seen) for part in node).encode()).hexdigest()
    if isinstance(node, str | int | float | np.dtype):
        return str(node)
    if hasattr(node, "__array__"):
        is_key = jax.dtypes.issubdtype(node.dtype, jax.dtypes.prng_key)
        array = np.asarray(jax.random.key_data(node) if is_key else node)
        return f"{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"
    return ""


def _parts(program: Any) -> list[Any]:
    places: dict[Any, int] = {}

    def named(variables: Any) -> list[Any]:
        return [
            each.val if isinstance(each, core.Literal) else places.setdefault(each, len(places))
            for each in variables
        ]

    inner = getattr(program, "jaxpr", program)
    parts = [getattr(program, "consts", ()), named(inner.constvars), named(inner.invars)]
    for step in inner.eqns:
        options = [value for name, value in sorted(step.params.items()) if name != "name"]
        shapes = [getattr(each.aval, "shape", ()) for each in step.outvars]
        parts.append(
            [step.primitive.name, named(step.invars), named(step.outvars), options, shapes]
        )
    return [*parts, named(inner.outvars)]
