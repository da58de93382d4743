"""The usual tests of constant alphas, by least squares."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from jaxdapm.families.betas.maths.evidence import correlation
from jaxdapm.inference.grs import grs_test


class JointTest(NamedTuple):
    """A statistic, its p-value, and in words which test it is."""

    statistic: float
    p: float
    name: str


def grs(
    returns: Float[np.ndarray, "date asset"], factors: Float[np.ndarray, "date factor"]
) -> JointTest | None:
    """Gibbons, Ross and Shanken's F, if it exists on half of the dates or more."""
    complete = int(np.sum(~np.isnan(returns).any(axis=1)))
    value, p = grs_test(returns, factors)
    if np.isnan(value) or 2 * complete < len(returns):
        return None
    dates = f" on the {complete:,} dates that have every asset" * (complete < len(returns))
    return JointTest(value, p, f"the F of GRS{dates}")


def mean_square(
    p: Float[np.ndarray, " asset"], errors: Float[np.ndarray, "date asset"]
) -> JointTest:
    """Where GRS does not exist: the mean of the assets' χ² statistics, given their p-values.

    Its law is taken for a χ² with the same variance, which the errors' correlation raises. Pesaran
    and Yamagata's test for many assets has the same statistic, and a normal law.
    """
    squares = special.chdtri(1, p.clip(np.finfo(float).tiny))
    df = len(p) * correlation.independence(correlation.unit_columns(errors))
    value = squares.mean()
    name = "the mean squared t, judged with the errors' correlation, since GRS does not exist here"
    return JointTest(value, special.chdtrc(df, value * df), name)
