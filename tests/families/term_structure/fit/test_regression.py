"""Adrian, Crump and Moench's estimator, and its bootstrap."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxdapm as jd
from benchmarks import term_premia as plain
from jaxdapm.cli import runfile
from jaxdapm.cli.app import main
from jaxdapm.cli.commands.yields import Yields
from jaxdapm.families.term_structure.maths import acm, bootstrap, decomposition, explained

RUN_FILE = Path(__file__).parents[4] / "models" / "yields_acm.toml"
VIEWS = {"ACMY": "fitted_yield", "ACMTP": "term_premium", "ACMRNY": "risk_neutral_yield"}

pytestmark = pytest.mark.filterwarnings("ignore:The 1-month rate")


@pytest.fixture(scope="module")
def curve():
    """Yields of 1 to 120 months, in percent, from Nelson and Siegel's curve with moving betas."""
    rng, betas = np.random.default_rng(0), np.zeros((200, 3))
    for date in range(1, len(betas)):
        betas[date] = betas[date - 1] * [0.97, 0.93, 0.85] + rng.normal(0, [0.25, 0.3, 0.6])
    dates = pd.period_range("1975-01", periods=len(betas), freq="M")
    table = pd.DataFrame(betas + np.array([6, -2, 0]), dates, ["BETA0", "BETA1", "BETA2"])
    return jd.zero_yields(table.assign(TAU1=1.5)) + rng.normal(0, 0.002, (len(betas), 120))


def fitted(yields, factors=3, **options):
    options = {"method": "acm", "bootstrap": 0} | options
    return jd.TermStructureModel(yields, factors, units="percent").fit(**options)


def test_the_run_file_gives_the_new_york_feds_series(published):
    fit = runfile.read(RUN_FILE, {"yields": Yields}, {"bootstrap": "0"}).estimate()
    ours = pd.DataFrame(
        {
            f"{prefix}{years:02}": getattr(fit, view)(12 * years)
            for prefix, view in VIEWS.items()
            for years in range(1, 11)
        }
    )
    gaps = 100 * (ours - published)
    assert gaps.shape == (769, 30)
    assert (gaps.abs() < 2.5).all(axis=None)
    assert np.sqrt((gaps["ACMTP10"] ** 2).mean()) < 0.2
    assert fit.converged
    said = " ".join(str(fit.summary()).split())
    assert "115 more) from gsw_month_end.csv; turned into zero-coupon yields" in said
    assert "Short rate: 1 column (FEDFUNDS) from FEDFUNDS.csv. Reference: 30 columns" in said


def test_the_feds_daily_file_is_taken_as_it_is(real_data, published, tmp_path):
    file = str(real_data / "GSW_CurveParam.xls")
    line = ["yields", file, "--units", "percent", "--method", "acm", "--out", str(tmp_path)]
    assert main([*line, "--reference", str(real_data / "ACMTermPremium.csv")]) == 0
    fit = jd.load(tmp_path / "fit.nc")
    assert fit.term_premium(120).corr(published["ACMTP10"]) > 0.98
    assert "give short_rate" in " ".join(fit.notes)
    assert "Warning" not in " ".join(fit.notes)
    assert "This fit less the reference" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "term_premium_bands.csv").exists()


def test_the_estimates_are_those_of_the_printed_steps(curve):
    fit, yields = fitted(curve), curve.to_numpy() / 1200
    factors = fit.factors.to_numpy() / 1200
    theirs = plain.plain_estimate(factors, plain.plain_returns(yields, plain.BONDS), yields[:, 0])
    prices = fit.prices.to_numpy()
    np.testing.assert_allclose(prices[:, 1:], theirs.lambda1, rtol=1e-6)
    at_mean = prices[:, 0] / 1200 + prices[:, 1:] @ factors.mean(axis=0)
    np.testing.assert_allclose(at_mean, theirs.lambda0, rtol=1e-6)
    rate = theirs.delta[0] + (factors - factors.mean(axis=0)) @ theirs.delta[1:]
    np.testing.assert_allclose(fit.expected_short_rate(0), 1200 * rate)


def test_each_bootstrap_sample_is_that_of_a_plain_loop(curve):
    yields, factors = curve.to_numpy() / 1200, fitted(curve).factors.to_numpy() / 1200
    found = acm.estimate(yields, factors, plain.BONDS)
    starts = np.random.default_rng(0).integers(199, size=(11, 17))
    samples = bootstrap.rerun(found, found.regressions.transition[0], starts, plain.BLOCK)
    p, q = acm.economies(samples, found)
    for together in (False, True):
        loop = plain.plain_bootstrap(yields, factors, starts, together)
        theirs = plain.Plain._make(map(np.array, zip(*loop, strict=True)))
        np.testing.assert_allclose(p.dynamics[:, 1:].mT, theirs.phi, rtol=1e-6)
        np.testing.assert_allclose((p.dynamics - q.dynamics)[:, 1:].mT, theirs.lambda1, atol=1e-8)
        np.testing.assert_allclose(p.short_rate[:, 1:], theirs.delta[:, 1:], rtol=1e-6)


