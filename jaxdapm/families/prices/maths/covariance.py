"""Standard errors for any estimator, from its first-order expansion.

Every estimator's error is linear in the errors g of the VAR's Ψ̂ and vech Σ̂ᵤ, and in each asset's
scores a[i] = Σₜ (x e, e² − σ²):

    δ shared = G g + Σᵢ H[i] a[i]          δ own[i] = L[i] a[i] + M[i] δ shared

So three things settle all variances: Var a[i], Cov(a[i], δ shared) and Var δ shared. The kinds of
standard error differ only in how they estimate these, and none needs a matrix of N² entries.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float

from jaxdapm.families.prices.maths.algebra import bordered, vech
from jaxdapm.families.prices.maths.parameters import Parameters
from jaxdapm.families.prices.maths.problem import Moments, Panel, masked, regressors


class Expansion(NamedTuple):
    """G, H, L and M.

    Trailing parameters that the betas do not depend on may be left out: Σᵤ of the shared, and the
    residual variance of an asset's own.
    """

    shared_by_var: Float[Array, "shared var"]
    shared_by_score: Float[Array, "asset shared score"]
    own_by_score: Float[Array, "asset own score"]
    own_by_shared: Float[Array, "asset own shared"]


class Noise(NamedTuple):
    """Var a[i], Cov(a[i], δ shared) and Var δ shared."""

    scores: Float[Array, "asset score score"]
    cross: Float[Array, "asset score shared"]
    shared: Float[Array, "shared shared"]


class Covariances(NamedTuple):
    """Of the shared parameters, and of each asset's betas and its row of B′Λ."""

    shared: Float[Array, "shared shared"]
    betas: Float[Array, "asset factor factor"]
    premia: Float[Array, "asset term term"]


def var_covariance(moments: Moments, parameters: Parameters) -> Float[Array, "var var"]:
    """Var g under normality: Σᵤ ⊗ (Σ W W′)⁻¹, and (σ_ac σ_bd + σ_ad σ_bc) / T for Σ̂ᵤ."""
    cov = parameters.innovation_cov
    a, b = np.tril_indices(len(cov))
    fourth = cov[np.ix_(a, a)] * cov[np.ix_(b, b)] + cov[np.ix_(a, b)] * cov[np.ix_(b, a)]
    return block_diag(jnp.kron(cov, moments.lag_inverse), fourth / moments.dates)


def score_covariance(
    moments: Moments, variance: Float[Array, " asset"]
) -> Float[Array, "asset score score"]:
    """Var a[i] under normality: σ² Q and 2 T σ⁴."""
    block = variance[:, None, None] * moments.gram
    return bordered(block, jnp.zeros_like(block[:, 0]), 2 * moments.counts * variance**2)


def independent(moments: Moments, parameters: Parameters, expansion: Expansion) -> Noise:
    """The paper's assumptions: residuals homoskedastic and independent across assets."""
    by_var, by_score = expansion.shared_by_var, expansion.shared_by_score
    scores = score_covariance(moments, parameters.residual_variance)
    cross = scores @ by_score.mT
    shared = by_var @ var_covariance(moments, parameters) @ by_var.T
    return Noise(scores, cross, shared + jnp.einsum("ips,isq->pq", by_score, cross))


def _residuals(
    panel: Panel, moments: Moments, x: Array, coefficients: Array
) -> tuple[Float[Array, "date asset"], Float[Array, "date asset"]]:
    """e and e² − σ², zero where a return is missing."""
    errors = masked(panel, panel.returns - x @ coefficients.T)
    variance = jnp.sum(errors**2, axis=0) / moments.counts
    return errors, masked(panel, errors**2 - variance[None])


