"""Explicit conversions: frequency, lags, logs and excess returns.

Each takes a frame or a series on dates and returns the same kind, on calendar periods.
"""

from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from jaxdapm.data.frames import rates
from jaxdapm.data.frames.align import require_one_frequency
from jaxdapm.data.frames.checks import UNITS, check_codes, require_returns, to_decimal_factor
from jaxdapm.data.frames.convert import (
    after,
    as_frame,
    as_pandas,
    describe,
    require_oldest_first,
    steps,
)
from jaxdapm.data.labels.periods import (
    FREQUENCIES,
    calendar,
    frequency_of,
    gaps,
    span,
)
from jaxdapm.errors import InputError, require_between, require_choice, require_count
from jaxdapm.notes import keeps_warnings

Data = TypeVar("Data", pd.DataFrame, pd.Series)
METHODS = ("compound", "sum", "mean", "last")
# The weekdays that a period of daily data may lack at either end: one where the series itself
# starts or stops, and a run of holidays elsewhere.
_HOLIDAYS_AT_EDGE, _HOLIDAYS = 1, 7
_LONGEST_LAG = 100_000


@keeps_warnings
def resample(data: Data, frequency: str, *, how: str, units: str | None = None) -> Data:
    """Convert to a lower `frequency`: "weekly", "monthly", "quarterly" or "annual".

    `how` is "compound" for simple returns, Π(1 + r) − 1, which needs `units` ("percent" or
    "decimal"); "sum" for log returns and flows; "last" or "mean" for levels. A period that the
    data cover only in part is missing, and is dropped at either end.
    """
    targets = {each.name: each for each in FREQUENCIES}
    require_choice("frequency", frequency, targets)
    require_choice("how", how, METHODS)
    frame = as_frame(data, "data")
    where, own, target = describe(frame, "data"), frequency_of(frame.index), targets[frequency]
    if own is None:
        raise InputError(f"There are no dates in {where}, so the frequency cannot be changed.")
    if own.per_year < target.per_year:
        raise InputError(
            f"Cannot make {frequency} values from {where}, which are {own.name}. "
            f"Convert the other inputs to {own.name} instead."
        )
    if own == target:
        return _like(data, frame)
    if own.code == "W" and how in ("compound", "sum"):
        raise InputError(f"Weeks straddle {frequency} periods. Use daily data in place of {where}.")
    scale = 1.0
    if how == "compound":
        if units is None:
            raise InputError(f'To compound {where}, give units="percent" or units="decimal".')
        require_returns(frame, "data")
        scale = to_decimal_factor(frame, units, "data")
    # In daily data a row with no value at all is a holiday.
    rows = frame.dropna(how="all") if own.code == "D" else frame.reindex(calendar(frame.index))
    periods = rows.index.asfreq(target.code)
    if how == "compound":
        result = ((1 + scale * rows).groupby(periods).prod() - 1) / scale
    else:
        result = getattr(rows.groupby(periods), how)()
    # Markets keep different holidays, so a daily level need not be there on every day.
    if own.code != "D" or how in ("compound", "sum"):
        lacking = rows.isna().groupby(periods)
        result = result.mask(lacking.last() if how == "last" else lacking.any())
    result = result.where(
        rows.notna().groupby(periods).any() & _covered(rows, result.index, only_end=how == "last")
    )
    if result.isna().all(axis=None):
        raise InputError(f"No {frequency} period is wholly covered by {where}.")
    result = result.loc[result.first_valid_index() : result.last_valid_index()]
    result = result.reindex(calendar(result.index)).rename_axis("date")
    result.attrs = frame.attrs
    return _like(data, after(result, f"made {frequency} from {own.name} ({how})"))


def _covered(rows: pd.DataFrame, periods: pd.PeriodIndex, *, only_end: bool) -> np.ndarray:
    """By period and column, whether the values reach the period's end, and its start."""
    code = rows.index.freqstr
    ordinals = pd.DataFrame(np.where(rows.notna(), rows.index.asi8[:, None], np.nan))
    grouped = ordinals.groupby(rows.index.asfreq(periods.freq).asi8)
    first, last = (each.fillna(0).to_numpy(int) for each in (grouped.min(), grouped.max()))
    start, end = (periods.asfreq(code, how=side).asi8[:, None] for side in ("start", "end"))
    if code != "D":
        slack = int(code.startswith("W"))
        return (end - last <= slack) & (only_end | (first - start <= slack))
    days = "datetime64[D]"
    late = np.busday_count(start.astype(days), first.astype(days))
    early = np.busday_count((last + 1).astype(days), (end + 1).astype(days))
    starts, stops = first == ordinals.min().to_numpy(), last == ordinals.max().to_numpy()
    covered = early <= np.where(stops, _HOLIDAYS_AT_EDGE, _HOLIDAYS)
    covered &= only_end | (late <= np.where(starts, _HOLIDAYS_AT_EDGE, _HOLIDAYS))
    for hole in [] if only_end else gaps(rows.index):
        if hole[0].asfreq(periods.freq) == hole[1].asfreq(periods.freq):
            covered[periods == hole[0].asfreq(periods.freq)] = False
    return covered


