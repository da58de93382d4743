"""What a conditional factor fit found, in sentences."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from jaxdapm.families.betas.analyses.evidence.variation import has_test
from jaxdapm.families.betas.analyses.prediction import backtest
from jaxdapm.families.betas.analyses.premia.predictive import WEAK
from jaxdapm.families.betas.analyses.results import Results
from jaxdapm.families.betas.report.units import Units
from jaxdapm.results import phrases
from jaxdapm.results.labelling import normal_band
from jaxdapm.results.multiple_tests import SIZE, rejected
from jaxdapm.results.phrases import DECISIVE

_MOST_SPELLS = 3


def findings(results: Results) -> list[str]:
    """A paragraph each on the test, the assets, what moves, the premia and any backtest."""
    units = Units.of(results.specification)
    test = results.mispricing.overall(results.shown.sharpe_ratio)
    paragraphs = [
        _pricing(results, test),
        _assets(test.drop(index="joint"), units),
        _movement(results),
        _premia(results, units),
        _backtest(results),
    ]
    return list(filter(None, map(" ".join, paragraphs)))


def _side(log_bayes_factor: float) -> int:
    return int(log_bayes_factor > DECISIVE) - int(log_bayes_factor < -DECISIVE)


def _pricing(results: Results, test: pd.DataFrame) -> Iterator[str]:
    returns, factors = results.specification.returns, results.specification.factors
    value, p = test["log_bayes_factor"].iloc[-1], test["classical_p"].iloc[-1]
    side, assets = _side(value), returns.shape[1]
    answer = ("do not settle whether the model holds", "favour the model", "reject the model")[side]
    subject = phrases.count(assets, "asset") if assets > 1 else returns.columns[0]
    dated = isinstance(returns.index, pd.PeriodIndex)
    span = (
        f"from {returns.index[0]} to {returns.index[-1]}" if dated else f"in {len(returns):,} rows"
    )
    yield (
        f"The data {answer}. For {subject} on {phrases.names(factors.columns)}, {span}, there is "
        f"{phrases.evidence(value, 'zero alphas' if assets > 1 else 'a zero alpha')}."
    )
    sharpe = test.attrs["sharpe_ratio"]
    low, high = (results.mispricing.joint(sharpe * multiple) for multiple in (0.5, 2))
    holds = "does not depend" if _side(low) == side == _side(high) else "depends"
    yield (
        f"That answer {holds} on the size of the alphas expected: the log Bayes factor is "
        f"{value:z.1f}, or {low:z.1f} and {high:z.1f} if they are halved and doubled."
    )
    if not math.isnan(p):
        name = "GRS test" if "the F of GRS" in test.attrs["classical"] else "test"
        rejects = p < SIZE
        outcome = "rejects" if rejects else "does not reject"
        relation = "" if not side else "agrees, and " if rejects == (side < 0) else "differs, and "
        yield f"The classical {name} of constant alphas {relation}{outcome} ({phrases.p_value(p)})."
    if side < 0 and dated:
        yield from _spells(results.mispricing.joint_by_date(sharpe)[returns.notna().any(axis=1)])


def _spells(log_odds: pd.Series) -> Iterator[str]:
    """When the odds against zero alphas are three to one or more."""
    against = log_odds < -math.log(3)
    spells = [run.index for _, run in against[against].groupby((~against).cumsum()[against])]
    if against.all():
        yield "The mispricing lasts through the sample."
    elif 0 < len(spells) <= _MOST_SPELLS:
        when = phrases.names(f"from {dates[0]} to {dates[-1]}" for dates in spells)
        yield f"The odds on mispricing are three to one or more {when}."
    elif spells:
        yield f"The odds on mispricing are three to one or more at {against.mean():.0%} of dates."


def _assets(test: pd.DataFrame, units: Units) -> Iterator[str]:
    worst = test["log_bayes_factor"].fillna(np.inf).idxmin()
    alpha = units.estimate(*test.loc[worst, ["average_alpha", "lower", "upper"]])
    if len(test) == 1:
        yield f"Its alpha averages {alpha}."
        return
    ours, theirs = (test["log_bayes_factor"] < -DECISIVE).sum(), (test["classical_p"] < SIZE).sum()
    strict = len(rejected(test["classical_p"]))
    yield (
        f"Asset by asset, the odds against a zero alpha reach ten to one for "
        f"{phrases.share(ours, len(test), 'asset')}; the OLS t test rejects at 5% for "
        f"{f'{theirs:,}' if theirs else 'none'}, and for {f'{strict:,}' if strict else 'none'} "
        f"once it allows for {len(test):,} tests."
    )
    if ours:
        yield f"The evidence is strongest for {worst}, whose alpha averages {alpha}."


def _movement(results: Results) -> Iterator[str]:
    specification = results.specification
    if not has_test(specification):
        return
    moves, assets = (results.constancy < special.expit(-DECISIVE)).sum(), len(results.constancy)
    betas, volatility = moves.iloc[1:-1], moves.iloc[-1]
    if specification.choices["betas"] != "constant":
        if not betas.any():
            yield "No beta has odds of ten to one that it moves over time."
        elif assets == 1:
            factors = phrases.names(betas.index[betas > 0])
            yield f"Its beta on {factors} moves over time, at odds of ten to one or more."
        else:
            counts = betas[betas > 0].sort_values(ascending=False, kind="stable")
            parts = [f"on {factor} for {count:,}" for factor, count in counts.items()]
            parts[0] = f"on {counts.index[0]} for {phrases.share(counts.iloc[0], assets, 'asset')}"
            parts += [f"on {factor} for none" for factor in betas.index[betas == 0]]
            yield f"Betas move over time, at odds of ten to one or more: {phrases.names(parts)}."
    if specification.choices["volatility"] == "constant":
        return
    if assets == 1:
        yield f"Its volatility moves at odds {'over' if volatility else 'under'} ten to one."
    else:
        whose = phrases.share(volatility, assets, "asset")
        yield f"The odds that volatility moves reach ten to one for {whose}."


def _premia(results: Results, units: Units) -> Iterator[str]:
    # The paper's premia estimate no expectation.
    if results.shown.premia != "predictive" or (premia := results.shown_premia()) is None:
        return
    frame = premia.averages()
    slopes = frame.iloc[1:]
    if len(weak := slopes.index[~(slopes["strength"] >= WEAK)]):
        yield (
            f"The assets' betas on {phrases.names(weak)} differ too little to measure the premia "
            "reliably."
        )
        return

    def signs(lower: pd.Series, upper: pd.Series) -> pd.Series:
        return (lower > 0).astype(int) - (upper < 0)

    def stated(row: pd.Series) -> str:
        return units.estimate(*row[["mean", "lower", "upper"]])

    ours = signs(frame["lower"], frame["upper"])
    priced = slopes[ours.iloc[1:] != 0]
    parts = [f"{factor} earns {stated(row)}" for factor, row in priced.iterrows()]
    if len(rest := slopes.index.difference(priced.index, sort=False)):
        noun = "premium" if len(rest) == 1 else "premia"
        parts.append(f"the {noun} of {phrases.names(rest)} cannot be told from zero")
    yield f"In the cross-section {'; '.join(parts)}."
    yield f"The intercept, which the model sets to zero, is {stated(frame.iloc[0])}."
    theirs = signs(*normal_band(frame["classical"], frame["shanken_se"]))  # type: ignore[arg-type]
    other = frame.rename(index={"alpha": "the intercept"}).index[ours != theirs]
    yield (
        f"Fama and MacBeth's regressions lead to another conclusion for {phrases.names(other)}."
        if len(other)
        else "Fama and MacBeth's regressions lead to the same conclusions."
    )


def _backtest(results: Results) -> Iterator[str]:
    if (found := results.groups.get("backtest")) is None:
        return
    rival, start = backtest.scores(found).loc["rolling_ols"], found.indexes["date"][0]

    def gain(name: str, scale: float, unit: str) -> tuple[int, str]:
        """Whether the model is better, worse or neither; and by how much it is better."""
        value, error = scale * rival[f"{name}_difference"], abs(scale) * rival[f"{name}_se"]
        lower, upper = map(float, normal_band(value, error))
        return int(lower > 0) - int(upper < 0), phrases.estimate(value, lower, upper, unit)

    if np.isnan(rival["hedging_error"]):
        return
    verdicts = ("about as well as", "better than", "worse than")
    side, size = gain("hedging_error", 100 / rival["hedging_error"], "%")
    yield (
        f"Out of sample, from {start}, the model's betas hedge {verdicts[side]} rolling OLS: the "
        f"share of its error that they save is {size}."
    )
    side, size = gain("log_score", -1, "")
    yield f"Its densities predict {verdicts[side]} OLS's: the log score gained is {size}."
