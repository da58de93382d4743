"""Several tests at once, counted honestly."""

import numpy as np
import pandas as pd
from scipy import special

SIZE = 0.05
"""Findings call a test significant at p-values up to this."""


def two_sided(estimates: pd.Series, errors: pd.Series) -> pd.Series:
    """The p-values of zero under the normal law. NaN where there is no error."""
    return 2 * special.ndtr(-estimates.abs() / errors.where(errors > 0))


def holm(p_values: pd.Series) -> pd.Series:
    """Adjusted for having tried them all, under any dependence (Holm 1979)."""
    ordered = p_values.dropna().sort_values()
    adjusted = (ordered * np.arange(len(ordered), 0, -1)).cummax().clip(upper=1)
    return adjusted.reindex(p_values.index)


def rejected(p_values: pd.Series) -> pd.Index:
    """The tests that reject after `holm`, the clearest first."""
    return p_values[holm(p_values) <= SIZE].sort_values(kind="stable").index


def allowance(tests: int) -> str:
    """`at 5%, allowing for 3 tests`."""
    return f"at {SIZE:.0%}" + (f", allowing for {tests:,} tests" if tests > 1 else "")
