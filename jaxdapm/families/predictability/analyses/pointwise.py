"""The law of each return at the last date's draws of the parameters, for ArviZ."""

from typing import Any

import jax
import numpy as np
import xarray as xr
from scipy import stats

from jaxdapm.families.predictability.analyses import labels
from jaxdapm.families.predictability.analyses.history import History
from jaxdapm.families.predictability.inputs.priors import beliefs
from jaxdapm.families.predictability.inputs.specification import Specification
from jaxdapm.families.predictability.maths.particles import fixed
from jaxdapm.families.predictability.maths.problem import Observations
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.results.labelling import labelled
from jaxdapm.results.pointwise import Pointwise, thinned

FILTERED_DRAWS = 400
"""Each draw of a variant with states needs a filter of its own."""

_MEANING = (
    "The density of a date's return given the lagged predictor and all earlier dates, at draws of "
    "the parameters from the whole sample. Latent states are filtered out by particles."
)

_one_step = jax.jit(fixed.one_step, static_argnums=1)


def _normal(spec: Specification, draws: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """The mean and deviation over (chain, draw, date), without latent states."""
    alpha, sd = (draws[name].to_numpy()[..., None] for name in ("alpha", "volatility"))
    beta = draws["beta"].to_numpy()[..., None] if spec.variant.predictable else 0.0
    return alpha + beta * spec.known[spec.training : -1], sd


@in_float64
def _filtered(spec: Specification, draws: xr.Dataset, seed: int) -> np.ndarray:
    """Log densities, and new returns, each over (chain, draw, date)."""
    scale, stated = spec.scale, beliefs(spec.stated, spec.per_year)
    seen = jax.tree.map(lambda leaf: leaf[spec.training :], spec.observations)
    lagged: Any = spec.known[spec.training : -1]
    data = Observations(
        lagged, lagged, seen.excess * scale.excess, seen.change * scale.change, seen.complete
    )
    draw = labels.unscaled(spec.variant, {str(n): v.to_numpy().ravel() for n, v in draws.items()})
    zero = np.zeros_like(draw.alpha)
    spread = dict.fromkeys(spec.variant.states, stated.volatility.first_sd)
    if spec.variant.volatility:
        draw = draw._replace(
            h_r=zero + 2 * np.log(scale.excess), h_x=zero + 2 * np.log(scale.change)
        )
    if spec.variant.drifting:
        draw = draw._replace(drift=zero)
        spread["drift"] = stated.drift.first_sd * scale.excess / scale.size
    keys = jax.random.split(jax.random.key(seed), len(zero))
    found = [
        _one_step(key, spec.variant, jax.tree.map(lambda a, at=at: a[at], draw), spread, data)
        for at, key in enumerate(keys)
    ]
    return np.array(found).swapaxes(0, 1).reshape(2, *draws["alpha"].shape, -1)


def law(history: History) -> Pointwise:
    """Of the returns after training."""
    spec, returns = history.spec, history.spec.returns.to_numpy()[history.spec.training + 1 :]
    observed, constant = (
        labelled({name: values}, {name: ("date",)}, {"date": spec.dates})
        for name, values in (("returns", returns), ("lagged", spec.known[spec.training : -1]))
    )

    def log_likelihood(draws: xr.Dataset) -> np.ndarray:
        if spec.variant.states:
            return _filtered(spec, draws, 0)[0]
        return stats.norm.logpdf(returns, *_normal(spec, draws))

    def replicate(draws: xr.Dataset, seed: int) -> dict[str, np.ndarray]:
        if spec.variant.states:
            return {"returns": _filtered(spec, draws, seed)[1]}
        return {"returns": np.random.default_rng(seed).normal(*_normal(spec, draws))}

    some = thinned(history.groups["posterior"], FILTERED_DRAWS)["draw"]
    usable = some.to_numpy() if spec.variant.states else None
    return Pointwise(observed, log_likelihood, replicate, _MEANING, usable, constant)
