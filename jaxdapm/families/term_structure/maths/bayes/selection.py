"""Updates of the risk prices λ and their inclusion indicators γ, given the other parameters.

Prices are in units of their prior deviation here, so a free one is N(0, 1). To respect the prior's
support, a move that is reversible for the uncut posterior is undone if it ends outside; that is a
Metropolis-Hastings step for the cut one.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import logit, ndtri
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxdapm.families.term_structure.maths.likelihood import Quadratic, restricted_root
from jaxdapm.inference.gibbs.metropolis import choose
from jaxdapm.kernels.random import variates


class Choice(NamedTuple):
    """λ and γ. An excluded price is zero, except under SSVS."""

    prices: Float[Array, " price"]
    included: Bool[Array, " price"]


class Target(NamedTuple):
    """The conditional posterior of a `Choice`.

    Attributes:
        inclusion, spike: as in `Prior`.
        pseudo_mean, pseudo_sd: GVS's pseudo-prior for an excluded price.
        admits: whether prices are inside the prior's support.
    """

    likelihood: Quadratic
    inclusion: Float[Array, " price"]
    spike: Float[Array, ""]
    pseudo_mean: Float[Array, " price"]
    pseudo_sd: Float[Array, " price"]
    admits: Callable[[Float[Array, " price"]], Bool[Array, ""]]


def _uniforms(key: PRNGKeyArray, rows: int, choice: Choice) -> Float[Array, "row price"]:
    return variates.uniform(key, (rows, len(choice.prices)), choice.prices.dtype)


def _index(uniform: Array, size: int) -> Array:
    return (uniform * size).astype(jnp.int32)


def _normal_prices(
    normals: Array, included: Array, target: Target, prior_precision: Array | float = 1.0
) -> Float[Array, " price"]:
    """A draw of C.2's λ | γ: precision V̲⁻¹ + S′(Z′Z ⊗ Ω⁻¹)S, and the score as information."""
    precision, score = target.likelihood
    root = restricted_root(precision + jnp.diag(prior_precision * jnp.ones_like(score)), included)
    whitened = solve_triangular(root, score * included, lower=True) + normals * included
    return solve_triangular(root, whitened, lower=True, trans="T")


def _if_admitted(new: Choice, old: Choice, target: Target) -> Choice:
    return choose(target.admits(new.prices), new, old)


def _within_model(uniforms: Array, choice: Choice, target: Target) -> Choice:
    prices = _normal_prices(ndtri(uniforms), choice.included, target)
    return _if_admitted(Choice(prices, choice.included), choice, target)


def _alone(at: Array, prices: Array, target: Target) -> tuple[Array, Array]:
    """The likelihood's precision and score for one price, given the others."""
    precision, score = target.likelihood
    return precision[at, at], score[at] - precision[at] @ prices.at[at].set(0)


def _switched(at: Array, value: Array, choice: Choice) -> Choice:
    """`choice` with one price dropped, or added at `value`."""
    adding = ~choice.included[at]
    return Choice(choice.prices.at[at].set(value * adding), choice.included.at[at].set(adding))


def fixed(key: PRNGKeyArray, choice: Choice, target: Target) -> Choice:
    """D.1: draw λ, and keep the model."""
    return _within_model(_uniforms(key, 1, choice)[0], choice, target)


def gvs(key: PRNGKeyArray, choice: Choice, target: Target) -> Choice:
    """E.1: draw λ, the excluded from their pseudo-prior, then each γᵢ given all of λ.

    odds(γᵢ = 1) = likelihood ratio × N(λᵢ; 0, 1) / pseudo-prior(λᵢ) × prior odds
    """
    uniforms = _uniforms(key, 3, choice)
    choice = _within_model(uniforms[0], choice, target)
    pseudo = target.pseudo_mean + target.pseudo_sd * ndtri(uniforms[1])
    values = jnp.where(choice.included, choice.prices, pseudo)
    distances = (values - target.pseudo_mean) / target.pseudo_sd
    odds = (distances**2 - values**2) / 2 + jnp.log(target.pseudo_sd) + logit(target.inclusion)
    thresholds = logit(uniforms[2]) - odds

    def update(at: Array, choice: Choice) -> Choice:
        precision, score = _alone(at, choice.prices, target)
        include = values[at] * (score - precision * values[at] / 2) > thresholds[at]
        other = _switched(at, values[at], choice)
        return choose((include != choice.included[at]) & target.admits(other.prices), other, choice)

    return jax.lax.fori_loop(0, len(values), update, choice)


