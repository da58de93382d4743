"""Several fits side by side: their evidence, their portfolios and their predictive moments."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.errors import InputError
from jaxdapm.families.predictability.analyses import portfolio
from jaxdapm.families.predictability.analyses import scores as scoring
from jaxdapm.families.predictability.maths.allocation import Investor

if TYPE_CHECKING:
    from jaxdapm.families.predictability.fit import PredictiveFit

MOST_SNAPSHOTS = 9


def by_name(fits: Sequence["PredictiveFit"], same_predictor: bool) -> dict[str, "PredictiveFit"]:
    """The fits under distinct names, if they have the same data to foresee."""
    first = fits[0]._problem
    seen: Counter[str] = Counter()
    named = {}
    for fit in fits:
        if not isinstance(fit, type(fits[0])):
            raise InputError(f"Give fits from PredictiveModel.learn, not a {type(fit).__name__}.")
        own = fit._problem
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
        named[own.name if seen[own.name] == 1 else f"{own.name} ({seen[own.name]})"] = fit
    return named


def probabilities(fits: Sequence["PredictiveFit"], on: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Posterior model probabilities by date, and their Monte Carlo errors."""
    named = by_name(fits, same_predictor=on == "both")
    column = "log_evidence" if on == "both" else "log_evidence_return"
    return scoring.probabilities(
        pd.DataFrame({name: fit.scores[column] for name, fit in named.items()}),
        pd.DataFrame({name: fit.scores_se[column] for name, fit in named.items()}),
    )


def evaluate(
    fits: Sequence["PredictiveFit"],
    investor: Investor,
    horizons: Sequence[int],
    bill: np.ndarray,
    cost: float,
) -> xr.Dataset:
    """All that a report says of portfolios and of other models, over the dimension "model"."""
    named = by_name(fits, same_predictor=True)
    problem = fits[0]._problem
    clocks = [named[name] for name in ("sv", *named) if name in named]
    clocks = [fit for fit in clocks if fit._problem.variant.volatility]
    volatility = clocks[0].path("volatility")["mean"] if clocks else None
    last = len(problem.dates) - 1
    # Not the first date: three years of data allow explosive predictors, which swamp long horizons.
    decades = range(10 * problem.per_year, last, 10 * problem.per_year)
    rows = [*decades[-(MOST_SNAPSHOTS - 1) :], last]
    parts = []
    for fit in named.values():
        own, draws = fit._problem, fit._groups["draws"]
        held = portfolio.portfolios(own, draws, investor, horizons, bill, cost)
        statistics = pd.DataFrame([each.statistics(volatility) for each in held])
        curves = [portfolio.term_structure(own, draws, investor, row)["weight"] for row in rows]
        moments = fit.moments(problem.dates[last // 2])
        scores = [
            "log_evidence",
            "log_evidence_return",
            "r_squared",
            "no_predictability",
            "unit_root",
        ]
        arrays = {
            "weight": (("horizon", "date"), [each.weights for each in held]),
            "performance": (("horizon", "statistic"), statistics.to_numpy()),
            "term_structure": (("as_of", "years"), curves),
            "moments": (("sample", "moment"), moments.to_numpy()),
            "scores": (("date", "score"), fit.scores.reindex(columns=scores).to_numpy()),
            "log_evidence_se": ((), fit.scores_se["log_evidence"].iloc[-1]),
        }
        parts.append(xr.Dataset({name: (dims, np.array(a)) for name, (dims, a) in arrays.items()}))
    dataset = xr.concat(parts, "model")
    for on in ("both", "returns"):
        dataset[f"probability_{on}"] = ("date", "model"), probabilities(fits, on)[0].to_numpy()
    dataset.attrs["moments_date"] = str(problem.dates[last // 2])
    return dataset.assign_coords(
        model=list(named),
        horizon=list(horizons),
        date=problem.dates.rename("date"),
        statistic=list(statistics.columns),
        as_of=[str(problem.dates[row]) for row in rows],
        years=curves[0].index.to_numpy(),
        sample=list(moments.index),
        moment=list(moments.columns),
        score=scores,
    )
