"""What a fit of the yield curve says, in sentences. Rates are in percent, whatever the data's."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxdapm.families.term_structure.analyses import comparison
from jaxdapm.families.term_structure.analyses.comparison import Beside
from jaxdapm.families.term_structure.analyses.plausibility import bond_errors
from jaxdapm.families.term_structure.analyses.views import (
    Views,
    basis_points,
    center,
    in_percent,
    premium_landmarks,
)
from jaxdapm.families.term_structure.report import tables
from jaxdapm.results import phrases
from jaxdapm.results.multiple_tests import allowance, rejected, two_sided

IMPLAUSIBLE = "This fit is implausible, so no term premium or risk price can be read from it."
_SURE = 0.9
_NAMED = 3


def of_curve(fit: Views, beside: Beside, risks: str) -> list[str]:
    """The long premium, what others make of it, the sentence on `risks`, and the pricing errors."""
    months = min(120, int(fit.weights.columns[-1]))
    marks = tables.landmarks(fit, beside.bands, months)
    fitted = pricing(fit) and f"{pricing(fit)} Even a close fit cannot confirm the premia."
    found = [_premium(fit, beside, marks, months), _change(fit, marks, months)]
    return list(filter(None, [*found, _others(fit, beside, marks, months), risks, fitted]))


def _estimate(row: pd.Series, unit: str = "%", per: str = "") -> str:
    return phrases.estimate(row["mean"], row["lower"], row["upper"], unit, per=per)


def _premium(fit: Views, beside: Beside, marks: pd.DataFrame, months: int) -> str:
    dates, last = fit.yields.index, marks.loc["last"]
    said = (
        f"At {dates[-1]} the {tables.term(months)} term premium is {_estimate(last, per='a year')}"
    )
    if last["lower"] < 0 < last["upper"]:
        said += ", so its sign is uncertain"
    if len(dates) > 1:
        said += f". Since {dates[0]} it has averaged {_estimate(marks.loc['average'])}"
    if np.isnan(last["lower"]):
        return f"{said}. This fit has no intervals, so how sure that is remains unknown."
    if beside.asymptotic:
        return f"{said}. These intervals are asymptotic, and too narrow if rates are persistent."
    return f"{said}."


def _change(fit: Views, marks: pd.DataFrame, months: int) -> str:
    fitted = center(fit.fitted_yield(months)) * in_percent(fit)
    if len(fitted) == 1:
        return ""
    change = fitted.iloc[-1] - fitted.iloc[0]
    return (
        f"Over those dates the fitted yield changed by {change:z.2f} percentage points, and the "
        f"premium by {_estimate(marks.loc['change'], '')}. The rest is expected short rates."
    )


def _others(fit: Views, beside: Beside, marks: pd.DataFrame, months: int) -> str:
    """Least squares' premium, and a published one."""
    found, ours = [], marks.loc["last"]
    if beside.unrestricted is not None:
        free = beside.unrestricted
        theirs = premium_landmarks(free, months).loc["last", "mean"] * in_percent(fit)
        gap = (center(fit.term_premium(months)) - free.term_premium(months)) * basis_points(fit)
        where = "inside" if ours["lower"] <= theirs <= ours["upper"] else "outside"
        found.append(
            "An unrestricted VAR, as in the New York Fed's regressions, puts the last premium at "
            f"{theirs:z.2f}%{f', {where} that interval' * bool(np.isfinite(ours['lower']))}, and "
            f"is {np.sqrt((gap**2).mean()):.0f} basis points away in root mean square."
        )
    elif beside.asymptotic:
        found.append(
            "No risk price is restricted, so expectations are those of a least-squares VAR, as in "
            "the New York Fed's regressions."
        )
    elif beside.bands is not None:
        corrected = premium_landmarks(beside.bands, months).loc["last", "mean"] * in_percent(fit)
        found.append(
            "Least squares understates the persistence of rates. The intervals allow for that, "
            f"and so corrected the last premium is {corrected:z.2f}%."
        )
    if beside.reference is not None and "term_premium" in beside.reference:
        published = beside.reference[["term_premium"]]
        nearest = np.abs(published.columns.get_level_values("maturity") - months).to_numpy()
        gaps = comparison.gaps(fit, published.iloc[:, [nearest.argmin()]])
        row, maturity = gaps.iloc[0], int(gaps.index[0][1])
        found.append(
            f"The reference's {tables.term(maturity)} premium is {row['rms_bp']:.1f} "
            "basis points away in root mean square, over "
            f"{phrases.count(int(row['dates']), 'date')}."
        )
    return " ".join(found)


def pricing(fit: Views) -> str:
    """How far yields are from the model's."""
    errors = np.sqrt((bond_errors(fit) ** 2).mean()).dropna()
    if errors.empty:
        return ""
    return (
        f"With {phrases.count(len(fit.weights), 'factor')}, the model misses yields of "
        f"{errors.index[0]} months or more by at most {errors.max():,.1f} basis points in root "
        "mean square."
    )


def _described(factors: Sequence[str]) -> list[str]:
    """Each element of vec(λ0, λ1)."""
    drivers = ["the constant in", *(f"the effect of {factor} on" for factor in factors)]
    return [f"{driver} the price of {risk} risk" for driver in drivers for risk in factors]


def selected_risks(inclusion: pd.Series, factors: Sequence[str], prior: float) -> str:
    """Which risk prices a search over models keeps."""
    shares = inclusion.set_axis(_described(factors)).sort_values(ascending=False, kind="stable")
    kept, unsettled = shares[shares > _SURE], int(shares.between(1 - _SURE, _SURE).sum())
    named = kept if len(kept) else shares.iloc[:1]
    each = (f"{name} ({phrases.probability(share)})" for name, share in named.items())
    return (
        f"From a prior of {prior:g}, the probability of not being zero rises above {_SURE:g} for "
        f"{phrases.share(len(kept), len(shares), 'risk price')}"
        f"{': ' if len(kept) else '; the likeliest is '}{phrases.names(each, _NAMED)}. "
        f"It stays between {1 - _SURE:.1f} and {_SURE:g} for {unsettled or 'none'}."
    )


def tested_risks(prices: pd.DataFrame, errors: pd.DataFrame, biased: bool) -> str:
    """Which free risk prices differ from zero. Least squares' estimates are `biased`."""
    names = _described(list(prices.index))
    values, spreads = (pd.Series(each.to_numpy().T.ravel(), names) for each in (prices, errors))
    if (p_values := two_sided(values, spreads).dropna()).empty:
        return ""
    found = rejected(p_values)
    return (
        f"By their standard errors, the data tell "
        f"{phrases.share(len(found), len(p_values), 'free risk price')} from zero "
        f"({allowance(len(p_values))}){f': {phrases.names(found, _NAMED)}' * bool(len(found))}."
    ) + " The bias of least squares can pass for such an effect." * (biased and len(found) > 0)
