"""Variates for particle filters and for whole paths, from SplitMix64 (Steele, Lea and Flood 2014).

A filter draws twenty variates for each particle and date. This generator takes a seventh of
Threefry's time, little enough that XLA may repeat it inside each use and keep no array of it.
Threefry picks where each run starts in the one sequence of period 2⁶⁴, so among n runs of length L
two overlap with probability n² L / 2⁶⁴: about 1e-5 for a default fit.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt64

from jaxdapm.kernels.random import variates
from jaxdapm.kernels.staging import staged

Index = Int[Array, ""] | int

_STEP = np.uint64(0x9E3779B97F4A7C15)
_ROUNDS = ((30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB)))


def bits(seed: UInt64[Array, ""], first: Index, count: int) -> UInt64[Array, " count"]:
    """Outputs `first` to `first` + `count` − 1 of the generator with this seed."""
    state = seed + (jnp.arange(1, count + 1, dtype=jnp.uint64) + jnp.uint64(first)) * _STEP
    for shift, multiplier in _ROUNDS:
        state = (state ^ (state >> shift)) * multiplier
    return state ^ (state >> 31)


def uniforms(
    key: PRNGKeyArray, rows: int, count: int, block: Index = 0
) -> list[Float[Array, " count"]]:
    """Uniform on the open interval (0, 1). Blocks of one key and size are independent."""
    seed, first = _seed(key), jnp.int64(block) * rows
    return [
        variates.unit_interval(bits(seed, (first + row) * count, count) >> 12)
        for row in range(rows)
    ]


def normals(
    key: PRNGKeyArray, rows: int, count: int, block: Index = 0, dtype: DTypeLike = float
) -> list[Float[Array, " count"]]:
    """Standard normals."""
    pairs = (rows + 1) // 2
    halves = variates.box_muller(*(u.astype(dtype) for u in uniforms(key, 2, pairs * count, block)))
    return [half[at * count : (at + 1) * count] for at in range(pairs) for half in halves][:rows]


def uniform(key: PRNGKeyArray, shape: tuple[int, ...], dtype: DTypeLike) -> Float[Array, "..."]:
    """As `variates.uniform`, which is as fast in single precision."""
    if jnp.dtype(dtype) != jnp.float64:
        return variates.uniform(key, shape, dtype)
    return uniforms(key, 1, math.prod(shape))[0].reshape(shape)


def normal(key: PRNGKeyArray, shape: tuple[int, ...], dtype: DTypeLike) -> Float[Array, "..."]:
    """As `variates.normal`."""
    if jnp.dtype(dtype) != jnp.float64:
        return variates.normal(key, shape, dtype)
    radial, angular = staged(uniforms(key, 2, (math.prod(shape) + 1) // 2))
    return variates.paired(radial, angular, shape)


def _seed(key: PRNGKeyArray) -> UInt64[Array, ""]:
    zero = jnp.zeros(1, jnp.uint32)
    high, low = variates.threefry(jax.random.key_data(key)[-2:], zero + 3, zero)
    return staged((high.astype(jnp.uint64) << 32) | low.astype(jnp.uint64))[0]
