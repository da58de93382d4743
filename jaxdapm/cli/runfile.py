"""Run files: TOML that names a command and gives its settings."""

import dataclasses
import datetime
import re
import tomllib
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec

from jaxdapm.cli import lists
from jaxdapm.cli.base import Command
from jaxdapm.cli.inputs import Source, refuse_number_as_date
from jaxdapm.errors import InputError, suggest


def overrides(flags: Sequence[str]) -> dict[str, Any]:
    """Run-file keys from `--key a`, `--key a b`, `--table.key a`, `--key` and `--no-key`."""
    words: dict[str, list[str]] = {}
    for word in flags:
        if word.startswith("--"):
            name, equals, value = word[2:].partition("=")
            values = words.setdefault(name, [])
            values += [value] if equals else []
        elif words:
            values.append(word)
        else:
            raise InputError(f"Expected a flag such as --out after the run file, not {word!r}.")
    keys: dict[str, Any] = {}
    for name, values in words.items():
        key, dot, entry = name.partition(".")
        key = key.replace("-", "_")
        if not values:
            keys[key.removeprefix("no_")] = not key.startswith("no_")
        elif dot:
            keys.setdefault(key, {})[entry] = ",".join(values)
        else:
            keys[key] = values if len(values) > 1 else values[0]
    return keys


def read(
    path: Path, commands: Mapping[str, type[Command]], overrides: Mapping[str, Any]
) -> Command:
    """The command that the file describes, with `overrides` in place of its own keys."""
    settings = {key.replace("-", "_"): value for key, value in _parse(path).items()}
    name = settings.pop("command", None)
    if name is None:
        raise InputError(f'{path} needs a line such as command = "betas". {suggest("", commands)}')
    if not isinstance(name, str) or name not in commands:
        raise InputError(f"Unknown command {name!r} in {path}. {suggest(name, commands)}")
    settings.setdefault("out", str(Path("out", path.stem)))
    fields = {field.name: field for field in dataclasses.fields(commands[name])}
    hints, several = typing.get_type_hints(commands[name]), lists.kinds(commands[name])
    for given, displaced in (("ess", "draws"), ("draws", "ess")):  # two ways to set one length
        if given in overrides:
            settings.pop(displaced, None)
    values = {}
    for key, value in (settings | dict(overrides)).items():
        if isinstance(value, dict) and isinstance(settings.get(key), dict):
            value = settings[key] | value
        if key not in fields:
            where = "on the command line" if key in overrides else f"in {path}"
            raise InputError(f"Unknown key {key!r} {where}. {suggest(key, fields)}")
        if key in overrides and key in several and isinstance(value, str | list):
            value = lists.values(
                several[key], [value] if isinstance(value, str) else [*map(str, value)]
            )
            value = lists.numbers(key, value[0]) if several[key] == "numbers" else value
        values[key] = _convert(key, value, hints[key], path, typed=key not in overrides)
    for key, field in fields.items():
        if key not in values and field.default is field.default_factory is dataclasses.MISSING:
            raise InputError(f"{path} lacks the key {key!r}, which the command {name} needs.")
    return commands[name](**values)


def text(path: Path) -> str:
    """What the file holds."""
    try:
        raw = path.read_bytes()
        return raw.decode("utf-16" if raw.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except OSError as error:
        raise InputError(f"Cannot read the run file {path}: {error.strerror}.") from error
    except UnicodeDecodeError as error:
        raise InputError(f"The run file {path} is not Unicode text. Save it as UTF-8.") from error


def _parse(path: Path) -> dict[str, Any]:
    written = text(path)
    try:
        settings = tomllib.loads(written)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"The run file {path} is not valid TOML: {error}.{_advice(written, error)}"
        ) from error
    _refuse_escapes(settings, "", path)
    return settings


_BACKSLASHES = (
    "Between double quotes a backslash starts an escape. Write a Windows path with forward "
    "slashes, or in single quotes: 'results\\table1'."
)


def _advice(text: str, error: tomllib.TOMLDecodeError) -> str:
    """What to do about the two usual slips on the line of the error."""
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    if re.search(r'"[^"]*\\', line):
        return f" {_BACKSLASHES}"
    plain = re.sub(r"""("[^"]*"|'[^']*')|#.*""", lambda at: '""' if at[1] else "", line)
    for key, value in re.findall(r"""([\w.-]+)\s*=\s*([^\s"'\[{,}][^,}]*)""", plain):
        try:
            tomllib.loads(f"key = {value.strip()}")
        except tomllib.TOMLDecodeError:
            if value.strip() in ("True", "False", "TRUE", "FALSE"):
                return f" Write {key} = {value.strip().lower()}."
            quote = "'" if "\\" in value else '"'
            return f" Put text and dates in quotes: {key} = {quote}{value.strip()}{quote}."
    return ""


def _refuse_escapes(value: Any, key: str, path: Path) -> None:
    """Refuse the tab of `"results\\table1"`. A formula may run over several lines."""
    if isinstance(value, dict):
        for name, each in value.items():
            if name != "derive":
                _refuse_escapes(each, f"{key}.{name}".lstrip("."), path)
    elif isinstance(value, list):
        for each in value:
            _refuse_escapes(each, key, path)
    elif isinstance(value, str) and re.search(r"[\x00-\x1f]", value.partition("::derive")[0]):
        raise InputError(f"{key} is {value!r} in {path}, with a control character. {_BACKSLASHES}")


def _convert(key: str, value: Any, hint: Any, path: Path, typed: bool) -> Any:
    """`value` as the field's type. Values from the command line are not `typed`: all are text."""
    if Source in (hint, *typing.get_args(hint)):
        return Source.from_toml(value, key, path.parent)
    if dict[str, Source] in typing.get_args(hint):
        if not isinstance(value, dict):
            raise InputError(f'{key} must be a table of inputs, such as {{ size = "size.csv" }}.')
        return {n: Source.from_toml(each, f"{key}.{n}", path.parent) for n, each in value.items()}
    if key in ("start", "end"):
        refuse_number_as_date(key, value)
    if key in ("start", "end") and isinstance(value, int | datetime.date):
        value = str(value)
    try:
        return msgspec.convert(value, hint, strict=typed, dec_hook=lambda kind, text: kind(text))
    except msgspec.ValidationError as error:
        choices = _choices(hint)
        advice = suggest(value, choices) if choices else f"{error}."
        raise InputError(f"{key} cannot be {value!r} in {path}. {advice}") from error


def _choices(hint: Any) -> list[Any]:
    if typing.get_origin(hint) is typing.Literal:
        return list(typing.get_args(hint))
    return [choice for part in typing.get_args(hint) for choice in _choices(part)]
