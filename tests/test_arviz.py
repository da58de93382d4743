"""Every sampled fit in the installed ArviZ. `.ci/wheel` runs this under both of its versions."""

import runpy
from functools import partial
from pathlib import Path

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import jaxdapm as jd
from jaxdapm import engine
from jaxdapm.results.arviz_bridge import arviz
from tests.stored import make

pytestmark = [
    pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore:Estimated shape parameter"),  # of so few draws
]

SAMPLED = ["betas", "prices_posterior", "sur", "predict", "yields_posterior"]


def stored(kind):
    return jd.load(make.HERE / f"{kind}-1.nc")


def betas():
    """The stored one has ten paths, too few for a Pareto tail. This one has gaps too."""
    returns = make.returns.copy()
    returns.iloc[:5, 0] = returns.iloc[20] = np.nan
    return jd.ConditionalFactorModel(returns, make.market).sample(keep_paths=40, **make.SHORT)


def custom():
    def model(y):
        numpyro.sample("returns", dist.Normal(numpyro.sample("mean", dist.Normal()), 5), obs=y)

    return engine.NumPyroModel(model, data={"y": make.returns}).sample(**make.SHORT)


def example(name):
    path = Path(__file__).parents[1] / "models" / f"{name}.py"
    return runpy.run_path(str(path))["model"]().sample(draws=100, warmup=100, chains=2)


FITS = [
    *(pytest.param(partial(stored, kind), id=kind) for kind in SAMPLED[1:]),
    *(
        pytest.param(partial(jd.load, make.HERE / f"{name}.nc"), id=name)
        for name in ("custom-2_observed", "yields_posterior-2_general")
    ),
    betas,
    custom,
    *(
        pytest.param(partial(example, name), id=name, marks=pytest.mark.validate)
        for name in ("switching", "tvp_var", "common_scale", "leverage", "nelson_siegel")
    ),
]


@pytest.mark.parametrize("fit", FITS)
def test_loo_compare_the_predictive_plot_and_netcdf(fit, tmp_path):
    fit, az = fit(), arviz()
    legacy = az.__version__.startswith("0.")
    data = fit.to_arviz()
    assert data["posterior"].sizes == fit.posterior.sizes
    ((name, scores),) = data["log_likelihood"].data_vars.items()
    assert scores.dims == ("chain", "draw", "date")
    assert data["log_likelihood"].attrs["meaning"]

    # Leaving a date out can only lower its density.
    loo = az.loo(data, pointwise=True)
    within = np.log(np.exp(scores - scores.max()).mean(["chain", "draw"])) + scores.max()
    assert -np.inf < (loo.elpd_loo if legacy else loo.elpd) < within.sum()
    worse = fit.to_arviz(predictive=False)
    worse["log_likelihood"][name] = scores - 1
    assert list(az.compare({"worse": worse, "fit": data}).index) == ["fit", "worse"]

    new, observed = data["posterior_predictive"][name], data["observed_data"][name]
    assert (new.isnull() == observed.isnull()).all()
    assert 0.5 < float(new.std() / observed.std()) < 2
    (az.plot_ppc if legacy else partial(az.plot_ppc_dist, backend="matplotlib"))(data)
    assert sum(len(axes.lines) for axes in pyplot.gcf().axes) > 10
    pyplot.close("all")

    data.to_netcdf(str(tmp_path / "draws.nc"))
    back = az.from_netcdf(str(tmp_path / "draws.nc"))
    xr.testing.assert_equal(back["log_likelihood"][name], scores)
    assert list(back["posterior"].data_vars) == list(fit.posterior)


def test_every_kind_that_has_draws_is_tested():
    kinds = {path.stem.rpartition("-")[0]: path for path in make.HERE.glob("*.nc")}
    drawn = {kind for kind, path in kinds.items() if "posterior" in jd.load(path)._groups}
    assert drawn == {*SAMPLED, "custom"}


@pytest.mark.parametrize("kind", ["betas", "custom"])
def test_the_other_fits_of_the_last_release_are_exported(kind, tmp_path):
    data = stored(kind).to_arviz()
    data.to_netcdf(str(tmp_path / "draws.nc"))
    if kind == "betas":
        assert np.isfinite(data["log_likelihood"]["returns"]).all()
        assert data["posterior_predictive"]["returns"].shape == (2, 5, 60, 3)


def test_the_options():
    fit = stored("sur")
    cut = fit.to_arviz(draws=10)
    for group in ("posterior", "log_likelihood", "posterior_predictive"):
        assert cut[group]["draw"].to_numpy().tolist() == [3, 7, 11, 15, 19]
    first, again, other = (
        fit.to_arviz(seed=seed)["posterior_predictive"]["returns"] for seed in (0, 0, 1)
    )
    assert first.equals(again)
    assert not first.equals(other)
    bare = fit.to_arviz(log_likelihood=False, predictive=False, periods=True)
    assert not hasattr(bare, "log_likelihood")
    assert not hasattr(bare, "posterior_predictive")
    assert isinstance(bare["observed_data"]["returns"].indexes["date"], pd.PeriodIndex)
    with pytest.raises(jd.InputError, match="at least the 2 chains"):
        fit.to_arviz(draws=1)


@pytest.mark.parametrize("path", sorted(make.HERE.glob("*.nc")), ids=lambda path: path.stem)
def test_a_notebook_shows_a_summary_as_tables(path):
    formatters = pytest.importorskip("IPython.core.formatters")
    summary = jd.load(path).summary()
    shown, _ = formatters.DisplayFormatter().format(summary)
    assert shown["text/html"].count("<table") == len(summary.tables)
