"""Zero-coupon yields from what central banks and treasuries publish."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxdapm.data.frames.checks import UNITS, to_decimal_factor
from jaxdapm.data.frames.convert import after, describe, steps
from jaxdapm.data.frames.transforms import resample
from jaxdapm.data.labels.names import listed
from jaxdapm.data.labels.periods import periods_per_year
from jaxdapm.errors import InputError, require_choice
from jaxdapm.families.term_structure.inputs import columns
from jaxdapm.families.term_structure.maths import zero_curve
from jaxdapm.inference.runtime.resources import require_memory
from jaxdapm.notes import keeps_warnings, warn

EVERY_MONTH = range(1, 121)


@keeps_warnings
def zero_yields(
    parameters: Any,
    maturities: Sequence[int | str] | None = None,
    *,
    kind: Literal["auto", "parameters", "par"] = "auto",
    units: Literal["percent", "decimal"] = "percent",
    compounding: Literal["auto", "continuous", "annual"] = "auto",
    coupons: int = 2,
) -> pd.DataFrame:
    """Continuously compounded zero-coupon yields, by date, in columns named like "120m".

    Args:
        parameters: a row a date of Nelson and Siegel's or Svensson's BETA0 to BETA3, TAU1 and TAU2
            (in years), as the Fed, the ECB or the Bundesbank name them. Or par yields, in columns
            that name their maturities.
        maturities: in months, or like "10y". By default 1 to 120, or those of the par yields.
        kind: what the table holds. "auto" goes by the names of its columns.
        units: of the table and of the result.
        compounding: of the rates that the parameters describe. "auto" is annual under the
            Bundesbank's series keys, and otherwise continuous.
        coupons: how many a year the par bonds pay.
    """
    require_choice("kind", kind, ("auto", "parameters", "par"))
    require_choice("units", units, UNITS)
    require_choice("compounding", compounding, ("auto", "continuous", "annual"))
    require_choice("coupons", coupons, (1, 2, 4, 12))
    frame = columns.read_values(parameters, "curve")
    where, named = describe(frame, "table"), columns.parameter_columns(frame)
    if kind == "auto" and not named and not columns.par_columns(frame):
        raise InputError(
            f"The columns of {where}, {listed(frame.columns)}, name neither the parameters BETA0, "
            'BETA1, BETA2 and TAU1 nor par yields. Rename them, or give kind="par".'
        )
    if kind == "par" or (kind == "auto" and not named):
        months, values = _from_par(frame, maturities, units, int(coupons), where)
    else:
        months = columns.in_months(EVERY_MONTH if maturities is None else maturities)
        require_memory(64.0 * len(frame) * len(months), "Ask for fewer maturities or dates.")
        values = _from_parameters(frame, named, months, where)
        if compounding == "annual" or (
            compounding == "auto" and columns.is_bundesbank(named["beta0"])
        ):
            scale = to_decimal_factor(pd.DataFrame(values), units, "curve", kind="yields")
            values = np.log1p(values * scale) / scale
    result = pd.DataFrame(values, frame.index, [f"{each}m" for each in months]).dropna(how="all")
    if result.empty:
        raise InputError(f"No date of {where} has enough values for a curve.")
    if source := frame.attrs.get("source"):
        result.attrs = {"source": columns.CONVERTED + source}
    return after(result, "; ".join([*steps(frame), "turned into zero-coupon yields"]))


def model_yields(
    table: pd.DataFrame,
    maturities: Sequence[int] | None,
    usual: Sequence[int],
    *,
    par_coupons: int | None,
    units: Any,
    month_ends: bool = True,
) -> tuple[pd.DataFrame, Sequence[int] | None]:
    """A command's file as zero yields, and the `maturities` that its columns still need.

    Args:
        usual: the maturities at which a fitted curve is read, unless others are given.
        par_coupons: how many coupons a year the bonds pay, if the table holds par yields.
        month_ends: whether to keep the last curve of each month, if the file has more.
    """
    if par_coupons is not None:
        if maturities is not None:
            months = columns.column_months(table, maturities, describe(table, "yields"))
            table = table.set_axis([f"{each}m" for each in months], axis="columns")
        yields = zero_yields(table, kind="par", units=units, coupons=par_coupons)
    elif columns.parameter_columns(table):
        yields = zero_yields(table, maturities or usual, units=units)
    else:
        return table, maturities
    if month_ends and (periods_per_year(yields.index) or 0) > 12:
        yields = resample(yields, "monthly", how="last")
    return yields, None


def _from_parameters(
    frame: pd.DataFrame, named: dict[str, str], months: np.ndarray, where: str
) -> np.ndarray:
    if absent := [name for name in ("beta0", "beta1", "beta2", "tau1") if name not in named]:
        raise InputError(
            f"There is no column for {listed(absent)} in {where}. A curve needs BETA0, BETA1, "
            "BETA2 and TAU1, and with a second hump BETA3 and TAU2."
        )
    table = frame[list(named.values())].set_axis(list(named), axis="columns")
    table = table.reindex(columns=["beta0", "beta1", "beta2", "beta3", "tau1", "tau2"])
    # Dates with Nelson and Siegel's curve have no second hump, and any mark or none for its τ.
    single = (table["beta3"] == 0) | table[["beta3", "tau2"]].isna().all(axis=1)
    table.loc[single, ["beta3", "tau2"]] = 0.0, 1.0
    holiday = table[["beta0", "beta1", "beta2", "tau1"]].isna().all(axis=1)
    faults = table.isna() | (table[["tau1", "tau2"]] <= 0).reindex(
        columns=table.columns, fill_value=False
    )
    faults = faults[~holiday]
    if faults.any(axis=None):
        date = faults.any(axis=1).idxmax()
        name = str(faults.loc[date].idxmax())
        fault = "missing" if pd.isna(table.at[date, name]) else "not positive"
        raise InputError(
            f"{named.get(name, name.upper())} is {fault} "
            f"at {date} in {where}, so the curve has no value there. Mend or drop that date."
        )
    values = table.to_numpy()
    return zero_curve.svensson(values[:, :4], values[:, 4:], months / 12)


def _from_par(
    frame: pd.DataFrame, maturities: Any, units: str, coupons: int, where: str
) -> tuple[np.ndarray, np.ndarray]:
    quoted = columns.column_months(frame, None, where)
    par, quoted = frame.to_numpy()[:, quoted.argsort()], np.sort(quoted)
    months = quoted if maturities is None else columns.in_months(maturities)
    if len(quoted) < 2:
        raise InputError(f"A bootstrap needs two maturities or more, and {where} has one.")
    if months.max() > quoted[-1]:
        raise InputError(
            f"The par yields of {where} end at {quoted[-1]} months, and say nothing of "
            f"{months.max()}. Ask for shorter maturities."
        )
    if months.min() < quoted[0]:
        warn(f"Yields below {quoted[0]} months, the shortest in {where}, are extrapolated.")
    scale = to_decimal_factor(frame, units, "par yields", kind="yields")
    values = np.full((len(par), len(months)), np.nan)
    patterns, members = np.unique(~np.isnan(par), axis=0, return_inverse=True)
    for number, seen in enumerate(patterns):
        if seen.sum() < 2:
            continue
        rows, known = members.ravel() == number, quoted[seen]
        zeros = zero_curve.from_par(par[rows][:, seen] * scale, known, coupons) / scale
        if (failed := np.isnan(zeros).any(axis=1)).any():
            raise InputError(
                f"No zero curve prices the bonds of {frame.index[rows][failed][0]} in {where} at "
                "par. Check that date's yields."
            )
        # A maturity that is not quoted yet stays missing: extrapolation would pass for data.
        covered = (months <= known[-1]) & ((months >= known[0]) | seen[0])
        values[rows] = np.where(covered, zeros @ zero_curve.interpolation(known, months).T, np.nan)
    return months, values