def test_the_correction_stops_short_of_a_unit_root():
    transitions = np.array([0.9, 0.99, 1.01]).reshape(3, 1, 1)
    low, high, explosive = bootstrap.corrected(transitions, np.array([[-0.02]])).ravel()
    assert low == pytest.approx(0.92)
    assert 0.999 < high < 1
    assert explosive == 1.01


def test_bands_follow_the_seed_and_survive_a_file(curve, tmp_path):
    first, again, other = (fitted(curve, bootstrap=50, seed=seed) for seed in (1, 1, 2))
    band = first.bands.term_premium(120)
    assert band.equals(again.bands.term_premium(120))
    assert not band.equals(other.bands.term_premium(120))
    assert first.term_premium(120).between(band["lower"], band["upper"]).all()
    assert (first.prices_se > 0).all(axis=None)
    first.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(jd.load(tmp_path / "fit.nc").bands.term_premium(120), band)
    with pytest.raises(jd.InputError, match="bootstrap=0"):
        fitted(curve).bands.term_premium(120)


def test_the_interval_of_an_r_squared_is_the_noncentral_chi_squareds():
    """With normal noise of variance V⁻¹ / n, n s′Vs is χ² about n times the true odds."""
    rng, dates = np.random.default_rng(0), 100
    root, slopes = np.tril(rng.normal(size=(3, 3))) + 2 * np.eye(3), np.array([0.1, -0.2, 0.15])
    draws = 7 + rng.normal(size=(40_000, 3)) @ np.linalg.inv(root) / np.sqrt(dates)
    found = explained.interval(slopes, root @ root.T, draws, (0.05, 0.95))
    seen, *truths = (dates * each / (1 - each) for each in (found.mean, found.lower, found.upper))
    assert seen == pytest.approx(dates * np.sum((slopes @ root) ** 2))
    error = np.sqrt(0.05 * 0.95 / len(draws))
    np.testing.assert_allclose(stats.ncx2.cdf(seen, 3, truths), [0.95, 0.05], atol=4 * error)
    tiny = explained.interval(slopes / 1000, root @ root.T, draws, (0.05, 0.95))
    assert tiny.lower == 0 < tiny.mean <= tiny.upper
    assert np.isnan(explained.interval(slopes, root * np.nan, draws, (0.05, 0.95))).all()


def test_the_feds_r_squared_lies_in_an_interval_that_a_unit_root_does_not_inflate(fed_parameters):
    fit = fitted(jd.zero_yields(fed_parameters), 5, bootstrap=200)
    band, own = fit.bands.return_r_squared(), fit.return_r_squared()
    np.testing.assert_allclose(band["mean"], own)
    assert ((band["lower"] < own) & (own < band["upper"]) & (band["upper"] < 0.5)).all()
    assert (fit.bands.return_r_squared(interval="percentile")["upper"] > 0.5).all()
    shown = fit.summary()._main.display.loc[120, "R² of returns"]
    assert shown == "{mean:.2f} [{lower:.2f}, {upper:.2f}]".format(**band.loc[120])


def test_units_change_nothing(curve):
    decimal = jd.TermStructureModel(curve / 100, 3, units="decimal").fit(method="acm", bootstrap=0)
    expected = fitted(curve).term_premium(120)
    np.testing.assert_allclose(100 * decimal.term_premium(120), expected, atol=1e-8)


def test_a_few_maturities_give_nearly_the_premium_of_all(curve):
    fit = fitted(curve[[f"{months}m" for months in (1, 3, 6, 12, 24, 36, 60, 84, 120)]])
    assert (fit.term_premium(120) - fitted(curve).term_premium(120)).abs().max() < 0.05
    assert "cubic spline" in " ".join(fit.notes)


def test_the_splice_undoes_a_bad_early_short_rate(curve):
    spoiled = curve.assign(**{"1m": curve["1m"] + (curve.index.year < 1982)})
    expected = fitted(curve).term_premium(120)
    assert (fitted(spoiled).term_premium(120) - expected).abs().mean() > 0.2
    mended = fitted(spoiled, short_rate=2 * curve["1m"] + 1)
    np.testing.assert_allclose(mended.term_premium(120), expected, atol=1e-8)
    with pytest.warns(jd.DataWarning, match="short_rate has no effect"):
        fitted(curve["1983":], short_rate=curve["1m"])


