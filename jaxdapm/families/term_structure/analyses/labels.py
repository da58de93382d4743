"""From the arrays of an estimator to the labelled groups of a fit."""

from typing import Any

import numpy as np
import xarray as xr

from jaxdapm.families.term_structure.inputs.specification import Panel
from jaxdapm.families.term_structure.maths import decomposition
from jaxdapm.families.term_structure.maths.likelihood import Parameters
from jaxdapm.families.term_structure.maths.maximum import Curvature, Maximum
from jaxdapm.results.labelling import frame_array, labelled

ECONOMY_DRAWS = 4000
"""Term premia and forecasts use at most this many evenly spaced draws."""

DIMS = {
    "q_eigenvalues": ["root"],
    "shock_root": ["entry"],
    "prices": ["price"],
    "included": ["price"],
}
_AT_BOUND = 1e-5

Arrays = dict[str, np.ndarray]


def coords(panel: Panel) -> dict[str, Any]:
    """The labels of `DIMS`."""
    names = panel.weights.index
    entries = [f"{names[i]}:{names[j]}" for i, j in zip(*np.tril_indices(len(names)), strict=True)]
    return {"root": np.arange(len(names)) + 1, "entry": entries, "price": panel.price_names}


def in_user_units(arrays: Arrays, panel: Panel) -> Arrays:
    """The `Parameters` among `arrays`, with k∞, vech Σ, σₑ and λ0 as annual rates."""
    factors, scale = len(panel.weights), panel.scale
    rows, columns = np.tril_indices(factors)
    is_intercept = np.arange(factors * (factors + 1)) < factors
    return {
        "q_drift": arrays["q_drift"] * scale,
        "q_eigenvalues": arrays["q_eigenvalues"],
        "shock_root": arrays["shock_root"][..., rows, columns] * scale,
        "error_sd": arrays["error_sd"] * scale,
        "prices": arrays["prices"] * np.where(is_intercept, scale, 1),
    }


def _p_economy(arrays: Arrays) -> decomposition.Economy:
    """The draws of all chains on one axis."""
    *_, terms, factors = arrays["q_dynamics"].shape
    dynamics = arrays["q_dynamics"] + arrays["prices"].reshape(arrays["q_dynamics"].shape)
    return decomposition.Economy(
        dynamics.reshape(-1, terms, factors),
        arrays["shock_root"].reshape(-1, factors, factors),
        arrays["short_rate"].reshape(-1, terms),
    )


def posterior_draws(draws: Arrays, panel: Panel, selecting: bool) -> Arrays:
    """What `fit.posterior` holds."""
    persistence = decomposition.persistence(_p_economy(draws)).reshape(draws["error_sd"].shape)
    indicators = {"included": draws["included"].astype(np.int8)} if selecting else {}
    return in_user_units(draws, panel) | indicators | {"p_persistence": persistence}


def curve_groups(arrays: Arrays, panel: Panel) -> dict[str, xr.Dataset]:
    """The groups "data" and "economy", the second in decimals per period."""
    economy = _p_economy(arrays)
    kept = slice(None, None, -(-len(economy.dynamics) // ECONOMY_DRAWS))
    q_dynamics = arrays["q_dynamics"].reshape(economy.dynamics.shape)
    variables = {
        "p_dynamics": (("sample", "term", "factor"), economy.dynamics[kept]),
        "q_dynamics": (("sample", "term", "factor"), q_dynamics[kept]),
        "shock_root": (("sample", "factor", "shock"), economy.shock_root[kept]),
        "short_rate": (("sample", "term"), economy.short_rate[kept]),
    }
    weights = xr.DataArray(
        panel.weights.to_numpy(),
        {"factor": list(panel.weights.index), "maturity": list(panel.weights.columns)},
    )
    data = xr.Dataset({"yields": frame_array(panel.yields, "maturity"), "weights": weights})
    return {"data": data, "economy": xr.Dataset(variables)}


def _bounds(roots: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Which eigenvalues touch 1, 0 or each other, and sentences that say so."""
    touching = -np.diff(roots, prepend=1, append=0) < _AT_BOUND
    names = ["one", *(f"eigenvalue {number + 1}" for number in range(len(roots))), "zero"]
    notes = [
        f"Under Q the maximum lies on a bound: {names[max(at, 1)]} equals "
        f"{names[at + 1 if at else 0]}. Standard errors hold it there."
        for at in map(int, np.flatnonzero(touching))
    ]
    return touching[:-1] | touching[1:], notes


def maximum_groups(
    found: Maximum, curvature: Curvature, free: np.ndarray, panel: Panel
) -> tuple[dict[str, xr.Dataset], list[str]]:
    """The groups of a `TermStructureFit`, and notes on its estimates."""
    estimates, errors = found.parameters._asdict(), curvature.errors._asdict()
    bound, notes = _bounds(estimates["q_eigenvalues"])
    errors["q_eigenvalues"] = np.where(bound, np.nan, errors["q_eigenvalues"])
    errors["prices"] = np.where(free, errors["prices"], np.nan)
    both = {name: np.stack([estimates[name], errors[name]]) for name in Parameters._fields}
    table = labelled(in_user_units(both, panel), DIMS, coords(panel), ["statistic"])
    table = table.assign_coords(statistic=["estimate", "se"])
    observations = panel.yields.iloc[1:].size
    table["loglik"] = float(found.loglik) - observations * np.log(12 / panel.period)
    table["shortfall"] = float(curvature.shortfall)
    arrays = found.curve._asdict() | estimates
    if (root := decomposition.persistence(_p_economy(arrays))[0]) >= 1:
        notes.append(
            f"Under P the estimated VAR is explosive, with a root of {root:.4f}, so term premia at "
            "long maturities are unreliable. Restrict the risk prices, or sample the posterior."
        )
    return curve_groups(arrays, panel) | {"estimates": table}, notes
