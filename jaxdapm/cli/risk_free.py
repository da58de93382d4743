"""`--risk-free`, which in every command names a column of its inputs or a file of its own."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from jaxdapm.cli.inputs import Input, Source
from jaxdapm.errors import InputError
from jaxdapm.notes import muted

if TYPE_CHECKING:
    import pandas as pd

RiskFree = Annotated[Input | None, Parameter(metavar="COLUMN|FILE")]


def separate(
    given: Source | str | None, inputs: dict[str, Source], start: object, end: object
) -> tuple[dict[str, pd.DataFrame], pd.Series | None]:
    """The `inputs` by role, loaded and without the rate's column; and the rate, if one is given.

    A column of an input comes first, then a file, then a column that an input's keys left out.
    """
    from jaxdapm.data.labels.names import matching

    tables = {role: source.load(start, end) for role, source in inputs.items()}
    if given is None:
        _check_forgotten(inputs, tables)
        return tables, None
    source = Source(given) if isinstance(given, str) else given
    rate, name = _find(source, inputs, tables, start, end), _name(source)
    for role, table in tables.items():
        if name and table.shape[1] > 1:  # a lone column may be the predictor too
            tables[role] = table.drop(columns=matching(name, table.columns))
    return tables, rate


def excess(tables: dict[str, pd.DataFrame], rate: pd.Series | None) -> dict[str, pd.DataFrame]:
    """What `separate` gave, with the rate subtracted from the returns."""
    from jaxdapm.data.frames.convert import describe
    from jaxdapm.data.frames.rates import warn_rate_left
    from jaxdapm.data.frames.transforms import excess_returns
    from jaxdapm.data.labels.names import looks_risk_free, matching

    kept = {}
    for role, table in tables.items():
        if rate is None:
            for name in filter(looks_risk_free, table.columns):
                warn_rate_left(name, table, role)
            kept[role] = table
            continue
        same = matching(rate.name, table.columns)
        rest = table.drop(columns=[n for n in same if looks_risk_free(n) or table[n].equals(rate)])
        if rest.columns.empty:
            raise InputError(f"There is nothing but {rate.name!r} in {describe(table, role)}.")
        kept[role] = excess_returns(rest, rate) if role == "returns" else rest
    return kept


def _check_forgotten(inputs: dict[str, Source], tables: dict[str, pd.DataFrame]) -> None:
    """Test the returns against a column RF that the choice of the factors' columns left out."""
    from jaxdapm.data.frames.rates import check_subtracted

    for role in {"factors", "states"} & set(inputs):
        if inputs[role].columns and "returns" in tables:
            with suppress(InputError):
                with muted():
                    rate = replace(inputs[role], columns=("RF",)).build().iloc[:, 0]
                if rate.index.dtype == tables["returns"].index.dtype:
                    check_subtracted(tables["returns"], tables[role], rate)


def _name(source: Source) -> str | None:
    """The one word that the source consists of, which may name a column."""
    return str(source.file) if source == Source(source.file, folder=source.folder) else None


def _find(
    source: Source,
    inputs: dict[str, Source],
    tables: dict[str, pd.DataFrame],
    start: object,
    end: object,
) -> pd.Series:
    from jaxdapm.data.frames.convert import describe
    from jaxdapm.data.labels.names import find_column, matching

    if (name := _name(source)) is None:
        return _only_rate(source.load(start, end), source)
    for role, table in tables.items():
        if matching(name, table.columns):
            return table[find_column(name, table.columns, describe(table, role))]
    try:
        source.path  # noqa: B018, refuses a file that is not there
    except InputError as missing:
        for each in inputs.values():
            with suppress(InputError):
                return replace(each, columns=(name,)).load(start, end).iloc[:, 0]
        known = list(dict.fromkeys(column for table in tables.values() for column in table))
        where = " or ".join(describe(table, role) for role, table in tables.items())
        try:
            find_column(name, known, where)
        except InputError as unknown:
            raise InputError(f"risk_free is no column and no file. {unknown} {missing}") from None
    return _only_rate(source.load(start, end), source)


def _only_rate(table: pd.DataFrame, source: Source) -> pd.Series:
    from jaxdapm.data.labels.names import listed, looks_risk_free

    names = table.columns if table.shape[1] == 1 else list(filter(looks_risk_free, table.columns))
    if len(names) != 1:
        raise InputError(
            f"The risk-free rate must be one column, and {source} has {listed(table.columns)}. "
            f'Choose one, as in "{source}::columns={table.columns[-1]}".'
        )
    return table[names[0]]
