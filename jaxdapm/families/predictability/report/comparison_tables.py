"""The tables of a comparison of predictors."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from jaxdapm.families.predictability.report.tables import CLARK_WEST, WEIGHTED_MEAN
from jaxdapm.results.tables import Table, rounded

_EARNINGS = ["certainty_equivalent", "gain", "gain_se", "gain_mc_se", "sharpe"]


def main(groups: Mapping[str, xr.Dataset], settings: Mapping[str, Any]) -> list[Table]:
    """The ranking, the predictors' portfolios, and the combinations."""
    frame, moving = groups["ranking"].to_dataframe(), settings["variant"].startswith("sv")
    idle = ["probability_se", "gain_mc_se"] * (settings["method"] == "exact")
    ranking = frame.drop(columns=_EARNINGS + idle[:1])
    basis = "" if settings["risk_free"] else ", in excess of the bill"
    terms = (
        f"The certainty equivalent is annual, in {settings['units']} units{basis}, at risk "
        f"aversion {settings['risk_aversion']:g} with weights within {settings['bounds']}. gain is "
        "over the investor who takes the mean and variance for constant, on the same dates, and "
        "gain_se is its sampling error. The Sharpe ratio is for one date. "
        f"Trades cost {settings['cost']:.2%}."
    )
    return [
        Table(
            "ranking",
            "Predictors, by their probability at the last date",
            ranking,
            "Probabilities start equal and follow each return's predictive density. They are "
            "relative: the best predictor may still lose to a constant mean and variance, as it "
            "does if log_score_gain is negative. R² is out of sample, against the running mean. "
            f"{CLARK_WEST} p_holm allows for having tried {len(frame)} predictors. "
            + WEIGHTED_MEAN
            * moving,
            rounded(
                ranking.round({"probability": 3}),
                dates=0,
                log_score_gain=1,
                r_squared=4,
                r_squared_restricted=4,
            ),
        ),
        Table(
            "performance",
            "Each predictor's portfolio",
            frame[_EARNINGS].drop(columns=idle[1:]),
            " ".join([terms, *settings["caveats"]]),
        ),
        Table(
            "combinations",
            "The predictors combined",
            groups["combinations"].to_dataframe().drop(columns=idle[1:]),
            "The average's investor holds each predictor's model with its probability then.",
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
