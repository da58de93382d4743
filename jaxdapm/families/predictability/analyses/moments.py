"""The moments of the predictive distribution of one date's return."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Array, Float, PRNGKeyArray
from scipy import stats

from jaxdapm.families.predictability.inputs.specification import Specification
from jaxdapm.families.predictability.maths import simulate
from jaxdapm.families.predictability.maths.priors import Scale
from jaxdapm.families.predictability.maths.problem import Draw
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.kernels.random import variates

PATHS, DATES, BURN_IN = 2000, 500, 240


@jax.jit
def _returns(
    key: PRNGKeyArray, draws: Draw, start: dict[str, Array], predictor: Array, scale: Scale
) -> Float[Array, "date 2 path"]:
    """At each date, a return from the states `start` and one from states that have run freely."""
    draws = jax.tree.map(lambda leaf: jnp.resize(leaf, (PATHS,)).astype(predictor.dtype), draws)
    first = jax.tree.map(lambda value: jnp.full(PATHS, value), (start, predictor))

    def visit(carry: tuple, date: Array) -> tuple:
        # Each path meets new parameters at each date, so an explosive draw cannot run away.
        fresh = jax.tree.map(lambda leaf: jnp.roll(leaf, date), draws)
        shape = (simulate.SHOCKS, PATHS)
        normal = variates.normal(jax.random.fold_in(key, date), shape, predictor.dtype)
        conditional = simulate.step(fresh._replace(**first[0]), first[1], scale, normal)[2]
        draw, moved, free = simulate.step(fresh._replace(**carry[0]), carry[1], scale, normal)
        return ({name: getattr(draw, name) for name in start}, moved), jnp.stack(
            [conditional, free]
        )

    return jax.lax.scan(visit, first, jnp.arange(BURN_IN + DATES))[1][BURN_IN:]


@in_float64
def table(spec: Specification, draws: xr.Dataset, row: int) -> pd.DataFrame:
    """Annualised moments of the data up to `row`, and of a million returns from its posterior."""
    end = spec.training + 2 + row
    start = {
        name: np.mean(draws[name].to_numpy()[: row + 1], dtype=float)
        for name in spec.variant.states
    }
    draw = Draw(**{str(name): values.to_numpy()[row] for name, values in draws.items()})
    level = spec.known[:end].mean()
    simulated = np.asarray(_returns(jax.random.key(0), draw, start, level, spec.scale))
    samples = {
        "data": spec.returns.to_numpy()[1:end],
        "conditional": simulated[:, 0].ravel(),
        "unconditional": simulated[:, 1].ravel(),
    }
    year = spec.per_year
    rows = [
        (year * each.mean(), year**0.5 * each.std(), stats.skew(each), stats.kurtosis(each) + 3)
        for each in samples.values()
    ]
    return pd.DataFrame(rows, list(samples), ["mean", "sd", "skewness", "kurtosis"])
