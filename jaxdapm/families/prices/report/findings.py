"""What prices of risk say, in sentences."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from jaxdapm.families.prices.analyses import confidence_sets, constant_prices, diagnosis, two_pass
from jaxdapm.families.prices.analyses.cross_section import CrossSection
from jaxdapm.families.prices.inputs.identification import LEVEL
from jaxdapm.families.prices.report import tables
from jaxdapm.results import phrases
from jaxdapm.results.multiple_tests import SIZE, allowance, holm, rejected, two_sided

UNIDENTIFIED = "The data may not identify these prices of risk, so the usual errors mislead."
REJECTED = (
    "The data reject this model. Its prices are those that fit best, and need not be rewards for "
    "risk."
)
_NAMED = 3


def _estimate(value: float, error: float) -> str:
    margin = ndtri(1 - SIZE / 2) * error
    return phrases.estimate(value, value - margin, value + margin, level=1 - SIZE)


def _listing(frame: pd.DataFrame) -> str:
    each = (f"{name} at {_estimate(row['estimate'], row['se'])}" for name, row in frame.iterrows())
    return phrases.names(each, _NAMED)


def _nonzero(values: pd.Series, errors: pd.Series) -> pd.Index:
    return rejected(two_sided(values, errors))


def _significance(frame: pd.DataFrame, subject: str, noun: str) -> str:
    """Which rows' estimates differ from zero; or else the nearest to it."""
    found = _nonzero(frame["estimate"], frame["se"])
    said = f"{subject} differs from zero for {phrases.share(len(found), len(frame), noun)}"
    if len(found):
        return f"{said} ({allowance(len(frame))}): {_listing(frame.loc[found])}"
    nearest = frame.iloc[[np.argmax((frame["estimate"] / frame["se"]).abs().fillna(0))]]
    return (
        f"The data do not tell {subject[0].lower()}{subject[1:]} from zero for "
        f"{'any' if len(frame) > 1 else 'the'} {noun} ({allowance(len(frame))}), which does not "
        f"show that it is zero: {'the clearest is ' * (len(frame) > 1)}{_listing(nearest)}"
    )


def of_model(
    section: CrossSection,
    estimates: xr.Dataset,
    averages: pd.DataFrame,
    identified: bool,
    *,
    robust: bool,
    narrow: bool = False,
) -> list[str]:
    """Of a fit in closed form or a posterior.

    Args:
        robust: whether the errors hold under a false model.
        narrow: whether they are known to be too small.
    """
    if not identified:
        return [_robust_sets(section), _misled(averages), _pricing(section, identified)]
    specification = section.specification
    moving, period = specification.prices == "dynamic", phrases.period(specification.dates)
    subject = "The average price of risk" if moving else "The price of risk"
    if narrow:
        prices = (
            f"The posterior has {_listing(averages)} for {subject.lower()}, but its intervals are "
            "too narrow to show which factors are priced"
        )
    else:
        prices = _significance(averages, subject, "factor")
        if not robust and section.test["p_value"].iloc[0] < LEVEL:
            prices += ", by errors that assume a model which the data reject"
    found = [f"{prices}. Prices are for one {period}, in each factor's own units."]
    if moving:
        found.append(_variation(section, estimates))
    found.append(_classical(averages, compare=not narrow))
    if "intercept" in estimates:
        rate, error = float(estimates["intercept"]), float(estimates["intercept_se"])
        found.append(_intercept("The zero-beta rate", rate, error, period, should_vanish=True))
    return [*found, _pricing(section, identified)]


def _robust_sets(section: CrossSection) -> str:
    if confidence_sets.unavailable(section):
        return (
            "No factor can be called priced, nor its price constant or moving: a weak or redundant "
            "factor cannot be ruled out, and this fit has no confidence sets that allow for one."
        )
    sets = confidence_sets.robust_intervals(section, 1 - SIZE)
    bounded = np.isfinite(sets[["lower", "upper"]]).all(axis="columns")
    parts = [
        f"{phrases.interval(row['lower'], row['upper'])} for {name}"
        for name, row in sets[bounded].iterrows()
    ]
    parts += [f"unbounded for {phrases.names(sets.index[~bounded])}"] * (not bounded.all())
    return (
        f"Allowing for a weak factor, the {1 - SIZE:.0%} confidence sets of the prices of risk "
        f"are {'; '.join(parts)}. Prices are for one "
        f"{phrases.period(section.specification.dates)}, in each factor's own units."
    )


def _misled(averages: pd.DataFrame) -> str:
    found = _nonzero(averages["fama_macbeth"], averages["shanken_se"])
    return (
        "Fama-MacBeth regressions with Shanken's errors find a price for "
        f"{phrases.names(found) if len(found) else 'no factor'}, but a weak or redundant factor "
        "misleads them too."
    )


def _variation(section: CrossSection, estimates: xr.Dataset) -> str:
    ivx, wald = (constant_prices.test(section, estimates, n)["p_value"] for n in ("ivx", "wald"))
    moves, states = rejected(ivx), phrases.names(section.specification.forecasting)
    if len(moves):
        said = f"The price of {phrases.names(moves)} moves with the lagged {states}"
    else:
        said = f"The data do not show that any price moves with the lagged {states}"
    least = f"{'least ' * (len(ivx) > 1)}{phrases.p_value(holm(ivx).min())}"
    said += f" (IVX test {allowance(len(ivx))}; {least})."
    if len(extra := rejected(wald).difference(moves, sort=False)):
        said += (
            f" The plain Wald test says that the price of {phrases.names(extra)} does, but it "
            "rejects too often if a forecaster is persistent."
        )
    return said


