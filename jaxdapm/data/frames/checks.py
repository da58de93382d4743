"""Checks that the numbers are what the model takes them for."""

import numpy as np
import pandas as pd

from jaxdapm.data.frames.convert import describe
from jaxdapm.data.labels.names import listed, looks_risk_free
from jaxdapm.data.labels.periods import periods_per_year as _periods_per_year
from jaxdapm.errors import InputError, require_choice
from jaxdapm.notes import carried, keeps_warnings, warn

UNITS = {"percent": 0.01, "decimal": 1.0}
TO_RETURNS = 'read the file with to_returns="percent" or "decimal", or call returns_from_prices'
CODES = (-99.0, -99.9, -99.99, -999.0, -999.99, -9999.0, -99999.0)
HIGH_CODES = (999.0, 999.9, 999.99, 9999.0, 9999.99, 99999.0)
"""Numbers that publishers write for a missing value."""
# A column is collinear if others explain it to within single precision, in which many files come.
_COLLINEAR = 1e-6


@keeps_warnings
def check_codes(frame: pd.DataFrame, role: str) -> pd.DataFrame:
    """The frame, after a warning if it holds a code for a missing value far below its others.

    `read_table` has warned of these, but pandas drops what a frame carries when it joins two.
    """
    values = frame.to_numpy()
    if any("missing=" in note for note in carried(frame)):
        return frame
    found = np.empty((0, 2), int)
    # Kenneth French's -99.99 is -0.9999 once percent have been divided by 100.
    for codes, floor in ((CODES, -90), ((-0.9999,), -0.9)):
        if not len(found) and (values < floor).any():
            is_code = np.isin(values.round(8), codes)
            apart = np.nanmin(values, axis=0, where=~is_code, initial=0) > floor
            found = np.argwhere(is_code & apart)
    if len(found):
        row, column = found[0]
        code = f"{values[row, column]:g}"
        warn(
            f"{code} in {listed(frame.columns[np.unique(found[:, 1])])} of {describe(frame, role)}"
            f", first at {frame.index[row]}, is used as a number. If it marks a missing value, "
            f'replace it by NaN, or read the file with missing="{code}".'
        )
    return frame


def require_full_rank(frame: pd.DataFrame, role: str) -> None:
    """Refuse a column that is constant, or a combination of a constant and the other columns."""
    where, values = describe(frame, role), frame.dropna().to_numpy()
    dates, columns = values.shape
    if dates <= columns:
        raise InputError(
            f"Too few dates: {dates} for the {columns} columns of {where} and a constant. "
            "Use a longer sample or fewer columns."
        )
    constant = np.ptp(values, axis=0) <= 1e-12 * np.abs(values).max(axis=0)
    if constant.any():
        raise InputError(
            f"The column {frame.columns[constant.argmax()]!r} of {where} is constant over the "
            "sample, so it cannot be told from the intercept. Leave it out."
        )
    centred = (values - values.mean(axis=0)) / np.ptp(values, axis=0)
    triangle = np.linalg.qr(centred / np.linalg.norm(centred, axis=0)).R
    dependent = np.abs(np.diag(triangle)) < _COLLINEAR
    if dependent.any():
        last = dependent.argmax()
        weights = np.linalg.solve(triangle[:last, :last], triangle[:last, last])
        others = frame.columns[:last][np.abs(weights) > 100 * _COLLINEAR]
        raise InputError(
            f"The column {frame.columns[last]!r} of {where} is collinear with {listed(others)}. "
            "Leave one of them out."
        )


def apparent_levels(column: pd.Series) -> str | None:
    """`"prices"` or `"gross returns"` if the column looks like them, otherwise None."""
    values = column.dropna().to_numpy()
    if len(values) < 12 or values.min() <= 0 or np.ptp(values) == 0:
        return None
    if looks_risk_free(column.name):
        return None
    per_year = _periods_per_year(column.index) or 12
    middle, spread = np.median(values), values.std()
    # The ratio is √2 for independent draws, and about √(6/T) for a random walk.
    persistent = np.diff(values).std() < 0.8 * spread
    if persistent:
        # An interest rate is positive and persistent too, but stays below these percents a year.
        floor = len(values) >= 36 and values.min() * per_year > 9 and per_year >= 12
        return "prices" if middle * per_year > 25 or floor else None
    for one in (1, 100):
        if abs(middle / one - 1) < 0.02 + 0.2 / per_year and spread / one < 1 / np.sqrt(per_year):
            return "gross returns"
    return "prices" if middle * per_year > 120 and spread < 0.2 * middle else None


def require_returns(frame: pd.DataFrame, role: str) -> None:
    """Refuse prices, index levels and gross returns."""
    remedies = {
        "prices": f"Turn them into returns: {TO_RETURNS}.",
        "gross returns": "Subtract 1 from them (or 100, if in percent).",
    }
    for name in frame.columns[frame.min() > 0]:
        if kind := apparent_levels(frame[name]):
            raise InputError(
                f"The column {name!r} of {describe(frame, role)} looks like {kind}, not net "
                f"returns: it stays between {frame[name].min():.4g} and {frame[name].max():.4g}. "
                f"{remedies[kind]}"
            )


def apparent_units(
    frame: pd.DataFrame, kind: str = "returns", periods_per_year: float | None = None
) -> str | None:
    """`"percent"` or `"decimal"` if the magnitudes rule the other out, otherwise None."""
    values = frame.to_numpy()
    values = values[:, (np.nan_to_num(values) != 0).any(axis=0)]
    if values.size == 0:
        return None
    if kind == "yields":
        if np.nanquantile(np.abs(values), 0.9) > 0.6:
            return "percent"
        return "decimal" if np.nanmax(np.abs(values)) < 0.25 else None
    per_year = periods_per_year or _periods_per_year(frame.index) or 12
    observed = values[~np.isnan(values)]
    if np.mean(observed < -0.05 * np.abs(observed).max()) < 0.02 and np.mean(observed < 0) < 0.15:
        # A bill's return: near zero it fits either unit.
        return "percent" if observed.mean() * per_year > 0.6 else None
    volatility = np.median(np.sqrt(np.nanmean(values**2, axis=0) * per_year))
    if volatility > 3 or np.mean(observed < -1) > 0.03:
        return "percent"
    return "decimal" if volatility < 0.7 else None


def to_decimal_factor(
    frame: pd.DataFrame,
    units: str,
    role: str,
    kind: str = "returns",
    periods_per_year: float | None = None,
) -> float:
    """0.01 for "percent" and 1 for "decimal", unless the magnitudes contradict `units`.

    `kind` is "returns", each over one period, or "yields", annualised. `periods_per_year` defaults
    to that of the index, and to 12 without dates.
    """
    require_choice("units", units, UNITS)
    require_choice("kind", kind, ("returns", "yields"))
    frame = pd.DataFrame(frame) if isinstance(frame, pd.Series) else frame
    apparent = apparent_units(frame, kind, periods_per_year)
    typical = float(np.nanmean(np.abs(frame.to_numpy())))
    if kind == "yields" and typical > 100:
        raise InputError(
            f"A typical value of {describe(frame, role)} is {typical:.3g}, which looks like basis "
            'points. Divide by 100 and use units="percent".'
        )
    if apparent not in (None, units):
        raise InputError(
            f'units="{units}" contradicts {describe(frame, role)}: a typical value of '
            f"{typical:.3g} would mean {100 * UNITS[units] * typical:.3g}% "
            f'{"a year" if kind == "yields" else "a period"}. Use units="{apparent}".'
        )
    return UNITS[units]
