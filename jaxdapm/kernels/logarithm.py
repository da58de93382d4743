"""A logarithm that vectorises, and an exponential with no division."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float

_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.int64)
_EXP2 = (
    np.polynomial.Chebyshev.interpolate(np.exp2, 9, (0, 1))
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
    .tolist()
)


@jax.custom_jvp
def log(value: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """Of positive normal numbers, to two units in the last place. Anything else gives NaN.

    In double precision XLA calls the C library for each element, and everything fused with that
    call loses its vector instructions too. Here value = 2^k m with m in [√½, √2), and
    log m = 2 atanh((m − 1) / (m + 1)) by its series.
    """
    if value.dtype != jnp.float64:
        return jnp.log(value)
    bits = jax.lax.bitcast_convert_type(value, jnp.int64)
    exponent = (bits - _ROOT_HALF) >> 52
    mantissa = jax.lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = polynomial([2 / order for order in range(19, 0, -2)], ratio**2)
    result = exponent.astype(jnp.int32) * math.log(2) + ratio * series
    return jnp.where((value > 0) & (value < jnp.inf), result, jnp.nan)


log.defjvps(lambda tangent, _, value: tangent / value)


def sum_of_logs(
    values: Float[Array, "date *batch"], dtype: DTypeLike | None = None
) -> Float[Array, "*batch"]:
    """Over the dates. Values are multiplied in fours first, so they must lie within 10^±75."""
    if values.dtype != jnp.float64:
        return jnp.sum(jnp.log(values), axis=0, dtype=dtype)
    size = len(values) // 4
    a, b, c, d = (values[at * size : (at + 1) * size] for at in range(4))
    return jnp.sum(log(a * b * (c * d)), axis=0) + log(jnp.prod(values[4 * size :], axis=0))


def exp(value: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """Of numbers below 700, to 13 digits, in half of XLA's time. It is never under exp(−700)."""
    return exp2(value * (1 / math.log(2))) if value.dtype == jnp.float64 else jnp.exp(value)


def exp2(value: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """As `exp`, for powers of two. Here value = k + r with r in [0, 1), and 2^r is a polynomial."""
    if value.dtype != jnp.float64:
        return jnp.exp(value * math.log(2))
    value = jnp.maximum(value, -700 / math.log(2))
    power = jnp.floor(value)
    # Adding 2⁵² leaves the biased exponent in the lowest bits.
    bits = jax.lax.bitcast_convert_type(power + (2.0**52 + 1023), jnp.int64) << 52
    return polynomial(_EXP2, value - power) * jax.lax.bitcast_convert_type(bits, jnp.float64)


def polynomial(coefficients: Sequence[float], x: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """By Horner's rule, written out. The highest coefficient comes first."""
    value = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        value = value * x + coefficient
    return value
