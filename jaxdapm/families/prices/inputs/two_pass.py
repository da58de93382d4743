"""The checked data and choices of Fama and MacBeth's regressions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxdapm.data.frames.align import align, require_one_frequency
from jaxdapm.data.frames.checks import require_full_rank, require_returns
from jaxdapm.data.frames.convert import as_frame, as_pandas
from jaxdapm.data.frames.slips import check_factors
from jaxdapm.data.frames.transforms import lag
from jaxdapm.data.labels.names import listed, require_distinct
from jaxdapm.errors import InputError, require_choice, require_count
from jaxdapm.families.prices.inputs.options import require_lags
from jaxdapm.notes import warn

INTERCEPT = "intercept"

_FULL_SAMPLE_DATES = 24
_SPARE_DATES = 3
"""A beta's sampling variance is finite with so many returns beyond the number of regressors."""


@dataclass(frozen=True)
class TwoPass:
    """Frames on one index. Each characteristic is like the returns, and lagged already."""

    returns: pd.DataFrame
    factors: pd.DataFrame
    characteristics: dict[str, pd.DataFrame]
    window: int | None
    lags: int
    intercept: bool
    min_dates: int

    @property
    def settings(self) -> dict[str, Any]:
        names = {"factors": list(self.factors), "characteristics": list(self.characteristics)}
        return names | {n: getattr(self, n) for n in ("window", "lags", "intercept", "min_dates")}

    @property
    def terms(self) -> list[str]:
        """The regressors of a cross-section."""
        return [INTERCEPT] * self.intercept + [*self.factors, *self.characteristics]


def specify_two_pass(
    returns: Any,
    factors: Any,
    characteristics: Any,
    window: int | None,
    lags: int,
    intercept: bool,
    min_dates: int | None,
    characteristic_lag: int,
) -> tuple[TwoPass, tuple[str, ...]]:
    """The arguments of `fama_macbeth`, checked; and the notes on which data they use."""
    require_choice("intercept", intercept, (True, False))
    require_count("lags", lags, 0)
    require_count("characteristic_lag", characteristic_lag, 0)
    inputs = {"returns": as_frame(returns, "returns", prefix="asset")}
    named = _by_name(characteristics)
    if factors is not None:
        inputs["factors"] = as_frame(factors, "factors", prefix="factor")
    elif not named:
        raise InputError(
            "There is nothing to regress the returns on. Give factors or characteristics."
        )
    fewest = inputs["factors"].shape[1] + 1 + _SPARE_DATES if factors is not None else 1
    window = None if factors is None else window
    if window is not None:
        require_count("window", window, fewest)
    if min_dates is not None:
        require_count("min_dates", min_dates, fewest)
        if window is not None and min_dates > window:
            raise InputError(f"min_dates={min_dates} cannot be met in window={window}. Lower it.")
    given = inputs["returns"]
    inputs["returns"], notes = _without_absent(inputs)
    # A window counts calendar dates, so none may be skipped.
    data = align(
        inputs, allow_missing={"returns"}, consecutive=window is not None, min_dates=fewest
    )
    returns, dates = data["returns"], len(data.index)
    if window is not None and dates < window + 2:
        raise InputError(
            f"window={window} leaves too few of the {dates} dates for the cross-sections. Use a "
            "longer sample, a shorter window, or full-sample betas (window=None)."
        )
    if min_dates is not None and min_dates > dates:
        raise InputError(f"min_dates={min_dates} cannot be met in {dates} dates. Lower it.")
    require_lags(lags, dates - (window or 0))
    require_returns(returns, "returns")
    factors = data.frames.get("factors", returns.iloc[:, :0])
    if factors.shape[1]:
        require_full_rank(factors, "factors")
        check_factors(returns, factors)
    if min_dates is None:
        usual = min(_FULL_SAMPLE_DATES, dates) if window is None else math.ceil(0.4 * window)
        min_dates = max(usual, fewest)
    matched = {
        name: _like(returns, given, values, name, characteristic_lag)
        for name, values in named.items()
    }
    if matched:
        when = f"{characteristic_lag} date{'s' * (characteristic_lag > 1)} before"
        notes += (
            "A return is matched with the characteristics of "
            f"{when if characteristic_lag else 'its own date'}.",
        )
    choices = None if window is None else int(window), int(lags), bool(intercept), int(min_dates)
    specification = TwoPass(returns, factors, matched, *choices)
    require_distinct(specification.terms, "the intercept, the factors and the characteristics")
    if returns.shape[1] < len(specification.terms):
        raise InputError(
            f"There are fewer assets ({returns.shape[1]}) than regressors "
            f"({len(specification.terms)}) in a cross-section. Add assets, or leave a factor out."
        )
    return specification, (*data.notes, *notes)


