"""What all figures share. Importing this imports Matplotlib, so import it late."""

from jaxdapm.results.plotting.style import (
    COLORS,
    GREY,
    WIDTH,
    Plot,
    band,
    legend,
    line,
    panels,
    png,
    png_and_pdf,
    reference,
    text,
    timeline,
)

__all__ = [
    "COLORS",
    "GREY",
    "WIDTH",
    "Plot",
    "band",
    "legend",
    "line",
    "panels",
    "png",
    "png_and_pdf",
    "reference",
    "text",
    "timeline",
]
