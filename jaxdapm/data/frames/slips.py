"""Warnings of data that can be fitted, but are probably not the numbers that were meant.

None of these can be known for certain, so none is refused.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxdapm.data.frames.checks import TO_RETURNS, apparent_levels
from jaxdapm.data.frames.convert import describe
from jaxdapm.data.frames.rates import check_subtracted_once, warn_rate_left
from jaxdapm.data.labels.names import listed, looks_like, looks_risk_free
from jaxdapm.data.labels.periods import periods_per_year
from jaxdapm.notes import warn

# Annual volatilities of returns. Few risky assets move by under 0.7% a year, or by over 200%.
_DECIMAL_BELOW, _PERCENT_ABOVE = 0.7, 2.0
_FEWEST = 10


def check_factors(
    returns: pd.DataFrame,
    factors: pd.DataFrame,
    role: str = "factors",
    *,
    intended: Collection[str] = (),
    innovations: bool = False,
) -> None:
    """Warn of other units, index levels, or a risk-free rate left in or subtracted twice.

    The frames are aligned. `intended` names the columns that the user chose one by one, so that a
    bill rate among them is no oversight. With `innovations` the model prices the columns' shocks,
    so persistent ones are in order.
    """
    for name in factors:
        if looks_risk_free(name) and name not in intended:
            warn_rate_left(name, factors, role)
    _check_levels(returns, factors, role, persistent_is_usual=innovations)
    if len(factors) >= _FEWEST and factors.shape[1]:
        # Without test assets, traded factors are measured against each other.
        _check_units(returns if returns.shape[1] else factors, factors, role)
        if returns.shape[1]:
            check_subtracted_once(returns, factors, role)


def check_predictors(
    returns: pd.DataFrame, predictors: pd.DataFrame, role: str = "predictor"
) -> None:
    """Warn of index levels among aligned predictors. Their units are free, and rates are usual."""
    _check_levels(returns, predictors, role, persistent_is_usual=True)


def check_later(new: pd.DataFrame, fitted: pd.DataFrame, role: str) -> None:
    """Warn if `new`, in the columns of `fitted`, is a hundred times larger or smaller.

    Each value is scored by how much likelier it is in the other units, under a Student-t law with
    the column's fitted size. A single value can be enough, and zeros say nothing.
    """
    old, values = fitted.to_numpy(), new.to_numpy()
    drifts = _persistent(old)
    # The latest level of a persistent series says more about the next than its average does.
    size = np.where(drifts & (_size(old[-12:]) > 0), _size(old[-12:]), _size(old))
    with np.errstate(all="ignore"):
        scaled = np.where(values == 0, np.nan, values / size)
    seen = np.isfinite(scaled)
    if not seen.any():
        return
    # Columns move together, so more than a few of them add no evidence.
    weight = min(1, 3 / seen.any(axis=0).sum())
    for ratio, odds, word in ((0.01, 20, "smaller"), (100, 1000, "larger")):
        gain = _log_student(scaled / ratio) - np.log(ratio) - _log_student(scaled)
        evidence = np.where(seen, gain, 0).sum(axis=0)
        slipped = (evidence > np.log(1e6)) & (~drifts | (ratio > 1))
        if not slipped.any() and weight * evidence.sum() > np.log(odds):
            slipped = evidence > 0
        if slipped.any():
            at = slipped.argmax()
            now, then = ("decimals", "percent") if ratio < 1 else ("percent", "decimals")
            warn(
                f"The units seem to differ: in {describe(new, f'new {role}')}, "
                f"{listed(fitted.columns[slipped])} are far {word} than in the fit "
                f"({_size(values)[at]:.3g} against {size[at]:.3g} for {fitted.columns[at]!r}). If "
                f"they are in {now} and the fit's in {then}, "
                f"{'multiply' if ratio < 1 else 'divide'} them by 100."
            )


def _log_student(values: np.ndarray) -> np.ndarray:
    """With three degrees of freedom, up to a constant."""
    return -4 * np.log(np.hypot(1, values / np.sqrt(3)))


def _mean(values: Float[np.ndarray, "date column"]) -> Float[np.ndarray, " column"]:
    """Of the values that are not missing; zero if there are none."""
    return np.nansum(values, axis=0) / np.maximum(1, np.sum(~np.isnan(values), axis=0))


def _size(values: Float[np.ndarray, "date column"]) -> Float[np.ndarray, " column"]:
    return np.sqrt(_mean(values**2))


def _spread(values: Float[np.ndarray, "date column"]) -> Float[np.ndarray, " column"]:
    return _size(values - _mean(values))


def _persistent(values: Float[np.ndarray, "date column"]) -> Bool[np.ndarray, " column"]:
    """Whether the autocorrelation is above about 0.6, which no risky return's is."""
    return _spread(np.diff(values, axis=0)) < 0.9 * _spread(values)


