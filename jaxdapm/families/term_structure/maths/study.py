"""What simulation studies ask of the model, as pure functions to vmap over data sets."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxdapm.families.term_structure.maths import pricing
from jaxdapm.families.term_structure.maths.bayes import posterior, sweep
from jaxdapm.families.term_structure.maths.bayes.prior import (
    Prior,
    curve_vector,
    draw_prior,
    g_prior,
)
from jaxdapm.families.term_structure.maths.likelihood import Parameters
from jaxdapm.families.term_structure.maths.maximum import maximum
from jaxdapm.families.term_structure.maths.problem import Moments, moments
from jaxdapm.families.term_structure.maths.simulate import simulate
from jaxdapm.inference.sampler import Builder, Named

Sample = tuple[Moments, Parameters]


def design_sample(
    key: PRNGKeyArray, parameters: Parameters, bonds: pricing.Bonds, dates: int
) -> tuple[Sample, Array]:
    """A sample's moments and maximum, which all samplers start from; and the true γ."""
    data = moments(simulate(key, parameters, bonds, dates), bonds)
    estimates = maximum(data, jnp.ones(len(parameters.prices), bool), starts=1).parameters
    return (data, estimates), parameters.prices != 0


def design_sampler(sample: Sample, selection: str) -> tuple[Builder, posterior.Problem]:
    """The sweep under the paper's prior."""
    data, estimates = sample
    inclusion = jnp.full(len(estimates.prices), 1.0 if selection == "none" else 0.5)
    prior = g_prior(estimates, data, 100.0, inclusion, stationary=True)
    return sweep.build, posterior.problem(posterior.Method(selection), data, prior, estimates)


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


def _small_model() -> tuple[pricing.Bonds, Parameters, Prior]:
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


def calibration_sample(key: PRNGKeyArray) -> tuple[Array, Named]:
    """Forty dates of four yields, and the parameters, drawn from a proper prior."""
    bonds, _, prior = _small_model()
    prior_key, data_key = jax.random.split(key)
    parameters, included = draw_prior(prior_key, prior, bonds)
    # The likelihood conditions on the first date, so that must not depend on the parameters.
    yields = simulate(data_key, parameters, bonds, 40, first=jnp.array([0.02, 0.01]))
    return yields, _unknowns(parameters, included)


def calibration_sampler(yields: Array) -> tuple[Builder, posterior.Problem, Callable[[Any], Named]]:
    """The collapsed sweep under that prior, and what to record of its state."""
    bonds, center, prior = _small_model()
    problem = posterior.problem(
        posterior.Method("collapsed"), moments(yields, bonds), prior, center
    )
    # k∞ and Σ start where the data put them, which is the origin of their coordinates.
    start = posterior.Place(problem.center.roots.at[0].set(0), jnp.zeros(3))

    def record(state: Any) -> Named:
        kept = posterior.record(state.position)
        return _unknowns(Parameters._make(kept[n] for n in Parameters._fields), kept["included"])

    return sweep.build, problem._replace(center=start), record
