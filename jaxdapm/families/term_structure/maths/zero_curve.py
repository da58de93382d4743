"""Zero-coupon yields from a fitted curve's parameters, from par yields, and between maturities."""

import numpy as np
from jaxtyping import Float, Int
from scipy.interpolate import CubicSpline

_NEWTON_STEPS = 30


def svensson(
    betas: Float[np.ndarray, "date 4"],
    taus: Float[np.ndarray, "date 2"],
    years: Float[np.ndarray, " maturity"],
) -> Float[np.ndarray, "date maturity"]:
    """β₀ + β₁ s(τ₁) + β₂ h(τ₁) + β₃ h(τ₂), where s = (1 − e^(−m/τ)) τ/m and h = s − e^(−m/τ)."""
    scaled = years / taus[..., None]
    slopes = -np.expm1(-scaled) / scaled
    humps = slopes - np.exp(-scaled)
    return betas[:, :1] + betas[:, 1:2] * slopes[:, 0] + np.sum(betas[:, 2:, None] * humps, axis=1)


def interpolation(
    known: Int[np.ndarray, " known"], wanted: Int[np.ndarray, " wanted"]
) -> Float[np.ndarray, "wanted known"]:
    """The weights of a natural cubic spline, which goes on as a straight line past either end."""
    spline = CubicSpline(known, np.eye(len(known)), bc_type="natural")
    inside = np.clip(wanted, known[0], known[-1])
    weights = spline(inside) + (wanted - inside)[:, None] * spline(inside, 1)
    exact = wanted[:, None] == known
    return np.where(exact.any(axis=1, keepdims=True), exact, weights)


def from_par(
    par: Float[np.ndarray, "date bond"], months: Int[np.ndarray, " bond"], coupons: int
) -> Float[np.ndarray, "date bond"]:
    """The zero yields at which each bond is worth its principal; NaN where there are none.

    Coupons between the quoted maturities are discounted on the spline through these yields, so all
    are solved for together. A first coupon is paid for the time that it covers, which makes a
    bill's yield one of simple interest. Rates are annual decimals, and `months` ascend.
    """
    spacing, grid = 12 // coupons, np.arange(1, months[-1] + 1)
    paying = (grid <= months[:, None]) & ((months[:, None] - grid) % spacing == 0)
    dues = grid[paying.any(axis=0)]
    accrual = paying[:, dues - 1] * np.minimum(dues, spacing) / 12
    flows = par[..., None] * accrual + (dues == months[:, None])
    exponents = -dues[:, None] / 12 * interpolation(months, dues)
    zeros = par.copy()
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            values = flows * np.exp(zeros @ exponents.T)[:, None]
            excess = values.sum(axis=2) - 1
            open_ = np.abs(excess).max(axis=1) > 1e-13
            if not open_.any():
                break
            step = np.linalg.pinv(values[open_] @ exponents) @ excess[open_, :, None]
            zeros[open_] -= np.clip(step[..., 0], -0.1, 0.1)
    return np.where(np.abs(excess).max(axis=1, keepdims=True) < 1e-10, zeros, np.nan)
