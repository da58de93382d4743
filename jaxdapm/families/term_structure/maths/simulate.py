"""Simulated yields, and the two designs of the paper's appendix F."""

from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.errors import require_choice
from jaxdapm.families.term_structure.maths import likelihood, pricing
from jaxdapm.families.term_structure.maths.likelihood import Parameters
from jaxdapm.families.term_structure.maths.pricing import Bonds
from jaxdapm.kernels.random import variates

Design = Literal["restricted", "unrestricted"]

MATURITIES = (12, 24, 36, 48, 60, 84, 120)
WEIGHTS = (
    (0.159, 0.158, 0.152, 0.146, 0.140, 0.129, 0.117),
    (-0.526, -0.274, -0.076, 0.080, 0.190, 0.347, 0.474),
)
"""The level and slope of US yields of those maturities, 1990 to 2007."""

_PRICES = {
    "restricted": (0.0, 0.0, 0.0, 0.0, -0.0375, 0.0),
    # The paper prints λ0 = (0.1, 0.1)/1200, but its Table A.1 comes from this sign.
    "unrestricted": (0.1 / 1200, -0.1 / 1200, -0.1, 0.1, -0.1, -0.1),
}


def design(name: Design) -> tuple[Parameters, Bonds]:
    """The parameters and bonds of a two-factor monthly design, as NumPy arrays."""
    require_choice("design", name, _PRICES)
    values = 4.9e-5, (0.9916, 0.9750), ((2.2e-4, 0), (0.6e-4, 1.2e-4)), 2 / 120_000, _PRICES[name]
    parameters = Parameters._make(np.array(value, float) for value in values)
    return parameters, pricing.bonds(np.array(WEIGHTS), MATURITIES)


def _stationary_draw(dynamics: Array, shock_root: Array, normals: Array) -> Array:
    size, transition = len(normals), dynamics[1:].T
    mean = jnp.linalg.solve(jnp.eye(size) - transition, dynamics[0])
    variance = jnp.linalg.solve(
        jnp.eye(size**2) - jnp.kron(transition, transition), (shock_root @ shock_root.T).ravel()
    )
    return mean + jnp.linalg.cholesky(variance.reshape(size, size)) @ normals


def simulate(
    key: PRNGKeyArray,
    parameters: Parameters,
    bonds: Bonds,
    dates: int,
    first: Float[Array, " factor"] | None = None,
) -> Float[Array, "date maturity"]:
    """Yields in decimals per period. The factors start at `first`, or from their stationary law."""
    loadings = pricing.loadings(parameters.q_eigenvalues, bonds)
    curve = pricing.curve(parameters.q_drift, loadings, parameters.shock_root, bonds)
    dynamics = likelihood.p_dynamics(curve, parameters.prices)
    size, maturities = bonds.weights.shape
    normals = variates.normal(key, (dates, size + maturities), dynamics.dtype)
    if first is None:
        first = _stationary_draw(dynamics, parameters.shock_root, normals[0, :size])

    def step(state: Array, shock: Array) -> tuple[Array, Array]:
        return dynamics[0] + state @ dynamics[1:] + shock, state

    shocks = jnp.roll(normals[:, :size], -1, axis=0) @ parameters.shock_root.T
    _, factors = jax.lax.scan(step, first, shocks)
    # Errors lie in the directions that W does not see, so the factors are priced exactly.
    seen, _ = jnp.linalg.qr(bonds.weights.T)
    errors = normals[:, size:] - normals[:, size:] @ seen @ seen.T
    return curve.yields[:1] + factors @ curve.yields[1:] + parameters.error_sd * errors
