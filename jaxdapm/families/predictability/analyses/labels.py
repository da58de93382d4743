"""From draws on the training sample's scale to named quantities in the data's units."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxdapm.families.predictability.maths.priors import Scale
from jaxdapm.families.predictability.maths.problem import Draw, Variant
from jaxdapm.families.predictability.maths.simulate import expected_return


def named(variant: Variant, draw: Draw, predictor: Any, scale: Scale) -> Iterator[tuple[str, Any]]:
    """Each parameter and state, one at a time since the arrays may be large."""
    beta, reversion = (
        draw.beta * scale.excess / scale.spread,
        draw.beta_x * scale.change / scale.spread,
    )
    yield "alpha", draw.alpha * scale.excess - beta * scale.center
    if variant.predictable:
        yield "beta", beta
    yield "alpha_x", draw.alpha_x * scale.change - reversion * scale.center
    yield "beta_x", 1 + reversion
    yield "rho", draw.rho
    yield "expected_return", expected_return(draw, predictor, scale)
    yield "volatility", np.exp(draw.h_r / 2) * scale.excess
    yield "volatility_x", np.exp(draw.h_x / 2) * scale.change
    if variant.volatility:
        shared = draw.spillover * draw.shock_r if variant.correlated else 0.0
        shock_x = np.hypot(draw.shock_x, shared)
        for suffix, intercept, persistence, shock, unit in (
            ("", draw.intercept_r, draw.persistence_r, draw.shock_r, scale.excess),
            ("_x", draw.intercept_x, draw.persistence_x, shock_x, scale.change),
        ):
            yield f"variance_intercept{suffix}", intercept + (1 - persistence) * 2 * np.log(unit)
            yield f"variance_persistence{suffix}", persistence
            yield f"variance_shock_sd{suffix}", shock
        if variant.correlated:
            yield "variance_shock_correlation", shared / shock_x
    if variant.drifting:
        drift = draw.drift * scale.excess / scale.size
        yield "drift", drift
        yield "slope", beta + drift
        yield "drift_persistence", draw.drift_persistence
        yield "drift_shock_sd", draw.drift_shock * scale.excess / scale.size


def unscaled(variant: Variant, values: Mapping[str, Any]) -> Draw:
    """The draw on the scale `simulate.UNSCALED` that has these `named` values."""
    draw = Draw(
        alpha=values["alpha"],
        beta=values.get("beta", 0 * values["alpha"]),
        alpha_x=values["alpha_x"],
        beta_x=values["beta_x"] - 1,
        rho=values["rho"],
        h_r=2 * np.log(values["volatility"]),
        h_x=2 * np.log(values["volatility_x"]),
        intercept_r=values.get("variance_intercept"),
        persistence_r=values.get("variance_persistence"),
        shock_r=values.get("variance_shock_sd"),
        intercept_x=values.get("variance_intercept_x"),
        persistence_x=values.get("variance_persistence_x"),
        shock_x=values.get("variance_shock_sd_x"),
        drift=values.get("drift"),
        drift_persistence=values.get("drift_persistence"),
        drift_shock=values.get("drift_shock_sd"),
    )
    if not variant.correlated:
        return draw
    shared = values["variance_shock_correlation"] * draw.shock_x
    own = np.sqrt(draw.shock_x**2 - shared**2)
    return draw._replace(spillover=shared / draw.shock_r, shock_x=own)
