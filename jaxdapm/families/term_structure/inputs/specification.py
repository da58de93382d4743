"""A user's yields as a checked panel, with the portfolios that serve as factors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxdapm.data.frames.align import align
from jaxdapm.data.frames.checks import to_decimal_factor
from jaxdapm.data.frames.convert import describe
from jaxdapm.data.labels.maturities import overridden, stated_months
from jaxdapm.data.labels.names import listed
from jaxdapm.data.labels.periods import frequency_of
from jaxdapm.errors import InputError, require_count
from jaxdapm.families.term_structure.inputs import columns, missing
from jaxdapm.families.term_structure.inputs.weights import (
    COMPONENTS,
    given_weights,
    principal_weights,
    require_variation,
)
from jaxdapm.notes import warn

MAX_FACTORS = 5
_DAILY_MOVE = 0.001
"""US yields move about 6 basis points a day and 30 a month."""


@dataclass(frozen=True)
class Specification:
    """Yields ready for the model.

    Attributes:
        yields: annualised, in the user's units; the columns are ascending maturities in months.
            Only yields that the weights leave out may be missing.
        weights: W, a row a factor.
        period: months between dates.
        scale: the user's units in one decimal per period, such as 1200 for monthly percent.
        where: the yields, as messages name them.
    """

    yields: pd.DataFrame
    weights: pd.DataFrame
    units: str
    period: int
    scale: float
    notes: tuple[str, ...]
    where: str

    @property
    def price_names(self) -> list[str]:
        """Each element of vec(λ0, λ1) as risk:driver."""
        factors = list(self.weights.index)
        return [f"{risk}:{driver}" for driver in ("const", *factors) for risk in factors]

    @property
    def settings(self) -> dict[str, Any]:
        """What a fit must know of its data."""
        known = {"units": self.units, "period": self.period, "scale": self.scale}
        return {"factors": len(self.weights)} | known


def specify(
    yields: Any, factors: int, units: str, weights: Any, maturities: Sequence[Any] | None
) -> Specification:
    """Check the arguments of a `TermStructureModel`."""
    require_count("factors", factors)
    if factors > MAX_FACTORS:
        raise InputError(f"factors must be from 1 to {MAX_FACTORS}, not {factors}.")
    frame = columns.read_values(yields, "yields")
    where = describe(frame, "yields")
    if columns.parameter_columns(frame):
        raise InputError(
            f"The columns of {where} are the parameters of a fitted curve. Turn them into yields "
            "with zero_yields(parameters, maturities)."
        )
    months = columns.column_months(frame, maturities, where)
    notes = overridden(frame.columns, months)
    if [stated_months(name) for name in frame.columns] == list(12 * months):
        warn(f"By the names of {where}, maturities seems to be in years. It must be in months.")
    if len(months) <= factors:
        raise InputError(
            f"The model needs more maturities than factors, but {where} have {len(months)} for "
            f"{factors} factors. Add maturities or lower factors."
        )
    period = _period(frame, months, where)
    warn_of_par(frame, where)
    data = align({"yields": frame}, allow_missing=["yields"], min_dates=max(12, 6 * (factors + 1)))
    frame = data["yields"]
    _require_one_unit(frame, where)
    to_decimal = to_decimal_factor(frame, units, "yields", kind="yields")
    _require_not_daily(frame * to_decimal, where)
    frame = frame.set_axis(pd.Index(months, name="maturity"), axis="columns")
    table = None if weights is None else given_weights(weights, factors, frame.columns)
    weighted = None if table is None else table.columns[(table != 0).any()].sort_values()
    frame, whole = missing.usable(frame.sort_index(axis="columns"), factors, weighted, where)
    if table is None:
        components = principal_weights(frame[whole].to_numpy(), factors)
        table = pd.DataFrame(components, COMPONENTS[:factors], whole)
    table = table.reindex(columns=frame.columns, fill_value=0.0)
    require_variation(frame.fillna(frame.mean()).to_numpy(), table.to_numpy(), where)
    notes = data.notes + notes
    if len(whole) < len(months):
        notes += (
            f"The yields of {listed(frame.columns.difference(whole))} months are no part of the "
            "factors. They enter the likelihood at the dates that have them.",
        )
    if data.periods_per_year is None:
        notes += ("The rows were taken to be consecutive months, oldest first.",)
    scale = 12 / period / to_decimal
    return Specification(
        frame, table.rename_axis(index="factor"), units, period, scale, notes, where
    )


def warn_of_par(frame: pd.DataFrame, where: str) -> None:
    """Warn of columns whose names say that they hold the yields of coupon bonds."""
    if par := columns.par_columns(frame):
        warn(
            f"{listed(par)} of {where} are par yields, by their names, and the model needs "
            "zero-coupon yields: the term premium can be a percentage point off. Convert them "
            'with zero_yields(yields, kind="par"), or give --par.'
        )


def _period(frame: pd.DataFrame, months: np.ndarray, where: str) -> int:
    frequency = frequency_of(frame.index)
    if frequency is None:
        return 1
    if frequency.per_year > 12:
        raise InputError(
            f"The dates of {where} are {frequency.name}, and the model needs monthly, quarterly or "
            'annual yields. Convert them with resample(yields, "monthly", how="last"), or give the '
            'input the keys frequency = "monthly" and how = "last".'
        )
    period = 12 // frequency.per_year
    if (months % period).any():
        raise InputError(
            f"With {frequency.name} dates a maturity must be a multiple of {period} months. Leave "
            f"{listed(frame.columns[months % period > 0])} out of {where}, or use monthly yields."
        )
    return period


def _require_one_unit(frame: pd.DataFrame, where: str) -> None:
    moves = frame.diff().std()
    if moves.min() == 0:
        raise InputError(f"The column {moves.idxmin()!r} of {where} is constant. Leave it out.")
    ordered = moves.sort_values()
    steps = ordered.to_numpy()[1:] / ordered.to_numpy()[:-1]
    if steps.max() > 30:
        split = steps.argmax() + 1
        raise InputError(
            f"The columns of {where} seem to be in different units: "
            f"{listed(ordered.index[split:])} move {steps.max():.0f} times as much as "
            f"{listed(ordered.index[:split])}. Put all in percent, or all in decimals."
        )


def _require_not_daily(decimals: pd.DataFrame, where: str) -> None:
    """Catch daily rows that came without dates, or under more than a century of monthly ones."""
    move = decimals.diff().std().median()
    if move < _DAILY_MOVE and (frequency_of(decimals.index) is None or len(decimals) > 1200):
        raise InputError(
            f"The {len(decimals)} rows of {where} look daily, not monthly: yields move only "
            f"{1e4 * move:.1f} basis points from one to the next. Give them their true dates, and "
            'convert daily ones with resample(yields, "monthly", how="last").'
        )
