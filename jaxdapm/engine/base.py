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
from jaxdapm.engine.observations import Evaluated, Observations, by_row
from jaxdapm.engine.program import Program, Recipe
from jaxdapm.errors import InputError
from jaxdapm.files import PathLike
from jaxdapm.inference import shapes
from jaxdapm.inference.runner import chunk, replay
from jaxdapm.inference.runner.run import run_chains
from jaxdapm.inference.runtime import resources
from jaxdapm.inference.runtime.devices import placed
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.sampler import Named, Schedule
from jaxdapm.notes import keeps_warnings, warn
from jaxdapm.results.labelling import banded, sampled_groups

Data = dict[str, Any]
Start = Mapping[str, Any] | Callable[[PRNGKeyArray, Data], Mapping[str, Any]]
Derived = Callable[[PRNGKeyArray, Named, Data], Mapping[str, Any]]
LogLikelihood = Callable[[Named, Data], Any]


def require_function(name: str, value: Any) -> None:
    """Refuse what cannot be called."""
    if not callable(value):
        raise InputError(f"{name} must be a function, not {type(value).__name__}.")


class CustomModel:
    """The base of users' models. A subclass gives `_recipe`, and calls `__init__` last."""

    _method: str
    _meaning = ""
    """What the likelihood of `_evaluate` is conditional on."""
    _costly = False
    """Whether `_evaluate` is too slow for every draw."""

    @keeps_warnings
    @in_float64
    def __init__(
        self,
        start: Start | None,
        data: Mapping[str, Any] | None,
        derived: Derived | None,
        dims: Dims | None,
        coords: Mapping[str, Any] | None,
        log_likelihood: LogLikelihood | None,
        draw_data: Derived | None,
    ) -> None:
        optional = {"derived": derived, "log_likelihood": log_likelihood, "draw_data": draw_data}
        for name, function in optional.items():
            if function is not None:
                require_function(name, function)
        self._log_likelihood, self._draw_data = log_likelihood, draw_data
        self._start, self._derived = {} if start is None else start, derived
        self._inputs = Inputs(data, dims, coords)

        def first_values(key: PRNGKeyArray, arrays: Named) -> OrderedDict:
            recipe = self._whole_recipe(arrays)
            position = recipe.start(key)
            self._trace(recipe, key, position)
            return OrderedDict(recipe.values(key, position))

        unknowns = jax.eval_shape(first_values, jax.random.key(0), self._inputs.arrays)
        self._inputs.name_axes(unknowns)
        self._unknowns, self._names = unknowns, list(unknowns)
        nothing = Evaluated(None, {}, {})
        given = functools.partial(self._as_given, nothing)
        jax.eval_shape(given, jax.random.key(0), dict(unknowns), self._inputs.arrays)

    def _recipe(self, data: Data) -> Recipe:
        raise NotImplementedError

    def _trace(self, recipe: Recipe, key: PRNGKeyArray, position: Any) -> None:
        """Call each of the user's functions on shapes alone, so that a mistake shows now."""

    def _evaluate(
        self, key: PRNGKeyArray, unknowns: Named, data: Data, **options: Any
    ) -> Evaluated:
        """What the model itself can say of its observations."""
        return Evaluated(None, {}, {})

    def _as_given(
        self, found: Evaluated, key: PRNGKeyArray, unknowns: Named, arrays: Named
    ) -> Evaluated:
        """`found`, with the results of the user's `log_likelihood` and `draw_data` in its place."""
        data = self._inputs.with_settings(arrays)
        if (function := self._log_likelihood) is not None:
            terms = shapes.call("the function log_likelihood", function, dict(unknowns), data)
            if not isinstance(terms, jax.Array | np.ndarray) or terms.ndim == 0:
                raise InputError("log_likelihood must return an array with a row a date, unsummed.")
            found = found._replace(log_likelihood=by_row(terms))
        if self._draw_data is not None:
            new = self._new_data(self._draw_data, key, unknowns, arrays)
            observed = {name: jnp.atleast_1d(arrays[name]) for name in new}
            found = found._replace(observed=observed, replicated=jax.tree.map(jnp.atleast_1d, new))
        return found

    def _new_data(self, draw: Derived, key: PRNGKeyArray, unknowns: Named, arrays: Named) -> Named:
        data = self._inputs.with_settings(arrays)
        new = shapes.call("the function draw_data", draw, key, dict(unknowns), data)
        new = shapes.require_named("The result of draw_data", new)
        if not new or new.keys() - arrays.keys():
            raise InputError(f"draw_data returns {list(new)}, but the data are {list(arrays)}.")
        return shapes.like("draw_data", new, {name: arrays[name] for name in new})

    def _observations(self, **options: Any) -> Observations | None:
        def evaluate(key: PRNGKeyArray, unknowns: Named, arrays: Named) -> Evaluated:
            own_key, given_key = jax.random.split(key)
            found = self._evaluate(own_key, unknowns, self._inputs.with_settings(arrays), **options)
            return self._as_given(found, given_key, unknowns, arrays)

        own = self._log_likelihood is None
        meaning = self._meaning if own else "The terms of the model's log_likelihood function."
        try:
            return Observations(
                evaluate, self._unknowns, self._inputs, meaning, self._costly and own
            )
        except Exception as error:  # a model that can be sampled must be, whatever else it lacks
            warn(f"to_arviz() will have no pointwise likelihood or predictive draws: {error!r}.")
            return None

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

    @keeps_warnings
    @placed(suits_gpu=lambda *_, **options: "particles" in options)
    @in_float64
    def _sample(
        self,
        schedule: Schedule,
        checkpoint: PathLike | None,
        progress: bool | None,
        *,
        device: Any,
        **options: Any,
    ) -> CustomFit:
        inputs = self._inputs
        paths = [name for name in self._names if inputs.is_path(name)]
        if len(paths) == len(self._names):
            raise InputError(
                "Every unknown is a path over dates, so nothing is kept at each draw to judge "
                "convergence by. Return a few of their values from `derived`."
            )
        # The runner's own estimate is closer, but comes after each chain's start is checked.
        each = resources.size_in_bytes([at for n, at in self._unknowns.items() if n not in paths])
        needed = schedule.chains * each * max(schedule.draws, chunk.ROWS)
        resources.require_memory(needed, "Lower draws (and raise thin) or chains.")
        recipe = functools.partial(self._whole_recipe, **options)
        data = Program(recipe, frozenset(paths), inputs.arrays), inputs.arrays
        program.require_sound_starts(data, schedule, inputs.hint())
        observations = self._observations(**options)
        replay.adopt(checkpoint, program.build, data, schedule)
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
            groups["path_draws"] = inputs.label(kept, chain=chains, draw=run.schedule.path_draws)
        fit = CustomFit(groups, self._settings() | options | run.settings, inputs.notes)
        fit._observations = observations
        return fit

    def _settings(self) -> dict[str, Any]:
        settings = self._inputs.settings
        return {"sampler": self._method} | ({"data": settings} if settings else {})
