"""False alarms and power of the default tests, on resampled real data, beside GRS."""

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

import jaxdapm as jd
from jaxdapm.families.sur.analyses.alphas import AlphaTest
from jaxdapm.notes import muted
from tests.families.sur import reference

pytestmark = pytest.mark.validate
SAMPLES, ODDS = 1000, np.log(3)


@pytest.fixture(autouse=True)
def one_thread():
    """Threads cost far more than they save on such small matrices."""
    with threadpool_limits(1, "blas"):
        yield


def at_most(rate, count=SAMPLES):
    """Three standard errors above `rate`."""
    return rate + 3 * np.sqrt(rate * (1 - rate) / count)


def resampled(french, dates, share, count=SAMPLES):
    """Whole months of factors and residuals, with their real tails, and a `share` of the alphas."""
    returns, factors = (frame.to_numpy() for frame in french)
    alpha = np.linalg.lstsq(np.column_stack([np.ones(len(factors)), factors]), returns)[0][0]
    rng, index = np.random.default_rng(0), pd.period_range("1960-01", periods=dates, freq="M")
    for rows in rng.integers(len(returns), size=(count, dates)):
        yield (
            pd.DataFrame(returns[rows] - (1 - share) * alpha, index),
            pd.DataFrame(factors[rows], index, ["a", "b", "c"]),
        )


def as_they_are(returns, factors, rng):
    return AlphaTest(returns, factors)


def begin_late(returns, factors, rng):
    starts = np.where(np.arange(25) % 5 == 2, np.arange(25) * len(returns) // 36, 0)
    return AlphaTest(returns.mask(np.arange(len(returns))[:, None] < starts), factors)


def not_traded(returns, factors, rng):
    """The value factor is seen through as much noise again, and has lost its mean."""
    noisy = factors["c"] + rng.normal(-1, 3, len(factors))
    return AlphaTest(returns, factors.assign(c=noisy), ("c",))


def skewed_errors(returns, factors, rng):
    crashes = np.zeros(returns.shape)
    crashes[:, ::5] = reference.skewed(rng, (len(returns), 5))
    return AlphaTest(returns + crashes, factors)


@pytest.mark.parametrize(
    ("design", "dates"),
    [
        (as_they_are, 606),
        (as_they_are, 120),
        (begin_late, 606),
        (skewed_errors, 606),
        (not_traded, 606),
    ],
)
def test_the_test_of_the_alphas_beside_grs(french, design, dates):
    rng, rates = np.random.default_rng(1), {}
    for share in (0, 0.5, 1):
        samples = resampled(french, dates, share)
        tests = (design(*sample, rng) for sample in samples)
        values, p = np.array([(test.log_bayes_factor(), test.parts.p_value) for test in tests]).T
        rates[share] = np.mean([values < -ODDS, values > ODDS, p < 0.05], axis=1)
    table = pd.DataFrame(rates, ["3 to 1 against", "3 to 1 for", "GRS at 5%"]).T
    print(f"\n{design.__name__}, {dates} dates\n{table}")
    assert table.loc[0, "3 to 1 against"] < at_most(0.08)
    assert table.loc[1, "3 to 1 for"] < at_most(0.05)
    assert table.loc[1, "3 to 1 against"] > table.loc[1, "GRS at 5%"] - (
        0.05 if dates > 120 else 0.3
    )


def test_the_warning_of_a_factor_that_is_not_traded(french):
    count, rates = 200, {}
    for name, share, shift in (("true", 0, 0), ("real alphas", 1, 0), ("shifted", 0, -0.4)):
        samples = resampled(french, 606, share, count)
        tests = [AlphaTest(returns, factors.add([0, 0, shift])) for returns, factors in samples]
        rates[name] = np.mean([bool(test.doubts()) for test in tests])
    print(rates)
    assert (
        max(rates["true"], rates["real alphas"]) < at_most(0.01, count) and rates["shifted"] > 0.95
    )


@pytest.mark.parametrize("skewed", [False, True])
def test_the_search_among_traded_factors_beside_grs(french, skewed):
    rng, count, rows = np.random.default_rng(2), 300, {}
    for ratio in (0, 0.3, 0.5):  # the candidate's information ratio, a year
        found = []
        for _, factors in resampled(french, 606, 0, count):
            noise = reference.skewed(rng, 606) if skewed else rng.normal(0, 2.8, 606)
            factors["new"] = 0.3 * factors["a"] + noise + 2.8 * ratio / 12**0.5
            with muted():
                search = jd.compare_factors(None, factors, traded=True, trainings=())
            p = AlphaTest(factors[["new"]], factors[["a", "b", "c"]]).parts.p_value
            found.append(
                (inclusion := search.inclusion["new"], inclusion > 0.5, inclusion > 0.75, p < 0.05)
            )
        rows[ratio] = np.mean(found, axis=0)
    table = pd.DataFrame(rows, ["mean inclusion", "above 0.5", "above 0.75", "GRS at 5%"]).T
    print(f"\nskewed: {skewed}\n{table}")
    assert table.loc[0, "mean inclusion"] < 0.5 and table.loc[0, "above 0.75"] < at_most(
        0.05, count
    )
    assert table.loc[0.5, "above 0.5"] > 0.8
