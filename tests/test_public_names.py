"""No function, argument, method, flag or run-file key that was released goes away.

Run this file as a script to add new ones to the record.
"""

import dataclasses
import inspect
from importlib import import_module
from pathlib import Path

import jaxdapm as jd
from jaxdapm import engine
from jaxdapm.cli.app import COMMANDS
from jaxdapm.cli.inputs import Source
from jaxdapm.families.prices import estimators
from jaxdapm.loading import _KINDS

RECORD = Path(__file__).with_name("public_names.txt")


def members(name, thing):
    """(name, argument names) of a function, or of a class and what it offers."""
    yield name, list(inspect.signature(thing).parameters) if inspect.isfunction(thing) else []
    if inspect.isclass(thing) and not issubclass(thing, BaseException):
        yield (
            name,
            list(
                getattr(thing, "_fields", ())
                or ([] if hasattr(thing, "_kind") else inspect.signature(thing).parameters)
            ),
        )
        for base in thing.__mro__:
            if base.__module__.startswith("jaxdapm"):
                for member in vars(base):
                    if not member.startswith("_"):
                        yield from members(f"{name}.{member}", getattr(thing, member))


def surface():
    things = {name: getattr(jd, name) for name in jd.__all__}
    things |= {f"engine.{name}": getattr(engine, name) for name in engine.__all__}
    things |= {f"estimators.{n}": getattr(estimators, n) for n in ("arrange", "estimate", "infer")}
    for kind, home in _KINDS.items():
        module, name = home.split(":")
        things[f"fit:{kind}"] = getattr(import_module(f"jaxdapm.{module}"), name)
    found = {}
    for label, thing in things.items():
        for name, arguments in members(label, thing):
            found.setdefault(name, set()).update(set(arguments) - {"self"})
    for name, command in (COMMANDS | {"input": Source}).items():
        found[f"command:{name}"] = {field.name for field in dataclasses.fields(command)}
    return found


def recorded():
    return {name: set(rest) for name, *rest in map(str.split, RECORD.read_text().splitlines())}


def test_the_record_is_the_public_surface():
    assert surface() == recorded()


if __name__ == "__main__":
    old, new = recorded(), surface()
    lines = (
        " ".join([name, *sorted(old.get(name, set()) | new.get(name, set()))])
        for name in sorted(old | new)
    )
    RECORD.write_text("\n".join(lines) + "\n")
