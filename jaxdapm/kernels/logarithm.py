"""A logarithm that vectorises."""

import math

import jax
import jax.numpy as jnp
import numpy as np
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
