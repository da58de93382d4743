"""Particle learning: the default run, and the bare filter against the same one in vectorised NumPy.

The default run is timed beside release 0.2.0's, first on a cold cache and then compiled. The NumPy
filter has the same proposal, statistics and parameter steps, and the same layout of one array an
entry, which is also NumPy's fastest. Neither side of that comparison refreshes paths, so each date
costs the same and eight years do.
"""

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from timeit import timeit
from typing import Any

import numpy as np

from benchmarks import commands, harness
from benchmarks.harness import Row

PARTICLES, MONTHS, TO_2008, TRAINING = 100_000, 984, 948, 36


def model(months: int = MONTHS, variant: str = "sv-dc") -> Any:
    """The market and the dividend yield, with `months` dates after training."""
    import jaxdapm as jd

    french = jd.read_table(harness.data_file("F-F_Research_Data_Factors.CSV")) / 100
    goyal = jd.read_table(harness.data_file("PredictorData2021.xlsx - Monthly.csv"))
    returns = np.log1p(french["Mkt-RF"] + french["RF"]) - np.log1p(french["RF"])
    returns = returns.loc["1926-12":].iloc[: 1 + TRAINING + months]
    predictor = np.log(goyal["D12"] / goyal["Index"])
    return jd.PredictiveModel(returns, predictor, variant=variant, units="decimal")


def _move_states(generator: Any, p: dict, u: float, w: float, r: float, dx: float) -> np.ndarray:
    """Move h and the drift in place, and return the log weights."""
    z = generator.standard_normal((3, len(p["rho"])))
    drift, extra = p["drift_persistence"] * p["drift"], (p["drift_shock"] * w) ** 2
    first = r - p["alpha"] - p["beta"] * u - drift * w
    second = dx - p["alpha_x"] - p["beta_x"] * u
    mean_r, mean_x = (p[f"intercept_{s}"] + p[f"persistence_{s}"] * p[f"h_{s}"] for s in "rx")
    w_r, w_x = 1 / p["shock_r"] ** 2, 1 / p["shock_x"] ** 2
    widening = np.sqrt(1 + extra * np.exp(-mean_r))
    rho, step_r, step_x = p["rho"] / widening, np.float32(0), np.float32(0)
    errors = first / widening * np.exp(-mean_r / 2), second * np.exp(-mean_x / 2)
    # Like the package, it finds the proposal's mode in single precision.
    e_r, e_x, rho, half, k_r, k_x = map(np.float32, (*errors, rho, 0.5 / (1 - rho**2), w_r, w_x))
    for _ in range(3):
        a, b = e_r * np.exp(-step_r / 2), e_x * np.exp(-step_x / 2)
        own_r, own_x, cross = half * a**2, half * b**2, half * rho * a * b
        pull_r, pull_x, c_rx = own_r - cross, own_x - cross, -cross / 2
        c_r, c_x = (own_r + np.maximum(pull_r, 0)) / 2, (own_x + np.maximum(pull_x, 0)) / 2
        g_r, g_x = pull_r - 0.5 - k_r * step_r, pull_x - 0.5 - k_x * step_x
        p_r, p_x = k_r + c_r, k_x + c_x
        determinant = p_r * p_x - c_rx**2
        step_r = step_r + np.clip((p_x * g_r - c_rx * g_x) / determinant, -2, 2)
        step_x = step_x + np.clip((p_r * g_x - c_rx * g_r) / determinant, -2, 2)
    root_r = np.sqrt(w_r + 0.8 * c_r)
    root_rx = 0.8 * c_rx / root_r
    root_x = np.sqrt(w_x + 0.8 * c_x - root_rx**2)
    step_r, step_x = step_r + (z[0] - root_rx * z[1] / root_x) / root_r, step_x + z[1] / root_x
    p["h_r"], p["h_x"] = mean_r + step_r, mean_x + step_x
    sd, score = np.exp(p["h_r"] / 2), second * np.exp(-p["h_x"] / 2)
    surprise, noise = first - p["rho"] * sd * score, sd**2 * (1 - p["rho"] ** 2)
    total = noise + extra
    p["drift"] = (
        drift + extra / w * surprise / total + p["drift_shock"] * np.sqrt(noise / total) * z[2]
    )
    squares = z[0] ** 2 + z[1] ** 2 - w_r * step_r**2 - w_x * step_x**2
    volume = np.log(root_r * root_x * p["shock_r"] * p["shock_x"] * np.sqrt(total))
    return (squares - p["h_x"] - score**2 - surprise**2 / total) / 2 - volume - np.log(2 * np.pi)


