"""Weights against quadrature and dynamic programming; the rest against algebra."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxdapm as jd
from jaxdapm.families.predictability.maths import allocation, performance, simulate, study
from jaxdapm.families.predictability.maths.allocation import Investor
from jaxdapm.families.predictability.maths.problem import VARIANTS, Draw

NODES, MASSES = np.polynomial.hermite_e.hermegauss(7)
MASSES = MASSES / MASSES.sum()


def weight(draw, horizon, holding=12, risk_aversion=4.0, bounds=(-2.0, 3.0)):
    draw = jax.tree.map(lambda value: np.broadcast_to(value, 400).astype(np.float32), draw)
    normals, investor = allocation.shocks(400, horizon, holding), Investor(risk_aversion, *bounds)
    futures = allocation.futures(draw, 0.0, simulate.UNSCALED, normals, investor)
    return float(allocation.best_weight(*futures, investor))


def by_quadrature(mean, sd, risk_aversion):
    excess = np.expm1(mean + sd * NODES)
    return optimize.brentq(lambda w: MASSES @ (excess * (1 + w * excess) ** -risk_aversion), 0, 1.5)


IID = Draw(0.003, 0.0, 0.0, -0.02, -0.9, np.log(0.05**2), np.log(0.05**2))


@pytest.mark.parametrize(("horizon", "risk_aversion"), [(1, 4.0), (12, 4.0), (12, 2.0), (120, 6.0)])
def test_without_predictability_every_horizon_is_myopic(x64, horizon, risk_aversion):
    months = min(horizon, 12)
    expected = by_quadrature(0.003 * months, 0.05 * months**0.5, risk_aversion)
    # Beyond a year, chance correlations among 1,200 pairs of futures pass for hedges.
    tolerance = 0.005 if horizon <= 12 else 0.03
    assert weight(IID, horizon, 12, risk_aversion) == pytest.approx(expected, abs=tolerance)


def test_uncertainty_about_the_mean_adds_to_the_variance(x64):
    doubt = 0.008 * stats.norm.ppf((np.arange(400) + 0.5) / 400)
    expected = by_quadrature(0.036, np.hypot(0.05 * 12**0.5, 12 * 0.008), 4.0)
    assert weight(IID._replace(alpha=0.003 + doubt), 12) == pytest.approx(expected, abs=0.005)


def test_the_hedging_demand_is_that_of_dynamic_programming(x64):
    alpha, beta, phi, rho, sd, sd_x, years = 0.03, 0.15, 0.85, -0.85, 0.17, 0.14, 6
    grid, choices = np.linspace(-1.5, 1.5, 121), np.linspace(0, 1, 401)
    first, second = np.meshgrid(NODES, NODES, indexing="ij")
    excess = np.expm1(alpha + beta * grid[:, None, None] + sd * first)
    following = phi * grid[:, None, None] + sd_x * (rho * first + (1 - rho**2) ** 0.5 * second)
    growth = (1 + choices[:, None, None, None] * excess) ** -3.0 * np.outer(MASSES, MASSES)
    value, today = np.ones_like(grid), []
    for _ in range(years):
        expected = (growth * np.interp(following, grid, value)).sum(axis=(2, 3))
        value = expected.min(axis=0)
        today.append(choices[expected[:, 60].argmin()])
    draw = Draw(alpha, beta, 0.0, phi - 1, rho, 2 * np.log(sd), 2 * np.log(sd_x))
    ours = [weight(draw, horizon, 1, bounds=(0.0, 1.0)) for horizon in (1, 2, years)]
    assert today[-1] - today[0] > 0.1
    np.testing.assert_allclose(ours, [today[0], today[1], today[-1]], atol=0.02)


def test_no_weight_risks_ruin_within_four_deviations(x64):
    bold = weight(IID._replace(alpha=0.02), 12, risk_aversion=0.2, bounds=(-2.0, 50.0))
    assert bold == pytest.approx(0.99 / -np.expm1(0.24 - 4 * 0.05 * 12**0.5), rel=1e-4)
    assert weight(IID._replace(alpha=0.05), 1) == pytest.approx(3.0)


def test_realised_results_by_hand(x64):
    weights, market, bill = np.array([0.5, 2.0]), np.array([0.1, -0.05]), np.array([0.01, 0.02])
    trades = np.array([0.5, 2.0 - 0.55 / 1.05])
    gross = np.array([1.01 * 1.05, 1.02 * 0.9]) * (1 - 0.01 * trades)
    record = performance.realise(weights, np.log1p(market), bill, 3.0, 0.01, 12)
    assert record.turnover == pytest.approx(trades.mean())
    assert record.certainty_equivalent == pytest.approx(np.mean(gross**-2) ** -6 - 1)
    assert record.sharpe == pytest.approx((gross - 1 - bill).mean() / (gross - bill).std(ddof=1))
    logarithmic = performance.realise(weights, np.log1p(market), bill, 1.0, 0.01, 12)
    assert logarithmic.certainty_equivalent == pytest.approx(gross.prod() ** 6 - 1)
    ruined = performance.realise(weights, np.log1p([0.1, -0.6]), bill, 3.0, 0.0, 12)
    assert ruined.certainty_equivalent == -1


def test_a_weight_earns_the_next_dates_return(sample, fitted):
    held = fitted("cv").portfolio(horizon=24)
    expected = (held.weights.shift() * np.expm1(sample["market"])).dropna()
    pd.testing.assert_series_equal(held.returns, expected, check_names=False)
    curve = fitted("cv").term_structure()
    assert curve.loc[2].tolist() == [held.weights.iloc[-1], held.hedging.iloc[-1]]


def test_the_moments_of_a_constant_mean_are_students(sample, fitted):
    table, returns = fitted("cv-cm").moments(), sample["market"].iloc[1:]
    count = len(returns)
    variance = returns.var() * (count - 1) / (count - 4) * (1 + 1 / count)
    assert table.loc["data", "kurtosis"] == pytest.approx(stats.kurtosis(returns) + 3)
    for row in ("conditional", "unconditional"):
        assert table.loc[row, "mean"] == pytest.approx(12 * returns.mean(), abs=0.003)
        assert table.loc[row, "sd"] == pytest.approx((12 * variance) ** 0.5, rel=0.01)
    moving = fitted("sv-dc").moments()["kurtosis"]
    assert moving["unconditional"] > moving["conditional"] > 3


@pytest.mark.parametrize("volatility", [False, True])
def test_the_nulls_have_the_datas_moments_and_no_predictability(x64, sample, volatility):
    returns, predictor = sample.to_numpy().T
    keys = jax.random.split(jax.random.key(0), 4000)
    null = jax.jit(
        jax.vmap(lambda key: simulate.simulate_null(key, returns, predictor, volatility))
    )
    drawn, state = jax.device_get(null(keys))
    lagged = state[:, :-1].ravel()
    slope = stats.linregress(lagged, drawn[:, 1:].ravel())
    assert abs(slope.slope) < 6 * slope.stderr  # moving volatility makes that error too small
    persistence = stats.linregress(predictor[:-1], predictor[1:]).slope
    assert stats.linregress(lagged, state[:, 1:].ravel()).slope == pytest.approx(
        persistence, abs=0.005
    )
    assert drawn.mean() == pytest.approx(returns[1:].mean(), abs=3e-4)
    assert drawn[:, 90:].std() == pytest.approx(returns[1:].std(), rel=0.04)
    assert (stats.kurtosis(drawn[:, 90:], axis=None) > 2) == volatility

    def errors(returns, predictor):
        change = predictor[..., 1:] - persistence * predictor[..., :-1]
        return np.corrcoef(returns[..., 1:].ravel(), change.ravel())[0, 1]

    late = errors(drawn[:, 90:], state[:, 90:])
    assert late == pytest.approx(errors(returns, predictor), abs=0.01)


def test_the_null_recovers_the_law_of_two_volatilities(x64):
    generator, count = np.random.default_rng(0), 2_000_000
    h = generator.multivariate_normal([0, 0], [[0.5, 0.3], [0.3, 0.4]], count)
    errors = np.exp(h / 2) * generator.multivariate_normal([0, 0], [[1, -0.9], [-0.9, 1]], count)
    null = jax.jit(simulate.calibrate_null, static_argnums=2)(*errors.T, True)
    own = null.shock_r**2 / (1 - simulate.NULL_PERSISTENCE**2)
    np.testing.assert_allclose([own, own * null.spillover, null.rho], [0.5, 0.3, -0.9], atol=0.03)


def test_a_model_simulates_its_null_on_its_own_dates(sample):
    model = jd.PredictiveModel(sample["market"], sample["dp"], units="decimal")
    null = model.simulate_null(seed=1)
    assert null.index.equals(sample.index) and not null.equals(model.simulate_null(seed=2))


@pytest.mark.parametrize("name", ["cv", pytest.param("sv", marks=pytest.mark.validate)])
def test_the_pure_estimator_vmaps_and_agrees_with_the_fit(x64, sample, fitted, name):
    design = study.Design(VARIANTS[name], particles=4000, draws=400)

    def invest(key, returns, predictor):
        scale, _, draws = study.learn(key, design, returns, predictor)
        return study.invest(
            design, scale, draws, returns, predictor, 0.0, Investor(4.0, -2.0, 3.0), 1
        )[0]

    data = np.stack([sample.to_numpy().T, sample.to_numpy()[::-1].T], axis=1)
    weights = jax.jit(jax.vmap(invest))(jax.random.split(jax.random.key(0)), *data)
    gap = np.abs(weights[0] - fitted(name).portfolio().weights.to_numpy())
    # 400 draws leave σ², and so the weight, an error of 1.2% at first. Particles add their own.
    allowed = (0.05 if name == "cv" else 0.15) * np.abs(weights[0]).mean()
    assert gap.mean() < allowed < np.abs(weights[0] - weights[1]).mean()
