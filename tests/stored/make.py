"""Write a small stored result or checkpoint of each kind that has none.

Run it after adding a kind or a format. It never replaces a file: the old ones are the test.
"""

import json
import shutil
import tempfile
import warnings
from contextlib import chdir, suppress
from functools import partial
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import jaxdapm as jd
from jaxdapm import engine
from jaxdapm.cli.app import main
from jaxdapm.families.predictability.analyses.running import pool, saving
from jaxdapm.inference.gibbs.sweep import exact, gibbs
from jaxdapm.inference.panel import run as panels
from jaxdapm.inference.panel.pack import Panel
from jaxdapm.inference.panel.pieces import Pieces
from jaxdapm.inference.runner import chains, checkpoint, run
from jaxdapm.inference.sampler import Sampler, Schedule
from jaxdapm.kernels.random import variates
from jaxdapm.results.storage import FORMAT_VERSION

HERE = Path(__file__).parent
data = jd.example_data("french").loc["2000":"2004"]
returns = jd.excess_returns(data[["S1V1", "S3V3", "S5V5"]], data["RF"])
market = data[["Mkt-RF"]]
SHORT = {"draws": 20, "warmup": 20, "chains": 2}


def yields(eigenvalues="real"):
    simulated, *_ = jd.TermStructureModel.simulate(dates=60)
    return jd.TermStructureModel(simulated, factors=2, units="percent", eigenvalues=eigenvalues)


def yields_acm():
    """With a bootstrap, applied to other dates, and beside a reference."""
    simulated = jd.TermStructureModel.simulate(dates=60)[0]
    model = jd.TermStructureModel(simulated[:48], factors=2, units="percent")
    fit = model.fit(method="acm", bootstrap=20).apply(simulated[48:])
    return fit.with_reference(simulated[["120m"]] / 4)


def predict():
    model = jd.PredictiveModel(market, data["RF"], variant="sv", units="percent", training=36)
    return model.learn(particles=100, replicates=2)


def custom():
    def log_density(unknowns, data):
        return -0.5 * jnp.sum((data["market"] - unknowns["mean"]) ** 2) / 25

    return engine.DensityModel(log_density, {"mean": 0.0}, data={"market": market}).sample(**SHORT)


MAKERS = {
    "betas": lambda: jd.ConditionalFactorModel(returns, market).sample(keep_paths=10, **SHORT),
    "prices": lambda: jd.RiskPriceModel(returns, market).fit(),
    "prices_posterior": lambda: jd.RiskPriceModel(returns, market).sample(**SHORT),
    "fama_macbeth": lambda: jd.fama_macbeth(returns, market, window=24),
    "sur": lambda: jd.SURModel(returns, market).sample(**SHORT),
    "sur_comparison": lambda: jd.compare_factors(
        None, data[["Mkt-RF", "HML"]], traded=True, errors="normal"
    ),
    "predict": predict,
    "predict_comparison": lambda: jd.compare_predictors(
        market, data[["RF", "HML"]], units="percent"
    ),
    "yields": lambda: yields().fit(),
    "yields_posterior": lambda: yields().sample(**SHORT),
    "yields_acm": yields_acm,
    "custom": custom,
    "study": lambda: jd.ready_study("betas", replications=4, estimators=["rolling_60"]),
}


def own_study(shift=0.0, **options):
    """Every kind of quantity, with replications that fail and that do not converge."""

    def simulate(key):
        return 1 + variates.normal(key, (4,), jnp.float64), {"mean": 1.0, "posterior": 1.0}

    def estimate(key, sample):
        mean = sample.mean() + shift
        return {
            "mean": {"estimate": jnp.where(sample[0] > 2, jnp.nan, mean), "se": 0.5},
            "posterior": {"draws": mean + 0.5 * variates.normal(key, (9,), jnp.float64)},
            "=test": {"p_value": jax.scipy.stats.norm.cdf(sample[:2] - 1)},
            "converged": sample[1] > 0.5,
        }

    options = {"replications": 12, "batch_size": 4, "labels": {"=test": ["<a>", "b"]}} | options
    return jd.run_study(simulate, estimate, **options)


