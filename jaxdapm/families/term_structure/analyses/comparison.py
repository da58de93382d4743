"""A fit's term premia beside others: published ones, and those of an unrestricted VAR."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg

from jaxdapm.families.term_structure.analyses.bands import Bands
from jaxdapm.families.term_structure.analyses.views import (
    Views,
    basis_points,
    center,
    economy_group,
    stored_economy,
)
from jaxdapm.families.term_structure.maths import decomposition

_ASYMPTOTIC_DRAWS = 1000
_LEAST_STATIONARY = 0.8
"""Explosive draws are left out if the others have this share. Else a band could miss its line."""


class Beside(NamedTuple):
    """What a figure draws with a fit's own lines.

    Attributes:
        bands: the views of a bootstrap, or of the estimates' `asymptotic` law.
        unrestricted: the views with no risk price held at zero.
        reference: published series, by (quantity, maturity).
    """

    bands: Views | None = None
    unrestricted: Views | None = None
    reference: pd.DataFrame | None = None
    asymptotic: bool = False


def unrestricted(groups: Mapping[str, xr.Dataset], settings: dict[str, Any]) -> Views:
    """The same prices, from one of the draws, with the dynamics under P of least squares."""
    economy = groups["economy"]
    roots = np.abs(np.linalg.eigvals(economy["q_dynamics"].to_numpy()[:, 1:])).max(axis=1)
    typical = economy.isel(sample=[np.argsort(roots)[len(roots) // 2]])
    fitted = Views({"data": groups.get("sample", groups["data"])}, settings)
    factors = fitted.factors.to_numpy() / settings["scale"]
    dynamics = np.linalg.lstsq(np.insert(factors[:-1], 0, 1, axis=1), factors[1:])[0]
    p = stored_economy(typical, "p")._replace(dynamics=dynamics[None])
    group = economy_group(p, typical["q_dynamics"].to_numpy())
    return Views({"data": groups["data"], "economy": group}, settings)


def asymptotic(groups: Mapping[str, xr.Dataset], settings: dict[str, Any]) -> Bands:
    """The same prices of bonds, with the free risk prices drawn from their estimates' normal law.

    Yields measure the dynamics under Q far better than the factors' history measures those under
    P. Given Q, the risk prices are a regression's coefficients, of precision X′X ⊗ (ΣΣ′)⁻¹.
    """
    economy = groups["economy"].isel(sample=np.zeros(_ASYMPTOTIC_DRAWS, int))
    p, free = (
        stored_economy(economy, "p"),
        groups["estimates"].indexes["price"].isin(settings["free"]),
    )
    fitted = Views({"data": groups.get("sample", groups["data"])}, settings)
    lagged = np.insert(fitted.factors.to_numpy()[:-1] / settings["scale"], 0, 1, axis=1)
    whitener = np.linalg.inv(p.shock_root[0])
    precision = np.kron(lagged.T @ lagged, whitener.T @ whitener)[np.ix_(free, free)]
    scores = np.random.default_rng(0).normal(size=(free.sum(), _ASYMPTOTIC_DRAWS // 2))
    moves = np.zeros((len(free), _ASYMPTOTIC_DRAWS))
    moves[free] = linalg.solve_triangular(linalg.cholesky(precision), np.hstack([scores, -scores]))
    p = p._replace(dynamics=p.dynamics + moves.T.reshape(p.dynamics.shape))
    group = economy_group(p, economy["q_dynamics"].to_numpy())
    stationary = decomposition.persistence(p) < 1
    if stationary.mean() > _LEAST_STATIONARY:
        group = group.isel(sample=stationary)
    return Bands(groups, group, settings)


def restriction_note(views: Views, free: Views) -> str:
    """How far the restrictions move the long premium, and why."""
    months = min(120, int(views.weights.columns[-1]))
    gap = (center(views.term_premium(months)) - free.term_premium(months)) * basis_points(views)
    ours, theirs = (center(each.persistence())["P"] for each in (views, free))
    return (
        f"The {months}-month term premium is {np.sqrt((gap**2).mean()):.0f} basis points, in root "
        "mean square, from that of an unrestricted VAR, which maximum likelihood and the New York "
        "Fed's regressions use. Holding risk prices at or near zero ties expectations to the "
        f"yield curve: the largest root under P is {ours:.4f} here and {theirs:.4f} there, and "
        "the more persistent short rates are, the less of a yield's movement is premium."
    )


def reference_group(table: pd.DataFrame) -> xr.Dataset:
    """Published series, as a fit stores them."""
    labels = {
        name: ("series", list(table.columns.get_level_values(name))) for name in table.columns.names
    }
    return xr.Dataset(
        {"values": (("date", "series"), table.to_numpy())}, {"date": table.index, **labels}
    )


def reference_table(group: xr.Dataset) -> pd.DataFrame:
    """The inverse of `reference_group`."""
    names = ["quantity", "maturity"]
    columns = pd.MultiIndex.from_arrays([group[name].to_numpy() for name in names], names=names)
    return pd.DataFrame(group["values"].to_numpy(), group.indexes["date"], columns)


def gaps(views: Views, reference: pd.DataFrame) -> pd.DataFrame:
    """Ours less each published series, in basis points, over the dates that both have."""
    rows = []
    for quantity, months in reference.columns:
        theirs = reference[quantity, months].dropna()
        ours = center(getattr(views, quantity)(int(months)))[theirs.index]
        gap = (ours - theirs) * basis_points(views)
        correlation = ours.corr(theirs) if min(ours.nunique(), theirs.nunique()) > 2 else np.nan
        rows.append((len(gap), gap.mean(), np.sqrt((gap**2).mean()), gap.abs().max(), correlation))
    names = ["dates", "mean_bp", "rms_bp", "largest_bp", "correlation"]
    return pd.DataFrame(rows, reference.columns, names)
