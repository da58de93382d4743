"""Where a command's input comes from: a file, or several joined, and what is done to it.

In a run file an input is a file name, or a table whose keys act in this order:

1. `file`, read with `table`, `dates`, `date_column`, `asset_column`, `value_column`, `decimal`,
   `encoding` and `missing` as by `read_table`; or `join`, a list of inputs set side by side on
   calendar periods, over the span that they share.
2. `derive`: new columns by formula, each able to use those before it. A formula has numbers,
   columns (in backticks unless one word), + - * / **, log(x), exp(x), lag(x, n), diff(x, n) and
   demean(x, 'start', 'end').
3. `columns`: those to keep, ignoring case and spaces; "10y" also finds "120 m". By default the
   derived columns if there are any, otherwise all.
4. `to_returns` ("percent" or "decimal") turns prices into returns, and `scale` multiplies.
5. `frequency`, with `how` ("compound", "sum", "mean" or "last") and, to compound, `units`. Prices
   whose "last" or "mean" is asked for become returns after this step.
6. `start` and `end`.

For example::

    factors = { join = ["F-F_Research_Data_5_Factors_2x3.CSV", "F-F_Momentum_Factor.CSV"] }
    predictor = { file = "PredictorData2025.xlsx", derive = { dp = "log(D12 / Index)" } }
    yields = { file = "LW_monthly.xlsx", columns = ["1y", "2y", "5y", "10y"] }

    [states.derive]
    market = "Mkt - RF"
    RF = "RF"
    "RF*cay" = "RF * 100 * demean(cay, '1952Q1', '2010Q2')"

    [[states.join]]
    file = "F-F_Research_Data_Factors.CSV"
    derive = { Mkt = "`Mkt-RF` + RF", RF = "RF" }
    frequency = "quarterly"
    how = "compound"
    units = "percent"

    [[states.join]]
    file = "cay_current_2019.csv"
    columns = ["cay"]

On the command line the keys follow the file name, each after `::`, as in
`--factors "F-F_Research_Data_Factors.CSV::table=2::columns=Mkt-RF,RF"`.

pandas is imported only on loading, so that `--help` is instant.
"""

from __future__ import annotations

import dataclasses
import datetime
import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter, Token

from jaxdapm.errors import InputError, require_choice, suggest
from jaxdapm.notes import keeps_warnings, warn

if TYPE_CHECKING:
    import pandas as pd

_READER_KEYS = (
    "table",
    "dates",
    "date_column",
    "asset_column",
    "value_column",
    "decimal",
    "encoding",
    "missing",
)


@dataclass(frozen=True)
class Source:
    """One input of a command. The fields, but for `folder`, are its keys in a run file."""

    file: str | Path | None = None
    _: KW_ONLY
    table: int | str | None = None
    dates: str | None = None
    date_column: str | None = None
    asset_column: str | None = None
    value_column: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: tuple[str, ...] | None = None
    join: tuple[Source, ...] = ()
    derive: tuple[tuple[str, str], ...] = ()
    columns: tuple[str, ...] | None = None
    to_returns: str | None = None
    scale: str | None = None
    frequency: str | None = None
    how: str | None = None
    units: str | None = None
    start: str | None = None
    end: str | None = None
    folder: Path | None = None

    def __str__(self) -> str:
        return " + ".join(map(str, self.join)) if self.file is None else Path(self.file).name

    @classmethod
    def from_toml(cls, value: str | dict[str, Any], key: str, folder: Path | None) -> Source:
        """The input that a run file in `folder` gives under `key`."""
        if isinstance(value, str):
            value = _split_options(value)
        if not isinstance(value, dict):
            raise InputError(f"{key} must be a file name or a table of keys, not {value!r}.")
        known = [field.name for field in dataclasses.fields(cls) if field.name != "folder"]
        settings = {}
        for written, setting in value.items():
            name = written.replace("-", "_")
            if name not in known:
                raise InputError(f"Unknown key {written!r} in {key}. {suggest(name, known)}")
            settings[name] = _setting(name, setting, f"{key}.{name}", folder)
        if bool(settings.get("file")) == bool(settings.get("join")):
            raise InputError(f"{key} needs either file or join, and not both.")
        for name, needed in (
            *((name, "file") for name in _READER_KEYS),
            ("frequency", "how"),
            ("how", "frequency"),
            ("units", "frequency"),
        ):
            if name in settings and needed not in settings:
                raise InputError(f"{key}.{name} needs {key}.{needed} beside it.")
        return cls(**settings, folder=folder)

    @property
    def path(self) -> Path:
        """The file: beside the run file, in the working folder, or in JAXDAPM_DATA."""
        name = Path(self.file or "").expanduser()
        places = [self.folder, Path(), os.environ.get("JAXDAPM_DATA") or None]
        folders = [name.parent] if name.is_absolute() else [Path(at) for at in places if at]
        for folder in folders:
            if os.path.exists(folder / name):  # noqa: PTH110, Path.exists raises on a long name
                return folder / name
        near = [found.name for at in folders for found in (at / name).parent.glob("*.*")]
        hint = suggest(name.name, near) if near else ""
        advice = "Check the name, or set JAXDAPM_DATA to the folder that holds the file."
        raise InputError(
            f"Cannot find {self.file} in {' or '.join(str(at.absolute()) for at in folders)}. "
            f"{hint + ' ' if hint.startswith('Did') else ''}{advice}"
        )

    @property
    def reader_options(self) -> dict[str, Any]:
        """The keys that were given for `read_table`."""
        values = {name: getattr(self, name) for name in _READER_KEYS}
        return {name: value for name, value in values.items() if value is not None}

    @keeps_warnings
    def load(self, start: object = None, end: object = None) -> pd.DataFrame:
        """The input from `start` to `end`, less any column that has no value there."""
        from jaxdapm.data.frames.convert import between
        from jaxdapm.data.labels.names import listed

        frame = between(self.build(), start, end)
        empty = frame.columns[frame.isna().all()]
        dates = f"from {frame.index[0]} to {frame.index[-1]}"
        if len(empty) == frame.shape[1]:
            raise InputError(f"There is no value {dates} in {self}. Choose other dates.")
        if len(empty):
            warn(f"Left out {listed(empty)} of {self}: no value {dates}.")
        return frame.drop(columns=empty)

    @keeps_warnings
    def build(self) -> pd.DataFrame:
        """The input as its keys define it."""
        from jaxdapm.data.frames.align import join
        from jaxdapm.data.frames.convert import after, between
        from jaxdapm.data.frames.formulas import Formula
        from jaxdapm.data.labels.names import find_column, matching, require_distinct
        from jaxdapm.data.reading.read import read_table

        formulas = {name: Formula(text) for name, text in self.derive}
        keep = self.columns or tuple(formulas)
        if self.join:
            frame = join([source.build() for source in self.join])
        else:
            # Reading only what is used lets a user step round a column that holds text.
            needed, derived = [], list[str]()
            for name, formula in formulas.items():
                needed += [each for each in formula.columns if not matching(each, derived)]
                derived.append(name)
            needed += [each for each in keep if not matching(each, derived)]
            frame = read_table(self.path, columns=needed or None, **self.reader_options)
        for name, formula in formulas.items():
            frame[name] = formula(frame)
            frame = after(frame, f"{name} = {formula.text}")
        if keep:
            frame = frame[[find_column(name, frame.columns, str(self)) for name in keep]]
            require_distinct(frame.columns, f"the columns chosen from {self}")
        return between(self._converted(frame), self.start, self.end)

    def _converted(self, frame: pd.DataFrame) -> pd.DataFrame:
        from jaxdapm.data.frames.checks import UNITS
        from jaxdapm.data.frames.transforms import resample, rescaled, returns_from_prices

        frequency, units = self.frequency, self.units
        if self.to_returns is not None:
            require_choice("to_returns", self.to_returns, UNITS)
            if frequency and self.how in ("last", "mean"):
                frame, frequency = resample(frame, frequency, how=self.how), None
            frame = returns_from_prices(frame, units=self.to_returns)
            units = units or (self.to_returns if self.scale is None else None)
        frame = rescaled(frame, self.scale)
        return resample(frame, frequency, how=str(self.how), units=units) if frequency else frame


