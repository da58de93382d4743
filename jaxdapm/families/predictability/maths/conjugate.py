"""The posterior under constant volatility, from the cross-products of (1, u, r, Δx).

A normal-inverse-Wishart law is that of two independent regressions: r on (1, u), and Δx on
(1, u, r). Written so, it stays conjugate when u is dropped from the first, which is the model with
a constant mean. Under the prior |Σ|^(−3/2), n dates leave the first n − 1 − (its regressors)
degrees of freedom, and the second n − 2.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, PRNGKeyArray

from jaxdapm.families.predictability.maths import products
from jaxdapm.families.predictability.maths.problem import Draw, Observations, Variant
from jaxdapm.families.predictability.maths.products import Triangle
from jaxdapm.kernels.random import variates


class Student(NamedTuple):
    """location + scale · t(df)."""

    location: Any
    scale: Any
    df: Any

    def log_density(self, value: Any) -> Array:
        """At `value`."""
        constant = gammaln((self.df + 1) / 2) - gammaln(self.df / 2) - jnp.log(self.df * jnp.pi) / 2
        squares = ((value - self.location) / self.scale) ** 2
        return constant - jnp.log(self.scale) - (self.df + 1) / 2 * jnp.log1p(squares / self.df)


class Regression(NamedTuple):
    """The Cholesky factor of the cross-products of the regressors and, last, the response."""

    root: Triangle
    df: Any

    def combination(self, weights: Sequence[Any], noise: float = 0.0) -> Student:
        """The law of weights′ coefficients; with `noise=1`, of a new response there."""
        solved = products.forward(self.root, weights)
        *whitened, residual = self.root[-1]
        location = sum(a * b for a, b in zip(solved, whitened, strict=True))
        spread = noise + sum(each**2 for each in solved)
        return Student(location, residual * jnp.sqrt(spread / self.df), self.df)

    def coefficients(self, sd: Any, normal: Sequence[Any]) -> list[Any]:
        """A draw of the coefficients given the error's deviation."""
        pairs = zip(self.root[-1][:-1], normal, strict=False)
        return products.backward(self.root, [whitened + sd * each for whitened, each in pairs])


class Posterior(NamedTuple):
    """The two regressions."""

    excess: Regression
    change: Regression

    @property
    def regressors(self) -> int:
        """Of the return's equation."""
        return len(self.excess.root) - 1


def posterior(variant: Variant, sums: Triangle, complete: Triangle | None = None) -> Posterior:
    """The posterior that the cross-products `sums` stand for.

    If some dates lack Δx, the second regression takes the cross-products of the `complete` ones.
    """
    count, root = sums[0][0], products.cholesky(sums)
    first = root[:3] if variant.predictable else products.cholesky(products.select(sums, [0, 2]))
    df = count - 2 if variant.least_squares else count - len(first)
    if complete is not None:
        count, root = complete[0][0], products.cholesky(complete)
    return Posterior(Regression(first, df), Regression(root, count - 2))


def assemble(law: Posterior, first_sd: Any, second_sd: Any, normal: Sequence[Any]) -> Draw:
    """The model's parameters from the two regressions' deviations and five standard normals."""
    alpha, *slope = law.excess.coefficients(first_sd, normal[:2])
    beta = slope[0] if slope else jnp.zeros_like(alpha)
    constant, on_predictor, on_return = law.change.coefficients(second_sd, normal[2:])
    variance = second_sd**2 + (on_return * first_sd) ** 2
    return Draw(
        alpha=alpha,
        beta=beta,
        alpha_x=constant + on_return * alpha,
        beta_x=on_predictor + on_return * beta,
        rho=on_return * first_sd / jnp.sqrt(variance),
        h_r=2 * jnp.log(first_sd),
        h_x=jnp.log(variance),
    )


def draw(key: PRNGKeyArray, law: Posterior, count: int) -> Draw:
    """Independent draws from one posterior, or one from each of `count`."""
    gamma_key, normal_key = jax.random.split(key)
    df = jnp.stack([jnp.broadcast_to(each.df, count) for each in law])
    spread = jnp.sqrt(2 * variates.gamma(gamma_key, df / 2))
    first, second = (each.root[-1][-1] / spread[i] for i, each in enumerate(law))
    return assemble(law, first, second, list(variates.normal(normal_key, (5, count), df.dtype)))


def predictive(law: Posterior, data: Observations) -> tuple[Student, Student]:
    """The laws of the next return, and of Δx given that return."""
    regressors = [1.0, data.centred, data.excess]
    return (
        law.excess.combination(regressors[: law.regressors], noise=1.0),
        law.change.combination(regressors, noise=1.0),
    )


def slope_law(law: Posterior) -> Student | None:
    """The marginal law of β, if the model has one."""
    return law.excess.combination([0.0, 1.0]) if law.regressors == 2 else None


def predictor_law(variant: Variant, sums: Triangle, weights: Sequence[Any]) -> Student:
    """The marginal law of weights′ (αx, βx); with a constant mean, only of βx."""
    if not variant.predictable:
        return posterior(variant, sums).change.combination([*weights, 0.0])
    root = products.cholesky(products.select(sums, [0, 1, 3]))
    return Regression(root, posterior(variant, sums).excess.df).combination(weights)
