"""The term-structure model: two factors, four maturities, 40 dates."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxdapm.families.term_structure.maths import likelihood, pricing
from jaxdapm.families.term_structure.maths.bayes import posterior, sweep
from jaxdapm.families.term_structure.maths.bayes.prior import Prior, curve_vector, draw_prior
from jaxdapm.families.term_structure.maths.likelihood import Parameters
from jaxdapm.families.term_structure.maths.simulate import simulate
from jaxdapm.inference.sampler import Named
from jaxdapm.studies import chains
from jaxdapm.studies.calibration import Samplers, ranked
from jaxdapm.studies.plan import bound

DATES = 40


def _model() -> tuple[pricing.Bonds, Parameters, Prior]:
    """The bonds, the prior's center and the prior. Shocks are large, so that convexity counts."""
    bonds = pricing.bonds(np.array([[0.25] * 4, [-0.5, -0.2, 0.2, 0.5]]), [1, 3, 6, 12])
    values = 0.0, [0.92, 0.7], [[0.03, 0], [0, 0.02]], 0.005, [0.0] * 6
    center = Parameters._make(map(jnp.array, values))
    prior = Prior(
        price_sd=jnp.array([0.01, 0.01, 0.2, 0.2, 0.2, 0.2]),
        spike=jnp.array(0.01),
        inclusion=jnp.full(6, 0.5),
        stationary=jnp.array(True),
        center=curve_vector(center),
        tightness=1 / jnp.array([0.003, 0.03, 0.06, 0.005, 0.006, 0.004]),
        error_count=jnp.array(10.0),
        error_squares=10 * center.error_sd**2,
    )
    return bonds, center, prior


def _unknowns(parameters: Parameters, included: Array) -> Named:
    named = parameters._replace(shock_root=parameters.shock_root[np.tril_indices(2)])._asdict()
    return named | {"free_prices": included.sum()}


def _simulate(key: PRNGKeyArray) -> tuple[Array, Named]:
    bonds, _, prior = _model()
    prior_key, data_key = jax.random.split(key)
    parameters, included = draw_prior(prior_key, prior, bonds)
    # The likelihood conditions on the first date, so that must not depend on the parameters.
    yields = simulate(data_key, parameters, bonds, DATES, first=jnp.array([0.02, 0.01]))
    return yields, _unknowns(parameters, included)


def _estimate(key: PRNGKeyArray, yields: Array, draws: int) -> dict[str, Any]:
    bonds, center, prior = _model()
    data = likelihood.moments(yields, bonds)
    problem = posterior.problem(posterior.Method("collapsed"), data, prior, center)
    # k∞ and Σ start where the data put them, which is the origin of their coordinates.
    start = posterior.Place(problem.center.roots.at[0].set(0), jnp.zeros(3))
    problem = problem._replace(center=start)

    def record(state: Any) -> Named:
        kept = posterior.record(state.position)
        return _unknowns(Parameters._make(kept[n] for n in Parameters._fields), kept["included"])

    schedule = chains.schedule(draws, warmup=1000, thin=15)
    return ranked(chains.run_chain(key, sweep.build, problem, record, **schedule))


def samplers(draws: int) -> Samplers:
    """The default sweep, which also selects the restrictions."""
    return {"collapsed": (bound(_simulate), bound(_estimate, draws=draws))}
