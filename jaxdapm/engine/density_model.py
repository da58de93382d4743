"""Models that a user writes as a log density or in NumPyro: sampled by NUTS, or maximised."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
from jaxtyping import PRNGKeyArray

from jaxdapm.engine import mode, program, sites
from jaxdapm.engine.base import CustomModel, Data, Derived, LogLikelihood, Start, require_function
from jaxdapm.engine.fit import CustomFit
from jaxdapm.engine.inputs import Dims
from jaxdapm.engine.observations import Evaluated
from jaxdapm.engine.program import Recipe, scheduled
from jaxdapm.errors import InputError, require_between, require_count
from jaxdapm.files import PathLike
from jaxdapm.inference.blocks import targets
from jaxdapm.inference.blocks.targets import Target
from jaxdapm.inference.gibbs.nuts import nuts_block
from jaxdapm.inference.runtime import resources
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.sampler import Named, require_seed
from jaxdapm.notes import keeps_warnings
from jaxdapm.results.provenance import recorded


class _SmoothModel(CustomModel):
    _method = "nuts"

    def _target(self, data: Data) -> Target:
        raise NotImplementedError

    def _recipe(self, data: Data, **options: Any) -> Recipe:
        target = self._target(data)
        block = nuts_block("nuts", lambda free, _: target.log_density(free), **options)
        return Recipe([block], target.start, lambda _, at: target.evaluate(at).values, target.probe)

    @recorded
    def sample(
        self,
        *,
        draws: int | None = None,
        ess: int | None = None,
        warmup: int = 1000,
        chains: int = 4,
        seed: int = 0,
        thin: int = 1,
        keep_paths: int = 400,
        dense: bool = False,
        target_acceptance: float = 0.8,
        checkpoint: PathLike | None = None,
        progress: bool | None = None,
        device: Any = None,
    ) -> CustomFit:
        """Draw from the posterior by NUTS. The other options are those of `GibbsModel.sample`.

        Args:
            dense: whether to learn a full mass matrix; worth it up to some tens of dimensions.
            target_acceptance: raise it for shorter steps, if some diverge.
        """
        require_between("target_acceptance", target_acceptance, 0, 1)
        schedule = scheduled(1000, draws, ess, warmup, chains, seed, thin, keep_paths)
        options = {"dense": bool(dense), "target_acceptance": target_acceptance}
        return self._sample(schedule, checkpoint, progress, device=device, **options)._checked()

    @recorded
    def fit(self, *, seed: int = 0, max_steps: int = 2000) -> CustomFit:
        """Maximise the density by optax's L-BFGS. Standard errors come from its curvature.

        Args:
            seed: chooses the start, if that is random.
        """
        require_seed(seed)
        require_count("max_steps", max_steps)
        require_between("max_steps", max_steps, 0, 2**31)
        return self._maximise(seed, max_steps)._checked()

    @keeps_warnings
    @in_float64
    def _maximise(self, seed: int, max_steps: int) -> CustomFit:
        inputs, key = self._inputs, jax.random.key(seed)

        def check(key: PRNGKeyArray, arrays: Named) -> Any:
            recipe = self._recipe(inputs.with_settings(arrays))
            return recipe.start(key), program.faults_at_start(recipe, key)

        def search(start: Named, arrays: Named) -> mode.Mode:
            return mode.find(self._target(inputs.with_settings(arrays)), start, max_steps)

        start, faults = jax.jit(check)(key, inputs.arrays)
        program.require_sound(faults, "the start", inputs.hint())
        size = sum(leaf.size for leaf in start.values())
        resources.require_memory(48.0 * size**2, "Use sample(), or integrate some unknowns out.")
        found = jax.device_get(jax.jit(search)(start, inputs.arrays))
        names = [name for name in self._names if name in found.estimates]
        groups = {
            "estimates": inputs.label({name: found.estimates[name] for name in names}),
            "standard_errors": inputs.label({name: found.standard_errors[name] for name in names}),
            "constant_data": inputs.label(inputs.arrays),
        }
        settings = self._settings() | {"seed": seed, "max_steps": max_steps, "steps": found.steps}
        del settings["sampler"]
        settings |= {"log_density": found.log_density, "distance": found.distance}
        settings["at_bound"] = found.at_bound
        return CustomFit(groups, settings, inputs.notes)


class DensityModel(_SmoothModel):
    """A model given by its log density. The other arguments are as in `GibbsModel`.

    Args:
        log_density: (unknowns, data) → one number, up to a constant.
        start: each unknown's first value by name, or a function (key, data) that returns them.
        supports: NumPyro constraints by name, for the unknowns that have one. Jacobians are added.
    """

    @recorded
    def __init__(
        self,
        log_density: Callable[[Named, Data], Any],
        start: Start,
        *,
        supports: Mapping[str, Any] | None = None,
        data: Mapping[str, Any] | None = None,
        derived: Derived | None = None,
        dims: Dims | None = None,
        coords: Mapping[str, Any] | None = None,
        log_likelihood: LogLikelihood | None = None,
        draw_data: Derived | None = None,
    ) -> None:
        require_function("log_density", log_density)
        if not isinstance(supports, Mapping | None):
            raise InputError("supports must be a dict of NumPyro constraints by name.")
        self._log_density, self._supports = log_density, supports or {}
        super().__init__(start, data, derived, dims, coords, log_likelihood, draw_data)

    def _target(self, data: Data) -> Target:
        return targets.from_density(
            lambda values: self._log_density(values, data),
            lambda key: self._first(key, data),
            self._supports,
            list(self._first(jax.random.key(0), data)),
        )


class NumPyroModel(_SmoothModel):
    """A NumPyro model. The other arguments are as in `GibbsModel`.

    Its observed sites serve ArviZ, so it seldom needs `log_likelihood` or `draw_data`.

    Args:
        model: called as `model(**data)`. Its deterministic sites are kept with its unknowns.
        start: first values for some sites, or a function (key, data) that returns them. The others
            start near their prior's median, a little apart in each chain.
    """

    _meaning = sites.MEANING

    @recorded
    def __init__(
        self,
        model: Callable[..., Any],
        *,
        start: Start | None = None,
        data: Mapping[str, Any] | None = None,
        derived: Derived | None = None,
        dims: Dims | None = None,
        coords: Mapping[str, Any] | None = None,
        log_likelihood: LogLikelihood | None = None,
        draw_data: Derived | None = None,
    ) -> None:
        require_function("model", model)
        self._model = model
        super().__init__(start, data, derived, dims, coords, log_likelihood, draw_data)

    def _evaluate(self, key: PRNGKeyArray, unknowns: Named, data: Data, **_: Any) -> Evaluated:
        return sites.evaluate(lambda: self._model(**data), key, unknowns)

    def _target(self, data: Data) -> Target:
        return targets.from_numpyro(lambda: self._model(**data), lambda key: self._first(key, data))
