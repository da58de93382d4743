"""Hamiltonian Monte Carlo on the log variances' paths, their shocks' law and ρ, all at once.

Given the path, σ is all but fixed; given the path's shocks, the data all but fix it too. So the
path is written in coordinates z that whiten its approximate posterior (as in Kleppe 2019):

    h[t] = A h[t−1] + B z[t]

A and B depend on σ and factorise the prior's precision plus the data's expected information.
They affect only how fast the chain mixes. The number of dates is a run-time value, so that one
program serves every date and never reads a later one. JAX cannot differentiate such a loop in
reverse, hence the adjoint pass written out in `_kick`.

Arrays over dates are in single precision, which is nearly three times as fast. Each date's term of
the energy is then right to about 1e-6, and the terms are added up in double precision.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxdapm.families.predictability.maths import priors
from jaxdapm.families.predictability.maths.particles import conditionals, pairs, passes
from jaxdapm.families.predictability.maths.particles.conditionals import Earlier
from jaxdapm.families.predictability.maths.particles.pairs import Matrix, Pair, put, row, single
from jaxdapm.families.predictability.maths.particles.passes import Keep, Pass
from jaxdapm.families.predictability.maths.priors import Prior
from jaxdapm.families.predictability.maths.problem import Draw
from jaxdapm.kernels.random import splitmix, variates
from jaxdapm.kernels.staging import staged

LEAPFROGS = 8
PARAMETER_STEP = 0.4
"""In conditional deviations. Being few, the parameters can take longer steps than the path."""


class Given(NamedTuple):
    """What stays fixed in a move.

    Attributes:
        errors: of the two equations, over (row, chain). Rows 1 to `dates` count.
        earlier: the dates before row 0, whose path stays as it is.
        power: to which the last date's likelihood is raised.
    """

    prior: Prior
    draw: Draw
    errors: Pair
    dates: Int[Array, ""]
    power: Float[Array, ""]
    earlier: Earlier


class Position(NamedTuple):
    """`free` is (hr[0], hx[0], atanh ρ, log σr, log σx), then ψ if there is one."""

    free: list[Array]
    whitened: Pair
    path: Pair


def _like(model: Array, tree: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf.astype(model.dtype), tree)


def move(
    key: PRNGKeyArray, given: Given, path: Pair, step_size: Float[Array, ""]
) -> tuple[Draw, Pair, Float[Array, ""]]:
    """One trajectory of each chain, and the share accepted."""
    keys, draw, dtype = jax.random.split(key, 3), given.draw, step_size.dtype
    given, stored, path = given._replace(errors=single(given.errors)), path[0], single(path)
    free = [*_like(step_size, row(path, 0)), jnp.arctanh(draw.rho)]
    free += [jnp.log(draw.shock_r), jnp.log(draw.shock_x)]
    free += [] if draw.spillover is None else [draw.spillover]
    jitter, threshold = variates.uniform(keys[0], (2, *draw.rho.shape), dtype)
    shrink = (given.dates + 8.0) ** -0.25  # keeps the acceptance rate as the dimension grows
    size = step_size * shrink * (0.6 + 0.8 * jitter)
    whitened, momentum, kinetic = _begin(keys[1], given, free, path)
    speed = variates.normal(keys[2], (len(free), *draw.rho.shape), dtype)

    def leapfrog(leap: Array, carry: tuple) -> tuple:
        position, momentum, speed, unit, first, _ = carry
        # Turn 0 drifts by nothing and the ends kick by half, so that each pass compiles once.
        drift, kick = size * (leap > 0), size * jnp.where(leap % LEAPFROGS == 0, 0.5, 1.0)
        position = _drift(given, position, momentum, drift[None] * unit * speed, drift, leap > 0)
        momentum, kinetic, log_density, gradient = _kick(given, position, momentum, kick)
        # The mean squared gradient over chains is each parameter's conditional precision.
        deviation = jnp.mean(gradient**2, axis=1, keepdims=True) ** -0.5
        deviation = deviation.at[:2].multiply(given.earlier.dates == 0)  # else row 0 is held
        unit = jnp.where(leap == 0, deviation * PARAMETER_STEP / shrink, unit)
        speed = speed + kick[None] * unit * gradient
        last = log_density - kinetic - jnp.sum(speed**2, axis=0) / 2
        return position, momentum, speed, unit, jnp.where(leap, first, log_density), last

    carry = (Position(free, whitened, path), momentum, speed, speed[:, :1], size, size)
    end, *_, first, last = jax.lax.fori_loop(0, LEAPFROGS + 1, leapfrog, carry)
    accepted = jnp.log(threshold) < last - (first - kinetic - jnp.sum(speed**2, axis=0) / 2)
    free, path = jax.tree.map(
        lambda new, old: jnp.where(jnp.broadcast_to(accepted, new.shape), new, old),
        (end.free, end.path),
        (free, path),
    )
    return _with(draw, free), _like(stored, path), accepted.mean(dtype=dtype)


def _with(draw: Draw, free: list[Array]) -> Draw:
    return draw._replace(
        rho=jnp.tanh(free[2]),
        shock_r=jnp.exp(free[3]),
        shock_x=jnp.exp(free[4]),
        spillover=None if draw.spillover is None else free[5],
    )


def _precision(draw: Draw) -> Matrix:
    (a,), (b, c) = conditionals.shock_precision(draw)
    return (a, b), (b, c)


def _recursion(given: Given, free: list[Array]) -> tuple[Matrix, Matrix]:
    """A and B.

    With S S′ the shocks' covariance, S⁻¹ h has a precision near |1 − L|² + K, where L is the lag
    and K = S′ J S + (1 − φ)² for the information J. That is |G⁻¹ − G L|² for G = √(1 + K/4) − √K/2.
    """
    draw = _with(given.draw, free)
    below = 0.0 if draw.spillover is None else draw.spillover * draw.shock_r
    shocks = (draw.shock_r, 0.0), (below, draw.shock_x)
    square = given.draw.rho.mean() ** 2
    own, cross = (2 - square) / (4 - 4 * square), -square / (4 - 4 * square)
    stiffness = pairs.add(
        pairs.times(pairs.transpose(shocks), pairs.times(((own, cross), (cross, own)), shocks)),
        pairs.diagonal((1 - draw.persistence_r) ** 2, (1 - draw.persistence_x) ** 2),
    )
    lifted = pairs.square_root(pairs.add(pairs.diagonal(1.0, 1.0), stiffness, 0.25))
    gain = pairs.add(lifted, pairs.square_root(stiffness), -0.5)
    loading = pairs.times(shocks, gain)
    return pairs.times(pairs.times(loading, gain), pairs.inverse(shocks)), loading


def _begin(
    key: PRNGKeyArray, given: Given, free: list[Array], path: Pair
) -> tuple[Pair, Pair, Array]:
    """z of the path, a fresh momentum, and its kinetic energy."""
    transition, loading = _recursion(given, free)
    transition, inverse = staged(single((transition, pairs.inverse(loading))))

    def visit(at: Array, _: Pass, keep: Keep) -> Pass:
        push = pairs.add(row(path, at), pairs.apply(transition, row(path, at - 1)), -1.0)
        fresh = keep(single(tuple(splitmix.normals(key, 2, len(free[0]), at))))
        return Pass(None, (keep(pairs.apply(inverse, push)), fresh), pairs.inner(fresh, fresh))

    blank = jax.tree.map(jnp.zeros_like, path)
    start = Pass(None, (blank, blank), jnp.zeros_like(free[0]))
    _, (whitened, momentum), squares = passes.run(visit, start, (1, given.dates))
    return whitened, momentum, squares / 2


def _drift(
    given: Given, position: Position, momentum: Pair, shift: Array, size: Array, moving: Array
) -> Position:
    """Move the position, and rebuild the path from it."""
    free = pairs.add(position.free, list(shift))
    (transition, loading), size = staged(single((_recursion(given, free), size)))

    def visit(at: Array, so_far: Pass, keep: Keep) -> Pass:
        own = keep(pairs.add(row(so_far.paths[0], at), row(momentum, at), size))
        now = keep(pairs.add(pairs.apply(transition, so_far.state), pairs.apply(loading, own)))
        return Pass(now, (own, now))

    origin = single((free[0], free[1]))
    start = Pass(origin, (position.whitened, put(position.path, 0, origin)))
    solve = functools.partial(passes.steady, transition)
    return Position(free, *passes.run(visit, start, (1, given.dates * moving), solve).paths)


def _kick(
    given: Given, position: Position, momentum: Pair, size: Array
) -> tuple[Pair, Array, Array, Array]:
    """The kicked momentum, its kinetic energy, the log density, and its gradient in `free`."""
    free, whitened, path = position
    draw = _with(given.draw, free)
    back, loading = map(pairs.transpose, _recursion(given, free))
    precision, half, draw, back, loading, size = staged(
        single((_precision(draw), 0.5 / (1 - draw.rho**2), draw, back, loading, size))
    )

    def visit(at: Array, so_far: Pass, keep: Keep) -> Pass:
        ahead, momentum, _ = so_far
        power = single(jnp.where(at == given.dates, given.power, 1.0))
        before, now, errors, own, old = keep(
            (row(path, at - 1), *row((path, given.errors, whitened, momentum), at))
        )
        a, b = keep((errors[0] * jnp.exp(-now[0] / 2), errors[1] * jnp.exp(-now[1] / 2)))
        shock = (
            now[0] - draw.intercept_r - draw.persistence_r * before[0],
            now[1] - draw.intercept_x - draw.persistence_x * before[1],
        )
        shock = keep(shock)
        strain = pairs.apply(precision, shock)
        pull = (half * a * (a - draw.rho * b) - 0.5, half * b * (b - draw.rho * a) - 0.5)
        adjoint = keep(pairs.add(pairs.add(ahead, strain, -1.0), pull, power))
        kicked = keep(pairs.add(old, pairs.apply(loading, adjoint), size))
        # With ρ near ±1 the first two sums all but cancel, so their terms need every digit.
        a, b = _like(free[0], (a, b))
        terms = _Sums(
            pairs.outer(adjoint, before),
            pairs.outer(adjoint, own),
            pairs.outer(shock, shock),
            power * (a**2 + b**2),
            power * a * b,
            power * (now[0] + now[1]),
            pairs.inner(kicked, kicked),
        )
        carried = (draw.persistence_r * strain[0], draw.persistence_x * strain[1])
        return Pass(pairs.add(pairs.apply(back, adjoint), carried), kicked, terms)

    zero = jnp.zeros_like(half)
    matrix = pairs.outer((zero, zero), (zero, zero))
    held = conditionals.squared_errors(given.draw, given.earlier.statistics)
    sums = _Sums(matrix, matrix, *held, *_like(free[0], (zero, zero)))
    solve = functools.partial(passes.steady, back, reverse=True)
    ahead, momentum, sums = passes.run(
        visit, Pass((zero, zero), momentum, sums), (1, given.dates), solve, reverse=True
    )

    def surrogate(free: list[Array]) -> tuple[Array, Array]:
        """Has the gradient of the log density: its direct part, and the part through the path."""
        transition, loading = _recursion(given, free)
        direct = _log_density(given, free, sums) + given.dates * jnp.log(pairs.determinant(loading))
        through = pairs.inner((*sums[:2], ahead), (transition, loading, (free[0], free[1])))
        return jnp.sum(direct + through), direct

    gradient, log_density = jax.grad(surrogate, has_aux=True)(free)
    return momentum, sums.momentum / 2, log_density, jnp.stack(gradient)


class _Sums(NamedTuple):
    """Over dates: the log density's derivatives in A and B, and what else it depends on."""

    by_transition: Matrix
    by_loading: Matrix
    shocks: Matrix
    squares: Array
    cross: Array
    level: Array
    momentum: Array


def _log_density(given: Given, free: list[Array], sums: _Sums) -> Array:
    """The log posterior of the path and `free`, up to a constant."""
    dates = given.earlier.dates + given.dates
    observed, beliefs = dates - 1 + given.power, given.prior.beliefs
    odds = jnp.exp(2 * free[2])
    total = conditionals.correlation_density(given.prior, odds, sums.squares, sums.cross, observed)
    total -= (sums.level + pairs.inner(_precision(_with(given.draw, free)), sums.shocks)) / 2
    for origin, log_shock in zip(free[:2], free[3:5], strict=True):
        total += priors.log_shock_density(log_shock, beliefs.volatility)
        total -= dates * log_shock + (origin / beliefs.volatility.first_sd) ** 2 / 2
    return total - sum((spillover / beliefs.spillover_sd) ** 2 for spillover in free[5:]) / 2
