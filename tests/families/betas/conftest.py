import warnings

import numpy as np
import pandas as pd
import pytest

import jaxdapm as jd

ASSETS = ["<script>", "=1+1", "a/b", "$R_f$ & 5%", "_last"]


@pytest.fixture(scope="session")
def market():
    """Twenty-one years of five assets on one factor. The first has an alpha in 2000 to 2004."""
    rng = np.random.default_rng(0)
    dates = pd.period_range("1990-01", periods=252, freq="M")
    factors = pd.DataFrame({"$Mkt$<b>": rng.normal(0.5, 4, 252)}, dates)
    returns = pd.DataFrame(factors.to_numpy() * [1, 0.5, 1.5, 0.8, 1.2], dates, ASSETS)
    returns += rng.normal(size=returns.shape)
    returns.loc["2000":"2004", ASSETS[0]] += 1.5
    returns.iloc[:30, 2] = returns.iloc[200:240, 3] = returns.iloc[[50, 51, 90], 1] = np.nan
    return returns, factors


@pytest.fixture(scope="session")
def sample():
    """Short runs, which need not converge. Tests share one shape, and so one compilation."""

    def run(returns, factors, draws=500, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jd.ConvergenceWarning)
            model = jd.ConditionalFactorModel(returns[:240], factors, **options)
            return model.sample(draws=draws, warmup=200, chains=2, thin=1, keep_paths=200)

    return run


@pytest.fixture(scope="session")
def fit(market, sample):
    return sample(*market)


@pytest.fixture(scope="session")
def static(market, sample):
    return sample(*market, draws=2000, alpha="constant", betas="constant", volatility="constant")
