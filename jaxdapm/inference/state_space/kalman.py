"""Filtering, smoothing, drawing and forecasting in a `StateSpace`.

Observations lie over (date, series), with NaN where one is missing. All of these are pure JAX
functions, in the precision that JAX is set to. With `parallel=True` they work on all dates at once,
as they do by default on a GPU.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxdapm.errors import InputError, require_count
from jaxdapm.inference.runtime import resources
from jaxdapm.inference.state_space.linear_model import (
    StateSpace,
    as_columns,
    as_system,
    diffuse_states,
    factorise,
    require_state_space,
    standardise,
)
from jaxdapm.kernels import scans
from jaxdapm.kernels.random import variates
from jaxdapm.kernels.state_space import diffuse, score, sequential
from jaxdapm.kernels.state_space import parallel as in_parallel

_DOUBLINGS = 40


class StateEstimates(NamedTuple):
    """The state's moments at each date, and log p(y[t] | earlier dates)."""

    mean: Float[Array, "date state"]
    covariance: Float[Array, "date state state"]
    log_predictive: Float[Array, " date"]

    @property
    def log_likelihood(self) -> Float[Array, ""]:
        """log p(y)."""
        return self.log_predictive.sum(axis=-1)


class Forecast(NamedTuple):
    """The moments of the observations and of the state, at each date after the data."""

    mean: Float[Array, "step series"]
    covariance: Float[Array, "step series series"]
    state_mean: Float[Array, "step state"]
    state_covariance: Float[Array, "step state state"]


def _checked(model: StateSpace, observations: Any, steps: int = 0) -> tuple[StateSpace, Array]:
    values = as_columns(observations)
    model = standardise(model, len(values) + steps, values.shape[1], values)
    values = values.astype(model.transition.dtype)
    return model, jnp.pad(values, ((0, steps), (0, 0)), constant_values=jnp.nan)


def _form(parallel: bool | None) -> Any:
    return in_parallel if (scans.is_logarithmic() if parallel is None else parallel) else sequential


@partial(jax.jit, static_argnames=("smooth", "parallel"))
def _estimates(
    model: StateSpace, values: Array, smooth: bool, parallel: bool | None
) -> StateEstimates:
    system, form = as_system(model, values), _form(parallel)
    if states := diffuse_states(model):
        moments, log_predictive, _ = diffuse.estimates(system, form, states, smooth)
        return StateEstimates(moments[0], moments[1], log_predictive)
    filtered = form.forward(system)
    mean, covariance = filtered.mean, sequential.symmetric(filtered.covariance)
    if smooth:
        mean, covariance = sequential.smoothed(filtered, form.backward(system, filtered))
    log_predictive = sequential.log_predictive(filtered.news)
    moments = mean[..., 0, 0], covariance[..., 0]
    if smooth:
        again = partial(diffuse.smoothed_from_wide, system, form)
        moments = jax.lax.cond(diffuse.is_wide(system), again, lambda: moments)
    return StateEstimates(moments[0], moments[1], log_predictive[:, 0])


def kalman_filter(
    model: StateSpace, observations: Any, *, parallel: bool | None = None
) -> StateEstimates:
    """The law of each date's state given the observations up to and including that date."""
    return _estimates(*_checked(model, observations), False, parallel)


def kalman_smoother(
    model: StateSpace, observations: Any, *, parallel: bool | None = None
) -> StateEstimates:
    """The law of each date's state given all the observations."""
    return _estimates(*_checked(model, observations), True, parallel)


@jax.jit
def _log_likelihood(model: StateSpace, values: Array) -> Float[Array, ""]:
    if states := diffuse_states(model):
        return diffuse.log_likelihood(as_system(model, values), sequential, states)
    return score.log_likelihood(as_system(model, values))[0]


def kalman_log_likelihood(
    model: StateSpace, observations: Any, *, parallel: bool | None = None
) -> Float[Array, ""]:
    """log p(y), in the form that is fastest under `grad` and `vmap`."""
    if _form(parallel) is in_parallel:
        return kalman_filter(model, observations, parallel=True).log_likelihood
    return _log_likelihood(*_checked(model, observations))


def one_step_densities(
    model: StateSpace, observations: Any
) -> tuple[Float[Array, " date"], Bool[Array, " date"]]:
    """log p(y[t] | earlier dates), and whether it exists: a diffuse start uses up some dates."""
    model, values = _checked(model, observations)
    if states := diffuse_states(model):
        return diffuse.estimates(as_system(model, values), _form(None), states, False)[1:]
    return _estimates(model, values, False, None).log_predictive, jnp.ones(len(values), bool)


def _require_room(model: StateSpace, dates: int, option: str) -> None:
    width = count_series(model) + jnp.asarray(model.loadings).shape[-1]
    each = width**2 if option == "steps" else width  # a forecast has covariances
    resources.require_memory(24 * dates * each, f"Lower {option}.")


def kalman_forecast(
    model: StateSpace, observations: Any, steps: int, *, parallel: bool | None = None
) -> Forecast:
    """The next `steps` dates. An array that varies by date must cover those dates too."""
    require_count("steps", steps)
    _require_room(model, int(steps), "steps")
    model, values = _checked(model, observations, steps)
    mean, covariance, _ = (part[-steps:] for part in _estimates(model, values, False, parallel))
    model = jax.tree.map(lambda part: part[-steps:], model)
    noise = model.noise_covariance
    if noise is None:
        noise = jax.vmap(jnp.diag)(model.noise_variance)
    return Forecast(
        model.observation_intercept + _apply(model.loadings, mean),
        model.loadings @ covariance @ model.loadings.mT + noise,
        mean,
        covariance,
    )


