"""Predictors learned in one batch, then ranked and averaged date by date.

A comparison's groups are "by_predictor" (over date and predictor), "average" (by date), "ranking",
"combinations" and "data".
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from scipy import special

from jaxdapm.families.predictability.analyses import estimation, forecasts, scores
from jaxdapm.families.predictability.analyses.estimation import Options
from jaxdapm.families.predictability.analyses.history import History, settings_of
from jaxdapm.families.predictability.analyses.investing import portfolio, uncertainty, weights
from jaxdapm.families.predictability.analyses.investing.portfolio import Portfolio
from jaxdapm.families.predictability.inputs import candidates
from jaxdapm.families.predictability.inputs.candidates import Candidates
from jaxdapm.families.predictability.inputs.specification import Specification
from jaxdapm.families.predictability.inputs.terms import Terms
from jaxdapm.families.predictability.maths.allocation import Investor
from jaxdapm.files import PathLike
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.results.labelling import labelled
from jaxdapm.results.multiple_tests import holm

AVERAGE, EQUAL, MEAN = "average by probability", "equal weights", "running mean"


def _learn(
    specs: list[Specification],
    options: Options,
    progress: bool | None = False,
    checkpoint: PathLike | None = None,
) -> list[History]:
    found = estimation.learn_together(specs, options, progress, checkpoint)
    return [History(own, settings_of(s, options)) for own, s in zip(found, specs, strict=True)]


def probabilities(
    log_scores: Float[np.ndarray, "date case predictor"],
) -> tuple[np.ndarray, np.ndarray]:
    """Before and after each date, among the predictors whose score at that date is not NaN.

    Bayes' rule moves probability among those, and the others keep their share until they join
    (Freund, Schapire, Singer and Warmuth 1997). So a late start neither helps nor harms.
    """
    held = np.zeros(log_scores.shape[1:])
    before, after = np.empty((2, *log_scores.shape))
    for date, score in enumerate(log_scores):
        absent = np.isnan(score)
        prior = special.log_softmax(np.where(absent, -np.inf, held), axis=1)
        score = np.where(absent, 0, score)
        gain = score - special.logsumexp(prior + score, axis=1, keepdims=True)
        held = held + np.where(absent, 0, gain)
        before[date], after[date] = np.exp(prior), np.exp(prior + gain)
    return before, after


def _log_densities(history: History) -> np.ndarray:
    """Of the returns over (date, case), with the cases of `weights.Outlook`."""
    stored = history.groups["scores"]["log_predictive_return"].to_numpy()
    count = stored.shape[1]
    groups = estimation.groups_in(history.settings) if count > 1 else 0
    kept = np.arange(count) * groups // count != np.arange(-1, groups)[:, None]
    return special.logsumexp(stored[:, None], axis=2, b=kept / kept.sum(axis=1, keepdims=True))


@in_float64
def _mixed_weights(
    histories: list[History], starts: list[int], chances: np.ndarray, investor: Investor
) -> np.ndarray:
    """Over (date, case), for the investor who holds every model with its probability."""
    outlooks = [weights.outlooks(history, investor, 1) for history in histories]
    lengths = [len(history.spec.dates) for history in histories]
    chosen = []
    for date, chance in enumerate(chances):
        # An absent predictor lends futures of no mass, so that one program serves every date.
        rows = np.clip(date - np.array(starts), 0, np.array(lengths) - 1)
        parts = [outlook(row) for outlook, row in zip(outlooks, rows, strict=True)]
        futures = np.concatenate([part.log_return for part in parts])
        masses = np.hstack([np.asarray(p.masses) * chance[:, [at]] for at, p in enumerate(parts)])
        chosen.append(
            weights.best(weights.Outlook(futures, np.ones_like(futures), masses), investor)
        )
    return np.array(chosen)


def _earnings(held: Portfolio, benchmark: Portfolio) -> dict[str, float]:
    gain = held.against(benchmark).loc["certainty_equivalent"]
    return {
        "certainty_equivalent": held.certainty_equivalent,
        "gain": gain["difference"],
        "gain_se": gain["se"],
        "gain_mc_se": gain["mc_se"],
        "sharpe": held.sharpe,
        "certainty_equivalent_se": held.certainty_equivalent_se,
        "sharpe_se": held.sharpe_se,
    }


def _cumulative_gain(spec: Specification, forecast: Any) -> np.ndarray:
    realised, mean = scores.outcomes(spec)
    return np.cumsum((realised - mean) ** 2 - (realised - forecast) ** 2)


def _one(
    history: History, sign: int | None, terms: Terms, plain: tuple[History, Portfolio]
) -> tuple[dict[str, float], pd.DataFrame, Portfolio]:
    """A predictor's row of the ranking and its columns by date, against the constant mean's."""
    spec, own = history.spec, history.scores
    (held,) = portfolio.portfolios(history, terms, str(spec.predictor.name))
    tests = forecasts.tests(history, sign)
    *_, strictest = forecasts.restricted(history, sign).values()
    row = {
        "dates": len(spec.dates),
        "log_score_gain": (own - plain[0].scores)["log_evidence_return"].iloc[-1],
        **tests.iloc[0].to_dict(),
        "r_squared_restricted": tests["r_squared"].iloc[-1],
        **_earnings(held, plain[1]),
        "r_squared_restricted_se": forecasts.r_squared_error(*scores.outcomes(spec), strictest),
    }
    gain = _cumulative_gain(spec, own["forecast"].to_numpy())
    return row, own[["forecast"]].assign(gain=gain, weight=held.weights), held


def _terms_of(terms: Terms, first: int, count: int) -> Terms:
    return terms._replace(bill=terms.bill[first : first + count - 1])


def _constant_means(
    whole: Specification, spans: set[tuple[int, int]], options: Options, terms: Terms
) -> dict[tuple[int, int], tuple[History, Portfolio]]:
    """The benchmark on each span, which is a first row of the whole's dates and a count."""
    ordered = sorted(spans)
    samples = [whole.returns.iloc[at : at + count + whole.training + 1] for at, count in ordered]
    specs = [candidates.constant_mean(each, whole.units, whole.training) for each in samples]
    histories = _learn(specs, options._replace(method="exact"))
    return {
        span: (history, portfolio.portfolios(history, _terms_of(terms, *span))[0])
        for span, history in zip(ordered, histories, strict=True)
    }