def correlated(
    panel: Panel,
    moments: Moments,
    parameters: Parameters,
    expansion: Expansion,
    coefficients: Float[Array, "asset regressor"],
) -> Noise:
    """Shanken's (1992) assumptions: homoskedastic, with any Σₑ. The panel must be balanced.

    Σᵢⱼ σᵢⱼ H[i] Q H[j]′ is the mean over dates of h Q h′, where h = Σᵢ e[i] H[i].
    """
    by_var, by_score = expansion.shared_by_var, expansion.shared_by_score
    errors, excess = _residuals(panel, moments, regressors(panel, moments.dynamics), coefficients)
    pooled = jnp.einsum("ti,ipa->tpa", errors, by_score[:, :, :-1])
    scaled = pooled @ moments.gram[0] / moments.dates
    by_variance = excess @ by_score[:, :, -1]
    shared = by_var @ var_covariance(moments, parameters) @ by_var.T
    shared += jnp.einsum("tpa,tqa->pq", scaled, pooled) + by_variance.T @ by_variance
    cross = [jnp.einsum("ti,tpa->iap", errors, scaled), (excess.T @ by_variance)[:, None]]
    scores = score_covariance(moments, jnp.mean(errors**2, axis=0))
    scores = scores.at[:, -1, -1].set(jnp.sum(excess**2, axis=0))
    return Noise(scores, jnp.concatenate(cross, axis=1), shared)


def robust(
    panel: Panel,
    moments: Moments,
    expansion: Expansion,
    coefficients: Float[Array, "asset regressor"],
) -> Noise:
    """Sums over dates of products of influences: any heteroskedasticity and any Σₑ."""
    by_score = expansion.shared_by_score
    x = regressors(panel, moments.dynamics)
    errors, excess = _residuals(panel, moments, x, coefficients)
    lagged, innovations = jnp.split(x, [len(moments.lag_inverse)], axis=1)
    on_dynamics = innovations[:, :, None] * (lagged @ moments.lag_inverse)[:, None]
    on_cov = innovations[:, :, None] * innovations[:, None] - moments.innovation_cov[None]
    on_var = jnp.concatenate([on_dynamics.reshape(len(x), -1), vech(on_cov) / moments.dates], 1)
    influence = on_var @ expansion.shared_by_var.T + excess @ by_score[:, :, -1]
    influence += sum(x[:, [a]] * (errors @ by_score[:, :, a]) for a in range(x.shape[1]))
    scores = bordered(
        jnp.einsum("ti,tab->iab", errors**2, x[:, :, None] * x[:, None]),
        (errors * excess).T @ x,
        jnp.sum(excess**2, axis=0),
    )
    cross = [
        jnp.einsum("ti,tap->iap", errors, x[:, :, None] * influence[:, None]),
        (excess.T @ influence)[:, None],
    ]
    return Noise(scores, jnp.concatenate(cross, axis=1), influence.T @ influence)


def propagate(
    parameters: Parameters, expansion: Expansion, noise: Noise, intercept: bool = False
) -> Covariances:
    """The covariances of the estimates. For the premia, δ(Λ′β) = Λ′ δβ + δΛ′ β (A.5).

    An `intercept` is the last shared parameter, and a part of every premium.
    """

    def covariance(by_score: Array, by_shared: Array) -> Array:
        with_scores = by_score @ noise.scores + by_shared @ noise.cross.mT
        with_shared = by_score @ noise.cross + by_shared @ noise.shared
        return with_scores @ by_score.mT + with_shared @ by_shared.mT

    prices, betas = parameters.prices, parameters.betas
    factors, terms = prices.shape
    by_score, by_shared = expansion.own_by_score[:, :factors], expansion.own_by_shared[:, :factors]
    by_prices = jnp.einsum("ik,ab->iakb", betas, jnp.eye(terms, dtype=betas.dtype))
    premia_by_shared = (
        (prices.T @ by_shared).at[:, :, : prices.size].add(by_prices.reshape(len(betas), terms, -1))
    )
    if intercept:
        premia_by_shared = premia_by_shared.at[:, 0, -1].add(1)
    return Covariances(
        noise.shared,
        covariance(by_score, by_shared),
        covariance(prices.T @ by_score, premia_by_shared),
    )
