"""The figures of a predictive fit."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from jaxdapm.errors import InputError
from jaxdapm.families.predictability.analyses.history import History
from jaxdapm.families.predictability.report.names import PARAMETERS, scale
from jaxdapm.results import plotting
from jaxdapm.results.plotting import Plot

_LEVELS = {"alpha": 0, "beta": 0, "beta_x": 1, "expected_return": 0, "drift": 0, "slope": 0}


def _style(number: int) -> dict[str, Any]:
    colors = plotting.COLORS
    dashes = "-" if number < len(colors) else "--"
    return {"color": colors[number % len(colors)], "linestyle": dashes, "linewidth": 0.9}


def _lines(axes: Any, frame: pd.DataFrame) -> None:
    """A line for each model that has values, in that model's colour."""
    for number, (name, series) in enumerate(frame.items()):
        if series.notna().any():
            plotting.line(axes, series, name, zorder=3 - number / 100, **_style(number))


def _by_model(history: History, score: str) -> pd.DataFrame:
    if "evaluation" in history.groups:
        return history.groups["evaluation"]["scores"].sel(score=score).to_pandas().T
    return history.scores.reindex(columns=[score]).set_axis([history.settings["variant"]], axis=1)


def _zoom(axes: Any, frame: pd.DataFrame) -> None:
    """Fit the axis to all but the first twentieth of the dates, which would dwarf the rest."""
    settled = frame.to_numpy()[len(frame) // 20 :]
    low, high = np.nanmin(settled), np.nanmax(settled)
    if high > low:
        axes.set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))


def parameters(history: History) -> Plot:
    """Each parameter and state in its band."""
    names = history.groups["paths"]["parameter"].to_numpy().tolist()
    titles = [textwrap.fill(PARAMETERS[name], 30) for name in names]
    figure, panels = plotting.panels(titles, columns=3, height=1.9)
    for axes, name in zip(panels, names, strict=True):
        path = history.path(name) * scale(history.spec, name)
        plotting.band(axes, path, linewidth=0.9)
        if name in _LEVELS:
            plotting.reference(axes, _LEVELS[name])
        if not name.startswith("volatility"):
            _zoom(axes, path[["lower", "upper"]])
    return figure


def tests(history: History) -> Plot:
    """The probabilities of no predictability and of a unit root."""
    titles = {
        "no_predictability": "Probability of no predictability",
        "unit_root": "Probability of a unit root",
    }
    frames = {title: _by_model(history, score) for score, title in titles.items()}
    frames = {title: frame for title, frame in frames.items() if frame.notna().any(axis=None)}
    if not frames:
        raise InputError(
            'Least squares gives no probabilities. Use a Bayesian variant, such as "cv".'
        )
    figure, panels = plotting.panels(list(frames), columns=len(frames), height=3)
    for axes, frame in zip(panels, frames.values(), strict=True):
        _lines(axes, frame)
        axes.set_ylim(-0.02, 1.02)
    plotting.legend(figure)
    return figure


def forecasts(history: History) -> Plot:
    """R² so far, and either the models' probabilities or the forecasts themselves."""
    scores = 100 * _by_model(history, "r_squared")
    several = scores.shape[1] > 1
    second = "Model probabilities, on the returns alone" if several else "Forecast return, % a year"
    figure, (left, right) = plotting.panels(
        ["Out-of-sample R² so far, %", second], columns=2, height=3
    )
    _lines(left, scores)
    _zoom(left, scores)
    plotting.reference(left)
    if several:
        _lines(right, history.groups["evaluation"]["probability_returns"].to_pandas())
        plotting.legend(figure)
    else:
        plotting.line(
            right, history.scores["forecast"] * scale(history.spec, "expected_return"), **_style(0)
        )
        plotting.reference(right)
    return figure


def health(history: History) -> Plot:
    """The effective share of the particles, and the evidence's error."""
    scores = history.scores
    if "ess" not in scores:
        raise InputError(
            f"{history.settings['variant']} is in closed form, so it has no filter to plot."
        )
    titles = ["Effective share of the particles", "Monte Carlo error of the log evidence"]
    figure, (left, right) = plotting.panels(titles, columns=2, height=2.6)
    share = scores["ess"] / (history.settings["particles"] * history.settings["replicates"])
    plotting.line(left, share, linewidth=0.5)
    plotting.line(left, share.where(scores["stages"] > 0), marker="o", markersize=3.5, linestyle="")
    left.set_ylim(0, 1.02)
    plotting.line(right, history.scores_se["log_evidence"])
    return figure


def weights(history: History) -> Plot:
    """A panel for each model, and a line for each horizon."""
    array = history.groups["evaluation"]["weight"]
    models = array["model"].to_numpy()
    figure, panels = plotting.panels(list(models), columns=1 + (len(models) > 3), height=2.0)
    for axes, model in zip(panels, models, strict=True):
        _lines(axes, array.sel(model=model).to_pandas().T.add_prefix("horizon "))
        plotting.reference(axes)
    plotting.legend(figure)
    return figure


def term_structure(history: History) -> Plot:
    """A panel for each decade, and a line for each model."""
    array = history.groups["evaluation"]["term_structure"]
    dates = array["as_of"].to_numpy()
    figure, panels = plotting.panels(list(dates), columns=min(3, len(dates)), height=2.1)
    for axes, date in zip(panels, dates, strict=True):
        _lines(axes, array.sel(as_of=date).to_pandas().T)
        plotting.reference(axes)
        axes.set_xlabel("Years")
    plotting.legend(figure)
    return figure


INVESTED = ("weights", "term_structure")
"""The kinds that need portfolios."""
KINDS = {
    "parameters": parameters,
    "tests": tests,
    "forecasts": forecasts,
    "filter": health,
    "weights": weights,
    "term_structure": term_structure,
}
