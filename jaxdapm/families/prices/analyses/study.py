"""What a study of this family simulates and estimates."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxdapm.errors import InputError
from jaxdapm.families.prices.inputs.checks import specify
from jaxdapm.families.prices.inputs.first_pass import FirstPass
from jaxdapm.families.prices.maths import estimators, posterior, prior
from jaxdapm.families.prices.maths.parameters import Parameters
from jaxdapm.families.prices.maths.simulate import simulate
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.sampler import Builder, Named


class Calibration(NamedTuple):
    """Parameters with "dynamic" and "constant" prices, and what is known of their data."""

    truths: dict[str, Parameters]
    coords: dict[str, list[str]]
    dates: int
    notes: tuple[str, ...]


@in_float64
def calibrate(returns: Any, states: Any, units: str | None) -> Calibration:
    """The FGLS fit; and the same with Λ₁ = 0 and the mean prices of risk kept."""
    specification, notes = specify(returns, states, "affine", "dynamic", units, None, None)
    FirstPass.of(specification).require_residuals("the study")
    fitted = jax.device_get(estimators.estimate(specification.panel(), "fgls"))
    drift, transition = fitted.dynamics[:, 0], fitted.dynamics[:, 1:]
    if not (root := np.abs(np.linalg.eigvals(transition)).max()) < 1:
        raise InputError(
            f"The VAR of the states has a root of {root:.4f}, so its simulations would not be "
            "stationary. Difference or detrend the most persistent state."
        )
    constant = np.zeros_like(fitted.prices)
    constant[:, 0] = fitted.prices @ [1, *np.linalg.solve(np.eye(len(drift)) - transition, drift)]
    truths = {"dynamic": fitted, "constant": fitted._replace(prices=constant)}
    return Calibration(truths, specification.coords, len(specification.dates), notes)


def simulate_sample(
    key: PRNGKeyArray, parameters: Parameters, convexity: Array, dates: int
) -> tuple[tuple[Array, Array], dict[str, Array]]:
    """Returns and states, and the true prices."""
    data = simulate(key, parameters, dates + 1, convexity=convexity)  # one more, for the lag
    return data, {"prices": parameters.prices}


def estimate_sample(
    key: PRNGKeyArray, data: tuple, convexity: Array, method: str
) -> dict[str, Any]:
    """The prices with the paper's errors, and its test that they are constant."""
    given = None if method in estimators.AFFINE_ONLY else convexity
    found = estimators.infer(estimators.arrange(*data), method, convexity=given)
    return {
        "prices": {"estimate": found.parameters.prices, "se": found.prices_se},
        "wald": {"p_value": estimators.constant_price_test(found)[1]},
    }


def simulate_from_prior(
    key: PRNGKeyArray, beliefs: Mapping[str, Any], dates: int, convexity: float
) -> tuple[tuple[Array, Array], Named]:
    """Returns and states, and the parameters that made them. `beliefs` has a `Prior`'s fields."""
    prior_key, data_key = jax.random.split(key)
    parameters = prior.draw(prior_key, prior.Prior(**beliefs))
    start = jnp.zeros_like(beliefs["level"])
    returns, states = simulate(data_key, parameters, dates, convexity=convexity, start=start)
    # The likelihood conditions on the first row, so that must not depend on the parameters.
    first = ((1, 0), (0, 0))
    return (jnp.pad(returns, first), jnp.pad(states, first)), parameters._asdict()


def posterior_sampler(
    data: tuple, beliefs: Mapping[str, Any], convexity: float
) -> tuple[Builder, Any]:
    """The builder of NUTS, and its problem for these returns and states."""
    panel = estimators.arrange(*data)
    return posterior.build, posterior.pose(panel, prior.Prior(**beliefs), convexity)
