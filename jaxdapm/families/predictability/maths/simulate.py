"""Returns and predictors drawn from the model, and the nulls of no predictability."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.families.predictability.maths.particles import states
from jaxdapm.families.predictability.maths.priors import Scale
from jaxdapm.families.predictability.maths.problem import Draw
from jaxdapm.kernels.random import variates

SHOCKS = 5
"""Standard normals a date: for the return, the predictor, the two log variances and the drift."""
NULL_PERSISTENCE = 0.98
_LARGEST_RHO = 0.999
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
    return _with_volatility(draw, *errors) if volatility else draw


def _with_volatility(draw: Draw, first: Float[Array, " row"], second: Float[Array, " row"]) -> Draw:
    """Lognormal variances, by the errors' fourth moments.

    For errors of unit variance E[a⁴] = 3 exp(var hr) and E[a² b²] = (1 + 2 ρ²) exp(cov(hr, hx)).
    Their correlation is ρ exp(−var(hr − hx) / 8), so ρ must lie further out than the data's.
    """
    a, b = first * jnp.exp(-draw.h_r / 2), second * jnp.exp(-draw.h_x / 2)
    own, other = (jnp.log(jnp.maximum(jnp.mean(each**4) / 3, 1 + 1e-9)) for each in (a, b))
    least = jnp.maximum((own + other) / 2 + 4 * jnp.log(jnp.abs(draw.rho) / _LARGEST_RHO), 0)

    def solve(_: Array, guess: tuple[Array, Array]) -> tuple[Array, Array]:
        shared = jnp.log(jnp.mean(a**2 * b**2) / (1 + 2 * guess[0] ** 2))
        shared = jnp.clip(shared, least, jnp.sqrt(own * other))
        return draw.rho * jnp.exp((own + other - 2 * shared) / 8), shared

    rho, shared = jax.lax.fori_loop(0, 40, solve, (draw.rho, own))
    spillover, fresh = shared / own, 1 - NULL_PERSISTENCE**2
    level_r, level_x = draw.h_r - own / 2, draw.h_x - other / 2
    return draw._replace(
        rho=jnp.clip(rho, -_LARGEST_RHO, _LARGEST_RHO),
        h_r=level_r,
        h_x=level_x,
        intercept_r=(1 - NULL_PERSISTENCE) * level_r,
        intercept_x=(1 - NULL_PERSISTENCE) * level_x,
        persistence_r=jnp.full_like(rho, NULL_PERSISTENCE),
        persistence_x=jnp.full_like(rho, NULL_PERSISTENCE),
        shock_r=jnp.sqrt(own * fresh),
        shock_x=jnp.sqrt(jnp.maximum(other - spillover * shared, 0) * fresh),
        spillover=spillover,
    )


def simulate_null(
    key: PRNGKeyArray,
    returns: Float[Array, " row"],
    predictor: Float[Array, " row"],
    volatility: bool,
) -> tuple[Float[Array, " row"], Float[Array, " row"]]:
    """A data set like the one given, without predictability, from the long-run means."""
    draw = calibrate_null(returns, predictor, volatility)
    return simulate(key, draw, predictor.mean(), UNSCALED, len(returns))[:2]
