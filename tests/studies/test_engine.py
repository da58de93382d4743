import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import jaxdapm as jd
from jaxdapm.inference.runtime import resources
from jaxdapm.studies import chains
from jaxdapm.studies.execution import batches
from jaxdapm.studies.run import run_study

COUNT = 10


def simulate(key):
    return 1 + 2 * jax.random.normal(key, (COUNT,)), {"mean": 1.0, "variance": 4.0}


def estimate(key, data):
    z = (data.mean() - 1) / (2 / COUNT**0.5)
    return {
        "mean": {"estimate": data.mean(), "se": data.std(ddof=1) / COUNT**0.5},
        "variance": data.var(),
        "test": {"p_value": 2 * jax.scipy.stats.norm.sf(jnp.abs(z))},
        "noise": jax.random.normal(key),
    }


def cell(result, quantity):
    return result.statistics.sel(quantity=quantity).squeeze()


@pytest.fixture(scope="module")
def large():
    return run_study(simulate, estimate, replications=4000, batch_size=500)


def test_statistics_and_their_errors_match_theory(large):
    covered = 1 - 2 * stats.t.sf(stats.norm.isf(0.05), COUNT - 1)
    for quantity, name, value, deviation in [
        ("mean", "bias", 0, 0.4**0.5),
        ("mean", "rmse", 0.4**0.5, 0.2**0.5),
        ("mean", "coverage", covered, (covered * (1 - covered)) ** 0.5),
        ("variance", "bias", -0.4, 0.4 * 18**0.5),
        ("test", "rejection", 0.05, 0.0475**0.5),
    ]:
        found, error = cell(large, quantity), deviation / 4000**0.5
        assert float(found[name]) == pytest.approx(value, abs=4 * error)
        assert float(found[f"{name}_se"]) == pytest.approx(error, rel=0.15)
    assert large.converged
    assert np.isnan(cell(large, "noise")["bias"])


def test_the_estimator_has_random_numbers_of_its_own(large):
    values = large.replications["estimate"].squeeze().to_pandas()
    assert abs(values["mean"].corr(values["noise"])) < 4 / 4000**0.5
    assert values["noise"].is_unique


@pytest.mark.parametrize(("batch_size", "workers"), [(1, 1), (7, 3), (None, None)])
def test_a_replication_is_the_same_however_the_work_is_cut(large, batch_size, workers):
    with jax.enable_x64(batch_size == 7):
        small = run_study(
            simulate, estimate, replications=30, batch_size=batch_size, workers=workers
        )
    xr.testing.assert_allclose(
        small.replications, large.replications.isel(replication=slice(30)), rtol=1e-12
    )


def test_estimators_see_the_same_data_and_seeds_differ(large):
    estimators = {"a": lambda key, x: {"mean": x.mean()}, "b": lambda key, x: {"mean": -x.mean()}}
    found = run_study(simulate, estimators, replications=4, seed=1).replications["estimate"]
    np.testing.assert_allclose(found[0, 0], -found[0, 1])
    assert not np.isin(found[0, 0], large.replications["estimate"]).any()


def test_trouble_is_counted_and_shown(large, tmp_path):
    def fragile(key, data):
        mean = data.mean()
        return {"mean": jnp.where(mean > 1.8, jnp.nan, mean), "converged": mean > 0.5}

    means = large.replications["estimate"].loc["design", "estimator", :99, "mean"].to_numpy()
    failed, unsettled = (means > 1.8).sum(), (means <= 0.5).sum()
    with pytest.warns(jd.ConvergenceWarning, match=f"{failed} failed.*{unsettled} did not"):
        result = run_study(simulate, fragile, replications=100)
    assert result.counts.to_numpy().tolist() == [[100, failed, unsettled]]
    assert float(cell(result, "mean")["mean"]) == pytest.approx(means[means <= 1.8].mean())
    assert int(cell(result, "mean")["count"]) == 100 - failed
    assert "Replications that failed" in result.report(tmp_path / "report.html").read_text()


@pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")
def test_an_error_inside_a_batch_fails_only_its_replication(large):
    def on_host(mean):
        if mean > 1.8:
            raise RuntimeError("too large")
        return np.float32(mean)

    def fit(key, data):
        shape = jax.ShapeDtypeStruct((), jnp.float32)
        mean = data.mean().astype(jnp.float32)
        return {"mean": jax.pure_callback(on_host, shape, mean, vmap_method="sequential")}

    result = run_study(simulate, fit, replications=20, batch_size=5)
    means = large.replications["estimate"].loc["design", "estimator", :19, "mean"].to_numpy()
    assert (means > 1.8).any()
    np.testing.assert_array_equal(result.replications["failed"].squeeze(), means > 1.8)
    assert "too large" in result.notes[0]


