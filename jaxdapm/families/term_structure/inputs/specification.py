"""A user's yields as a checked panel, with the portfolios that serve as factors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxdapm.data.frames.align import align
from jaxdapm.data.frames.checks import to_decimal_factor
from jaxdapm.data.frames.convert import as_frame, describe
from jaxdapm.data.labels.maturities import parse_maturities, stated_months
from jaxdapm.data.labels.names import listed, require_distinct
from jaxdapm.data.labels.periods import frequency_of
from jaxdapm.data.reading.values import SENTINELS
from jaxdapm.errors import InputError, require_count

MAX_FACTORS = 5
LONGEST_MONTHS = 1200
_COMPONENTS = ("level", "slope", "curvature", "pc4", "pc5")
_DAILY_MOVE = 0.001
"""US yields move about 6 basis points a day and 30 a month."""


@dataclass(frozen=True)
class Specification:
    """Yields ready for the model.

    Attributes:
        yields: annualised, in the user's units; the columns are ascending maturities in months.
        weights: W, a row a factor.
        period: months between dates.
        scale: the user's units in one decimal per period, such as 1200 for monthly percent.
    """

    yields: pd.DataFrame
    weights: pd.DataFrame
    units: str
    period: int
    scale: float
    notes: tuple[str, ...]

    @property
    def price_names(self) -> list[str]:
        """Each element of vec(λ0, λ1) as risk:driver."""
        factors = list(self.weights.index)
        return [f"{risk}:{driver}" for driver in ("const", *factors) for risk in factors]


def specify(
    yields: Any, factors: int, units: str, weights: Any, maturities: Sequence[Any] | None
) -> Specification:
    """Check the arguments of a `TermStructureModel`."""
    require_count("factors", factors)
    if factors > MAX_FACTORS:
        raise InputError(f"factors must be from 1 to {MAX_FACTORS}, not {factors}.")
    frame = as_frame(yields, "yields", prefix="column")
    where = describe(frame, "yields")
    # A table that did not come through read_table may still hold codes for missing values.
    frame = frame.mask(np.isclose(frame.to_numpy()[..., None], SENTINELS, rtol=1e-6).any(axis=-1))
    months = _months(frame, maturities, where)
    if len(months) <= factors:
        raise InputError(
            f"The model needs more maturities than factors, but {where} have {len(months)} for "
            f"{factors} factors. Add maturities or lower factors."
        )
    period = _period(frame, months, where)
    _require_whole_rows(frame, where)
    data = align({"yields": frame}, min_dates=max(12, 6 * (factors + 1)))
    frame = data["yields"]
    _require_one_unit(frame, where)
    to_decimal = to_decimal_factor(frame, units, "yields", kind="yields")
    _require_not_daily(frame * to_decimal, where)
    frame = frame.set_axis(pd.Index(months, name="maturity"), axis="columns")
    if weights is None:
        frame = frame.sort_index(axis="columns")
        table = pd.DataFrame(
            principal_weights(frame.to_numpy(), factors), _COMPONENTS[:factors], frame.columns
        )
    else:
        table = _given_weights(weights, factors, frame.columns)
    frame, table = frame.sort_index(axis="columns"), table.sort_index(axis="columns")
    _require_variation(frame.to_numpy(), table.to_numpy(), where)
    notes = data.notes
    if data.periods_per_year is None:
        notes += ("The rows were taken to be consecutive months, oldest first.",)
    scale = 12 / period / to_decimal
    return Specification(frame, table.rename_axis(index="factor"), units, period, scale, notes)


def principal_weights(
    yields: Float[np.ndarray, "date maturity"], factors: int
) -> Float[np.ndarray, "factor maturity"]:
    """The leading principal components, for ascending maturities.

    The level's weights sum to one, and the slope's longest less its shortest is one. The others
    have unit length and a positive longest weight.
    """
    weights = np.linalg.eigh(np.cov(yields.T))[1].T[::-1][:factors]
    divisors = np.where(weights[:, -1] < 0, -1.0, 1.0)
    divisors[:2] = [weights[0].sum(), *(weights[1:2, -1] - weights[1:2, 0])]
    return weights / np.where(np.abs(divisors) < 1e-6, 1.0, divisors)[:, None]


def _months(frame: pd.DataFrame, maturities: Sequence[Any] | None, where: str) -> np.ndarray:
    try:
        if maturities is None:
            months = parse_maturities(frame.columns)
        else:
            months = parse_maturities(np.atleast_1d(maturities), unit="months")
    except InputError as error:
        advice = " Or list them in months as maturities." if maturities is None else ""
        raise InputError(f"Cannot read the maturities of {where}. {error}{advice}") from None
    if len(months) != frame.shape[1]:
        raise InputError(
            f"maturities has {len(months)} entries for the {frame.shape[1]} columns of {where}. "
            "Give one for each column."
        )
    stated = [stated_months(name) for name in frame.columns]
    # A few names may look like maturities by chance, but hardly all of them.
    if maturities is not None and None not in stated:
        for name, named, given in zip(frame.columns, stated, months, strict=True):
            if round(named or 0) != given:
                raise InputError(
                    f"maturities gives {given} months for the column {name!r} of {where}, whose "
                    f"name says {named:g}. Leave maturities out, or rename the columns."
                )
    if months.max() > LONGEST_MONTHS:
        raise InputError(
            f"The column {frame.columns[months.argmax()]!r} of {where} would mature in "
            f"{months.max()} months, over a century. Name it like '3m' or '10y', or leave it out."
        )
    return months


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


def _require_whole_rows(frame: pd.DataFrame, where: str) -> None:
    """Refuse ragged ends too: a maturity that starts late would cut the others' sample short."""
    missing = frame.dropna(how="all").isna()
    dates = missing.index[missing.any(axis=1)]
    if dates.empty or missing.all().any():  # `align` names an empty column
        return
    more = f" ({len(dates)} dates lack yields, the last {dates[-1]})" if len(dates) > 1 else ""
    raise InputError(
        f"The yield {listed(frame.columns[missing.loc[dates[0]]])} is missing at {dates[0]} in "
        f"{where}{more}. The model needs every maturity at every date: fill in the values, leave "
        f"that maturity out, or start after {dates[-1]} or end before {dates[0]}."
    )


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


