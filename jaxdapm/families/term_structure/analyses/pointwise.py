"""The law of each date's yields given the date before, at draws of the posterior."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from jaxdapm.families.term_structure.analyses.views import Views
from jaxdapm.families.term_structure.maths import decomposition, pricing
from jaxdapm.families.term_structure.maths.roots import Polynomial
from jaxdapm.inference.runtime.compiling import one_off
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.results.labelling import frame_array, pooled
from jaxdapm.results.pointwise import Pointwise

MEANING = "The density of a date's yields, in their own units, given those of the date before."
_NUMBERS_AT_ONCE = 2**20


@one_off
def _curves(drifts: Array, polynomials: Array, shock_roots: Array, bonds: pricing.Bonds) -> Any:
    def curve(draw: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        found = pricing.curve(draw[0], pricing.loadings(Polynomial(draw[1]), bonds), draw[2], bonds)
        return found.yields, found.q_dynamics

    return jax.lax.map(curve, (drifts, polynomials, shock_roots))


@in_float64
def _laws(views: Views, draws: xr.Dataset) -> tuple[np.ndarray, ...]:
    """(A, B)′, (μ, Φ)′, Σ and σₑ over (draw, ...), in the units of the yields."""
    arrays = {name: pooled(values.to_numpy()) for name, values in draws.items()}
    weights, scale, count = views.weights, views.settings["scale"], len(arrays["error_sd"])
    size, roots = len(weights), arrays["q_eigenvalues"] + 1j * arrays.get("q_imaginary", 0)
    polynomials = np.eye(size + 1, dtype=complex)[np.zeros(count, int)]
    for root in roots.T:
        polynomials = np.roll(polynomials, 1, axis=1) - (root - 1)[:, None] * polynomials
    shock_roots = np.zeros((count, size, size))
    shock_roots[:, *np.tril_indices(size)] = arrays["shock_root"]
    drifts = arrays["q_drift"] * decomposition.drift_ratio(roots) / scale
    bonds = pricing.bonds(weights.to_numpy(), list(weights.columns // views.settings["period"]))
    found = _curves(drifts, polynomials[:, :-1].real, shock_roots / scale, bonds)
    loadings, dynamics = (np.asarray(each) * np.r_[scale, np.ones(size)][:, None] for each in found)
    dynamics += arrays["prices"].reshape(dynamics.shape)
    return loadings, dynamics, shock_roots, arrays["error_sd"]


def _in_parts(views: Views, draws: xr.Dataset) -> Iterator[tuple[np.ndarray, ...]]:
    laws, step = _laws(views, draws), max(1, _NUMBERS_AT_ONCE // views.yields.size)
    for first in range(0, len(laws[0]), step):
        yield tuple(each[first : first + step] for each in laws)


def _log_likelihood(views: Views, draws: xr.Dataset) -> Float[np.ndarray, "chain draw date"]:
    yields, weights = views.yields.to_numpy()[1:], views.weights.to_numpy()
    states, seen = (
        np.insert(views.factors.to_numpy(), 0, 1, axis=1),
        (~np.isnan(yields)).sum(axis=1),
    )
    constant = (np.linalg.slogdet(weights @ weights.T)[1] - seen * np.log(2 * np.pi)) / 2
    found = []
    for loadings, dynamics, shock_root, error_sd in _in_parts(views, draws):
        shocks = (states[1:, 1:] - states[:-1] @ dynamics) @ np.linalg.inv(shock_root).mT
        errors = np.nansum((yields - states[1:] @ loadings) ** 2, axis=2) / error_sd[:, None] ** 2
        scales = np.linalg.slogdet(shock_root)[1][:, None] + np.outer(
            np.log(error_sd), seen - len(weights)
        )
        found.append(constant - scales - (np.sum(shocks**2, axis=2) + errors) / 2)
    return np.concatenate(found).reshape(draws.sizes["chain"], draws.sizes["draw"], -1)


def _replicate(views: Views, draws: xr.Dataset, seed: int) -> dict[str, np.ndarray]:
    rng, lagged = (
        np.random.default_rng(seed),
        np.insert(views.factors.to_numpy()[:-1], 0, 1, axis=1),
    )
    priced, found = np.linalg.qr(views.weights.to_numpy().T).Q, []
    for loadings, dynamics, shock_root, error_sd in _in_parts(views, draws):
        factors = lagged @ dynamics
        factors += rng.standard_normal(factors.shape) @ shock_root.mT
        errors = rng.standard_normal((*factors.shape[:2], len(priced))) * error_sd[:, None, None]
        found.append(
            loadings[:, :1] + factors @ loadings[:, 1:] + errors - errors @ priced @ priced.T
        )
    shape = draws.sizes["chain"], draws.sizes["draw"], len(lagged), -1
    return {"yields": np.concatenate(found).reshape(shape)}


def pointwise(views: Views) -> Pointwise:
    """For ArviZ: from the second date, and replicated one step ahead."""
    return Pointwise(
        xr.Dataset({"yields": frame_array(views.yields.iloc[1:], "maturity")}),
        lambda draws: _log_likelihood(views, draws),
        lambda draws, seed: _replicate(views, draws, seed),
        MEANING,
    )
