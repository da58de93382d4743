"""From yields to posterior summaries in one pure function, to vmap over simulated data sets."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.families.term_structure import likelihood, posterior, sweep
from jaxdapm.families.term_structure.maximum import maximum
from jaxdapm.families.term_structure.pricing import Bonds
from jaxdapm.families.term_structure.prior import Prior, g_prior
from jaxdapm.inference.sampler import Named


def draw_chain(
    key: PRNGKeyArray,
    yields: Float[Array, "date maturity"],
    bonds: Bonds,
    *,
    selection: str = "collapsed",
    draws: int = 2000,
    warmup: int = 1000,
    thin: int = 1,
    prior: Prior | None = None,
) -> Named:
    """One chain's `posterior.record` over (draw, ...), from yields in decimals per period.

    Args:
        selection: a key of `selection.STEPS`; "none" samples the unrestricted model.
        prior: by default the paper's, with g = 100, inclusion ½ and a stationary VAR.
    """
    data = likelihood.moments(yields, bonds)
    size = data.dynamics.coefficients.size
    estimates = maximum(data, jnp.ones(size, bool), starts=1).parameters
    if prior is None:
        inclusion = jnp.full(size, 1.0 if selection == "none" else 0.5)
        prior = g_prior(estimates, data, 100.0, inclusion, True)
    problem = posterior.problem(posterior.Method(selection), data, prior, estimates)
    sampler = sweep.build(problem, jnp.asarray(warmup))

    def advance(state: object, keys: Array) -> tuple[object, Named]:
        state, _ = jax.lax.scan(lambda state, key: (sampler.step(key, state)[0], None), state, keys)
        return state, sampler.record(state)

    start_key, key = jax.random.split(key)
    discarded = -(-warmup // thin)
    keys = jax.random.split(key, (discarded + draws, thin))
    _, kept = jax.lax.scan(advance, sampler.init(start_key), keys)
    return {name: values[discarded:] for name, values in kept.items()}


def chosen_models(draws: Named) -> Named:
    """The statistics of the paper's Table A.1, each over the risk prices.

    "inclusion" is the mean of γ, "modal" the most visited model, and "significant" marks the 95%
    intervals that leave out zero.
    """
    included = draws["included"]
    codes = included @ 2 ** jnp.arange(included.shape[1])
    ordered = jnp.sort(codes)
    visits = jnp.searchsorted(ordered, codes, side="right") - jnp.searchsorted(ordered, codes)
    lower, upper = jnp.quantile(draws["prices"], jnp.array([0.025, 0.975]), axis=0)
    return {
        "inclusion": included.mean(axis=0, dtype=lower.dtype),
        "modal": included[jnp.argmax(visits)],
        "significant": (lower > 0) | (upper < 0),
    }