def ssvs(key: PRNGKeyArray, choice: Choice, target: Target) -> Choice:
    """E.2: draw all of λ under its spike or slab, then γ, whose elements are independent given λ.

    odds(γᵢ = 1) = N(λᵢ; 0, 1) / N(λᵢ; 0, spike²) × prior odds
    """
    uniforms = _uniforms(key, 2, choice)
    tight = target.spike**-2
    precision = jnp.where(choice.included, 1, tight)
    prices = _normal_prices(ndtri(uniforms[0]), target.inclusion > 0, target, precision)
    prices = jnp.where(target.admits(prices), prices, choice.prices)
    odds = jnp.log(target.spike) + prices**2 * (tight - 1) / 2 + logit(target.inclusion)
    return Choice(prices, logit(uniforms[1]) < odds)


def rjmcmc(key: PRNGKeyArray, choice: Choice, target: Target) -> Choice:
    """E.3: a move within the model, then as many jumps as there are prices.

    A jump drops a random price, or adds it at a draw u from its conditional posterior N(m, s²). The
    ratio for adding, likelihood ratio × N(u; 0, 1) / N(u; m, s²), is s exp(m² / 2s²) whatever u is.
    """
    uniforms = _uniforms(key, 4, choice)
    choice = _within_model(uniforms[0], choice, target)
    prior_odds = logit(target.inclusion)

    def jump(choice: Choice, noise: tuple[Array, Array, Array]) -> tuple[Choice, None]:
        at, normal, threshold = noise
        precision, score = _alone(at, choice.prices, target)
        variance = 1 / (precision + 1)
        adding = (jnp.log(variance) + score**2 * variance) / 2 + prior_odds[at]
        other = _switched(at, score * variance + jnp.sqrt(variance) * normal, choice)
        accepted = jnp.where(choice.included[at], -adding, adding) > threshold
        return choose(accepted & target.admits(other.prices), other, choice), None

    noise = _index(uniforms[1], len(prior_odds)), ndtri(uniforms[2]), jnp.log(uniforms[3])
    return jax.lax.scan(jump, choice, noise)[0]


def _pivot(table: Array, at: Array) -> tuple[Array, Array]:
    """Move a price into or out of the model by the sweep operator; and the change in log evidence.

    The table starts as [[precision + I, score], [score′, 0]]. The diagonal is negative at the
    prices swept in, and either way the evidence changes by |pivot|^(−½) exp(edge² / 2 pivot).
    """
    row = table[at]
    pivot = row[at]
    here = jnp.arange(len(row)) == at
    edge = jnp.where(here, -1 / pivot, row / jnp.abs(pivot))
    rest = table - row[:, None] * row[None] / pivot
    swept = jnp.where(here[:, None], edge[None], jnp.where(here[None], edge[:, None], rest))
    return swept, (row[-1] ** 2 / pivot - jnp.log(jnp.abs(pivot))) / 2


def collapsed(key: PRNGKeyArray, choice: Choice, target: Target) -> Choice:
    """Move γ by Metropolis steps with λ integrated out, then draw λ given γ.

    Half the proposals switch one price and half switch two, which exchanges correlated prices
    without passing through a poor model. They are picked at random, so the whole is reversible.
    """
    size = len(choice.prices)
    uniforms = _uniforms(key, 10, choice)
    precision, score = target.likelihood
    table = jnp.block([[precision + jnp.eye(size), score[:, None]], [score[None], jnp.zeros(1)]])
    prior_odds = logit(target.inclusion)

    def switch(table: Array, at: Array) -> tuple[Array, Array]:
        swept, evidence = _pivot(table, at)
        return swept, evidence + jnp.sign(table[at, at]) * prior_odds[at]

    def enter(at: Array, table: Array) -> Array:
        return jnp.where(choice.included[at], _pivot(table, at)[0], table)

    def move(table: Array, noise: tuple[Array, Array, Array]) -> tuple[Array, None]:
        first, second, threshold = noise
        one, gain = switch(table, first)
        two, more = switch(one, second % size)
        pair = second < size
        accepted = gain + jnp.where(pair, more, 0) > threshold
        return jnp.where(accepted, jnp.where(pair, two, one), table), None

    first, second, thresholds = uniforms[1:].reshape(3, -1)
    noise = _index(first, size), _index(second, 2 * size), jnp.log(thresholds)
    table, _ = jax.lax.scan(move, jax.lax.fori_loop(0, size, enter, table), noise)
    included = jnp.diag(table)[:-1] < 0
    prices = _normal_prices(ndtri(uniforms[0]), included, target)
    return _if_admitted(Choice(prices, included), choice, target)


STEPS = {"none": fixed, "collapsed": collapsed, "gvs": gvs, "ssvs": ssvs, "rjmcmc": rjmcmc}