def test_plain_python_functions(tmp_path):
    def draw(rng):
        return pd.Series(rng.normal(size=COUNT)), {"mean": 0.0}

    def fit(rng, data, shift=0):
        if data[0] > 1:
            raise np.linalg.LinAlgError("singular")
        return {"mean": data.mean() + shift, "ends": data.iloc[[0, -1]]}

    options = {"replications": 40, "vectorize": False}
    with pytest.warns(jd.ConvergenceWarning):
        one = run_study(draw, fit, workers=1, checkpoint=tmp_path, **options)
        other = run_study(draw, fit, workers=2, batch_size=7, **options)
        resumed = run_study(draw, fit, checkpoint=tmp_path, **options)
    first = np.array([np.random.default_rng([0, r, 0]).normal() for r in range(40)])
    np.testing.assert_array_equal(one.replications["failed"].squeeze(), first > 1)
    for again in (other, resumed):
        xr.testing.assert_identical(one.replications, again.replications)
        assert "LinAlgError: singular" in again.notes[0]
    with pytest.raises(jd.InputError, match="functions or data"):
        run_study(draw, lambda rng, data: fit(rng, data, 1), checkpoint=tmp_path, **options)


def test_ranks_pass_a_right_posterior_and_fail_a_narrow_one():
    def draw(key):
        mean, noise = jax.random.normal(key, (2,))
        return mean + noise, {"mean": mean, "sign": mean > 0}

    def posterior(width):
        def sample(key, data):
            draws = data / 2 + width * 0.5**0.5 * jax.random.normal(key, (19,))
            return {"mean": {"draws": draws}, "sign": {"draws": draws > 0}}

        return sample

    estimators = {"right": posterior(1), "narrow": posterior(0.7)}
    result = run_study(draw, estimators, replications=1000, batch_size=500)
    p_values = result.statistics["uniformity"].squeeze().to_pandas()
    assert p_values.loc["right"].min() > 0.001
    assert p_values.loc["narrow", "mean"] < 1e-6
    assert len(result.plot().axes) == 4


@pytest.mark.filterwarnings("ignore::jaxdapm.DataWarning")
def test_batches_shrink_to_fit_in_memory(monkeypatch):
    widths, run = set(), batches.run_batch
    monkeypatch.setattr(resources, "available_memory", lambda: 8e6)
    monkeypatch.setattr(batches, "run_batch", lambda *task: widths.add(task[2]) or run(*task))
    functions = lambda key: (jnp.ones(100_000), None), lambda key, x: {"sum": x.sum()}
    result = run_study(*functions, replications=30, workers=1)
    assert 1 < max(widths) <= 4e6 / 8e5
    assert (result.replications["estimate"] == 100_000).all()
    with pytest.raises(jd.InputError, match="Lower batch_size"):
        run_study(*functions, replications=30, workers=1, batch_size=25)


def test_names_stay_text_through_file_report_and_plots(tmp_path):
    names = ["<script>", "=1+1", "a/b", "$R_f$ & 5%"]
    result = run_study(
        {names[0]: simulate},
        {names[1]: lambda key, data: data[:4]},
        lambda found, truth: {names[2]: {"estimate": found, "se": jnp.ones(4), "truth": 1}},
        replications=20,
        labels={names[2]: names},
    )
    result.save(tmp_path / "fit.nc")
    loaded = jd.load(tmp_path / "fit.nc")
    xr.testing.assert_equal(loaded.statistics, result.statistics)
    assert loaded.replications["quantity"].to_numpy().tolist() == [f"a/b[{n}]" for n in names]
    assert str(loaded.summary()) == str(result.summary())
    assert "<script>" not in loaded.report(tmp_path / "report.html").read_text()
    assert loaded.plot("a/b[$R_f$ & 5%]")._repr_png_()


