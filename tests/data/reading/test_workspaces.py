"""One table, as R, SAS and MATLAB save it."""

import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from jaxdapm.data.reading.read import read_table
from jaxdapm.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")

CASES = Path(__file__).parent / "cases"
VALUES = np.array([[1.5, -2.25], [0, np.nan], [-1, 1234.5]])
EXPECTED = pd.DataFrame(VALUES, pd.period_range("1959-07", "1959-09", freq="M"), ["a", "b"])
STAMPS = np.array([195907.0, 195908, 195909])
DATENUMS = np.array([day.toordinal() + 366.0 for day in EXPECTED.index.end_time])
NAMES = np.array(["a", "b"], dtype=object)


def same(frame):
    pd.testing.assert_frame_equal(frame, EXPECTED, check_names=False, check_exact=True)


@pytest.mark.parametrize(
    "table",
    [None, "long", "times", "named", "rows", "monthly", "by_day", "by_month", "parts.values"],
)
def test_r_objects(table):
    pytest.importorskip("rdata")
    same(read_table(CASES / "workspace.RData", table))


def test_rds_in_a_zip_and_without_the_extra(tmp_path, monkeypatch):
    pytest.importorskip("rdata")
    with zipfile.ZipFile(tmp_path / "package.zip", "w") as archive:
        archive.write(CASES / "long.rds", "data/long.rds")
    same(read_table(tmp_path / "package.zip"))
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(InputError, match=r"jaxdapm\[formats\]"):
        read_table(CASES / "long.rds")


@pytest.mark.parametrize("name", ["frame.xpt", "frame.sas7bdat"])
def test_sas(name):
    pytest.importorskip("pyreadstat")
    same(read_table(CASES / name))


@pytest.mark.parametrize(
    "variables",
    [
        {"ret": VALUES, "dates": STAMPS, "names": NAMES},
        {"ret": VALUES.T, "Date": DATENUMS[:, None], "names": np.array(["a", "b"]), "n": 3},
        {"data": np.column_stack([DATENUMS, VALUES]), "header": np.array(["date", *NAMES], object)},
        {"data": np.column_stack([STAMPS, VALUES]), "header": NAMES},
        {"panel": {"yyyymm": STAMPS, "a": VALUES[:, 0], "b": VALUES[:, 1]}},
        {"year": [1959] * 3, "month": [7, 8, 9], "a": VALUES[:, 0], "b": VALUES[:, 1]},
        {"x": VALUES, "dates": EXPECTED.index.astype(str).to_numpy(object), "names": NAMES},
    ],
    ids=range(7),
)
def test_matlab(tmp_path, variables):
    savemat(tmp_path / "a.mat", variables, do_compression=True)
    same(read_table(tmp_path / "a.mat"))


def test_matlab_maturities_and_no_dates(tmp_path):
    path = tmp_path / "a.mat"
    savemat(path, {"dates": DATENUMS, "mats": [0.5, 10], "yields": VALUES})
    assert list(read_table(path, "yields")) == ["0.5", "10"]
    savemat(path, {"x": VALUES})
    with pytest.raises(InputError, match=r"Found no table.*It holds x"):
        read_table(path)
    assert read_table(path, dates="none")["x_1"].tolist() == [1.5, 0, -1]
    savemat(path, {"x": VALUES, "dates": STAMPS, "dates2": STAMPS + 100})
    with pytest.raises(InputError, match="'dates' or 'dates2'"):
        read_table(path)
    assert str(read_table(path, date_column="dates2").index[0]) == "1960-07"


def test_matlab_7_3(tmp_path):
    path = tmp_path / "a.mat"
    with h5py.File(path, "w", userblock_size=512) as file:

        def add(name, values, kind):
            file[name] = values
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
            return file[name].ref

        add("ret", VALUES.T, "double")
        add("dates", DATENUMS[None], "double")
        cells = [add(f"#refs#/{name}", np.uint16([[ord(name)]]), "char") for name in NAMES]
        add("names", np.array([cells], h5py.ref_dtype), "cell")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    same(read_table(path))


@pytest.mark.parametrize("name", ["frame.xpt", "frame.sas7bdat", "workspace.RData", "a.mat"])
def test_a_file_cut_short_is_refused(tmp_path, read, name):
    savemat(tmp_path / "a.mat", {"ret": VALUES, "dates": STAMPS})
    content = ((tmp_path if name == "a.mat" else CASES) / name).read_bytes()
    for share in (0.3, 0.6, 0.9):
        with pytest.raises(InputError):
            read(content[: int(share * len(content))])