def _split_options(text: str) -> dict[str, Any]:
    """The keys of `FILE::key=value::derive.name=formula`."""
    file, *options = text.split("::")
    settings: dict[str, Any] = {"file": file}
    for option in options:
        name, equals, value = (part.strip() for part in option.partition("="))
        if not equals:
            raise InputError(f"Write the option {option!r} of {file} as key=value.")
        if name.startswith("derive."):
            settings.setdefault("derive", {})[name.removeprefix("derive.")] = value
        else:
            settings[name] = value.split(",") if name in ("columns", "missing") else value
    return settings


def _setting(name: str, value: Any, key: str, folder: Path | None) -> Any:
    """A run file's value, checked and made immutable."""
    if name == "join":
        if not isinstance(value, list):
            raise InputError(f"{key} must be a list of inputs, not {value!r}.")
        return tuple(Source.from_toml(each, key, folder) for each in value)
    if name == "derive":
        if not isinstance(value, dict):
            raise InputError(f'{key} must be a table such as {{ dp = "log(D12 / Index)" }}.')
        return tuple((new, _text(text, f"{key}.{new}")) for new, text in value.items())
    if name == "asset_column" and isinstance(value, list):
        return ",".join(_text(each, key) for each in value)
    if name in ("start", "end"):
        refuse_number_as_date(key, value)
    if name in ("columns", "missing"):
        return tuple(_text(each, key) for each in (value if isinstance(value, list) else [value]))
    return value if name == "table" and type(value) is int else _text(value, key)


def refuse_number_as_date(key: str, value: Any) -> None:
    """Refuse a decimal number, since 1993.10 has become 1993.1 by now."""
    if isinstance(value, float):
        raise InputError(f'{key} is the number {value}. Write a date in quotes, as "1993-07".')


def _text(value: Any, key: str) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float | datetime.date):
        raise InputError(f"{key} must be text or a number, not {value!r}.")
    return str(value)


def _from_command_line(_type: type, tokens: Sequence[Token]) -> Source:
    return Source.from_toml(tokens[0].value, tokens[0].keyword or "the input", None)


Input = Annotated[
    Source, Parameter(converter=_from_command_line, n_tokens=1, accepts_keys=False, metavar="FILE")
]


def _by_name(_type: type, tokens: Sequence[Token] | dict[str, Any]) -> dict[str, Source]:
    if not isinstance(tokens, dict):
        raise InputError(f"Name each file, as in {tokens[0].keyword}.size {tokens[0].value}.")
    for name, given in tokens.items():
        if not isinstance(given, list) or len(given) > 1:
            raise InputError(f"Give one file for {name!r}, under a name that has no full stop.")
    return {name: _from_command_line(Source, given) for name, given in tokens.items()}


NamedInputs = Annotated[
    dict[str, Source] | None, Parameter(converter=_by_name, n_tokens=1, metavar="FILE")
]
"""`--flag.NAME FILE` for each, or in a run file a table of inputs."""
