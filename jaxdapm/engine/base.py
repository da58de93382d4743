"""What all users' models share: their inputs, their checks, and the way from a run to a fit."""

import functools
from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PRNGKeyArray

from jaxdapm.engine import program
from jaxdapm.engine.fit import STATISTICS, CustomFit
from jaxdapm.engine.inputs import Dims, Inputs, stored_name
from jaxdapm.engine.program import Program, Recipe
from jaxdapm.errors import InputError
from jaxdapm.files import PathLike
from jaxdapm.inference import shapes
from jaxdapm.inference.runner.run import run_chains
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.sampler import Named, Schedule
from jaxdapm.kernels import lapack, safeguards
from jaxdapm.results.labelling import banded, sampled_groups

Data = dict[str, Any]
Start = Mapping[str, Any] | Callable[[PRNGKeyArray, Data], Mapping[str, Any]]
Derived = Callable[[PRNGKeyArray, Named, Data], Mapping[str, Any]]


def require_function(name: str, value: Any) -> None:
    """Refuse what cannot be called."""
    if not callable(value):
        raise InputError(f"{name} must be a function, not {type(value).__name__}.")


class CustomModel:
    """The base of users' models. A subclass gives `_recipe`, and calls `__init__` last."""

    _method: str

    @in_float64
    def __init__(
        self,
        start: Start | None,
        data: Mapping[str, Any] | None,
        derived: Derived | None,
        dims: Dims | None,
        coords: Mapping[str, Any] | None,
    ) -> None:
        lapack.prevent_deadlock()
        if derived is not None:
            require_function("derived", derived)
        self._start, self._derived = {} if start is None else start, derived
        self._inputs = Inputs(data, dims, coords)

        def first_values(key: PRNGKeyArray, arrays: Named) -> OrderedDict:
            recipe = self._whole_recipe(arrays)
            position = recipe.start(key)
            self._trace(recipe, key, position)
            return OrderedDict(recipe.values(key, position))

        unknowns = jax.eval_shape(first_values, jax.random.key(0), self._inputs.arrays)
        self._inputs.name_axes(unknowns)
        self._names = list(unknowns)

    def _recipe(self, data: Data) -> Recipe:
        raise NotImplementedError

    def _trace(self, recipe: Recipe, key: PRNGKeyArray, position: Any) -> None:
        """Call each of the user's functions on shapes alone, so that a mistake shows now."""

    def _first(self, key: PRNGKeyArray, data: Data) -> Named:
        start = self._start
        found = shapes.call("the function start", start, key, data) if callable(start) else start
        named = shapes.require_named("The start", found)
        return {
            name: at.astype(float if jnp.issubdtype(at.dtype, jnp.floating) else at.dtype)
            for name, at in named.items()
        }

    def _whole_recipe(self, arrays: Named, **options: Any) -> Recipe:
        data = self._inputs.with_settings(arrays)
        recipe, derived = self._recipe(data, **options), self._derived
        if derived is None:
            return recipe

        def values(key: PRNGKeyArray, position: Any) -> Named:
            found = recipe.values(key, position)
            more = shapes.call("the function derived", derived, key, dict(found), data)
            more = shapes.require_named("The result of derived", more)
            for name in sorted(more.keys() & found.keys()):
                raise InputError(f"derived returns {name!r}, which is already an unknown.")
            return found | more

        return recipe._replace(values=values)

    @in_float64
    def _sample(
        self, schedule: Schedule, checkpoint: PathLike | None, progress: bool | None, **options: Any
    ) -> CustomFit:
        inputs = self._inputs
        paths = [name for name in self._names if inputs.is_path(name)]
        if len(paths) == len(self._names):
            raise InputError(
                "Every unknown is a path over dates, so nothing is kept at each draw to judge "
                "convergence by. Return a few of their values from `derived`."
            )
        recipe = functools.partial(self._whole_recipe, **options)
        # Only a checkpoint outlives a release. Other runs are spared a second trace.
        with safeguards.enabled(checkpoint is None):
            made = Program(recipe, frozenset(paths), inputs.arrays)
        data = made, inputs.arrays
        program.require_sound_starts(data, schedule, inputs.hint())
        run = run_chains(program.build, data, schedule, checkpoint=checkpoint, progress=progress)
        draws = {stored_name(name): run.draws[name] for name in self._names if name in run.draws}
        info = {stored_name(name): values for name, values in run.info.items()}
        groups = sampled_groups(replace(run, draws=draws, info=info), *inputs.labels())
        groups["constant_data"] = inputs.label(inputs.arrays)
        if paths:
            bands = {name: banded(run.mean[name], run.sd[name], run.paths[name]) for name in paths}
            stacked = {
                name: np.stack([band[s] for s in STATISTICS]) for name, band in bands.items()
            }
            groups["paths"] = inputs.label(stacked, statistic=STATISTICS)
            kept = {name: run.paths[name] for name in paths}
            chains = range(schedule.chains)
            groups["path_draws"] = inputs.label(kept, chain=chains, draw=schedule.path_draws)
        return CustomFit(groups, self._settings() | options | run.settings, inputs.notes)

    def _settings(self) -> dict[str, Any]:
        settings = self._inputs.settings
        return {"sampler": self._method} | ({"data": settings} if settings else {})
