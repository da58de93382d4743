"""Intervals against simulation. Run with -s to see the figures of docs/validation/prices.md."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxdapm.families.prices.maths import estimators, reweighting
from jaxdapm.families.prices.maths.estimators import AFFINE_ONLY, PAPER_METHODS, arrange, infer
from jaxdapm.families.prices.maths.problem import PRICES
from jaxdapm.families.prices.maths.simulate import simulate

pytestmark = [pytest.mark.validate, pytest.mark.usefixtures("x64")]

SAMPLES, DATES, BATCH = 2000, 2000, 100
KERNELS = {"affine": 0.0, "exponential": 1.0}


@jax.jit
def simulated(batch, parameters, convexity):
    keys = jax.random.split(jax.random.key(batch), BATCH)
    return jax.vmap(lambda key: simulate(key, parameters, DATES, convexity=convexity))(keys)


@functools.cache
def estimator(prices, method, covariance="multistage", forecasting=None):
    def one(returns, states, convexity, observed):
        panel = arrange(returns, states, prices, forecasting=forecasting, observed=observed)
        convexity = None if method in AFFINE_ONLY else convexity
        if covariance == "bootstrap":
            key = jax.random.key((1e9 * returns[1, 0]).astype(int))
            return reweighting.bootstrap(key, panel, method, resamples=200, convexity=convexity)
        return infer(panel, method, covariance=covariance, convexity=convexity)

    return jax.jit(jax.vmap(one, (0, 0, None, None)))


def study(functions, parameters, convexity, alter=lambda r, x, batch: (r, x), observed=None):
    results = {name: [] for name in functions}
    for batch in range(SAMPLES // BATCH):
        data = alter(*simulated(batch, parameters, convexity), batch)
        for name, function in functions.items():
            results[name].append(jax.device_get(function(*data, convexity, observed)))
    return {
        name: jax.tree.map(lambda *parts: np.concatenate(parts), *batches)
        for name, batches in results.items()
    }


def coverage(result, parameters):
    prices = parameters.prices[:, : result.premia.shape[-1]]
    triples = (
        (result.parameters.prices, result.prices_se, prices),
        (result.parameters.betas, result.betas_se, parameters.betas),
        (result.premia, result.premia_se, parameters.betas @ prices),
    )
    return np.concatenate(
        [(np.abs(a - b) < 1.96 * se).mean(axis=0).ravel() for a, se, b in triples]
    )


def require_coverage(label, results, parameters):
    shares = {name: coverage(result, parameters) for name, result in results.items()}
    for name, share in shares.items():
        print(f"\n{label}, {name}: {100 * share.min():.2f} to {100 * share.max():.2f}", end="")
    assert all(share.min() >= 0.93 and share.max() <= 0.97 for share in shares.values())


def methods_of(kernel):
    return [method for method in PAPER_METHODS if kernel == "affine" or method not in AFFINE_ONLY]


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("prices", PRICES)
def test_intervals_cover_and_efficiency_is_ordered(truth, prices, kernel):
    functions = {method: estimator(prices, method) for method in methods_of(kernel)}
    results = study(functions, truth(prices), KERNELS[kernel])
    variance = {
        name: {m: np.var(pick(r), axis=0).sum() for m, r in results.items()}
        for name, pick in {
            "prices": lambda r: r.parameters.prices,
            "betas": lambda r: r.parameters.betas,
            "premia": lambda r: r.premia,
            "dynamics": lambda r: r.parameters.dynamics,
        }.items()
    }
    ratios = {n: {m: v / by["ols"] for m, v in by.items()} for n, by in variance.items()}
    for name, by in ratios.items():
        print(f"\nvariance of {name}:", *(f"{m} {v:.3f}" for m, v in by.items()), end="")
    require_coverage(f"{kernel}, {prices}", results, truth(prices))
    assert ratios["prices"]["fgls"] < 1
    assert ratios["betas"]["lml"] < 1
    if prices == "constant":  # Theorem 5
        assert ratios["dynamics"]["lml"] < 1
    if kernel == "exponential":
        assert ratios["prices"]["lml"] < ratios["prices"]["fgls"]
        return
    assert ratios["betas"]["4fgls"] < min(1, ratios["betas"]["4ols"])
    assert ratios["premia"]["4fgls"] < min(ratios["premia"][m] for m in ("ols", "fgls", "4ols"))
    for name in ("prices", "betas"):  # Theorem 4: all three reach the bound
        assert ratios[name]["lml"] == pytest.approx(ratios[name]["4fgls"], rel=0.02)
        assert ratios[name]["mle"] == pytest.approx(ratios[name]["4fgls"], rel=0.02)


def disturbed(parameters, convexity, heteroskedastic):
    """Adds a common shock, whose variance can depend on the last and the present states."""
    loadings = np.linspace(1.0, 0.4, 8)

    def alter(returns, states, batch):
        shock = np.random.default_rng(batch).normal(size=returns.shape[:2])
        if heteroskedastic:
            mean = np.linalg.solve(
                np.eye(2) - parameters.dynamics[:, 1:], parameters.dynamics[:, 0]
            )
            above = np.asarray(states) > mean
            # Each indicator holds half of the time, so the variance stays 1.
            shock *= np.sqrt(0.1 + 0.9 * above[..., 0] + 0.9 * np.roll(above[..., 1], 1, axis=1))
        extra = convexity / 2 * loadings**2
        return jnp.asarray(np.asarray(returns) + shock[..., None] * loadings - extra), states

    return alter


@pytest.mark.parametrize("kernel", KERNELS)
def test_robust_intervals_cover_where_the_papers_do_not(truth, kernel):
    functions = {m: estimator("dynamic", m, "robust") for m in methods_of(kernel)}
    functions["paper"] = estimator("dynamic", "fgls")
    results = study(functions, truth(), KERNELS[kernel], disturbed(truth(), KERNELS[kernel], True))
    worst = coverage(results.pop("paper"), truth()).min()
    print(f"\nmultistage at worst {100 * worst:.2f}", end="")
    require_coverage(f"robust, {kernel}", results, truth())
    assert worst < 0.9


@pytest.mark.parametrize("kernel", KERNELS)
def test_shanken_intervals_cover_under_correlation(truth, kernel):
    parameters, convexity = truth("constant"), KERNELS[kernel]
    functions = {m: estimator("constant", m, "shanken") for m in ("ols", "lml")}
    results = study(functions, parameters, convexity, disturbed(parameters, convexity, False))
    require_coverage(f"shanken, {kernel}", results, parameters)


def test_bootstrap_intervals_cover(truth):
    def shortened(returns, states, batch):
        return returns[:, :500], states[:, :500]

    functions = {"4fgls": estimator("static", "4fgls", "bootstrap")}
    require_coverage(
        "bootstrap", study(functions, truth("static"), 0.0, shortened), truth("static")
    )


def test_unbalanced_panel_with_a_state_that_does_not_forecast(truth):
    parameters = truth()._replace(prices=truth().prices * [1, 1, 0])
    dates = np.arange(DATES)[:, None]
    observed = (dates >= 150 * np.arange(8)) & (dates < DATES - 100 * (np.arange(8) % 3))
    cases = [("4fgls", "multistage"), ("lml", "multistage"), ("ols", "robust")]
    functions = {" ".join(case): estimator("dynamic", *case, (0,)) for case in cases}
    results = study(functions, parameters, 0.0, observed=observed)
    require_coverage("unbalanced", results, parameters)


def test_wald_test_has_its_size(truth):
    parameters = truth()._replace(prices=truth().prices * [1, 0, 0])
    result = study({"fgls": estimator("dynamic", "fgls")}, parameters, 0.0)["fgls"]
    rejected = np.mean(jax.vmap(estimators.constant_price_test)(result)[1] < 0.05, axis=0)
    print("\nWald test rejects", rejected, end="")
    assert np.abs(rejected - 0.05).max() <= 0.02
