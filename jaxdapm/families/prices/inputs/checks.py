"""From what the user gave to a specification, refusing what cannot be estimated."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxdapm.data.frames.align import align
from jaxdapm.data.frames.checks import require_full_rank, require_returns, to_decimal_factor
from jaxdapm.data.frames.convert import as_frame, describe
from jaxdapm.data.frames.slips import check_factors, check_predictors
from jaxdapm.data.labels.names import find_column, listed, require_distinct
from jaxdapm.data.labels.periods import gaps
from jaxdapm.errors import InputError, require_choice
from jaxdapm.families.prices.inputs.specification import CONSTANT, Specification
from jaxdapm.families.prices.maths.problem import PRICES

Names = str | Sequence[str] | None

SPARE_DATES = 6
"""How many returns an asset needs beyond the number of its regressors."""


def specify(
    returns: Any,
    states: Any,
    kernel: str,
    prices: str,
    units: str | None,
    priced: Names,
    forecasting: Names,
    intercept: bool = False,
) -> tuple[Specification, tuple[str, ...]]:
    """The specification, and the notes on which dates it uses."""
    require_choice("kernel", kernel, ("affine", "exponential"))
    require_choice("prices", prices, PRICES)
    require_choice("intercept", intercept, (True, False))
    if kernel == "exponential" and units is None:
        raise InputError(
            "The exponential kernel has a convexity term, which depends on the units of the log "
            'returns. Give units="percent" or units="decimal".'
        )
    returns = as_frame(returns, "returns", prefix="asset")
    states = as_frame(states, "states", prefix="state")
    named = [given is not None for given in (priced, forecasting)]
    priced, forecasting = _roles(states, prices, priced, forecasting)
    intended = priced * named[0] + forecasting * named[1]
    if prices == "static":
        states = states[priced]
    if returns.shape[1] < len(priced) + intercept:
        raise InputError(
            f"There are fewer assets ({returns.shape[1]}) than priced factors ({len(priced)})"
            f"{' and an intercept' if intercept else ''}, so the prices of risk are not "
            "identified. Add assets, or name fewer states in `priced`."
        )
    lagged = prices != "static"
    needed = 1 + lagged * states.shape[1] + len(priced) + SPARE_DATES
    data = align(
        {"returns": returns, "states": states},
        allow_missing={"returns"},
        consecutive=lagged,
        min_dates=needed + lagged,
    )
    index, notes = data.index, data.notes
    if not isinstance(states.index, pd.PeriodIndex):
        states = states.set_axis(returns.index)  # row by row, as `align` matched them
    returns, aligned = data["returns"], data["states"]
    if lagged:
        aligned = pd.concat([_date_before(states, index), aligned])
        aligned.attrs = states.attrs
        returns = returns.reindex(aligned.index)
        notes += (f"The states of {aligned.index[0]} serve only as lags of the first return.",)
    require_returns(returns, "returns")
    if units is not None:
        to_decimal_factor(returns, units, "returns")
    require_full_rank(aligned, "states")
    check_factors(returns, aligned[priced], "states", intended=intended, innovations=lagged)
    check_predictors(returns, aligned.drop(columns=priced), "states")
    specification = Specification(
        returns, aligned, kernel, prices, units, priced, forecasting, bool(intercept)
    )
    if lagged:
        require_full_rank(_with_lags(aligned, priced), "states and their lags")
    _require_histories(returns.loc[specification.dates], needed)
    return specification, notes


def _roles(
    states: pd.DataFrame, prices: str, priced: Names, forecasting: Names
) -> tuple[list[str], list[str]]:
    def chosen(names: Names, argument: str) -> list[str]:
        if names is None:
            return list(states.columns)
        names = names if pd.api.types.is_list_like(names) else [str(names)]
        found = [find_column(str(n), states.columns, describe(states, "states")) for n in names]
        require_distinct(found, f"`{argument}`")
        return found

    if CONSTANT in states.columns:
        raise InputError(
            f"A state cannot be called {CONSTANT!r}: the model adds its own constant. Leave the "
            "column out, or rename it."
        )
    if prices != "dynamic" and forecasting is not None:
        raise InputError(
            f'With prices="{prices}" no state moves the prices of risk. Leave out `forecasting`, '
            'or use prices="dynamic".'
        )
    factors = chosen(priced, "priced")
    forecasters = chosen(forecasting, "forecasting") if prices == "dynamic" else []
    if not factors:
        raise InputError("`priced` is empty. Name at least one state whose shocks are priced.")
    if prices == "dynamic" and not forecasters:
        raise InputError('`forecasting` is empty. Name a state, or use prices="constant".')
    return factors, forecasters


def _date_before(states: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """The states just before `index`, if known, so that the first return is not lost to the lag."""
    if not isinstance(index, pd.PeriodIndex):
        return states[states.index == index[0] - 1].dropna()
    before = states[states.index < index[0]].dropna(how="all").tail(1).dropna()
    return before.iloc[:0] if gaps(before.index.append(index[:1])) else before


def _with_lags(states: pd.DataFrame, priced: list[str]) -> pd.DataFrame:
    """A priced state that the lags determine has no innovation."""
    lagged = states.shift().rename(columns=lambda name: f"{name} (lagged)")
    return pd.concat([lagged, states[priced]], axis="columns").iloc[1:]


def _require_histories(returns: pd.DataFrame, needed: int) -> None:
    where = describe(returns, "returns")
    short = returns.columns[returns.count() < needed]
    if len(short):
        raise InputError(
            f"Too few dates for {listed(short)} in {where}: each asset needs at least {needed} "
            f'returns. Leave such assets out, as dropna(axis="columns", thresh={needed + 1}) does.'
        )
    constant = returns.columns[np.asarray(returns.max() == returns.min())]
    if len(constant):
        raise InputError(
            f"The return of {listed(constant)} in {where} never changes. Leave it out."
        )
