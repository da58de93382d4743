"""The ready studies. Run the validate ones with -s to see docs/validation/studies.md's figures."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import jaxdapm as jd
from benchmarks.studies import example
from jaxdapm.cli import app, runfile
from jaxdapm.families.betas import study
from jaxdapm.studies.execution import replication
from jaxdapm.studies.ready import betas, calibration, predictability, prices, term_structure
from jaxdapm.studies.run import ready_study

MODELS = Path(__file__).parents[2] / "models"
# Some chains in hundreds do not converge. They are counted, and the tests look at the counts.
pytestmark = pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")

TABLE_A1 = pd.DataFrame.from_dict(
    {
        "mcmc": [0.99, 1.00, 0.92, 1.00, 0.81, 1.00, 0.73],
        "ssvs": [0.86, 0.99, 0.75, 0.96, 0.69, 0.96, 0.46],
        "gvs": [0.86, 0.99, 0.75, 0.95, 0.69, 0.96, 0.47],
        "rjmcmc": [0.85, 0.99, 0.72, 0.94, 0.71, 0.95, 0.48],
    },
    orient="index",
)


def sample_of(case, number):
    with jax.enable_x64(True):
        return jax.device_get(replication.simulated(np.uint32(number), np.int64(0), case.simulate))


def market():
    data = jd.example_data().loc["2005":]
    predictor = data["HML"].ewm(halflife=12).mean().rename("value")
    return {"returns": data["Mkt-RF"], "predictors": predictor, "units": "percent"}


@pytest.mark.parametrize("path", sorted(MODELS.glob("study_*.toml")), ids=lambda path: path.stem)
def test_run_files_name_their_study(path):
    assert f"study_{runfile.read(path, app.COMMANDS, {}).study}" == path.stem


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("betas --estimators rolling60", "Did you mean 'rolling_60'"),
        ("prices", "needs returns"),
        ("term_structure --thin 0", "thin must be"),
        ("calibration --replications 10", "at least 50"),
    ],
)
def test_the_command_refuses_and_leaves_nothing(arguments, message, tmp_path, capsys):
    assert app.main(["study", *arguments.split(), "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("prior", betas.PRIORS.values(), ids=betas.PRIORS)
def test_the_betas_study_poses_the_models_own_problem(x64, prior):
    rng = np.random.default_rng(0)
    returns, factors = rng.normal(1, 3, (50, 2)), rng.normal(1, 2, (50, 3))
    theirs = jd.ConditionalFactorModel(returns, factors, prior=prior)._specification.problem()
    ours = jax.jit(study.pose)(returns, factors, study.by_state(prior, 3))
    jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=1e-9), ours, theirs)


def test_a_replication_of_the_prices_study_is_a_single_fit(tmp_path):
    options = example() | {"dates": 120, "estimators": "fgls", "replications": 4}
    result = ready_study("prices", **options)
    case = prices.plan(**options).cases[1]
    (returns, states), truth = sample_of(case, 3)
    fit = jd.RiskPriceModel(returns, states).fit(method="fgls", covariance="multistage")
    kept = result.replications.sel(design="120 dates, affine, constant", replication=3).squeeze()
    assert_allclose(kept["estimate"][:12], fit.prices.to_numpy().ravel(), rtol=1e-7)
    assert_allclose(kept["se"][:12], fit.prices_se.to_numpy().ravel(), rtol=1e-7)
    assert not truth["prices"][:, 1:].any()
    assert result.summary().tables["wald"].shape == (2, 3)


def test_a_study_records_the_units_that_it_was_given():
    options = example() | {"dates": 120, "estimators": "fgls", "replications": 4}
    result = ready_study("prices", **options | {"units": "percent"})
    assert result.settings["provenance"]["inputs"]["returns"]["units"] == "percent"


def test_the_real_data_earn_what_a_single_fit_says():
    data = market()
    options = {"estimators": "cv-ols", "horizons": 1, "risk_aversion": 4, "replications": 19}
    result = ready_study("predictability", **data, **options, bill=0.1, designs="constant")
    table = result.summary().tables["certainty_equivalent"].iloc[:, 0].droplevel([0, 1])
    model = jd.PredictiveModel(
        data["returns"], data["predictors"], variant="cv-ols", units="percent"
    )
    single = model.learn().portfolio(risk_aversion=4, horizon=1, risk_free=0.1)
    # The two average over different futures, which moves the weights by about a percent.
    assert table["real data"] == pytest.approx(single.certainty_equivalent, abs=0.5)
    null = result.replications["estimate"].loc["value, constant", "cv-ols"][:, 0]
    assert table["p-value"] == (1 + int((null >= table["real data"]).sum())) / 20


def test_a_percentiles_error_matches_theory():
    null = np.random.default_rng(0).uniform(size=40_000)
    values, errors = predictability._against_null(null, 0.8)
    expected = np.sqrt(np.array([1 / 12, 0.09, 0.0475, np.nan, 0.16]) / len(null))
    assert_allclose(values, [0.5, 0.9, 0.95, 0.8, 0.2], atol=4 * 0.002)
    assert_allclose(errors, expected, rtol=0.3)


@pytest.mark.validate
def test_a_chain_does_not_depend_on_its_batch_and_lowers_for_cuda():
    options = {"designs": "unrestricted", "estimators": "gvs"}
    wide = ready_study("term_structure", replications=25, batch_size=25, **options)
    narrow = ready_study("term_structure", replications=4, batch_size=2, **options)
    xr.testing.assert_allclose(narrow.replications, wide.replications.isel(replication=slice(4)))
    case = term_structure.plan(**options).cases[0]
    with jax.enable_x64(True):
        whole = jax.jit(jax.vmap(lambda key: case.estimate(key, case.simulate(key)[0])))
        keys = jax.random.split(jax.random.key(0), 2)
        assert jax.export.export(whole, platforms=["cuda"])(keys).platforms == ("cuda",)


def check_table_a1(folder):
    ours = pd.read_csv(folder / "inclusion.csv", index_col=0)
    errors = jd.load(folder / "fit.nc").statistics["mean_se"].sel(design="unrestricted").to_numpy()
    assert list(ours.index) == list(TABLE_A1.index)
    # The printed figures have the same Monte Carlo error as ours, and are rounded.
    gaps = np.maximum(np.abs(ours.to_numpy() - TABLE_A1.to_numpy()) - 0.005, 0)
    scores = gaps[1:] / (2**0.5 * errors[1:])
    print(ours.round(2), f"largest gap: {scores.max():.2f} standard errors", sep="\n")
    assert scores.max() < 3


@pytest.mark.validate
def test_table_a1(tmp_path):
    assert app.main(["run", str(MODELS / "study_term_structure.toml"), "--out", str(tmp_path)]) == 0
    check_table_a1(tmp_path)


@pytest.fixture(scope="module")
def appendix_a():
    result = ready_study("betas")
    print(result.summary())
    assert not result.counts["failed"].any()
    return result.summary().tables


@pytest.mark.validate
def test_bayesian_paths_beat_rolling_ols(appendix_a):
    rolling = appendix_a["rmse"].loc[list(betas.WINDOWS)].min().dropna()
    assert (appendix_a["rmse"].loc[list(betas.PRIORS), rolling.index] < rolling).all(axis=None)


TOO_NARROW = pytest.mark.xfail(reason="covers 81%; see docs/validation/studies.md", strict=True)
TOO_WIDE = pytest.mark.xfail(reason="covers 99%; see docs/validation/studies.md", strict=True)


@pytest.mark.validate
@pytest.mark.parametrize(
    "state",
    [
        "alpha",
        "beta_1",
        pytest.param("beta_2", marks=TOO_NARROW),
        "beta_3",
        pytest.param("log_variance", marks=TOO_WIDE),
    ],
)
def test_bands_cover(appendix_a, state):
    # Bands cover at their rate on average over the prior, not at each truth. Five points is the
    # room allowed for that. A beta that is exactly constant may be covered more often.
    coverage = appendix_a["coverage"].loc["noisy_alpha_prior", state]
    assert 0.85 < coverage <= (1 if state == "beta_3" else 0.95)


@pytest.mark.validate
@pytest.mark.parametrize("family", calibration.FAMILIES)
def test_calibration(family):
    result = ready_study("calibration", designs=family)
    print(result.summary())
    assert not result.counts["failed"].any()
    assert result.summary().tables["calibration"]["p_value"].min() > 0.005


@pytest.mark.validate
def test_calibration_finds_a_sampler_with_the_wrong_errors(monkeypatch):
    from jaxdapm.studies.calibration import sur

    right = sur.samplers(99)
    mixed = {"normal for student": (right["student"][0], right["normal"][1])}
    monkeypatch.setattr(sur, "samplers", lambda draws: mixed)
    table = ready_study("calibration", designs="sur").summary().tables["calibration"]
    print(table)
    assert table["p_value"].item() < 1e-4
