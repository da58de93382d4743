"""The Gibbs sampler: ν, then λ and the missing returns, then γ, then Ω⁻¹."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdapm.families.sur.maths import likelihood
from jaxdapm.families.sur.maths.coefficients import Conditional, Moments
from jaxdapm.families.sur.maths.problem import Prior, Problem
from jaxdapm.inference.gibbs.sweep import Block, exact, gibbs
from jaxdapm.inference.sampler import Named, Sampler
from jaxdapm.kernels.random import variates, wishart


class Position(NamedTuple):
    """Γ, the whitener of Ω and ν, with what a sweep derives from them. Unused parts are None.

    Attributes:
        distances: εₜ′Ω⁻¹εₜ at the start of the sweep.
        moments, total_weight: all that later blocks need of λ and the missing returns.
    """

    coefficients: Float[Array, "regressor asset"]
    whitener: Float[Array, "asset asset"]
    nu: Float[Array, ""] | None = None
    distances: Float[Array, " date"] | None = None
    moments: Moments | None = None
    total_weight: Float[Array, ""] | None = None


class Sweep:
    """The conditionals of one problem."""

    def __init__(self, problem: Problem) -> None:
        self.data, self.prior, grid = problem
        self.conditional = Conditional(self.prior)
        self.tails = None if grid is None else likelihood.Tails(self.data, grid)
        self.learns_nu = grid is not None and len(grid) > 1
        self.has_latents = grid is not None or self.data.gaps is not None
        self.ones = jnp.ones(len(self.data.returns))
        self.unweighted = self.conditional.moments(*self.data[:2], self.ones)

    @property
    def blocks(self) -> list[Block]:
        """The first three together draw (ν, λ, missing returns) given γ and Ω."""
        steps = {
            "distances": self.tails and self.measure,
            "nu": self.learns_nu and self.draw_nu,
            "latents": self.has_latents and self.draw_latents,
            "coefficients": self.draw_coefficients,
            "precision": self.draw_precision,
        }
        return [exact(name, draw) for name, draw in steps.items() if callable(draw)]

    def position(self, coefficients: Array, whitener: Array, nu: Array | None) -> Position:
        """A position at these parameters. The next sweep fills in the rest."""
        position = Position(coefficients, whitener)
        if self.has_latents:
            position = position._replace(moments=self.unweighted)
        if self.tails:
            position = position._replace(nu=nu, distances=self.ones, total_weight=self.ones.sum())
        return position

    def start(self, key: PRNGKeyArray) -> Position:
        """Γ from its law given a diagonal Ω that is too large, so that the chains start apart."""
        coefficient_key, nu_key = jax.random.split(key)
        squares = jnp.diag(self.prior.inverse_scale + self.unweighted.yy)
        whitener = jnp.diag(jnp.sqrt(len(self.ones) / squares))
        nu = None
        if self.tails:
            nu = self.tails.grid[variates.categorical(nu_key, jnp.ones_like(self.tails.grid))]
        coefficients = self.conditional.draw(coefficient_key, self.unweighted, whitener)
        return self.position(coefficients, whitener, nu)

    def moments(self, position: Position) -> Moments:
        """Of the completed and weighted data."""
        return self.unweighted if position.moments is None else position.moments

    def measure(self, key: PRNGKeyArray, position: Position) -> Position:
        """The distances, which the next two blocks share."""
        return position._replace(distances=likelihood.errors(self.data, *position[:2]).distances)

    def draw_nu(self, key: PRNGKeyArray, position: Position) -> Position:
        """ν | γ, Ω."""
        assert self.tails and position.distances is not None
        return position._replace(nu=self.tails.draw(key, position.distances))

    def draw_latents(self, key: PRNGKeyArray, position: Position) -> Position:
        """λ | ν, γ, Ω, and the missing returns given λ too."""
        weight_key, fill_key = jax.random.split(key)
        weights = self.ones
        if self.tails:
            assert position.nu is not None and position.distances is not None
            weights = self.tails.draw_weights(weight_key, position.nu, position.distances)
            position = position._replace(total_weight=weights.sum())
        returns = likelihood.fill(fill_key, self.data, *position[:2], weights)
        moments = self.conditional.moments(returns, self.data.regressors, weights)
        return position._replace(moments=moments)

    def draw_coefficients(self, key: PRNGKeyArray, position: Position) -> Position:
        """γ | Ω, λ."""
        drawn = self.conditional.draw(key, self.moments(position), position.whitener)
        return position._replace(coefficients=drawn)

    def precision_law(self, position: Position) -> tuple[Array, Array]:
        """Ω⁻¹ | γ, λ is Wishart with ρ₀ + T degrees and inverse scale R₀⁻¹ + Σ λₜ εₜ εₜ′."""
        scatter = self.moments(position).scatter(position.coefficients)
        return self.prior.df + len(self.ones), self.prior.inverse_scale + scatter

    def draw_precision(self, key: PRNGKeyArray, position: Position) -> Position:
        """Ω⁻¹ | γ, λ, and then its scale together with that of λ."""
        if not self.tails:
            return position._replace(whitener=wishart.draw(key, *self.precision_law(position)))
        wishart_key, scale_key = jax.random.split(key)
        whitener = wishart.draw(wishart_key, *self.precision_law(position))
        return _rescale(scale_key, position._replace(whitener=whitener), self.prior, len(self.ones))


def _rescale(key: PRNGKeyArray, position: Position, prior: Prior, dates: int) -> Position:
    """Move to (c λ, Ω⁻¹ / c), which the likelihood cannot tell from (λ, Ω⁻¹).

    With many assets, λ and the scale of Ω pin each other down, and alternating between them crawls.
    With the Jacobian, u = log c has the log density a u − b eᵘ − d e⁻ᵘ, where a = (T ν − D ρ₀)/2,
    b = ν Σλ / 2 and d = tr(R₀⁻¹ Ω⁻¹)/2. A logistic law around its mode is the Metropolis proposal.
    """
    _, whitener, nu, _, moments, total_weight = position
    assert nu is not None and moments is not None and total_weight is not None
    a = (dates * nu - len(whitener) * prior.df) / 2
    b, d = nu * total_weight / 2, jnp.sum((whitener @ prior.inverse_scale) * whitener) / 2
    curvature = jnp.sqrt(a**2 + 4 * b * d)
    mode = jnp.log(jnp.where(a > 0, (curvature + a) / (2 * b), 2 * d / (curvature - a)))
    width = 0.6 / jnp.sqrt(curvature)

    def log_ratio(u: Array) -> Array:
        standard = jnp.abs(u - mode) / width
        return (
            a * u - b * jnp.exp(u) - d * jnp.exp(-u) + standard + 2 * jnp.log1p(jnp.exp(-standard))
        )

    quantile, threshold = variates.uniform(key, (2,), whitener.dtype)
    proposal = mode + width * jnp.log(quantile / (1 - quantile))
    accept = jnp.log(threshold) < log_ratio(proposal) - log_ratio(jnp.zeros_like(proposal))
    factor = jnp.exp(jnp.where(accept, proposal, 0))
    return position._replace(
        whitener=whitener / jnp.sqrt(factor),
        moments=moments.times(factor),
        total_weight=total_weight * factor,
    )


def record(position: Position) -> Named:
    """Ω is most of a draw, so its whitener is kept as a packed triangle in single precision."""
    whitener = position.whitener
    kept = {
        "coefficients": position.coefficients,
        "residual_scale": jnp.linalg.norm(wishart.covariance_root(whitener), axis=1),
        "whitener": whitener[np.tril_indices(len(whitener))].astype(jnp.float32),
    }
    return kept if position.nu is None else kept | {"nu": position.nu}


def build(problem: Problem, warmup: Int[Array, ""]) -> Sampler:
    """The sampler, for the runner."""
    sweep = Sweep(problem)
    return gibbs(sweep.blocks, sweep.start, warmup, record)
