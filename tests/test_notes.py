import warnings

import pytest

from jaxdapm.data.frames.align import align
from jaxdapm.data.frames.transforms import lag
from jaxdapm.data.reading.read import read_table
from jaxdapm.errors import DataWarning
from jaxdapm.notes import keeps_warnings, muted, warn


class Result:
    def __init__(self):
        self.notes = ("Used.",)

    @keeps_warnings
    def view(self):
        warn("viewing")


class Model:
    @keeps_warnings
    def __init__(self):
        warn("building")

    @keeps_warnings
    def fit(self, message):
        warn(message)
        with muted():
            warn("aside")
        return Result()


def test_each_result_keeps_its_own_warnings_whatever_the_filters():
    with warnings.catch_warnings(action="ignore"):
        model = Model()
        model.fit("first")
        result = model.fit("second")
        result.view()
        result.view()
    assert result.notes == ("Used.", "Warning: building", "Warning: second", "Warning: viewing")


def test_a_table_carries_its_warnings_and_they_point_at_the_caller(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("date,a,b\n202001,1,x\n202002,2,y\n202005,3,z\n")
    with pytest.warns(DataWarning, match="Left out 'b'") as caught:
        table = read_table(path)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        notes = align({"returns": lag(100 * table["a"]).iloc[1:]}).notes
    assert notes[-1] == f"Warning: {caught[0].message}"
    table.to_parquet(tmp_path / "a.parquet")