def _autoregression(data, warmup):
    def draw(key, position):
        return {"x": data["persistence"] * position["x"] + variates.normal(key, (2,), jnp.float64)}

    start = {"x": jnp.zeros(2)}
    return gibbs([exact("draw x", draw)], lambda key: start, warmup, record=dict, track=dict)


def chain_run(path=None):
    """Data that no arithmetic has touched, so that their digest is the same on any machine."""
    given = {"persistence": np.array([0.5, 0.875])}
    return run.run_chains(_autoregression, given, Schedule(30, 2, chains=1), checkpoint=path)


def _stop_chain_midway(path):
    advance = chains.Group.advance

    def until_some_are_drawn(group):
        if group.position[0] > 4:
            raise KeyboardInterrupt
        return advance(group)

    with (
        mock.patch.object(chains.Group, "advance", until_some_are_drawn),
        suppress(KeyboardInterrupt),
    ):
        chain_run(path)


def _lanes(data, warmup):
    def step(key, x):
        return data["persistence"] * x + variates.normal(key, x.shape, x.dtype), {}

    return Sampler(lambda key: 0 * data["persistence"], step, lambda x: {"x": x})


def panel_run(path=None):
    """Two blocks of one pack each."""
    given = {"persistence": np.arange(4) / 8}
    assets = Panel(_lanes, given, lambda data, at: jax.tree.map(lambda a: a[at], data), "abcd")
    with mock.patch.multiple(panels, CPU_LANES=2, MOST_PACKS=1):
        done = panels.run_panel(assets, Schedule(10, 2, chains=1), (), checkpoint=path)
    return done.arrays["draws/x"].values


def _stop_panel_midway(path):
    """One block is finished, and of the other only the leg."""
    with mock.patch.object(Pieces, "discard"):
        panel_run(path)
    for name in ("block-0-1.npz", "leg-0-0-0-0.npz"):
        Path(f"{path}.blocks", name).unlink()


def _stop_study_midway(folder):
    own_study(checkpoint=folder)
    (folder / "batch-0-8.npz").unlink()


def factor_search(path=None, **options):
    """Small whole numbers, so that their digest is the same on any machine."""
    factors = np.arange(120.0).reshape(60, 2) ** 2 % 23 - 9
    return jd.compare_factors(None, factors, traded=True, checkpoint=path, **options)


def _whole_numbers():
    """Returns, and predictors of which one starts late and has a gap. Any machine digests alike."""
    dates = np.arange(25.0)
    table = np.column_stack([dates**2 % 23 - 9, dates**3 % 17])
    table[0, 1] = table[21, 1] = np.nan
    return dates**2 % 13 - 5, table


FEW = {"particles": 100, "replicates": 2}


def filter_run(path=None):
    returns, table = _whole_numbers()
    model = jd.PredictiveModel(returns, table[:, 0], variant="sv", units="percent", training=12)
    return model.learn(checkpoint=path, **FEW)


def filters_run(path=None):
    options = {"variant": "cv-dc", "units": "percent", "training": 12}
    return jd.compare_predictors(*_whole_numbers(), checkpoint=path, **options, **FEW)


def _stop_filters_midway(run, last, path):
    """After six dates of the `last` predictor. Any before it are finished."""
    add = saving.Progress.add

    def until_last(progress, number, leg):
        add(progress, number, leg)
        if number == last:
            raise KeyboardInterrupt

    with (
        mock.patch.multiple(pool, ROOM=6, abreast=lambda *_: 1),
        mock.patch.object(saving.Progress, "add", until_last),
        suppress(KeyboardInterrupt),
    ):
        run(path)


SAMPLERS = {
    "betas": lambda: jd.ConditionalFactorModel(returns, market).sample(sampler="joint"),
    "betas student": lambda: jd.ConditionalFactorModel(returns, market, errors="student").sample(
        sampler="joint"
    ),
    "betas nuts": lambda: jd.ConditionalFactorModel(returns, market).sample(sampler="nuts"),
    "prices": lambda: jd.RiskPriceModel(returns, market).sample(),
    "sur": lambda: jd.SURModel(returns, market).sample(),
    "sur student": lambda: jd.SURModel(returns, market, nu=[4, 8]).sample(),
    "yields": lambda: yields().sample(),
    "yields nuts": lambda: yields().sample(sampler="nuts"),
}


