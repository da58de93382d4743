"""`jaxdapm devices --check`: whether two devices agree on each family, and how long they take."""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import jaxdapm as jd
from jaxdapm.inference.runtime import devices

SIZE = 1e-4
"""The chance that a family on a sound device is said to disagree."""


class Estimates(NamedTuple):
    """Values, their Monte Carlo errors, and the degrees of freedom of those."""

    values: np.ndarray
    errors: np.ndarray
    freedom: np.ndarray


class Outcome(NamedTuple):
    """A family's largest gap in Monte Carlo errors, and its seconds on the CPU and on the other."""

    family: str
    gap: float
    agrees: bool
    first: tuple[float, float]
    compiled: tuple[float, float]


def _means(fit: Any) -> Estimates:
    table = fit._groups["diagnostics"].to_dataframe().query("sd > 0")
    errors = table["sd"] / table["ess_bulk"] ** 0.5
    return Estimates(table["mean"].to_numpy(), errors.to_numpy(), table["ess_bulk"].to_numpy() / 4)


def _french() -> tuple[pd.DataFrame, pd.DataFrame]:
    data = jd.example_data("french").loc["1965":"2014"]
    returns = data.filter(regex=r"^S\dV\d$").join(data.loc[:, "NoDur":"Other"])
    return jd.excess_returns(returns, data["RF"]), data[["Mkt-RF", "SMB", "HML"]]


def _betas(**options: Any) -> Estimates:
    model = jd.ConditionalFactorModel(*_french())
    return _means(model.sample(draws=100, warmup=200, thin=2, chains=8, keep_paths=8, **options))


def _predict(**options: Any) -> Estimates:
    data, replicates = jd.example_data("french").loc["1985":"2004"], 8
    past = data["Mkt-RF"].ewm(span=24).mean()
    model = jd.PredictiveModel(data["Mkt-RF"], past, variant="sv", units="percent")
    evidence = model.learn(particles=10_000, replicates=replicates, **options).evidence()
    found = evidence.log_marginal_likelihood, evidence.se, replicates - 1
    return Estimates(*np.array(found)[:, None])


def _yields(**options: Any) -> Estimates:
    model = jd.TermStructureModel(jd.TermStructureModel.simulate()[0], units="percent")
    return _means(model.sample(draws=1000, **options))


RUNS: dict[str, Callable[..., Estimates]] = {
    "betas": _betas,
    "prices": lambda **given: _means(jd.RiskPriceModel(*_french()).sample(draws=200, **given)),
    "sur": lambda **given: _means(jd.SURModel(*_french()).sample(draws=1000, **given)),
    "predict": _predict,
    "yields": _yields,
}


def compare(one: Estimates, other: Estimates) -> tuple[float, bool]:
    """The largest gap in Monte Carlo errors, and whether Bonferroni's test at `SIZE` allows all."""
    gaps = np.abs(one.values - other.values) / np.hypot(one.errors, other.errors)
    p_values = 2 * stats.t.sf(gaps, np.minimum(one.freedom, other.freedom))
    return float(gaps.max()), bool(p_values.min() * len(gaps) > SIZE)


def _timed(family: str, device: Any) -> tuple[Estimates, float]:
    began = time.perf_counter()
    with devices.using(device), warnings.catch_warnings():
        warnings.simplefilter("ignore", jd.ConvergenceWarning)  # the runs are short on purpose
        return RUNS[family](progress=False), time.perf_counter() - began


def outcomes(families: Sequence[str], device: Any) -> Iterator[Outcome]:
    """Each family runs twice on each side, so that compilation can be told from work."""
    sides = devices.find("cpu")[0], device
    for family in families:
        (on_cpu, first), (on_other, second) = (_timed(family, side) for side in sides)
        again = _timed(family, sides[0])[1], _timed(family, sides[1])[1]
        yield Outcome(family, *compare(on_cpu, on_other), (first, second), again)
