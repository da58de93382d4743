"""What the cross-sectional analyses need of the data, which is known before any sampling."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxdapm.data.frames.align import align
from jaxdapm.data.frames.checks import require_full_rank
from jaxdapm.data.frames.convert import as_frame
from jaxdapm.data.frames.slips import check_predictors
from jaxdapm.errors import InputError
from jaxdapm.families.betas.inputs.specification import Specification

HISTORY = 24
"""The returns behind an asset's first betas, or a quarter of a sample that is short."""


def has_cross_section(specification: Specification) -> bool:
    """Whether there are more assets than premia and an intercept."""
    return specification.returns.shape[1] > specification.factors.shape[1] + 1


def require_cross_section(specification: Specification) -> None:
    if not has_cross_section(specification):
        factors = specification.factors.shape[1]
        raise InputError(
            f"Risk premia on {factors} factors need at least {factors + 2} assets, and there are "
            f"{specification.returns.shape[1]}."
        )


def lagged_instruments(specification: Specification, instruments: Any) -> pd.DataFrame:
    """Z[t−1] for each date t of the sample but the first, and NaN where it is not known."""
    require_cross_section(specification)
    inputs = {"returns": specification.returns, "instruments": instruments}
    inputs["instruments"] = as_frame(instruments, "instruments", prefix="instrument")
    known = align(inputs, allow_missing={"returns"}, consecutive=False)
    check_predictors(known["returns"], known["instruments"], "instrument")
    lagged = known["instruments"].reindex(specification.returns.index).shift().iloc[1:]
    require_full_rank(lagged, "instruments")
    return lagged


def entrants(specification: Specification) -> Bool[np.ndarray, "date asset"]:
    """The assets with a return at each date, and enough earlier ones to have betas."""
    seen = specification.returns.notna().to_numpy()
    history = max(specification.factors.shape[1] + 2, min(HISTORY, len(seen) // 4))
    return seen & (seen.cumsum(axis=0) > history)


def require_dates(specification: Specification, dates: int) -> None:
    """Refuse premia from so few `dates` with a cross-section that their errors do not exist."""
    factors = specification.factors.shape[1]
    if dates < factors + 3:
        raise InputError(
            f"Risk premia need {factors + 3} dates at which {factors + 2} assets have a return and "
            f"different betas from up to {HISTORY} earlier returns. There are {dates}."
        )


def require_entrants(specification: Specification) -> None:
    require_cross_section(specification)
    counts = entrants(specification).sum(axis=1)
    require_dates(specification, np.sum(counts > specification.factors.shape[1] + 1))
