"""Savage-Dickey ratios: a restriction's Bayes factor is its posterior ordinate over its prior one.

No predictability is β = 0, or β + b[t] = 0 with a drift. A unit root is βx = 0 in the equation
for Δx. Posterior ordinates average each particle's conditional density.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.stats import norm
from jaxtyping import Array, Float, Int

from jaxdapm.families.predictability.maths import conjugate, priors, products
from jaxdapm.families.predictability.maths.particles import conditionals
from jaxdapm.families.predictability.maths.priors import Prior
from jaxdapm.families.predictability.maths.problem import Draw, Variant
from jaxdapm.families.predictability.maths.products import Triangle

_PRIOR_DRAWS = 2000


class Ordinates(NamedTuple):
    """Log densities at the two restrictions. A constant mean has None for the first."""

    no_predictability: Any
    unit_root: Any


def _log_mean(values: Array) -> Array:
    return jax.nn.logsumexp(values) - jnp.log(jnp.size(values))


def _null_slope(prior: Prior, drift: Array | None) -> Any:
    """The β that cancels the drift: the slope on x is β / spread + b / size."""
    return 0.0 if drift is None else -drift * prior.drift_slope


def _normal_ordinate(root: Triangle, whitened: list[Any], row: int, value: Any) -> Array:
    solved = products.forward(root, [float(i == row) for i in range(len(root))])
    mean = sum(a * b for a, b in zip(solved, whitened, strict=True))
    return _log_mean(norm.logpdf(value, mean, jnp.sqrt(sum(each**2 for each in solved))))


def posterior_ordinates(
    variant: Variant, prior: Prior, draw: Draw, sums: Triangle, complete: Triangle | None = None
) -> Ordinates:
    """From particles and their cross-products of the data. See `conjugate.posterior`."""
    null = _null_slope(prior, draw.drift)
    if variant.volatility:
        root, whitened = conditionals.coefficient_law(variant, prior, draw.rho, sums)
        return Ordinates(
            _normal_ordinate(root, whitened, 1, null) if variant.predictable else None,
            _normal_ordinate(root, whitened, len(root) - 1, 0.0),
        )
    slope = conjugate.slope_law(conjugate.posterior(variant, sums))
    return Ordinates(
        None if slope is None else _log_mean(slope.log_density(null)),
        _log_mean(conjugate.predictor_law(variant, complete or sums, [0.0, 1.0]).log_density(0.0)),
    )


def prior_ordinates(variant: Variant, prior: Prior, dates: Int[Array, " date"]) -> Ordinates:
    """At each of `dates`. They change only with a drift, whose prior spreads out over time."""
    blank: Triangle = [[0.0] * (i + 1) for i in range(6)]
    sums = blank if variant.volatility else prior.products
    laws, first_sd = None, prior.beliefs.drift.first_sd
    if variant.drifting:
        laws = priors.draw(jax.random.key(0), Variant(drifting=True), prior, _PRIOR_DRAWS)

    def at(date: Float[Array, ""]) -> Ordinates:
        drift = None
        if laws is not None:
            square = laws.drift_persistence**2
            kept = square**date
            added = (laws.drift_shock / first_sd) ** 2 * (1 - kept) / (1 - square)
            drift = laws.drift * jnp.sqrt(kept + added)
        return posterior_ordinates(variant, prior, Draw(rho=0.0, drift=drift), sums)

    return jax.lax.map(at, dates.astype(prior.mean.dtype))
