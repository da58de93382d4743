"""Whether what a fit implies could be true, whatever its optimiser or its chains say.

The limits are wide, and scale with the data: they are to catch the absurd, not the debatable.
"""

import numpy as np
import pandas as pd

from jaxdapm.families.term_structure.analyses.views import Views, basis_points, center

SHORT_RATE_GAP = 100.0
"""Basis points by which the short rate may differ from a one-year yield, in root mean square.

The true difference is about half of it. It grows with the root of the maturity, and may be four
times as large at a single date.
"""

PRICING_ERROR = 25.0
"""Basis points, in root mean square, below which no maturity counts as mispriced."""

EXPECTATION_MARGIN = 200.0
"""Basis points, at least, by which expectations may leave the range of all the yields."""


def objections(views: Views) -> list[str]:
    """What is implausible, each with its remedy, in plain words."""
    found = _short_rate(views), _pricing(views), _expectations(views)
    return [each for each in found if each]


def later_objection(applied: Views, fitted: Views) -> str | None:
    """If new yields are priced far worse than those that were fitted."""
    now, then = (
        _rms(each.pricing_errors().stack()) * basis_points(each) for each in (applied, fitted)
    )
    if now <= max(PRICING_ERROR, 5 * then):
        return None
    return (
        f"The model misprices the new yields by {now:.0f} basis points in root mean square, and "
        f"those it was fitted to by {then:.1f}. Check that they are of the same curve, or refit."
    )


def bond_errors(views: Views) -> pd.DataFrame:
    """Pricing errors in basis points from a year on, since fitted curves are erratic below that."""
    errors = views.pricing_errors() * basis_points(views)
    return errors.loc[:, min(12, errors.columns[-1]) :]


def _rms(values: pd.Series | pd.DataFrame) -> float:
    return float(np.sqrt(np.nanmean(values.to_numpy() ** 2)))


def _range(points: pd.Series | pd.DataFrame) -> str:
    return f"{np.nanmin(points) / 100:.2f}% to {np.nanmax(points) / 100:.2f}%"


def _short_rate(views: Views) -> str | None:
    yields = views.yields * basis_points(views)
    rate = center(views.expected_short_rate(0)) * basis_points(views)
    months = int(yields.columns[0])
    if months == views.settings["period"]:  # then the gap is a pricing error
        return None
    gap, spread = (rate - yields[months]).abs(), yields.max(axis=1) - yields.min(axis=1)
    limit = SHORT_RATE_GAP * np.sqrt(months / 12)
    typical, worst = max(limit, 0.6 * _rms(spread)), max(4 * limit, 1.5 * spread.max())
    if _rms(gap) <= typical and gap.max() <= worst:
        return None
    bounded = views.settings.get("eigenvalues") == "general" or "bootstrap" in views.settings
    return (
        f"The model's short rate runs from {_range(rate)}, and the {months}-month yield from "
        f"{_range(yields[months])}; at {gap.idxmax()} they are {gap.max() / 100:.1f} points apart. "
        "Expectations and term premia rest on that rate. Lower factors"
        + (
            " or add shorter maturities."
            if bounded
            else ', add shorter maturities, or use eigenvalues="general".'
        )
    )


def _pricing(views: Views) -> str | None:
    """No arbitrage should cost little beside a free regression of each yield on the factors."""
    errors, terms = bond_errors(views), np.insert(views.factors, 0, 1, axis=1)
    sizes = np.sqrt((errors**2).mean())
    if np.isinf(sizes).any() or sizes.isna().any():
        return "The model's yields are not finite. Lower factors."
    for months in sizes[sizes > PRICING_ERROR].sort_values(ascending=False).index:
        seen = errors[months].notna().to_numpy()
        missed = errors[months][seen]
        free = _rms(missed - terms[seen] @ np.linalg.lstsq(terms[seen], missed)[0])
        if sizes[months] > 3 * free:
            return (
                f"The model misses the {months}-month yield by {sizes[months]:,.0f} basis points "
                f"in root mean square, where a regression on its factors misses it by {free:.1f}. "
                "Change factors or the maturities, or try another method."
            )
    return None


def _expectations(views: Views) -> str | None:
    yields, months = views.yields * basis_points(views), min(120, int(views.yields.columns[-1]))
    expected = center(views.risk_neutral_yield(months)) * basis_points(views)
    low, high = np.nanmin(yields), np.nanmax(yields)
    margin = max(EXPECTATION_MARGIN, (high - low) / 2)
    if expected.between(low - margin, high + margin).all():
        return None
    return (
        f"The short rate expected over {months} months runs from {_range(expected)}, and all the "
        f"yields from {_range(yields)}. Use a longer sample, fewer factors, or the posterior with "
        "stationary=True."
    )