def _comovement(
    values: Float[np.ndarray, "date column"], other: Float[np.ndarray, " date"]
) -> tuple[Float[np.ndarray, " column"], Float[np.ndarray, " column"]]:
    """Each column's slope on `other`, and their correlation, or zero if it may be chance."""
    both = ~np.isnan(values) & ~np.isnan(other)[:, None]
    y, x = np.where(both, values, np.nan), np.where(both, other[:, None], np.nan)
    with np.errstate(all="ignore"):
        slope = np.nan_to_num(_mean((y - _mean(y)) * (x - _mean(x))) / _spread(x) ** 2)
        correlation = np.nan_to_num(slope * _spread(x) / _spread(y))
    clear = correlation**2 * (both.sum(axis=0) - 2) > 12 * (1 - correlation**2)
    return slope, np.where(clear, correlation, 0)


def _check_units(returns: pd.DataFrame, factors: pd.DataFrame, role: str) -> None:
    """A factor's units matter only if it is a return: by its name, or by how assets follow it."""
    assets, values = returns.to_numpy(), factors.to_numpy()
    annual = np.sqrt(periods_per_year(factors.index) or 12)
    volatility, own = annual * _spread(assets), annual * _spread(values)
    named = np.array([looks_like("traded factor", name) for name in factors])
    swings = ~_persistent(values) & (_mean(values < 0) > 0.1)
    in_percent = swings & (own > np.where(named, _PERCENT_ABOVE, 3)) & (own < 100)
    in_decimals = swings & (own > np.where(named, 0.007, 0.03)) & (own < _DECIMAL_BELOW)

    slopes, links = np.stack([_comovement(assets, column) for column in values.T], axis=1)
    leading = np.arange(len(own)) == np.abs(links).mean(axis=1).argmax()
    follows = links > 0.4
    known = np.sum(~np.isnan(assets), axis=0) >= _FEWEST
    # Bills and short bonds in percent are as calm as stocks in decimals, but steadier.
    safe = _persistent(assets) | (_mean(assets) > 0.45 * _spread(assets) * np.sqrt(12) / annual)
    safe |= np.array([looks_like("bond", name) for name in returns])
    calm = known & (volatility > 0) & (volatility < _DECIMAL_BELOW) & ~safe
    wild = known & (volatility > _PERCENT_ABOVE)

    # A factor that returns move against, or that is calm for a return, may be a macro series.
    likely = named | (~in_decimals.any() & (own > 6) & (np.median(links, axis=1) > -0.4))
    too_small = in_percent[:, None] & (
        (likely[:, None] & calm & (2 * calm.sum() > known.sum()))
        | (leading[:, None] & follows & (slopes < 0.03) & (calm | (links > 0.6)) & (volatility < 1))
    )
    too_large = in_decimals[:, None] & (
        (named[:, None] & wild & (2 * wild.sum() > known.sum()))
        | (leading[:, None] & (links > 0.3) & (slopes > 25) & wild)
    )
    for slipped, theirs, ours, word, remedy in (
        (too_small, "decimals", "percent", "small", "returns"),
        (too_large, "percent", "decimals", "large", role),
    ):
        if slipped.any():
            columns, rows = slipped.any(axis=1), slipped.any(axis=0)
            among = describe(factors, role) if returns is factors else describe(returns, "returns")
            unrelated = slipped is too_small and not follows[:, rows].any()
            warn(
                f"The units seem to differ: {listed(returns.columns[rows], 3)} of {among} look "
                f"like {theirs} (a volatility of {np.median(volatility[rows]):.3g} a year), and "
                f"{listed(factors.columns[columns], 3)} of {describe(factors, role)} like {ours} "
                f"({np.median(own[columns]):.3g}). The betas are then 100 times too {word}. Put "
                f"the {remedy} in percent: multiply by 100, or read them with scale=100."
                + " If they are bills or short bonds in percent, all is well."
                * unrelated
            )
            if returns is factors:
                return


