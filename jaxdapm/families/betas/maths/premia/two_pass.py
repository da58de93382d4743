"""Each date's regression of returns on betas, and the expected premia that those imply.

    y[i,t] = γ₀ + β[i,t]′ (γ + F[t] − E F) + e[i,t]

A date's slopes g[t] are the returns of portfolios, whose weights come from estimated betas. Errors
in those leave the portfolios with less than the unit exposure that they aim at, which pulls the
mean slopes toward zero and the intercept toward the mean return. But their true exposures A can be
measured afterwards, by regressing g on F, and E g = (γ₀, 0, …) + A γ whatever the weights.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

Slopes = Float[np.ndarray, "date coefficient"]
Factors = Float[np.ndarray, "date factor"]

_WORST_CONDITION = 1e12


def weights(
    betas: Float[np.ndarray, "#date factor asset"], used: Bool[np.ndarray, "date asset"]
) -> Float[np.ndarray, "date coefficient asset"]:
    """(X′X)⁻¹X′ for a constant and the betas of the assets `used`; NaN if they are too few."""
    x = np.pad(betas, ((0, 0), (1, 0), (0, 0)), constant_values=1) * used[:, None]
    scale = np.linalg.norm(x, axis=2, keepdims=True).clip(np.finfo(float).tiny)
    x /= scale
    products = x @ x.swapaxes(1, 2)
    values = np.linalg.eigvalsh(products)
    able = (used.sum(axis=1) > x.shape[1]) & (values[:, 0] * _WORST_CONDITION > values[:, -1])
    found = np.full_like(x, np.nan)
    found[able] = np.linalg.solve(products[able], x[able]) / scale[able]
    return found


def earned(portfolios: np.ndarray, returns: Float[np.ndarray, "date asset"]) -> Slopes:
    """The returns of `weights`. An asset without a return has no weight."""
    return np.einsum("tca,ta->tc", portfolios, np.nan_to_num(returns))


class Corrected(NamedTuple):
    """Expected premia, free of the errors in the betas.

    Attributes:
        slopes: by date, recombined to have unit exposures. Their mean is the estimate.
        se: of that mean. It allows for changing variances and for the estimation of A.
        strength: for each factor, the squared t of the exposure that only its portfolio has.
            Below about 10, the betas differ too little for the estimate to be trusted.
    """

    slopes: Slopes
    se: Float[np.ndarray, " coefficient"]
    strength: Float[np.ndarray, " factor"]


def correct(slopes: Slopes, factors: Factors) -> Corrected:
    """Solve E g = (γ₀, 0, …) + A γ."""
    dates, centered = len(slopes), factors - factors.mean(axis=0)
    reach = np.linalg.solve(centered.T @ centered, centered.T).T  # each date's weight in A
    mixing = np.column_stack([np.eye(slopes.shape[1])[0], slopes.T @ reach])
    pure = np.linalg.solve(mixing, slopes.T).T
    mean = pure.mean(axis=0)
    noise = pure - mean - np.pad(centered, ((0, 0), (1, 0)))
    influence = (pure - mean) / dates - noise * (reach @ mean[1:])[:, None]
    inflation = dates / (dates - slopes.shape[1])
    se = np.sqrt(inflation * np.sum(influence**2, axis=0))
    return Corrected(pure, se, 1 / (inflation * np.sum((noise[:, 1:] * reach) ** 2, axis=0)))


def fama_macbeth_se(slopes: Slopes) -> Float[np.ndarray, " coefficient"]:
    """The slopes' deviation over the root of their number."""
    return slopes.std(axis=0, ddof=1) / np.sqrt(len(slopes))


def shanken_se(slopes: Slopes, factors: Factors) -> Float[np.ndarray, " coefficient"]:
    """For slopes on whole-sample betas: Shanken's (1992) allowance for their estimation."""
    premia, covariance = slopes.mean(axis=0)[1:], np.atleast_2d(np.cov(factors.T))
    inflation = premia @ np.linalg.solve(covariance, premia)
    own = (slopes - np.pad(factors, ((0, 0), (1, 0)))).var(axis=0, ddof=1)
    return np.sqrt(fama_macbeth_se(slopes) ** 2 + inflation * own / len(slopes))
