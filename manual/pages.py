"""MkDocs hooks: pages made from the code and the notebooks, and equations as MathML."""

import re
from collections.abc import Iterable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File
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
        yield f"notebooks/{path.stem}.md", text.replace("](../docs/", "](../")
        yield from ((f"notebooks/{name}", picture) for name, picture in made["outputs"].items())
        title, link = text.lstrip("# ").partition("\n")[0], f"(notebooks/{path.stem}.md)"
        entries.append(
            f"## [{title}]{link}\n\n[![](notebooks/{next(iter(made['outputs']))})]{link}"
        )
    yield "gallery.md", "\n\n".join(entries)


def on_files(files: Any, config: Any) -> Any:
    examples = ((f"models/{path.name}", path.read_bytes()) for path in ROOT.glob("models/*.*"))
    for name, content in (*_references(), *_gallery(), *examples):
        files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Each line of a `math` block is an equation. Links that leave docs/ lead to the copies."""

    def equations(block: re.Match) -> str:
        lines = (line.removesuffix("\\\\") for line in block[1].splitlines())
        each = "".join(convert(line, display="block") for line in lines)
        style = "overflow: auto hidden; display: grid; gap: .4em; padding: .3em"
        return f'<div style="{style}">{each}</div>'

    if "/" not in page.file.src_uri:
        markdown = markdown.replace("](../models/", "](models/")
    return re.sub(r"^```math\n(.*?)^```", equations, markdown, flags=re.M | re.S)
