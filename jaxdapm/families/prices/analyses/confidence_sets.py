"""Confidence sets for static prices that stay valid when a factor is weak (Kleibergen 2009).

With μ the mean returns, the factor Anderson-Rubin statistic of prices λ is

    FAR(λ) = T (μ − B′λ)′ Σₑ⁻¹ (μ − B′λ) / (1 + λ′ Σᵤ⁻¹ λ),

whose law does not depend on B. Its own sets are empty whenever the model is rejected, as most are.
So these invert the likelihood ratio, FAR less its minimum, with a critical value that is
conditional on how strong the betas are. FAR is a ratio of quadratic forms in (1, −λ), so the set
for one price is found exactly: an interval, two rays, or the whole line. The denominator is
widened for heteroskedasticity, which keeps that form.
"""

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import linalg, optimize, stats

from jaxdapm.errors import InputError
from jaxdapm.families.prices.analyses.cross_section import SPARE, CrossSection
from jaxdapm.families.prices.analyses.sandwich import bartlett, left_out

_RIDGE = 1e-8
"""Added to each residual variance, as a share of the return's, so that an asset may be a factor."""

_NODES = (np.arange(200) + 0.5) / 200
_ANGLES = np.linspace(0, np.pi / 2, 48, endpoint=False)

Piece = tuple[float, float]


def unavailable(section: CrossSection) -> str | None:
    """Why there are no such sets, if there are none."""
    specification = section.specification
    if specification.prices != "static":
        return 'they need prices="static"'
    if section.complete() is None:
        assets = specification.returns.shape[1]
        needed = assets + len(specification.priced) + 1 + SPARE
        return (
            f"{assets:,} assets need {needed:,} dates with every return, so form fewer portfolios"
        )
    return None


def robust_intervals(section: CrossSection, level: float) -> pd.DataFrame:
    """For each factor: the maximum-likelihood estimate, the set's ends, and any gap inside it."""
    if (reason := unavailable(section)) or (complete := section.complete()) is None:
        raise InputError(f"There are no intervals that allow for weak factors: {reason}.")
    (returns, x), specification = complete, section.specification
    centred = x[:, 1:] - x[:, 1:].mean(axis=0)
    scale = centred.std(axis=0)
    design = np.c_[x[:, 0], centred / scale]
    signal, noise, freedom = _forms(returns, design, specification.intercept, level)
    roots = linalg.eigvalsh(signal, noise)
    best = linalg.eigh(signal, np.linalg.inv(design.T @ design))[1][:, 0]
    restrictions = returns.shape[1] - len(scale) - specification.intercept
    margin = _critical_value(roots[:2], restrictions, freedom, level)

    # The regressions see λ plus the error in the factors' mean, which is independent of theirs. The
    # likelihood ratio of λ itself is the least sum of the two, so the set is a union over splits.
    mean_errors = np.linalg.norm(bartlett(design[:, 1:], section.lags), axis=0) / len(design)
    reach = stats.t.ppf((1 + level) / 2, len(design) - 1) * mean_errors
    rows = []
    for factor in range(len(scale)):
        pieces = []
        for angle in _ANGLES:
            form = signal - (roots[0] + margin * np.cos(angle) ** 2) * noise
            wider = reach[factor] * np.sin(angle)
            pieces += [(low - wider, high + wider) for low, high in _project(form, factor + 1)]
        rows.append([-best[factor + 1] / best[0], *_outline(pieces)])
    columns = ["estimate", "lower", "upper", "gap_lower", "gap_upper"]
    index = pd.Index(specification.priced, name="factor")
    return pd.DataFrame(scale[:, None] * np.array(rows), index, columns)


def _forms(
    returns: np.ndarray, design: np.ndarray, intercept: bool, level: float
) -> tuple[np.ndarray, np.ndarray, int]:
    """FAR's numerator and denominator, and the degrees of freedom left."""
    noise = np.linalg.inv(design.T @ design)
    slopes = returns.T @ design @ noise
    errors = returns - design @ slopes.T
    # Divided by what is left after the restrictions, Σₑ makes FAR a multiple of an F statistic.
    freedom = len(design) - 1 - returns.shape[1] + intercept
    cov = errors.T @ errors / freedom + _RIDGE * np.diag(returns.var(axis=0))
    root = np.linalg.cholesky(cov)
    white, white_errors, ones = (
        linalg.solve_triangular(root, each, lower=True)
        for each in (slopes, errors.T, np.ones(len(cov)))
    )
    if intercept:
        white, white_errors = (
            each - np.outer(ones, ones @ each / (ones @ ones)) for each in (white, white_errors)
        )
    return white.T @ white, _widened(design, white_errors.T, level), freedom


