"""The families' conjugate regression and stochastic volatility, as blocks for users' sweeps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import erf, ndtri
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.errors import InputError, require_between, require_count
from jaxdapm.inference import shapes
from jaxdapm.inference.autoregression import latent
from jaxdapm.inference.blocks.generic import Update, exact_block, merge
from jaxdapm.inference.gibbs import sweep
from jaxdapm.inference.gibbs.sweep import Clock
from jaxdapm.inference.runtime import resources
from jaxdapm.inference.sampler import Named
from jaxdapm.kernels import conjugate
from jaxdapm.kernels.autoregression import Laws, Parameters, Shrinkage

_FLOOR = 1e-10
"""Added to squared errors, as a share of the prior's typical variance, so that zero has a log."""


def regression_block(
    name: str,
    inputs: Callable[[Named], tuple[Any, Any]],
    *,
    variance: str,
    prior_mean: Any = 0.0,
    prior_scale: Any,
    prior_df: Any,
    prior_variance: Any,
) -> Update:
    """Draw each series' coefficients and error variance from their normal-inverse-gamma posterior.

        y = X b + σ ε,    b | σ² ~ N(prior_mean, σ² diag(prior_scale²)),
        σ² ~ IG(prior_df / 2, prior_df · prior_variance / 2)

    Args:
        name: the entry that holds b, over (series, regressor).
        inputs: position → (X, y). y is over (date, series) with NaN where missing, and X is over
            (date, regressor) or (date, series, regressor).
        variance: the entry that holds σ², over (series,).
    """

    def arrays(position: Named) -> tuple[Array, Array, conjugate.NormalInverseGamma]:
        shapes.require_known(f"The block {name!r}", (name, variance), position)
        pair = shapes.call(f"the inputs of the block {name!r}", inputs, dict(position))
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError(f"The inputs of the block {name!r} must return a pair, (X, y).")
        x, y = map(jnp.asarray, pair)
        if y.ndim != 2 or x.shape[:-1] not in (y.shape[:1], y.shape):
            raise InputError(
                f"The inputs of the block {name!r} have shapes {x.shape} and {y.shape}, but need "
                "(date, regressor) or (date, series, regressor), and (date, series)."
            )
        series, k = y.shape[1], x.shape[-1]
        precision = shapes.spread("prior_scale", prior_scale, (series, k)).T ** -2
        df = shapes.spread("prior_df", prior_df, (series,))
        prior = conjugate.NormalInverseGamma(
            shapes.spread("prior_mean", prior_mean, (series, k)).T,
            jnp.eye(k)[:, :, None] * precision[None],
            df,
            df * shapes.spread("prior_variance", prior_variance, (series,)),
        )
        return jnp.where(jnp.isnan(y)[:, None], 0, x.reshape(len(x), -1, k).mT), y, prior

    def draw(key: PRNGKeyArray, position: Named) -> Named:
        x, y, prior = arrays(position)
        seen = ~jnp.isnan(y)
        law = conjugate.update(prior, x, jnp.where(seen, y, 0.0), seen.sum(axis=0, dtype=float))
        coefficients, log_variance = conjugate.draw(key, law)
        return {name: coefficients.T, variance: jnp.exp(log_variance)}

    def probe(position: Named) -> Named:
        x, _, prior = arrays(position)
        logs = jnp.log(jnp.append(jnp.asarray(prior_scale), jnp.stack([prior.df, prior.squares])))
        return {
            f"a regressor of the block {name!r} is not finite": x,
            f"a prior scale, df or variance of the block {name!r} is not positive": logs,
        }

    return Update(exact_block(name, draw).block, probe, ((variance, name, 0),))


