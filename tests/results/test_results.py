import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from statsmodels.stats.sandwich_covariance import S_hac_simple

import jaxdapm as jd
from jaxdapm.files import replacing
from jaxdapm.results import convergence, efficiency, storage
from jaxdapm.results.labelling import frame_array
from jaxdapm.results.tables import Table, rounded

NAMES = st.text(st.characters(exclude_categories=["Cs", "Cc"]), min_size=1, max_size=8)


def chains(rho, shape=(4, 4000, 20)):
    noise = np.random.default_rng(0).normal(size=shape)
    return xr.Dataset(
        {"x": (("chain", "draw", "item"), signal.lfilter([1], [1, -rho], noise, axis=1))}
    )


def verdict(posterior, stats=None):
    return convergence.judge(convergence.diagnostics(posterior).to_dataframe(), stats)


def test_the_verdict_names_what_is_wrong():
    good = chains(0, (4, 500, 3)).assign(fixed=(("chain", "draw"), np.ones((4, 500))))
    assert verdict(good).text.startswith("Converged: all 3 parameters")
    assert "effective draws (worst" in verdict(chains(0.95, (4, 500, 3))).text
    assert "1 NUTS steps diverged" in verdict(good, xr.Dataset({"diverging": True})).text
    assert "too few" in verdict(good.isel(draw=slice(3))).text
    good["x"][0, :, 2] += 1
    assert "1 of 3 parameters have R-hat above 1.01" in verdict(good).text
    assert "x[2]" in verdict(good).text
    drifting = chains(0, (1, 2000, 1)) + xr.DataArray(np.linspace(0, 2, 2000), dims="draw")
    assert "R-hat above" in verdict(drifting).text


def test_the_long_run_variance_is_newey_and_wests():
    x = chains(0.6)["x"].to_numpy()[0, :500, 0]
    expected = S_hac_simple(x - x.mean(), nlags=20)[0, 0] / 500
    assert efficiency.long_run_variance(x) == pytest.approx(expected)


def test_inefficiency_and_geweke_on_known_chains():
    draws = chains(0.5)
    # An AR(1) has (1 + ρ) / (1 − ρ). The kernel's bias is about −5%, and its error here 3%.
    assert efficiency.inefficiency(draws).loc["x", "mean"] == pytest.approx(3, rel=0.15)
    assert efficiency.geweke(draws).loc["x", "rejected at 5%"] < 0.15
    draws["x"][:, :800] += 1
    assert efficiency.geweke(draws).loc["x", "rejected at 5%"] == 1


@given(
    st.lists(NAMES, min_size=1, max_size=3, unique=True),
    st.sampled_from(["D", "W-FRI", "M", "Q", "Y", None]),
)
def test_storage_returns_what_it_was_given(tmp_path, names, frequency):
    index = (
        pd.period_range("1871-03-04", periods=4, freq=frequency) if frequency else pd.RangeIndex(4)
    )
    frame = pd.DataFrame(np.pi, index, names)
    frame.iloc[1, 0] = np.nan
    data = xr.Dataset({"x": frame_array(frame, "asset"), "flag": ("date", np.arange(4) > 1)})
    storage.write(
        tmp_path / "fit.nc", storage.Stored("kind", {"data": data}, {"a": names}, tuple(names), {})
    )
    stored = storage.read(tmp_path / "fit.nc")
    xr.testing.assert_identical(stored.groups["data"], data)
    assert (stored.settings, stored.notes) == ({"a": names}, tuple(names))


def test_files_that_cannot_be_loaded_are_refused_with_the_cause(tmp_path):
    path = tmp_path / "fit.nc"
    with pytest.raises(jd.InputError, match="Cannot find"):
        jd.load(path)
    storage.write(path, storage.Stored("future", {}, {}, (), {}))
    with pytest.raises(jd.InputError, match="kind 'future'"):
        jd.load(path)
    with h5py.File(path, "r+") as file:
        file.attrs["jaxdapm_format"] = 99
    with pytest.raises(jd.InputError, match="format 99"):
        jd.load(path)
    for content in (path.read_bytes()[:500], b"date,x\n"):
        path.write_bytes(content)
        with pytest.raises(jd.InputError, match="damaged, or is not a fit"):
            jd.load(path)


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "file"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("file", "old")]


def test_text_never_becomes_a_formula_and_numbers_stay_numbers(tmp_path):
    index = pd.MultiIndex.from_tuples([("=a", "@b")], names=["+c", None])
    table = Table("t", "100%", pd.DataFrame({"-d": [-1.5], "e_f": ["=1+1"]}, index))
    table.to_csv(tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().splitlines() == ["'+c,,'-d,e_f", "'=a,'@b,-1.5,'=1+1"]
    assert r"+c &  & -d & e\_f \\" in table.to_latex()
    assert r"\caption{100\%.}" in table.to_latex()


def test_rounded_columns_keep_their_zeros_and_show_nothing_for_nan():
    frame = pd.DataFrame({"p": [0.5, 1e-9, np.nan], "ess": [399.6, np.nan, 2.0], "mean": 1e-9})
    cells = Table("t", "", frame, display=rounded(frame, p=3, ess=0)).cells
    assert cells.to_dict("list") == {
        "p": ["0.500", "0.000", ""],
        "ess": ["400", "", "2"],
        "mean": ["1.00e-09"] * 3,
    }


def test_an_estimate_is_printed_to_the_precision_of_its_error():
    rows = [[0.99971, 0.000095, 0.99954, 1.0001], [-0.00002, 0.058, -0.1, 0.5], [1e-5, 0, 1e-5, 1]]
    frame = pd.DataFrame(rows, columns=["mean", "sd", "lower", "r_hat"])
    assert Table("t", "T", frame).cells.to_numpy().tolist() == [
        ["0.999710", "0.000095", "0.999540", "1.000"],
        ["0.000", "0.058", "-0.100", "0.500"],
        ["1.00e-05", "0.000", "1.00e-05", "1.000"],
    ]
