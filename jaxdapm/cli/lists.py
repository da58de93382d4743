"""One way to give a list: its values after the flag, with spaces or commas between them."""

import dataclasses
import json
import typing
from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import Annotated, Any

from cyclopts import Parameter, Token

from jaxdapm.cli.inputs import Source
from jaxdapm.errors import InputError

MANY = Parameter(consume_multiple=True, negative="", show_default=False)

Names = Annotated[list[str] | None, MANY, "names"]
"""Columns. A name may hold a comma, so `columns` splits these, once the table is known."""


def numbers(flag: str, text: str) -> Any:
    """5, or 3,5,8, or [[1,0],[0,1]]."""
    try:
        if text.lstrip().startswith("["):
            return json.loads(text)
        return [float(part) for part in text.split(",")] if "," in text else float(text)
    except ValueError:
        raise InputError(
            f"{flag} cannot be {text!r}. Give a number, or several as in 3 5 8."
        ) from None


def _from_token(_type: type, tokens: Sequence[Token]) -> Any:
    return numbers(str(tokens[0].keyword), tokens[0].value)


Numbers = Annotated[
    float | list[Any] | None,
    Parameter(converter=_from_token, n_tokens=1, negative="", metavar="NUMBERS"),
    "numbers",
]


def columns(names: Sequence[str] | None, known: Any) -> list[str] | None:
    """`names`, split at commas unless they are among the `known` columns as they stand."""
    from jaxdapm.data.labels.names import matching

    if names is None:
        return None
    return [part for n in names for part in ([n] if matching(n, known) else _split([n]))]


def kinds(command: type) -> dict[str, str]:
    """For each option that takes several values: "names", "numbers", "list" or "tuple"."""
    hints, found = typing.get_type_hints(command, include_extras=True), {}
    for field in dataclasses.fields(command):
        parts = [part for part in _parts(hints[field.name]) if isinstance(part, str | type)]
        for part, kind in ((tuple, "tuple"), (list, "list"), (dict, "numbers")):
            if part in parts:
                found[field.name] = next((each for each in parts if isinstance(each, str)), kind)
    return found


def values(kind: str, words: Sequence[str]) -> list[str]:
    """The values that `words` give for an option of that `kind`. Numbers stay one word."""
    if kind == "numbers":
        return [",".join(word.strip(",") for word in words)]
    return list(words) if kind == "names" else _split(words)


def spell_out(command: type, arguments: Sequence[str]) -> list[str]:
    """The command's `arguments`, with each list in the one form that its parser takes."""
    several, rest, spelled = kinds(command), list(arguments), []
    file_may_follow = bool(rest) and rest[0].startswith("-")
    while rest:
        word = rest.pop(0)
        flag, equals, first = word.partition("=")
        kind = several.get(flag[2:].partition(".")[0].replace("-", "_")) if flag[:2] == "--" else ""
        words = list(takewhile(lambda each: not each.startswith("--") and each != "-h", rest))
        if not kind or not (words or equals):
            spelled.append(word)
            continue
        del rest[: len(words)]
        if file_may_follow and len(words) + bool(equals) > 1 and _is_file(words[-1]):
            spelled.insert(0, words.pop())
        given = values(kind, [first] * bool(equals) + words)
        spelled += [flag, *given] if kind == "tuple" else [f"{flag}={each}" for each in given]
    return spelled


def _split(words: Sequence[str]) -> list[str]:
    return [part.strip() for word in words for part in word.split(",") if part.strip()]


def _parts(hint: Any) -> Iterator[Any]:
    """The containers in a type, and the marks that `Annotated` gives it."""
    yield from getattr(hint, "__metadata__", ())
    origin = typing.get_origin(hint)
    if origin in (list, tuple, dict):
        yield origin
    elif origin is not typing.Literal:
        for inner in typing.get_args(hint)[: 1 if origin is Annotated else None]:
            yield from _parts(inner)


def _is_file(word: str) -> bool:
    try:
        return Source(word.partition("::")[0]).path.is_file()
    except InputError:
        return False
