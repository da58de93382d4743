"""Which maturities can serve in the factors, when some yields are missing."""

import numpy as np
import pandas as pd

from jaxdapm.data.labels.names import listed
from jaxdapm.data.labels.periods import span
from jaxdapm.errors import InputError
from jaxdapm.notes import warn

FEW = 0.05
"""The share of a maturity's dates that may be filled in, where the factors cannot do without it."""


def usable(
    yields: pd.DataFrame, factors: int, weighted: pd.Index | None, where: str
) -> tuple[pd.DataFrame, pd.Index]:
    """The yields, and the maturities among them that have a value at every date.

    The likelihood takes other missing yields exactly. Only if that would leave the factors too few
    maturities, or lose some that the user has `weighted`, are scattered holes filled in.
    """
    lacking = yields.isna()
    if (empty := lacking.all(axis=1)).any():
        raise InputError(
            f"Every yield is missing at {yields.index[empty][0]} in {where}. The model needs "
            "consecutive dates: fill in the values, or start after the gap or end before it."
        )
    whole, nearly = yields.columns[~lacking.any()], yields.columns[lacking.mean() <= FEW]
    if weighted is None:
        needed = whole if len(whole) > max(factors, len(nearly) / 2) else nearly
        if len(needed) < factors:
            raise InputError(
                f"{factors} factors need as many maturities with a yield at every date, and "
                f"{where} have {len(needed)}. {remedy(yields)}"
            )
    else:
        needed = weighted
        if len(late := weighted.difference(nearly)):
            raise InputError(
                f"The weights use yields that are missing in {where}; give those no weight, or "
                f"change the data. {remedy(yields[late])}"
            )
    counts = yields.iloc[1:].count()
    if counts.min() < 2 * (factors + 1):
        raise InputError(
            f"The {counts.idxmin()}-month yield of {where} has a value at only {counts.min()} "
            f"dates after the first, and needs {2 * (factors + 1)}. Leave it out."
        )
    if lacking[needed].any(axis=None):
        yields = yields.fillna(_filled(yields[nearly], where)[needed])
        holes = lacking[needed]
        warn(
            f"{holes.sum(axis=None)} missing yields of {where}, at "
            f"{listed(holes.index[holes.any(axis=1)])}, are needed for the factors. They were "
            "filled in by regression on the other yields of their dates, and count as observed."
        )
    return yields, yields.columns[yields.notna().all()]


def remedy(yields: pd.DataFrame) -> str:
    """Sentences that name the missing yields, and the longest run of dates that has them all."""
    lacking = yields.isna()
    months, broken = yields.columns[lacking.any()], lacking.any(axis=1).to_numpy()
    edges = np.flatnonzero(np.r_[True, broken, True])
    at = np.diff(edges).argmax()
    run = yields.index[edges[at] : edges[at + 1] - 1]
    dates = yields.index[broken]
    return (
        f"The yields of {listed(months)} months are missing at {len(dates)} dates "
        f"({span(dates[0], dates[-1])}). Leave them out"
        + (f", or use the dates {span(run[0], run[-1])}." if len(run) >= 24 else ".")
    )


def _filled(yields: pd.DataFrame, where: str) -> pd.DataFrame:
    values, lacking = yields.to_numpy().copy(), yields.isna().to_numpy()
    whole = np.insert(values[~lacking.any(axis=1)], 0, 1, axis=1)
    for row in np.flatnonzero(lacking.any(axis=1)):
        seen = np.r_[True, ~lacking[row]]
        if seen.sum() < 3 or len(whole) < 2 * seen.sum():
            raise InputError(
                f"Too many yields of {where} are missing to find the factors at "
                f"{yields.index[row]}. {remedy(yields)}"
            )
        slopes = np.linalg.lstsq(whole[:, seen], whole[:, ~seen])[0]
        values[row, lacking[row]] = np.r_[1, values[row]][seen] @ slopes
    return pd.DataFrame(values, yields.index, yields.columns)