def test_an_erratic_short_end_is_warned_of_unless_it_is_spliced(fed_parameters, real_data):
    yields = jd.zero_yields(fed_parameters.loc["1965":"1984"])
    with pytest.warns(jd.DataWarning, match="erratic.*give short_rate"):
        fitted(yields, 5)
    with pytest.warns(jd.DataWarning, match="explains only"):  # in the three years since 1982
        spliced = fitted(yields, 5, short_rate=jd.read_table(real_data / "FEDFUNDS.csv"))
    assert "erratic" not in " ".join(spliced.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda y: {"bootstrap": 5}, "at least 20"),
        (lambda y: {"bootstrap": 10**20}, "memory.*Lower bootstrap"),
        (lambda y: {"free": ["level:slope"]}, 'method="ml"'),
        (lambda y: {"method": "amc"}, "acm"),
        (lambda y: {"short_rate": y[["1m", "2m"]]}, "2 columns"),
        (lambda y: {"short_rate": y["1m"].to_numpy()}, "both need dates"),
        (lambda y: {"short_rate": y["1m"]["1977":]}, "Start the yields after 1976-12"),
        (lambda y: {"short_rate": y["1m"], "splice": "1991-01"}, "earlier splice"),
    ],
)
def test_bad_options_are_refused(curve, options, message):
    with pytest.raises(jd.InputError, match=message):
        fitted(curve, **options(curve))


@pytest.mark.validate
@pytest.mark.parametrize("start", ["1961", "1990", "2005"])
def test_the_bands_cover_the_true_premium_and_r_squared(fed_parameters, start):
    """The truth is the Fed's curve's own fit; shocks and errors come in blocks of its residuals."""
    yields = jd.zero_yields(fed_parameters.loc[start:])
    weights = fitted(yields, 5).weights.to_numpy()
    factors = yields.to_numpy() @ weights.T / 1200
    truth = acm.estimate(yields.to_numpy() / 1200, factors, plain.BONDS)
    p, q = acm.economies(truth.regressions, truth)
    prices = np.array(decomposition.log_prices(q, range(1, 121)))[:, 0]
    loadings = -prices.T / np.arange(1, 121)
    errors = yields.to_numpy() / 1200 - np.insert(factors, 0, 1, axis=1) @ loadings
    errors[:, 0] = 0  # the curve's own is erratic before 1982

    def premium(p, q):
        return decomposition.forward_rate(q, 0, 120) - decomposition.forward_rate(p, 0, 120)

    true_premium = premium(p, q)[0]
    rng, dates, histories, covered = np.random.default_rng(0), len(factors), 200, []
    r_squared_covered = {24: [], 120: []}
    for seed in range(histories):
        rows = (rng.integers(dates - 1, size=(dates // 36 + 1, 1)) + np.arange(36)).ravel()
        rows, states = rows[:dates] % (dates - 1), np.ones((dates, 6))
        states[0, 1:] = factors[0]
        for date in range(1, dates):
            states[date, 1:] = states[date - 1] @ p.dynamics[0] + truth.shocks[rows[date]]
        drawn = states @ loadings + errors[rows] * (np.arange(120) >= 11)
        found = acm.estimate(drawn, drawn @ weights.T, plain.BONDS)
        economies = acm.economies(bootstrap.resample(found, 200, 12, seed), found)
        samples = premium(*economies)
        seen = np.insert(drawn[::6] @ weights.T, 0, 1, axis=1)
        lower, upper = np.quantile(samples @ seen.T, [0.05, 0.95], axis=0)
        true = states[::6] @ true_premium
        covered.append(np.mean((lower < true) & (true < upper)))
        estimate = acm.economies(found.regressions, found)
        for months, hits in r_squared_covered.items():
            hits.append(r_squared_hits((p, q), estimate, economies, months))
    error = np.std(covered) / np.sqrt(histories)
    print(f"from {start}: coverage {np.mean(covered):.3f} ± {error:.3f}")
    assert np.mean(covered) > 0.9 - 3 * error

    shares = {months: np.mean(hits, axis=0) for months, hits in r_squared_covered.items()}
    print("R², inverted and percentile:", shares)
    assert shares[120][0] > 0.9 - 3 * np.sqrt(0.9 * 0.1 / histories)
    assert shares[24][0] > shares[24][1]  # short of 90%, as the table's note says


def r_squared_hits(truth, estimate, draws, months):
    """Whether the inverted interval holds the true R², and whether the draws' percentiles do."""
    true, levels = decomposition.r_squared(*truth, months, 12)[0], (0.05, 0.95)
    own, drawn = (decomposition.return_slopes(*each, months, 12) for each in (estimate, draws))
    inverted = explained.interval(
        own[0], decomposition.factor_variance(estimate[0])[0], drawn, levels
    )
    plainly = np.nanquantile(decomposition.r_squared(*draws, months, 12), levels)
    return [lower <= true <= upper for lower, upper in (inverted[2:], plainly)]
