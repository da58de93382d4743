"""Figures show any name, and the chains as they are."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import jaxdapm as jd
from jaxdapm.results import plotting
from jaxdapm.results.plotting import diagnostics, fonts

NAME = "市場"


@pytest.fixture
def fresh_fonts(monkeypatch):
    monkeypatch.setattr(fonts, "borrowed", [])
    fonts._can_draw.cache_clear()
    yield
    fonts._can_draw.cache_clear()


def named(name):
    figure, (axes,) = plotting.panels([name])
    plotting.line(axes, pd.Series([1.0, 2.0]), name)
    axes.set_yticks([1.5], [plotting.text(name)])
    plotting.legend(figure)
    return figure


def drawn(figure):
    with warnings.catch_warnings(action="error"):  # Matplotlib warns of each box that it draws
        return plotting.png(figure)


def test_a_name_is_drawn_in_an_installed_font_that_has_it(fresh_fonts):
    if not fonts._can_draw(NAME[0]):
        pytest.skip("needs a CJK font")
    figure = named(NAME)
    assert figure.axes[0].get_title("left") == NAME
    assert drawn(figure) != drawn(named(NAME[::-1]))


def test_without_such_a_font_it_shows_code_points_and_says_why(fresh_fonts, monkeypatch):
    monkeypatch.setattr(fonts, "_installed", list)
    with pytest.warns(jd.DataWarning, match="Noto Sans CJK"):
        figure = named(f"Δc {NAME}")
    assert figure.axes[0].get_title("left") == "Δc [U+5E02][U+5834]"
    drawn(figure)


def test_the_image_is_savefigs_and_dates_follow_a_change_of_limits():
    figure, (axes,) = plotting.panels(["a"])
    plotting.line(axes, pd.Series(1.0, pd.period_range("1950", "2010", freq="M")))
    plotting.png(figure)
    axes.set_xlim(np.datetime64("2001-06"), np.datetime64("2005-06"))
    image = plotting.png(figure)
    assert {label.get_text() for label in axes.get_xticklabels()} >= {"2002", "2003", "2005"}
    figure.savefig(usual := io.BytesIO(), dpi=plotting.style.DPI)
    images = [imread(io.BytesIO(each)) for each in (image, usual.getvalue())]
    assert np.abs(images[0] - images[1]).mean() < 1e-3


def test_chain_plots_bear_the_names_and_show_a_chain_that_lies_apart():
    draws = np.random.default_rng(0).normal(size=(2, 100)) + np.array([[0], [100]])
    (trace,), (rank,) = (
        plot({"mean[a/b]": draws}).axes for plot in (diagnostics.traces, diagnostics.ranks)
    )
    assert trace.get_title("left") == rank.get_title("left") == "mean[a/b]"
    np.testing.assert_array_equal([line.get_ydata() for line in trace.lines], draws)
    heights = [patch.get_data().values - chain for chain, patch in enumerate(rank.patches)]
    np.testing.assert_allclose(heights, np.kron(np.eye(2), np.full(10, 0.9)))
