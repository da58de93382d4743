"""Priors that users set, and predictors that repeat themselves."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxdapm as jd
from jaxdapm.families.predictability import named_prior
from jaxdapm.families.predictability.inputs.priors import beliefs
from jaxdapm.families.predictability.maths import priors
from jaxdapm.families.predictability.maths.problem import Observations


def test_a_firm_prior_holds_and_is_stored(sample, learn, tmp_path):
    wanted = {"variance_persistence": 0.6, "variance_shock_sd_x": 0.4}
    wanted |= {"drift_persistence": -0.3, "drift_shock_sd": 0.01}
    prior = jd.PredictivePrior(
        volatility_persistence=0.6,
        volatility_persistence_sd=1e-3,
        volatility_shock=0.4,
        volatility_shock_df=1e5,
        drift_persistence=-0.3,
        drift_persistence_sd=1e-3,
        drift_shock=0.01,
        drift_shock_df=1e5,
    )
    learn(sample.iloc[:70], "sv-dc", prior=prior).save(tmp_path / "fit.nc")
    fit = jd.load(tmp_path / "fit.nc").update(sample.iloc[:90])
    wanted["drift_shock_sd"] *= sample["market"].iloc[1:37].std(ddof=0) / np.sqrt(
        np.mean(sample["dp"].iloc[:36] ** 2)
    )
    for name, value in wanted.items():
        np.testing.assert_allclose(fit.path(name)["mean"], value, rtol=2e-3)


@pytest.mark.parametrize("per_year", [252, 52, 4, 1])
def test_defaults_keep_the_half_life_and_long_run_spread(per_year):
    for monthly, law in zip(
        priors.MONTHLY[:2], beliefs(jd.PredictivePrior(), per_year)[:2], strict=True
    ):
        assert law.persistence**per_year == pytest.approx(0.95**12)
        assert law.shock**2 / (1 - law.persistence**2) == pytest.approx(monthly.shock**2 / 0.0975)
    assert beliefs(jd.PredictivePrior(frequency="monthly"), per_year) == priors.MONTHLY


def test_the_model_draws_from_the_prior_of_its_frequency(x64, sample):
    annual = sample.set_axis(pd.period_range("1900", periods=len(sample), freq="Y"))
    prior = jd.PredictivePrior(volatility_persistence_sd=1.0)  # both ends cut it
    spec = jd.PredictiveModel(annual["market"], annual["dp"], units="decimal", prior=prior)._spec
    draw = jax.jit(priors.draw, static_argnums=(1, 3))(
        jax.random.key(0), spec.variant, spec.prior(), 4000
    )
    mean, shock = 0.95**12, 0.2 * np.sqrt((1 - 0.95**24) / 0.0975)
    assert (
        stats.kstest(draw.persistence_x, stats.truncnorm(-1 - mean, 1 - mean, mean).cdf).pvalue
        > 1e-3
    )
    assert stats.kstest(draw.shock_r**2, stats.invgamma(5, scale=5 * shock**2).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"volatility_persistence": 1}, "between -1 and 1"),
        ({"drift-shock": "none"}, "drift_shock must be"),
        ({"volatility_shock_df": 2}, "between 2"),
        ({"ties": -0.1}, "ties must be"),
        ({"frequency": "dialy"}, "Did you mean 'daily'"),
        ({"volatility_persistance": 0.9}, "Did you mean 'volatility_persistence'"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(jd.InputError, match=message):
        named_prior(settings)


def test_a_setting_that_does_nothing_is_warned_of(sample, learn):
    with pytest.warns(jd.DataWarning, match="drift_shock.*cannot affect cv"):
        learn(sample, "cv", prior=jd.PredictivePrior(drift_shock=0.1))


def test_only_frequent_repeats_are_blurred():
    change = np.array([3.0, 4.0, 0.0, 0.0, 0.0, 1.0, 1.0, 2.0, *range(3, 15), 0.0])
    blurred = priors.untie(Observations(change, change, change, change), 0.1).change
    offsets = [0, 0, 0, 0, 5**0.5, 0, (27 / 7) ** 0.5, *[0] * 14]
    np.testing.assert_allclose(blurred - change, 0.1 * np.array(offsets), atol=1e-15)


@pytest.mark.parametrize("kind", ["pegged", "rounded", "quarterly"])
def test_a_predictor_that_repeats_itself_keeps_a_variance(sample, learn, kind):
    dp, rows = sample["dp"], np.arange(len(sample))
    changed = {
        "pegged": dp.mask((rows > 45) & (rows < 110)).ffill(),
        "rounded": dp.round(1),
        "quarterly": dp.where(rows % 3 == 0).ffill(),
    }[kind]
    fit = learn(sample.assign(dp=changed), "sv-dc")
    assert np.isfinite(fit.scores).all(axis=None)
    assert fit.path("volatility_x")["mean"].min() > 0.02 * changed.diff().std()
    assert any("repeats its value" in note for note in fit.notes)
