"""The five calendar frequencies, and which of them a set of days has."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxdapm.errors import InputError


class Frequency(NamedTuple):
    """A calendar frequency: its pandas code, and the spacing in days below which dates have it."""

    name: str
    code: str
    per_year: int
    spacing_below: float


FREQUENCIES = (
    Frequency("daily", "D", 252, 5),
    Frequency("weekly", "W", 52, 25),
    Frequency("monthly", "M", 12, 80),
    Frequency("quarterly", "Q", 4, 350),
    Frequency("annual", "Y", 1, np.inf),
)
# Markets have closed for up to twelve days (March 1933); anything longer is a hole in the data.
LONGEST_CLOSURE_DAYS = 14


def frequency_of(index: pd.Index) -> Frequency | None:
    """The frequency of an index made by this package, or None if it holds no dates."""
    if not isinstance(index, pd.PeriodIndex):
        return None
    return next(each for each in FREQUENCIES if each.code == index.freqstr[0])


def periods_per_year(index: pd.Index) -> int | None:
    """252, 52, 12, 4 or 1; None without dates."""
    frequency = frequency_of(index)
    return frequency.per_year if frequency else None


def infer_periods(days: pd.DatetimeIndex, finest: str = "D") -> pd.PeriodIndex:
    """The periods that `days` stand for, no finer than the code `finest`.

    The lower quartile of the spacing decides, so neither gaps nor a stray date change the answer.
    """
    spacing = np.diff(np.unique(days.to_numpy().astype("datetime64[D]"))).astype(int)
    typical = np.quantile(spacing, 0.25, method="lower") if spacing.size else 0
    allowed = FREQUENCIES[[each.code for each in FREQUENCIES].index(finest) :]
    code = next(each.code for each in allowed if typical < each.spacing_below)
    # Quarterly and annual stamps keep to the same months. Others are months with gaps.
    for coarse, months, finer in (("Y", 12, "Q"), ("Q", 3, "M")):
        if code == coarse != finest and np.bincount(days.month % months).max() < 0.7 * len(days):
            code = finer
    return days.to_period(code)


def calendar(index: pd.PeriodIndex) -> pd.PeriodIndex:
    """Every period from the first of `index` to its last; for daily data, the days it has."""
    if index.freqstr == "D" or index.empty:
        return index
    return pd.period_range(index[0], index[-1])


def gaps(index: pd.PeriodIndex) -> list[tuple[pd.Period, pd.Period]]:
    """The first and last absent period of each gap in a sorted index."""
    longest_step = LONGEST_CLOSURE_DAYS if index.freqstr == "D" else 1
    before = np.flatnonzero(np.diff(index.asi8) > longest_step)
    return [(index[row] + 1, index[row + 1] - 1) for row in before]


def span(first: object, last: object) -> str:
    """`1963-07 to 2013-12`, or the one date."""
    return str(first) if first == last else f"{first} to {last}"


def require_unique(index: pd.Index, where: str, remedy: str | None = None) -> None:
    """Refuse an index that holds a date twice."""
    if index.has_duplicates:
        repeated = index[index.duplicated()].unique()
        more = f", as do {len(repeated) - 1} other dates" if len(repeated) > 1 else ""
        raise InputError(
            f"The date {repeated[0]} appears more than once in {where}{more}. "
            + (remedy or "Keep one row for each date.")
        )
