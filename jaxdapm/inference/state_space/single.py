"""A particle filter's model in single precision, and whether that precision can hold it.

The model's own functions, which are nearly all the work, run with JAX's 64-bit types off. The
filter's weights, and its sums over particles and dates, stay in double precision.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.errors import InputError

LIKELIHOOD_ERROR = 0.1
"""The most by which rounding may move the log likelihood: a tenth of a good filter's own noise."""
SHOCK_ERROR = 0.01
"""The largest share of the variance of a state's shocks that rounding may add."""
SIZES = 1e-15, 1e15
"""Of data whose squares still have all their digits."""

_SPACING = float(np.finfo(np.float32).eps)
_COPIES = 16
_REMEDY = 'Centre and rescale the data and the states, or give precision="double".'


class Rounding(NamedTuple):
    """How far single precision moves the log likelihood, and the variance of the worst shock."""

    likelihood: Float[Array, "..."]
    shocks: Float[Array, "..."]

    @property
    def is_harmless(self) -> Any:
        return (self.likelihood <= LIKELIHOOD_ERROR) & (self.shocks <= SHOCK_ERROR)


def cast(tree: Any, dtype: Any) -> Any:
    """With its arrays of real numbers in `dtype`."""

    def convert(leaf: Any) -> Any:
        is_real = isinstance(leaf, jax.Array | np.ndarray) and leaf.dtype in ("f4", "f8")
        return leaf.astype(dtype) if is_real else leaf

    return jax.tree.map(convert, tree)


def narrowed(function: Callable) -> Callable:
    """`function` of arguments in single precision, and with that as the type of all it makes."""

    def narrow(*arguments: Any) -> Any:
        arguments = tuple(map(_date_in_32_bits, cast(arguments, np.float32)))
        # A GPU would otherwise multiply these matrices with ten bits.
        with (
            jax.enable_x64(False),
            jax.default_matmul_precision("highest"),
            warnings.catch_warnings(),
        ):
            # JAX would say that it rounds the arrays that the function closes over, as it should.
            warnings.filterwarnings("ignore", "Explicitly requested dtype float64")
            found = function(*arguments)
        return cast(found, np.float32)

    return narrow


def _date_in_32_bits(argument: Any) -> Any:
    is_date = isinstance(argument, jax.Array) and argument.dtype == "i8" and argument.ndim == 0
    return argument.astype(np.int32) if is_date else argument


def in_single(model: Any) -> Any:
    """The `NonlinearStateSpace` with each of its functions `narrowed`."""
    return replace(model, **{name: narrowed(at) for name, at in vars(model).items() if at})


def rounding(key: PRNGKeyArray, double: Any, single: Any, observations: Any, path: Any) -> Rounding:
    """Compare the two forms of a model along a `path` of its states, which has a row a date.

    In double precision the states are moved by what rounding may have taken from them. The dates'
    gaps may add up or cancel, so the larger of their sum and their norm counts.
    """
    observations = jnp.asarray(observations)

    def at_date(t: Array, key: PRNGKeyArray, state: Any) -> tuple[Array, Array]:
        y, (nudge_key, move_key) = observations[t], jax.random.split(key)
        states = jax.tree.map(lambda leaf: jnp.stack([leaf] * _COPIES), cast(state, float))
        nudge = 1 + _SPACING / 4 * jax.random.rademacher(nudge_key, (), float)
        near = jax.tree.map(lambda leaf: leaf * nudge if leaf.dtype == float else leaf, states)
        gap = (double.log_observation(y, near, t) - single.log_observation(y, states, t))[0]
        moved = double.transition(move_key, states, jnp.minimum(t + 1, len(observations) - 1))
        shares = [_share(leaf) for leaf in jax.tree.leaves(moved) if leaf.dtype == float]
        return jnp.where(jnp.isnan(y).all(), 0, gap), jnp.concatenate([jnp.zeros(1), *shares])

    dates = jnp.arange(len(observations), dtype=jnp.int32)
    gaps, shares = jax.jit(jax.vmap(at_date))(dates, jax.random.split(key, len(dates)), path)
    return Rounding(jnp.maximum(abs(gaps.sum()), jnp.linalg.norm(gaps)), shares.mean(axis=0).max())


def _share(moved: Float[Array, "copy *shape"]) -> Float[Array, " entry"]:
    """Rounding's variance over that of each entry's shock, up to 1. Some entries have no shock."""
    variance = jnp.var(moved - moved[:1], axis=0)
    added = (_SPACING * moved[0]) ** 2 / 12
    return jnp.where(variance > 0, jnp.minimum(added / variance, 1), 0).ravel()


def require_harmless(found: Rounding) -> None:
    """Refuse a result that rounding has changed."""
    likelihood, shocks = (float(each) for each in found)
    if shocks > SHOCK_ERROR:
        fault = "a state's shocks are so small beside its level that rounding distorts them"
    elif not np.isfinite(likelihood):
        fault = "the density of an observation is not finite"
    elif likelihood > LIKELIHOOD_ERROR:
        fault = f"rounding moves the log likelihood by about {likelihood:.2g}"
    else:
        return
    raise InputError(f"Single precision cannot hold this model: {fault}. {_REMEDY}")


def require_held(name: str, values: Any) -> None:
    """Refuse observations, with a row a date, whose size or whose changes would be lost."""
    values = np.atleast_1d(np.asarray(values, float))
    for series in values.reshape(len(values), -1).T if values.size else ():
        seen = series[np.isfinite(series)]
        size, changes = abs(seen).max(initial=0), np.diff(seen)
        if size and not SIZES[0] < size < SIZES[1]:
            fault = f"its size is {size:.2g}, outside {SIZES[0]:g} to {SIZES[1]:g}"
        elif changes.any() and (change := abs(changes).mean()) < 100 * _SPACING * size:
            fault = f"it changes by {change:.2g} a date at a level of {size:.2g}"
        else:
            continue
        raise InputError(f"Single precision cannot hold {name}: {fault}. {_REMEDY}")
