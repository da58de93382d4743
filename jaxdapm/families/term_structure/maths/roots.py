"""Eigenvalues as the roots of a polynomial, and where they may lie.

The general form of the model takes the characteristic polynomial of ΦQ − I as its parameter. Each
model then has one value of it, whether its eigenvalues are real, repeated or complex, and the
likelihood is nearly quadratic in it. Nothing here needs the eigenvalues, which a GPU lacks.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from numpy.polynomial.polynomial import polypow

SURVIVING = 1 / 3
"""The least share of a factor that lasts, under Q, until the shortest maturity.

The yields hardly see a factor that dies sooner, so its effect on the short rate could be any size.
"""

SURVIVING_IF_SEEN = 0.02
"""The same, where the yields prove able to measure such a factor."""

GROWTH = 10.0
"""The most that a factor may grow, under Q, by the longest maturity."""


class Polynomial(NamedTuple):
    """Eigenvalues φ, given by c in ∏(x − (φᵢ − 1)) = c₀ + c₁x + … + xᴺ."""

    coefficients: Float[Array, " factor"]


Roots = Float[Array, " factor"] | Polynomial
"""Real eigenvalues, largest first, or those of the general form."""


class Disc(NamedTuple):
    """The part of the complex plane in which the general form's eigenvalues lie."""

    center: Float[Array, ""] | float
    radius: Float[Array, ""] | float


def allowed_disc(shortest: int, longest: int, per_year: int, surviving: float = SURVIVING) -> Disc:
    """For maturities in periods, counting the shortest as a year at most and the longest as ten."""
    floor = surviving ** (1 / min(shortest, per_year))
    ceiling = GROWTH ** (1 / max(longest, 10 * per_year))
    return Disc(float(ceiling + floor) / 2, float(ceiling - floor) / 2)


def as_vector(roots: Roots) -> Float[Array, " factor"]:
    """The numbers that stand for the eigenvalues."""
    return roots.coefficients if isinstance(roots, Polynomial) else roots


def transition(roots: Roots) -> Float[Array, "factor factor"]:
    """A matrix with these eigenvalues, and with ones above its diagonal."""
    values = as_vector(roots)
    ones = jnp.eye(len(values), k=1, dtype=values.dtype)
    if isinstance(roots, Polynomial):
        return (jnp.eye(len(values), dtype=values.dtype) + ones).at[-1].add(-values)
    return jnp.diag(values) + ones


def from_reflections(reflections: Float[Array, " factor"], disc: Disc) -> Polynomial:
    """Levinson's recursion, from the cube (−1, 1)ᴺ onto all polynomials with roots in `disc`."""
    forward = backward = jnp.eye(len(reflections) + 1, dtype=reflections.dtype)[0]
    for reflection in reflections:
        raised = (jnp.roll(forward, 1) + (1 - disc.center) * forward) / disc.radius
        forward, backward = raised - reflection * backward, backward - reflection * raised
    return Polynomial(forward[:-1] / forward[-1])


def to_reflections(eigenvalues: Float[Array, " factor"], disc: Disc) -> Float[Array, " factor"]:
    """The inverse of `from_reflections`, for real eigenvalues."""
    polynomial, found = jnp.poly((eigenvalues - disc.center) / disc.radius), []
    for _ in eigenvalues:
        found.append(-polynomial[-1])
        polynomial = (polynomial + found[-1] * polynomial[::-1])[:-1] / (1 - found[-1] ** 2)
    return jnp.stack(found[::-1])


def _characteristic(matrix: Float[Array, "n n"]) -> Float[Array, " power"]:
    """Of Φ − I, highest power first, by Faddeev and LeVerrier's recursion.

    The shift keeps the precision when several roots are near one.
    """
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    shifted, adjugate = matrix - identity, identity
    coefficients = [jnp.ones((), matrix.dtype)]
    for order in range(1, len(matrix) + 1):
        product = shifted @ adjugate
        coefficients.append(-jnp.trace(product) / order)
        adjugate = product + coefficients[-1] * identity
    return jnp.stack(coefficients)


def shrunk(roots: Polynomial, disc: Disc, share: Array | float) -> Polynomial:
    """With each eigenvalue moved that `share` of the way to the disc's centre."""
    matrix = transition(roots)
    moved = matrix + share * (disc.center * jnp.eye(len(matrix), dtype=matrix.dtype) - matrix)
    return Polynomial(_characteristic(moved)[:0:-1])


def is_inside(roots: Roots, disc: Disc | None) -> Bool[Array, ""]:
    """Whether every eigenvalue is in the disc, if there is one."""
    if disc is None:
        return jnp.array(True)
    matrix = transition(roots)
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    return is_stationary((matrix - disc.center * identity) / disc.radius)


def is_stationary(matrix: Float[Array, "n n"]) -> Bool[Array, ""]:
    """Whether every eigenvalue z is inside the unit circle.

    z = (1 + s) / (1 − s) turns the circle into the left half-plane, where Routh's test applies.
    """
    size, coefficients = len(matrix), _characteristic(matrix)
    # Column k holds (2s)^(n−k) (1 − s)^k, since z − 1 = 2s / (1 − s).
    substitution = np.column_stack(
        [np.convolve(polypow([0, 2], size - k), polypow([1, -1], k)) for k in range(size + 1)]
    )
    polynomial = list(substitution @ coefficients)
    upper, lower = polynomial[::2], polynomial[1::2]
    stable = upper[0] > 0
    while lower:
        stable &= lower[0] > 0
        ratio = upper[0] / lower[0]
        below = [a - ratio * b for a, b in zip(upper[1:], [*lower[1:], 0], strict=False)]
        upper, lower = lower, below
    return stable
