"""What draws of the model imply: bond prices, expectations and excess returns (appendices B, G).

Each quantity is an affine map of the factors, over (draw, term), in decimals per period. This runs
in NumPy, so that asking a fit about a new maturity compiles nothing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

Affine = Float[np.ndarray, "draw term"]


class Economy(NamedTuple):
    """X[t+1] = μ + Φ X[t] + Σ ε and r[t] = δ₀ + δ₁′X[t] under one measure.

    Attributes:
        dynamics: (μ, Φ)′.
        return_variance: of the errors in bonds' one-period returns, in a model that has them.
    """

    dynamics: Float[np.ndarray, "draw term factor"]
    shock_root: Float[np.ndarray, "draw factor factor"]
    short_rate: Affine
    return_variance: float = 0.0


def expect(economy: Economy, affine: Affine, horizon: int = 1) -> Affine:
    """Eₜ of the quantity `horizon` periods on."""
    for _ in range(horizon):
        ahead = np.einsum("dtf,df->dt", economy.dynamics, affine[:, 1:])
        ahead[:, 0] += affine[:, 0]
        affine = ahead
    return affine


def _shock_variance(economy: Economy, affine: Affine) -> Float[np.ndarray, " draw"]:
    exposure = np.einsum("dfg,df->dg", economy.shock_root, affine[:, 1:])
    return np.einsum("dg,dg->d", exposure, exposure)


def forecast_variance(economy: Economy, affine: Affine, horizon: int) -> Float[np.ndarray, " draw"]:
    """Varₜ of the quantity `horizon` periods on: b′ (Σᵢ Φⁱ ΣΣ′ Φⁱ′) b."""
    variance = np.zeros(len(affine))
    for _ in range(horizon):
        variance += _shock_variance(economy, affine)
        affine = expect(economy, affine)
    return variance


def log_prices(economy: Economy, maturities: Sequence[int]) -> list[Affine]:
    """p(m+1) = −r + E p(m) + ½ Var p(m) from p(0) = 0: the recursions for 𝒜 and ℬ."""
    price = np.zeros_like(economy.short_rate)
    found = {0: price}
    for maturity in range(1, max(maturities) + 1):
        variance = _shock_variance(economy, price) + (maturity > 1) * economy.return_variance
        price = expect(economy, price) - economy.short_rate
        price[:, 0] += variance / 2
        if maturity in maturities:
            found[maturity] = price
    return [found[maturity] for maturity in maturities]


def forward_rate(economy: Economy, start: int, end: int) -> Affine:
    """The rate for a loan from `start` to `end` periods ahead; from 0 it is the yield."""
    near, far = log_prices(economy, [start, end])
    return (near - far) / (end - start)


def excess_return(q_economy: Economy, maturity: int, holding: int) -> tuple[Affine, Affine]:
    """rx = p[t+h](n − h) − p[t](n) + p[t](h), as its parts in X[t+h] and in X[t]."""
    sold, bought, safe = log_prices(q_economy, [maturity - holding, maturity, holding])
    return sold, safe - bought


def persistence(economy: Economy) -> Float[np.ndarray, " draw"]:
    """The largest modulus among the eigenvalues of Φ."""
    return np.abs(np.linalg.eigvals(economy.dynamics[:, 1:])).max(axis=1)


def eigenvalues(matrices: Float[np.ndarray, "*draw n n"]) -> Complex[np.ndarray, "*draw n"]:
    """By falling real part; of a complex pair, first the one above the real line."""
    return np.sort_complex(np.linalg.eigvals(matrices))[..., ::-1]


def polynomial_roots(coefficients: Float[np.ndarray, "*draw n"]) -> Complex[np.ndarray, "*draw n"]:
    """The `eigenvalues` that the coefficients of a `roots.Polynomial` stand for."""
    size = coefficients.shape[-1]
    last_row = np.eye(size)[:, -1:] * coefficients[..., None, :]
    return 1 + eigenvalues(np.eye(size, k=1) - last_row)


def drift_ratio(roots: Complex[np.ndarray, "*draw n"]) -> Float[np.ndarray, "*draw"]:
    """The general form's drift for each unit of k∞: (1 − φ₂) ⋯ (1 − φₙ), in modulus if complex."""
    gaps = 1 - roots[..., 1:]
    return np.where(gaps.imag == 0, gaps.real, np.abs(gaps)).prod(axis=-1)


def factor_variance(economy: Economy) -> Float[np.ndarray, "draw factor factor"]:
    """vec Var(X) = (I − Φ ⊗ Φ)⁻¹ vec(ΣΣ′); NaN where the VAR is not stationary."""
    stationary = (persistence(economy) < 1)[:, None, None]
    transposed = economy.dynamics[:, 1:] * stationary
    draws, size, _ = transposed.shape
    square = np.einsum("dki,dlj->dijkl", transposed, transposed).reshape(draws, size**2, -1)
    shocks = (economy.shock_root @ economy.shock_root.mT).reshape(draws, -1, 1)
    variance = np.linalg.solve(np.eye(size**2) - square, shocks).reshape(transposed.shape)
    return np.where(stationary, variance, np.nan)


def return_slopes(
    p_economy: Economy, q_economy: Economy, maturity: int, holding: int
) -> Float[np.ndarray, "draw factor"]:
    """The slopes of Eₜ rx on the factors, in units of the deviation of rx − Eₜ rx."""
    later, now = excess_return(q_economy, maturity, holding)
    slopes = (expect(p_economy, later, holding) + now)[:, 1:]
    return slopes / np.sqrt(forecast_variance(p_economy, later, holding))[:, None]


def r_squared(
    p_economy: Economy, q_economy: Economy, maturity: int, holding: int
) -> Float[np.ndarray, " draw"]:
    """The population R² of an excess return on the factors: Var(Eₜ rx) / Var(rx)."""
    slopes = return_slopes(p_economy, q_economy, maturity, holding)
    odds = np.einsum("df,dfg,dg->d", slopes, factor_variance(p_economy), slopes)
    return odds / (1 + odds)
