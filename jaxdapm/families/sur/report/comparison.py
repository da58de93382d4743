"""The tables and the report of a search over factors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxdapm.data.labels.names import listed
from jaxdapm.families.sur.analyses.ranking import Ranking
from jaxdapm.families.sur.report.tables import (
    GRS_NOTE,
    HEADINGS,
    SHARPE_NOTE,
    chances,
    disagreement,
    traded_note,
)
from jaxdapm.results.report import Picture, Section
from jaxdapm.results.tables import Table, number

_SHOWN = 10
_QUESTIONS = {
    False: "Which factors explain how the test assets move, and are their alphas zero? A factor "
    "earns its place here by explaining variance, whether or not it carries a premium.",
    True: "Which factors price the others? Each model gives the factors that it leaves out no "
    "alpha on those that it keeps. Test assets add the same term to every model, so they cannot "
    "change the ranking; the marginal likelihoods share one arbitrary constant.",
}


def plot(ranking: Ranking) -> Any:
    """The leading models."""
    from jaxdapm.families.sur.report import plots

    leading = ranking.ranked.head(_SHOWN)
    included = ranking.data["included"].to_numpy()[leading["subset"]]
    return plots.ranking(leading, included, ranking.inclusion)


def tables(ranking: Ranking, nontraded: Sequence[str]) -> list[Table]:
    """The tables of the summary."""
    models, probability = ranking.models, ranking.probability
    features = {}
    if probability.sizes["alphas"] > 1:
        features["zero alphas"] = float(probability.sel(alphas="zero").sum())
    if probability.sizes["errors"] > 1:
        features["Student-t errors"] = float(probability.sel(errors="student").sum())
    note = (
        f"All {len(models):,} models were equally likely beforehand. The numerical error is of the "
        "log marginal likelihood."
    )
    if ranking.exact_odds and "zero alphas" in features:
        note += " Without intercepts, it is that with them plus the alphas' log Bayes factor."
    leading = models.head(_SHOWN).drop(columns=["intercept"] * ranking.traded)
    leading = leading.replace({"errors": {"student": "Student-t"}})
    leading = leading.drop(columns="reliable") if leading["reliable"].all() else leading
    found = [
        Table("models", "The leading models", models, note, chances(leading), headings=HEADINGS),
        _probabilities("inclusion", "Inclusion probabilities", ranking.inclusion),
    ]
    if ranking.trainings is not None:
        found += _across_trainings(ranking)
    if features:
        found.append(_probabilities("features", "Over all models", pd.Series(features)))
    if ranking.tests_alphas:
        found.append(_alpha_table(ranking, nontraded))
    return found


def _across_trainings(ranking: Ranking) -> list[Table]:
    inclusion, models = ranking.inclusion_by_training, ranking.models_by_training
    note = "A column for each number of training dates. "
    if len(ranking.moved):
        note += f"The choice decides {listed(ranking.moved.index)}."
    else:
        note += "No factor's inclusion depends much on the choice."
    leading = models.iloc[np.sort(np.argsort(-models.max(axis=1).to_numpy())[:_SHOWN])]
    leading = leading[leading.max(axis=1) >= 0.01] if leading.max(axis=None) >= 0.01 else leading
    leading = leading.droplevel("intercept") if ranking.traded else leading.rename(index=number)
    return [
        Table(
            "inclusion_by_training",
            "Inclusion probabilities under other training samples",
            inclusion,
            note,
            inclusion.map("{:.3f}".format),
        ),
        Table(
            "models_by_training",
            "The leading models' probabilities under them",
            models,
            display=leading.map("{:.3f}".format),
            folded=True,
        ),
    ]


def _alpha_table(ranking: Ranking, nontraded: Sequence[str]) -> Table:
    tests, whose = ranking.alpha_test(), "the factors left out" if ranking.traded else "the assets"
    shown = tests if tests["se"].any() else tests.drop(columns="se")
    note = f"A positive log Bayes factor favours zero alphas for {whose}."
    if ranking.exact_odds:  # the law of the errors plays no part
        shown = shown.droplevel("errors")
        shown, note = shown[~shown.index.duplicated()], SHARPE_NOTE
    note += f" {traded_note(nontraded)} {GRS_NOTE}"
    if "sharpe_log_bayes_factor" in tests:
        note += " The Sharpe prior is scaled by the factors' Sharpe ratio, and needs no training."
    note += disagreement(tests.iloc[0], tests.iloc[0].get("sharpe_log_bayes_factor"))
    shown, headings = chances(shown.head(_SHOWN)), HEADINGS | {"student": "Student-t"}
    return Table("alpha_test", "Are the alphas zero?", tests, note, shown, headings=headings)


def sections(ranking: Ranking, found: Sequence[Table]) -> list[Section]:
    """The body of the report."""
    caption = (
        "Left: the factors in each leading model, under their inclusion probabilities. Right: "
        "how far each model's log marginal likelihood falls short of the best, with its "
        "probability."
    )
    first = [table for table in found if table.name != "alpha_test"]
    question = _QUESTIONS[ranking.traded]
    alphas = [Section("Alphas", found[-1:])] if ranking.tests_alphas else []
    return [
        Section("Ranking", (question, Picture(plot(ranking), caption, "leading_models"), *first)),
        *alphas,
    ]


def _probabilities(name: str, title: str, shares: pd.Series) -> Table:
    frame = shares.to_frame("probability")
    return Table(name, title, frame, display=chances(frame))
