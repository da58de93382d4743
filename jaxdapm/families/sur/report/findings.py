"""What a factor model, or a search over them, says in sentences."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logit

from jaxdapm.families.sur.analyses.alphas import MULTIPLE, MULTIPLES, AlphaTest
from jaxdapm.families.sur.analyses.ranking import Ranking
from jaxdapm.families.sur.inputs.specification import Specification
from jaxdapm.families.sur.report import tables
from jaxdapm.results import phrases
from jaxdapm.results.convergence import BAND
from jaxdapm.results.multiple_tests import SIZE

_NAMED = 4
_SURE = 0.9
"""An inclusion probability beyond this, or below one less this, settles a factor."""

_FAT, _NEARLY_NORMAL = 15, 30
"""Degrees of freedom."""


def of_regression(model: Specification, posterior: xr.Dataset, test: AlphaTest) -> list[str]:
    """The alphas, the betas and the tails. The test is the exact one, which needs no run."""
    frame = tables.coefficient_frame(posterior)
    found = _alpha_tests(model, test)
    if model.intercept:
        found.append(_alphas(frame.loc["alpha"], model))
    if model.factors.shape[1]:
        found.append(_betas(frame, model.factors.columns))
    if len(model.grid or ()) > 1:
        found.append(_tails(posterior["nu"].to_numpy(), model.grid or ()))
    return found


def _side(log_bayes_factor: float) -> int:
    """1 for zero alphas, −1 against, and 0 where the evidence is little."""
    return int(np.sign(log_bayes_factor)) if abs(log_bayes_factor) >= np.log(3) else 0


def _alpha_tests(model: Specification, test: AlphaTest) -> list[str]:
    value, doubts = test.log_bayes_factor(), test.doubts()
    if np.isnan(value):
        return [doubts[0]]
    tested = int(np.count_nonzero(test.parts.spanning.dates))
    whose = phrases.count(tested, "asset") if tested > 1 else "asset"
    said = (
        f"{'There is' if model.intercept else 'The model assumes zero alphas, and there is'} "
        f"{phrases.evidence(value, f'zero alphas for the {whose}')}, under Barillas and Shanken's "
        f"prior that alphas would raise the factors' Sharpe ratio by {MULTIPLE - 1:.0%}."
    )
    if others := [m for m in MULTIPLES if _side(test.log_bayes_factor(m)) != _side(value)]:
        other = max(others, key=lambda m: abs(test.log_bayes_factor(m) - value))
        said += (
            f" That depends on the prior: at {other - 1:.0%} there is "
            f"{phrases.evidence(test.log_bayes_factor(other), 'them')}."
        )
    if model.intercept and model.alpha_prior != "sharpe":
        said += " The table of the test uses the model's own prior."
    if doubts:
        said += " The test itself is in doubt" + (
            ", as the warnings say." if model.intercept else f". {' '.join(doubts)}"
        )
    return [said, _grs(test.classical["grs_p_value"], value, "zero alphas")]


def _grs(p_value: float, log_bayes_factor: float, claim: str) -> str:
    if np.isnan(p_value):
        return "The GRS test cannot be made on these data."
    rejects, side = p_value <= SIZE, _side(log_bayes_factor)
    subject = "The GRS test" + (
        "" if not side else " agrees: it" if rejects == (side < 0) else " disagrees: it"
    )
    chance = phrases.p_value(p_value)
    if rejects:
        return f"{subject} rejects {claim} ({chance})."
    return f"{subject} does not reject {claim} ({chance}), which is no proof of them."


def _estimate(row: pd.Series, per: str = "") -> str:
    return phrases.estimate(row["mean"], row["lower"], row["upper"], per=per)


def _alphas(frame: pd.DataFrame, model: Specification) -> str:
    per = f"a {phrases.period(model.returns.index)}"
    name = frame["mean"].abs().idxmax()
    largest = f"{_estimate(frame.loc[name], per)}, in the units of the returns"
    if len(frame) == 1:
        said = f"The alpha is {largest}."
    else:
        apart = int((frame["lower"] * frame["upper"] > 0).sum())
        said = (
            f"The alpha furthest from zero is that of {name}: {largest}. The interval leaves out "
            f"zero for {phrases.share(apart, len(frame), 'asset')}, where chance alone would give "
            f"about {(1 - np.ptp(BAND)) * len(frame):.1f}."
        )
    if model.grid:
        said += " Under Student-t errors these are centres, which skewness sets apart from means."
    if model.nontraded:
        said += " Since a factor is not traded, they are intercepts and not pricing errors."
    return said


def _betas(frame: pd.DataFrame, factors: pd.Index) -> str:
    parts = {name: frame.loc[f"beta on {name}"] for name in factors}
    if len(frame.index.unique("asset")) == 1:
        each = (f"{_estimate(part.iloc[0])} on {name}" for name, part in parts.items())
        return f"The beta is {phrases.names(each, _NAMED)}."
    each = (
        f"from {phrases.interval(part['mean'].min(), part['mean'].max())} on {name}"
        for name, part in parts.items()
    )
    typical = pd.concat(parts)["sd"].median()
    return (
        f"Across the assets, betas run {phrases.names(each, _NAMED)}, with a median posterior "
        f"standard deviation of {phrases.figure(typical, typical)}."
    )


def _tails(draws: np.ndarray, grid: tuple[float, ...]) -> str:
    lower, middle, upper = np.quantile(draws, [BAND[0], 0.5, BAND[1]], method="nearest")
    figures = f"{middle:.3g} degrees of freedom (90% interval {lower:.3g} to {upper:.3g})"
    if upper <= _FAT and max(grid) >= _NEARLY_NORMAL:
        return f"The errors have fatter tails than the normal law that GRS assumes: {figures}."
    return f"The errors have {figures}, on a grid from {min(grid):g} to {max(grid):g}."


def of_comparison(ranking: Ranking) -> list[str]:
    """The best model, the factors that are settled, the alphas and the tails."""
    found = [_leader(ranking), _inclusion(ranking)]
    if ranking.tests_alphas:
        found.append(_best_alphas(ranking))
    if ranking.probability.sizes["errors"] > 1:
        share = float(ranking.probability.sel(errors="student").sum().clip(0, 1))
        claim = "Student-t errors in place of normal ones"
        found.append(f"Over all the models there is {phrases.evidence(logit(share), claim)}.")
    return list(filter(None, found))


def _leader(ranking: Ranking) -> str:
    sets = ranking.models.groupby("factors", sort=False)["probability"].sum()
    sets = sets.sort_values(ascending=False, kind="stable").rename({"(none)": "the empty set"})
    task = "pricing the other factors" if ranking.traded else "explaining how the assets move"
    if len(sets) == 1:
        return f"The search had only one set of factors: {sets.index[0]}."
    said = (
        f"Of {len(sets):,} sets of factors, the most probable for {task} is {sets.index[0]} "
        f"(probability {phrases.probability(sets.iloc[0])}), ahead of {sets.index[1]} "
        f"({phrases.probability(sets.iloc[1])})."
    )
    return said + ("" if ranking.traded else " A factor can earn its place here with no premium.")


def _inclusion(ranking: Ranking) -> str:
    shares = ranking.inclusion[~ranking.data["included"].all("subset").to_numpy()]
    spans = shares.to_frame()
    if ranking.trainings is not None:
        spans = spans.join(ranking.inclusion_by_training)
    low, high = spans.min(axis="columns"), spans.max(axis="columns")
    kept, dropped = shares.index[low > _SURE], shares.index[high < 1 - _SURE]
    parts = []
    if len(kept):
        parts.append(f"keep {phrases.names(kept, 8)} (inclusion probability above {_SURE:g})")
    if len(dropped):
        parts.append(
            f"drop {phrases.names(dropped, 8)} (inclusion probability below {1 - _SURE:.1f})"
        )
    if len(rest := shares.index.difference([*kept, *dropped], sort=False)):
        ends = {name: dict.fromkeys(f"{end[name]:.2f}" for end in (low, high)) for name in rest}
        each = (f"{name} ({' to '.join(both)})" for name, both in ends.items())
        parts.append(f"do not settle {phrases.names(each)}")
    if not parts:
        return ""
    if ranking.trainings is None:
        return f"The data {phrases.names(parts)}, under the one training sample that was tried."
    lengths = phrases.names(ranking.trainings.indexes["training"])
    return f"Across training samples of {lengths} dates, the data {phrases.names(parts)}."


def _best_alphas(ranking: Ranking) -> str:
    sets = ranking.models.groupby("factors", sort=False)["probability"].sum()
    tests = ranking.alpha_test().loc[sets.idxmax()].iloc[0]
    value, p_value = tests["log_bayes_factor"], tests["grs_p_value"]
    if ranking.traded:
        if np.isnan(p_value):  # it leaves no factor out
            said = "That set has every factor, so none is left for it to price."
        else:
            claim = "zero alphas for the factors that the leading set leaves out"
            said = (
                f"{_grs(p_value, np.nan, claim)} The same data chose that set, which flatters it."
            )
        if not np.isnan(both := tests.get("grs_with_assets_p_value", np.nan)):
            said += f" {_grs(both, np.nan, 'zero alphas once the test assets are added')}"
        return said
    if np.isnan(value):
        return "The alphas of the leading set could not be tested."
    said = f"With the leading set there is {phrases.evidence(value, 'zero alphas')}"
    sharpe = tests.get("sharpe_log_bayes_factor", np.nan)
    if not np.isnan(sharpe) and _side(sharpe) != _side(value):
        said += f", but under a prior scaled by the Sharpe ratio {phrases.evidence(sharpe, 'them')}"
    return f"{said}. {_grs(p_value, value, 'zero alphas')}"
