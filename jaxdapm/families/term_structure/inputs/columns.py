"""What the names of a table's columns say: maturities, par yields or the parameters of a curve."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxdapm.data.frames.convert import as_frame
from jaxdapm.data.labels.maturities import parse_maturities
from jaxdapm.data.labels.names import listed
from jaxdapm.data.reading.values import SENTINELS
from jaxdapm.errors import InputError

LONGEST_MONTHS = 1200
CONVERTED = "from "
"""What starts the source of a table that `zero_yields` made."""

_PAR = re.compile(
    r"^(?:d?gs|wgs|dfii|fii|svenpy|tipspy)[_ ]?\d|riflgfc|(?<![a-z])(?:par|cmt|py)(?![a-z])"
    r"|constant[-_ ]+maturit"
)
"""FRED's and H.15's constant maturities, the Fed's and the ECB's par yields, and plain words."""

_PAR_FILES = re.compile(r"daily-treasury-rates|par[-_ ]yield|yield-curve-rates|^jgbcm")
"""The US Treasury and Japan's Ministry of Finance name their columns by maturity alone."""

_PARAMETER = re.compile(
    r"(?:^|[^a-z\d])(?:(beta|β|b)[_ ]?([0-3])|(tau|τ|t)[_ ]?([12])|(tau|τ))(?![a-z\d])"
)
_BUNDESBANK = re.compile(r"\.zst\.[bt]\d\.|wz980([1-6])(?!\d)")
_FORMER_KEYS = ("beta0", "beta1", "beta2", "tau1", "beta3", "tau2")
"""The Bundesbank's series WZ9801 to WZ9806."""


def read_values(values: Any, role: str) -> pd.DataFrame:
    """A table that did not come through `read_table` may still hold codes for missing values."""
    frame = as_frame(values, role, prefix="column")
    return frame.mask(np.isclose(frame.to_numpy()[..., None], SENTINELS, rtol=1e-6).any(axis=-1))


def in_months(maturities: Any) -> np.ndarray:
    """Maturities that a user lists, as numbers of months or as names such as "10y"."""
    if isinstance(maturities, range) and len(maturities[: LONGEST_MONTHS + 1]) > LONGEST_MONTHS:
        raise InputError(f"maturities must be at most {LONGEST_MONTHS} months, not {maturities}.")
    months = parse_maturities(np.atleast_1d(np.array(maturities, object)), unit="months")
    if not len(months):
        raise InputError("maturities is empty. List them in months, or leave it out.")
    if months.max() > LONGEST_MONTHS:
        raise InputError(f"maturities must be at most {LONGEST_MONTHS} months, not {months.max()}.")
    return months


def column_months(frame: pd.DataFrame, maturities: Sequence[Any] | None, where: str) -> np.ndarray:
    """The maturity of each column: as given, or as its name says."""
    try:
        months = parse_maturities(frame.columns) if maturities is None else in_months(maturities)
    except InputError as error:
        advice = " Or list them in months as maturities." if maturities is None else ""
        raise InputError(f"Cannot read the maturities of {where}. {error}{advice}") from None
    if len(months) != frame.shape[1]:
        raise InputError(
            f"maturities has {len(months)} entries for the {frame.shape[1]} columns of {where}. "
            "Give one for each column."
        )
    if months.max() > LONGEST_MONTHS:
        raise InputError(
            f"The column {frame.columns[months.argmax()]!r} of {where} would mature in "
            f"{months.max()} months, over a century. Name it like '3m' or '10y', or leave it out."
        )
    return months


def par_columns(frame: pd.DataFrame) -> list[str]:
    """Those that their names, or the name of their file, mark as par yields."""
    source = str(frame.attrs.get("source", ""))
    if _PAR_FILES.search(source.casefold()) and not source.startswith(CONVERTED):
        return list(frame.columns)
    return [name for name in frame.columns if _PAR.search(name.casefold())]


def parameter_columns(frame: pd.DataFrame) -> dict[str, str]:
    """The column of each of "beta0" to "beta3", "tau1" and "tau2" that the table has."""
    found: dict[str, str] = {}
    for name in frame.columns:
        folded = name.casefold()
        former, match = _BUNDESBANK.search(folded), _PARAMETER.search(folded)
        if former and former[1]:
            role = _FORMER_KEYS[int(former[1]) - 1]
        elif match:
            role = f"beta{match[2]}" if match[2] else f"tau{match[4] or 1}"
        else:
            continue
        if "flags" in folded:
            continue
        if role in found and role.startswith("tau"):
            raise InputError(f"{listed([found[role], name])} both name {role}. Keep one curve.")
        found[role] = name
    # B1 or T2 alone could be any series.
    return found if len(found) >= 3 else {}


def is_bundesbank(name: str) -> bool:
    """Whether a parameter is of the Bundesbank's curve, whose rates compound annually."""
    return bool(_BUNDESBANK.search(name.casefold()))
