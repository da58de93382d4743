"""The Gibbs samplers in the form that runs a panel in packs: every array has its assets last."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from jaxdapm.errors import InputError
from jaxdapm.families.betas.maths import by_state, sweep
from jaxdapm.families.betas.maths.problem import Problem
from jaxdapm.inference.runtime import compiling
from jaxdapm.inference.sampler import Builder, Named, Sampler
from jaxdapm.kernels.autoregression import Shrinkage
from jaxdapm.kernels.staging import apart

MOST_INFLATION = 4.0
"""Past this variance inflation factor, states that are drawn in turn hold each other back."""

_SINGLE_DIGITS = 5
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
            state, info = sampler.step(key, state._replace(step=apart(state.step)))
            return state, {n: jnp.broadcast_to(a, problem.floor.shape) for n, a in info.items()}

        def record(state: Any) -> Named:
            return {
                n: a.swapaxes(-1, -2) if a.ndim > 1 else a for n, a in sampler.record(state).items()
            }

        return sampler._replace(step=step, record=record)


def suited(problem: Problem, single: bool = False) -> Lanes:
    """The states in turn where that is faster, and otherwise all at once."""
    unit = problem.loadings / np.linalg.norm(problem.loadings, axis=0)
    inflation = np.diag(np.linalg.inv(unit.T @ unit)).max()
    if not isinstance(problem.coefficients, Shrinkage) or inflation > MOST_INFLATION:
        if single:
            raise InputError(
                "Single precision cannot hold the joint filter's variances, which the conjugate "
                'prior and nearly collinear factors need. Give precision="double".'
            )
        return Lanes(sweep.build, compiling.options)
    if single:
        _require_range(problem)
    # No staged loop may be small. That of a constant volatility's gamma variates always is.
    small = problem.returns[:, :4].size < _SMALL or not problem.log_variance.laws.moving.all()
    return Lanes(
        by_state.build_single if single else by_state.build,
        compiling.options if small else compiling.sweep_options,
    )


def _require_range(problem: Problem) -> None:
    errors, factors = np.exp(problem.guess[-1] / 2), np.sqrt(np.mean(problem.loadings**2, axis=0))
    for what, sizes in (("errors", errors), ("factors", factors)):
        if abs(np.log10(worst := max(sizes, key=lambda s: abs(np.log(s))))) > _SINGLE_DIGITS:
            raise InputError(
                f"Some {what} are of size {worst:.1e}, and single precision needs sizes between "
                f"1e-{_SINGLE_DIGITS} and 1e{_SINGLE_DIGITS}. Rescale them, or use double."
            )


def take(problem: Problem, assets: Int[np.ndarray, " lane"]) -> Problem:
    """The problem of these assets."""
    own = jax.tree.map(lambda leaf: np.take(leaf, assets, axis=-1), problem._replace(loadings=None))  # type: ignore[arg-type]
    return own._replace(loadings=problem.loadings)