def _given_weights(weights: Any, factors: int, months: pd.Index) -> pd.DataFrame:
    """W from an array in the order of the yields' columns, or a frame that names them."""
    names = [f"factor_{number + 1}" for number in range(factors)]
    if isinstance(weights, pd.DataFrame):
        if not isinstance(weights.columns, pd.RangeIndex):
            stated = parse_maturities(weights.columns, unit="months")
            if set(stated) != set(months):
                raise InputError(
                    f"The weights are for {listed(stated)} months and the yields for "
                    f"{listed(months)}. Give the weights a column for each yield."
                )
            weights = weights.set_axis(stated, axis="columns")[months]
        if not isinstance(weights.index, pd.RangeIndex):
            names = [str(name) for name in weights.index]
            require_distinct(["const", *names], "the rows of the weights and the constant")
    try:
        values = np.atleast_2d(np.asarray(weights, float))
    except (TypeError, ValueError):
        raise InputError("weights must be a matrix of numbers, a row a factor.") from None
    if values.shape != (factors, len(months)):
        raise InputError(
            f"weights must have a row for each of the {factors} factors and a column for each of "
            f"the {len(months)} maturities, not the shape {values.shape}. Change it or factors."
        )
    if not np.isfinite(values).all() or np.linalg.matrix_rank(values) < factors:
        raise InputError("The rows of weights must be finite and linearly independent.")
    return pd.DataFrame(values, names, months)


def _require_variation(yields: np.ndarray, weights: np.ndarray, where: str) -> None:
    """The factors must differ, and must leave the yields some error."""
    centred = yields - yields.mean(axis=0)
    sizes = np.linalg.svd(centred, compute_uv=False)
    rank = int(np.sum(sizes > 1e-9 * sizes[0]))
    spanned = np.linalg.svd(centred @ np.linalg.qr(weights.T)[0], compute_uv=False)
    if rank <= len(weights):
        raise InputError(
            f"The columns of {where} move in only {rank} independent ways, so {len(weights)} "
            "factors leave no measurement error. Lower factors, or add maturities that are not "
            "combinations of the others."
        )
    if spanned[-1] <= 1e-9 * sizes[0]:
        raise InputError(f"The weights give collinear factors on {where}. Change a row of them.")
