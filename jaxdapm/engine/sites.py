"""The observations of a NumPyro model, one by one."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from numpyro import distributions as dist
from numpyro import handlers

from jaxdapm.engine.observations import Evaluated, by_row
from jaxdapm.inference.sampler import Named
from jaxdapm.inference.state_space import kalman
from jaxdapm.inference.state_space.distribution import KalmanDistribution
from jaxdapm.inference.state_space.linear_model import as_columns, standardise

Site = dict[str, Any]

MEANING = (
    "The density of each observation given the model's unknowns, latent paths among them. Under a "
    "KalmanDistribution the states are integrated out, and it is given the earlier dates."
)


def _log_densities(site: Site) -> Array:
    law, value = site["fn"], site["value"]
    if isinstance(law, KalmanDistribution) and jnp.ndim(value) <= 2:
        terms = jnp.where(*kalman.one_step_densities(law.model, value)[::-1], 0)
    else:
        terms = law.log_prob(value)
    return by_row(terms if site.get("scale") is None else site["scale"] * terms)


def _observed(site: Site) -> Array:
    law, value = site["fn"], jnp.atleast_1d(jnp.asarray(site["value"]))
    if not isinstance(law, dist.MaskedDistribution):
        return value
    masked = law.log_prob(site["value"]) == 0
    return jnp.where(masked.reshape(masked.shape + (1,) * law.event_dim), jnp.nan, value)


def _started(key: PRNGKeyArray, law: KalmanDistribution, value: Array) -> KalmanDistribution:
    """A diffuse state has no law to start from but the one that the data give it."""
    dates, series = as_columns(value).shape
    checked = standardise(law.model, dates, series)
    flat = jnp.broadcast_to(jnp.array(checked.diffuse), checked.initial_mean[0].shape)
    drawn = kalman.simulation_smoother(key, law.model, value)[0]
    model = replace(
        law.model,
        initial_mean=jnp.where(flat, drawn, checked.initial_mean[0]),
        initial_covariance=jnp.where(flat[:, None] | flat[None], 0, checked.initial_covariance[0]),
    )
    return KalmanDistribution(model, len(value))


def _replicated(key: PRNGKeyArray, site: Site) -> Array:
    law, value = site["fn"], jnp.asarray(site["value"])
    start_key, key = jax.random.split(key)
    if isinstance(law, KalmanDistribution) and value.ndim <= 2:
        law = _started(start_key, law, value) if np.any(law.model.diffuse) else law
        return law.sample(key).reshape(value.shape)
    batch = jnp.broadcast_shapes(law.batch_shape, value.shape[: value.ndim - law.event_dim])
    return jnp.atleast_1d(law.expand(batch).sample(key))


def evaluate(model: Callable[[], Any], key: PRNGKeyArray, unknowns: Named) -> Evaluated:
    """The observed sites at these unknowns.

    Sites of one length are taken to run over the same dates, and their densities are multiplied.
    A `numpyro.factor` may as well be a prior, so it counts only if it is all that there is.
    """

    def latent(site: Site) -> Array | None:
        drawn = site["type"] == "sample" and not site["is_observed"]
        return unknowns[site["name"]] if drawn else None

    trace = handlers.trace(handlers.substitute(model, substitute_fn=latent)).get_trace()
    seen = {n: at for n, at in trace.items() if at["type"] == "sample" and at["is_observed"]}
    sites = {name: site for name, site in seen.items() if not _is_factor(site["fn"])}
    if not sites:
        terms = [_log_densities(site) for site in seen.values()]
        return Evaluated(terms[0] if len(terms) == 1 and len(terms[0]) > 1 else None, {}, {})
    terms = [_log_densities(site) for site in sites.values()]
    aligned = len({len(term) for term in terms}) == 1
    observed, replicated = {name: _observed(site) for name, site in sites.items()}, {}
    for site_key, (name, site) in zip(
        jax.random.split(key, len(sites)), sites.items(), strict=True
    ):
        with suppress(NotImplementedError):  # a distribution need not have a sampler
            if (drawn := _replicated(site_key, site)).shape == observed[name].shape:
                replicated[name] = drawn
    total = jnp.sum(jnp.stack(terms), axis=0) if aligned else jnp.concatenate(terms)
    return Evaluated(total, observed, replicated)


def _is_factor(law: Any) -> bool:
    return isinstance(law, dist.Unit) or (hasattr(law, "base_dist") and _is_factor(law.base_dist))
