"""What the model accepts, and how it refuses the rest."""

import numpy as np
import pandas as pd
import pytest

import jaxdapm as jd
from jaxdapm.families.term_structure.inputs.priors import free_prices
from jaxdapm.families.term_structure.inputs.specification import specify
from jaxdapm.families.term_structure.maths.simulate import MATURITIES, WEIGHTS


def with_hole(frame, rows, column):
    frame = frame.copy()
    frame.loc[frame.index[rows], column] = np.nan
    return frame


def dated(frame, frequency):
    return frame.set_axis(pd.date_range("1990-01-01", periods=len(frame), freq=frequency))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (None, {"units": "decimal"}, 'Use units="percent"'),
        (lambda y: y / 100, {}, 'Use units="decimal"'),
        (lambda y: y * 100, {}, "basis points"),
        (lambda y: y / [1, 1, 100, 1, 1, 1, 1], {}, "different units.*as much as '?36m"),
        (lambda y: y.rename(columns={"24m": "note"}), {}, "'note' names no maturity"),
        (lambda y: y.rename(columns={"24m": "1y"}), {}, "same maturity"),
        (lambda y: y.rename(columns={"24m": "2024y"}), {}, "'2024y'.*over a century"),
        (lambda y: y.to_numpy(), {}, "list them in months as maturities"),
        (None, {"maturities": [1, 2]}, "2 entries for the 7 columns"),
        (lambda y: with_hole(y, [5], list(y)).fillna(-999), {}, "missing at 1990-06"),
        (lambda y: y.iloc[:, :3], {}, "more maturities than factors.*lower factors"),
        (lambda y: dated(y, "B"), {}, "daily.*resample"),
        (lambda y: dated(y, "W"), {}, "weekly.*resample"),
        (lambda y: (5 + (y - y.mean()) / 5).reset_index(drop=True), {}, "look daily"),
        (lambda y: dated(y, "QE").rename(columns={"12m": "1m"}), {}, "multiple of 3.*1m"),
        (lambda y: with_hole(y, slice(295), "120m"), {}, "120-month.*only 5 dates.*Leave it out"),
        (lambda y: y.drop(y.index[7]), {}, "missing at 1990-08.*consecutive"),
        (lambda y: y.assign(**{"60m": 3.0}), {}, "'60m'.*constant"),
        (lambda y: y.iloc[:, :3].assign(**{"9y": y["12m"]}), {}, "only 3 independent"),
        (lambda y: y[:15], {}, "Too few dates"),
        (None, {"factors": 6}, "from 1 to 5"),
        (None, {"factors": 0}, "at least 1"),
        (None, {"weights": WEIGHTS}, "each of the 3 factors"),
        (None, {"weights": np.ones((3, 7))}, "linearly independent"),
        (None, {"weights": pd.DataFrame(np.eye(3), columns=["1y", "2y", "3y"])}, "for each yield"),
        (None, {"eigenvalues": "complex"}, "general"),
        (None, {"g": 0}, "g must be"),
        (None, {"prior_inclusion": 1}, "between 0 and 1"),
    ],
)
def test_bad_input_is_refused_with_its_place_and_remedy(simulated, change, options, message):
    yields = change(simulated) if change else simulated
    with pytest.raises(jd.InputError, match=message):
        jd.TermStructureModel(yields, **({"units": "percent"} | options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"selection": "gsv"}, "Did you mean 'gvs'"),
        ({"selection": "gvs", "sampler": "nuts"}, "NUTS cannot move between models"),
        ({"free": ["factor_1:cons"]}, "Did you mean 'factor_1:const'"),
        ({"free": [1, 0]}, "6 in the order"),
        ({"free": [2, 0, 0, 0, 0, 0]}, "ones and zeros"),
        ({"free": pd.Series(1, list("abcdef"))}, "free has the labels.*factor_1:const"),
        ({"free": pd.DataFrame(1, ["level", "slope"], range(3))}, "the model has.*factor_1"),
        ({"draws": 0}, "draws must be"),
        ({"device": "abacus"}, "abacus"),
    ],
)
def test_bad_options_are_refused(model, options, message):
    with pytest.raises(jd.InputError, match=message):
        model.sample(**options)


def test_maturities_override_names_with_a_note_and_a_warning_if_they_look_like_years(simulated):
    with pytest.warns(jd.DataWarning, match="seems to be in years"):
        data = specify(simulated, 2, "percent", None, [1, 2, 3, 4, 5, 7, 10])
    assert "'12m' as 1 months, not 12" in " ".join(data.notes)


def test_free_prices_may_be_names_a_vector_or_a_matrix(simulated):
    names = specify(simulated, 2, "percent", None, None).price_names
    expected = [False, True, False, False, True, False]
    for free in (
        ["level:slope", "slope:const"],
        expected,
        np.array(expected, float),
        [[0, 0, 1], [1, 0, 0]],
        pd.Series(expected, names)[::-1],
        pd.Series(["level:slope", "slope:const"], ["first", "second"]),
        pd.DataFrame([[0, 0, 1], [1, 0, 0]]),
        pd.DataFrame([[0, 0, 1], [0, 1, 0]], ["slope", "level"], ["level", "slope", "const"]),
    ):
        assert free_prices(free, names).tolist() == expected
    assert not free_prices([], names).any()


def test_weights_follow_their_columns_into_the_order_of_maturity(simulated):
    backwards = simulated.iloc[:, ::-1]
    named = pd.DataFrame(WEIGHTS, columns=[f"{months // 12}y" for months in MATURITIES])
    for weights in (np.array(WEIGHTS)[:, ::-1], named):
        data = specify(backwards, 2, "percent", weights, None)
        np.testing.assert_array_equal(data.weights, WEIGHTS)
        np.testing.assert_array_equal(data.yields, simulated)


def test_a_simulated_design_comes_with_its_weights_and_true_prices(simulated):
    yields, weights, prices = jd.TermStructureModel.simulate()
    pd.testing.assert_frame_equal(yields, simulated)
    data = specify(yields, 2, "percent", weights, None)
    np.testing.assert_array_equal(data.weights, WEIGHTS)
    assert np.array(data.price_names)[free_prices(prices != 0, data.price_names)] == "level:slope"
    prices = jd.TermStructureModel.simulate(design="unrestricted")[2]
    np.testing.assert_allclose(prices, [[0.1, -0.1, -0.1], [-0.1, 0.1, -0.1]])
    with pytest.raises(jd.InputError, match="Did you mean 'restricted'"):
        jd.TermStructureModel.simulate(design="restrict")
    with pytest.raises(jd.InputError, match="Lower dates"):
        jd.TermStructureModel.simulate(dates=10**20)


def test_default_weights_are_the_level_and_slope_of_the_papers_design(liu_wu):
    weights = specify(liu_wu.loc["1990":"2007"], 2, "percent", None, None).weights
    np.testing.assert_allclose(weights, WEIGHTS, atol=1e-3)
