import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpyro.distributions import constraints

import jaxdapm as jd
from jaxdapm import InputError, SamplingError, engine

pytestmark = pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")

NAMES = ["<script>", "=1+1", "a/b", "$R_f$ & 5%"]
DATES = pd.period_range("2000-01", periods=30, freq="M")
FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 4)), DATES, NAMES)
START = {"mean": np.zeros(4), "signal": np.zeros((30, 4))}
DIMS = {"y": ["date", "asset"], "mean": "asset", "signal": ["date", "asset"]}
SHORT = {"draws": 1000, "warmup": 20, "chains": 2}


def hierarchy(data):
    """y ~ N(signal, 1) and signal ~ N(mean, 1), with a flat prior on the mean."""

    def signal(key, p):
        noise = jax.random.normal(key, data["y"].shape)
        return {"signal": (data["y"] + p["mean"]) / 2 + noise / 2**0.5}

    def mean(key, p):
        return {"mean": p["signal"].mean(axis=0) + jax.random.normal(key, (4,)) / 30**0.5}

    return [engine.exact_block("signal", signal), engine.exact_block("mean", mean)]


def model(sweep=hierarchy, start=START, **changes):
    return engine.GibbsModel(sweep, start, **{"data": {"y": FRAME}, "dims": DIMS} | changes)


@pytest.fixture(scope="module")
def fit():
    return model().sample(**SHORT)


def test_a_sweep_gives_its_posterior_with_labels(fit):
    assert fit.converged
    assert not jax.config.jax_enable_x64
    mean = fit.posterior["mean"]
    assert mean.dims == ("chain", "draw", "asset")
    assert mean.dtype == np.float64
    error = (2 / 30 * 3 / 2000) ** 0.5  # the autocorrelation is 1/2, so the inefficiency is 3
    np.testing.assert_allclose(fit.estimates["mean"].to_series(), FRAME.mean(), atol=4 * error)
    signal = fit.paths["signal"]
    assert signal.indexes["date"].equals(DATES)
    np.testing.assert_allclose(signal["mean"], (FRAME + FRAME.mean()) / 2, atol=0.08)
    assert float((signal["upper"] - signal["lower"]).mean()) == pytest.approx(2.365, rel=0.02)
    assert fit.path_draws["signal"].shape == (2, 200, 30, 4)


