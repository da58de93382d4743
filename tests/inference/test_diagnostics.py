import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from jaxdapm.inference.diagnostics import BAND, band, diagnose
from jaxdapm.results.arviz_bridge import arviz


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("shape", [(4, 500), (2, 101), (3, 9), (1, 400)])
def test_the_values_are_those_of_arviz(shape):
    noise = np.random.default_rng(0).normal(size=(6, *shape))
    kinds = [
        lfilter([1], [1, -root], each)
        for root, each in zip((0, 0.9, 0.999, -0.6), noise, strict=False)
    ]
    kinds += [noise[4].round(), noise[5] * np.arange(1, shape[0] + 1)[:, None]]  # ties; scales
    draws = np.stack(kinds, axis=-1)
    data, found = xr.Dataset({"x": (("chain", "draw", "kind"), draws)}), diagnose(draws)
    np.testing.assert_allclose(found["ess_bulk"], arviz().ess(data, method="bulk")["x"], 1e-8)
    tail = arviz().ess(data, method="tail", prob=(0.05, 0.95))["x"]
    np.testing.assert_allclose(found["ess_tail"], tail, 1e-8)
    if shape[0] == 1:
        data = xr.Dataset({"x": (("chain", "draw", "kind"), draws.reshape(2, -1, 6))})
    np.testing.assert_allclose(found["r_hat"], arviz().rhat(data)["x"], 1e-8)


@pytest.mark.parametrize("shape", [(1,), (2, 3), (21, 2, 3), (400, 3)])
def test_a_band_is_numpys_and_leaves_the_draws_alone(shape):
    draws = np.random.default_rng(0).normal(size=shape)
    if draws.ndim > 1:
        draws[0, 1] = np.nan
    before = draws.copy()
    np.testing.assert_allclose(band(draws), np.quantile(draws, BAND, axis=0), 1e-13)
    np.testing.assert_array_equal(draws, before)


def test_a_fixed_parameter_has_none():
    draws = np.ones((2, 50, 2))
    draws[..., 1] = np.random.default_rng(0).normal(size=(2, 50))
    assert [list(np.isnan(each)) for each in diagnose(draws).values()] == [[True, False]] * 3
