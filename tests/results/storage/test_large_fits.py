"""Large variables go to disk and come back in slabs, and damage never passes for data."""

import copy
import pickle
import tracemalloc

import h5py
import numpy as np
import psutil
import pytest
import xarray as xr
from xarray.core import indexing

import jaxdapm as jd
from jaxdapm.results import storage
from jaxdapm.results.storage import arrays, netcdf

DIMS = ("draw", "date", "asset")


def save(path, **variables):
    storage.write(path, storage.Stored("kind", {"g": xr.Dataset(variables)}, {"a": 1}, ("n",), {}))
    return path


def load(path):
    return storage.read(path).groups["g"]


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


@pytest.fixture
def lazy(monkeypatch):
    """Treat megabytes as the library treats gigabytes."""
    monkeypatch.setattr(netcdf, "LAZY_BYTES", 1 << 18)
    monkeypatch.setattr(netcdf, "VERIFIED_BYTES", 0)
    monkeypatch.setattr(arrays, "CHUNK_BYTES", 1 << 16)
    monkeypatch.setattr(arrays, "SLAB_BYTES", 1 << 18)


def test_large_variables_keep_their_values_order_and_attributes(tmp_path, lazy):
    values = noise(40, 50, 203)
    values[3, 4, 5] = np.nan
    data = xr.Dataset(
        {
            "z": ("asset", np.arange(203.0)),
            "paths": (DIMS, values, {"units": "percent"}),
            "a": ("draw", np.arange(40)),
            "flags": (DIMS, values > 3),
            "counts": (("date", "long"), np.arange(50 * 2000).reshape(50, -1)),
            "text": ("draw", ["Δ"] * 40),
        },
        {"asset": [f"s{n}" for n in range(203)], "size": ("asset", np.ones(203)), "scalar": 2.0},
        {"about": "this"},
    )
    storage.write(tmp_path / "fit.nc", storage.Stored("kind", {"g": data}, {}, (), {}))
    loaded = load(tmp_path / "fit.nc")
    some = {"asset": [7, 2, 2], "draw": [5, 1], "date": slice(None, None, -3)}
    xr.testing.assert_identical(loaded.isel(some), data.isel(some))
    xr.testing.assert_identical(loaded.isel(asset=slice(0)), data.isel(asset=slice(0)))
    assert loaded["paths"][1, 2, 3].item() == values[1, 2, 3]
    for twin in (pickle.loads(pickle.dumps(loaded)), copy.deepcopy(loaded)):
        xr.testing.assert_identical(twin.transpose("asset", ...), data.transpose("asset", ...))
    xr.testing.assert_identical(loaded, data)
    assert list(loaded.data_vars) == list(data.data_vars)
    assert [v.dtype for v in loaded.values()][:-1] == [v.dtype for v in data.values()][:-1]
    with xr.open_dataset(tmp_path / "fit.nc", group="g", engine="h5netcdf") as plain:
        xr.testing.assert_identical(plain, data)
        assert plain["paths"].encoding["chunksizes"] == (40, 50, 4)
        assert plain["flags"].encoding["zlib"] and not plain["paths"].encoding.get("zlib")


class Counted(xr.backends.BackendArray):
    def __init__(self, values):
        self.values, self.shape, self.dtype, self.most = values, values.shape, values.dtype, 0

    def __getitem__(self, key):
        part = self.values[key.tuple]
        self.most = max(self.most, part.nbytes)
        return part


def test_no_large_variable_is_ever_whole_in_memory(tmp_path, lazy):
    source = Counted(noise(40, 50, 1500))
    variable = xr.Variable(DIMS, indexing.LazilyIndexedArray(source), encoding={"dtype": "f4"})
    path = save(tmp_path / "fit.nc", x=variable)
    assert source.most <= arrays.SLAB_BYTES
    tracemalloc.start()
    try:
        stored = storage.read(path)
        one = stored.groups["g"]["x"].isel(asset=700).to_numpy()
        storage.write(path, stored)  # over its own file
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < source.values.nbytes / 2
    np.testing.assert_array_equal(one, source.values[..., 700].astype("f4"))
    path.rename(tmp_path / "moved.nc")
    for group in (stored.groups["g"], load(tmp_path / "moved.nc")):
        np.testing.assert_array_equal(group["x"], source.values.astype("f4"))