def _widened(
    design: Float[np.ndarray, "date regressor"],
    errors: Float[np.ndarray, "date asset"],
    level: float,
) -> Float[np.ndarray, "regressor regressor"]:
    """(X′X)⁻¹, widened along any factor that is large on the dates when the whitened `errors` are.

    Otherwise the error in such a factor's betas would pass for strength.
    """
    (basis, triangle), errors = np.linalg.qr(design), left_out(errors, design)
    spread = (errors**2).sum(axis=1)
    ratios, axes = np.linalg.eigh((basis * (spread / spread.mean())[:, None]).T @ basis)
    # Those ratios scale the share of a factor that returns explain by chance; FAR goes by its odds.
    share = errors.shape[1] / len(design)
    ratios *= (1 - share) / np.maximum(1 - ratios * share, _RIDGE)
    # Errors that gather in a few portfolios leave their sum of squares fewer degrees of freedom
    # (Satterthwaite), and so a longer tail.
    covs = [(errors * weights[:, None] ** 2).T @ errors for weights in (basis @ axes).T]
    freedom = np.array([errors.shape[1], *(np.trace(cov) ** 2 / np.sum(cov**2) for cov in covs)])
    tails = stats.chi2.ppf(level, freedom) / freedom
    ratios *= np.maximum(tails[1:] / tails[0], 1)
    root = linalg.solve_triangular(triangle, axes * np.sqrt(np.maximum(ratios, 1)))
    return np.asarray(root @ root.T)


def _critical_value(roots: np.ndarray, restrictions: int, freedom: int, level: float) -> float:
    """For FAR less its minimum, given the two smallest `roots` of FAR.

    Moreira's ratio exceeds m if Q₁ + Q m / roots[1] does, where Q₁ has one degree of freedom and Q
    those of the `restrictions`. Both are F statistics here, since Σₑ is estimated.
    """
    others = restrictions * stats.f.ppf(_NODES, restrictions, freedom) if restrictions else 0.0
    first, second = max(float(roots[0]), 0.0), float(roots[1])

    def surplus(margin: float) -> float:
        left = margin * np.maximum(1 - others / second, 0) / (1 + others / freedom)
        return float(np.mean(stats.f.cdf(left, 1, freedom))) - level

    # No set needs more than the distance between the roots: by then it is the whole line.
    widest = second - first
    if surplus(widest) <= 0:
        return 2 * second
    conditional = optimize.brentq(surplus, 0, widest)
    # Pricing errors make the ratio larger than that law says, by a factor that the roots estimate.
    false_model = (first + second - restrictions) / widest * (1 + first / freedom)
    return max(conditional, false_model * stats.f.ppf(level, 1, freedom))


def _project(form: np.ndarray, place: int) -> list[Piece]:
    """The values of one price in {λ: v′ form v ≤ 0}, where v = (1, −λ)."""
    kept, others = np.array([0, place]), np.delete(np.arange(len(form)), [0, place])
    block, edge = form[np.ix_(others, others)], form[np.ix_(others, kept)]
    if len(others) and np.linalg.eigvalsh(block)[0] <= 0:
        return [(-np.inf, np.inf)]
    (c, b), (_, a) = form[np.ix_(kept, kept)] - edge.T @ np.linalg.solve(block, edge)
    if (square := b**2 - a * c) < 0 and a < 0:
        return [(-np.inf, np.inf)]
    low, high = sorted((b + sign * np.sqrt(max(square, 0))) / a for sign in (-1, 1))
    return [(low, high)] if a > 0 else [(-np.inf, low), (high, np.inf)]


def _outline(pieces: list[Piece]) -> tuple[float, float, float, float]:
    """The ends of a union of pieces, and of the gap in it if there is one."""
    starts, ends = np.array(sorted(pieces)).T
    reached = np.maximum.accumulate(ends)
    gaps = np.flatnonzero(starts[1:] > reached[:-1])
    gap = (reached[gaps[0]], starts[gaps[0] + 1]) if len(gaps) else (np.nan, np.nan)
    return starts[0], reached[-1], *gap
