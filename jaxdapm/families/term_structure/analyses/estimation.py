"""Running the estimators, and labelling their arrays as the groups of a fit."""

from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.errors import SamplingError
from jaxdapm.families.term_structure.analyses import plausibility
from jaxdapm.families.term_structure.analyses.views import Views, economy_group
from jaxdapm.families.term_structure.inputs.specification import Specification
from jaxdapm.families.term_structure.maths import decomposition, pricing, roots
from jaxdapm.families.term_structure.maths.bayes import posterior
from jaxdapm.families.term_structure.maths.bayes.prior import g_prior
from jaxdapm.families.term_structure.maths.maximum import Curvature, Maximum, curvature, maximum
from jaxdapm.families.term_structure.maths.problem import Moments, moments, ragged_moments
from jaxdapm.inference.runtime.compiling import one_off
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.results.labelling import frame_array, labelled

ECONOMY_DRAWS = 4000
"""Term premia and forecasts use at most this many evenly spaced draws."""

DIMS = {
    "q_eigenvalues": ["root"],
    "q_imaginary": ["root"],
    "shock_root": ["entry"],
    "prices": ["price"],
    "included": ["price"],
}
_AT_BOUND, _AT_EDGE = 1e-5, 1e-3
_CLEAR_GAIN = 2.0
"""In the log likelihood: about what a test at 5% asks of one parameter."""

_REAL_WITHIN = 1e-4
"""Rounding splits a repeated eigenvalue into a complex pair, by less than this."""

_STEP = 1e-4
"""Of the delta method's differences, in standard errors."""

Arrays = dict[str, np.ndarray]


_moments = one_off(moments)
_ragged_moments = one_off(ragged_moments)
_maximum = one_off(maximum)
_curvature = one_off(curvature)
_g_prior = one_off(g_prior)
_problem = one_off(posterior.problem)


