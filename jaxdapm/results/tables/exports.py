"""Frames as CSV and Parquet files, a piece at a time."""

import itertools
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_ROWS = 1 << 16
_FEW_CELLS = 5000


def _inert(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _by_pandas(frame: pd.DataFrame, header: bool) -> bytes:
    frame = frame.rename(index=_inert, columns=_inert)
    frame = frame.rename_axis(
        index=list(map(_inert, frame.index.names)),
        columns=list(map(_inert, frame.columns.names)),
    )
    if not all(map(pd.api.types.is_numeric_dtype, frame.dtypes)):
        frame = frame.apply(lambda c: c if pd.api.types.is_numeric_dtype(c) else c.map(_inert))
    return frame.to_csv(header=header, lineterminator="\n").encode()


def _field(label: Any) -> str:
    text = str(_inert(label))
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,"\r\n]', text) else text


def _by_arrow(frame: pd.DataFrame) -> bytes:
    """The rows of a frame of floats. Arrow finds the shortest exact decimals much faster."""
    index = frame.index
    index = index if isinstance(index, pd.MultiIndex) else pd.MultiIndex.from_arrays([index])
    fields = [
        pa.array([*map(_field, level.astype(str) if level.dtype.kind == "M" else level), ""]).take(
            np.where(codes < 0, len(level), codes)
        )
        for level, codes in zip(index.levels, index.codes, strict=True)
    ]
    for _, column in frame.items():
        values = column.to_numpy()
        text = pa.array(values, from_pandas=True).cast(pa.string())
        if (values == np.floor(values)).any():  # with a point, a reader takes them for floats
            text = pc.replace_substring_regex(text, r"^(-?\d+)$", r"\1.0")
        fields.append(text.fill_null(""))
    return "\n".join([*pc.binary_join_element_wise(*fields, ",").to_pylist(), ""]).encode()


def write_csv(frames: Iterable[pd.DataFrame], path: Path) -> None:
    """The frames under one heading, in UTF-8."""
    with path.open("wb") as file:
        for at, frame in enumerate(frames):
            if frame.size < _FEW_CELLS or not set(map(str, frame.dtypes)) <= {"float32", "float64"}:
                file.write(_by_pandas(frame, header=not at))
                continue
            if not at:
                file.write(_by_pandas(frame.iloc[:0], header=True))
            for first in range(0, len(frame), _ROWS):
                file.write(_by_arrow(frame.iloc[first : first + _ROWS]))


def _flat(frame: pd.DataFrame) -> pa.Table:
    """Plain columns, which any program reads: the labels first, and periods as their first days."""
    arrays: dict[str, Any] = {}
    labels = [(name, frame.index.get_level_values(at)) for at, name in enumerate(frame.index.names)]
    for name, values in [*labels, *frame.items()]:
        name = " ".join(map(str, name)).strip() if isinstance(name, tuple) else name
        name = "row" if name is None else str(name)
        while name in arrays:
            name += "_"
        if isinstance(values.dtype, pd.PeriodDtype):
            days = pd.PeriodIndex(values).asfreq("D", how="start").asi8
            arrays[name] = pa.array(days.astype("datetime64[D]"), from_pandas=True)
        elif pd.api.types.infer_dtype(values).startswith("mixed"):
            arrays[name] = pa.array(values.astype(str))
        else:
            arrays[name] = pa.array(values, from_pandas=True)
    return pa.table(arrays)


def write_parquet(frames: Iterable[pd.DataFrame], path: Path) -> None:
    """The frames as the row groups of one file."""
    from pyarrow import parquet

    tables = map(_flat, frames)
    first = next(tables)
    labels = [field.name for field in first.schema if not pa.types.is_floating(field.type)]
    with parquet.ParquetWriter(path, first.schema, use_dictionary=labels) as writer:
        for table in itertools.chain([first], tables):
            writer.write_table(table.cast(first.schema))
