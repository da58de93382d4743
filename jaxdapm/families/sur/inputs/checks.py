"""From what the user gave to checked frames and choices, for a model or for its predictions."""

from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from jaxdapm.data.frames.align import align, require_one_frequency
from jaxdapm.data.frames.checks import require_full_rank, require_returns
from jaxdapm.data.frames.convert import as_frame
from jaxdapm.data.frames.slips import check_later
from jaxdapm.data.labels.names import find_column, listed
from jaxdapm.errors import InputError, require_between, require_choice
from jaxdapm.families.sur.inputs.priors import SURPrior
from jaxdapm.families.sur.inputs.specification import ALPHA_PRIORS, LAWS, Specification

GRID = (2.5, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 9, 10, 12, 14, 17, 20, 25, 30, 40, 60, 100)
"""The default values of ν, about evenly spaced in log ν."""

_MOST_NU = 100_000


def several(name: str, given: Any, most: int, remedy: str) -> list[Any]:
    """One value or several as a list, of which no more than `most` are ever read."""
    single = isinstance(given, str) or not np.iterable(given)
    values = [given] if single else list(islice(given, most + 1))
    if len(values) > most:
        raise InputError(f"{name} has more than {most:,} values. {remedy}")
    return values


def error_grid(errors: str, nu: Any) -> tuple[float, ...] | None:
    """The values that ν may take: those given, the default grid, or None for normal errors."""
    require_choice("errors", errors, LAWS)
    if errors == "normal":
        if nu is not None:
            raise InputError('Normal errors have no nu. Leave it out, or use errors="student".')
        return None
    values = several("nu", GRID if nu is None else nu, _MOST_NU, "Give a coarser grid.")
    if not values:
        raise InputError("nu has no values. Give a number to fix ν, or several to learn it.")
    for value in values:
        require_between("nu", value, 0, 1e8)
        if value < 1:
            raise InputError(f"nu is {value:g}: too few degrees of freedom. Use at least 1.")
    return tuple(sorted(set(map(float, values))))


def as_prior(prior: Any) -> SURPrior:
    """The user's prior, or the default one."""
    if prior is not None and not isinstance(prior, SURPrior):
        raise InputError(f"prior must be a SURPrior, not {prior!r}.")
    return prior or SURPrior()


def named(names: Any, factors: pd.DataFrame) -> tuple[str, ...]:
    """The factors that one name or several mean."""
    names = names if np.iterable(names) and not isinstance(names, str) else [names]
    return tuple(dict.fromkeys(find_column(name, factors.columns, "the factors") for name in names))


def alpha_prior(
    choice: str | None, prior: SURPrior, nontraded: tuple[str, ...], intercept: bool
) -> str:
    """The prior that tests the alphas. A `coef_cov` states one, and is then the default."""
    require_choice("alpha_prior", choice, (None, *ALPHA_PRIORS))
    if nontraded and (choice == "model" or not intercept):
        raise InputError(
            f"{listed(nontraded)} being no excess return, even a true model has intercepts. Leave "
            f"out {'alpha_prior' if intercept else 'intercept'}, or nontraded."
        )
    return choice or ("sharpe" if nontraded or prior.coef_cov is None else "model")


def aligned(returns: Any, factors: Any) -> tuple[pd.DataFrame, pd.DataFrame, tuple[str, ...]]:
    """The returns and factors on the dates that they share, and notes on what was dropped."""
    frames = {
        "returns": as_frame(returns, "returns", prefix="asset"),
        "factors": as_frame(factors, "factors", prefix="factor"),
    }
    data = align(frames, allow_missing={"returns"}, consecutive=False, min_dates=3)
    require_returns(data["returns"], "returns")
    require_full_rank(data["factors"], "factors")
    return data["returns"], data["factors"], data.notes


def aligned_candidates(
    returns: Any, factors: Any, traded: bool
) -> tuple[pd.DataFrame, pd.DataFrame, tuple[str, ...]]:
    """`aligned` for a search, in which traded factors need no test assets."""
    if returns is not None:
        returns, factors, notes = aligned(returns, factors)
    elif traded:
        data = align({"factors": as_frame(factors, "factors", prefix="factor")}, consecutive=False)
        returns, factors, notes = data["factors"].iloc[:, :0], data["factors"], data.notes
        require_full_rank(factors, "factors")
    else:
        raise InputError("Give the returns of some test assets, or compare with traded=True.")
    if traded:
        require_returns(factors, "factors")
    return returns, factors, notes


def new_sample(
    specification: Specification, returns: Any, factors: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Returns and factors in the fitted columns, at dates that the fit has not seen."""
    frames = {
        "returns": _like(returns, specification.returns, "returns", "asset"),
        "factors": _like(factors, specification.factors, "factors", "factor"),
    }
    # `align` refuses an asset without any return, which is no fault in a few new dates.
    present = frames["returns"].loc[:, frames["returns"].notna().any()]
    data = align(frames | {"returns": present}, allow_missing={"returns"}, consecutive=False)
    returns = data["returns"].reindex(columns=specification.returns.columns)
    _require_new(returns, specification.returns)
    check_later(returns, specification.returns, "returns")
    check_later(data["factors"], specification.factors, "factors")
    return returns, data["factors"]


def new_factors(specification: Specification, factors: Any) -> pd.DataFrame:
    """Factors in the fitted columns, with no value missing."""
    frame = _like(factors, specification.factors, "factors", "factor")
    if len(lacking := frame.index[frame.isna().any(axis=1)]):
        raise InputError(f"A factor is missing at {listed(lacking)}. Drop or fill those dates.")
    check_later(frame, specification.factors, "factors")
    return frame


def _require_new(returns: pd.DataFrame, fitted: pd.DataFrame) -> None:
    """Refuse dates that the fit has seen, or that have another frequency."""
    new, old = returns.index, fitted.index
    if not (isinstance(new, pd.PeriodIndex) and isinstance(old, pd.PeriodIndex)):
        return
    if len(new) > 1:  # one time stamp does not show its frequency
        require_one_frequency({"new returns": returns, "fitted returns": fitted})
    if len(seen := new[new.asfreq(old.freqstr).isin(old)]):
        raise InputError(
            f"The fit has already seen {listed(seen)}, so a density there is no prediction. Give "
            "only new dates; log_likelihood() covers the fitted ones."
        )


def _like(values: Any, fitted: pd.DataFrame, role: str, prefix: str) -> pd.DataFrame:
    """New data in the fitted columns: by name, or by position if it has no names."""
    frame = as_frame(values, role, prefix=prefix)
    if len(lacking := fitted.columns.difference(frame.columns, sort=False)):
        if list(frame.columns) == [f"{prefix}_{number + 1}" for number in range(fitted.shape[1])]:
            return frame.set_axis(fitted.columns, axis="columns")
        raise InputError(
            f"The new {role} lack {listed(lacking)}. Give a row a date, with a column for each of "
            f"the {fitted.shape[1]} that the model was fitted on."
        )
    return frame[fitted.columns]
