"""The law of a user's observations, evaluated at the draws of a fit when ArviZ asks for it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax.extend.core import jaxpr_as_fun
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.engine.inputs import Inputs, stored_name
from jaxdapm.errors import InputError
from jaxdapm.inference.runtime import resources
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.sampler import Named
from jaxdapm.results.pointwise import Pointwise

Groups = Mapping[str, xr.Dataset]


class Evaluated(NamedTuple):
    """At one draw: each observation's log density, the data, and new data like them."""

    log_likelihood: Float[Array, " observation"] | None
    observed: Named
    replicated: Named


def by_row(terms: Any) -> Float[Array, " observation"]:
    """Log densities, summed over every axis but the first."""
    terms = jnp.atleast_1d(jnp.asarray(terms, float))
    return terms.reshape(len(terms), -1).sum(axis=1)


class Observations:
    """`evaluate`: (key, unknowns, arrays) → `Evaluated`, as it is at the time of a run.

    It is traced at once, because by the time that two fits are compared, a global that the model
    reads may have changed.
    """

    def __init__(
        self,
        evaluate: Callable[[PRNGKeyArray, Named, Named], Evaluated],
        unknowns: Mapping[str, jax.ShapeDtypeStruct],
        inputs: Inputs,
        meaning: str,
        costly: bool = False,
    ) -> None:
        self._unknowns, self._inputs, self._meaning = dict(unknowns), inputs, meaning
        self._program, self._shapes = jax.make_jaxpr(evaluate, return_shape=True)(
            jax.random.key(0), self._unknowns, inputs.arrays
        )
        self._costly = costly
        self._compiled = jax.jit(self._map, static_argnums=0)

    def _read(self, part: str) -> list[str]:
        """The unknowns that one part of `Evaluated` depends on."""
        body = self._program.jaxpr
        results = jax.tree.unflatten(jax.tree.structure(self._shapes), body.outvars)
        needed = set(map(id, jax.tree.leaves(getattr(results, part))))
        for step in reversed(body.eqns):
            if not needed.isdisjoint(map(id, step.outvars)):
                needed.update(map(id, step.invars))
        given = zip(sorted(self._unknowns), body.invars[1:], strict=False)
        return [name for name, variable in given if id(variable) in needed]

    def _draws(self, part: str, groups: Groups) -> np.ndarray:
        """The labels of the draws at which a part can be evaluated."""
        few = self._costly or any(map(self._inputs.is_path, self._read(part)))
        return groups["path_draws" if few else "posterior"]["draw"].to_numpy()

    def _map(self, part: str, keys: PRNGKeyArray, draws: Named, arrays: Named) -> Any:
        unread = {name: jnp.zeros(at.shape, at.dtype) for name, at in self._unknowns.items()}

        def one(each: tuple[PRNGKeyArray, Named]) -> Any:
            found = jaxpr_as_fun(self._program)(
                *jax.tree.leaves((each[0], unread | each[1], arrays))
            )
            return getattr(jax.tree.unflatten(jax.tree.structure(self._shapes), found), part)

        return jax.lax.map(one, (keys, draws))

    @in_float64
    def _at(self, part: str, groups: Groups, draws: xr.Dataset, seed: int) -> Any:
        """One part of `Evaluated`, over (chain, draw, ...)."""
        leading = draws.sizes["chain"], draws.sizes["draw"]
        count = leading[0] * leading[1]
        needed = 3.0 * count * resources.size_in_bytes(getattr(self._shapes, part))
        resources.require_memory(needed, "Give to_arviz fewer draws.")
        values = {}
        for name in self._read(part):
            group = groups["path_draws"] if self._inputs.is_path(name) else draws
            found = group[stored_name(name)].sel(chain=draws["chain"], draw=draws["draw"])
            like = self._unknowns[name]
            values[name] = found.to_numpy().reshape(count, *like.shape).astype(like.dtype)
        keys = jax.random.split(jax.random.key(seed), count)
        found = self._compiled(part, keys, values, self._inputs.arrays)
        return jax.tree.map(lambda a: np.array(a).reshape(*leading, *a.shape[1:]), found)

    def _labelled(self, name: str, values: np.ndarray) -> xr.DataArray:
        """With the labels of the data whose last rows it is, if there are such."""
        for own in sorted(self._inputs.arrays, key=lambda own: own != name):
            array = self._inputs.arrays[own]
            tail = array[-len(values) :] if array.ndim else array
            if tail.shape == values.shape and np.all((tail == values) | np.isnan(values)):
                found = self._inputs.label({own: array})[stored_name(own)]
                return found[-len(values) :].copy(data=values)
        return xr.DataArray(values, dims=[f"{stored_name(name)}_{i}" for i in range(values.ndim)])

    def _observed(self, values: Mapping[str, np.ndarray]) -> xr.Dataset:
        found = xr.Dataset()
        for name, array in values.items():
            labelled = self._labelled(name, array)
            clashes = (dim for dim, n in labelled.sizes.items() if found.sizes.get(dim, n) != n)
            name = stored_name(name)
            found[name] = labelled.rename({dim: f"{name}_{dim}" for dim in clashes})
        return found

    def _rows(self, observed: xr.Dataset, count: int) -> xr.DataArray:
        """The axis of the observations, with its labels."""
        for variable in observed.values():
            if len(variable) == count:
                return variable[variable.dims[0]].rename(variable.name)
        dates = self._inputs.coords.get("date", ())
        axis = {"date": dates.rename("date")} if len(dates) == count else {"row": np.arange(count)}
        return xr.DataArray(
            np.arange(count), axis, list(axis), next(iter(observed), "observations")
        )

    def pointwise(self, groups: Groups, seed: int) -> Pointwise:
        """For the fit with these groups. The seed serves a likelihood that is estimated."""
        scored, new = (self._draws(part, groups) for part in ("log_likelihood", "replicated"))
        first = groups["posterior"].sel(chain=[0], draw=self._draws("observed", groups)[:1])
        values = self._at("observed", groups, first, seed)
        observed = self._observed({name: at[0, 0] for name, at in values.items()})

        def log_likelihood(draws: xr.Dataset) -> xr.DataArray:
            found = self._at("log_likelihood", groups, draws, seed)
            rows = self._rows(observed, found.shape[2])
            axis = rows[rows.dims[0]]
            if (faulty := np.isnan(found).any(axis=(0, 1))).any():
                raise InputError(
                    f"The log likelihood is NaN at {axis.name} {axis.to_index()[faulty][0]}. "
                    "Return 0 where the data are missing, or call to_arviz(log_likelihood=False)."
                )
            coords = {"chain": draws["chain"], "draw": draws["draw"], axis.name: axis}
            return xr.DataArray(found, coords, list(coords), rows.name)

        def replicate(draws: xr.Dataset, seed: int) -> dict[str, np.ndarray]:
            found = self._at("replicated", groups, draws, seed)
            return {stored_name(name): values for name, values in found.items()}

        return Pointwise(
            observed,
            None if self._shapes.log_likelihood is None else log_likelihood,
            replicate if self._shapes.replicated else None,
            self._meaning,
            scored,
            replicable=np.intersect1d(scored, new),
        )
