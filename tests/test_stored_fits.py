"""Files that earlier releases wrote still open, and still work."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jaxdapm as jd
from jaxdapm.loading import _KINDS
from jaxdapm.results.arviz_bridge import arviz

FILES = sorted(Path(__file__).with_name("stored").glob("*.nc"))

pytestmark = pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")


def test_every_kind_has_a_stored_file():
    assert {path.stem.rpartition("-")[0] for path in FILES} == set(_KINDS)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_stored_fit_opens_whole_and_reports(path, tmp_path):
    fit = jd.load(path)
    with xr.open_datatree(path, engine="h5netcdf") as raw:
        for name, group in raw.children.items():
            for variable, values in group.data_vars.items():
                np.testing.assert_array_equal(fit._groups[name][variable], values)
    assert fit.summary().tables
    assert "data:image/png" in fit.report(tmp_path / "report.html").read_text()
    if "diagnostics" in fit._groups:
        assert len(arviz().summary(fit.to_arviz())) >= fit._groups["diagnostics"].sizes["parameter"]