def returning(value):
    return {"estimate": lambda key, data: value}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"replications": 0}, "replications must be"),
        ({"batch_size": 0}, "batch_size must be"),
        ({"workers": 1.5}, "workers must be"),
        ({"level": 90}, "level must be"),
        ({"seed": -1}, "seed must be"),
        ({"client": "an address"}, "must be a dask.distributed.Client"),
        ({"estimate": {}}, "must be a function"),
        ({"simulate": lambda key: jnp.zeros(2)}, r"pair \(data, truth\)"),
        ({"estimate": lambda key, data: {"mean": np.asarray(data)}}, "vectorize=False"),
        ({"simulate": lambda rng: 1 / 0, "vectorize": False}, "ZeroDivisionError"),
        ({"labels": {"mean": ["a", "b"]}}, "labels need"),
        ({"labels": ["a", "b"]}, "labels must be a dict"),
        ({"labels": {"a": 2}} | returning({"a": [1, 2]}), "labels need"),
        ({"labels": {"a": "xy"}} | returning({"a": [1, 2]}), "labels need"),
        ({"labels": {"a": {"x", "y"}}} | returning({"a": [1, 2]}), "labels need"),
        ({"checkpoint": True}, "path of a folder"),
        ({"simulate": lambda key: (jnp.ones(2), 1.0)}, "second value is the truth"),
        ({"simulate": lambda rng: (rng.normal(), None)}, "AttributeError.*vectorize=False"),
        ({"estimate": lambda data: {}}, "takes 1 positional argument"),
        ({"estimate": lambda key, data: {"a": data + jnp.ones(3)}}, "incompatible shapes"),
        (returning({}), "an empty one"),
        (returning({"a": []}), "nothing to keep"),
        (returning({"a": [1, 2], "a[0]": 3}), "Two quantities"),
        (returning({1: 1.0, "1": 2.0}), "Two quantities"),
        (returning(1.0), "must return a dict"),
        (returning({"a": "text"}), "must be numbers"),
        (returning({"a": {"estimat": 1.0}}), "Did you mean 'estimate'"),
        (returning({"a": {"estimate": [1, 2], "se": 1}}), "one shape"),
        (returning({"a": {"lower": 0}}), "both lower and upper"),
    ],
)
def test_bad_input_is_refused_before_anything_compiles(change, message, monkeypatch):
    monkeypatch.setattr(batches, "batch_width", None)
    with pytest.raises(jd.InputError, match=message):
        run_study(**{"simulate": simulate, "estimate": estimate, "replications": 5} | change)


def test_a_drifting_chain_has_not_converged():
    noise = np.random.default_rng(0).normal(size=(400, 2))
    settled = jax.jit(chains.settled)
    assert settled(noise * [1, 0] + 0.1)
    assert not settled(noise + np.linspace(0, 3, 400)[:, None] * [0, 1])
    assert not settled(noise * np.nan)


def test_an_interrupt_keeps_the_finished_batches(large, tmp_path, monkeypatch):
    started, run = [], batches.run_batch

    def counted(job, numbers, width):
        if len(started) == stop:
            raise KeyboardInterrupt
        started.extend(numbers)
        return run(job, numbers, width)

    monkeypatch.setattr(batches, "run_batch", counted)
    options, stop = {"replications": 30, "checkpoint": tmp_path, "workers": 1}, 14
    with pytest.raises(KeyboardInterrupt):
        run_study(simulate, estimate, batch_size=7, **options)
    stop = None
    resumed = run_study(simulate, estimate, batch_size=5, **options)
    assert started == list(range(30))
    xr.testing.assert_allclose(resumed.replications, large.replications.isel(replication=slice(30)))


def test_a_checkpoint_refuses_other_settings(tmp_path):
    def attempt(scale=1.0, weights=(1.0,) * COUNT, reduce=jnp.sum, **options):
        inner = jax.jit(lambda data: reduce(data * np.array(weights)))
        options = {"replications": 4, "checkpoint": tmp_path} | options
        return run_study(simulate, lambda key, data: {"sum": scale * inner(data)}, **options)

    first = attempt()
    for change, named in [
        ({"seed": 1}, "seed"),
        ({"replications": 5}, "replications"),
        ({"level": 0.5}, "level"),
        ({"scale": 2.0}, "functions or data"),
        ({"weights": (2.0,) * COUNT}, "functions or data"),
        ({"reduce": jnp.max}, "functions or data"),
    ]:
        with pytest.raises(jd.InputError, match=f"differs in {named}"):
            attempt(**change)
    xr.testing.assert_identical(attempt().replications, first.replications)
    next(tmp_path.glob("batch-*")).write_text("cut short")
    with pytest.raises(jd.InputError, match="damaged"):
        attempt()


def test_large_factorisations_are_not_batched_where_that_deadlocks(monkeypatch):
    def factorise(key, data):
        matrix = jnp.eye(40) + jnp.full((40, 40), data[0] ** 2)
        return {"root": jax.jit(jnp.linalg.cholesky)(matrix)[0, 0]}

    widths, run = set(), batches.run_batch
    monkeypatch.setattr(batches, "run_batch", lambda *task: widths.add(task[2]) or run(*task))
    assert run_study(simulate, factorise, replications=20, batch_size=20).converged
    assert widths == {1 if jax.__version_info__ < (0, 12) else 20}
