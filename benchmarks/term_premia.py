"""The bootstrap of the regression estimator beside a loop in plain NumPy."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks import harness
from benchmarks.harness import Row

BONDS = (6, *range(12, 121, 12))
SAMPLES, BLOCK = 1000, 12


class Plain(NamedTuple):
    """Adrian, Crump and Moench's estimates, in their symbols."""

    phi: np.ndarray
    lambda0: np.ndarray
    lambda1: np.ndarray
    delta: np.ndarray


def plain_estimate(factors: np.ndarray, returns: np.ndarray, short_rate: np.ndarray) -> Plain:
    """The three steps as the paper prints them, on demeaned factors."""
    states, size = factors - factors.mean(axis=0), factors.shape[1]
    terms = np.insert(states, 0, 1, axis=1)
    phi = np.linalg.lstsq(terms[:-1], states[1:])[0][1:].T
    shocks = states[1:] - states[:-1] @ phi.T
    regressors = np.hstack([terms[:-1], shocks])
    found = np.linalg.lstsq(regressors, returns)[0]
    constant, slopes, betas = found[0], found[1 : size + 1], found[size + 1 :]
    variance = np.var(returns - regressors @ found)
    convexity = (np.sum(betas * (np.cov(shocks.T) @ betas), axis=0) + variance) / 2
    prices = np.linalg.lstsq(betas.T, np.column_stack([constant + convexity, slopes.T]))[0]
    delta = np.linalg.lstsq(terms[: len(short_rate)], short_rate)[0]
    return Plain(phi, prices[:, 0], prices[:, 1:], delta)


def plain_returns(curve: np.ndarray, bonds: Sequence[int]) -> np.ndarray:
    """One-period log excess returns, from yields of 1, 2, … periods."""
    prices = -curve * np.arange(1, curve.shape[1] + 1)
    return np.column_stack([prices[1:, n - 2] - prices[:-1, n - 1] - curve[:-1, 0] for n in bonds])


def plain_bootstrap(
    curve: np.ndarray, factors: np.ndarray, starts: np.ndarray, together: bool = False
) -> list[Plain]:
    """Rebuild a history from each row of block `starts`, and estimate again.

    With `together`, the factors of all samples advance at once, and only the regressions loop.
    """
    states = factors - factors.mean(axis=0)

    def terms(path: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(path) - 1), path[:-1], path[1:]])

    returns, lagged = plain_returns(curve, BONDS), terms(states)[:, : states.shape[1] + 1]
    dynamics = np.linalg.lstsq(lagged, states[1:])[0]
    exposures = np.linalg.lstsq(terms(states), returns)[0]
    delta = np.linalg.lstsq(np.insert(states, 0, 1, axis=1), curve[:, 0])[0]
    shocks, errors = states[1:] - lagged @ dynamics, returns - terms(states) @ exposures
    misses, dates = curve[:-1, 0] - lagged @ delta, len(returns)
    rows = (starts[..., None] + np.arange(BLOCK)).reshape(len(starts), -1)[:, :dates] % dates

    def history(drawn: np.ndarray) -> np.ndarray:
        path = np.empty((dates + 1, *drawn.shape[1:]))
        path[0] = states[0]
        for date in range(dates):
            path[date + 1] = path[date] @ dynamics[1:] + drawn[date]
        return path

    paths = history(shocks[rows.T]).swapaxes(0, 1) if together else map(history, shocks[rows])
    found = []
    for path, row in zip(paths, rows, strict=True):
        rate = delta[0] + path[:-1] @ delta[1:] + misses[row]
        found.append(plain_estimate(path, terms(path) @ exposures + errors[row], rate))
    return found


def run() -> Iterator[Row]:
    import jaxdapm as jd
    from jaxdapm.families.term_structure.maths import acm, bootstrap

    yields = jd.zero_yields(jd.read_table(harness.data_file("gsw_month_end.csv")))
    model = jd.TermStructureModel(yields, units="percent")
    curve = yields.to_numpy() / 1200
    factors = model.fit(method="acm", bootstrap=0).factors.to_numpy() / 1200
    starts = np.random.default_rng(0).integers(len(curve) - 1, size=(SAMPLES, len(curve) // BLOCK))

    def alone() -> None:
        found = acm.estimate(curve, factors, BONDS)
        acm.economies(bootstrap.resample(found, SAMPLES, BLOCK, 0), found)

    ours, whole = harness.seconds(alone), harness.seconds(lambda: model.fit(method="acm"))
    loop = harness.seconds(lambda: plain_bootstrap(curve, factors, starts), 3)
    tuned = harness.seconds(lambda: plain_bootstrap(curve, factors, starts, together=True), 3)
    what = f"Term premia, {SAMPLES:,} bootstrap samples"
    yield Row(what, "s", ours, loop, "NumPy loop", "10×")
    yield Row(what, "s", ours, tuned, "NumPy, looping over the regressions only")
    yield Row(f"{what}, with the whole fit and its checks", "s", whole, loop, "NumPy loop")


if __name__ == "__main__":
    harness.main(run)
