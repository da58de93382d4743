"""One HTML file that opens offline: styles inline, images embedded, no scripts."""

import base64
from collections.abc import Iterable, Mapping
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


class Section(NamedTuple):
    """A heading over paragraphs (plain text), pictures and tables, in order.

    Attributes:
        folded: whether the page shows it only on a click.
    """

    title: str
    parts: Iterable[str | Picture | Table]
    folded: bool = False


def _embed(picture: Picture) -> str:
    from jaxdapm.results.plotting import png

    return "data:image/png;base64," + base64.b64encode(png(picture.figure)).decode()


def write(
    path: PathLike,
    title: str,
    opening: Opening,
    sections: Iterable[Section],
    settings: Mapping[str, Any],
    versions: Mapping[str, str],
) -> None:
    """Render the report to `path`."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxdapm.results"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["embed"] = _embed
    environment.tests["table"] = lambda part: isinstance(part, Table)
    page = environment.get_template("report.html").render(
        title=title, opening=opening, sections=list(sections), settings=settings, versions=versions
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
