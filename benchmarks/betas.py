"""The reference problem: 25 portfolios on three factors, beside NumPyro's NUTS and statsmodels."""

import multiprocessing
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from statsmodels.tsa.statespace.mlemodel import MLEModel

import jaxdapm as jd
from benchmarks import arithmetic, harness
from benchmarks.harness import Row
from jaxdapm.families.betas.maths import by_state, lanes
from jaxdapm.families.betas.maths import problem as parts
from jaxdapm.families.betas.maths.problem import Problem
from jaxdapm.inference.diagnostics import diagnose
from jaxdapm.inference.panel.run import CPU_LANES
from jaxdapm.inference.runtime import compiling, resources
from jaxdapm.inference.runtime.compiling import compiled
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.kernels import kalman
from jaxdapm.kernels.random import variates

FILES = ("25_Portfolios_5x5.CSV", "F-F_Research_Data_Factors.CSV")
NUTS_WARMUP, NUTS_DRAWS = 200, 300


def reference_model() -> Any:
    returns, factors = (
        jd.read_table(harness.data_file(name)).loc["1963-07":"2013-12"] for name in FILES
    )
    return jd.ConditionalFactorModel(returns.sub(factors.pop("RF"), axis="index"), factors)


def non_centred(problem: Problem, scales: dict[str, np.ndarray]) -> None:
    """The same model and prior, as one would write it for NumPyro."""
    mean = numpyro.sample("mean", dist.Normal(scales["center"], scales["mean_sd"]))
    persistence = numpyro.sample("persistence", dist.Beta(scales["shape"], 1.0))
    sd = numpyro.sample("sd", dist.HalfNormal(scales["sd_scale"]))
    shock_sd = numpyro.deterministic("shock_sd", sd * jnp.sqrt(1 - persistence**2))
    shocks = numpyro.sample("shocks", dist.Normal().expand((len(problem.returns), *mean.shape)))
    pushes = (shock_sd * shocks).at[0].set(sd * shocks[0])
    paths = mean + kalman.accumulate(persistence, pushes)
    fitted = jnp.sum(problem.loadings[:, :, None] * paths[:, :-1], axis=1)
    numpyro.sample("returns", dist.Normal(fitted, jnp.exp(paths[:, -1] / 2)), obs=problem.returns)


@in_float64
def nuts_chain(seed: int) -> tuple[dict[str, np.ndarray], float]:
    """One chain, started as ours are from least squares. Returns its draws and its seconds."""
    specification = reference_model()._specification
    problem = specification.problem()
    began = time.perf_counter()
    start = numpyro.infer.init_to_value(values={"mean": problem.guess})
    kernel = numpyro.infer.NUTS(non_centred, init_strategy=start)
    run = numpyro.infer.MCMC(
        kernel, num_warmup=NUTS_WARMUP, num_samples=NUTS_DRAWS, progress_bar=False
    )
    run.run(
        jax.random.key(seed), problem, specification.hyperparameters, extra_fields=("~z.shocks",)
    )
    draws = jax.device_get(run.get_samples())
    return draws, time.perf_counter() - began


def rates(draws: dict[str, np.ndarray], seconds: float) -> tuple[float, float]:
    """Effective draws a second: the median over the state deviations τ, and the worst of all."""
    ess = {
        name: diagnose(draws[name].reshape(*draws[name].shape[:2], -1))["ess_bulk"]
        for name in ("mean", "persistence", "shock_sd")
    }
    return np.median(ess["shock_sd"]) / seconds, min(map(np.min, ess.values())) / seconds


