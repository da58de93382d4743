"""Numbers as a reader wants to see them."""

import math
import numbers
from typing import Any

import numpy as np
import pandas as pd


def number(value: Any, error: float = 0.0) -> str:
    """A cell as text: three decimals, or three digits for a small number. NaN is blank.

    An estimate with an `error` takes the decimals, three or more, that show two digits of that.
    """
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, numbers.Real) or isinstance(value, numbers.Integral):
        return "" if value is None else str(value)
    value = float(value)
    if np.isnan(value):
        return ""
    if 1e-7 <= error < 1e7 and abs(value) < 1e7:
        return f"{value:z.{max(3, 1 - math.floor(math.log10(error)))}f}"
    if abs(value) >= 1e7 or 0 < abs(value) < 1e-4:
        return f"{value:.2e}"
    return f"{value:#.3g}" if 0 < abs(value) < 0.01 else f"{value:.3f}"


def bracketed(values: pd.Series, errors: pd.Series) -> pd.Series:
    """`0.123 (0.045)` for each value, or the value alone where it has no error."""
    cells = [
        number(value) if np.isnan(error) else f"{number(value, error)} ({number(error, error)})"
        for value, error in zip(values, errors, strict=True)
    ]
    return pd.Series(cells, values.index, object)


def rounded(frame: pd.DataFrame, *tests: str, **decimals: int) -> pd.DataFrame:
    """`frame` for display, with the named columns as text to so many decimals. NaN is blank.

    The columns in `tests` are shown as `p_values`.
    """
    texts = {
        name: frame[name].map(f"{{:z.{places}f}}".format).where(frame[name].notna(), "")
        for name, places in decimals.items()
    }
    return frame.assign(**texts, **{name: p_values(frame[name]) for name in tests})


def decimals_for(lower: Any, upper: Any) -> int:
    """Those that show two digits of the width of most of these intervals."""
    widths = np.ravel(np.asarray(upper, float) - np.asarray(lower, float))
    widths = widths[np.isfinite(widths) & (widths > 0)]
    if not len(widths):
        return 3
    return max(0, 1 - math.floor(math.log10(np.quantile(widths, 0.25, method="lower"))))


def with_intervals(values: pd.Series, lower: Any, upper: Any) -> pd.Series:
    """`1.06 [0.98, 1.14]` for each value, all to the same decimals. NaN is blank."""
    show = f"{{:z.{decimals_for(lower, upper)}f}}".format
    cells = [
        "" if np.isnan(value) else f"{show(value)} [{show(low)}, {show(high)}]"
        for value, low, high in zip(values, lower, upper, strict=True)
    ]
    return pd.Series(cells, values.index, object)


def p_values(values: pd.Series) -> pd.Series:
    """Probabilities to three decimals, none of them shown as 0 or 1. NaN is blank."""
    texts = values.map("{:.3f}".format).replace({"0.000": "<0.001", "1.000": ">0.999"})
    return texts.where(values.notna(), "")


def over_errors(top: pd.DataFrame, bottom: pd.DataFrame) -> pd.DataFrame:
    """Each row of `top` above the same row of `bottom` in brackets."""
    cells = np.empty((2 * len(top), top.shape[1]), object)
    for (row, column), below in np.ndenumerate(bottom.to_numpy(object)):
        error = 0.0 if isinstance(below, str) else below  # text, such as a p-value, is no error
        cells[2 * row, column] = number(top.iloc[row, column], error)
        cells[2 * row + 1, column] = f"({number(below, error)})"
    index = [label for name in top.index for label in (name, "")]
    return pd.DataFrame(cells, pd.Index(index, name=top.index.name), list(top.columns))
