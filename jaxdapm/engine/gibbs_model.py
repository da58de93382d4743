"""A model that a user writes as a sweep of blocks."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxdapm.engine.base import CustomModel, Data, Derived, LogLikelihood, Start, require_function
from jaxdapm.engine.fit import CustomFit
from jaxdapm.engine.inputs import Dims
from jaxdapm.engine.program import Recipe, scheduled
from jaxdapm.errors import InputError, require_count
from jaxdapm.files import PathLike
from jaxdapm.inference import shapes
from jaxdapm.inference.blocks.generic import Update
from jaxdapm.inference.gibbs.sweep import GibbsState, gibbs, start_at
from jaxdapm.inference.joint import JointTest, joint_distribution_test
from jaxdapm.inference.runtime import resources
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.sampler import Named, nothing, require_seed
from jaxdapm.results.provenance import recorded

_PILOT_SWEEPS = 300


class GibbsModel(CustomModel):
    """A posterior sampled by named blocks in turn. A position is a dict of arrays by name.

    Args:
        sweep: data → the blocks, in order.
        start: the first position, or a function (key, data) → position, which lets chains differ.
        data: tables, arrays and plain settings by name. Dated tables are joined on their dates.
        derived: (key, position, data) → more arrays to keep, by name.
        dims: the names of the axes of data and unknowns. An unknown whose first axis is "date" is a
            path, of which a run keeps moments and a thinned set of draws.
        coords: the labels of axes. Those of a dated table are known already.
        log_likelihood: (unknowns, data) → each date's log density, 0 where the data are missing.
            With it, `to_arviz` serves `arviz.loo` and `arviz.compare`.
        draw_data: (key, unknowns, data) → new values of the data that the model explains, by name.
            With it, `to_arviz` serves the posterior predictive plots.
    """

    _method = "gibbs"

    @recorded
    def __init__(
        self,
        sweep: Callable[[Data], Sequence[Update]],
        start: Start,
        *,
        data: Mapping[str, Any] | None = None,
        derived: Derived | None = None,
        dims: Dims | None = None,
        coords: Mapping[str, Any] | None = None,
        log_likelihood: LogLikelihood | None = None,
        draw_data: Derived | None = None,
    ) -> None:
        require_function("sweep", sweep)
        self._sweep = sweep
        super().__init__(start, data, derived, dims, coords, log_likelihood, draw_data)

    def _recipe(self, data: Data) -> Recipe:
        updates = shapes.call("the function sweep", self._sweep, data)
        if not isinstance(updates, list | tuple) or {type(each) for each in updates} != {Update}:
            raise InputError("sweep must return a list of blocks, such as exact_block makes.")

        for update in updates:
            for shared in update.shared_axes:
                self._inputs.share_axis(*shared)

        def probe(position: Named) -> Named:
            checks = {f"{name!r} is not finite": at for name, at in position.items()}
            for update in updates:
                checks |= update.probe(position)
            return checks

        blocks = [update.block for update in updates]
        return Recipe(blocks, lambda key: self._first(key, data), lambda key, at: at, probe)

    def _trace(self, recipe: Recipe, key: PRNGKeyArray, position: Named) -> None:
        sampler = gibbs(recipe.blocks, lambda key: position, 0, nothing)
        sampler.step(key, sampler.init(key))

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
        checkpoint: PathLike | None = None,
        progress: bool | None = None,
        device: Any = None,
    ) -> CustomFit:
        """Draw from the posterior.

        Args:
            draws: draws kept from each chain. By default until converged, from 2,500.
            ess: without `draws`, the effective draws to aim for in every parameter; by default 400.
            warmup: steps of each chain that tune the blocks and are discarded.
            thin: steps between kept draws.
            keep_paths: how many whole draws of the paths to keep, for their bands.
            checkpoint: a file to save progress to. If it exists, the run resumes from it.
            progress: whether to show a bar; by default only in a terminal or a notebook.
            device: "cpu", "gpu" or a name such as "gpu:1". By default the CPU, but for particles.
        """
        schedule = scheduled(2500, draws, ess, warmup, chains, seed, thin, keep_paths)
        return self._sample(schedule, checkpoint, progress, device=device)._checked()

    @in_float64
    def joint_distribution_test(
        self,
        draw_prior: Callable[[PRNGKeyArray, Data], Mapping[str, Any]],
        draw_data: Callable[[PRNGKeyArray, Named, Data], Mapping[str, Any]],
        statistics: Callable[[Named, Data], Mapping[str, Any]],
        *,
        chains: int = 400,
        steps: int = 50,
        seed: int = 0,
    ) -> JointTest:
        """Geweke's (2004) test that the sweep has the posterior of this prior and likelihood.

        It has most power, and is quickest, on a few dates. The prior must be proper, and must not
        depend on the data that are simulated.

        Args:
            draw_prior: (key, data) → a position from the prior.
            draw_data: (key, position, data) → the entries of the data that the model explains.
            statistics: (position, data) → arrays to compare besides the unknowns. They should tie
                the two together, as standardised errors do: a sweep that ignored the data would
                still keep the prior.
            chains, steps: the number of independent chains, and of sweeps in each.
        """
        require_count("chains", chains, 30)
        require_count("steps", steps)
        require_seed(seed)
        arrays = jax.tree.map(jnp.asarray, self._inputs.arrays)
        whole = self._inputs.with_settings
        first = self._first(jax.random.key(0), whole(arrays))
        needed = 4 * int(chains) * (int(steps) + 50) * resources.size_in_bytes(first)
        resources.require_memory(needed, "Lower chains or steps, or test on fewer dates.")

        def named(name: str, function: Callable, *arguments: Any) -> Named:
            found = shapes.call(f"the function {name}", function, *arguments)
            return shapes.require_named(f"The result of {name}", found)

        def prior(key: PRNGKeyArray) -> Named:
            return shapes.like(
                "draw_prior", named("draw_prior", draw_prior, key, whole(arrays)), first
            )

        def simulate(key: PRNGKeyArray, position: Named) -> Named:
            return arrays | self._new_data(draw_data, key, position, arrays)

        def advance(key: PRNGKeyArray, state: GibbsState, arrays: Named) -> GibbsState:
            blocks = self._recipe(whole(arrays)).blocks
            return gibbs(blocks, prior, _PILOT_SWEEPS, nothing).step(key, state)[0]

        def measure(position: Named, arrays: Named) -> Named:
            return position | named("statistics", statistics, position, whole(arrays))

        @jax.jit
        def pilot(key: PRNGKeyArray) -> GibbsState:
            """Tune the blocks on one chain. The test then holds the tuning fixed, as a run does."""

            def move(state: GibbsState, keys: Array) -> tuple[GibbsState, None]:
                return advance(keys[0], state, simulate(keys[1], state.position)), None

            keys = jax.random.split(key, (_PILOT_SWEEPS + 1, 2))
            state = start_at(self._recipe(whole(arrays)).blocks, prior(keys[0, 0]))
            measure(state.position, arrays)  # a mistake in it shows before anything compiles
            return jax.lax.scan(move, state, keys[1:])[0]

        tuned = pilot(jax.random.fold_in(jax.random.key(seed), 2))
        return joint_distribution_test(
            prior,
            simulate,
            lambda key, at, arrays: advance(key, tuned._replace(position=at), arrays).position,
            measure,
            chains=chains,
            steps=steps,
            seed=seed,
        )
