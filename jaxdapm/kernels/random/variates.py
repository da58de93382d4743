"""Random variates in bulk.

These stand in for their namesakes in `jax.random` where drawing is a large share of a sweep. On a
CPU, JAX runs the rounds of its generator as a loop over whole arrays, inverts the error function
for each normal, and rejects gammas one at a time; `benchmarks/betas.py` measures the difference.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32, UInt64

from jaxdapm.kernels.logarithm import log, polynomial
from jaxdapm.kernels.staging import staged

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)

# Taylor coefficients in x², highest first. On |x| ≤ π/4 the next terms are below 1e-16.
_SINE = [(-1) ** j / math.factorial(2 * j + 1) for j in range(7, -1, -1)]
_COSINE = [(-1) ** j / math.factorial(2 * j) for j in range(8, -1, -1)]


def threefry(
    key: UInt32[Array, "2"], left: UInt32[Array, " n"], right: UInt32[Array, " n"]
) -> tuple[UInt32[Array, " n"], UInt32[Array, " n"]]:
    """JAX's own Threefry-2x32 hash, bit for bit, unrolled so that it compiles to one pass."""
    schedule = (key[0], key[1], key[0] ^ key[1] ^ _PARITY)
    left, right = left + schedule[0], right + schedule[1]
    for group in range(1, 6):
        for shift in _ROTATIONS[(group - 1) % 2]:
            left = left + right
            right = ((right << shift) | (right >> (32 - shift))) ^ left
        left = left + schedule[group % 3]
        right = right + schedule[(group + 1) % 3] + np.uint32(group)
    return left, right


def uniform(key: PRNGKeyArray, shape: tuple[int, ...], dtype: DTypeLike) -> Float[Array, "..."]:
    """Uniform on the open interval (0, 1), with every bit of the mantissa random."""
    return _uniform(key, math.prod(shape), dtype, 1).reshape(shape)


def _uniform(key: PRNGKeyArray, size: int, dtype: DTypeLike, stream: int) -> Float[Array, " n"]:
    """Streams count from 1, because `split` and `fold_in` hash the counters of stream 0."""
    counter = jnp.arange(size, dtype=jnp.uint32)
    left, right = threefry(jax.random.key_data(key)[-2:], jnp.full_like(counter, stream), counter)
    if jnp.dtype(dtype) == jnp.float64:
        return unit_interval((left.astype(jnp.uint64) << 20) | (right >> 12).astype(jnp.uint64))
    one_to_two = jax.lax.bitcast_convert_type((left >> 9) | np.uint32(0x7F << 23), jnp.float32)
    return (one_to_two - (1 - 2.0**-24)).astype(dtype)


def unit_interval(mantissa: UInt64[Array, " n"]) -> Float[Array, " n"]:
    """The midpoint of that one of the 2⁵² equal parts of (0, 1)."""
    one_to_two = jax.lax.bitcast_convert_type(mantissa | np.uint64(0x3FF << 52), jnp.float64)
    return one_to_two - (1 - 2.0**-53)


def normal(key: PRNGKeyArray, shape: tuple[int, ...], dtype: DTypeLike) -> Float[Array, "..."]:
    """Standard normals."""
    pairs = (math.prod(shape) + 1) // 2
    radial, angular = (staged(_uniform(key, pairs, dtype, stream)) for stream in (1, 2))
    return paired(radial, angular, shape)


def paired(
    radial: Float[Array, " pair"], angular: Float[Array, " pair"], shape: tuple[int, ...]
) -> Float[Array, "..."]:
    """Standard normals of this shape, from half as many pairs of uniforms."""
    first, second = box_muller(radial, angular)
    # Choosing by row is vectorised, and concatenating is not.
    both = jnp.where(jnp.arange(2)[:, None] == 0, first[None], second[None])
    return staged(both).ravel()[: math.prod(shape)].reshape(shape)


def box_muller(
    radial: Float[Array, "*batch"], angular: Float[Array, "*batch"]
) -> tuple[Float[Array, "*batch"], Float[Array, "*batch"]]:
    """Two independent standard normals from two uniforms: √(−2 log u) (cos θ, sin θ)."""
    # XLA's float64 sine is not vectorised: take a quarter of the angle, and double it twice.
    angle = (angular - 0.5) * (math.pi / 2)
    tangent = staged(angle * polynomial(_SINE, angle**2) / polynomial(_COSINE, angle**2))
    # Ending with a division keeps jax 0.10 from repeating a pass even where `staged` cannot.
    scale = staged(jnp.sqrt(-2 * log(radial)) / (1 + tangent**2) ** 2)
    cos, sin = 1 - tangent**2, 2 * tangent
    return scale * (cos**2 - sin**2), scale * 2 * cos * sin


def log_gamma(key: PRNGKeyArray, concentration: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """Logarithms of Gamma(concentration, 1) draws, finite however small the concentration."""
    draw_key, boost_key = jax.random.split(key)
    small = concentration < 1
    # G(a) has the law of G(a + 1) U^(1/a).
    boost = jnp.log(uniform(boost_key, concentration.shape, concentration.dtype)) / concentration
    return jnp.log(gamma(draw_key, concentration + small)) + jnp.where(small, boost, 0)


def gamma(key: PRNGKeyArray, concentration: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
    """Gamma(concentration, 1) by Marsaglia and Tsang (2000), repeated until all are accepted.

    The method needs concentration ≥ 1 and gives NaN below that: there, use `log_gamma`.
    """
    shape, dtype = concentration.shape, concentration.dtype
    valid = jnp.isfinite(concentration) & (concentration >= 1)
    d = concentration - 1 / 3

    def attempt(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        key, draw, done = carry
        key, normal_key, uniform_key = jax.random.split(key, 3)
        z = normal(normal_key, shape, dtype)
        cube = (1 + z * jax.lax.rsqrt(9 * d)) ** 3
        bound = z**2 / 2 + d * (1 - cube + log(jnp.where(cube > 0, cube, 1)))
        accept = (cube > 0) & (uniform(uniform_key, shape, dtype) < jnp.exp(bound))
        return key, jnp.where(accept & ~done, d * cube, draw), done | accept

    start = (key, jnp.full(shape, jnp.nan, dtype), ~valid)
    return jax.lax.while_loop(lambda carry: ~carry[2].all(), attempt, start)[1]


def categorical(key: PRNGKeyArray, weights: Float[Array, "choice *batch"]) -> Int[Array, "*batch"]:
    """An index with probability proportional to `weights`, from one uniform and a running sum."""
    running = jnp.cumsum(weights, axis=0)
    threshold = uniform(key, weights.shape[1:], weights.dtype) * running[-1]
    return jnp.sum(running[:-1] < threshold[None], axis=0)
