"""Dates written as a count of days, whose first day differs from program to program."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxdapm.data.labels.periods import infer_periods
from jaxdapm.errors import InputError
from jaxdapm.notes import warn

EPOCHS = {
    "excel": np.datetime64("1899-12-30"),
    "sas": np.datetime64("1960-01-01"),
    "stata": np.datetime64("1960-01-01"),
    "r": np.datetime64("1970-01-01"),
    "matlab": np.datetime64("0000-01-01") - np.timedelta64(1, "D"),
}
_FIRST, _LAST = np.datetime64("1678-01-01"), np.datetime64("2200-01-01")


def from_day_numbers(texts: Sequence[str], where: str, style: str | None) -> pd.PeriodIndex:
    """The periods of day numbers. Without a `style` the calendar tells Excel's from SAS's."""
    numbers = pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(dtype=float)
    epoch = EPOCHS.get(style or "", EPOCHS["excel"])
    # Excel counts a 29 February 1900 that never was.
    lowest = 61 if epoch == EPOCHS["excel"] else (_FIRST - epoch).astype(int)
    wrong = ~((numbers >= lowest) & (numbers <= (_LAST - epoch).astype(int)))
    if wrong.any():
        program = style if style in EPOCHS else "excel"
        raise InputError(
            f'{texts[wrong.argmax()]!r} in {where} is not a day number of dates="{program}".'
        )
    steps = np.floor(numbers).astype(int).astype("timedelta64[D]")
    if style not in EPOCHS:
        epoch = _likely_epoch(steps, texts[0], where)
    return infer_periods(pd.DatetimeIndex(epoch + steps))


def _likely_epoch(steps: np.ndarray, text: str, where: str) -> np.datetime64:
    excel, sas = EPOCHS["excel"] + steps, EPOCHS["sas"] + steps
    if sas.max() > np.datetime64("today") + np.timedelta64(366, "D"):
        return EPOCHS["excel"]
    by_excel, by_sas = _keeps_to_calendar(excel), _keeps_to_calendar(sas)
    if by_excel and not by_sas:
        return EPOCHS["excel"]
    readings = (
        f'{text} is {sas[0]} with dates="sas", which counts from 1960 as SAS and Stata do, and '
        f'{excel[0]} with dates="excel"'
    )
    if by_sas and not by_excel:
        warn(
            f"The day numbers of {where} were counted from 1960, since only then do they keep to "
            f"the calendar: {readings}. Give one of these to settle it."
        )
        return EPOCHS["sas"]
    raise InputError(
        f"The day numbers of {where} are ambiguous: {readings}. Read the file with one of these, "
        'or with dates="r" if they count from 1970.'
    )


def _keeps_to_calendar(days: np.ndarray) -> bool:
    """Whether daily dates avoid weekends, or sparser ones keep to one end of the month."""
    days = np.unique(days)
    if len(days) < 3:
        return False
    if np.median(np.diff(days).astype(int)) < 25:
        return bool(np.is_busday(days).mean() > 0.98)
    first = days.astype("datetime64[M]").astype("datetime64[D]")
    last = (days.astype("datetime64[M]") + np.timedelta64(1, "M")).astype("datetime64[D]")
    last -= np.timedelta64(1, "D")
    edges = (
        first,
        last,
        np.busday_offset(first, 0, "forward"),
        np.busday_offset(last, 0, "backward"),
    )
    return any(np.mean(days == edge) > 0.9 for edge in edges)
