"""The site's files: docs/ with its equations as MathML, and pages from the code and notebooks."""

import re
from collections.abc import Iterable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from nbconvert import MarkdownExporter

import jaxdapm
from jaxdapm import engine
from jaxdapm.loading import _KINDS

ROOT = Path(__file__).parents[1]

Pages = Iterator[tuple[str, str | bytes]]


def _reference(title: str, things: Iterable[Any]) -> str:
    entries = (f"::: {thing.__module__}.{thing.__name__}" for thing in things)
    return "\n\n".join([f"# {title}", *entries])


def _references() -> Pages:
    places = (place.split(":") for place in _KINDS.values())
    fits = [getattr(import_module(f"jaxdapm.{module}"), name) for module, name in places]
    models, own = ([getattr(home, name) for name in home.__all__] for home in (jaxdapm, engine))
    models.sort(key=lambda each: ("families" not in each.__module__, "errors" in each.__module__))
    yield "reference/models.md", _reference("Models and functions", models)
    yield "reference/results.md", _reference("Results", fits)
    yield (
        "reference/engine.md",
        _reference("The engine", [each for each in own if each not in fits]),
    )


def _gallery() -> Pages:
    """Each notebook as it was last run, and a page of their first pictures."""
    entries = ["# Gallery"]
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        text, made = MarkdownExporter().from_filename(str(path), {"output_files_dir": path.stem})
        # The theme lays out only tables that have no class.
        text = re.sub(
            r"<table[^>]*>", "<table>", re.sub(r"<style.*?</style>", "", text, flags=re.S)
        )
        yield f"notebooks/{path.stem}.md", text.replace("](../docs/", "](../")
        yield from ((f"notebooks/{name}", picture) for name, picture in made["outputs"].items())
        title, link = text.lstrip("# ").partition("\n")[0], f"(notebooks/{path.stem}.md)"
        picture = f"![The notebook's first figure](notebooks/{next(iter(made['outputs']))})"
        entries.append(f"## [{title}]{link}\n\n[{picture}]{link}")
    yield "gallery.md", "\n\n".join(entries)


def _equations(block: re.Match) -> str:
    """Each line of a `math` block is an equation."""
    lines = (line.removesuffix("\\\\") for line in block[1].splitlines())
    each = "".join(convert(line, display="block") for line in lines)
    each = each.replace(
        "<mi>&#x0007E;</mi>", "<mo>∼</mo>"
    )  # \sim is a relation, and needs its space
    return f'<div class="equations">{each}</div>'


def _docs() -> Pages:
    """Links that leave docs/ lead to the copies of the example models."""
    for path in ROOT.glob("docs/**/*.*"):
        name = path.relative_to(ROOT / "docs").as_posix()
        if path.suffix != ".md":
            yield name, path.read_bytes()
            continue
        text = path.read_text(encoding="utf-8").replace("../models/", "models/")
        yield name, re.sub(r"^```math\n(.*?)^```", _equations, text, flags=re.M | re.S)
    yield from ((f"models/{path.name}", path.read_bytes()) for path in ROOT.glob("models/*.*"))


def write(folder: Path) -> None:
    """Every file that the generator reads."""
    style = "style.css", Path(__file__).with_name("style.css").read_bytes()
    for name, content in (*_docs(), *_references(), *_gallery(), style):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
