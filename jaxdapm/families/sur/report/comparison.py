"""The tables and the report of a search over factors."""

from typing import Any

import pandas as pd

from jaxdapm.families.sur.analyses.ranking import Ranking
from jaxdapm.families.sur.report.tables import GRS_NOTE, disagreement
from jaxdapm.results.report import Picture, Section
from jaxdapm.results.tables import Table, rounded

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


def tables(ranking: Ranking) -> list[Table]:
    """The tables of the summary."""
    models, probability = ranking.models, ranking.probability
    features = {}
    if probability.sizes["alphas"] > 1:
        features["zero alphas"] = float(probability.sel(alphas="zero").sum())
    if probability.sizes["errors"] > 1:
        features["Student-t errors"] = float(probability.sel(errors="student").sum())
    leading = models.head(_SHOWN).drop(columns=["intercept"] * ranking.traded)
    found = [
        Table(
            "models",
            "The leading models",
            models,
            f"All {len(models):,} models were equally likely beforehand. se is the numerical "
            "standard error of the log marginal likelihood.",
            rounded(leading, probability=3),
        ),
        _probabilities("inclusion", "Inclusion probabilities", ranking.inclusion),
    ]
    if features:
        found.append(_probabilities("features", "Over all models", pd.Series(features)))
    if ranking.tests_alphas:
        tests = ranking.alpha_test()
        whose = "the factors left out" if ranking.traded else "the test assets"
        note = f"A positive log Bayes factor favours zero alphas for {whose}. {GRS_NOTE}"
        if "grs_with_assets" in tests:
            note += " grs_with_assets tests those factors and the test assets together."
        note += disagreement(tests.iloc[0])
        shown = tests.head(_SHOWN).rename(columns={"grs_with_assets_p_value": "its p_value"})
        found.append(Table("alpha_test", "Are the alphas zero?", tests, note, shown))
    return found


def sections(ranking: Ranking) -> list[Section]:
    """The body of the report."""
    caption = (
        "Left: the factors in each leading model, under their inclusion probabilities. Right: "
        "how far each model's log marginal likelihood falls short of the best, with its "
        "probability."
    )
    found = tables(ranking)
    first = [table for table in found if table.name != "alpha_test"]
    question = _QUESTIONS[ranking.traded]
    alphas = [Section("Alphas", found[-1:])] if ranking.tests_alphas else []
    return [Section("Ranking", (question, Picture(plot(ranking), caption), *first)), *alphas]


def _probabilities(name: str, title: str, shares: pd.Series) -> Table:
    frame = shares.to_frame("probability")
    return Table(name, title, frame, display=rounded(frame, probability=3))
