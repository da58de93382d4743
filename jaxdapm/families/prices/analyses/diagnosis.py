"""What the data say against a fit, as sentences for its verdict."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxdapm.families.prices.analyses import confidence_sets
from jaxdapm.families.prices.analyses.constant_prices import persistence_cautions
from jaxdapm.families.prices.analyses.cross_section import CrossSection
from jaxdapm.families.prices.inputs.first_pass import FirstPass, explosive
from jaxdapm.families.prices.inputs.identification import LEVEL
from jaxdapm.families.prices.inputs.options import MANY_ASSETS, SANDWICH
from jaxdapm.results.convergence import Verdict

ROBUST = (SANDWICH, "bootstrap")
"""The errors that hold under a false model."""

_NOTABLE_NOISE = 0.1
WEAK_SHARE = 0.25
"""Of noise in the betas: it biases a price that is just significant by half a standard error."""

NOTABLE_RATIO = 1.25
"""An error this many times too small makes a 95% interval cover 88% of the time."""


class Findings(NamedTuple):
    """Assumptions that the data put in doubt, and whether they support that of identification."""

    cautions: list[str]
    identified: bool


def examine(first_pass: FirstPass, section: CrossSection, debiased: bool = False) -> Findings:
    """All that needs no estimate of the prices."""
    weak, noisy, feasible = first_pass.identification.cautions(), [], section.weights != "ols"
    share = 0.0 if debiased or weak else first_pass.noise_share(feasible)
    if len(first_pass.betas) >= MANY_ASSETS and share > _NOTABLE_NOISE:
        noisy = [
            f"Up to {share:.0%} of the betas' spread is noise, which biases prices toward zero "
            'by about as much. Use debias=True, with method="fgls" or "ols" and the default '
            "errors; or form portfolios."
        ]
    elif share > WEAK_SHARE:
        weak = [
            f"The factor {first_pass.noisiest(feasible)!r} is weak: up to {share:.0%} of its "
            "betas' spread is noise, which biases its price toward zero by more than the standard "
            "errors allow for. Use a longer sample, or assets whose betas differ more."
        ]
    found = [*explosive(section.specification), *weak, *noisy, *persistence_cautions(section)]
    return Findings(found, not weak)


def doubts(findings: Findings, section: CrossSection) -> list[str]:
    """The cautions, and where to turn if the prices are not identified."""
    if findings.identified:
        return findings.cautions
    reason = confidence_sets.unavailable(section)
    advice = f"are not available: {reason}" if reason else "come first below"
    return [*findings.cautions, f"Confidence sets that allow for a weak factor {advice}."]


def judge(findings: Findings, section: CrossSection, covariance: str) -> Verdict:
    """The verdict on a fit in closed form."""
    pricing = judge_pricing(section, findings, covariance in ROBUST)
    if findings.cautions:
        return Verdict(False, " ".join([*doubts(findings, section), pricing.text]))
    stable = "" if section.specification.prices == "static" else ", and the VAR is stable"
    passed = f"no factor is weak or redundant{stable}."
    if pricing.ok:
        return Verdict(True, f"Estimated in closed form: {passed} {pricing.text}")
    return Verdict(False, f"{pricing.text} The prices are identified: {passed}")


def understated(estimates: xr.Dataset, robust: xr.Dataset) -> list[str]:
    """A caution if a posterior's deviations fall well short of the `robust` fit's errors."""
    ratios = (robust["prices_se"] / estimates["prices_se"]).to_pandas()
    if not ratios.max().max() > NOTABLE_RATIO:
        return []
    at = np.unravel_index(np.nanargmax(ratios.to_numpy()), ratios.shape)
    own, wider = (float(each["prices_se"][at]) for each in (estimates, robust))
    term = "" if ratios.shape[1] == 1 else f" ({ratios.columns[at[1]]})"
    return [
        "The posterior is too narrow: it assumes a true model with residuals that are uncorrelated "
        f"across assets. For {ratios.index[at[0]]!r}{term} its deviation is {own:.3g}, and the "
        f"error without those assumptions {wider:.3g}. Report the errors of fit() instead."
    ]


def judge_pricing(section: CrossSection, findings: Findings, allowed_for: bool) -> Verdict:
    """What the specification test found. `allowed_for`: whether the errors hold if it rejects."""
    if reason := section.untestable:
        return Verdict(True, f"The pricing errors were not tested: {reason}.")
    statistic, df, p_value = section.test.iloc[0]
    chance = "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
    figures = f"(J = {statistic:.1f} on {df:.0f} degrees of freedom, {chance})"
    if p_value >= LEVEL:
        doubt = "" if findings.identified else ", but a weak factor can hide pricing errors"
        return Verdict(True, f"The data do not reject the model at {LEVEL:.0%} {figures}{doubt}.")
    rejected = f"The data reject the model: it misprices the assets {figures}."
    if not findings.identified:
        return Verdict(False, rejected)
    meaning = (
        "The prices are those that fit best, and their errors allow for a false model."
        if allowed_for
        else "The errors shown assume a true model; the default ones of fit() do not."
    )
    return Verdict(False, f"{rejected} {meaning}")
