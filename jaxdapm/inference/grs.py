"""The test of Gibbons, Ross and Shanken (1989) that all alphas are zero."""

import numpy as np
from jaxtyping import Float
from scipy import special


def grs_test(
    returns: Float[np.ndarray, "date asset"], factors: Float[np.ndarray, "date factor"]
) -> tuple[float, float]:
    """The statistic and its p-value on the dates with every return; NaN where it does not exist.

        (T − D − K) / D · α̂′ Σ̂⁻¹ α̂ / (1 + μ̂′ V̂⁻¹ μ̂)  ~  F(D, T − D − K)

    Σ̂ and V̂ are the covariances of the residuals and the factors, with divisor T. The ratio equals
    SSR(factors) / SSR(factors, returns) − 1, with SSR from regressing a column of ones on those.
    """
    whole = ~np.isnan(returns).any(axis=1)
    both = np.hstack([factors[whole], returns[whole]])
    assets, free = returns.shape[1], len(both) - both.shape[1]
    if free < 1 or not assets or not (norms := np.linalg.norm(both, axis=0)).all():
        return np.nan, np.nan
    triangle = np.asarray(np.linalg.qr(np.column_stack([both / norms, np.ones(len(both))]), "r"))
    if np.abs(np.diag(triangle)).min() < 1e-7:  # some asset is a portfolio of the other columns
        return np.nan, np.nan
    squares = triangle[factors.shape[1] :, -1] ** 2
    statistic = free / assets * squares[:-1].sum() / squares[-1]
    return float(statistic), float(special.fdtrc(assets, free, statistic))
