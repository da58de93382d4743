"""Reading a table of dated numbers from a file."""

import io
import re
from pathlib import Path
from typing import Any

import pandas as pd

from jaxdapm.data.frames import as_frame
from jaxdapm.files import PathLike


def read_table(path: PathLike, table: int | str | None = None, **options: Any) -> pd.DataFrame:
    """The table as float64 on a PeriodIndex, with NaN for missing values."""
    text = Path(path).read_text()
    blocks = re.findall(r"(?m)^.*,.*\n(?:^ *\d{4,8}[-\d]*,.*\n)+", text)
    block = blocks[int(table or 1) - 1]
    frame = pd.read_csv(io.StringIO(block), index_col=0, skipinitialspace=True)
    frame = frame.rename(columns=str.strip).mask(lambda values: values.isin([-99.99, -999]))
    frame.attrs["source"] = Path(path).name
    return as_frame(frame, "table")
