"""Whether a VAR is stationary, without the eigenvalues that a GPU cannot compute."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from numpy.polynomial.polynomial import polypow


def is_stationary(transition: Float[Array, "n n"]) -> Bool[Array, ""]:
    """Whether every eigenvalue z is inside the unit circle.

    z = (1 + s) / (1 − s) turns the circle into the left half-plane, where Routh's test applies. The
    characteristic polynomial is that of Φ − I, by Faddeev and LeVerrier's recursion, which keeps
    its precision when several roots are near one.
    """
    size = len(transition)
    identity = jnp.eye(size, dtype=transition.dtype)
    shifted, adjugate = transition - identity, identity
    coefficients = [jnp.ones((), transition.dtype)]
    for order in range(1, size + 1):
        product = shifted @ adjugate
        coefficients.append(-jnp.trace(product) / order)
        adjugate = product + coefficients[-1] * identity
    # Column k holds (2s)^(n−k) (1 − s)^k, since z − 1 = 2s / (1 − s).
    substitution = np.column_stack(
        [np.convolve(polypow([0, 2], size - k), polypow([1, -1], k)) for k in range(size + 1)]
    )
    polynomial = list(substitution @ jnp.stack(coefficients))
    upper, lower = polynomial[::2], polynomial[1::2]
    stable = upper[0] > 0
    while lower:
        stable &= lower[0] > 0
        ratio = upper[0] / lower[0]
        below = [a - ratio * b for a, b in zip(upper[1:], [*lower[1:], 0], strict=False)]
        upper, lower = lower, below
    return stable
