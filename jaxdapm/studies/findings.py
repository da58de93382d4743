"""What any study says, in sentences. A case is one quantity, under one design and estimator."""

import numpy as np
import pandas as pd
from scipy import stats

from jaxdapm.results import phrases
from jaxdapm.results.multiple_tests import allowance, rejected
from jaxdapm.studies.statistics import SIZE
from jaxdapm.studies.tables import Outcome

DOUBT = "Some fits failed or did not converge, which may distort these findings."


def of_any(result: Outcome) -> list[str]:
    """The study's size, and then whatever its statistics allow."""
    found = [each(result) for each in (uniformity, coverage, bias, rejections)]
    return [size(result), *(list(filter(None, found)) or _means(result))]


def cases(result: Outcome, statistic: str) -> pd.DataFrame:
    """A row for each case that has the `statistic`."""
    frame = result.statistics.to_dataframe(["design", "estimator", "quantity"])
    return frame.dropna(subset=statistic) if statistic in frame else frame.iloc[:0]


def case_name(result: Outcome, case: tuple[str, str, str]) -> str:
    """With no more than tells it from the other cases."""
    design, estimator, quantity = case
    sizes = result.statistics.sizes
    parts = [
        f" by {estimator}" * (sizes["estimator"] > 1),
        f" under {design}" * (sizes["design"] > 1),
    ]
    return result.shown(quantity + "".join(parts))


def percent(share: float, error: float) -> str:
    """`88% (Monte Carlo error 2.3 points)`."""
    return f"{share:.1%}" + f" (Monte Carlo error {100 * error:.1f} points)" * bool(error > 0)


def spread(shares: pd.Series) -> str:
    """`88.0% to 91.5%`, or the one share."""
    return " to ".join(dict.fromkeys(f"{end:.1%}" for end in (shares.min(), shares.max())))


def size(result: Outcome) -> str:
    """What was run."""
    counts = result.counts["run"]
    estimators, designs = (
        phrases.count(len(counts.index.unique(name)), name) for name in ("estimator", "design")
    )
    most = f"{'up to ' * (counts.nunique() > 1)}{phrases.count(counts.max(), 'data set')}"
    return f"The study applied {estimators} under {designs}, to {most} each."


def off_target(frame: pd.DataFrame, statistic: str, target: float) -> pd.Index:
    """The cases whose share differs from `target` by the exact binomial test, clearest first."""
    shares, errors = frame[statistic], frame[f"{statistic}_se"]
    # A replication may have an estimate and no interval. The error tells how many had one.
    trials = (1 + shares * (1 - shares) / errors.where(errors > 0) ** 2).fillna(frame["count"])
    law, hits = stats.binom(trials.round(), target), (shares * trials).round()
    tails = np.minimum(law.cdf(hits), law.sf(hits - 1))
    return rejected(pd.Series(np.minimum(2 * tails, 1), frame.index))


def coverage(result: Outcome) -> str:
    """Whether intervals hold the truth as often as they should."""
    if (frame := cases(result, "coverage")).empty:
        return ""
    level = result.settings["level"]
    held = spread(frame["coverage"])
    said = f"The {100 * level:g}% intervals held the truth in {held} of the data sets"
    if (off := off_target(frame, "coverage", level)).empty:
        return f"{said}, which Monte Carlo error can explain ({allowance(len(frame))})."
    worst = frame.loc[off[0]]
    return (
        f"{said}. That misses the level beyond Monte Carlo error in "
        f"{phrases.share(len(off), len(frame), 'case')} ({allowance(len(frame))}), most clearly "
        f"for {case_name(result, off[0])}: {percent(worst['coverage'], worst['coverage_se'])}."
    )


def bias(result: Outcome) -> str:
    """Whether estimates centre on the truth."""
    if (frame := cases(result, "bias")).empty or (frame := frame[frame["bias_se"] > 0]).empty:
        return ""
    ratios = (frame["bias"] / frame["bias_se"]).abs()
    p_values = pd.Series(2 * stats.t.sf(ratios, frame["count"] - 1), frame.index)
    if (off := rejected(p_values)).empty:
        return (
            f"No bias stands out from Monte Carlo error ({allowance(len(frame))}), though a small "
            "one could not."
        )
    value, error = frame.loc[off[0], ["bias", "bias_se"]]
    return (
        f"There is bias in {phrases.share(len(off), len(frame), 'case')} "
        f"({allowance(len(frame))}), most clearly for {case_name(result, off[0])}: "
        f"{phrases.figure(value, error)} (Monte Carlo error {phrases.figure(error, error)})."
    )


def rejections(result: Outcome) -> str:
    """How often tests reject. Only the user knows which hypotheses are true."""
    if (frame := cases(result, "rejection")).empty:
        return ""
    off = off_target(frame, "rejection", SIZE)
    return (
        f"Tests at {SIZE:.0%} rejected in {spread(frame['rejection'])} of the data sets: their "
        "size where the hypothesis is true, and their power elsewhere. The rate differs from "
        f"{SIZE:.0%} in {phrases.share(len(off), len(frame), 'case')} ({allowance(len(frame))})."
    )


def uniformity(result: Outcome) -> str:
    """Whether the truth's rank among the draws is uniform."""
    if (frame := cases(result, "uniformity")).empty:
        return ""
    p_values, subject = frame["uniformity"], "the truth's rank among the draws"
    if (off := rejected(p_values)).empty:
        return (
            f"No test finds that {subject} departs from uniform ({allowance(len(frame))}). A right "
            "sampler passes if the truth is drawn from its prior, but so may a slightly wrong one."
        )
    return (
        f"In {phrases.share(len(off), len(frame), 'case')} {subject} is not uniform "
        f"({allowance(len(frame))}), most clearly for {case_name(result, off[0])}. If the truth "
        "was drawn from the prior, that sampler is wrong or its draws are too dependent."
    )


def _means(result: Outcome) -> list[str]:
    if (frame := cases(result, "mean")).empty:
        return ["No statistic could be computed."]
    each = (
        f"{phrases.figure(row['mean'], row['mean_se'])} for {case_name(result, case)} "
        f"(Monte Carlo error {phrases.figure(row['mean_se'], row['mean_se'])})"
        for case, row in frame.iterrows()
    )
    return [f"The mean is {phrases.names(each, 3)}."]
