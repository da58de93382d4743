"""A user's model as a program for the runner: checked, compiled once, and known by what it does."""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal
from jaxtyping import Array, Int, PRNGKeyArray

from jaxdapm.errors import InputError
from jaxdapm.inference.gibbs.sweep import Block, GibbsState, gibbs
from jaxdapm.inference.runner import chunk
from jaxdapm.inference.sampler import Named, Sampler, Schedule, nothing


class Recipe(NamedTuple):
    """A model on one data set.

    Attributes:
        start: key → position.
        values: (key, position) → all that is reported, by name.
        probe: position → arrays that must be finite at the start, under the words for each fault.
    """

    blocks: Sequence[Block]
    start: Callable[[PRNGKeyArray], Any]
    values: Callable[[PRNGKeyArray, Any], Named]
    probe: Callable[[Any], Named]


class State(NamedTuple):
    """The sweep's state, and the values at its position."""

    sweep: GibbsState
    values: Named


def _sampler(recipe: Recipe, paths: frozenset[str], warmup: Int[Array, ""] | int) -> Sampler:
    inner = gibbs(recipe.blocks, recipe.start, warmup, nothing)

    def init(key: PRNGKeyArray) -> State:
        sweep = inner.init(key)
        return State(sweep, recipe.values(jax.random.fold_in(key, 1), sweep.position))

    def step(key: PRNGKeyArray, state: State) -> tuple[State, Named]:
        sweep_key, value_key = jax.random.split(key)
        sweep, info = inner.step(sweep_key, state.sweep)
        return State(sweep, recipe.values(value_key, sweep.position)), info

    def stages(key: PRNGKeyArray, state: State) -> Any:
        assert inner.stages is not None
        return inner.stages(jax.random.split(key)[0], state.sweep)

    return Sampler(
        init,
        step,
        record=lambda state: {n: v for n, v in state.values.items() if n not in paths},
        track=lambda state: {n: v for n, v in state.values.items() if n in paths},
        stages=stages,
    )


def faults_at_start(recipe: Recipe, key: PRNGKeyArray) -> OrderedDict[str, Array]:
    """Whether each check fails at the start that `key` gives, in the order to report them."""
    position = recipe.start(key)
    values = recipe.values(jax.random.fold_in(key, 1), position)
    checks = recipe.probe(position) | {f"{n!r} is not finite": v for n, v in values.items()}
    return OrderedDict((fault, ~jnp.isfinite(value).all()) for fault, value in checks.items())


def require_sound(faults: OrderedDict[str, Array], where: str, hint: str) -> None:
    """Refuse a start that has any of `faults_at_start`."""
    for fault, found in faults.items():
        if np.asarray(found):
            raise InputError(f"At {where}, {fault}. Check the model, or give another start.{hint}")


def _constants(node: Any) -> Iterator[bytes]:
    """The values of the arrays that a jaxpr closes over, at any depth."""
    if isinstance(node, tuple | list):
        for part in node:
            yield from _constants(part)
    elif isinstance(node, Literal):
        yield from _constants(node.val)
    elif hasattr(node, "eqns"):
        inner = getattr(node, "jaxpr", node)
        yield from _constants([getattr(node, "consts", ()), inner.outvars])
        for equation in inner.eqns:
            yield from _constants([equation.invars, list(equation.params.values())])
    elif hasattr(node, "__array__") and hasattr(node, "dtype"):
        is_key = jnp.issubdtype(node.dtype, jax.dtypes.prng_key)
        yield np.asarray(jax.random.key_data(node) if is_key else node).tobytes()


@jax.tree_util.register_static
class Program:
    """A recipe for any data of one shape. Two are equal if they lower to the same code.

    A function's identity would not do: it stays the same when a global that the function reads has
    changed, and differs in the process that resumes a checkpoint.
    """

    # A checkpoint's fingerprint reads `__dict__`, which therefore holds the digest alone.
    __slots__ = ("__dict__", "paths", "recipe")

    def __init__(
        self, recipe: Callable[[Named], Recipe], paths: frozenset[str], arrays: dict[str, Any]
    ) -> None:
        self.recipe, self.paths = recipe, paths

        def everything(key: PRNGKeyArray, arrays: Named, warmup: Array) -> Any:
            made = recipe(arrays)
            sampler = _sampler(made, paths, warmup)
            state, info = sampler.step(key, sampler.init(key))
            # 0.2.0 reported no energy. Leaving it out spares its checkpoints a replay.
            info = {name: at for name, at in info.items() if not name.endswith("_energy")}
            return (state, info), faults_at_start(made, key)

        traced = jax.jit(everything).trace(jax.random.key(0), arrays, 0)
        lowered = traced.lower()
        text = f"{lowered.as_text()}{lowered.out_tree}{sorted(paths)}"
        # From jax 0.12 the text leaves out the values of large constants.
        self.digest = hashlib.sha256(
            b"".join([text.encode(), *_constants(traced.jaxpr)])
        ).hexdigest()

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Program) and other.digest == self.digest


def scheduled(first: int, draws: int | None, ess: int | None, *rest: int) -> Schedule:
    """The schedule that the arguments of `sample` ask for, from `first` draws if none are given."""
    names = "warmup", "chains", "seed", "thin", "keep_paths"
    return Schedule.asked(draws, ess, first=first, **dict(zip(names, rest, strict=True)))


def build(data: tuple[Program, Named], warmup: Int[Array, ""]) -> Sampler:
    """The sampler, for the runner."""
    program, arrays = data
    return _sampler(program.recipe(jax.tree.map(jnp.asarray, arrays)), program.paths, warmup)


@jax.jit
def _faults(data: tuple[Program, Named], key: PRNGKeyArray) -> OrderedDict[str, Array]:
    return faults_at_start(data[0].recipe(data[1]), key)


def require_sound_starts(data: tuple[Program, Named], schedule: Schedule, hint: str) -> None:
    """Check the very points that the runner will start its chains from."""
    for chain, key in enumerate(jax.random.split(jax.random.key(schedule.seed), schedule.chains)):
        require_sound(_faults(data, chunk.step_key(key, -1)), f"the start of chain {chain}", hint)
