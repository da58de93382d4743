import numpy as np
import pandas as pd
import pytest

from jaxdapm import InputError, engine
from jaxdapm.engine.inputs import Inputs

DATES = pd.period_range("2000-01", periods=4, freq="M")
FRAME = pd.DataFrame(np.arange(12.0).reshape(4, 3), DATES, ["a", "b", "c"])


def test_undated_tables_are_matched_to_an_axis_by_name():
    size = pd.Series({"c": 3.0, "a": 1.0, "b": 2.0})
    data = {"size": size, "y": FRAME, "exposure": pd.DataFrame({"x": size, "z": -size})}
    dims = {"y": ["date", "asset"], "size": "asset", "exposure": ["asset", "factor"]}
    arrays = Inputs(data, dims, {"factor": ["z", "x"]}).arrays
    assert arrays["size"].tolist() == [1, 2, 3]
    assert arrays["exposure"].tolist() == [[-1, 1], [-2, 2], [-3, 3]]
    with pytest.raises(InputError, match=r"differ in \['c', 'd'\]"):
        Inputs(data | {"size": size.rename({"c": "d"})}, dims, None)


def test_an_array_is_not_paired_with_a_table_that_was_turned_round():
    backwards = FRAME.iloc[::-1]
    with pytest.raises(InputError, match="do not run from oldest to newest"):
        Inputs({"y": backwards, "x": backwards["a"].to_numpy()}, None, None)
    arrays = Inputs({"y": backwards, "months": [3, 6, 12]}, None, None).arrays
    np.testing.assert_array_equal(arrays["y"], FRAME)


@pytest.mark.parametrize(
    "table",
    [
        FRAME.set_axis(["2000-09", "2000-08", "2000-08", "2000-07"]),
        FRAME.set_axis([200009, 200008, 200008, 200007]),
        FRAME.reset_index(drop=True).assign(date=[200009, 200008, 200008, 200007]),
    ],
)
def test_a_table_with_a_repeated_date_is_not_taken_as_undated(table):
    with pytest.raises(InputError, match="2000-08"):
        Inputs({"y": table}, None, None)


def regression_without_a_pair():
    prior = {"prior_scale": 1, "prior_df": 1, "prior_variance": 1}
    block = engine.regression_block("b", lambda p: p["b"], variance="v", **prior)
    return engine.GibbsModel(lambda data: [block], {"b": np.ones((1, 1)), "v": [1.0]})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Inputs({}, {"x": 3}, None), r"dims\['x'\] must be a list"),
        (lambda: Inputs({}, None, {"asset": "a"}), r"coords\['asset'\] must be a list"),
        (lambda: engine.DensityModel(min, {"a": 1.0}, supports=["a"]), "supports must be a dict"),
        (lambda: engine.KalmanDistribution({}, 3), "must be a StateSpace"),
        (regression_without_a_pair, "must return a pair"),
    ],
)
def test_an_argument_of_the_wrong_kind_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_numpy_number_is_a_constant_as_a_python_one_is():
    def log_density(p, data):
        return -sum(p["x"][lag] ** 2 for lag in range(data["lags"])) if data["on"] else 0.0

    data = {"lags": np.int64(2), "on": np.True_, "rate": np.float32(0.5)}
    settings = engine.DensityModel(log_density, {"x": np.ones(2)}, data=data)._inputs.settings
    assert [(value, type(value)) for value in settings.values()] == [
        (2, int),
        (True, bool),
        (0.5, float),
    ]


def test_a_polars_frame_is_joined_on_its_dates():
    polars = pytest.importorskip("polars")
    later = FRAME[1:].to_timestamp().rename_axis("date").reset_index()
    inputs = Inputs({"y": FRAME, "x": polars.from_pandas(later)}, None, None)
    assert inputs.coords["date"].equals(DATES[1:])
    np.testing.assert_array_equal(inputs.arrays["x"], inputs.arrays["y"])
