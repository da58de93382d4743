"""A block bootstrap of the regression estimator, corrected for the bias of its VAR.

A sample strings together blocks of the VAR's innovations, with the errors of the returns and of the
short rate at the same dates. Least squares understates persistence, and a plain bootstrap would do
so twice. So samples come from a corrected VAR, and each is corrected in turn, as Kilian proposed.
"""

import numpy as np
from jaxtyping import Float, Int

from jaxdapm.families.term_structure.maths.acm import Estimate, Regressions

PILOT = 200
"""Samples that measure the bias."""

_AT_ONCE = 8
"""Samples whose dates are in memory together: few, so that they stay in the processor's cache."""

_BISECTIONS = 5


def resample(estimate: Estimate, samples: int, block: int, seed: int) -> Regressions:
    """The regressions on `samples` new histories, made of blocks of `block` dates."""
    rng, fitted = np.random.default_rng(seed), estimate.regressions.transition
    dates = len(estimate.shocks)
    starts = rng.integers(dates, size=(PILOT + samples, -(-dates // block)))
    bias = rerun(estimate, fitted[0], starts[:PILOT], block).transition.mean(axis=0) - fitted[0]
    found = rerun(estimate, corrected(fitted, bias)[0], starts[PILOT:], block)
    # A sample's mean errs towards the first date, as the data's does, so the truth lies opposite.
    return found._replace(mean=-found.mean, transition=corrected(found.transition, bias))


def corrected(
    transitions: Float[np.ndarray, "sample factor factor"], bias: Float[np.ndarray, "factor factor"]
) -> Float[np.ndarray, "sample factor factor"]:
    """Less as much of the bias as leaves them stationary."""

    def stationary(matrices: np.ndarray) -> np.ndarray:
        return np.abs(np.linalg.eigvals(matrices)).max(axis=1) < 1

    found = transitions - bias
    beyond = ~stationary(found)
    kept = transitions[beyond]
    for halving in range(1, _BISECTIONS + 1):
        tried = kept - bias / 2**halving
        kept = np.where(stationary(tried)[:, None, None], tried, kept)
    found[beyond] = kept
    return found


def rerun(
    estimate: Estimate,
    transition: Float[np.ndarray, "factor factor"],
    starts: Int[np.ndarray, "sample block"],
    block: int,
) -> Regressions:
    """The regressions on histories from this VAR, whose blocks begin at the dates `starts`."""
    size, dates = len(transition), len(estimate.shocks)
    products = _cross_products(estimate, transition, starts, block)
    lagged, both = slice(size + 1), slice(2 * size + 1)
    later = slice(size + 1, 2 * size + 1)
    outcomes = np.concatenate([products[:, lagged, later], products[:, lagged, -1:]], axis=2)
    slopes = np.linalg.solve(products[:, lagged, lagged], outcomes)
    squares = products[:, later, later] - outcomes[..., :-1].mT @ slopes[..., :-1]
    noise = np.linalg.solve(products[:, both, both], products[:, both, both.stop : -1])
    return Regressions(
        (estimate.first + products[:, 0, later]) / (dates + 1),
        slopes[:, 1:, :-1],
        squares / (dates - 1),
        estimate.regressions.returns + noise,
        estimate.regressions.short_rate + slopes[..., -1],
    )


def _cross_products(
    estimate: Estimate, transition: np.ndarray, starts: np.ndarray, block: int
) -> Float[np.ndarray, "sample regressor column"]:
    """Σₜ z′(z, errors) for z = (1, X[t], X[t+1]).

    Within a block the factors are its own path from zero, which is worked out once for every date
    at which a block can begin, plus the decay of where the last block ended.
    """
    (dates, size), (samples, blocks) = estimate.shocks.shape, starts.shape
    rows = (np.arange(dates)[:, None] + np.arange(block)) % dates
    paths, decay = np.zeros((dates, block + 1, size)), np.zeros((size, block + 1, size))
    decay[:, 0] = np.eye(size)
    for step in range(block):
        paths[:, step + 1] = paths[:, step] @ transition + estimate.shocks[rows[:, step]]
        decay[:, step + 1] = decay[:, step] @ transition
    own = [np.ones((dates, block, 1)), paths[:, :-1], paths[:, 1:], estimate.errors[rows]]
    table, regressors = np.concatenate(own, axis=2), 2 * size + 1
    carried = np.zeros((size, *table.shape[1:]))
    carried[..., 1:regressors] = np.concatenate([decay[:, :-1], decay[:, 1:]], axis=2)

    openings = np.empty((samples, blocks, size))
    openings[:, 0] = estimate.first
    for at in range(1, blocks):
        openings[:, at] = openings[:, at - 1] @ decay[:, -1] + paths[starts[:, at - 1], -1]

    products = np.empty((samples, regressors, table.shape[2]))
    for first in range(0, samples, _AT_ONCE):
        some = slice(first, first + _AT_ONCE)
        history = table[starts[some]]
        history += np.tensordot(openings[some], carried, 1)
        history = history.reshape(len(history), blocks * block, -1)[:, :dates]
        products[some] = history[..., :regressors].mT @ history
    return products
