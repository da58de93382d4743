"""The Gibbs samplers in the form that runs a panel in packs: every array has its assets last."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from jaxdapm.families.betas.maths import by_state, sweep
from jaxdapm.families.betas.maths.problem import Problem
from jaxdapm.inference.runtime import compiling
from jaxdapm.inference.sampler import Builder, Named, Sampler
from jaxdapm.kernels.autoregression import Shrinkage

MOST_INFLATION = 4.0
"""Past this variance inflation factor, states that are drawn in turn hold each other back."""

_SMALL = 900
"""With fewer returns in a pack, jax 0.10 may take a pass over them for a small loop."""


@dataclass(frozen=True)
class Lanes:
    """A builder, and its options for the compiler."""

    build: Builder
    options: Callable[[str], Any]

    def __call__(self, problem: Problem, warmup: Int[Array, ""]) -> Sampler:
        sampler = self.build(problem, warmup)

        def step(key: PRNGKeyArray, state: Any) -> tuple[Any, Named]:
            state, info = sampler.step(key, state)
            return state, {n: jnp.broadcast_to(a, problem.floor.shape) for n, a in info.items()}

        def record(state: Any) -> Named:
            return {
                n: a.swapaxes(-1, -2) if a.ndim > 1 else a for n, a in sampler.record(state).items()
            }

        return sampler._replace(step=step, record=record)


def suited(problem: Problem) -> Lanes:
    """The states in turn where that is faster, and otherwise all at once."""
    unit = problem.loadings / np.linalg.norm(problem.loadings, axis=0)
    inflation = np.diag(np.linalg.inv(unit.T @ unit)).max()
    if not isinstance(problem.coefficients, Shrinkage) or inflation > MOST_INFLATION:
        return Lanes(sweep.build, compiling.options)
    # No staged loop may be small. That of a constant volatility's gamma variates always is.
    small = problem.returns[:, :4].size < _SMALL or not problem.log_variance.laws.moving.all()
    return Lanes(by_state.build, compiling.options if small else compiling.sweep_options)


def take(problem: Problem, assets: Int[np.ndarray, " lane"]) -> Problem:
    """The problem of these assets."""
    own = jax.tree.map(lambda leaf: np.take(leaf, assets, axis=-1), problem._replace(loadings=None))  # type: ignore[arg-type]
    return own._replace(loadings=problem.loadings)