def _classical(averages: pd.DataFrame, compare: bool) -> str:
    values, errors = averages["fama_macbeth"], averages["shanken_se"]
    if values.isna().any():
        return "Too few dates have enough assets for Fama-MacBeth regressions."
    ours, theirs = _nonzero(averages["estimate"], averages["se"]), _nonzero(values, errors)
    said = "Fama-MacBeth regressions with Shanken's errors"
    priced = f"a price for {phrases.names(theirs) if len(theirs) else 'no factor'}"
    if not compare:
        return f"{said} find {priced} ({allowance(len(values))})."
    differ = ours.symmetric_difference(theirs, sort=False).union(
        ours[values[ours] * averages["estimate"][ours] < 0], sort=False
    )
    if differ.empty:
        return f"{said} agree: they find {priced}."
    frame = pd.DataFrame({"estimate": values, "se": errors}).loc[differ]
    return (
        f"{said} differ: they find {priced} ({allowance(len(values))}), and put {_listing(frame)}."
    )


def _intercept(subject: str, rate: float, error: float, period: str, should_vanish: bool) -> str:
    said = f"{subject} is {_estimate(rate, error)} a {period}, in the units of the excess returns"
    if not should_vanish:
        return f"{said}."
    if abs(rate) > ndtri(1 - SIZE / 2) * error:
        return f"{said}. It should be zero if investors can borrow and lend at the risk-free rate."
    return f"{said}, which the data do not tell from zero."


def _pricing(section: CrossSection, identified: bool) -> str:
    """The cross-sectional R², and the J test."""
    p_value, (r_squared, error) = section.test["p_value"].iloc[0], section.r_squared
    chance = f"J test, {phrases.p_value(p_value)}"
    if section.untestable:
        test = f"Whether the model prices every asset was not tested: {section.untestable}."
    elif p_value < LEVEL:
        test = f"The model misprices the assets ({chance})."
    elif p_value <= SIZE:
        test = f"The data reject the model at {SIZE:.0%}, but not at {LEVEL:.0%} ({chance})."
    else:
        test = f"The data do not reject the model ({chance}), which does not show that it is true."
    if np.isnan(r_squared) or not section.test["df"].iloc[0]:
        return test
    kind = f"{tables.WEIGHTS[section.weights]} R²"
    if r_squared < 0:
        figures = f"{kind} of {r_squared:z.2f}, standard error {error:.2f}"
        return f"The betas explain mean returns less well than a constant does ({figures}). {test}"
    inflated = "" if identified else ", a share that a weak factor can inflate"
    return (
        f"The betas explain {r_squared:.0%} of the variance of mean returns across assets "
        f"({kind}, standard error {100 * error:.0f} points){inflated}. {test}"
    )


def of_two_pass(
    estimates: xr.Dataset, settings: Mapping[str, Any], data: xr.Dataset | None, identified: bool
) -> list[str]:
    """Of Fama and MacBeth's regressions. `data` holds the factors, if there are any."""
    dates, first = estimates.indexes["date"], int(settings["intercept"])
    whole = estimates[["mean", "shanken_se", "fama_macbeth_se"]].to_dataframe()
    whole = whole.rename(columns={"mean": "estimate", "shanken_se": "se"})
    frame, period = whole.iloc[first:], phrases.period(dates)
    explained = (
        f"The regressors explain {float(estimates['r_squared'].mean()):.0%} of a {period}'s "
        f"{'variance of returns across assets' if first else 'sum of squared returns'} on average, "
        f"over {phrases.count(len(dates), period)}. That is no test of the model."
    )
    if not identified:
        return [
            f"The average slopes are {_listing(frame)}, but no regressor can be called priced: a "
            "weak or redundant factor cannot be ruled out.",
            explained,
        ]
    kind = "Newey-West" + ("" if data is None else " with Shanken's correction")
    found = [
        f"{_significance(frame, 'The average slope', 'regressor')}. Slopes are returns for one "
        f"{period} per unit of the regressor, and errors are {kind}.",
        _plain_errors(frame),
    ]
    if first:
        rate, error = whole[["estimate", "se"]].iloc[0]
        found.append(
            _intercept("The intercept", rate, error, period, not settings["characteristics"])
        )
    if data is not None and not settings["characteristics"]:
        noisy = bool((estimates["noise_share"] > diagnosis.WEAK_SHARE).any())
        found.append(
            _against_means(two_pass.against_means(estimates, data, settings["lags"]), noisy)
        )
    return [*found, explained]


def _plain_errors(frame: pd.DataFrame) -> str:
    ours, plain = (_nonzero(frame["estimate"], frame[name]) for name in ("se", "fama_macbeth_se"))
    said = "Fama and MacBeth's own errors, which have no lags and no correction,"
    if set(ours) == set(plain):
        return f"{said} lead to the same conclusion."
    return (
        f"{said} would find a slope for {phrases.names(plain) if len(plain) else 'no regressor'}."
    )


def _against_means(frame: pd.DataFrame, noisy: bool) -> str:
    apart = _nonzero(frame["gap"], frame["gap_se"])
    said = "If a factor is an excess return, a true model prices it at its mean."
    if apart.empty:
        return f"{said} The data do not reject that ({allowance(len(frame))})."
    gaps = frame.loc[apart, ["gap", "gap_se"]].set_axis(["estimate", "se"], axis="columns")
    return (
        f"{said} The price less the mean differs from zero ({allowance(len(frame))}) for "
        f"{_listing(gaps)}{', which noise in the betas may explain' * noisy}."
    )
