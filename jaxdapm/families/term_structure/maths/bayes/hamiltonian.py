"""NUTS on all the parameters of a fixed model at once."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, Int

from jaxdapm.families.term_structure.maths.bayes import posterior
from jaxdapm.families.term_structure.maths.bayes.posterior import Place, Position, Problem
from jaxdapm.inference.gibbs.metropolis import choose
from jaxdapm.inference.gibbs.nuts import nuts_block
from jaxdapm.inference.gibbs.sweep import gibbs
from jaxdapm.inference.sampler import Sampler


class _Free(NamedTuple):
    """The unknowns, each scaled to a posterior deviation near one."""

    place: Place
    log_error_sd: Float[Array, ""]
    prices: Float[Array, " price"]


class _State(NamedTuple):
    free: _Free
    position: Position


def build(problem: Problem, warmup: Int[Array, ""]) -> Sampler:
    """The sampler, for `run_chains`.

    Trajectories ignore the bounds on eigenvalues, at which they would diverge. NUTS is reversible,
    so undoing a transition that ends outside them gives the cut posterior.
    """
    data, prior = problem.data, problem.prior
    included = prior.inclusion > 0
    price_root = jnp.linalg.cholesky(problem.price_covariance)
    error_unit = (2 * data.errors) ** -0.5

    def standard_prices(free: _Free) -> Array:
        """λ in prior deviations. A restricted price stays as a N(0, 1) that nothing uses."""
        return problem.price_mean + price_root @ free.prices

    def position_at(free: _Free) -> Position:
        priced = posterior.price_at(jax.tree.map(jnp.multiply, free.place, problem.spread), problem)
        prices = standard_prices(free) * prior.price_sd * included
        return Position(priced, jnp.exp(free.log_error_sd * error_unit), prices, included)

    def log_density(free: _Free, state: _State) -> Array:
        priced, error_sd, prices, _ = position_at(free)
        return (
            posterior.log_density(priced, error_sd, prices, data)
            - (data.errors + prior.error_count) * jnp.log(error_sd)
            - prior.error_squares / error_sd**2 / 2
            - jnp.sum(standard_prices(free) ** 2) / 2
        )

    def put(state: _State, free: _Free) -> _State:
        position = position_at(free)
        inside = posterior.allowed(position.priced, position.prices, problem)
        return choose(inside, _State(free, position), state)

    def start(key: Array) -> _State:
        position = posterior.start(key, problem)
        prices = position.prices / prior.price_sd
        free = _Free(
            jax.tree.map(jnp.divide, position.priced.place, problem.spread),
            jnp.log(position.error_sd) / error_unit,
            solve_triangular(price_root, prices - problem.price_mean, lower=True),
        )
        return _State(free, position)

    block = nuts_block(
        "nuts", log_density, lambda state: state.free, put, dense=True, target_acceptance=0.9
    )
    return gibbs([block], start, warmup, lambda state: posterior.record(state.position))
