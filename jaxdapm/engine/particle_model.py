"""A user's nonlinear state-space model, sampled by particle marginal Metropolis-Hastings."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import PRNGKeyArray
from numpyro.distributions import Distribution

from jaxdapm.engine.base import CustomModel, Data, Derived, LogLikelihood, Start, require_function
from jaxdapm.engine.fit import CustomFit
from jaxdapm.engine.inputs import Dims, stored_name
from jaxdapm.engine.observations import Evaluated
from jaxdapm.engine.program import Recipe, scheduled
from jaxdapm.errors import InputError, require_choice, require_count
from jaxdapm.files import PathLike
from jaxdapm.inference import shapes
from jaxdapm.inference.blocks import targets
from jaxdapm.inference.gibbs import pseudo_marginal
from jaxdapm.inference.gibbs.pseudo_marginal import Estimated
from jaxdapm.inference.runtime import devices, resources
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.sampler import Named
from jaxdapm.inference.state_space import particle_filter, single
from jaxdapm.inference.state_space.particle_filter import NonlinearStateSpace
from jaxdapm.results.provenance import recorded

_RESAMPLE_BELOW = 0.5
_CHECKED_DRAWS = 5
"""Of each chain, at which single precision is compared with double."""


class ParticleModel(CustomModel):
    """Parameters and states of a `NonlinearStateSpace`, by particle marginal Metropolis-Hastings.

    `start` is as in `NumPyroModel`; the other arguments are as in `GibbsModel`.

    Args:
        state_space: (parameters, data) → `NonlinearStateSpace`. Its state is a dict of arrays,
            which become the fit's paths, or one array, which is called "state".
        priors: a NumPyro distribution for each parameter, by name.
        observed: the entry of `data` that the filter reads.
    """

    _method = "particle marginal Metropolis-Hastings"
    _meaning = "The particle filter's estimate of each date's density, given the earlier dates."
    _costly = True

    @recorded
    def __init__(
        self,
        state_space: Callable[[Named, Data], NonlinearStateSpace],
        priors: Mapping[str, Distribution],
        *,
        data: Mapping[str, Any],
        observed: str,
        start: Start | None = None,
        derived: Derived | None = None,
        dims: Dims | None = None,
        coords: Mapping[str, Any] | None = None,
        log_likelihood: LogLikelihood | None = None,
        draw_data: Derived | None = None,
    ) -> None:
        require_function("state_space", state_space)
        laws = priors.values() if isinstance(priors, Mapping) else ()
        if not laws or not all(isinstance(law, Distribution) for law in laws):
            raise InputError(
                "priors must be a dict with a NumPyro distribution for each parameter."
            )
        self._state_space, self._priors, self._observed = state_space, dict(priors), observed
        super().__init__(start, data, derived, dims, coords, log_likelihood, draw_data)

    def _model(self, parameters: Named, data: Data, precision: str) -> NonlinearStateSpace:
        make = single.narrowed(self._state_space) if precision == "single" else self._state_space
        model = shapes.call("the function state_space", make, parameters, data)
        return single.in_single(model) if precision == "single" else model

    def _recipe(self, data: Data, particles: int = 101, precision: str = "double") -> Recipe:
        require_choice("observed", self._observed, self._inputs.arrays)
        prior = targets.from_numpyro(
            lambda: [numpyro.sample(name, law) for name, law in self._priors.items()],
            lambda key: self._first(key, data),
        )

        def estimate(key: PRNGKeyArray, free: Named) -> Estimated:
            filter_key, path_key = jax.random.split(key)
            parameters = prior.evaluate(free).values
            model = self._model(parameters, data, precision)
            history = particle_filter.clouds(
                filter_key, model, data[self._observed], particles, _RESAMPLE_BELOW
            )
            path = particle_filter.lineage(path_key, history)
            path = single.cast(path, float) if precision == "single" else path  # to be averaged
            path = path if isinstance(path, Mapping | tuple | list) else {"state": path}
            path = shapes.require_named("The state of a ParticleModel", path)
            for name in sorted(path.keys() & parameters.keys()):
                raise InputError(
                    f"{name!r} names both a parameter and a state. Rename one of them."
                )
            return Estimated(free, prior.log_density(free) + jnp.sum(history.log_predictive), path)

        def probe(position: Estimated) -> Named:
            fault = "the particle filter's log likelihood is not finite"
            fault += " in single precision" * (precision == "single")
            return prior.probe(position.free, gradient=False) | {fault: position.log_density}

        def start(key: PRNGKeyArray) -> Estimated:
            start_key, estimate_key = jax.random.split(key)
            return estimate(estimate_key, prior.start(start_key))

        def values(key: PRNGKeyArray, position: Estimated) -> Named:
            return prior.evaluate(position.free).values | position.latent

        return Recipe([pseudo_marginal.block("particles", estimate)], start, values, probe)

    def _evaluate(
        self, key: PRNGKeyArray, unknowns: Named, data: Data, **options: Any
    ) -> Evaluated:
        model = self._state_space({name: unknowns[name] for name in self._priors}, data)
        y = data[self._observed]
        found = particle_filter.particle_filter(key, model, y, particles=options["particles"])
        missing = jnp.isnan(y).reshape(len(y), -1).all(axis=1)
        return Evaluated(jnp.where(missing, 0, found.log_predictive), {self._observed: y}, {})

    def _trace(self, recipe: Recipe, key: PRNGKeyArray, position: Estimated) -> None:
        for name, path in position.latent.items():
            axes = ("date", *(f"{name}_{axis}" for axis in range(1, path.ndim)))
            self._inputs.dims.setdefault(name, axes)

    @in_float64
    def _require_harmless(self, fit: CustomFit) -> None:
        """Judged at draws from the posterior, since a start may be far from where it matters."""
        paths, arrays = fit._groups["path_draws"], self._inputs.arrays
        last = paths["draw"].to_numpy()[-_CHECKED_DRAWS:]
        draws = {}
        for name, like in self._unknowns.items():
            group = paths if self._inputs.is_path(name) else fit.posterior
            found = group[stored_name(name)].sel(draw=last).to_numpy()
            draws[name] = found.reshape(-1, *like.shape).astype(like.dtype)

        def at(draw: Named, arrays: Named) -> single.Rounding:
            key, data = jax.random.key(0), self._inputs.with_settings(arrays)
            parameters = {name: draw[name] for name in self._priors}
            double, narrow = (self._model(parameters, data, each) for each in ("double", "single"))
            path = jax.tree.map_with_path(
                lambda where, _: draw[where[0].key if where else "state"],
                jax.eval_shape(lambda: double.initial(key, 2)),
            )
            return single.rounding(key, double, narrow, data[self._observed], path)

        found = jax.jit(jax.vmap(at, (0, None)))(draws, arrays)
        single.require_harmless(single.Rounding._make(np.median(each) for each in found))

    @recorded
    def sample(
        self,
        *,
        particles: int = 500,
        draws: int | None = None,
        ess: int | None = None,
        warmup: int = 1000,
        chains: int = 4,
        seed: int = 0,
        thin: int = 1,
        keep_paths: int = 400,
        checkpoint: PathLike | None = None,
        progress: bool | None = None,
        precision: Literal["double", "single"] = "double",
        device: Any = None,
    ) -> CustomFit:
        """Draw from the posterior. The other options are those of `GibbsModel.sample`.

        Args:
            particles: enough for the filter's log likelihood to have a deviation of about 1 near
                the posterior mean. With fewer, the chains stick.
            precision: "single" runs the state space's functions in float32. Priors, weights and
                sums stay in float64. A model that rounding would change is refused.
        """
        require_count("particles", particles, 2)
        require_choice("precision", precision, ("double", "single"))
        schedule = scheduled(2500, draws, ess, warmup, chains, seed, thin, keep_paths)
        observations = self._inputs.arrays[self._observed]
        if precision == "single":
            single.require_held(repr(self._observed), observations)
        each = 40 * int(particles) * len(observations)
        with devices.using(device, suits_gpu=True):
            together = len(resources.place_chains(schedule.chains)[0][1])
            devices.require_memory(together * each, "Lower particles or chains.")
            if devices.current().platform == "cpu":
                resources.require_memory(schedule.chains * each, "Lower particles or chains.")
        options = {"particles": int(particles), "precision": precision}
        fit = self._sample(schedule, checkpoint, progress, device=device, **options)
        if precision == "single":
            self._require_harmless(fit)
        return fit._checked()
