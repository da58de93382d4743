"""One HTML file that opens offline: styles inline, images embedded, no scripts."""

import base64
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jinja2

from jaxdapm.files import PathLike, replacing
from jaxdapm.results.convergence import Verdict
from jaxdapm.results.tables import MOST_ROWS, Table


class Picture(NamedTuple):
    """A Matplotlib figure and the sentence under it."""

    figure: Any
    caption: str


class Section(NamedTuple):
    """A heading over paragraphs (plain text), pictures and tables, in order."""

    title: str
    parts: Iterable[str | Picture | Table]


def _embed(picture: Picture) -> str:
    from jaxdapm.results.plotting import png

    return "data:image/png;base64," + base64.b64encode(png(picture.figure)).decode()


def write(
    path: PathLike,
    title: str,
    verdict: Verdict,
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
    environment.filters["head"] = lambda table: table.head(MOST_ROWS)
    environment.tests["table"] = lambda part: isinstance(part, Table)
    page = environment.get_template("report.html").render(
        title=title, verdict=verdict, sections=list(sections), settings=settings, versions=versions
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
