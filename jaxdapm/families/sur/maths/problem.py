"""The arrays of one model: Y = X Γ + E, with γ the columns of Γ, asset after asset."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int


class Shared(NamedTuple):
    """The covariance A ⊗ C of γ: every asset has the same C over its coefficients, up to scale."""

    asset_precision: Float[Array, "asset asset"]
    regressor_covariance: Float[Array, "regressor regressor"]


class Dense(NamedTuple):
    """Any covariance of γ."""

    covariance: Float[Array, "coefficient coefficient"]


class Prior(NamedTuple):
    """γ ~ N(mean, spread) and, independently, Ω⁻¹ ~ Wishart(df, inverse_scale⁻¹)."""

    mean: Float[Array, "regressor asset"]
    spread: Shared | Dense
    df: Float[Array, ""]
    inverse_scale: Float[Array, "asset asset"]


class Gaps(NamedTuple):
    """Where returns are missing. Dates that lack the same assets share a pattern.

    Attributes:
        rows: the dates that lack some return, and `pattern`: which pattern each has.
        columns: the assets that each pattern lacks, padded with the number of assets.
    """

    observed: Bool[Array, "date asset"]
    rows: Int[Array, " row"]
    pattern: Int[Array, " row"]
    columns: Int[Array, "pattern slot"]


class Data(NamedTuple):
    """Returns, with zero where one is missing, and their regressors."""

    returns: Float[Array, "date asset"]
    regressors: Float[Array, "date regressor"]
    gaps: Gaps | None = None


class Problem(NamedTuple):
    """A posterior. `grid` has the equally likely values of ν, or is None for normal errors."""

    data: Data
    prior: Prior
    grid: Float[Array, " grid"] | None = None


def as_data(returns: np.ndarray, regressors: np.ndarray) -> Data:
    """From returns in which NaN marks a missing one."""
    missing = np.isnan(returns)
    rows = np.flatnonzero(missing.any(axis=1))
    parts: tuple = (np.where(missing, 0.0, returns), regressors)
    if not rows.size:
        return Data(*parts)
    patterns, pattern = np.unique(missing[rows], axis=0, return_inverse=True)
    assets = returns.shape[1]
    columns = np.sort(np.where(patterns, np.arange(assets), assets), axis=1)
    gaps: tuple = (~missing, rows, pattern.ravel(), columns[:, : patterns.sum(axis=1).max()])
    return Data(*parts)._replace(gaps=Gaps(*gaps))
