"""A table as it is found in a file, before its dates and numbers are read."""

import re
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from jaxdapm.data.labels.dates import is_date_name, is_stamp
from jaxdapm.data.labels.day_numbers import EPOCHS
from jaxdapm.data.labels.names import find_column, fold
from jaxdapm.data.reading.rows import tidy
from jaxdapm.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")
_WHOLE = re.compile(r"(\d+|[1-9]\d{1,2}[, ]\d{3})([.,]00?)?")


@dataclass(frozen=True)
class Options:
    """How to read a file; see `read_table`."""

    dates: str | None = None
    date_column: str | None = None
    asset_column: str | None = None
    value_column: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: tuple[str, ...] = ()

    @property
    def dated(self) -> bool:
        return self.dates != "none"

    def is_stamp(self, text: str) -> bool:
        """Whether `text` could be a date. Once their epoch is given, any number of days is."""
        if self.dates in EPOCHS and re.fullmatch(r"\s*-?\d{1,6}(\.\d*)?\s*", text):
            return True
        return is_stamp(text)

    def names_dates(self, name: str) -> bool:
        """Whether a column of this name is the one of dates."""
        if self.date_column is None:
            return is_date_name(name)
        return fold(name) == fold(self.date_column)


class Clue(NamedTuple):
    """Why a part of a file gave no table, to be said if no other part does."""

    text: str


class Dates(NamedTuple):
    """The distinct `stamps` of a table, their `periods`, and which of them each row has."""

    codes: np.ndarray
    periods: pd.Index
    stamps: Sequence[str]


class Block(NamedTuple):
    """Some rows of a table, and their dates if these are already encoded."""

    cells: pa.Table
    dates: pa.DictionaryArray | None = None


@dataclass
class Table:
    """A table as found: blocks of rows, whose cells are text unless the format has types."""

    title: str
    names: list[str]
    date_position: int | None
    blocks: list[Block] = field(default_factory=list)
    delimiter: str | None = None
    declared_missing: tuple[str, ...] = ()
    guessed_encoding: str | None = None
    # Raised, or warned of, only if this table is the one asked for.
    fault: str | None = None
    cautions: list[str] = field(default_factory=list)

    def column(self, position: int) -> pa.ChunkedArray:
        columns = [block.cells.column(position) for block in self.blocks]
        return pa.chunked_array([part for each in columns for part in each.chunks], columns[0].type)

    def date_columns(self) -> list[int]:
        """The column of dates and its namesakes, if it leads the table, as in Bloomberg's pairs."""
        at = self.date_position
        if at is None or any(self.names[:at]) or not is_date_name(self.names[at]):
            return []
        return [each for each, name in enumerate(self.names) if name == self.names[at]]

    def first_cell(self, position: int) -> str:
        """The first of a column's top few cells that is filled."""
        cells = self.blocks[0].cells.column(position)[:5].to_pylist()
        return next(filter(None, map(label, cells)), "")

    def labels(self, position: int) -> tuple[np.ndarray, list[str]]:
        """Which of a column's distinct cells each row has, and those cells as text."""
        encoded = self._encoded(position)
        return encoded.indices.to_numpy(), list(map(label, encoded.dictionary.to_pylist()))

    def keys(self, position: int) -> tuple[np.ndarray, list[str]]:
        """As `labels`, with whole numbers in plain digits: pandas and Excel write 10001.0."""
        codes, labels = self.labels(position)
        if all(_WHOLE.fullmatch(each) for each in labels if each):
            labels = [re.sub(r"[.,]00?$|\D", "", each) for each in labels]
        return codes, labels

    def position(self, name: str, among: list[int], where: str) -> int:
        """That of the column which `name` means."""
        names = [self.names[at] for at in among]
        return among[names.index(find_column(name, names, where))]

    def _encoded(self, position: int) -> pa.DictionaryArray:
        def encode(block: Block) -> pa.DictionaryArray:
            if position == self.date_position and block.dates is not None:
                return block.dates
            column = block.cells.column(position)
            return column.dictionary_encode(null_encoding="encode").combine_chunks()

        parts = list(in_threads(encode, self.blocks))
        return parts[0] if len(parts) == 1 else pa.chunked_array(parts).combine_chunks()


def label(cell: object) -> str:
    """A cell of any type as text."""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return "" if cell is None else tidy(str(cell))


def damaged(name: str, error: BaseException) -> InputError:
    """The refusal of a file that its parser gave up on."""
    reason = str(error).partition("\n")[0].rstrip(".")
    return InputError(f"{name} is damaged or cut short ({reason}). Download or save it again.")


def in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """`map`, on the threads that Arrow may use. Arrow's functions release the interpreter."""
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        yield from pool.map(function, items)
