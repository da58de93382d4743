"""Running the estimators, and labelling their arrays as the groups of a fit."""

from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxdapm.errors import SamplingError
from jaxdapm.families.term_structure.inputs.specification import Specification
from jaxdapm.families.term_structure.maths import decomposition, pricing
from jaxdapm.families.term_structure.maths.bayes import posterior
from jaxdapm.families.term_structure.maths.bayes.prior import g_prior
from jaxdapm.families.term_structure.maths.likelihood import Parameters
from jaxdapm.families.term_structure.maths.maximum import Maximum, curvature, maximum
from jaxdapm.families.term_structure.maths.problem import Moments, moments
from jaxdapm.inference.runtime.compiling import one_off
from jaxdapm.inference.runtime.precision import in_float64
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


_moments = one_off(moments)
_maximum = one_off(maximum)
_curvature = one_off(curvature)
_g_prior = one_off(g_prior)
_problem = one_off(posterior.problem)


def _summarised(spec: Specification) -> Moments:
    bonds = pricing.bonds(spec.weights.to_numpy(), list(spec.yields.columns // spec.period))
    return _moments(spec.yields.to_numpy() / spec.scale, bonds)


def _highest(data: Moments, free: np.ndarray) -> Maximum:
    found = _maximum(data, free)
    if not np.isfinite(found.loglik):
        raise SamplingError(
            "The likelihood was not finite at any starting value. Lower factors, or use "
            "weights that tell the factors apart."
        )
    return found


@in_float64
def sampling_problem(
    spec: Specification, prior: dict[str, Any], selection: str, free: np.ndarray
) -> posterior.Problem:
    """The posterior, with its prior scaled at the unrestricted maximum."""
    data = _summarised(spec)
    estimates = _highest(data, np.ones_like(free)).parameters
    inclusion = free * (1.0 if selection == "none" else prior["prior_inclusion"])
    resolved = _g_prior(estimates, data, prior["g"], inclusion, prior["stationary"])
    return _problem(posterior.Method(selection), data, resolved, estimates)


def coords(spec: Specification) -> dict[str, Any]:
    """The labels of `DIMS`."""
    names = spec.weights.index
    entries = [f"{names[i]}:{names[j]}" for i, j in zip(*np.tril_indices(len(names)), strict=True)]
    return {"root": np.arange(len(names)) + 1, "entry": entries, "price": spec.price_names}


def in_user_units(arrays: Arrays, spec: Specification) -> Arrays:
    """The `Parameters` among `arrays`, with k∞, vech Σ, σₑ and λ0 as annual rates."""
    factors, scale = len(spec.weights), spec.scale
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


def posterior_draws(draws: Arrays, spec: Specification, selecting: bool) -> Arrays:
    """What `fit.posterior` holds."""
    persistence = decomposition.persistence(_p_economy(draws)).reshape(draws["error_sd"].shape)
    indicators = {"included": draws["included"].astype(np.int8)} if selecting else {}
    return in_user_units(draws, spec) | indicators | {"p_persistence": persistence}


def curve_groups(arrays: Arrays, spec: Specification) -> dict[str, xr.Dataset]:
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
        spec.weights.to_numpy(),
        {"factor": list(spec.weights.index), "maturity": list(spec.weights.columns)},
    )
    data = xr.Dataset({"yields": frame_array(spec.yields, "maturity"), "weights": weights})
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


@in_float64
def maximum_groups(
    spec: Specification, free: np.ndarray
) -> tuple[dict[str, xr.Dataset], list[str]]:
    """The groups of a `TermStructureFit`, and notes on its estimates."""
    data = _summarised(spec)
    found = _highest(data, free)
    found, curved = jax.device_get((found, _curvature(found, data, free)))
    estimates, errors = found.parameters._asdict(), curved.errors._asdict()
    bound, notes = _bounds(estimates["q_eigenvalues"])
    errors["q_eigenvalues"] = np.where(bound, np.nan, errors["q_eigenvalues"])
    errors["prices"] = np.where(free, errors["prices"], np.nan)
    both = {name: np.stack([estimates[name], errors[name]]) for name in Parameters._fields}
    table = labelled(in_user_units(both, spec), DIMS, coords(spec), ["statistic"])
    table = table.assign_coords(statistic=["estimate", "se"])
    observations = spec.yields.iloc[1:].size
    table["loglik"] = float(found.loglik) - observations * np.log(12 / spec.period)
    table["shortfall"] = float(curved.shortfall)
    arrays = found.curve._asdict() | estimates
    if (root := decomposition.persistence(_p_economy(arrays))[0]) >= 1:
        notes.append(
            f"Under P the estimated VAR is explosive, with a root of {root:.4f}, so term premia at "
            "long maturities are unreliable. Restrict the risk prices, or sample the posterior."
        )
    return curve_groups(arrays, spec) | {"estimates": table}, notes
