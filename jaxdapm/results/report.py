"""One HTML file that opens offline: styles inline, images embedded, no scripts."""

import base64
import re
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from jaxdapm.files import PathLike, replacing
from jaxdapm.results.summary import Opening
from jaxdapm.results.tables import Table


class Picture(NamedTuple):
    """A Matplotlib figure and the sentence under it.

    Attributes:
        name: the stem of its PDF file, such as "alphas". It may hold a user's name for something.
            By default it is the section's title.
    """

    figure: Any
    caption: str
    name: str = ""


class Code(NamedTuple):
    """Lines to be copied as they stand."""

    text: str


class Section(NamedTuple):
    """A heading over paragraphs (plain text), pictures and tables, in order.

    Attributes:
        folded: whether the page shows it only on a click.
    """

    title: str
    parts: Iterable[str | Picture | Table | Code]
    folded: bool = False


class _Figures:
    """Draws each picture for the page and, if there is a `folder`, as a PDF in it."""

    def __init__(self, folder: PathLike | None) -> None:
        self._folder, self._stems = folder, set[str]()

    def embed(self, picture: Picture, section: Section) -> str:
        from jaxdapm.results.plotting import png, png_and_pdf

        if self._folder is None:
            image = png(picture.figure)
        else:
            image, drawing = png_and_pdf(picture.figure)
            name = f"{self._stem(picture.name or section.title)}.pdf"
            with replacing(Path(self._folder, name)) as temporary:
                temporary.write_bytes(drawing)
        return "data:image/png;base64," + base64.b64encode(image).decode()

    def _stem(self, name: str) -> str:
        """A name of its own that any file system, and LaTeX, takes."""
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
        stem = first = re.sub(r"[^a-z0-9-]+", "_", plain)[:60].strip("_-") or "figure"
        number = 1
        while stem in self._stems:
            stem = f"{first}_{(number := number + 1)}"
        self._stems.add(stem)
        return stem


def write(
    path: PathLike,
    title: str,
    opening: Opening,
    sections: Iterable[Section],
    settings: Mapping[str, Any],
    versions: Mapping[str, str],
    figures: PathLike | None = None,
) -> None:
    """Render the report to `path`, and each of its figures as a PDF in the folder `figures`."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxdapm.results"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["embed"] = _Figures(figures).embed
    environment.tests["table"] = lambda part: isinstance(part, Table)
    environment.tests["code"] = lambda part: isinstance(part, Code)
    page = environment.get_template("report.html").render(
        title=title, opening=opening, sections=list(sections), settings=settings, versions=versions
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
