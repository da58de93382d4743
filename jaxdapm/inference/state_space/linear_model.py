"""A linear Gaussian state-space model as users write it, and its translation for the kernels."""

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxdapm.errors import InputError
from jaxdapm.kernels import lapack
from jaxdapm.kernels.state_space.sequential import System

_AXES = {
    "transition": ("state", "state"),
    "shock_covariance": ("state", "state"),
    "loadings": ("series", "state"),
    "initial_mean": ("state",),
    "initial_covariance": ("state", "state"),
    "noise_variance": ("series",),
    "noise_covariance": ("series", "series"),
    "state_intercept": ("state",),
    "observation_intercept": ("series",),
}


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class StateSpace:
    """A linear Gaussian state-space model. It is a pytree, so `grad` and `vmap` apply to it.

        y[t]   = d[t] + Z[t] s[t] + ε[t],     ε[t] ~ N(0, H[t])
        s[t+1] = c[t] + T[t] s[t] + η[t],     η[t] ~ N(0, Q[t]),      s[0] ~ N(m₀, P₀)

    Any array but m₀ and P₀ varies over time if it has a leading axis of dates. Covariances may be
    singular.

    Attributes:
        transition: T, over (state, state).
        shock_covariance: Q, over (state, state).
        loadings: Z, over (series, state).
        initial_mean, initial_covariance: m₀ and P₀, of the state at the first date.
        noise_variance: the diagonal of H over (series,), if the errors are independent.
        noise_covariance: H over (series, series), if they are not. Give one of the two.
        state_intercept, observation_intercept: c and d, zero by default.
        diffuse: whether nothing is known of the states at the first date: True for all, or a list
            with True or False for each. Their parts of m₀ and P₀ do not matter, and with True both
            may be left out.
    """

    transition: Any
    shock_covariance: Any
    loadings: Any
    initial_mean: Any = None
    initial_covariance: Any = None
    noise_variance: Any = None
    noise_covariance: Any = None
    state_intercept: Any = None
    observation_intercept: Any = None
    diffuse: Any = field(default=False, metadata={"static": True})

    def __post_init__(self) -> None:
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(self.diffuse)):
            raise InputError("diffuse must be known when JAX traces: give a list, not a JAX array.")
        flags = np.asarray(self.diffuse)
        if flags.dtype != bool or flags.ndim > 1:
            raise InputError(
                f"diffuse must be True, False or a list of one of them a state, not {self.diffuse}."
            )
        object.__setattr__(self, "diffuse", tuple(flags.tolist()) if flags.ndim else bool(flags))


def diffuse_states(model: StateSpace) -> tuple[int, ...]:
    """The numbers of the states that start diffuse, in a standardised model."""
    flags = np.broadcast_to(model.diffuse, model.transition.shape[-1])
    return tuple(np.flatnonzero(flags).tolist())


def as_columns(observations: Any) -> Float[Array, "date series"]:
    """The observations with a row a date. A vector is one series."""
    values = jnp.asarray(observations)
    if values.ndim not in (1, 2) or values.size == 0:
        raise InputError(
            f"The observations have shape {values.shape}, but need (date, series). "
            "Use jax.vmap for a batch of data sets."
        )
    return values.reshape(len(values), -1)


def require_state_space(model: Any) -> None:
    """Refuse any other kind of model."""
    if not isinstance(model, StateSpace):
        raise InputError(f"The model must be a StateSpace, not {type(model).__name__}.")


