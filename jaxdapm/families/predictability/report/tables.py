"""The tables of a predictive fit."""

from typing import TYPE_CHECKING

import pandas as pd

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


def estimates(fit: "PredictiveFit") -> Table:
    """The parameters and states at the last date."""
    meaning = "lower and upper bound a 90% interval, and se is the mean's Monte Carlo error."
    return Table(
        "parameters",
        f"Parameters and states of {fit.settings['variant']} at {fit._problem.dates[-1]}",
        fit.paths.isel(date=-1, drop=True).to_dataframe(),
        f"{meaning} Returns and volatilities are for one date, in {fit.settings['units']} units; "
        "_x marks the predictor's equation.",
    )


def totals(fit: "PredictiveFit") -> Table:
    """The scores at the last date."""
    frame = pd.DataFrame({"value": fit.scores.iloc[-1], "se": fit.scores_se.iloc[-1]})
    return Table(
        "evidence",
        "Evidence at the last date",
        frame.loc[[name for name in _TOTALS if name in frame.index]].rename(index=_TOTALS),
        "se is the Monte Carlo error. Probabilities start from even odds after training.",
    )


def models(fit: "PredictiveFit") -> Table:
    """The compared models' scores and probabilities."""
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


def portfolios(fit: "PredictiveFit") -> Table:
    """`performance`, with the investor's terms."""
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


def moments(fit: "PredictiveFit") -> Table:
    """The models' moments of returns beside the data's."""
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


def compares(fit: "PredictiveFit") -> bool:
    """Whether the evaluation has other models too."""
    return fit._groups["evaluation"].sizes["model"] > 1


def main(fit: "PredictiveFit") -> list[Table]:
    """Those of the summary."""
    found = [estimates(fit), totals(fit)]
    if "evaluation" in fit._groups:
        found += [models(fit)] * compares(fit) + [portfolios(fit)]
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
        moments(fit),
    ]
