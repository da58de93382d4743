"""The posterior, from the user's side."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxdapm as jd
from benchmarks.term_structure import plain_posterior
from jaxdapm.cli import runfile
from jaxdapm.cli.commands.demo import DEMOS
from jaxdapm.cli.commands.yields import Yields
from jaxdapm.families.term_structure.analyses.simulation import simulate_yields
from jaxdapm.families.term_structure.analyses.views import _bands
from jaxdapm.families.term_structure.maths import pricing, study
from jaxdapm.families.term_structure.maths.bayes import posterior, sweep
from jaxdapm.families.term_structure.maths.bayes.prior import g_prior
from jaxdapm.families.term_structure.maths.maximum import maximum
from jaxdapm.families.term_structure.maths.problem import moments
from jaxdapm.families.term_structure.maths.simulate import (
    WEIGHTS,
    design,
    simulate,
)
from jaxdapm.inference.runtime.compiling import one_off
from jaxdapm.results import convergence

RUN_FILE = Path(__file__).parents[4] / "models" / "yields_bauer.toml"
short = pytest.mark.filterwarnings("ignore::jaxdapm.ConvergenceWarning")


def largest_gap(first, second):
    """Between two posteriors' means and variances, in Monte Carlo errors."""
    shared = [name for name in first if name in second]
    center = first[shared].mean(("chain", "draw"))
    gaps = []
    for power in (1, 2):
        a, b = (
            convergence.diagnostics((each[shared] - center) ** power).to_dataframe()
            for each in (first, second)
        )
        errors = np.sqrt(a["sd"] ** 2 / a["ess_bulk"] + b["sd"] ** 2 / b["ess_bulk"])
        gaps.append(((a["mean"] - b["mean"]).abs() / errors).max())
    return max(gaps)


def test_models_inclusion_and_draws_tell_one_story(sampled):
    assert sampled.converged
    models, inclusion = sampled.models(64), sampled.inclusion
    indicators = np.array([list(code) for code in models["indicators"]]) == "1"
    np.testing.assert_allclose(models["probability"] @ indicators, inclusion)
    assert models.index[0] == ", ".join(inclusion.index[indicators[0]])
    assert models["probability"].is_monotonic_decreasing
    assert sampled.posterior["p_persistence"].max() < 1
    assert ((sampled.posterior["prices"] != 0) == sampled.posterior["included"]).all()
    premium = sampled.term_premium(120)
    assert list(premium) == ["mean", "sd", "lower", "upper"]
    assert ((premium["lower"] < premium["mean"]) & (premium["mean"] < premium["upper"])).all()


def test_the_posteriors_prices_are_laid_out_as_the_estimates_are(sampled):
    risk, driver = sampled.weights.index
    draws = sampled.posterior["prices"].sel(price=f"{risk}:{driver}")
    assert sampled.prices.loc[risk, driver] == pytest.approx(float(draws.mean()))
    assert sampled.prices_se.loc[risk, driver] == pytest.approx(float(draws.std()))


def test_bands_leave_out_the_draws_without_a_value():
    draws, index = np.array([[1, np.nan, 3], [2, np.nan, 6]]), pd.RangeIndex(2)
    np.testing.assert_allclose(_bands(draws, index), [[2, 1, 1.1, 2.9], [4, 2, 2.2, 5.8]])
    assert _bands(draws * np.nan, index).isna().all(axis=None)
    assert _bands(draws[:0], index[:0]).shape == (0, 4)


@short
def test_a_long_sample_reveals_the_one_priced_risk():
    model = jd.TermStructureModel(simulate_yields(dates=5000), 2, units="percent", weights=WEIGHTS)
    fit = model.sample(draws=500, warmup=500, chains=1)
    assert fit.models().index[0] == "factor_1:factor_2"
    prices = fit.posterior["prices"].sel(price="factor_1:factor_2")
    assert abs(prices.mean() + 0.0375) < 3.5 * prices.std()


def test_simulated_yields_start_from_their_stationary_law(x64):
    truth, bonds = design("unrestricted")
    keys = jax.random.split(jax.random.key(0), 2000)
    ends = one_off(jax.vmap(lambda key: simulate(key, truth, bonds, 100)[::99]))(keys)
    for first, last in np.asarray(ends).transpose(2, 1, 0):
        assert stats.ks_2samp(first, last).pvalue > 0.001


@short
def test_the_prior_moves_probabilities_and_not_bayes_factors(simulated, sampled):
    def sample(**prior):
        model = jd.TermStructureModel(simulated, 2, units="percent", weights=WEIGHTS, **prior)
        return model.sample(draws=4000, warmup=1000, chains=1, thin=2)

    eager, vague = sample(prior_inclusion=0.75), sample(g=10_000)
    assert eager.inclusion.sum() - 0.2 > sampled.inclusion.sum() > vague.inclusion.sum() + 0.2
    first, second = sampled.models().index[:2]
    factors = eager.models(64)["bayes_factor"]
    expected = sampled.models()["bayes_factor"][second]
    assert factors[second] / factors[first] == pytest.approx(expected, rel=0.3)


@short
def test_another_data_set_reuses_the_programs_and_a_seed_fixes_the_draws(sampled, monkeypatch):
    yields = simulate_yields("unrestricted", seed=5)[:200]
    # Every large program prices bonds, so tracing one again would fail.
    monkeypatch.delattr(pricing, "loadings")
    options = {"draws": 20, "warmup": 20, "chains": 2, "selection": "collapsed"}
    model = jd.TermStructureModel(yields, 2, units="percent")
    first, again = (model.sample(free=[1, 1, 1, 0, 1, 1], **options) for _ in range(2))
    assert first.posterior.equals(again.posterior)
    assert first.inclusion["slope:level"] == 0


