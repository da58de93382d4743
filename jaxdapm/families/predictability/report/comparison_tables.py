"""The tables of a comparison of predictors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.data.frames.checks import UNITS
from jaxdapm.families.predictability.analyses.forecasts import error_of_ratio
from jaxdapm.families.predictability.report.names import STATISTICS
from jaxdapm.families.predictability.report.tables import (
    CLARK_WEST,
    ERRORS,
    WEIGHTED_MEAN,
    advised_once,
    in_percent,
    with_errors,
)
from jaxdapm.results import phrases
from jaxdapm.results.tables import Table, rounded

_DECIMALS = {"probability": 3, "dates": 0, "log_score_gain": 1, "clark_west": 2}
_EARNINGS = ("certainty_equivalent", "gain", "sharpe")
"""How the names of the portfolios' columns begin."""


def r_squared_errors(groups: Mapping[str, xr.Dataset], group: str) -> pd.Series:
    """For each forecast in the group "by_predictor" or "average", from its cumulative gains."""
    returns, errors = groups["data"]["returns"].to_series(), {}
    forecasts, gains = (pd.DataFrame(groups[group][n].to_pandas()) for n in ("forecast", "gain"))
    for name, forecast in forecasts.items():
        lost = ((returns - forecast) ** 2).dropna().to_numpy()
        errors[name] = error_of_ratio(lost, lost + np.diff(gains[name].dropna(), prepend=0))
    return pd.Series(errors)


def main(groups: Mapping[str, xr.Dataset], settings: Mapping[str, Any]) -> list[Table]:
    """The ranking, the predictors' portfolios, and the combinations."""
    frame, moving = groups["ranking"].to_dataframe(), settings["variant"].startswith("sv")
    idle = ["probability_se", "gain_mc_se"] * (settings["method"] == "exact")
    earned = [name for name in frame if name.startswith(_EARNINGS)]
    ranking, earnings = frame.drop(columns=earned + idle[:1]), frame[earned].drop(columns=idle[1:])
    combinations = groups["combinations"].to_dataframe().drop(columns=idle[1:])

    def shown(part: pd.DataFrame, group: str = "") -> pd.DataFrame:
        if group:
            part = part.assign(r_squared_se=r_squared_errors(groups, group))
        part = with_errors(in_percent(part, UNITS[settings["units"]]))
        tests = [name for name in ("p_value", "p_holm") if name in part]
        return rounded(part, *tests, **{name: n for name, n in _DECIMALS.items() if name in part})

    terms = (
        f"The certainty equivalent {'includes' if settings['risk_free'] else 'is in excess of'} "
        f"the bill's return, at risk aversion {settings['risk_aversion']:g} with weights within "
        f"{settings['bounds']}. The gain is over the investor who takes the mean and variance for "
        f"constant, on the same dates. {ERRORS} The Sharpe ratio is for one "
        f"{phrases.period(groups['data'].indexes['date'])}. Trades cost {settings['cost']:.2%}."
    )
    scores = shown(ranking.drop(columns="probability_se", errors="ignore"), "by_predictor")
    if not idle:
        scores.insert(1, "probability_se", ranking["probability_se"].map("{:.3f}".format))
    return [
        Table(
            "ranking",
            "Predictors, by their probability at the last date",
            ranking,
            "Probabilities start equal and follow each return's predictive density. They are "
            "relative: the best predictor may still lose to a constant mean and variance, as it "
            "does if its gain in log score is negative. R² is out of sample, against the running "
            f"mean. {ERRORS} {CLARK_WEST} Holm's p-value allows for having tried {len(frame)} "
            "predictors. " + WEIGHTED_MEAN * moving,
            scores,
            headings=STATISTICS,
        ),
        Table(
            "performance",
            "Each predictor's portfolio",
            earnings,
            advised_once(" ".join([terms, *settings["caveats"]])),
            shown(earnings),
            headings=STATISTICS,
        ),
        Table(
            "combinations",
            "The predictors combined",
            combinations,
            "The average's investor holds each predictor's model with its probability then. "
            + ERRORS,
            shown(combinations, "average"),
            headings=STATISTICS,
        ),
    ]


def exports(groups: Mapping[str, xr.Dataset]) -> list[Table]:
    """The long ones."""
    average = groups["average"]
    return [
        Table(
            "by_predictor", "By date and predictor", groups["by_predictor"].to_dataframe().dropna()
        ),
        Table(
            "average", "Combined forecasts by date", average[["forecast", "gain"]].to_dataframe()
        ),
        Table(
            "weights",
            "The average's weight by date",
            average[["weight"]].isel(case=0).to_dataframe(),
        ),
    ]
