"""Several fits side by side: their evidence, their portfolios and their predictive moments."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.errors import InputError
from jaxdapm.families.predictability.analyses import moments, scores
from jaxdapm.families.predictability.analyses.history import History
from jaxdapm.families.predictability.analyses.investing import portfolio, weights
from jaxdapm.families.predictability.inputs.terms import Terms
from jaxdapm.notes import merged

MOST_SNAPSHOTS = 9


def by_name(histories: Sequence[History], same_predictor: bool) -> dict[str, History]:
    """The fits under distinct names, if they have the same data to foresee."""
    first = histories[0].spec
    seen: Counter[str] = Counter()
    named = {}
    for history in histories:
        own = history.spec
        if not (own.returns.equals(first.returns) and own.training == first.training):
            raise InputError(
                f"The {first.name} and {own.name} fits differ in their returns, dates or training, "
                "so they cannot be compared. Fit both to the same sample."
            )
        if same_predictor and not own.predictor.equals(first.predictor):
            raise InputError(
                f"The {first.name} and {own.name} fits have different predictors, so their joint "
                'densities are of different data. Compare them with on="returns".'
            )
        seen[own.name] += 1
        named[own.name if seen[own.name] == 1 else f"{own.name} ({seen[own.name]})"] = history
    return named


def probabilities(histories: Sequence[History], on: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Posterior model probabilities by date, and their Monte Carlo errors."""
    named = by_name(histories, same_predictor=on == "both")
    column = "log_evidence" if on == "both" else "log_evidence_return"
    return scores.probabilities(
        pd.DataFrame({name: history.scores[column] for name, history in named.items()}),
        pd.DataFrame({name: history.scores_se[column] for name, history in named.items()}),
    )


def evaluate(histories: Sequence[History], terms: Terms) -> xr.Dataset:
    """All that a report says of portfolios and of other models, over the dimension "model"."""
    named = by_name(histories, same_predictor=True)
    spec = histories[0].spec
    clocks = [named[name] for name in ("sv", *named) if name in named]
    clocks = [history for history in clocks if history.spec.variant.volatility]
    volatility = clocks[0].path("volatility")["mean"] if clocks else None
    last = len(spec.dates) - 1
    # Not the first date: three years of data allow explosive predictors, which swamp long horizons.
    decades = range(10 * spec.per_year, last, 10 * spec.per_year)
    rows = [*decades[-(MOST_SNAPSHOTS - 1) :], last]
    parts = []
    earned = {name: portfolio.portfolios(each, terms, name) for name, each in named.items()}
    benchmark = "cv-cm" if "cv-cm" in named else next(iter(named))
    for history, held in zip(named.values(), earned.values(), strict=True):
        own, draws = history.spec, history.groups["draws"]
        gains = [each.against(other) for each, other in zip(held, earned[benchmark], strict=True)]
        statistics = pd.DataFrame([each.statistics(volatility) for each in held])
        curves = [weights.term_structure(history, terms.investor, row)["weight"] for row in rows]
        shape = moments.table(own, draws, last // 2)
        kept = [
            "log_evidence",
            "log_evidence_return",
            "r_squared",
            "no_predictability",
            "unit_root",
        ]
        arrays = {
            "weight": (("horizon", "date"), [each.weights for each in held]),
            "performance": (("horizon", "statistic"), statistics.to_numpy()),
            "gains": (("horizon", "measure", "comparison"), gains),
            "term_structure": (("as_of", "years"), curves),
            "moments": (("sample", "moment"), shape.to_numpy()),
            "scores": (("date", "score"), history.scores.reindex(columns=kept).to_numpy()),
            "log_evidence_se": ((), history.scores_se["log_evidence"].iloc[-1]),
        }
        parts.append(xr.Dataset({name: (dims, np.array(a)) for name, (dims, a) in arrays.items()}))
    dataset = xr.concat(parts, "model")
    for on in ("both", "returns"):
        dataset[f"probability_{on}"] = ("date", "model"), probabilities(histories, on)[0].to_numpy()
    dataset.attrs["moments_date"] = str(spec.dates[last // 2])
    dataset.attrs["benchmark"] = benchmark
    notes = merged(*(each.notes for held in earned.values() for each in held))
    dataset.attrs["caveats"] = " ".join(notes) or "No result rests on a single date."
    return dataset.assign_coords(
        measure=list(gains[0].index),
        comparison=list(gains[0].columns),
        model=list(named),
        horizon=terms.horizons,
        date=spec.dates.rename("date"),
        statistic=list(statistics.columns),
        as_of=[str(spec.dates[row]) for row in rows],
        years=curves[0].index.to_numpy(),
        sample=list(shape.index),
        moment=list(shape.columns),
        score=kept,
    )
