"""Forecasts against the running mean: R², Clark and West's test, and economic restrictions."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from jaxdapm.families.predictability.analyses import scores
from jaxdapm.families.predictability.analyses.history import History
from jaxdapm.families.predictability.analyses.investing.uncertainty import sampling_error
from jaxdapm.families.predictability.inputs.specification import Specification

UNRESTRICTED = "unrestricted"
FEWEST_DATES = 12


def against_mean(realised: np.ndarray, mean: np.ndarray, forecast: np.ndarray) -> dict[str, float]:
    """Out-of-sample R², and Clark and West's (2007) statistic with its one-sided p-value.

    Without predictability a forecast with an estimated slope is expected to lose to the mean, by
    (forecast − mean)². With that added back, the gain is 2 (return − mean) (forecast − mean).
    """
    error, bet = realised - mean, forecast - mean
    allowed, statistic = np.sum(error**2), np.nan
    if len(error) >= FEWEST_DATES and np.sum(bet**2) > 1e-20 * allowed:
        statistic = np.mean(error * bet) / stats.sem(error * bet)
    return {
        "r_squared": round(1 - np.sum((error - bet) ** 2) / allowed, 14) + 0.0 if allowed else 0.0,
        "clark_west": statistic,
        "p_value": stats.norm.sf(statistic),
    }


def r_squared_error(realised: np.ndarray, mean: np.ndarray, forecast: np.ndarray) -> float:
    """The sampling error of the out-of-sample R², given the forecasts."""
    return error_of_ratio((realised - forecast) ** 2, (realised - mean) ** 2)


def error_of_ratio(lost: np.ndarray, allowed: np.ndarray) -> float:
    """Of one mean loss over another, by the delta method with Newey and West's lags."""
    if len(lost) < FEWEST_DATES or not allowed.sum() > 0:
        return np.nan
    error = sampling_error(lost - allowed * lost.sum() / allowed.sum()) / allowed.mean()
    return round(float(error), 12)  # equal losses have none


class LeastSquares(NamedTuple):
    """The classical regression of returns on the lagged predictor.

    Attributes:
        slope, se: on all dates, with Newey and West's error.
        persistence, correlation: of the predictor, and of its shocks with the returns'.
        forecasts: of each return after training, from the dates before it.
    """

    slope: float
    se: float
    persistence: float
    correlation: float
    forecasts: np.ndarray


def least_squares(spec: Specification) -> LeastSquares:
    """Whatever the variant."""
    x, y, later = (
        a - a.mean() for a in (spec.known[:-1], spec.returns.to_numpy()[1:], spec.known[1:])
    )
    slope, persistence = x @ y / (x @ x), x @ later / (x @ x)
    errors, shocks = y - slope * x, later - persistence * x
    mean_x, mean_y, squares, products = (
        (np.cumsum(each) / np.arange(1, len(x) + 1))[spec.training - 1 : -1]
        for each in (x, y, x * x, x * y)
    )
    slopes = (products - mean_x * mean_y) / (squares - mean_x**2)
    return LeastSquares(
        slope,
        float(sampling_error(x * errors) / x.var()),
        persistence,
        np.corrcoef(errors, shocks)[0, 1],
        spec.returns.iloc[1:].mean() + mean_y + slopes * (x[spec.training :] - mean_x),
    )


def restricted(history: History, sign: int | None) -> dict[str, np.ndarray]:
    """The forecasts under Campbell and Thompson's (2008) restrictions, from none to most.

    A slope of the wrong sign gives way to the running mean, and a negative forecast to zero.
    """
    spec, forecast = history.spec, history.scores["forecast"].to_numpy()
    found = {UNRESTRICTED: forecast, "positive forecast": np.maximum(forecast, 0)}
    if sign is None or not spec.variant.predictable:
        return found
    trained = np.sum((spec.observations.centred * spec.observations.excess)[: spec.training])
    later = history.path("slope" if spec.variant.drifting else "beta")["mean"].to_numpy()
    signed = np.where(sign * np.append(trained, later[:-1]) > 0, forecast, scores.outcomes(spec)[1])
    return found | {"slope's sign": signed, "both": np.maximum(signed, 0)}


def tests(history: History, sign: int | None, first: int = 0) -> pd.DataFrame:
    """A row for each restriction, over the dates from row `first`."""
    realised, mean = (each[first:] for each in scores.outcomes(history.spec))
    rows = {
        name: against_mean(realised, mean, forecast[first:])
        for name, forecast in restricted(history, sign).items()
    }
    return pd.DataFrame(rows).T.rename_axis("restriction")
