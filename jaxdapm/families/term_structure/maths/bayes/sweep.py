"""The block sampler of the paper's appendix D."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, PRNGKeyArray

from jaxdapm.families.term_structure.maths import likelihood
from jaxdapm.families.term_structure.maths.bayes import posterior, selection
from jaxdapm.families.term_structure.maths.bayes.posterior import Position, Problem
from jaxdapm.families.term_structure.maths.bayes.prior import admits
from jaxdapm.inference.gibbs import metropolis
from jaxdapm.inference.gibbs.sweep import Block, Clock, exact, gibbs
from jaxdapm.inference.sampler import Sampler
from jaxdapm.kernels.random import variates

_ROUNDS = {"gvs": 4, "ssvs": 4, "rjmcmc": 4}
"""These steps mix slowly and cost little beside pricing the bonds, so a sweep repeats them."""


def price_target(priced: posterior.Priced, problem: Problem) -> selection.Target:
    """The conditional posterior of (λ, γ), with λ in prior deviations."""
    prior = problem.prior
    quadratic = likelihood.price_likelihood(priced.curve, priced.shock_precision, problem.data)
    return selection.Target(
        posterior.in_prior_units(quadratic, prior),
        prior.inclusion,
        prior.spike,
        problem.price_mean,
        jnp.sqrt(jnp.diag(problem.price_covariance)),
        lambda prices: admits(prior, priced.curve, prices * prior.price_sd),
    )


def _risk_prices(problem: Problem) -> Block:
    """D.1 and E."""

    def draw(key: PRNGKeyArray, position: Position) -> Position:
        scale = problem.prior.price_sd
        choice = selection.Choice(position.prices / scale, position.included)
        name, target = problem.method.selection, price_target(position.priced, problem)

        def step(choice: selection.Choice, key: Array) -> tuple[selection.Choice, None]:
            return selection.STEPS[name](key, choice, target), None

        keys = jax.random.split(key, _ROUNDS[name]) if name in _ROUNDS else key[None]
        choice, _ = jax.lax.scan(step, choice, keys)
        return position._replace(prices=choice.prices * scale, included=choice.included)

    return exact("prices", draw)


def _carried(position: Position, new: posterior.Priced, problem: Problem) -> tuple[Array, Array]:
    """Prices whose free part keeps μ and Φ where they were, and the change in their log prior.

    With many factors, the time series would otherwise pin ΦQ down given λ. The move is a shear,
    whose Jacobian is one.
    """
    change = (new.curve.q_dynamics - position.priced.curve.q_dynamics).ravel()
    prices = position.prices - change * position.included
    return prices, jnp.sum((position.prices**2 - prices**2) / problem.prior.price_sd**2) / 2


def _curve_block(part: str, problem: Problem) -> Block:
    """D.2 for the "roots" (k∞, φ), or D.3 for the "shocks" Σ, by Metropolis-Hastings."""

    def step(
        key: PRNGKeyArray, position: Position, tuning: metropolis.Tuning, clock: Clock
    ) -> tuple:
        old, error_sd, prices, _ = position
        proposal = metropolis.propose(key, getattr(old.place, part), tuning, clock)
        place = old.place._replace(**{part: proposal.position})
        new = posterior.price_at(place, problem, old.loadings if part == "shocks" else None)
        carrying = part == "roots" and problem.axes is not None
        moved, gain = _carried(position, new, problem) if carrying else (prices, 0.0)
        before = posterior.log_density(old, error_sd, prices, problem.data)
        after = posterior.log_density(new, error_sd, moved, problem.data)
        accepted = (after + gain if carrying else after) - before > proposal.threshold
        if part == "roots":  # Σ has no part in Φ
            accepted &= posterior.allowed(new, moved, problem)
        kept = metropolis.choose(accepted, new, old)
        if carrying:
            position = position._replace(prices=jnp.where(accepted, moved, prices))
        tuning = metropolis.adapt(tuning, getattr(kept.place, part), proposal.leap, accepted, clock)
        return position._replace(priced=kept), tuning, {"accepted": accepted}

    def init(position: Position) -> metropolis.Tuning:
        return metropolis.init(getattr(problem.center, part), getattr(problem.spread, part))

    return Block(part, step, init)


def _error_sd(problem: Problem) -> Block:
    """D.4: σₑ² ~ inverse gamma((α₀ + T (J − N)) / 2, (δ₀ + squared errors) / 2)."""

    def draw(key: PRNGKeyArray, position: Position) -> Position:
        shape = (problem.prior.error_count + problem.data.errors) / 2
        scale = (problem.prior.error_squares + position.priced.squared_errors) / 2
        return position._replace(error_sd=jnp.sqrt(scale / variates.gamma(key, shape)))

    return exact("error_sd", draw)


def blocks(problem: Problem) -> list[Block]:
    """One sweep."""
    return [
        _risk_prices(problem),
        _curve_block("roots", problem),
        _curve_block("shocks", problem),
        _error_sd(problem),
    ]


def build(problem: Problem, warmup: Int[Array, ""]) -> Sampler:
    """The Gibbs sampler, for `run_chains`."""
    return gibbs(
        blocks(problem), lambda key: posterior.start(key, problem), warmup, posterior.record
    )
