"""A logarithm that vectorises, and an exponential with no division."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float

_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.int64)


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
    square, series = ratio**2, jnp.zeros_like(ratio)
    for order in range(19, 0, -2):
        series = series * square + 2 / order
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
    """Of numbers below 700, to 13 digits, in half of XLA's time. It is never under exp(−700).

    Here value = k log 2 + r with |r| ≤ ½ log 2, and exp r is its series.
    """
    if value.dtype != jnp.float64:
        return jnp.exp(value)
    value = jnp.maximum(value, -700)
    power = jnp.floor(value * (1 / math.log(2)) + 0.5)
    rest, series = value - power * math.log(2), jnp.zeros_like(value)
    for order in range(11, -1, -1):
        series = series * rest + 1 / math.factorial(order)
    # Adding 2⁵² leaves the biased exponent in the lowest bits.
    bits = jax.lax.bitcast_convert_type(power + (2.0**52 + 1023), jnp.int64) << 52
    return series * jax.lax.bitcast_convert_type(bits, jnp.float64)
