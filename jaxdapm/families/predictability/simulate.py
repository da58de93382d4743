"""Returns and predictors drawn from the model, and the nulls of no predictability."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.families.predictability import states
from jaxdapm.families.predictability.priors import Scale
from jaxdapm.families.predictability.variants import Draw
from jaxdapm.kernels import variates

SHOCKS = 5
"""Standard normals a date: for the return, the predictor, the two log variances and the drift."""
NULL_PERSISTENCE = 0.98
UNSCALED = Scale(*(0.0, 1.0, 1.0, 1.0, 1.0))  # type: ignore[arg-type]
"""The scale on which a `Draw` is in the data's own units, with βx − 1 in its `beta_x`."""


def expected_return(draw: Draw, predictor: Any, scale: Scale) -> Any:
    """Of the next date, given this date's parameters, states and predictor."""
    mean = draw.alpha + draw.beta * (predictor - scale.center) / scale.spread
    if draw.drift is not None:
        mean = mean + draw.drift_persistence * draw.drift * predictor / scale.size
    return scale.excess * mean


def step(draw: Draw, predictor: Array, scale: Scale, normal: Array) -> tuple[Draw, Array, Array]:
    """The next date's states, predictor and return."""
    moving = {"h_r": normal[2], "h_x": normal[3]} if draw.shock_r is not None else {}
    draw = states.evolve(draw, moving | ({} if draw.drift is None else {"drift": normal[4]}))
    centred = (predictor - scale.center) / scale.spread
    excess = draw.alpha + draw.beta * centred + jnp.exp(draw.h_r / 2) * normal[0]
    if draw.drift is not None:
        excess += draw.drift * predictor / scale.size
    error = jnp.exp(draw.h_x / 2) * (draw.rho * normal[0] + jnp.sqrt(1 - draw.rho**2) * normal[1])
    change = draw.alpha_x + draw.beta_x * centred + error
    return draw, predictor + scale.change * change, scale.excess * excess


def simulate(
    key: PRNGKeyArray, draw: Draw, predictor: Float[Array, "*batch"], scale: Scale, dates: int
) -> tuple[Float[Array, "date *batch"], Float[Array, "date *batch"], Draw]:
    """Returns, predictors and the true states of the `dates` dates after the given `predictor`."""

    def visit(carry: tuple, normal: Array) -> tuple:
        draw, predictor, excess = step(carry[0], carry[1], scale, normal)
        return (draw, predictor), (excess, predictor, draw)

    normal = variates.normal(key, (dates, SHOCKS, *predictor.shape), predictor.dtype)
    return jax.lax.scan(visit, (draw, predictor), normal)[1]


def calibrate_null(
    returns: Float[Array, " row"], predictor: Float[Array, " row"], volatility: bool
) -> Draw:
    """(IA.1) and (IA.2) on the scale `UNSCALED`, with the data's means, variances and correlations.

    With `volatility`, each log variance is an AR(1) of persistence 0.98 whose mean and variance
    give its equation's errors their variance and kurtosis in the data.
    """
    lagged, change = predictor[:-1] - predictor[:-1].mean(), jnp.diff(predictor)
    slope = jnp.sum(lagged * change) / jnp.sum(lagged**2)
    errors = returns[1:] - returns[1:].mean(), change - change.mean() - slope * lagged
    variances = [jnp.mean(error**2) for error in errors]
    draw = Draw(
        alpha=returns[1:].mean(),
        beta=jnp.zeros_like(slope),
        alpha_x=-slope * predictor.mean(),
        beta_x=slope,
        rho=jnp.mean(errors[0] * errors[1]) / jnp.sqrt(variances[0] * variances[1]),
        h_r=jnp.log(variances[0]),
        h_x=jnp.log(variances[1]),
    )
    for series, error, variance in zip("rx" * volatility, errors, variances, strict=False):
        spread = jnp.log(jnp.maximum(jnp.mean(error**4) / (3 * variance**2), 1))
        level = jnp.log(variance) - spread / 2
        law = {
            "h": level,
            "intercept": (1 - NULL_PERSISTENCE) * level,
            "persistence": jnp.full_like(level, NULL_PERSISTENCE),
            "shock": jnp.sqrt(spread * (1 - NULL_PERSISTENCE**2)),
        }
        draw = draw._replace(**{f"{name}_{series}": value for name, value in law.items()})
    return draw


def simulate_null(
    key: PRNGKeyArray,
    returns: Float[Array, " row"],
    predictor: Float[Array, " row"],
    volatility: bool,
) -> tuple[Float[Array, " row"], Float[Array, " row"]]:
    """A data set like the one given, without predictability, from the long-run means."""
    draw = calibrate_null(returns, predictor, volatility)
    return simulate(key, draw, predictor.mean(), UNSCALED, len(returns))[:2]
