"""Passes over the rows of the founders' paths, between bounds that are known only at run time.

A CPU visits one row after another, and stops at the last. A GPU visits all rows at once and drops
those beyond the bounds; what one date hands to the next is then found in log₂(rows) rounds.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxdapm.families.predictability.maths.particles import pairs
from jaxdapm.families.predictability.maths.particles.pairs import Matrix, Pair, put, row
from jaxdapm.kernels import scans
from jaxdapm.kernels.staging import staged

SERIES = 4
"""A founder moves about as many bytes at a date as so many series of a Kalman filter."""

Bounds = tuple[Int[Array, ""] | int, Int[Array, ""] | int]
"""The first and the last row."""
Keep = Callable[[Any], Any]
"""Marks the values that are worth `staged` in a loop."""


class Pass(NamedTuple):
    """What is handed from date to date, the arrays over (row, chain) to write, and the totals.

    A visit returns one too: what it hands on, its own row of the arrays, and its terms.
    """

    state: Any = None
    paths: Any = None
    sums: Any = None


def at_once(founders: int) -> bool:
    """Whether a replicate with so many founders visits all rows at once."""
    return scans.is_logarithmic(SERIES * founders)


def run(
    visit: Callable[[Array, Pass, Keep], Pass],
    start: Pass,
    bounds: Bounds,
    solve: Callable[[Any], Any] | None = None,
    reverse: bool = False,
    shape: tuple[int, ...] | None = None,
) -> Pass:
    """`visit(row, so far, keep)` for each row within `bounds`. It may read only that row so far.

    Args:
        solve: from the states that the rows would hand on if they got zeros, to those that they do.
        shape: (rows, chains), if there are no paths to write.
    """
    rows, chains = shape or jax.tree.leaves(start.paths)[0].shape
    first, last = bounds
    if not at_once(chains):

        def step(turn: Array, so_far: Pass) -> Pass:
            at = first + last - turn if reverse else turn
            state, own, terms = visit(at, so_far, staged)
            return Pass(
                state, put(so_far.paths, at, own), jax.tree.map(jnp.add, so_far.sums, terms)
            )

        return jax.lax.fori_loop(first, last + 1, step, start)

    every = jnp.arange(rows)
    live, opening = (first <= every) & (every <= last), every == (last if reverse else first)

    def visits(entering: Any) -> Pass:
        states = jax.tree.map(lambda a, b: _where(opening, a[None], b), start.state, entering)
        return jax.vmap(lambda at, state: visit(at, start._replace(state=state), _as_is))(
            every, states
        )

    entering = jax.tree.map(lambda leaf: jnp.zeros_like(leaf[None]), start.state)
    if solve is not None:
        handed = solve(jax.tree.map(lambda leaf: _where(live, leaf, 0), visits(entering).state))
        entering = jax.tree.map(lambda leaf: scans.previous(leaf, reverse), handed)
    states, own, terms = visits(entering)
    return Pass(
        row(states, first if reverse else last),
        jax.tree.map(lambda new, old: _where(live, new.astype(old.dtype), old), own, start.paths),
        jax.tree.map(lambda a, b: a + _where(live, b, 0).sum(0, a.dtype), start.sums, terms),
    )


def fill(function: Callable[[Array], Any], paths: Any, bounds: Bounds) -> Any:
    """The `paths`, with `function(row)` in each row within `bounds`."""
    found = run(lambda at, _, keep: Pass(paths=keep(function(at))), Pass(paths=paths), bounds)
    return found.paths


def total(function: Callable[[Array], Any], sums: Any, paths: Any, bounds: Bounds) -> Any:
    """`sums` plus `function(row)` for each of the rows of `paths` within `bounds`."""
    shape = jax.tree.leaves(paths)[0].shape
    return run(lambda at, *_: Pass(sums=function(at)), Pass(sums=sums), bounds, shape=shape).sums


def steady(slope: Matrix, pushes: Pair, reverse: bool = False) -> Pair:
    """x[t] = slope x[t−1] + pushes[t]. As `scans.linear`, but a slope without dates is squared."""
    rows = len(pushes[0])
    behind = jnp.arange(rows)[:: -1 if reverse else 1]

    def double(so_far: tuple[Matrix, Pair], reach: Array) -> tuple[tuple[Matrix, Pair], None]:
        power, values = so_far
        earlier = jax.tree.map(
            lambda leaf: _where(
                behind >= reach, jnp.roll(leaf, -reach if reverse else reach, 0), 0
            ),
            values,
        )
        return (pairs.times(power, power), pairs.add(values, pairs.apply(power, earlier))), None

    start = jax.tree.map(lambda entry: entry[None], slope), pushes
    return jax.lax.scan(double, start, 2 ** jnp.arange((rows - 1).bit_length()))[0][1]


def _as_is(values: Any) -> Any:
    return values


def _where(chosen: Bool[Array, " row"], values: Array, others: Any) -> Array:
    return jnp.where(chosen.reshape(-1, *[1] * (values.ndim - 1)), values, others)