def checkpoint_arrays(sampler):
    """The type and shape of each array that a sampler's checkpoint holds, from its trace alone."""

    class TracedError(Exception):
        pass

    def stop(carry, harvest, schedule):
        raise TracedError({"carry": carry, "kept": harvest[:3]})

    try:
        with mock.patch.object(run, "_require_room", stop):
            SAMPLERS[sampler]()
    except TracedError as traced:
        leaves = jax.tree.leaves_with_path(traced.args[0])
    return {jax.tree_util.keystr(path): f"{a.dtype}{list(a.shape)}" for path, a in leaves}


def _save_backtest(path):
    """With a backtest, the variance ratios of a true model, and choices for the report."""
    fit = jd.load(HERE / "betas-1.nc").report_with(sharpe_ratio=0.5)
    fit.backtest(start="2003-01", window=24, **SHORT)
    fit.variance_ratios(data["RF"])
    fit.save(path)


def _save_packed(path):
    """What format 2 added: checksums, and variables in narrower types."""
    fit = jd.load(HERE / "sur-1.nc")
    for variable, dtype in zip(fit.posterior.values(), ("int16", "float32"), strict=False):
        variable.encoding["dtype"] = dtype
    fit.save(path)


def _save_observed(path):
    """A user's fit with the values that stand in for its functions."""
    engine.GibbsModel(
        lambda data: [engine.exact_block("mean", lambda key, p: {"mean": jax.random.normal(key)})],
        {"mean": 0.0},
        data={"returns": market},
        log_likelihood=lambda p, data: jax.scipy.stats.norm.logpdf(data["returns"], p["mean"], 5),
        draw_data=lambda key, p, data: {"returns": p["mean"] + 5 * jax.random.normal(key, (60, 1))},
    ).sample(**SHORT).save(path)


def _save_by_command(path):
    """With the setting `provenance`, and the errors of each predictor's portfolio."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        market.to_csv("market.csv")
        data[["RF", "HML"]].to_csv("predictors.csv")
        words = "predict market.csv --predictor predictors.csv --variant cv --units percent"
        assert main([*words.split(), "--quiet", "--out", "out"]) == 0
        shutil.copyfile("out/fit.nc", path)


def _record_arrays(path):
    path.write_text(json.dumps({n: checkpoint_arrays(n) for n in SAMPLERS}, indent=1) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", jd.ConvergenceWarning)
    writers = {
        f"{kind}-{FORMAT_VERSION}.nc": lambda path, make=make: make().save(path)
        for kind, make in MAKERS.items()
        if not any(HERE.glob(f"{kind}-*.nc"))
    } | {
        "yields_posterior-2_general.nc": lambda path: yields("general").sample(**SHORT).save(path),
        "study-1_own.nc": lambda path: own_study().save(path),
        "betas-2_backtest.nc": _save_backtest,
        "predict_comparison-2_command.nc": _save_by_command,
        "sur-2_packed.nc": _save_packed,
        "sur_comparison-2_trainings.nc": lambda path: factor_search().save(path),
        f"search-{checkpoint.FORMAT_VERSION}.npz": lambda path: factor_search(path, trainings=()),
        "custom-2_observed.nc": _save_observed,
        f"chains-{checkpoint.FORMAT_VERSION}.npz": _stop_chain_midway,
        f"panel-{checkpoint.FORMAT_VERSION}.npz": _stop_panel_midway,
        f"filter-{checkpoint.FORMAT_VERSION}.npz": partial(_stop_filters_midway, filter_run, 0),
        f"filters-{checkpoint.FORMAT_VERSION}.npz": partial(_stop_filters_midway, filters_run, 1),
        "betas-2_blocks.nc": lambda path: MAKERS["betas"]().save(path),
        f"batches-{checkpoint.FORMAT_VERSION}": _stop_study_midway,
        f"arrays-{checkpoint.FORMAT_VERSION}.json": _record_arrays,
    }
    for name, write in writers.items():
        if not (HERE / name).exists():
            write(HERE / name)
