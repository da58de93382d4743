"""The Kalman likelihood as a NumPyro distribution."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro.distributions import Distribution, constraints

from jaxdapm.errors import InputError, require_count
from jaxdapm.inference.state_space import kalman
from jaxdapm.inference.state_space.linear_model import StateSpace, standardise


class KalmanDistribution(Distribution):
    """The law of a `StateSpace`'s observations over (date, series), with the states integrated out.

    Observed values may hold NaN where they are missing.
    """

    support = constraints.real_matrix
    pytree_data_fields = ("model",)

    def __init__(self, model: StateSpace, dates: int) -> None:
        require_count("dates", dates)
        series = kalman.count_series(model)
        standardise(model, dates, series)
        self.model = model
        super().__init__(event_shape=(dates, series), validate_args=False)

    def sample(
        self, key: PRNGKeyArray | None, sample_shape: tuple[int, ...] = ()
    ) -> Float[Array, "*sample date series"]:
        """Observations drawn from the model."""
        assert key is not None

        def draw(key: PRNGKeyArray) -> Array:
            return kalman.simulate_state_space(key, self.model, self.event_shape[0])[1]

        drawn = jax.vmap(draw)(jax.random.split(key, math.prod(sample_shape)))
        return drawn.reshape(*sample_shape, *self.event_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Float[Array, "*sample"]:
        """The log likelihood of each data set in `value`."""
        value = jnp.asarray(value)
        value = value[:, None] if value.ndim == 1 else value
        if value.shape[-2:] != self.event_shape:
            raise InputError(
                f"The observations have shape {value.shape}, but the KalmanDistribution is over "
                f"(date, series) = {self.event_shape}."
            )
        return jnp.vectorize(
            lambda one: kalman.kalman_log_likelihood(self.model, one), signature="(t,p)->()"
        )(value)
