import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from jaxdapm.data.frames.align import align
from jaxdapm.data.frames.convert import as_frame, between
from jaxdapm.errors import InputError

MONTHS = pd.period_range("2000-01", periods=24, freq="M")


def table(index=MONTHS, names="ab"):
    """Each value is its period's ordinal, so that a shifted row shows."""
    return pd.DataFrame({name: index.asi8.astype(float) for name in names}, index)


@pytest.mark.parametrize(
    "index",
    [
        MONTHS.to_timestamp(),
        MONTHS.to_timestamp(how="end").tz_localize("America/New_York"),
        MONTHS.asfreq("D"),
        MONTHS.astype(str),
        MONTHS.strftime("%Y%m").astype(int),
        MONTHS.strftime("%Y%m").astype(float),
        pd.Index(MONTHS.to_timestamp().date),
    ],
)
def test_any_index_of_months(index):
    given = table().set_axis(index)
    for frame in (given, given[::-1], given.rename_axis("Date").reset_index()):
        pd.testing.assert_frame_equal(as_frame(frame, "returns"), table().rename_axis("date"))


def test_arrays_and_row_numbers_have_no_dates():
    frame = as_frame(np.ones((3, 2), "float32"), "returns", prefix="asset")
    assert list(frame) == ["asset_1", "asset_2"]
    assert (frame.dtypes == np.float64).all()
    assert as_frame(pd.Series(np.ones(2000))[1900:], "x").index.equals(pd.RangeIndex(100))
    assert as_frame([1, None, "2.5"], "x")["x_1"].fillna(0).tolist() == [1, 0, 2.5]
    assert as_frame(np.ma.masked_equal([1.0, 9.0], 9), "x").isna().sum().item() == 1


def test_the_input_is_not_touched():
    given = table()
    frame = as_frame(given, "returns")
    frame.iloc[0] = 0
    assert given.equals(table())
    assert given.index.name is None


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (table().astype(object).replace(361.0, "n.a"), "'a'.*'n.a' at 2000-02"),
        (table().replace(361.0, np.inf), "'a'.*infinite at 2000-02"),
        (table(MONTHS[[0, 1, 1]]), "2000-02 appears more than once"),
        (table().set_axis([1, "1"], axis=1), "'1' appears more than once"),
        (table().stack(), "unstack"),
        (table()[:0], "no dates"),
        (np.ones((2, 2, 2)), "shape"),
        (np.ones(3) * 1j, "not a number"),
        (None, "NoneType"),
        ([[1, 2], [3]], "Cannot make a table"),
        ("returns.csv", "read_table"),
    ],
)
def test_refused(values, message):
    with pytest.raises(InputError, match=message):
        as_frame(values, "returns")


def test_between_includes_both_ends():
    assert between(table(), "2000Q4", 2001).index.equals(MONTHS[9:])
    assert between(table(), 200002, "2000-03-15").index.equals(MONTHS[1:3])
    for start, end, message in [
        ("2001", "2000", "after the end"),
        ("2030", None, "covers 2000-01 to 2001-12"),
        ("spring", None, "'spring' in start"),
    ]:
        with pytest.raises(InputError, match=message):
            between(table(), start, end)


def test_inputs_join_on_dates_not_rows():
    aligned = align({"returns": table(MONTHS[:20]), "factors": table(MONTHS[4:]).to_timestamp()})
    assert aligned.index.equals(MONTHS[4:20])
    assert aligned["returns"].equals(aligned["factors"])
    assert aligned.periods_per_year == 12
    assert "16 monthly dates, 2000-05 to 2001-08" in aligned.notes[0]
    assert "4 at the start (2000-01 to 2000-04)" in aligned.notes[1]


def test_gaps():
    holed = table(MONTHS.delete(5))
    aligned = align({"returns": holed, "factors": table()}, allow_missing=["returns"])
    assert aligned["returns"].isna().all(axis=1).tolist() == (MONTHS == "2000-06").tolist()
    for factors in (holed, table().replace(365.0, np.nan)):
        for returns in (table(), holed):
            inputs = {"returns": returns, "factors": factors}
            with pytest.raises(InputError, match=r"factors.*2000-06|2000-06.*factors"):
                align(inputs, allow_missing=["returns"])
            aligned = align(inputs, consecutive=False)
            assert aligned.index.equals(holed.index)
            assert "skips 2000-06" in aligned.notes[-1]


def test_holidays_are_no_gaps_but_a_long_hole_is():
    days = pd.bdate_range("2020-01-01", periods=90).to_period("D")
    blank_holiday = table(days).mask(lambda frame: frame == days.asi8[10])
    aligned = align({"returns": table(days.delete(10)), "factors": blank_holiday})
    assert aligned.index.equals(days.delete(10))
    with pytest.raises(InputError, match="gap, 2020-01-15 to"):
        align({"returns": table(days.delete(range(10, 40)))})


def test_undated_inputs():
    assert align({"a": np.ones(5), "b": np.ones(5)}).periods_per_year is None
    mixed = align({"returns": table(), "factors": np.arange(24)})
    assert mixed["factors"].index.equals(MONTHS)
    assert "without dates" in mixed.notes[-1]
    with pytest.raises(InputError, match="oldest to newest"):
        align({"returns": table()[::-1], "factors": np.arange(24)})


@pytest.mark.parametrize(
    ("factors", "message"),
    [
        (table(pd.period_range("2000Q1", periods=8, freq="Q")), 'resample.*"quarterly"'),
        (table(MONTHS + 100), "no dates in common.*2000-01 to 2001-12.*2008-05"),
        (table(MONTHS[:5]), "give 5 .*at least 10"),
        (table().assign(c=np.nan), "no value for 'c'"),
        (np.ones(23), "23 rows without dates"),
    ],
)
def test_inputs_that_do_not_fit(factors, message):
    with pytest.raises(InputError, match=message):
        align({"returns": table(), "factors": factors}, min_dates=10)


def test_imports_stay_light():
    code = (
        "import sys, jaxdapm.cli.inputs, jaxdapm.cli.commands.inspect;"
        "assert 'pandas' not in sys.modules;"
        "import jaxdapm.data.reading.overview, jaxdapm.data.frames.formulas;"
        "assert 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