@short
def test_awkward_names_pass_through_file_report_and_plots(simulated, tmp_path):
    names = ["<script>=1+1", "$R_f$ & 5% a/b"]
    weights = pd.DataFrame(WEIGHTS, names)
    model = jd.TermStructureModel(simulated, 2, units="percent", weights=weights)
    fit = model.sample(draws=50, warmup=100, chains=2)
    fit.save(tmp_path / "fit.nc")
    loaded = jd.load(tmp_path / "fit.nc")
    assert loaded.inclusion.index[4] == ":".join(names)
    assert str(loaded.summary()) == str(fit.summary())
    for ours, theirs in zip(fit._exports(), loaded._exports(), strict=True):
        pd.testing.assert_frame_equal(ours.frame, theirs.frame)
    page = loaded.report(tmp_path / "report.html").read_text()
    assert "<script>" not in page
    assert "&lt;script&gt;=1+1" in page


@short
@pytest.mark.validate
def test_a_checkpoint_with_real_eigenvalues_goes_on_with_them(simulated, tmp_path):
    def sample(**form):
        model = jd.TermStructureModel(simulated, 2, units="percent", **form)
        return model.sample(draws=20, warmup=20, chains=1, checkpoint=tmp_path / "run")

    begun = sample(eigenvalues="real")
    with pytest.warns(jd.DataWarning, match='begun with eigenvalues="real"'):
        assert sample().posterior.equals(begun.posterior)
    with pytest.raises(jd.InputError, match="another run"):
        sample(eigenvalues="general")


def replicate(key):
    """Table A.1's statistics on one sample of the unrestricted design, by the default sampler."""
    truth, bonds = design("unrestricted")
    data_key, chain_key = jax.random.split(key)
    data = moments(simulate(data_key, truth, bonds, 300), bonds)
    estimates = maximum(data, jax.numpy.ones(6, bool), starts=1).parameters
    prior = g_prior(estimates, data, 100.0, np.full(6, 0.5), stationary=True)
    problem = posterior.problem(posterior.Method("collapsed"), data, prior, estimates)
    sampler = sweep.build(problem, jax.numpy.asarray(300))

    def advance(state, key):
        state, _ = sampler.step(key, state)
        return state, sampler.record(state)

    start_key, step_key = jax.random.split(chain_key)
    _, draws = jax.lax.scan(advance, sampler.init(start_key), jax.random.split(step_key, 1000))
    return study.chosen_models({name: values[300:] for name, values in draws.items()})


def test_the_whole_estimator_lowers_for_cuda_over_a_batch(x64):
    keys = jax.random.split(jax.random.key(0), 3)
    exported = jax.export.export(jax.jit(jax.vmap(replicate)), platforms=["cuda"])(keys)
    assert [shape.shape for shape in exported.out_avals] == [(3, 6)] * 3


@pytest.mark.validate
def test_the_unrestricted_design_gives_the_papers_table(x64):
    results = list(map(jax.jit(replicate), jax.random.split(jax.random.key(0), 100)))
    ours = np.array([[*each["inclusion"], each["modal"].all()] for each in results])
    print("inclusion and share correct", ours.mean(axis=0).round(2))
    printed = [0.86, 0.99, 0.75, 0.95, 0.69, 0.96, 0.47]
    # Both are means of 100 samples, and the paper's are rounded.
    tolerance = 3 * np.sqrt(2 / 100) * ours.std(axis=0) + 0.005
    assert (np.abs(ours.mean(axis=0) - printed) < tolerance).all()


@pytest.mark.validate
def test_gibbs_and_nuts_agree(liu_wu):
    model = jd.TermStructureModel(liu_wu.loc["1990":"2007"], units="percent")
    free = ["level:const", "level:level", "level:slope", "slope:level"]
    gibbs, nuts = model.sample(free=free), model.sample(free=free, sampler="nuts")
    gap = largest_gap(gibbs.posterior, nuts.posterior)
    print(f"Gibbs and NUTS: largest gap {gap:.2f}", gibbs, nuts)
    assert gibbs.converged
    assert nuts.converged
    assert gap < 4


@pytest.mark.validate
def test_the_papers_sampler_in_numpy_has_the_same_posterior(simulated, estimates):
    model = jd.TermStructureModel(
        simulated, 2, units="percent", weights=WEIGHTS, eigenvalues="real"
    )
    sampled = model.sample(draws=1500, warmup=1000, chains=2, thin=2)
    # The paper's proposals have the conditional spread, and here seldom reach the tails of Σ.
    gap = largest_gap(sampled.posterior, plain_posterior(estimates, 8000, widen=2))
    print(f"NumPy: largest gap {gap:.2f}")
    assert gap < 4


@pytest.mark.validate
def test_the_run_file_converges_and_repeats_across_seeds(real_data):
    first, second = (
        runfile.read(RUN_FILE, {"yields": Yields}, {"seed": seed, "quiet": "true"}).estimate()
        for seed in "01"
    )
    difference = (first.inclusion - second.inclusion).abs().max()
    print(first, second, f"inclusion differs by {difference:.4f}", first.models(3), sep="\n")
    assert first.converged
    assert second.converged
    assert difference < 0.03


@pytest.mark.validate
def test_the_demo_converges():
    assert DEMOS["yields"](False).converged
