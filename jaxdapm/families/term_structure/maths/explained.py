"""An interval for the R² of excess returns, from draws of an estimator's error.

R² / (1 − R²) is the quadratic form s′Vs, in the slopes s and the factors' variance V. Noise in s
raises it, and a draw near a unit root has a V without bound, so the draws' own R² lie far too high.
Here V stays at its estimate. The interval holds each R² whose slopes, along the estimate's
direction and with the draws' noise, could have given the estimate.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_GRID = np.linspace(0, 1, 200, endpoint=False)
"""Of the correlation √R², which is finer than R² where that is small."""


class Interval(NamedTuple):
    """An estimate, its standard error and its ends."""

    mean: float
    sd: float
    lower: float
    upper: float


def interval(
    slopes: Float[np.ndarray, " factor"],
    variance: Float[np.ndarray, "factor factor"],
    draws: Float[np.ndarray, "draw factor"],
    levels: tuple[float, float],
) -> Interval:
    """From `decomposition.return_slopes` of an estimate and of its draws. NaN if `variance` is."""
    odds = float(slopes @ variance @ slopes)
    if not odds > 0:
        return Interval(*[odds] * 4)
    noise = draws - draws.mean(axis=0)
    along = noise @ variance @ slopes / np.sqrt(odds)
    own = np.einsum("df,fg,dg->d", noise, variance, noise)

    def estimates(true_odds: np.ndarray) -> Float[np.ndarray, "*truth draw"]:
        found = true_odds[..., None] + 2 * np.sqrt(true_odds[..., None]) * along + own
        return found / (1 + found)

    estimate, truths = odds / (1 + odds), _GRID**2
    ends = np.quantile(estimates(truths / (1 - truths)), levels, axis=-1)
    upper, lower = (np.interp(estimate, np.maximum.accumulate(end), truths) for end in ends)
    # An estimate smaller than noise alone would give rules out every truth, but must stay inside.
    return Interval(estimate, estimates(np.array(odds)).std(), lower, max(upper, estimate))