def _without_absent(inputs: Mapping[str, pd.DataFrame]) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The assets with a return on the factors' dates, which many in a file of stocks lack."""
    returns = inputs["returns"]
    dates = inputs["factors"].dropna().index if "factors" in inputs else returns.index
    absent = returns[returns.index.isin(dates)].isna().all().to_numpy()
    if absent.all() or not absent.any():  # with no date in common, `align` has the better message
        return returns, ()
    note = f"Left out {listed(returns.columns[absent])}: no return on these dates."
    return returns.loc[:, ~absent], (note,)


def _by_name(characteristics: Any) -> dict[str, Any]:
    if characteristics is None:
        return {}
    if isinstance(characteristics, Mapping):
        require_distinct(list(map(str, characteristics)), "the characteristics")
        return {str(name): as_pandas(values) for name, values in characteristics.items()}
    if isinstance(characteristics, pd.Series | pd.DataFrame) and characteristics.index.nlevels == 2:
        return _by_name(dict(pd.DataFrame(characteristics).items()))
    raise InputError(
        'Give the characteristics by name, as in {"size": table}, where the table has a row a date '
        "and a column an asset; or as one frame whose rows are indexed by date and asset."
    )


def _wide(values: pd.Series, role: str, assets: pd.Index) -> pd.DataFrame:
    """A series by date and asset, in either order, with a column an asset."""
    if values.index.has_duplicates:
        repeated = values.index[values.index.duplicated()][0]
        raise InputError(f"The {role} has two values for {repeated}. Keep one.")
    levels = [values.index.unique(level).astype(str).isin(assets).mean() for level in (0, 1)]
    return values.unstack(int(levels[1] >= levels[0]))


def _like(
    returns: pd.DataFrame, given: pd.DataFrame, values: Any, name: str, periods: int
) -> pd.DataFrame:
    """A characteristic on the dates and assets of `returns`, which were cut from `given`."""
    role = f"characteristic {name!r}"
    if isinstance(values, pd.Series) and values.index.nlevels == 1:  # one value for all dates
        frame = as_frame(values.to_frame().T.reset_index(drop=True), role, prefix="asset")
        frame = frame.iloc[np.zeros(len(returns), int)].set_axis(returns.index)
    else:
        values = _wide(values, role, given.columns) if isinstance(values, pd.Series) else values
        frame = as_frame(values, role, prefix="asset")
        if not all(isinstance(each.index, pd.PeriodIndex) for each in (frame, given)):
            if (
                len(frame) != len(given)
                or given.attrs.get("reordered")
                or frame.attrs.get("reordered")
            ):
                raise InputError(
                    f"The {role} and the returns cannot be matched row by row. Give both dates."
                )
            dated = isinstance(given.index, pd.PeriodIndex)
            frame = frame.set_axis(
                given.index if dated or len(given) != len(returns) else returns.index
            )
        if not isinstance(values, pd.DataFrame) and frame.shape[1] == given.shape[1]:
            frame = frame.set_axis(given.columns, axis="columns")
        require_one_frequency({"returns": returns, role: frame})
        if periods:
            frame = lag(frame.reindex(frame.index.union(returns.index)), periods)
    unknown = returns.columns.difference(frame.columns, sort=False)
    frame = frame.reindex(index=returns.index, columns=returns.columns)
    if not (frame.notna().to_numpy() & returns.notna().to_numpy()).any():
        raise InputError(
            f"The {role} has no value for any return. Give it the returns' dates, and their names "
            f"for the assets, such as {returns.columns[0]!r}."
        )
    if len(unknown):
        warn(f"The {role} lacks {listed(unknown)}, so no cross-section includes them.")
    return frame
