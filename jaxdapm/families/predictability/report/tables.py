"""The tables of a predictive fit."""

import pandas as pd

from jaxdapm.families.predictability.analyses import forecasts
from jaxdapm.families.predictability.analyses.history import History
from jaxdapm.results.tables import Table

ERRORS = "se is the sampling error (Newey-West), and mc_se the Monte Carlo error."
CLARK_WEST = (
    "The one-sided p-value of Clark and West's statistic is for no predictability; it can be small "
    "where R² is negative, since it forgives the noise of estimation. The restrictions are "
    "Campbell and Thompson's."
)
WEIGHTED_MEAN = (
    "Under stochastic volatility the test also responds to the weight given to calm dates, so a "
    "small p-value need not be the predictor's doing."
)
_TOTALS = {
    "log_evidence": "Log evidence, returns and predictor",
    "log_evidence_return": "Log evidence, returns alone",
    "r_squared": "Out-of-sample R² against the running mean",
    "no_predictability": "Probability of no predictability",
    "unit_root": "Probability of a unit root",
}
_COMPARED = {
    "se": "Its Monte Carlo error",
    "probability": "Model probability, returns and predictor",
    "probability_return": "Model probability, returns alone",
}


def _stacked(history: History, name: str, columns: str) -> pd.DataFrame:
    """An array of the evaluation as a frame, in the order that it is stored."""
    array = history.groups["evaluation"][name].transpose(..., columns)
    rows = pd.MultiIndex.from_product([array.indexes[dim] for dim in array.dims[:-1]])
    return pd.DataFrame(array.to_numpy().reshape(len(rows), -1), rows, array[columns].to_numpy())


def performance(history: History) -> pd.DataFrame:
    """By model and horizon."""
    return _stacked(history, "performance", "statistic")


def estimates(history: History) -> Table:
    """The parameters and states at the last date."""
    meaning = "lower and upper bound a 90% interval, and se is the mean's Monte Carlo error."
    return Table(
        "parameters",
        f"Parameters and states of {history.settings['variant']} at {history.spec.dates[-1]}",
        history.groups["paths"].isel(date=-1, drop=True).to_dataframe(),
        f"{meaning} Returns and volatilities are for one date, in {history.spec.units} units; "
        "_x marks the predictor's equation.",
    )


def totals(history: History) -> Table:
    """The scores at the last date."""
    frame = pd.DataFrame({"value": history.scores.iloc[-1], "se": history.scores_se.iloc[-1]})
    return Table(
        "evidence",
        "Evidence at the last date",
        frame.loc[[name for name in _TOTALS if name in frame.index]].rename(index=_TOTALS),
        "se is the Monte Carlo error. Probabilities start from even odds after training.",
    )


def models(history: History) -> Table:
    """The compared models' scores and probabilities."""
    results = history.groups["evaluation"].isel(date=-1)
    frame = results["scores"].to_pandas().rename_axis(columns=None)
    frame.insert(1, "se", results["log_evidence_se"].to_numpy())
    frame.insert(2, "probability", results["probability_both"].to_numpy().round(6))
    frame.insert(4, "probability_return", results["probability_returns"].to_numpy().round(6))
    return Table(
        "models",
        "The models at the last date",
        frame.round({"r_squared": 10}).rename(columns=_TOTALS | _COMPARED).T + 0.0,
        "The models start from equal odds after training.",
    )


def portfolios(history: History) -> Table:
    """`performance`, with the investor's terms."""
    settings, frame = history.settings, performance(history)
    caveats = history.groups["evaluation"].attrs.get("caveats")
    basis = "" if settings["risk_free"] else ", in excess of the bill"
    correlation = (
        " correlation is with the filtered volatility, after ten years."
        if "correlation" in frame
        else ""
    )
    return Table(
        "performance",
        f"Portfolios at risk aversion {settings['risk_aversion']:g}",
        frame,
        f"mean and sd are of the weight on the market, which lies within {settings['bounds']}."
        f"{correlation} The certainty equivalent is annual, in {settings['units']} units{basis}. "
        f"The Sharpe ratio and turnover are for one date. Trades cost {100 * settings['cost']:g}%."
        + (f" {ERRORS} {caveats}" if caveats else ""),
    )


def gains(history: History) -> list[Table]:
    """Each model's results less the benchmark's. Fits stored by 0.2.0 lack them."""
    results = history.groups["evaluation"]
    if "gains" not in results or not compares(history):
        return []
    benchmark = results.attrs["benchmark"]
    frame = _stacked(history, "gains", "comparison").drop(benchmark, level="model")
    note = f"{ERRORS} The p-value is two-sided, and counts both."
    return [Table("gains", f"Gains over the {benchmark} portfolio", frame, note)]


def forecast_tests(history: History) -> Table:
    """R² and Clark and West's test, under each restriction."""
    note = CLARK_WEST + (f" {WEIGHTED_MEAN}" if history.spec.variant.volatility else "")
    frame = forecasts.tests(history, history.settings.get("sign"))
    return Table("forecast_tests", "Forecasts against the running mean", frame, note)


def moments(history: History) -> Table:
    """The models' moments of returns beside the data's."""
    date = history.groups["evaluation"].attrs["moments_date"]
    frame = _stacked(history, "moments", "moment")
    data = frame.index.get_level_values("sample") == "data"
    observed = frame[data].iloc[:1].rename(index=lambda _: "observed", level="model")
    return Table(
        "moments",
        f"Annualised moments of returns, as of {date}",
        pd.concat([observed, frame[~data]]),
        "Conditional returns hold the states at their means, and unconditional ones do not. "
        "Both carry the uncertainty about the parameters.",
    )


def compares(history: History) -> bool:
    """Whether the evaluation has other models too."""
    return history.groups["evaluation"].sizes["model"] > 1


def main(history: History) -> list[Table]:
    """Those of the summary."""
    found = [estimates(history), totals(history), forecast_tests(history)]
    if "evaluation" in history.groups:
        found += [models(history)] * compares(history) + [portfolios(history), *gains(history)]
    return found


def exports(history: History) -> list[Table]:
    """The long ones."""
    found = [
        Table(
            "paths",
            "Parameters and states by date",
            history.groups["paths"].to_dataframe(["date", "parameter"]),
        ),
        Table("scores", "Scores by date", history.scores.join(history.scores_se, rsuffix="_se")),
    ]
    if "evaluation" not in history.groups:
        return found
    results = history.groups["evaluation"]
    return [
        *found,
        Table(
            "weights",
            "Weights by date",
            results[["weight"]].to_dataframe(["date", "model", "horizon"]),
        ),
        Table(
            "term_structure", "Weights by years to go", _stacked(history, "term_structure", "years")
        ),
        Table(
            "model_probabilities", "Probabilities by date", results["probability_both"].to_pandas()
        ),
        moments(history),
    ]
