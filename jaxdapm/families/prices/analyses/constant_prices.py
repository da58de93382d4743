"""Tests that a price of risk does not move with the lagged states."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats


def wald(estimates: xr.Dataset) -> pd.DataFrame:
    """(17), for each factor."""
    slopes = estimates["prices"].to_numpy()[:, 1:]
    cov = np.einsum("kakb->kab", estimates["prices_cov"].to_numpy())[:, 1:, 1:]
    statistic = np.einsum("ka,kab,kb->k", slopes, np.linalg.inv(cov), slopes)
    df = slopes.shape[1]
    columns = {"statistic": statistic, "df": df, "p_value": stats.chi2.sf(statistic, df)}
    return pd.DataFrame(columns, estimates.indexes["factor"])