def standardise(model: StateSpace, dates: int, series: int, *others: Array) -> StateSpace:
    """The model with checked shapes, one dtype, and on each array an axis of `dates` or of one."""
    require_state_space(model)
    lapack.prevent_deadlock()
    if (model.noise_variance is None) == (model.noise_covariance is None):
        raise InputError("Give a StateSpace either noise_variance or noise_covariance.")
    given = {name: getattr(model, name) for name in _AXES}
    arrays = {name: jnp.asarray(value) for name, value in given.items() if value is not None}
    if model.initial_mean is None or model.initial_covariance is None:
        if not np.all(model.diffuse):
            raise InputError(
                "Give a StateSpace initial_mean and initial_covariance, or diffuse=True."
            )
        zeros = jnp.zeros(arrays["transition"].shape[-1:] or 1, arrays["transition"].dtype)
        arrays = {"initial_mean": zeros, "initial_covariance": jnp.diag(zeros)} | arrays
    if arrays["initial_mean"].ndim != 1:
        shape = arrays["initial_mean"].shape
        raise InputError(f"initial_mean has shape {shape}, but needs one entry for each state.")
    sizes = {"state": len(arrays["initial_mean"]), "series": series}
    if np.shape(model.diffuse) not in ((), (sizes["state"],)):
        raise InputError(f"diffuse has {len(model.diffuse)} entries for {sizes['state']} states.")
    dtype = jnp.result_type(float, *arrays.values(), *others)
    arrays.setdefault("state_intercept", jnp.zeros(sizes["state"], dtype))
    arrays.setdefault("observation_intercept", jnp.zeros(series, dtype))
    for name, array in arrays.items():
        shape, may_vary = tuple(sizes[axis] for axis in _AXES[name]), not name.startswith("initial")
        if array.shape != shape and not (may_vary and array.shape == (dates, *shape)):
            varying = f", or {(dates, *shape)} to vary by date" if may_vary else ""
            raise InputError(
                f"{name} has shape {array.shape}, but needs ({', '.join(_AXES[name])}) = {shape}"
                f"{varying}. The states are counted from initial_mean."
            )
        array = array.astype(dtype).reshape(-1, *shape)
        arrays[name] = (array + array.mT) / 2 if name.endswith("covariance") else array
    return replace(model, **arrays)


def factorise(
    covariance: Float[Array, "date n n"],
) -> tuple[Float[Array, "date n n"], Float[Array, "date n"]]:
    """L with a unit diagonal, and D, such that L diag(D) L′ is a covariance, singular or not."""
    size = covariance.shape[-1]
    variance = jnp.diagonal(covariance, axis1=1, axis2=2)
    lift = jnp.where(variance == 0, 1, 8 * size * jnp.finfo(covariance.dtype).eps * variance)
    root = jnp.linalg.cholesky(covariance + jax.vmap(jnp.diag)(lift))
    pivots = jnp.diagonal(root, axis1=1, axis2=2)
    return root / pivots[:, None], pivots**2 - (variance == 0)


def as_system(model: StateSpace, observations: Float[Array, "date series"]) -> System:
    """A standardised model and its data as a batch of one, with independent errors.

    Correlated errors are separated by L⁻¹ from each date's observed block of H. Its determinant is
    one, so the likelihood is unchanged.
    """
    seen = ~jnp.isnan(observations)
    # A regressor may be missing where its observation is. Anywhere else the NaN is passed on.
    unknown = jnp.isnan(model.loadings)
    intercept = jnp.where(unknown.any(axis=-1), jnp.nan, model.observation_intercept)
    values = jnp.where(seen, observations - intercept, 0)
    loadings, noise = jnp.where(unknown, 0, model.loadings), model.noise_variance
    if noise is None:
        lower, noise = factorise(
            jnp.where(seen[:, None] & seen[..., None], model.noise_covariance, 0)
        )
        loadings = jnp.broadcast_to(loadings, (*seen.shape, loadings.shape[-1]))
        both = jnp.concatenate([values[..., None], loadings], axis=-1)
        both = solve_triangular(lower, both, lower=True, unit_diagonal=True)
        values, loadings = both[..., 0], both[..., 1:]
    system = System(
        values,
        jnp.where(seen, jnp.where(noise < 0, jnp.nan, noise), jnp.inf),
        loadings,
        model.state_intercept,
        model.transition,
        model.shock_covariance,
        model.initial_mean,
        model.initial_covariance,
    )
    return System(*(part[..., None] for part in system))