def whole_fit() -> Iterator[Row]:
    """Both sides use every core, and both times include compilation and warm-up."""
    fit = reference_model().sample(draws=2500)
    seconds = fit.settings["compile_seconds"] + fit.settings["sample_seconds"]
    ours = rates({name: a.to_numpy() for name, a in fit.posterior.items()}, seconds)
    yield Row("25 portfolios: 2,500 draws", "s", seconds)
    del fit

    chains = min(resources.cores(), 4)
    with multiprocessing.get_context("spawn").Pool(chains) as pool:
        draws, seconds = zip(*pool.map(nuts_chain, range(chains)), strict=True)
    peer = rates(jax.tree.map(lambda *each: np.stack(each), *draws), max(seconds))
    yield Row("… effective draws, median τ", "draws/s", ours[0], peer[0], "NumPyro NUTS", "≥ 100×")
    yield Row("… effective draws, worst", "draws/s", ours[1], peer[1], "NumPyro NUTS", "≥ 30×")


def statsmodels_smoother(dynamics: Any, seen: Any, asset: int, method: str) -> Any:
    intercept, persistence, shock, mean, variance = (np.asarray(a)[:, asset] for a in dynamics)
    model = MLEModel(np.asarray(seen.values)[:, asset], k_states=len(mean))
    model["design"] = np.asarray(seen.loadings).T[None]
    model["obs_cov"] = np.asarray(seen.noise_variance)[None, None, :, asset]
    model["state_intercept"], model["transition"] = intercept, np.diag(persistence)
    model["selection"], model["state_cov"] = np.eye(len(mean)), np.diag(shock)
    model.ssm.initialize_known(mean, np.diag(variance))
    return model.simulation_smoother(method=method)


def sweep_once(key: Any, problem: Problem, state: Any, dtype: Any = float) -> Any:
    return by_state.build(problem, jnp.asarray(0), dtype).step(key, state)


def steps() -> Iterator[Row]:
    """The parts of a sweep on one core."""
    with jax.enable_x64(True):
        problem = jax.device_put(reference_model()._specification.problem())
        key = jax.random.key(0)
        position, prior = parts.start(key, problem), problem.coefficients
        dynamics = prior.dynamics(prior.parameters(position.coefficients.free))
        h = parts.log_noise(position)
        seen = parts.observations(problem, h)

        def milliseconds(function: Any, *arguments: Any) -> float:
            fast = compiled(function)
            return 1e3 * harness.seconds(lambda: fast(*arguments), 200)

        peers = {}
        for method in ("cfa", "kfs"):
            each = [statsmodels_smoother(dynamics, seen, i, method) for i in range(h.shape[1])]
            peers[method] = 1e3 * harness.seconds(lambda e=each: [s.simulate() for s in e], 20)
        best = min(peers, key=peers.__getitem__)
        ours = milliseconds(kalman.draw_paths, key, dynamics, seen)
        yield Row("Draw of all paths", "ms", ours, peers[best], f"statsmodels {best}", "≥ 15×")
        shape = (len(h), 5, h.shape[1])
        ours, peer = (
            milliseconds(lambda key, draw=draw: draw(key, shape, jnp.float64), key)
            for draw in (variates.normal, jax.random.normal)
        )
        yield Row("… its 75,750 normals", "ms", ours, peer, "jax.random")
        pack = jax.device_put(
            lanes.take(jax.device_get(problem), np.arange(CPU_LANES) % h.shape[1])
        )
        state = jax.jit(by_state.build(pack, jnp.asarray(0)).init)(key)
        tuned = compiling.sweep_options("cpu")
        times = [
            1e3
            * harness.seconds(partial(jax.jit(step, compiler_options=tuned), key, pack, state), 200)
            for step in (sweep_once, partial(sweep_once, dtype="float32"))
        ]
        least = 1e3 * arithmetic.least_seconds(sweep_once, key, pack, state)
        yield Row(f"A sweep of {CPU_LANES} chains", "ms", times[0], least, "arithmetic limit")
        yield Row("… in single precision", "ms", times[1], times[0], "double")
        yield Row("… at the core's peak", "GFLOP/s", arithmetic.peak() / 1e9)


def run() -> Iterator[Row]:
    jax.config.update("jax_enable_compilation_cache", False)
    yield from whole_fit()
    yield from steps()


if __name__ == "__main__":
    harness.main(run)
