"""Where a fit came from: its inputs, what was done to them, and the calls that made it.

The record is the setting "provenance". A command adds its own words to it.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from jaxdapm.data.frames.checks import apparent_units
from jaxdapm.data.frames.convert import as_frame, steps
from jaxdapm.errors import InputError
from jaxdapm.results import phrases
from jaxdapm.results.report import Code

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

KEY = "provenance"

_NAMED_COLUMNS = 30
_WRITTEN_NUMBERS = 200
_BASIS_POINTS = 60
"""A deviation that the median asset's returns do not have in percent."""

_TABLES = {"returns", "factors", "states", "predictor", "predictors", "yields", "instruments"}
_IN_UNITS = ("returns", "yields")
_ROLES = {"short_rate": "short rate", "risk_free": "risk-free rate", "new_yields": "new yields"}
_GIVEN_TO = " given to "
_NOT_OF_THE_RESULT = {"self", "checkpoint", "progress", "client", "workers"}


def recorded(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Note a call in the fit that it returns, or else in the model or fit whose method it is."""
    signature, name = inspect.signature(function), function.__name__

    @functools.wraps(function)
    def recording(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        result = function(*args, **kwargs)
        given = signature.bind(*args, **kwargs).arguments
        owner: Any = given.get("self")
        words, inputs = _written(signature, given)
        if name == "__init__":
            package = "engine" if type(owner).__module__.startswith("jaxdapm.engine") else "jd"
            call = f"model = {package}.{type(owner).__name__}({words})"
            owner._origin = {"inputs": inputs, "calls": [call]}
            return result
        fit: Any = result if _is_fit(result) else owner
        if _is_fit(owner):
            earlier, start = owner.settings.get(KEY, {}), "fit = " * (fit is not owner) + "fit"
        else:
            earlier, start = getattr(owner, "_origin", {}), "fit = model" if owner else "fit = jd"
        if _is_fit(owner) and not earlier:  # half a record would mislead
            return result
        # A fit keeps only the last result of each analysis.
        calls = [call for call in earlier.get("calls", ()) if not call.startswith(f"fit.{name}(")]
        fit.settings[KEY] = {
            "inputs": earlier.get("inputs", {}) | _apart(inputs, earlier.get("inputs", {}), name),
            "calls": [*calls, f"{start}.{name}({words})"],
        } | _with_command(earlier)
        return result

    return recording


def sign(settings: dict[str, Any], words: Mapping[str, str]) -> None:
    """Add the "command" that made the fit, and perhaps the text of its "run_file"."""
    record = settings.get(KEY, {})
    settings[KEY] = {key: record[key] for key in ("inputs", "calls") if key in record} | {**words}


def _is_fit(candidate: Any) -> bool:
    return hasattr(candidate, "_kind") and hasattr(candidate, "settings")


def _apart(inputs: dict[str, Any], earlier: Mapping[str, Any], method: str) -> dict[str, Any]:
    """Later inputs, under roles that leave the model's own in place."""
    return {role + _GIVEN_TO + method if earlier else role: each for role, each in inputs.items()}


def _with_command(earlier: Mapping[str, Any]) -> dict[str, Any]:
    """The command that made a fit, marked as no longer the whole story."""
    kept = {key: earlier[key] for key in ("command", "run_file") if key in earlier}
    return kept | {"continued": True} if kept else {}


def _written(signature: inspect.Signature, given: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """The arguments as Python, in which a table stands as its role; and the tables by role."""
    inputs: dict[str, Any] = {}
    units = given.get("units") or given.get("options", {}).get("units")

    def literal(role: str, value: Any) -> str:
        if _is_table(role, value):
            inputs[role] = _described(role, value, units)
            return role if role.isidentifier() else f"tables[{role!r}]"
        if getattr(getattr(value, "dtype", None), "kind", None) in tuple("biufU"):
            value = np.asarray(value).tolist()
        if isinstance(value, Mapping):
            pairs = (f"{key!r}: {literal(str(key), each)}" for key, each in value.items())
            return "{" + ", ".join(pairs) + "}"
        if isinstance(value, list | tuple | pd.Index):
            if len(value) > _WRITTEN_NUMBERS:
                return role
            items = ", ".join(literal(role, each) for each in value)
            return f"({items}{',' * (len(value) == 1)})" if type(value) is tuple else f"[{items}]"
        if dataclasses.is_dataclass(value) and type(value).__name__.endswith("Prior"):
            fields = dataclasses.fields(value)
            changed = [f.name for f in fields if repr(getattr(value, f.name)) != repr(f.default)]
            words = ", ".join(f"{n}={literal(n, getattr(value, n))}" for n in changed)
            return f"jd.{type(value).__name__}({words})"
        if value is None or isinstance(value, str | int | float | range):
            return repr(value)
        if isinstance(value, pd.Period | pd.Timestamp):
            return repr(str(value))
        own = getattr(value, "__name__", "")
        return own if isinstance(own, str) and own.isidentifier() else role

    words = []
    for role, value in given.items():
        parameter = signature.parameters[role]
        if parameter.kind is parameter.VAR_POSITIONAL:
            words += [f"*{role}"] * bool(value)
            continue
        for name, each in (
            value if parameter.kind is parameter.VAR_KEYWORD else {role: value}
        ).items():
            if name not in _NOT_OF_THE_RESULT:
                text = literal(name, each)
                leads = parameter.default is parameter.empty
                leads &= parameter.kind is parameter.POSITIONAL_OR_KEYWORD
                words.append(text if leads else f"{name}={text}")
    return ", ".join(words), inputs


def _is_table(role: str, value: Any) -> bool:
    if isinstance(value, pd.DataFrame | pd.Series):
        return True
    shape = getattr(value, "shape", None)
    if not isinstance(shape, tuple) or isinstance(value, pd.Index):
        return False
    return len(shape) > 0 and (role in _TABLES or int(np.prod(shape)) > _WRITTEN_NUMBERS // 10)


def _described(role: str, table: Any, units: Any) -> dict[str, Any]:
    """What is known of an input, as plain JSON."""
    if role in _TABLES:
        with suppress(InputError):  # your own model may give the name to anything
            table = as_frame(table, role)
    table = table.to_frame() if isinstance(table, pd.Series) else table
    found: dict[str, Any] = {"shape": list(map(int, table.shape))}
    if role in _IN_UNITS and isinstance(units, str):
        found["units"] = units
    if not isinstance(table, pd.DataFrame):
        return found
    found |= {"columns": list(map(str, table.columns[:_NAMED_COLUMNS])), "steps": steps(table)}
    if source := table.attrs.get("source"):
        found["source"] = str(source)
    if role == "returns" and "units" not in found and (guess := units_by_size(table)):
        found["units"] = f"{guess}, to judge by their size"
    return found


def units_by_size(returns: pd.DataFrame) -> str | None:
    """Whether dated returns are plainly in "percent" or "decimal"."""
    if not isinstance(returns.index, pd.PeriodIndex) or set(map(str, returns.dtypes)) != {
        "float64"
    }:
        return None
    return None if returns.std().median() > _BASIS_POINTS else apparent_units(returns)


def inputs(settings: Mapping[str, Any]) -> Iterator[str]:
    """A sentence or two on each input."""
    tables = settings.get(KEY, {}).get("inputs", {})
    roles = [key.partition(_GIVEN_TO)[0] for key in tables]
    for role, (key, each) in zip(roles, tables.items(), strict=True):
        if "columns" in each:
            shown, total = each["columns"], each["shape"][1]
            most = total if total == len(shown) else 5
            listed = phrases.names([*shown, *[""] * (total - len(shown))], most)
            what = f"{phrases.count(total, 'column')} ({listed})"
            if "source" in each:  # that of a converted table has the word already
                what += f" from {each['source'].removeprefix('from ')}"
        else:
            what = f"an array of {' × '.join(f'{length:,}' for length in each['shape'])} values"
        method = key.removeprefix(role) if roles.count(role) > 1 else ""
        said = [f"{_ROLES.get(role, role)}{method}: {'; '.join([what, *each.get('steps', ())])}"]
        said += [f"Units: {each['units']}"] if "units" in each else []
        yield " ".join(map(phrases.sentence, said))


def repeating(settings: Mapping[str, Any]) -> Iterator[str | Code]:
    """How to get the same numbers again."""
    record = settings.get(KEY, {})
    if "command" in record:
        yield "This command repeats the run, from the folder in which it was given:"
        yield Code(record["command"])
    if "run_file" in record:
        yield "The run file held:"
        yield Code(record["run_file"])
    if "calls" in record and ("command" not in record or record.get("continued")):
        yield (
            "The fit was then taken further in Python. These are all the calls:"
            if "command" in record
            else "These calls made the fit. What was done to the tables outside jaxdapm is unknown."
        )
        yield Code("\n".join(record["calls"]))
    if not record:
        yield "The fit holds no record of its files or its calls. Its settings end this page."