def _apply(
    matrix: Float[Array, "#date row column"], vector: Float[Array, "date column"]
) -> Float[Array, "date row"]:
    return jnp.sum(matrix * vector[:, None], axis=-1)


def _root(variance: Array) -> Array:
    """A square root whose derivative stays finite at zero."""
    return jnp.where(variance == 0, 0, jnp.sqrt(jnp.where(variance == 0, 1, variance)))


def _shocks(key: PRNGKeyArray, covariance: Array, dates: int) -> Float[Array, "date n"]:
    lower, variance = factorise(covariance)
    normal = variates.normal(key, (dates, covariance.shape[-1]), covariance.dtype)
    return _apply(lower, _root(variance) * normal)


def _prior_path(key: PRNGKeyArray, model: StateSpace, dates: int, parallel: bool | None) -> Array:
    first_key, later_key = jax.random.split(key)
    first = model.initial_mean + _shocks(first_key, model.initial_covariance, 1)
    later = model.state_intercept + _shocks(later_key, model.shock_covariance, dates)
    transition = jnp.broadcast_to(model.transition, (dates, *model.transition.shape[1:]))
    pushes = jnp.concatenate([first, later[:-1]])
    return _form(parallel).accumulate(jnp.roll(transition, 1, axis=0), pushes)


@partial(jax.jit, static_argnames="parallel")
def _draw(key: PRNGKeyArray, model: StateSpace, values: Array, parallel: bool | None) -> Array:
    state_key, noise_key = jax.random.split(key)
    zero = jax.tree.map(jnp.zeros_like, model)
    centered = replace(model, initial_mean=zero.initial_mean, state_intercept=zero.state_intercept)
    path = _prior_path(state_key, centered, len(values), parallel)
    system = as_system(model, values)
    sd = _root(jnp.where(jnp.isinf(system.noise), 0, system.noise))
    noise = sd * variates.normal(noise_key, sd.shape, sd.dtype)
    simulated = _apply(system.loadings[..., 0], path)[..., None] + noise
    system = system._replace(values=system.values - simulated)
    if states := diffuse_states(model):
        (mean, covariance), *_ = diffuse.estimates(system, _form(parallel), states, True)
        unbounded = jnp.isinf(jnp.diagonal(covariance, axis1=1, axis2=2))
        return jnp.where(unbounded, jnp.nan, path + mean)
    filtered = _form(parallel).forward(system)
    mean, _ = sequential.smoothed(filtered, _form(parallel).backward(system, filtered))
    return path + mean[..., 0, 0]


def simulation_smoother(
    key: PRNGKeyArray, model: StateSpace, observations: Any, *, parallel: bool | None = None
) -> Float[Array, "date state"]:
    """One draw of the whole path given the observations; `vmap` over keys for more.

    It is s⁺ + E[s | y − y⁺] for (s⁺, y⁺) from the model with zero means (Durbin and Koopman 2002).
    """
    return _draw(key, *_checked(model, observations), parallel)


def count_series(model: StateSpace) -> int:
    """The number of rows of the loadings."""
    require_state_space(model)
    shape = jnp.shape(jnp.asarray(model.loadings))
    if len(shape) < 2:
        raise InputError(f"loadings has shape {shape}, but needs (series, state).")
    return shape[-2]


def simulate_state_space(
    key: PRNGKeyArray, model: StateSpace, dates: int
) -> tuple[Float[Array, "date state"], Float[Array, "date series"]]:
    """States and observations drawn from the model. Diffuse states too start from m₀ and P₀."""
    require_count("dates", dates)
    _require_room(model, int(dates), "dates")
    model = standardise(model, dates, count_series(model))
    state_key, noise_key = jax.random.split(key)
    path = _prior_path(state_key, model, dates, None)
    mean = model.observation_intercept + _apply(model.loadings, path)
    if model.noise_variance is None:
        return path, mean + _shocks(noise_key, model.noise_covariance, dates)
    normal = variates.normal(noise_key, mean.shape, mean.dtype)
    return path, mean + _root(model.noise_variance) * normal


def stationary_covariance(transition: Any, shock_covariance: Any) -> Float[Array, "state state"]:
    """The P that solves P = T P T′ + Q, or NaN if T has a root on or outside the unit circle.

    The sum of Tᵏ Q T′ᵏ doubles its length at each step, which needs no eigenvalues.
    """
    power, total = jnp.asarray(transition), jnp.asarray(shock_covariance)
    if power.ndim != 2 or not power.shape == power.shape[::-1] == total.shape:
        raise InputError(
            f"transition has shape {power.shape} and shock_covariance {total.shape}, but both need "
            "(state, state)."
        )

    def double(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        power, total = carry
        return (power @ power, total + power @ total @ power.T), None

    dtype = jnp.result_type(float, power, total)
    start = power.astype(dtype), total.astype(dtype)
    with jax.default_matmul_precision("highest"):
        (power, total), _ = jax.lax.scan(double, start, length=_DOUBLINGS)
    return jnp.where(jnp.all(jnp.abs(power) < jnp.finfo(dtype).eps), total, jnp.nan)
