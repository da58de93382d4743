"""When the test of the alphas tells the reader to doubt it."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from jaxdapm.families.sur.analyses.alphas import AlphaTest

RNG = np.random.default_rng(0)
DATES = pd.period_range("1970-01", periods=600, freq="M")
SHOCKS = pd.DataFrame(RNG.normal(size=(600, 2)), DATES, ["output", "noise"])
# A true model, in which the first factor has a mean of zero and a premium of 0.4.
RETURNS = pd.DataFrame(RNG.normal(size=(600, 10)), DATES)
RETURNS += np.outer(SHOCKS["output"] + 0.4, np.linspace(0.5, 2, 10))
OUTPUT = SHOCKS[["output"]]


def test_a_rejection_that_rests_on_a_factors_mean_is_doubted():
    (doubt,) = AlphaTest(RETURNS, SHOCKS).doubts()
    assert "needs traded factors" in doubt and "added to 'output':" in doubt
    assert not AlphaTest(RETURNS, OUTPUT + 0.4).doubts()
    assert not AlphaTest(RETURNS + np.resize([0.3, -0.3], 10), OUTPUT + 0.4).doubts()


def test_once_it_is_named_its_mean_plays_no_part():
    one, other = (AlphaTest(RETURNS, OUTPUT + shift, ("output",)) for shift in (0, 0.4))
    pd.testing.assert_series_equal(one.result(), other.result())
    assert one.log_bayes_factor() > 0 and not one.doubts()
    assert AlphaTest(RETURNS, OUTPUT).sensitivity().loc[1.5, "if_none_is_traded"] > 0
    false = AlphaTest(RETURNS + np.resize([0.3, -0.3], 10), OUTPUT, ("output",))
    assert false.log_bayes_factor() < -10


@pytest.mark.parametrize(
    ("series", "sign"),
    [
        (SHOCKS["noise"] - SHOCKS["noise"].mean(), "mean of exactly zero"),
        (SHOCKS["noise"] + 1, "too large"),
        (signal.lfilter([1], [1, -0.7], SHOCKS["noise"]), "autocorrelation"),
    ],
)
def test_a_series_unlike_any_excess_return_is_named(series, sign):
    (doubt,) = AlphaTest(RETURNS, (OUTPUT + 0.4).assign(other=series)).doubts()
    assert "'other' has" in doubt and sign in doubt


def test_a_useless_factor_with_a_free_premium_is_doubted():
    (doubt,) = AlphaTest(RETURNS, SHOCKS, ("noise",)).doubts()[:1]
    assert "would pass a false model" in doubt


def test_factors_that_earned_nothing_still_leave_room_for_alphas():
    test = AlphaTest(RETURNS, OUTPUT - OUTPUT.mean() + 1e-4)
    assert test.annual_sharpe == 0.25 and test.log_bayes_factor() < -5


def test_what_cannot_be_tested_is_said():
    for test in (
        AlphaTest(RETURNS[:11], OUTPUT[:11]),
        AlphaTest(RETURNS[[0]], OUTPUT, ("output",)),
    ):
        assert "were not tested" in test.doubts()[0]
        assert test.result().drop("training").isna().all()
    holed = RETURNS.mask(np.random.default_rng(1).uniform(size=RETURNS.shape) < 0.1)
    assert "uses only" in AlphaTest(holed, OUTPUT + 0.4).doubts()[0]
    with_copy = RETURNS.assign(copy=OUTPUT["output"] + 0.4)
    assert "of 'copy' were not tested" in AlphaTest(with_copy, OUTPUT + 0.4).doubts()[0]


def test_the_usual_factors_raise_no_doubt(french, six_factors):
    returns, three = french
    six = six_factors.loc[returns.index]
    for factors in (three[["Mkt-RF"]], three, three.join(six["Mom"]), six):
        assert not AlphaTest(returns, factors).doubts()
    assert not AlphaTest(returns, three.set_axis(list("abc"), axis="columns")).doubts()