def test_a_loaded_fit_does_everything_and_names_stay_text(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = jd.load(tmp_path / "fit.nc")
    assert isinstance(loaded, engine.CustomFit)
    assert str(loaded.summary()) == str(fit.summary())
    assert loaded.paths["signal"].equals(fit.paths["signal"])
    assert list(loaded.to_arviz().posterior["asset"].values) == NAMES
    assert len(loaded.plot("mean").axes) == 1
    page = loaded.report(tmp_path / "report.html").read_text()
    assert "mean[&lt;script&gt;]" in page
    assert "<script>" not in page
    with pytest.raises(InputError, match="Did you mean 'signal'"):
        loaded.plot("signals")


def test_new_data_do_not_recompile(fit, no_compiling):
    with no_compiling():
        shifted = model(lambda data: hierarchy(data), data={"y": FRAME + 5}).sample(**SHORT)
    np.testing.assert_allclose(shifted.posterior["mean"], fit.posterior["mean"] + 5, atol=1e-4)


def test_a_changed_global_is_neither_ignored_nor_resumed(tmp_path):
    level = np.zeros(200)

    def draw(key, p):
        return {"x": jnp.asarray(level)[jax.random.randint(key, (), 150, 151)]}

    one = engine.GibbsModel(lambda data: [engine.exact_block("x", draw)], {"x": 0.0})
    options = {"draws": 5, "warmup": 0, "chains": 1}
    one.sample(**options, checkpoint=tmp_path / "run")
    level = np.where(np.arange(200) == 150, 7.0, 0)
    assert one.sample(**options).estimates["x"] == 7
    with pytest.raises(InputError, match="belongs to another run"):
        one.sample(**options, checkpoint=tmp_path / "run")


def test_a_checkpoint_resumes_in_another_process_over_several_devices(fit, tmp_path):
    model().sample(**SHORT, checkpoint=tmp_path / "run")
    code = f"""
import runpy, jax
from jaxdapm.inference.runner.chains import Group
here, seen, advance = runpy.run_path({__file__!r}), set(), Group.advance
def spy(group):
    steps = advance(group)
    seen.update((group.chains[0], d.id) for d in group.position[1].mean["signal"].devices())
    return steps
Group.advance = spy
here["model"]().sample(**here["SHORT"], checkpoint={str(tmp_path / "run")!r})
assert not seen
here["model"]().sample(**here["SHORT"]).save({str(tmp_path / "spread.nc")!r})
assert seen == {{(0, 0), (1, 1)}}, seen
from jaxdapm.cli.commands.devices import devices
devices(chains=4)
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert jd.load(tmp_path / "spread.nc").posterior.equals(fit.posterior)
    assert "cpu:0: chains 0, 3\n  cpu:1: chains 1\n  cpu:2: chains 2" in done.stdout


def test_tables_join_on_dates_and_on_columns():
    other = FRAME.iloc[5:, ::-1].to_timestamp()
    fit = engine.GibbsModel(
        lambda data: [
            engine.exact_block("gap", lambda key, p: {"gap": abs(data["a"] - data["b"]).sum()})
        ],
        lambda key, data: {"gap": float(data["first"])},
        data={"a": FRAME, "b": other, "first": 1},
        dims={"a": ["date", "asset"], "b": ["date", "asset"]},
    ).sample(draws=5, warmup=0, chains=1)
    assert fit.estimates["gap"] == 0
    assert "25 monthly dates" in fit.notes[0]


def only(make):
    return lambda data: [make]


def drawing(function):
    return only(engine.exact_block("mine", lambda key, p: function(p)))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"sweep": drawing(lambda p: {"mean": jnp.zeros(3)})},
            r"'mine' returned 'mean' with shape \(3,\)",
        ),
        ({"sweep": drawing(lambda p: {"means": p["mean"]})}, "Did you mean 'mean'"),
        ({"sweep": drawing(lambda p: p["mean"])}, "block 'mine' must be a dict"),
        (
            {"sweep": drawing(lambda p: p["mean"] @ p["signal"])},
            "'mine' failed at line .* of test_",
        ),
        ({"sweep": drawing(lambda p: p["sigma"])}, "KeyError: 'sigma'"),
        (
            {"sweep": only(engine.nuts_block("n", lambda p: p["mean"], "mean"))},
            r"'n' has shape \(4,\)",
        ),
        ({"sweep": only(engine.metropolis_block("m", lambda p: 0.0, "men"))}, "no starting value"),
        ({"sweep": lambda data: None}, "list of blocks"),
        ({"start": START | {"mean": [0, 0, 0, 0]}}, "rather than 0"),
        ({"start": [0.0]}, "start must be a dict"),
        ({"dims": DIMS | {"mean": "date"}}, "'date' has 4 entries in 'mean', but 30"),
        ({"dims": DIMS | {"signal": "date"}}, r"'signal' has shape \(30, 4\)"),
        ({"dims": DIMS | {"mean": "signal"}}, "'signal' cannot be used"),
        ({"dims": DIMS | {"meen": "asset"}}, "Did you mean 'mean'"),
        ({"data": {"y": FRAME, "z": ["a", "b"]}}, "must hold numbers"),
        ({"derived": lambda key, p, data: p}, "already an unknown"),
    ],
)
def test_a_mistake_is_named_when_the_model_is_made(arguments, message, no_compiling):
    with pytest.raises(InputError, match=message), no_compiling():
        model(**arguments)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (
            engine.metropolis_block("m", lambda p: jnp.log(p["mean"][0]), "mean"),
            "block 'm' is not finite",
        ),
        (
            engine.nuts_block("n", lambda p: jnp.sqrt(p["mean"][0]), "mean"),
            "derivative .* in 'mean'",
        ),
        (
            engine.metropolis_block("m", lambda p: 0.0, {"mean": constraints.positive}),
            "'mean' is not strictly inside its support",
        ),
    ],
)
def test_a_start_that_is_not_finite_is_named(block, message, monkeypatch):
    monkeypatch.delattr("jaxdapm.engine.base.run_chains")
    with pytest.raises(InputError, match=message):
        model(only(block)).sample()


def test_a_draw_that_is_not_finite_names_its_block():
    with pytest.raises(SamplingError, match=r"mean\[0\], in the block 'mine'"):
        model(drawing(lambda p: {"mean": jnp.log(p["mean"])})).sample(chains=1)


# A sweep of each kind of block, each on a model of its own, for the joint-distribution test.

X = np.column_stack([np.ones(6), np.linspace(-1, 1, 6)])
HOLES = np.where(np.arange(12).reshape(6, 2) % 5 == 0, np.nan, 0.0)
VOLATILITY = engine.VolatilityPrior(mean=np.array([0.0, 3.0]), mean_sd=1.0, persistence=0.7)


def regression():
    def prior(key, data):
        one, two = jax.random.split(key)
        variance = 3 * 1.5 / jax.random.gamma(one, 3.0, (2,))
        normal = jax.random.normal(two, (2, 2)) * np.array([1.0, 2.0])
        return {"b": 0.5 + jnp.sqrt(variance)[:, None] * normal, "v": variance}

    def sweep(data):
        options = {"prior_mean": 0.5, "prior_scale": [1, 2], "prior_df": 6, "prior_variance": 1.5}
        return [engine.regression_block("b", lambda p: (X, data["y"]), variance="v", **options)]

    return sweep, prior, lambda p: (X @ p["b"].T, jnp.sqrt(p["v"]))


def volatility():
    return (
        lambda data: [engine.volatility_block("h", lambda p: data["y"], VOLATILITY)],
        lambda key, data: VOLATILITY.draw(key, "h", 6, 2),
        lambda p: (0.0, jnp.exp(p["h"] / 2)),
    )


def scale(block, power=2.0):
    def sweep(data):
        def log_density(p):
            squares = jnp.nansum(data["y"] ** 2) / p["sd"] ** 2
            return (power - 9) * jnp.log(p["sd"]) - p["sd"] - squares / 2

        return [block("sd", log_density, {"sd": constraints.positive})]

    return sweep, lambda key, data: {"sd": jax.random.gamma(key, 3.0)}, lambda p: (0.0, p["sd"])


def joint_test(sweep, prior, moments):
    def simulate(key, p, data):
        mean, sd = moments(p)
        return {"y": mean + sd * jax.random.normal(key, HOLES.shape) + HOLES}

    def statistics(p, data):
        mean, sd = moments(p)
        return {"misfit": jnp.nanmean(((data["y"] - mean) / sd) ** 2, axis=0)}

    made = engine.GibbsModel(sweep, prior, data={"y": HOLES})
    return made.joint_distribution_test(prior, simulate, statistics, chains=300, steps=30)


@pytest.mark.parametrize(
    "parts",
    [
        pytest.param(regression(), id="regression", marks=pytest.mark.validate),
        pytest.param(scale(engine.metropolis_block), id="metropolis"),
        pytest.param(scale(engine.nuts_block), id="nuts", marks=pytest.mark.validate),
        pytest.param(volatility(), id="volatility", marks=pytest.mark.validate),
    ],
)
def test_blocks_pass_the_joint_distribution_test(parts):
    assert joint_test(*parts).p_value > 0.001


def test_a_forgotten_jacobian_fails_the_joint_distribution_test():
    outcome = joint_test(*scale(engine.metropolis_block, power=1.0))
    assert outcome.p_value < 1e-6


def test_the_volatility_block_recovers_the_coordinates_of_its_prior(x64):
    block = engine.volatility_block("h", lambda p: p["h"], VOLATILITY)

    def round_trip(key):
        (scores,) = block.probe(VOLATILITY.draw(key, "h", 6, 2)).values()
        return scores, VOLATILITY._resolve(2).draw(jax.random.split(key)[0])

    np.testing.assert_allclose(*jax.jit(round_trip)(jax.random.key(0)), atol=1e-9)