@dataclass(frozen=True, kw_only=True)
class VolatilityPrior:
    """The prior of a log variance h[t] = m + δ (h[t−1] − m) + τ η[t] that starts stationary.

    Attributes:
        mean: the prior mean of m, the log of a typical squared error. One number, or one a series.
        mean_sd: the deviation of m's normal prior.
        persistence: the prior mean of δ, whose law is Beta(a, 1).
        variation: the scale of the half-normal prior on h's deviation, τ / √(1 − δ²).
    """

    mean: Any
    mean_sd: float = 2.0
    persistence: float = 0.9
    variation: float = 1.0

    def __post_init__(self) -> None:
        require_between("mean_sd", self.mean_sd)
        require_between("persistence", self.persistence, 0, 1)
        require_between("variation", self.variation)

    def draw(self, key: PRNGKeyArray, name: str, dates: int, series: int) -> Named:
        """The four entries of the block `name`, from the prior: a start, or a draw for a test."""
        require_count("dates", dates)
        require_count("series", series)
        resources.require_memory(24 * int(dates) * int(series), "Lower dates or series.")
        prior = self._resolve(series)
        return _entries(name, prior, latent.draw_prior(key, prior, dates))

    def _resolve(self, series: int) -> Shrinkage:
        shape = self.persistence / (1 - self.persistence)
        parts = self.mean, self.mean_sd, shape, self.variation, 1.0
        return Shrinkage(
            Laws(("ar1",)), *(shapes.spread("The prior's mean", p, (1, series)) for p in parts)
        )


def _entries(name: str, prior: Shrinkage, process: latent.Process) -> Named:
    parameters = prior.parameters(process.free)._asdict()
    return {name: process.path[:, 0]} | {f"{name}_{p}": at[0] for p, at in parameters.items()}


def _scores(prior: Shrinkage, parameters: Parameters) -> Float[Array, "3 1 series"]:
    """The inverse of `prior.parameters`."""
    mean, persistence, shock_sd = parameters
    sd = shock_sd * jax.lax.rsqrt((1 - persistence) * (1 + persistence))
    shares = persistence**prior.shape, erf(sd / (prior.sd_scale * 2**0.5))
    return jnp.stack([(mean - prior.center) / prior.mean_sd, *map(ndtri, shares)])


def volatility_block(name: str, errors: Callable[[Named], Any], prior: VolatilityPrior) -> Update:
    """Update each series' log variance and its parameters, given errors e[t] = exp(h[t] / 2) ε[t].

    Args:
        name: the entry that holds h, over (date, series). Its parameters are `<name>_mean`,
            `<name>_persistence` and `<name>_shock_sd`, over (series,).
        errors: position → e over (date, series), with NaN where missing.
    """
    if not isinstance(prior, VolatilityPrior):
        raise InputError(f"prior must be a VolatilityPrior, not {type(prior).__name__}.")
    names = [f"{name}_{parameter}" for parameter in Parameters._fields]

    def unpack(position: Named) -> tuple[Shrinkage, latent.Process]:
        shapes.require_known(f"The block {name!r}", [name, *names], position)
        path = position[name]
        if path.ndim != 2:
            raise InputError(f"{name!r} has shape {path.shape}, but needs (date, series).")
        values = (
            shapes.require_shape(
                repr(entry), position[entry], path.shape[1:], "one number a series"
            )
            for entry in names
        )
        resolved = prior._resolve(path.shape[1])
        free = _scores(resolved, Parameters(*(value[None] for value in values)))
        return resolved, latent.Process(free, path[:, None])

    def step(key: PRNGKeyArray, position: Named, tuning: Any, clock: Clock) -> tuple:
        resolved, process = unpack(position)
        what = f"errors of the block {name!r}"
        found = shapes.call(f"the {what}", errors, dict(position))
        found = shapes.require_shape(f"The array of {what}", found, position[name].shape, "as h")
        seen = ~jnp.isnan(found)
        squares = jnp.where(seen, found, 0) ** 2 + _FLOOR * jnp.exp(resolved.center)
        process, tuning, info = latent.update_log_variance(
            key, resolved, process, squares, seen, tuning, clock
        )
        return merge(name, position, _entries(name, resolved, process)), tuning, info

    def probe(position: Named) -> Named:
        fault = f"{names[1]!r} or {names[2]!r} is outside the range of its prior"
        return {fault: unpack(position)[1].free}

    block = sweep.Block(name, step, lambda at: latent.init_tuning(unpack(at)[1]))
    return Update(block, probe, tuple((entry, name, 1) for entry in names))
