"""The look of panels, lines and bands, and figures as images."""

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates as date_ticks
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from jaxdapm.results.plotting import fonts

WIDTH = 8.0
"""Inches. Across the 6.5 of a paper's page, the smallest labels then have 6.5 points."""

DPI = 150

COLORS = ("#1f5f99", "#d1622b", "#2e8b68", "#a23b72", "#c79a1c", "#5fa8d3", "#555555", "#7b5ea7")
GREY = "#777777"


class Plot(Figure):
    """A figure that a notebook shows, though pyplot and its global state never saw it."""

    def draw(self, renderer: Any) -> None:
        for label in self.findobj(Text) if fonts.borrowed else ():
            label.set_fontfamily(list(dict.fromkeys([*label.get_fontfamily(), *fonts.borrowed])))
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        return png(self)


def png(figure: Figure) -> bytes:
    """The figure as a PNG image."""
    buffer, canvas, dpi = io.BytesIO(), figure.canvas, figure.dpi
    try:
        figure.set_dpi(DPI)
        # savefig would draw it twice.
        FigureCanvasAgg(figure).print_png(
            buffer, metadata={"Software": None}, pil_kwargs={"compress_level": 3}
        )
    finally:
        figure.set_canvas(canvas)
        figure.set_dpi(dpi)
    return buffer.getvalue()


def png_and_pdf(figure: Figure) -> tuple[bytes, bytes]:
    """The image and the vector drawing, from one layout, which the figure keeps."""
    from matplotlib.backends.backend_pdf import FigureCanvasPdf

    image = png(figure)
    figure.set_layout_engine("none")
    fonts.lighten(figure.findobj(Text))
    buffer, canvas, dpi = io.BytesIO(), figure.canvas, figure.dpi
    # Publishers refuse Type 3 fonts, but a borrowed font need not be TrueType.
    with rc_context(
        {
            "pdf.fonttype": 3 if fonts.borrowed else 42,
            "pdf.use14corefonts": False,
            "pdf.compression": 3,
        }
    ):
        try:
            figure.set_dpi(2 * DPI)  # of anything that is too fine to be drawn in vectors
            FigureCanvasPdf(figure).print_pdf(buffer, metadata={"CreationDate": None})
        finally:
            figure.set_canvas(canvas)
            figure.set_dpi(dpi)
    return image, buffer.getvalue()


def text(name: object) -> str:
    """A name as a label. Matplotlib would read $...$ as mathematics and drop _name from legends."""
    escaped = fonts.drawable(str(name)).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def panels(
    titles: Sequence[object],
    columns: int | None = None,
    height: float = 2.2,
    sharex: bool = False,
    sharey: bool = False,
) -> tuple[Plot, list[Axes]]:
    """A figure with a panel for each title, in rows of `columns` that are `height` inches high."""
    columns = columns or min(5, math.ceil(math.sqrt(len(titles))))
    rows = math.ceil(len(titles) / columns)
    figure = Plot(figsize=(WIDTH, height * rows + 0.4), layout="constrained")
    grid = figure.subplots(rows, columns, sharex=sharex, sharey=sharey, squeeze=False).ravel()
    for spare in range(len(titles), len(grid)):
        grid[spare].remove()
        grid[spare - columns].tick_params(labelbottom=True)
    for axes, title in zip(grid, titles, strict=False):
        axes.set_title(text(title), fontsize=9.5, loc="left", pad=4, y=1)
        axes.set_prop_cycle(color=COLORS)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GREY)
        axes.tick_params(labelsize=8, color=GREY, length=3)
        axes.grid(axis="y", color="#e6e6e6", linewidth=0.6)
        axes.set_axisbelow(True)
        for axis in (axes.xaxis, axes.yaxis):
            axis.label.set_fontsize(9)
    return figure, list(grid[: len(titles)])


class _DateLocator(date_ticks.AutoDateLocator):
    """Remembers its ticks, since Matplotlib asks a dozen times for each panel."""

    _limits: tuple[float, ...] = ()

    def __call__(self) -> Any:
        if (limits := tuple(self.axis.get_view_interval())) != self._limits:  # type: ignore[union-attr]
            self._limits, self._ticks = limits, super().__call__()
        return self._ticks


class _DateFormatter(date_ticks.ConciseDateFormatter):
    """Remembers its labels likewise."""

    _values: tuple[float, ...] | None = None

    def format_ticks(self, values: Any) -> list[str]:
        if tuple(values) != self._values:
            self._values, self._labels = tuple(values), super().format_ticks(values)
        return self._labels


def timeline(axes: Axes, index: pd.Index) -> np.ndarray:
    """The x values for `index`, with `axes` set up to show dates if they are dates."""
    axes.margins(x=0)
    if not isinstance(index, pd.PeriodIndex):
        return index.to_numpy()
    wide = axes.get_position().width > 0.3
    locator = _DateLocator(minticks=2, maxticks=8 if wide else 6)
    locator.intervald[date_ticks.YEARLY] = [1, 2, 5, 10, 20, 25, 50, 100]
    locator.maxticks[date_ticks.YEARLY] = 9 if wide else 5
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(_DateFormatter(locator))
    return index.to_timestamp().to_numpy()


def line(axes: Axes, series: pd.Series, label: object = None, **style: Any) -> Any:
    """A series against its index."""
    name = None if label is None else text(label)
    x = timeline(axes, series.index)
    style.setdefault("linewidth", 1.1)
    return axes.plot(x, series.to_numpy(), label=name, **style)[0]


def band(axes: Axes, path: pd.DataFrame | xr.Dataset, label: object = None, **style: Any) -> None:
    """A path's mean as a line, shaded from its lower to its upper."""
    frame = path.to_dataframe() if isinstance(path, xr.Dataset) else path
    drawn = line(axes, frame["mean"], label, **style)
    limits = frame["lower"].to_numpy(), frame["upper"].to_numpy()
    axes.fill_between(drawn.get_xdata(), *limits, color=drawn.get_color(), alpha=0.2, linewidth=0)


def reference(axes: Axes, level: float = 0.0) -> None:
    """A thin horizontal line."""
    axes.axhline(level, color=GREY, linewidth=0.7, zorder=1)


def legend(figure: Figure) -> None:
    """One legend under the figure, for every label in it."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    inches = [0.65 + 0.066 * len(label) for label in entries]
    columns = 5 if sum(inches) < WIDTH else max(1, min(5, int(WIDTH / max(inches))))
    figure.legend(
        entries.values(),
        entries,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=9,
    )
