import functools
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxdapm as jd


@pytest.fixture(scope="session")
def sample():
    """Ten years of returns and a persistent predictor, with a crash in the ninth."""
    generator, count = np.random.default_rng(7), 121
    errors = generator.multivariate_normal([0, 0], [[1, -0.9], [-0.9, 1]], count) * 0.04
    errors[100] = -0.28, 0.27
    returns, predictor = np.zeros(count), np.full(count, -3.3)
    for t in range(1, count):
        returns[t] = 0.006 + 0.03 * (predictor[t - 1] + 3.3) + errors[t, 0]
        predictor[t] = -3.3 + 0.96 * (predictor[t - 1] + 3.3) + errors[t, 1]
    index = pd.period_range("1980-01", periods=count, freq="M")
    return pd.DataFrame({"market": returns, "dp": predictor}, index)


@pytest.fixture(scope="session")
def learn():
    """Fits of one size, so that each variant compiles once."""

    def run(data, variant, units="decimal", prior=None, **options):
        model = jd.PredictiveModel(
            data.iloc[:, 0], data.iloc[:, 1], variant=variant, units=units, prior=prior
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jd.ConvergenceWarning)
            return model.learn(**{"particles": 1000, "replicates": 2} | options)

    return run


@pytest.fixture(scope="session")
def fitted(sample, learn):
    return functools.cache(lambda variant: learn(sample, variant))


@pytest.fixture(scope="session")
def market(real_data):
    """The paper's sample: log excess returns, the dividend yield and the bill, in decimals."""
    french = jd.read_table(real_data / "F-F_Research_Data_Factors.CSV") / 100
    goyal = jd.read_table(real_data / "PredictorData2021.xlsx - Monthly.csv")
    columns = {
        "market": np.log1p(french["Mkt-RF"] + french["RF"]) - np.log1p(french["RF"]),
        "dp": np.log(goyal["D12"] / goyal["Index"]),
        "bill": french["RF"],
    }
    return pd.DataFrame(columns).loc["1926-12":"2008-12"]
