import numpy as np
import pandas as pd
import pytest

import jaxdapm as jd
from jaxdapm.families.prices.maths.parameters import Parameters

ASSETS, DATES = 8, 400


def _truth(prices="dynamic"):
    """Prices and variances large enough that every term of the variance formulas matters."""
    return Parameters(
        prices=np.array([[0.5, 0.3, -0.2], [-0.3, 0.1, 0.4]])[:, : 3 if prices == "dynamic" else 1],
        betas=np.array(
            [[1.2, 0.8, 1.0, 0.5, 1.5, -0.4, 0.2, 0.9], [0.3, -0.7, 1.0, 1.2, -0.2, 0.9, -1.1, 0]]
        ).T,
        dynamics=np.array([[0.2, 0.5, 0.1], [-0.1, -0.2, 0.6]])[
            :, : 1 if prices == "static" else 3
        ],
        innovation_cov=np.array([[0.5, 0.15], [0.15, 0.4]]),
        residual_variance=np.array([0.1, 0.3, 1.2, 0.2, 1.6, 0.15, 0.9, 0.5]),
    )


def _draw(seed=0, dates=DATES, convexity=0.0):
    """The dynamic model written out in NumPy, independently of the package's simulator."""
    rng, (prices, betas, dynamics, cov, variance) = np.random.default_rng(seed), _truth()
    states, returns = np.zeros((dates, 2)), np.zeros((dates, ASSETS))
    jensen = convexity / 2 * (np.diag(betas @ cov @ betas.T) + variance)
    shocks = rng.multivariate_normal(np.zeros(2), cov, dates)
    for t in range(dates):
        lagged = np.r_[1, states[t - 1]]
        states[t] = dynamics @ lagged + shocks[t]
        returns[t] = betas @ (prices @ lagged + shocks[t]) - jensen + rng.normal(0, variance**0.5)
    return returns, states


@pytest.fixture(scope="session")
def truth():
    return _truth


@pytest.fixture(scope="session")
def draw():
    return _draw


@pytest.fixture
def frames():
    returns, states = _draw()
    index = pd.period_range("1980-01", periods=DATES, freq="M")
    return (
        pd.DataFrame(returns, index, [f"asset {i}" for i in range(ASSETS)]),
        pd.DataFrame(states, index, ["level", "slope"]),
    )


@pytest.fixture(scope="session")
def french():
    """The 30 portfolios that the package ships, and three factors."""
    data = jd.example_data()
    return jd.excess_returns(data.loc[:, "NoDur":], data["RF"]), data[["Mkt-RF", "SMB", "HML"]]


@pytest.fixture(scope="session")
def published(real_data):
    """A reader of French's files over 1963-07 to 2013-12, with portfolios in excess of the bill."""

    def read(name):
        frame = jd.read_table(real_data / f"{name}.CSV").loc["1963-07":"2013-12"]
        if "Portfolios" not in name:
            return frame
        return jd.excess_returns(frame, read("F-F_Research_Data_Factors")["RF"])

    return read


@pytest.fixture(scope="session")
def size_value(published):
    """The 25 portfolios and three factors."""
    return published("25_Portfolios_5x5"), published("F-F_Research_Data_Factors").drop(columns="RF")