def _check_levels(
    returns: pd.DataFrame, factors: pd.DataFrame, role: str, *, persistent_is_usual: bool
) -> None:
    average = returns.mean(axis=1).reindex(factors.index).to_numpy(dtype=float)
    kinds = {name: _level_kind(factors[name], average, persistent_is_usual) for name in factors}
    remedies = {
        "index levels": f"Turn them into returns: {TO_RETURNS}."
        + (" Or divide them by a fundamental." if persistent_is_usual else ""),
        "gross returns": "Subtract 1 from them (or 100, if in percent).",
    }
    for kind, remedy in remedies.items():
        if names := [name for name in factors if kinds[name] == kind]:
            first = factors[names[0]]
            warn(
                f"The values of {listed(names)} in {describe(factors, role)} look like {kind}, "
                f"not changes: {names[0]!r} stays between {first.min():.4g} and "
                f"{first.max():.4g}. {remedy}"
            )


def _level_kind(column: pd.Series, average: np.ndarray, persistent_is_usual: bool) -> str | None:
    """Rates, spreads, volatilities and valuation ratios are persistent too, and must pass."""
    values, name = column.to_numpy()[:, None], column.name
    if column.count() < _FEWEST or looks_like("ratio", name):
        return None
    traded = looks_like("traded factor", name)
    if column.min() <= 0:
        cumulated = traded and not persistent_is_usual and len(column) >= 36
        return "index levels" if cumulated and column.diff().std() < 0.5 * column.std() else None
    if apparent_levels(column) == "gross returns":
        followed = _comovement(values, average)[1][0] > 0.4
        return "gross returns" if (traded or followed) and not persistent_is_usual else None
    growth = np.diff(np.log(values), axis=0)
    if _comovement(growth, average[1:])[1][0] > 0.5 and column.diff().std() < 1.2 * column.std():
        return "index levels"
    if not _persistent(values)[0]:
        return None
    if (traded and not persistent_is_usual) or looks_like("price", name):
        return "index levels"
    # An index is far above any rate, moves by little beside its level, and is not drawn to a mean.
    annual = np.sqrt(periods_per_year(column.index) or 12)
    trend = _comovement(np.log(values), np.arange(len(values), dtype=float))[1][0]
    smooth = annual * _spread(growth)[0] < 0.4
    high = column.median() > 25 and column.diff().std() < 3.5 * column.std() / np.sqrt(len(column))
    climbs = trend > 0.9 and len(column) >= 5 * annual**2
    wanders = high and (climbs or not persistent_is_usual)
    return "index levels" if smooth and (wanders or (climbs and _grows(column))) else None


def _grows(column: pd.Series) -> bool:
    """Whether it ends at over ten times its start, which no rate does by small steps."""
    known = column.dropna()
    return bool(known.iloc[-1] > 10 * known.iloc[0])
