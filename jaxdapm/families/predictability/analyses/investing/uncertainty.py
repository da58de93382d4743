"""Errors of what a portfolio earned: from the one history that happened, and from simulation."""

import numpy as np
from jaxtyping import Float


def influence(
    gross: Float[np.ndarray, " date"],
    bill: Float[np.ndarray, " date"],
    risk_aversion: float,
    per_year: int,
) -> Float[np.ndarray, "date 2"]:
    """Each date's term in the linear expansion of the certainty equivalent and the Sharpe ratio.

    The first is in units of one plus the certainty equivalent, and is NaN after ruin.
    """
    logs, power = np.log(np.where(gross > 0, gross, np.nan)), 1 - risk_aversion
    if abs(power) < 1e-8:
        utility = logs - logs.mean()
    else:
        powers = np.exp(power * logs - np.max(power * logs))
        utility = (powers / powers.mean() - 1) / power
    excess = gross - (1 + bill)
    spread = excess.std() or np.inf
    score = (excess - excess.mean()) / spread
    sharpe = score - excess.mean() / spread * (score**2 - 1) / 2
    return np.column_stack([per_year * utility, sharpe])


def sampling_error(terms: Float[np.ndarray, "date *rest"]) -> Float[np.ndarray, "*rest"]:
    """Of the terms' mean, by Newey and West (1987), with 4 (T / 100)^(2/9) lags."""
    count = len(terms)
    if count < 2:
        return np.full(terms.shape[1:], np.nan)
    terms, lags = terms - terms.mean(axis=0), int(4 * (count / 100) ** (2 / 9))
    total = np.sum(terms**2, axis=0)
    for lag in range(1, lags + 1):
        total = total + 2 * (1 - lag / (lags + 1)) * np.sum(terms[lag:] * terms[:-lag], axis=0)
    return np.sqrt(total / (count * (count - 1)))


def jackknife_error(left_out: Float[np.ndarray, "group *rest"]) -> Float[np.ndarray, "*rest"]:
    """From an estimate with each independent group left out in turn."""
    return np.sqrt(max(len(left_out) - 1, 1) * left_out.var(axis=0))