def compare(
    given: Candidates,
    options: Options,
    terms: Terms,
    progress: bool | None,
    checkpoint: PathLike | None,
) -> tuple[dict[str, xr.Dataset], dict[str, list[str]]]:
    """The groups of a comparison, and its "doubts" about filters and "caveats" about portfolios."""
    whole, dates = given.whole, given.whole.dates
    specs = list(given.specs.values())
    histories = _learn(specs, options, progress, checkpoint)
    spans = [(dates.get_loc(spec.dates[0]), len(spec.dates)) for spec in specs]
    plain = _constant_means(whole, {*spans, (0, len(dates))}, options, terms)
    rows, columns, log_scores = {}, [], []
    remarks: dict[str, list[str]] = {"doubts": [], "caveats": []}
    for (name, spec), history, span in zip(given.specs.items(), histories, spans, strict=True):
        rows[name], by_date, held = _one(
            history, given.signs.get(name), _terms_of(terms, *span), plain[span]
        )
        score = _log_densities(history)
        if not spec.variant.volatility:
            # A constant variance depends on where the sample starts, which is no merit of the
            # predictor. On common dates this changes nothing.
            score = score - _log_densities(plain[span][0])
        log_scores.append(pd.DataFrame(score, spec.dates).reindex(dates).to_numpy())
        columns.append(by_date.reindex(dates))
        verdict = scores.judge(spec, history.groups["scores"], history.settings)
        remarks["doubts"] += [] if verdict.ok else [f"{name}: {verdict.text}"]
        remarks["caveats"] += held.notes
    before, after = probabilities(np.stack(log_scores, axis=2))
    panel = {name: np.column_stack([each[name] for each in columns]) for name in columns[0]}
    present = ~np.isnan(panel["forecast"])
    exact = options.method == "exact"
    ranking = pd.DataFrame(rows).T
    ranking.insert(0, "probability", np.where(present[-1], after[-1, 0], np.nan))
    left_out = (
        after[-1, 1:] if after.shape[1] > 1 else np.full_like(after[-1], 0 if exact else np.nan)
    )
    ranking.insert(
        1, "probability_se", uncertainty.jackknife_error(left_out) + 0 * ranking["probability"]
    )
    ranking.insert(ranking.columns.get_loc("p_value") + 1, "p_holm", holm(ranking["p_value"]))
    ranking = ranking.sort_values("probability", ascending=False, kind="stable")

    chosen = _mixed_weights(histories, [first for first, _ in spans], after, terms.investor)
    held, benchmark = average_portfolio(whole, chosen, terms, exact), plain[0, len(dates)][1]
    remarks["caveats"] += held.notes
    combined = {
        AVERAGE: np.nansum(before[:, 0] * panel["forecast"], axis=1),
        EQUAL: np.nanmean(panel["forecast"], axis=1),
        MEAN: scores.outcomes(whole)[1],
    }
    earned = {AVERAGE: _earnings(held, benchmark), MEAN: _earnings(benchmark, benchmark)}
    combinations = pd.DataFrame(
        [
            forecasts.against_mean(*scores.outcomes(whole), forecast) | earned.get(name, {})
            for name, forecast in combined.items()
        ]
    )
    panel["probability"] = np.where(present, after[:, 0], np.nan)
    average = {
        "forecast": (("date", "combination"), np.column_stack(list(combined.values()))),
        "gain": (
            ("date", "combination"),
            np.column_stack([_cumulative_gain(whole, each) for each in combined.values()]),
        ),
        "weight": (("date", "case"), chosen),
        "bill": (("date",), np.append(np.nan, terms.bill)),
    }
    coords = {"date": dates, "predictor": list(rows), "combination": list(combined)}
    return {
        "by_predictor": labelled(panel, dict.fromkeys(panel, ("date", "predictor")), coords),
        "average": labelled(
            {name: array for name, (_, array) in average.items()},
            {name: dims for name, (dims, _) in average.items()},
            coords,
        ),
        "ranking": _table(ranking, "predictor", list(ranking.index)),
        "combinations": _table(combinations, "combination", list(combined)),
        "data": labelled(
            {"returns": whole.returns}, {"returns": ("date",)}, {"date": whole.returns.index}
        ),
    }, remarks


def _table(frame: pd.DataFrame, dim: str, labels: list[str]) -> xr.Dataset:
    return labelled(dict(frame.items()), dict.fromkeys(frame, (dim,)), {dim: labels})


def average_portfolio(
    whole: Specification, chosen: np.ndarray, terms: Terms, exact: bool
) -> Portfolio:
    """What the average's weights, over (date, case), earned."""
    return portfolio.held(whole, "the average", chosen, chosen[:, 0], terms, exact)


def stored_portfolio(groups: Mapping[str, xr.Dataset], settings: Mapping[str, Any]) -> Portfolio:
    """`average_portfolio`, from a comparison's groups."""
    returns, average = groups["data"]["returns"].to_pandas(), groups["average"]
    whole = candidates.constant_mean(returns, settings["units"], settings["training"])
    investor = Investor(settings["risk_aversion"], *settings["bounds"])
    terms = Terms(investor, [1], average["bill"].to_numpy()[1:], settings["cost"])
    return average_portfolio(
        whole, average["weight"].to_numpy(), terms, settings["method"] == "exact"
    )