def _unrestricted(spec: Specification, eigenvalues: str) -> tuple[Moments, Maximum]:
    """The yields' cross-products with where the `eigenvalues` under Q may lie, and the maximum.

    A maximum on the edge of the usual disc moves to the wide one if it is then inside, clearly
    higher, and plausible. A root that the yields cannot measure runs to that edge too.
    """
    periods, yields = list(spec.yields.columns // spec.period), spec.yields.to_numpy() / spec.scale
    summarise = _ragged_moments if np.isnan(yields).any() else _moments
    data = summarise(yields, pricing.bonds(spec.weights.to_numpy(), periods))
    free = np.ones(len(spec.price_names), bool)
    if eigenvalues == "real":
        return data, _highest(data, free)
    usual, wide = (
        data._replace(disc=roots.allowed_disc(periods[0], periods[-1], 12 // spec.period, share))
        for share in (roots.SURVIVING, roots.SURVIVING_IF_SEEN)
    )
    found = _highest(usual, free)
    if not _at_edge(found, usual).any():
        return usual, found
    wider = jax.device_get(_maximum(wide, free))
    if not wider.loglik > float(found.loglik) + _CLEAR_GAIN or _at_edge(wider, wide).any():
        return usual, found
    groups = curve_groups(wider.curve._asdict() | wider.parameters._asdict(), spec)
    absurd = plausibility.objections(Views(groups, spec.settings))
    return (usual, found) if absurd else (wide, wider)


def _at_edge(found: Maximum, data: Moments) -> np.ndarray:
    """Which eigenvalues of the general form are on the edge of the disc."""
    assert data.disc is not None
    coefficients = np.asarray(roots.as_vector(found.parameters.q_eigenvalues))
    values = decomposition.polynomial_roots(coefficients)
    return np.abs(values - data.disc.center) > (1 - _AT_EDGE) * data.disc.radius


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
    data, found = _unrestricted(spec, prior["eigenvalues"])
    estimates = found.parameters
    inclusion = free * (1.0 if selection == "none" else prior["prior_inclusion"])
    resolved = _g_prior(estimates, data, prior["g"], inclusion, prior["stationary"])
    return _problem(posterior.Method(selection), data, resolved, estimates)


def coords(spec: Specification) -> dict[str, Any]:
    """The labels of `DIMS`."""
    names = spec.weights.index
    entries = [f"{names[i]}:{names[j]}" for i, j in zip(*np.tril_indices(len(names)), strict=True)]
    return {"root": np.arange(len(names)) + 1, "entry": entries, "price": spec.price_names}


def _from_polynomial(drift: np.ndarray, coefficients: np.ndarray) -> Arrays:
    """k∞ and the eigenvalues of the general form."""
    found = decomposition.polynomial_roots(coefficients)
    drift = drift / decomposition.drift_ratio(found)
    return {"q_drift": drift, "q_eigenvalues": found.real, "q_imaginary": found.imag}


def in_user_units(arrays: Arrays, spec: Specification) -> Arrays:
    """The `Parameters` among `arrays`, with k∞, vech Σ, σₑ and λ0 as annual rates."""
    factors, scale = len(spec.weights), spec.scale
    rows, columns = np.tril_indices(factors)
    is_intercept = np.arange(factors * (factors + 1)) < factors
    units = {"q_drift": scale, "q_eigenvalues": 1, "q_imaginary": 1, "shock_root": scale}
    units |= {"error_sd": scale, "prices": np.where(is_intercept, scale, 1)}  # type: ignore[dict-item]
    arrays = arrays | {"shock_root": arrays["shock_root"][..., rows, columns]}
    return {name: arrays[name] * unit for name, unit in units.items() if name in arrays}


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
    if "q_polynomial" in draws:
        draws = draws | _from_polynomial(draws["q_drift"], draws["q_polynomial"])
    return in_user_units(draws, spec) | indicators | {"p_persistence": persistence}


def curve_groups(arrays: Arrays, spec: Specification) -> dict[str, xr.Dataset]:
    """The groups "data" and "economy", the second in decimals per period."""
    economy = _p_economy(arrays)
    kept = slice(None, None, -(-len(economy.dynamics) // ECONOMY_DRAWS))
    q_dynamics = arrays["q_dynamics"].reshape(economy.dynamics.shape)
    economy = decomposition.Economy(
        economy.dynamics[kept], economy.shock_root[kept], economy.short_rate[kept]
    )
    data = data_group(spec.yields, spec.weights)
    return {"data": data, "economy": economy_group(economy, q_dynamics[kept])}


def data_group(yields: pd.DataFrame, weights: pd.DataFrame) -> xr.Dataset:
    """The yields, and W."""
    labels = {"factor": list(weights.index), "maturity": list(weights.columns)}
    table = xr.DataArray(weights.to_numpy(), labels)
    return xr.Dataset({"yields": frame_array(yields, "maturity"), "weights": table})


def estimates_group(estimates: Arrays, errors: Arrays, spec: Specification) -> xr.Dataset:
    """Parameters beside their standard errors, in the user's units."""
    both = {name: np.stack([estimates[name], errors[name]]) for name in errors}
    table = labelled(in_user_units(both, spec), DIMS, coords(spec), ["statistic"])
    return table.assign_coords(statistic=["estimate", "se"])


def explosive_notes(economy: decomposition.Economy, remedy: str) -> list[str]:
    """A sentence, if the estimated VAR is not stationary."""
    if (root := decomposition.persistence(economy)[0]) < 1:
        return []
    return [
        f"Under P the estimated VAR is explosive, with a root of {root:.4f}, so term premia at "
        f"long maturities are unreliable. {remedy}"
    ]


def _real_roots(found: Maximum, curved: Curvature) -> tuple[Arrays, Arrays, list[str]]:
    """Estimates, errors, and notes on those that touch 1, 0 or each other."""
    values = np.asarray(found.parameters.q_eigenvalues)
    errors = np.asarray(curved.errors.q_eigenvalues)
    touching = -np.diff(values, prepend=1, append=0) < _AT_BOUND
    names = ["one", *(f"eigenvalue {number + 1}" for number in range(len(values))), "zero"]
    notes = [
        f"Under Q the maximum lies on a bound: {names[max(at, 1)]} equals "
        f"{names[at + 1 if at else 0]}. Standard errors hold it there."
        for at in map(int, np.flatnonzero(touching))
    ]
    errors = np.where(touching[:-1] | touching[1:], np.nan, errors)
    return {"q_eigenvalues": values}, {"q_eigenvalues": errors}, notes


def _general_roots(
    found: Maximum, curved: Curvature, data: Moments
) -> tuple[Arrays, Arrays, list[str]]:
    """Estimates, errors by the delta method, and a note on those at the disc's edge."""
    drift, coefficients = jax.tree.leaves(found.parameters[:2])
    moves = [_STEP * np.nan_to_num(each) for each in jax.tree.leaves(curved.deviations[:2])]
    estimates = _from_polynomial(drift, coefficients)
    above, below = (
        _from_polynomial(drift + sign * moves[0], coefficients + sign * moves[1])
        for sign in (1, -1)
    )
    step = 2 * _STEP if np.isfinite(curved.shortfall) else np.nan
    errors = {name: np.linalg.norm(above[name] - below[name], axis=0) / step for name in above}
    disc, bound = data.disc, _at_edge(found, data)
    assert disc is not None
    real = np.abs(estimates["q_imaginary"]) < _REAL_WITHIN
    estimates["q_imaginary"] = np.where(real, 0.0, estimates["q_imaginary"])
    errors["q_eigenvalues"][bound] = errors["q_imaginary"][bound | real] = np.nan
    if real.all():
        del errors["q_imaginary"]
    notes = [
        f"Under Q the maximum lies on a bound: {bound.sum()} of the eigenvalues reach the edge of "
        f"the disc from {disc.center - disc.radius:.4f} to {disc.center + disc.radius:.4f}, beyond "
        "which these maturities could not hold the short rate or the long end in place. Standard "
        "errors hold them there. Fewer factors, or a wider range of maturities, may free them."
    ]
    return estimates, errors, notes if bound.any() else []


@in_float64
def maximum_groups(
    spec: Specification, free: np.ndarray, eigenvalues: str
) -> tuple[dict[str, xr.Dataset], list[str]]:
    """The groups of a `TermStructureFit`, and notes on its estimates."""
    data, found = _unrestricted(spec, eigenvalues)
    found = found if free.all() else _highest(data, free)
    found, curved = jax.device_get((found, _curvature(found, data, free)))
    values, errors, notes = (
        _real_roots(found, curved) if data.disc is None else _general_roots(found, curved, data)
    )
    estimates, errors = found.parameters._asdict() | values, curved.errors._asdict() | errors
    errors["prices"] = np.where(free, errors["prices"], np.nan)
    table = estimates_group(estimates, errors, spec)
    observations = spec.yields.iloc[1:].count().sum()
    table["loglik"] = float(found.loglik) - observations * np.log(12 / spec.period)
    table["shortfall"] = float(curved.shortfall)
    arrays = found.curve._asdict() | estimates
    notes += explosive_notes(
        _p_economy(arrays), "Restrict the risk prices, or sample the posterior."
    )
    return curve_groups(arrays, spec) | {"estimates": table}, notes
