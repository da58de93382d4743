"""Bond yields as affine functions of observed factors, in Joslin, Singleton and Zhu's form.

Their latent factors have the transition diag(φ) under Q, whose loadings become collinear as two
eigenvalues meet. We use the same model in another basis,

    Z[t+1] = k∞ e₁ + J Z[t] + shock,    r[t] = Z₁[t],    J = diag(φ) with ones above the diagonal,

where the loadings are divided differences of theirs and k∞ keeps its meaning. Nothing is divided by
1 − φ or φᵢ − φⱼ, so unit and repeated roots are ordinary points.

In the general form J − I is the companion matrix of a `Polynomial`, so Z holds the short rate
and its expected differences. The drift is that of the last of them, k∞ (1 − φ₂) ⋯ (1 − φₙ).

Rates are decimals per period. An affine map is a matrix C over (term, ...) that acts as (1, X′) C,
so the risk prices (λ0, λ1)′ flatten to the paper's vec(λ0, λ1).
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxdapm.families.term_structure.maths.roots import Polynomial, Roots, transition


class Bonds(NamedTuple):
    """The yields that are observed, and the portfolios X = W y of them that are priced exactly.

    Attributes:
        averaging: row j holds 1/mⱼ in its first mⱼ places, for a maturity of mⱼ periods.
    """

    weights: Float[Array, "factor maturity"]
    averaging: Float[Array, "maturity horizon"]


class Loadings(NamedTuple):
    """All that the eigenvalues φ alone determine.

    Attributes:
        slopes, short_rate, transition: B, δ₁ and ΦQ, in terms of X.
        drift: the latent form's intercept of each yield, for each unit of k∞.
        convexity: what that intercept loses for each unit of ΣΣ′.
        impulse: the move in X when the element of Z that drifts rises by one.
    """

    q_eigenvalues: Roots
    slopes: Float[Array, "maturity factor"]
    short_rate: Float[Array, " factor"]
    transition: Float[Array, "factor factor"]
    drift: Float[Array, " maturity"]
    convexity: Float[Array, "maturity factor factor"]
    impulse: Float[Array, " factor"]


class Curve(NamedTuple):
    """The model under Q, given k∞, φ and Σ: affine maps to the yields, r[t] and E^Q X[t+1]."""

    q_drift: Float[Array, ""]
    q_eigenvalues: Roots
    shock_root: Float[Array, "factor factor"]
    yields: Float[Array, "term maturity"]
    short_rate: Float[Array, " term"]
    q_dynamics: Float[Array, "term factor"]


def bonds(weights: Float[np.ndarray, "factor maturity"], periods: Sequence[int]) -> Bonds:
    """The bonds that mature in `periods`."""
    lengths = np.asarray(periods)[:, None]
    averaging = (np.arange(lengths.max())[None] < lengths) / lengths
    return Bonds(np.asarray(weights, float), averaging)  # type: ignore[arg-type]


def _power_sums(matrix: Float[Array, "n n"], count: int) -> Float[Array, "count n"]:
    """S[k] = e₁′(I + J + … + J^(k−1)) for k < count, doubling by S[n+k] = S[n] + S[k] Jⁿ."""
    # The sum is the last row of a power of [[J, 0], [e₁′, 1]], so one product doubles the table.
    size = len(matrix)
    basis = jnp.eye(size + 1, dtype=matrix.dtype)
    power = jnp.pad(matrix, (0, 1)).at[-1].set(basis[0] + basis[-1])
    sums = basis[-1:]
    while len(sums) < count:
        sums = jnp.concatenate([sums, sums[: count - len(sums)] @ power])
        power = power @ power
    return sums[:, :-1]


def loadings(q_eigenvalues: Roots, bonds: Bonds) -> Loadings:
    """Price the bonds in the latent basis, and rotate to X.

    y(m) = mean over k < m of  k∞ S[k]₁ − ½ S[k] Var(shock) S[k]′ + e₁′ Jᵏ Z
    """
    latent = transition(q_eigenvalues)
    identity = jnp.eye(len(latent), dtype=latent.dtype)
    drifting = -1 if isinstance(q_eigenvalues, Polynomial) else 0
    sums = _power_sums(latent, bonds.averaging.shape[1])
    mean_sums = bonds.averaging @ sums
    slopes = identity[:1] + mean_sums @ (latent - identity)  # as e₁′Jᵏ = S[k+1] − S[k]
    to_factors = bonds.weights @ slopes
    to_latent = jnp.linalg.inv(to_factors)
    durations = sums @ to_latent
    squares = durations[:, :, None] * durations[:, None, :]
    return Loadings(
        q_eigenvalues,
        slopes @ to_latent,
        to_latent[0],
        identity + to_factors @ (latent - identity) @ to_latent,
        mean_sums[:, drifting],
        jnp.tensordot(bonds.averaging, squares, 1) / 2,
        to_factors[:, drifting],
    )


def convexity(loadings: Loadings, shock_root: Float[Array, "factor factor"]) -> Array:
    """How far Jensen's inequality lowers each yield's intercept in the latent form."""
    return jnp.tensordot(loadings.convexity, shock_root @ shock_root.T, 2)


def curve(
    q_drift: Float[Array, ""],
    loadings: Loadings,
    shock_root: Float[Array, "factor factor"],
    bonds: Bonds,
) -> Curve:
    """Add the intercepts. With a the latent form's, X − Wa is linear in Z, so A = a − BWa."""
    intercepts = q_drift * loadings.drift - convexity(loadings, shock_root)
    origin = bonds.weights @ intercepts

    def affine(value_at_origin: Array, slopes: Array) -> Array:
        return jnp.concatenate([(value_at_origin - slopes @ origin)[None], slopes.T])

    return Curve(
        q_drift,
        loadings.q_eigenvalues,
        shock_root,
        affine(intercepts, loadings.slopes),
        affine(jnp.zeros_like(q_drift), loadings.short_rate),
        affine(origin + q_drift * loadings.impulse, loadings.transition),
    )
