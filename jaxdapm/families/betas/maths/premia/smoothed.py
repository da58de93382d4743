"""Risk premia from each date's cross-section (B.4), and what they explain (Section F).

    y[i,t] = γ₀[t] + γ[t]′ β[i,t−1] + e[i,t],      e[i,t] ~ N(0, ω²[t])

One date cannot identify the paper's N × N covariance, so the errors are independent with one
variance, under a normal-inverse-gamma prior. This step does not feed back into the betas.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy import stats
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.families.betas.maths.problem import Problem
from jaxdapm.inference.runtime.compiling import compiled
from jaxdapm.kernels import conjugate, linalg
from jaxdapm.kernels.conjugate import NormalInverseGamma

PRIOR_DF = 4.0

DRAWS_PER_PATH = 4
"""Premia are cheap to draw and vary more than the betas, so each draw of the betas gets several."""


def prior(problem: Problem, scale: float) -> NormalInverseGamma:
    """Centered on zero. At a typical ω, γ has `scale` times the deviation of its factor.

    ω² is centered on the assets' mean residual variance, and γ₀ has `scale` times that deviation.
    """
    dates = len(problem.returns) - 1
    noise = jnp.exp(problem.guess[-1]).mean()
    variance = scale**2 * problem.loadings.var(axis=0).at[0].set(noise)
    law = NormalInverseGamma(
        jnp.zeros_like(variance),
        jnp.diag(noise / variance),
        jnp.asarray(PRIOR_DF),
        PRIOR_DF * noise,
    )
    return jax.tree.map(lambda leaf: jnp.repeat(leaf[..., None], dates, axis=-1), law)


def intercept_ordinate(law: NormalInverseGamma) -> Float[Array, " date"]:
    """The log density of γ₀ at zero: a Student-t, since ω² is integrated out."""
    unit = jnp.zeros_like(law.mean).at[0].set(1)
    variance = jnp.sum(linalg.solve_triangular(linalg.cholesky(law.precision), unit) ** 2, axis=0)
    return stats.t.logpdf(0, law.df, law.mean[0], jnp.sqrt(variance * law.squares / law.df))


class CrossSections(NamedTuple):
    """For each draw of the betas. Dates start with the second."""

    mean: Float[Array, "draw date coefficient"]
    premia: Float[Array, "draw repeat date coefficient"]
    log_bayes_factor: Float[Array, "draw date"]


@compiled
def regress(
    keys: PRNGKeyArray,
    problem: Problem,
    betas: Float[Array, "draw date factor asset"],
    scale: float,
) -> CrossSections:
    """Every date's posterior, on the assets observed then, for each draw of the betas."""
    before, observed = prior(problem, scale), problem.observed[1:].T

    def one(draw: tuple[Array, Array]) -> CrossSections:
        lagged = draw[1][:-1].T.astype(problem.returns.dtype)
        regressors = jnp.concatenate([jnp.ones_like(lagged[:, :1]), lagged], axis=1)
        after = conjugate.update(
            before, regressors * observed[:, None], problem.returns[1:].T, observed.sum(axis=0)
        )
        repeats = jax.random.split(draw[0], DRAWS_PER_PATH)
        premia = jax.vmap(lambda key: conjugate.draw(key, after)[0].T)(repeats)
        log_factor = intercept_ordinate(after) - intercept_ordinate(before)
        return CrossSections(after.mean.T, premia, log_factor)

    return jax.lax.map(one, (keys, betas))
