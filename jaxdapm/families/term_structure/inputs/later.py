"""What a user brings to a finished fit: yields of other dates, and published series."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxdapm.data.frames.checks import UNITS
from jaxdapm.data.frames.convert import as_frame, describe
from jaxdapm.data.frames.slips import check_later
from jaxdapm.data.labels.maturities import stated_months
from jaxdapm.data.labels.names import listed
from jaxdapm.data.labels.periods import frequency_of, periods_per_year, span
from jaxdapm.errors import InputError
from jaxdapm.families.term_structure.inputs import columns
from jaxdapm.families.term_structure.inputs.curves import zero_yields
from jaxdapm.families.term_structure.inputs.specification import warn_of_par
from jaxdapm.notes import warn

_PUBLISHED = {
    r"(?:acmtp|threefytp)(\d\d?)(?:00\.b)?": "term_premium",
    r"acmrny(\d\d?)": "risk_neutral_yield",
    r"(?:acmy|threefy)(\d\d?)(?:00\.b)?": "fitted_yield",
}
"""The New York Fed's series and Kim and Wright's, which count years and are in percent."""


def new_yields(
    given: Any,
    maturities: Sequence[int] | None,
    fitted: pd.DataFrame,
    weights: pd.DataFrame,
    units: Any,
) -> tuple[pd.DataFrame, list[str]]:
    """The dates that have every yield of the factors, in the columns of `fitted`; and notes."""
    if isinstance(given, pd.Series) and given.index.dtype.kind in "iuO" and given.name is not None:
        given = given.to_frame().T  # one date's curve, as `yields.iloc[-1]` gives it
    frame = columns.read_values(given, "new yields")
    if columns.parameter_columns(frame):
        frame, maturities = zero_yields(frame, list(fitted.columns), units=units), None
    where = describe(frame, "new yields")
    warn_of_par(frame, where)
    if maturities is None and set(frame.columns) <= set(map(str, fitted.columns)):
        maturities = list(map(int, frame.columns))
    frame = frame.set_axis(columns.column_months(frame, maturities, where), axis="columns")
    needed = weights.columns[(weights != 0).any()]
    if len(absent := needed.difference(frame.columns)):
        raise InputError(
            f"The factors need the yields of {listed(absent)} months, which {where} lack. Give "
            "the maturities of the fit, or the parameters of a curve."
        )
    frame = frame.reindex(columns=fitted.columns).dropna(how="all")
    whole = frame[needed].notna().all(axis=1)
    if not whole.any():
        raise InputError(f"No date of {where} has all the yields of {listed(needed)} months.")
    if not whole.all():
        warn(
            f"Left out {listed(frame.index[~whole])} of {where}: a yield of the factors is missing."
        )
    frame = frame[whole].rename_axis(index="date")
    _check_units(frame[needed], fitted[needed])
    frequency = frequency_of(frame.index)
    dates = f"{frequency.name} dates" if frequency else "rows"
    return frame, [
        f"The estimates are applied, unchanged, to {len(frame)} {dates} of {where}, "
        f"{span(frame.index[0], frame.index[-1])}."
    ]


def _check_units(new: pd.DataFrame, fitted: pd.DataFrame) -> None:
    """A bill rate can rise a hundredfold from near zero, so the whole curve must be far off."""
    now, *then = (np.sqrt((each**2).mean(axis=None)) for each in (new, fitted, fitted[-12:]))
    if not min(then) / 10 < now < 10 * max(then):
        check_later(new.add_suffix("m"), fitted.add_suffix("m"), "yields")


def reference_series(given: Any, yields: pd.DataFrame, period: int, units: str) -> pd.DataFrame:
    """Published series at the dates of `yields`, in their units, by (quantity, maturity)."""
    frame = as_frame(given, "reference")
    where, dates = describe(frame, "reference"), yields.index
    if frequency_of(frame.index) is None or not isinstance(dates, pd.PeriodIndex):
        raise InputError(f"To set {where} beside the fit, both need dates.")
    found = {}
    for name, values in frame.items():
        folded = str(name).strip().casefold()
        matches = [(re.fullmatch(form, folded), kind) for form, kind in _PUBLISHED.items()]
        if known := [(kind, 12 * int(match[1])) for match, kind in matches if match]:
            found[known[0]] = values * 0.01 / UNITS[units]
        elif months := stated_months(str(name)) or (int(folded) if folded.isdigit() else 0):
            found["term_premium", round(months)] = values
    if not found and frame.shape[1] == 1:
        months = min(120, int(yields.columns[-1]))
        warn(f"{frame.columns[0]!r} in {where} is taken for the term premium at {months} months.")
        found["term_premium", months] = frame.iloc[:, 0]
    found = {
        (kind, months): values
        for (kind, months), values in found.items()
        if months % period == 0 and 0 < months <= columns.LONGEST_MONTHS
    }
    if not found:
        raise InputError(
            f"No column of {where} names a series that the fit has. Name term premia by their "
            "maturity, like '10y', or keep the publisher's names, like ACMTP10 or THREEFYTP10."
        )
    table = pd.DataFrame(found).dropna(how="all")
    if periods_per_year(table.index) >= periods_per_year(dates):  # type: ignore[operator]
        table = table.groupby(table.index.asfreq(dates.freq)).last()  # type: ignore[attr-defined]
    else:  # a month's value is that of its last date
        ends = dates.to_series().groupby(dates.asfreq(table.index.freq)).max()  # type: ignore[attr-defined]
        table = table.reindex(ends.index).set_axis(pd.PeriodIndex(ends))
    table = table.reindex(dates).dropna(axis="columns", how="all")
    if table.empty:
        raise InputError(
            f"There is no value in {where} at the dates of the fit, {span(dates[0], dates[-1])}."
        )
    if np.nanmedian(np.abs(table.to_numpy())) > np.nanmax(np.abs(yields.to_numpy())):
        warn(f'The values of {where} are larger than any yield. Give them in the units "{units}".')
    return table.rename_axis(columns=["quantity", "maturity"])