def test_saving_a_mapped_file_does_not_leave_it_in_memory(tmp_path):
    noise(1000, 40, 200).tofile(tmp_path / "raw")
    mapped = np.memmap(tmp_path / "raw", float, "r", shape=(1000, 40, 200))
    save(tmp_path / "fit.nc", x=(DIMS, mapped.transpose(1, 2, 0)))
    maps = [m for m in psutil.Process().memory_maps() if m.path == str(tmp_path / "raw")]
    assert maps[0].rss < mapped.nbytes / 10


@pytest.mark.parametrize(
    ("encoding", "largest", "stored", "error"),
    [
        ({"dtype": "float32"}, 5, "f4", 3e-7),
        ({"dtype": "int16"}, 5, "i2", 8e-5),
        ({"dtype": "int16", "scale_factor": 1e-3, "add_offset": 1.0}, 5, "i2", 5.01e-4),
        ({"dtype": "int16", "scale_factor": 1e-3, "add_offset": 1.0}, 40, "f4", 3e-7),
        ({"dtype": "int16"}, np.inf, "f8", 0),
        ({"dtype": "float32"}, 1e300, "f8", 0),
    ],
)
def test_a_narrower_type_is_used_if_every_value_fits(tmp_path, encoding, largest, stored, error):
    values = noise(5, 6, 7)
    values[0, 0, :2] = np.nan, largest
    path = save(tmp_path / "fit.nc", x=xr.Variable(DIMS, values, encoding=encoding))
    loaded = load(path)["x"]
    assert loaded.dtype == float and not loaded.attrs
    np.testing.assert_allclose(loaded, values, rtol=0, atol=error)
    with xr.open_dataset(path, group="g", engine="h5netcdf") as plain:
        np.testing.assert_allclose(plain["x"], loaded, rtol=1e-12)
    np.testing.assert_array_equal(load(save(path, x=loaded))["x"], loaded)
    with h5py.File(path) as file:
        assert file["g/x"].dtype == stored


@pytest.mark.parametrize("mode", ["whole", "lazy"])
def test_damage_anywhere_is_an_error_and_never_other_values(tmp_path, request, mode):
    if mode == "lazy":
        request.getfixturevalue("lazy")
    path = save(tmp_path / "fit.nc", x=(DIMS, noise(40, 50, 100)), text=("n", ["a", "b"]))
    sound = path.read_bytes()
    size = len(sound)
    spans = [(size // 2, 400_000), (size - 400_000, 400_000), (size - 8, 8), (size - 100, 50)]
    damaged = [sound[:at] + bytes(count) + sound[at + count :] for at, count in spans]
    for at in [*range(0, 12_000, 1000), *range(12_000, size, size // 12), size - 22, size - 1]:
        damaged.append(sound[:at] + bytes([sound[at] ^ 1]) + sound[at + 1 :])
    for content in [*damaged, sound[:-1], sound[: size // 2], sound[:9] + sound, b""]:
        path.write_bytes(content)
        with pytest.raises(jd.InputError, match="is damaged"):
            group = load(path)
            if mode == "lazy":
                group.load()


def test_damage_after_opening_is_found_when_it_is_read(tmp_path, lazy):
    values = noise(40, 50, 100)
    loaded = load(path := save(tmp_path / "fit.nc", x=(DIMS, values)))["x"]
    with path.open("rb+") as file:
        file.seek(800_000)
        file.write(bytes(400_000))
    np.testing.assert_array_equal(loaded[..., 0], values[..., 0])
    with pytest.raises(jd.InputError, match="a checksum fails between bytes"):
        loaded.mean()


def test_a_file_that_another_program_edited_opens_with_a_warning(tmp_path):
    with h5py.File(path := save(tmp_path / "fit.nc", x=("n", [1.0, 2.0])), "r+") as file:
        file["g/x"][0] = 5
    with pytest.warns(jd.DataWarning, match="cannot be verified"):
        assert load(path)["x"][0] == 5


def test_a_fit_in_parts_opens_and_joins(tmp_path):
    data = xr.Dataset({"x": (DIMS, noise(4, 50, 100))})
    storage.write_in_parts(tmp_path / "parts", storage.Stored("k", {"g": data}, {}, (), {}), 20_000)
    parts = sorted((tmp_path / "parts").iterdir())
    assert max(part.stat().st_size for part in parts) == 20_000
    (tmp_path / "fit.nc").write_bytes(b"".join(part.read_bytes() for part in parts))
    assert load(tmp_path / "parts").identical(data) and load(tmp_path).identical(data)
    parts[3].unlink()
    with pytest.raises(jd.InputError, match="is damaged"):
        load(tmp_path / "parts")
