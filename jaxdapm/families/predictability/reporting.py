"""The tables of a fit, and the sections of its report."""

from typing import TYPE_CHECKING

import pandas as pd

from jaxdapm.results.report import Picture, Section
from jaxdapm.results.tables import Table

if TYPE_CHECKING:
    from jaxdapm.families.predictability.fit import PredictiveFit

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


def _stacked(fit: "PredictiveFit", name: str, columns: str) -> pd.DataFrame:
    """An array of the evaluation as a frame, in the order that it is stored."""
    array = fit._groups["evaluation"][name].transpose(..., columns)
    rows = pd.MultiIndex.from_product([array.indexes[dim] for dim in array.dims[:-1]])
    return pd.DataFrame(array.to_numpy().reshape(len(rows), -1), rows, array[columns].to_numpy())


def performance(fit: "PredictiveFit") -> pd.DataFrame:
    """By model and horizon."""
    return _stacked(fit, "performance", "statistic")


def _estimates(fit: "PredictiveFit") -> Table:
    meaning = "lower and upper bound a 90% interval, and se is the mean's Monte Carlo error."
    return Table(
        "parameters",
        f"Parameters and states of {fit.settings['variant']} at {fit._problem.dates[-1]}",
        fit.paths.isel(date=-1, drop=True).to_dataframe(),
        f"{meaning} Returns and volatilities are for one date, in {fit.settings['units']} units; "
        "_x marks the predictor's equation.",
    )


def _totals(fit: "PredictiveFit") -> Table:
    frame = pd.DataFrame({"value": fit.scores.iloc[-1], "se": fit.scores_se.iloc[-1]})
    return Table(
        "evidence",
        "Evidence at the last date",
        frame.loc[[name for name in _TOTALS if name in frame.index]].rename(index=_TOTALS),
        "se is the Monte Carlo error. Probabilities start from even odds after training.",
    )


def _models(fit: "PredictiveFit") -> Table:
    results = fit._groups["evaluation"].isel(date=-1)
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


def _performance(fit: "PredictiveFit") -> Table:
    settings, frame = fit.settings, performance(fit)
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
        f"The Sharpe ratio and turnover are for one date. Trades cost {100 * settings['cost']:g}%.",
    )


def _moments(fit: "PredictiveFit") -> Table:
    frame = _stacked(fit, "moments", "moment")
    data = frame.index.get_level_values("sample") == "data"
    observed = frame[data].iloc[:1].rename(index=lambda _: "observed", level="model")
    return Table(
        "moments",
        f"Annualised moments of returns, as of {fit._groups['evaluation'].attrs['moments_date']}",
        pd.concat([observed, frame[~data]]),
        "Conditional returns hold the states at their means, and unconditional ones do not. "
        "Both carry the uncertainty about the parameters.",
    )


def _compares(fit: "PredictiveFit") -> bool:
    return fit._groups["evaluation"].sizes["model"] > 1


def tables(fit: "PredictiveFit") -> list[Table]:
    """Those of the summary."""
    found = [_estimates(fit), _totals(fit)]
    if "evaluation" in fit._groups:
        found += [_models(fit)] * _compares(fit) + [_performance(fit)]
    return found


def exports(fit: "PredictiveFit") -> list[Table]:
    """The long ones."""
    found = [
        Table(
            "paths", "Parameters and states by date", fit.paths.to_dataframe(["date", "parameter"])
        ),
        Table("scores", "Scores by date", fit.scores.join(fit.scores_se, rsuffix="_se")),
    ]
    if "evaluation" not in fit._groups:
        return found
    results = fit._groups["evaluation"]
    return [
        *found,
        Table(
            "weights",
            "Weights by date",
            results[["weight"]].to_dataframe(["date", "model", "horizon"]),
        ),
        Table("term_structure", "Weights by years to go", _stacked(fit, "term_structure", "years")),
        Table(
            "model_probabilities", "Probabilities by date", results["probability_both"].to_pandas()
        ),
        _moments(fit),
    ]


def sections(fit: "PredictiveFit") -> list[Section]:
    """The report of an evaluated fit."""
    pictures = {
        "parameters": "Each date's posterior mean and 90% band, from the data up to that date. "
        "Expected returns and volatilities are annualised. The early bands may be cut off.",
        "tests": "Savage-Dickey probabilities, from even odds after training. They depend on how "
        "wide the training sample leaves the prior.",
        "forecasts": "How well each return was foreseen the date before. Above zero on the "
        "left, a model has beaten the running mean so far.",
        "weights": "The weight on the market, chosen from the data up to each date.",
        "term_structure": "The weight by years to go, with yearly rebalancing. Its change from "
        "the first year is the hedging demand.",
        "filter": "The share of particles that each date leaves effective, and the error that the "
        "replicates' spread puts on the log evidence. Dots are dates taken in by tempering.",
    }

    def picture(kind: str) -> Picture:
        return Picture(fit.plot(kind), pictures[kind])

    evidence = [_totals(fit), *[_models(fit)] * _compares(fit)]
    tested = not fit._groups["evaluation"]["scores"].sel(score="unit_root").isnull().all()
    found = [
        Section("Estimates", [picture("parameters"), _estimates(fit)]),
        Section(
            "Predictability", [*evidence, *map(picture, ["tests"] * tested), picture("forecasts")]
        ),
        Section("Portfolios", [_performance(fit), picture("weights"), picture("term_structure")]),
        Section("Predictive distribution", [_moments(fit)]),
    ]
    return found + ([Section("The filter", [picture("filter")])] if "ess" in fit.scores else [])