@keeps_warnings
def lag(data: Data, periods: int = 1) -> Data:
    """The values of `periods` earlier on the calendar; in daily data, trading days earlier.

    The date after a gap gets a missing value, not the one from before the gap.
    """
    require_count("periods", periods, minimum=0)
    frame = as_frame(data, "data")
    index = frame.index
    if periods > max(len(index), _LONGEST_LAG):
        raise InputError(
            f"A lag of {periods} leaves no value of {describe(frame, 'data')}, which cover "
            f"{span(index[0], index[-1])}. Use a shorter lag."
        )
    frame = after(frame, f"lagged by {periods}")
    if not isinstance(index, pd.PeriodIndex):
        return _like(data, frame.shift(periods))
    if index.freqstr != "D":
        return _like(data, frame.set_axis(index + periods).reindex(index))
    traded = frame.dropna(how="all")
    stretch = traded.index.isin([last + 1 for _, last in gaps(traded.index)]).cumsum()
    lagged = traded.groupby(stretch).shift(periods).reindex(index)
    lagged.attrs = frame.attrs
    return _like(data, lagged)


@keeps_warnings
def log_returns(returns: Data, *, units: str) -> Data:
    """log(1 + r) of simple returns, in the same `units`: "percent" or "decimal"."""
    frame = as_frame(returns, "returns")
    require_returns(frame, "returns")
    scale = to_decimal_factor(frame, units, "returns")
    ruined = np.argwhere(scale * frame.to_numpy() <= -1)
    if len(ruined):
        row, column = ruined[0]
        raise InputError(
            f"The column {frame.columns[column]!r} of {describe(frame, 'returns')} loses 100% or "
            f"more at {frame.index[row]}, which has no logarithm. Mark it as missing."
        )
    return _like(returns, after(np.log1p(scale * frame) / scale, "turned into log returns"))


@keeps_warnings
def returns_from_prices(prices: Data, *, units: str) -> Data:
    """Each date's return on the date before, in `units`: "percent" or "decimal".

    The first date is dropped, and the date after a gap or a missing price has no return.
    """
    require_choice("units", units, UNITS)
    frame = as_frame(prices, "prices")
    where = describe(frame, "prices")
    if len(lacking := np.argwhere(frame.to_numpy() <= 0)):
        row, column = lacking[0]
        raise InputError(
            f"The column {frame.columns[column]!r} of {where} is {frame.iat[row, column]:g} at "
            f"{frame.index[row]}, which is no price. Leave the column out if it holds returns or "
            "rates; CRSP's negative prices are quotes, so take their absolute value."
        )
    if len(frame) < 2:
        raise InputError(f"A return takes two dates, and there is one in {where}.")
    result = (frame / lag(frame) - 1).iloc[1:] / UNITS[units]
    result.attrs = frame.attrs
    return _like(prices, after(result, f"turned from prices into returns in {units}"))


def rescaled(frame: pd.DataFrame, scale: float | str | None) -> pd.DataFrame:
    """`frame` times `scale`, which the command line gives as text."""
    if scale is None:
        return frame
    with suppress(ValueError):
        scale = float(scale) if isinstance(scale, str) else scale
    require_between("scale, which is 100 to turn decimals into percent,", scale)
    return after(frame * scale, f"multiplied by {scale:g}")


@keeps_warnings
def excess_returns(returns: Data, risk_free: Any) -> Data:
    """`returns` less the `risk_free` return of the same period, over the span that both have."""
    frame, bill = as_frame(returns, "returns"), as_frame(risk_free, "risk-free rate")
    where, bill_where = describe(frame, "returns"), describe(bill, "risk-free rate")
    if bill.shape[1] != 1:
        raise InputError(f"Pass one column for {bill_where}, not {bill.shape[1]}.")
    require_one_frequency({"returns": frame, "risk-free rate": bill})
    if not (frequency_of(frame.index) and frequency_of(bill.index)):
        if len(frame) != len(bill):
            raise InputError(
                f"There are {len(frame)} rows in {where} and {len(bill)} in {bill_where}. "
                "Give both dates, or equal lengths."
            )
        require_oldest_first({"returns": frame, "risk-free rate": bill})
        bill = bill.set_axis(frame.index)
    rate = bill.iloc[:, 0].reindex(frame.index)
    if rate.isna().all():
        raise InputError(
            f"There are no dates in common between {where}, {span(*frame.index[[0, -1]])}, and "
            f"{bill_where}, {span(*bill.index[[0, -1]])}. Use data that overlap."
        )
    frame = frame.loc[rate.first_valid_index() : rate.last_valid_index()]
    rate = rate.loc[frame.index]
    lacking = rate.isna() & frame.notna().any(axis=1)
    if lacking.any():
        raise InputError(
            f"There is a gap in {bill_where}: {rate.name!r} has no value at {lacking.idxmax()}. "
            "Fill it in, or start after the gap or end before it."
        )
    require_returns(check_codes(frame, "returns"), "returns")  # the difference would hide a code
    rate.attrs = bill.attrs
    if not rates.check_rate(rate, frame):
        rates.require_same_units(frame, rate)
    rates.check_total_returns(frame)
    step = f"less the risk-free rate {rate.name}"
    step += f" of {bill.attrs['source']}" if "source" in bill.attrs else ""
    step += f" ({'; '.join(own)})" if (own := steps(bill)) and own != steps(frame) else ""
    return _like(returns, after(rates.subtracted(frame, rate), step))


def _like(data: Any, frame: pd.DataFrame) -> Any:
    data = as_pandas(data)
    return frame.iloc[:, 0].rename(data.name) if isinstance(data, pd.Series) else frame
