"""The three regressions of Adrian, Crump and Moench (2013), as the New York Fed runs them.

Their regression of returns on the factors and the VAR's innovations spans the same space as

    rx[t+1] = a + X[t] C + X[t+1] β + e[t+1],

and no arbitrage asks that (a + ½(β′ΣΣ′β + σ²), C) = −(μQ, ΦQ)′ β. Solving that by least squares
across bonds gives their λ0 and λ1 exactly, and shows that prices owe nothing to the VAR.

This is NumPy: all of it takes less time than compiling would.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxdapm.families.term_structure.maths.decomposition import Economy


class Regressions(NamedTuple):
    """Least-squares coefficients of one or many samples, with X measured from a fixed origin.

    Attributes:
        mean: of the factors, which the VAR takes as its own.
        transition, shock_variance: Φ′ and ΣΣ′.
        returns: (a, C, β), stacked.
        short_rate: (δ₀, δ₁).
    """

    mean: Float[np.ndarray, "sample factor"]
    transition: Float[np.ndarray, "sample factor factor"]
    shock_variance: Float[np.ndarray, "sample factor factor"]
    returns: Float[np.ndarray, "sample regressor bond"]
    short_rate: Float[np.ndarray, "sample term"]


class Estimate(NamedTuple):
    """The regressions on the data, with the factors' mean as origin, and their residuals.

    Attributes:
        first: the factors at the first date, less the origin.
        errors: of the returns, and last of the short rate at the date of purchase.
    """

    regressions: Regressions
    origin: Float[np.ndarray, " factor"]
    first: Float[np.ndarray, " factor"]
    shocks: Float[np.ndarray, "date factor"]
    errors: Float[np.ndarray, "date series"]


def _regress(outcomes: np.ndarray, *regressors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    terms = np.column_stack([np.ones(len(outcomes)), *regressors])
    coefficients = np.linalg.lstsq(terms, outcomes)[0]
    return coefficients, outcomes - terms @ coefficients


def estimate(
    curve: Float[np.ndarray, "date period"],
    factors: Float[np.ndarray, "date factor"],
    bonds: Sequence[int],
) -> Estimate:
    """From yields of 1, 2, … periods, in decimals per period, and the returns of these `bonds`."""
    origin, lives = factors.mean(axis=0), np.asarray(bonds)
    states = factors - origin
    returns = lives * curve[:-1, lives - 1] - (lives - 1) * curve[1:, lives - 2] - curve[:-1, :1]
    dynamics, shocks = _regress(states[1:], states[:-1])
    exposures, errors = _regress(returns, states[:-1], states[1:])
    short_rate, misses = _regress(curve[:, 0], states)
    variance = shocks.T @ shocks / (len(shocks) - 1)
    found = np.zeros_like(origin), dynamics[1:], variance, exposures, short_rate
    regressions = Regressions._make(each[None] for each in found)
    return Estimate(regressions, origin, states[0], shocks, np.column_stack([errors, misses[:-1]]))


def economies(samples: Regressions, estimate: Estimate) -> tuple[Economy, Economy]:
    """Under P and under Q, in terms of the factors themselves."""
    origin, error_variance = estimate.origin, float(np.mean(estimate.errors[:, :-1] ** 2))
    expected, betas = np.split(samples.returns.copy(), [len(origin) + 1], axis=1)
    expected[:, 0] += (
        np.sum(betas * (samples.shock_variance @ betas), axis=1) + error_variance
    ) / 2
    basis, root = np.linalg.qr(betas.mT)
    q_dynamics = -np.linalg.solve(root, (expected @ basis).mT).mT
    q_dynamics[:, 0] += origin - origin @ q_dynamics[:, 1:]
    mean = (origin + samples.mean)[:, None]
    p_dynamics = np.concatenate([mean - mean @ samples.transition, samples.transition], axis=1)
    short_rate = samples.short_rate.copy()
    short_rate[:, 0] -= short_rate[:, 1:] @ origin
    shared = np.linalg.cholesky(samples.shock_variance), short_rate, error_variance
    return Economy(p_dynamics, *shared), Economy(q_dynamics, *shared)
