"""The tables of a predictive fit."""

from dataclasses import replace

import pandas as pd

from jaxdapm.families.predictability.analyses import forecasts, scores
from jaxdapm.families.predictability.analyses.history import History
from jaxdapm.families.predictability.analyses.investing.portfolio import ROUGH
from jaxdapm.families.predictability.report.names import PARAMETERS, STATISTICS, scale
from jaxdapm.results import phrases
from jaxdapm.results.tables import Table, bracketed, rounded

ERRORS = "Sampling errors (Newey-West) are in brackets."
CLARK_WEST = (
    "The one-sided p-value of Clark and West's statistic is for no predictability; it can be small "
    "where R² is negative, since it forgives the noise of estimation. The restrictions are "
    "Campbell and Thompson's."
)
WEIGHTED_MEAN = (
    "Under stochastic volatility the test also responds to the weight given to calm dates, so a "
    "small p-value need not be the predictor's doing."
)
_CHIEF = ("expected_return", "volatility", "beta", "slope", "beta_x", "rho")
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
    spec, frame = history.spec, history.groups["paths"].isel(date=-1, drop=True).to_dataframe()
    shown = frame.mul([scale(spec, name) for name in frame.index], axis="index")
    return Table(
        "parameters",
        f"Parameters and states of {history.settings['variant']} at {spec.dates[-1]}",
        frame,
        f"Returns are log excess returns. The intercept and the slope give those of one "
        f"{phrases.period(spec.dates)}, in {spec.units} units.",
        shown if frame["se"].any() else shown.drop(columns="se"),
        headings=PARAMETERS | STATISTICS,
    )


def chief_estimates(history: History) -> Table:
    """Those rows of `estimates` that bear on the next return."""
    table = estimates(history)
    assert table.display is not None
    rows = [name for name in _CHIEF if name in table.display.index]
    return replace(table, display=table.display.loc[rows])


def with_errors(frame: pd.DataFrame) -> pd.DataFrame:
    """For display, with a column such as `gain_se` in brackets after its `gain`."""
    paired = [name for name in frame if f"{name}_se" in frame]
    cells = {name: bracketed(frame[name], frame[f"{name}_se"]) for name in paired}
    return frame.assign(**cells).drop(columns=[f"{name}_se" for name in paired])


def in_percent(frame: pd.DataFrame, unit: float) -> pd.DataFrame:
    """R² and certainty equivalents, with their errors, for returns of this `unit`."""
    factors = {"r_squared": 100, "certainty_equivalent": 100 * unit, "gain": 100 * unit}
    return frame.assign(
        **{n: frame[n] * by for stem, by in factors.items() for n in frame if n.startswith(stem)}
    )


def totals(history: History) -> Table:
    """The scores at the last date."""
    frame = pd.DataFrame({"value": history.scores.iloc[-1], "se": history.scores_se.iloc[-1]})
    return Table(
        "evidence",
        "Evidence at the last date",
        frame.loc[[name for name in _TOTALS if name in frame.index]].rename(index=_TOTALS),
        "Probabilities start from even odds after training.",
        headings=STATISTICS,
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
        headings={_COMPARED["se"]: "Monte Carlo error of the log evidence"},
    )


def portfolios(history: History) -> Table:
    """`performance`, with the investor's terms."""
    settings, frame = history.settings, performance(history)
    caveats = history.groups["evaluation"].attrs.get("caveats")
    basis = "includes" if settings["risk_free"] else "is in excess of"
    period = phrases.period(history.spec.dates)
    shown = with_errors(in_percent(frame, history.spec.unit))
    correlation = (
        " Its correlation with the filtered volatility leaves out the first ten years."
        if "correlation" in frame
        else ""
    )
    return Table(
        "performance",
        f"Portfolios at risk aversion {settings['risk_aversion']:g}",
        frame,
        f"The weight on the market lies within {settings['bounds']}.{correlation} The certainty "
        f"equivalent {basis} the bill's return. Horizons are in {period}s, and the Sharpe ratio "
        f"and turnover are for one. Trades cost {100 * settings['cost']:g}%."
        + (f" {ERRORS} {advised_once(caveats)}" if caveats else ""),
        rounded(shown.drop(columns="sharpe_mc_se", errors="ignore"), turnover=3),
        headings=STATISTICS
        | {
            "mean": "mean weight",
            "sd": "std. dev. of weight",
            "correlation": "correlation with volatility",
        },
    )


def gains(history: History) -> list[Table]:
    """Each model's results less the benchmark's. Fits stored by 0.2.0 lack them."""
    results = history.groups["evaluation"]
    if "gains" not in results or not compares(history):
        return []
    benchmark = results.attrs["benchmark"]
    frame = _stacked(history, "gains", "comparison").drop(benchmark, level="model")
    note = f"{ERRORS} Each p-value is two-sided, counts both errors, and is for one test alone."
    scaled = frame.rename(columns={"se": "difference_se"})
    rows = frame.index.get_level_values("measure") == "certainty_equivalent"
    scaled.loc[rows, ["difference", "difference_se", "mc_se"]] *= 100 * history.spec.unit
    shown, title = rounded(with_errors(scaled), "p_value"), f"Gains over the {benchmark} portfolio"
    return [Table("gains", title, frame, note, shown, headings=STATISTICS, folded=len(frame) > 12)]


def forecast_tests(history: History) -> Table:
    """R² and Clark and West's test, under each restriction."""
    note = f"{ERRORS} {CLARK_WEST}" + f" {WEIGHTED_MEAN}" * history.spec.variant.volatility
    sign, outcomes = history.settings.get("sign"), scores.outcomes(history.spec)
    frame = forecasts.tests(history, sign)
    errors = [
        forecasts.r_squared_error(*outcomes, f)
        for f in forecasts.restricted(history, sign).values()
    ]
    shown = rounded(
        with_errors(in_percent(frame.assign(r_squared_se=errors), 1)), "p_value", clark_west=2
    )
    title = "Forecasts against the running mean"
    return Table("forecast_tests", title, frame, note, shown, headings=STATISTICS)


def moments(history: History) -> Table:
    """The models' moments of returns beside the data's."""
    date = history.groups["evaluation"].attrs["moments_date"]
    frame = _stacked(history, "moments", "moment")
    data = frame.index.get_level_values("sample") == "data"
    observed = frame[data].iloc[:1].rename(index=lambda _: "observed", level="model")
    frame, percent = pd.concat([observed, frame[~data]]), 100 * history.spec.unit
    return Table(
        "moments",
        f"Annualised moments of returns, as of {date}",
        frame,
        "Conditional returns hold the states at their means, and unconditional ones do not. "
        "Both carry the uncertainty about the parameters.",
        frame.assign(mean=percent * frame["mean"], sd=percent * frame["sd"]),
        headings={"mean": "mean, %", "sd": "volatility, %"},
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


def advised_once(caveats: str) -> str:
    """The notes on several portfolios, with the advice that they share given after the last."""
    *earlier, rest = caveats.split(ROUGH)
    if len(earlier) < 2:
        return caveats
    return f"{''.join(earlier)} Their sampling errors are only rough; try narrower bounds.{rest}"
