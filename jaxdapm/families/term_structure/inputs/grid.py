"""What the regression estimator needs: a yield for every period of a bond's life."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdapm.data.frames.convert import as_frame, describe
from jaxdapm.data.frames.transforms import resample
from jaxdapm.data.labels.dates import parse_bound
from jaxdapm.data.labels.periods import frequency_of, span
from jaxdapm.errors import InputError
from jaxdapm.families.term_structure.inputs import missing
from jaxdapm.families.term_structure.inputs.specification import Specification
from jaxdapm.families.term_structure.inputs.weights import (
    COMPONENTS,
    principal_weights,
    require_variation,
)
from jaxdapm.families.term_structure.maths.zero_curve import interpolation
from jaxdapm.notes import warn

SPLICE = "1982-01"
"""From when the New York Fed trusts the one-month yield of its curve."""

_SHORTEST_IN_FACTORS = 3
_ERRATIC = 150.0
"""Basis points between the one- and three-month yields, in root mean square, that no bills show."""


class Grid(NamedTuple):
    """The input of the regressions.

    Attributes:
        curve: yields of 1, 2, … periods, in the user's units.
        bonds: the lives, in periods, of the bonds whose returns are regressed.
    """

    spec: Specification
    curve: Float[np.ndarray, "date period"]
    bonds: list[int]


def complete(spec: Specification, factors: int | None, short_rate: Any, splice: Any) -> Grid:
    """Fill the curve, and take that many principal components of it; with None, the spec's W."""
    if spec.yields.isna().any(axis=None):
        raise InputError(
            f'method="acm" needs every yield of {spec.where} at every date; the likelihood does '
            f"not. {missing.remedy(spec.yields)}"
        )
    months, period, notes = spec.yields.columns.to_numpy(), spec.period, list(spec.notes)
    lives = np.arange(period, months[-1] + 1, period)
    filling = interpolation(months, lives)
    curve = spec.yields.to_numpy() @ filling.T
    if len(lives) > len(months):
        notes.append(
            f"The regressions need all {len(lives)} maturities up to {months[-1]} months. Those "
            f"between the {len(months)} given are on a cubic spline."
        )
    if months[0] > max(3, period):
        warn(
            f"The {period}-month rate, over which returns are measured, is extrapolated from "
            f"{months[0]} months, the shortest maturity of {spec.where}. Add bills if you can."
        )
    weights = spec.weights
    if factors is not None:
        used = lives >= _SHORTEST_IN_FACTORS
        if (room := np.linalg.matrix_rank(filling[used])) < factors:
            raise InputError(
                f"The maturities of {spec.where} from {_SHORTEST_IN_FACTORS} months on give only "
                f"{room} factors. Lower factors, or add longer maturities."
            )
        components = principal_weights(curve[:, used], factors) @ filling[used]
        names = pd.Index(COMPONENTS[:factors], name="factor")
        weights = pd.DataFrame(components, names, spec.yields.columns)
        require_variation(spec.yields.to_numpy(), components, spec.where)
    if len(curve) < 6 * (len(weights) + 1):
        raise InputError(
            f"Too few dates: {len(weights)} factors need {6 * (len(weights) + 1)}, and "
            f"{spec.where} have {len(curve)}. Use a longer sample, or lower factors."
        )
    if short_rate is not None:
        curve[:, 0], said = _spliced(pd.Series(curve[:, 0], spec.yields.index), short_rate, splice)
        notes += said
    elif period == 1 and frequency_of(spec.yields.index) and spec.yields.index[0].year < 1982:
        notes.append(
            "The one-month yield is the curve's own. Before 1982 the New York Fed replaces that of "
            "its curve by a fit on the federal funds rate; give short_rate to do the same."
        )
    if period == 1 and len(lives) >= 3:
        gap = np.sqrt(np.mean((curve[:, 0] - curve[:, 2]) ** 2)) / spec.scale * 12e4
        if gap > _ERRATIC:
            warn(
                f"The one-month yield of {spec.where} is erratic: {gap:.0f} basis points from the "
                "three-month one in root mean square. Expectations rest on it, so give short_rate."
            )
    bonds = lives[(lives > period) & ((lives == 6) | (lives % 12 == 0))]
    bonds = bonds if len(bonds) > len(weights) else lives[1:]
    spec = dataclasses.replace(spec, weights=weights, notes=tuple(notes))
    return Grid(spec, curve, [int(each) // period for each in bonds])


def _spliced(own: pd.Series, short_rate: Any, splice: Any) -> tuple[np.ndarray, list[str]]:
    """Before `splice`, the fit of the curve's short rate on the other one from then on."""
    frame, dates = as_frame(short_rate, "short rate"), own.index
    where, frequency = describe(frame, "short rate"), frequency_of(dates)
    if frame.shape[1] > 1:
        raise InputError(f"There are {frame.shape[1]} columns in {where}. Choose one.")
    if frequency is None or frequency_of(frame.index) is None:
        raise InputError(f"To splice {where} to the yields, both need dates.")
    assert isinstance(dates, pd.PeriodIndex)
    rate = resample(frame.dropna(), frequency.name, how="last").iloc[:, 0].reindex(dates)
    start = parse_bound(splice, "start", dates)
    early, later = dates < start, (dates >= start) & rate.notna().to_numpy()
    if not early.any():
        warn(f"short_rate has no effect: it is used before {start}, and the yields start later.")
        return own.to_numpy(), []
    if len(lacking := dates[early & rate.isna().to_numpy()]):
        raise InputError(
            f"There is no value in {where} at {len(lacking)} dates before the splice "
            f"({span(lacking[0], lacking[-1])}). Start the yields after {lacking[-1]}."
        )
    if later.sum() < 24 or np.ptp(rate[later].to_numpy()) == 0:
        raise InputError(
            f"The splice regresses the yields' short rate on {where} from {start}, and needs 24 "
            f"dates over which that varies; there are {later.sum()}. Choose an earlier splice."
        )
    slope, intercept = np.polyfit(rate[later], own[later], 1)
    if (explained := np.corrcoef(rate[later], own[later])[0, 1] ** 2) < 0.8:
        warn(f"From {start}, {where} explains only {explained:.0%} of the yields' short rate.")
    note = (
        f"Before {start} the one-period yield is {intercept:.3g} + {slope:.3g} × {where}, by a "
        f"regression on the {later.sum()} dates since (R² {explained:.3f}). Its pricing error is "
        "still measured from the curve's own."
    )
    return np.where(early, intercept + slope * rate, own), [note]