def _gaussian(generator: Any, precision: list, shift: list) -> list:
    """A draw for each particle, given the lower triangle of its precision."""
    size, root, solved = len(shift), [], []
    for i in range(size):
        root.append([])
        for j in range(i + 1):
            rest = precision[i][j] - sum(root[i][k] * root[j][k] for k in range(j))
            root[i].append(np.sqrt(rest) if i == j else rest / root[j][j])
        solved.append((shift[i] - sum(root[i][k] * solved[k] for k in range(i))) / root[i][i])
    drawn = [each + generator.standard_normal(len(each)) for each in solved]
    for i in reversed(range(size)):
        drawn[i] = (drawn[i] - sum(root[k][i] * drawn[k] for k in range(i + 1, size))) / root[i][i]
    return drawn


def _form(sums: dict, left: dict, right: dict) -> np.ndarray:
    return sum(
        a * sum(b * sums[max(i, j), min(i, j)] for j, b in right.items()) for i, a in left.items()
    )


def _redraw(generator: Any, prior: Any, p: dict, sums: dict, dates: int) -> None:
    """One sweep over the parameters, in place."""
    beliefs = prior.beliefs
    count, s, scale = len(p["rho"]), sums["data"], 1 / (1 - p["rho"] ** 2)
    cross, rows, known = -p["rho"] * scale, (0, 1, 3, 4), prior.precision @ prior.mean
    precision = [
        [
            (scale if i // 3 == j // 3 else cross) * s[i, j] + prior.precision[a, b]
            for b, j in enumerate(rows[: a + 1])
        ]
        for a, i in enumerate(rows)
    ]
    shift = [scale * s[2, i] + cross * s[5, i] + known[i] for i in (0, 1)]
    shift += [cross * s[i, 2] + scale * s[5, i] + known[i - 1] for i in (3, 4)]
    p["alpha"], p["beta"], p["alpha_x"], p["beta_x"] = _gaussian(generator, precision, shift)

    first, second = {0: -p["alpha"], 1: -p["beta"], 2: 1}, {3: -p["alpha_x"], 4: -p["beta_x"], 5: 1}
    squares, product = _form(s, first, first) + _form(s, second, second), _form(s, first, second)

    def density(rho: np.ndarray, angle: np.ndarray) -> np.ndarray:
        left, belief = 1 - rho**2, ((angle - prior.angle) / beliefs.angle_sd) ** 2
        return -(dates * np.log(left) + (squares - 2 * rho * product) / left + belief) / 2

    angle = np.arctanh(p["rho"])
    trial = angle + (generator.random(count) - 0.5) * 5 / np.sqrt(dates + 4)
    rho = np.tanh(trial)
    gain = density(rho, trial) - density(p["rho"], angle)
    p["rho"] = np.where(np.log(generator.random(count)) < gain, rho, p["rho"])

    for state, names, belief in (
        ("h_r", ["intercept_r", "persistence_r", "shock_r"], beliefs.volatility),
        ("h_x", ["intercept_x", "persistence_x", "shock_x"], beliefs.volatility),
        ("drift", ["drift_persistence", "drift_shock"], beliefs.drift),
    ):
        s, last, weight = sums[state], len(names) - 1, 1 / p[names[-1]] ** 2
        precision = [[weight * s[i, j] for j in range(i + 1)] for i in range(last)]
        shift = [weight * s[last, i] for i in range(last)]
        precision[0][0] += beliefs.intercept_sd**-2 * (last == 2)
        precision[-1][-1] += belief.persistence_sd**-2
        shift[-1] += belief.persistence / belief.persistence_sd**2
        law = _gaussian(generator, precision, shift)
        stationary = np.abs(law[-1]) < 1
        p |= {
            name: np.where(stationary, new, p[name]) for name, new in zip(names, law, strict=False)
        }
        errors = {i: -p[name] for i, name in enumerate(names[:-1])} | {last: 1}
        squares = belief.shock_df * belief.shock**2 + _form(s, errors, errors)
        p[names[-1]] = np.sqrt(squares / generator.chisquare(belief.shock_df + dates, count))


def numpy_filter(spec: Any, particles: int, seed: int = 0) -> np.ndarray:
    """Each date's log predictive density. Only the first draw from the prior is the package's."""
    import jax

    from jaxdapm.families.predictability.maths import priors

    generator, prior = np.random.default_rng(seed), jax.device_get(spec.prior())
    with jax.enable_x64(True):
        first = jax.jit(priors.draw, static_argnums=(1, 3))
        drawn = first(jax.random.key(seed), spec.variant, prior, particles)
    p = {name: np.asarray(value) for name, value in drawn._asdict().items() if value is not None}
    sums: dict[str, dict] = {name: {} for name in ("data", "h_r", "h_x", "drift")}
    densities = []
    for date, (u, w, r, dx) in enumerate(np.transpose(spec.observations[:4])[spec.training :]):
        old = dict(p)
        log_weights = _move_states(generator, p, u, w, r, dx)
        running = np.cumsum(np.exp(log_weights - log_weights.max()))
        densities.append(log_weights.max() + np.log(running[-1] / particles))
        ends = np.ceil(running / running[-1] * particles - generator.random()).astype(int)
        parents = np.repeat(np.arange(particles), np.diff(ends, prepend=0))
        a, b = np.exp(-p["h_r"] / 2), np.exp(-p["h_x"] / 2)
        vectors = {
            "data": [a, a * u, a * (r - p["drift"] * w), b, b * u, b * dx],
            "drift": [old["drift"], p["drift"]],
        } | {name: [np.ones(particles), old[name], p[name]] for name in ("h_r", "h_x")}
        for name, v in vectors.items():
            for i, j in zip(*np.tril_indices(len(v)), strict=True):
                sums[name][i, j] = (sums[name].get((i, j), 0) + v[i] * v[j]).take(parents)
        p = {name: value.take(parents) for name, value in p.items()}
        _redraw(generator, prior, p, sums, date + 1)
    return np.array(densities) - np.log(spec.scale.excess * spec.scale.change)


def learn(months: int = MONTHS, particles: int = PARTICLES) -> Any:
    """One replicate of the bare filter, with all its summaries."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # October 1987 collapses a filter that cannot refresh
        return model(months).learn(particles=particles, replicates=1, refresh=False, progress=False)


def bare(months: int = 96) -> Row:
    """The filter without refreshes, against NumPy. They take turns, as a machine's speed drifts."""
    spec = model(months)._spec
    learn(months=2), learn(months, particles=100)  # compile the filter, and the summaries
    numpy_filter(model(2)._spec, PARTICLES)  # and the draw from the prior
    sides = (lambda: learn(months), lambda: numpy_filter(spec, PARTICLES))
    times = np.median([[timeit(side, number=1) for side in sides] for _ in range(5)], axis=0)
    return Row(f"SV-DC, {PARTICLES:,} particles, {months} months", "s", *times, "NumPy", "3×")


DEFAULT_RUNS = f"""
import sys, time
import jaxdapm as jd

data, lengths = jd.read_table("data.csv"), list(map(int, sys.argv[1:]))
for seed, months in enumerate(lengths):
    rows = data.iloc[: {1 + TRAINING} + months]
    model = jd.PredictiveModel(rows["returns"], rows["predictor"], units="decimal")
    if months != lengths[0]:
        model.learn(replicates=2)  # another length has a program of its own
    began = time.perf_counter()
    fit = model.learn(seed=seed)
    print(figures := f"{{time.perf_counter() - began}} {{fit.evidence().se}}")
    print(months, "months: seconds and error", figures, file=sys.stderr)
"""
"""It uses only what both releases have."""


def default_runs(folder: Path, package: Path | None, *lengths: int) -> np.ndarray:
    """The seconds of `learn()` for each length and its log evidence's errors, in a new process."""
    place, spec = commands.cold(folder, package), model(TO_2008)._spec
    data = spec.returns.to_frame("returns").assign(predictor=spec.predictor)
    data.rename_axis("date").to_csv(place["cwd"] / "data.csv")
    command = [sys.executable, "-c", DEFAULT_RUNS, *map(str, lengths)]
    return np.loadtxt(subprocess.check_output(command, text=True, **place).splitlines()).T


def run() -> Iterator[Row]:
    """The rows of the table."""
    with tempfile.TemporaryDirectory() as name:
        release = commands.release(folder := Path(name))
        (cold, warm, half), errors = default_runs(folder, None, TO_2008, TO_2008, TO_2008 // 2)
        earlier, earlier_errors = default_runs(folder, release, TO_2008, TO_2008)
    yield Row("Default SV run, 1927 to 2008, cold cache", "s", cold, earlier[0], "0.2.0", "2×")
    yield Row("… compiled", "s", warm, earlier[1], "0.2.0", "2×")
    ours, theirs = (np.sqrt(np.mean(each[:2] ** 2)) for each in (errors, earlier_errors))
    yield Row("… error of the log evidence, over both", "", ours, theirs, "0.2.0", "no larger")
    yield Row("… time over that of half the dates", "", warm / half, target="at most 3")
    yield bare()
    code = "from benchmarks.predictability import learn; learn()"
    yield Row(
        f"… peak memory, {MONTHS} months", "GB", harness.peak_gigabytes(code), target="under 2"
    )


if __name__ == "__main__":
    harness.main(run)
