"""Unconstrained coordinates for named unknowns, by NumPyro's transforms."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float
from numpyro.distributions import constraints
from numpyro.distributions.transforms import biject_to

from jaxdapm.errors import InputError
from jaxdapm.inference.sampler import Named

Supports = str | Sequence[str] | Mapping[str, Any]
"""Names of unknowns on the real line, or a NumPyro constraint for each name."""


class Coordinates:
    """The map between some unknowns and the whole real line."""

    def __init__(self, supports: Supports) -> None:
        if not isinstance(supports, Mapping):
            names = [supports] if isinstance(supports, str) else supports
            supports = dict.fromkeys(names, constraints.real)
        if not supports:
            raise InputError("Name at least one unknown to move.")
        for name, support in supports.items():
            if not isinstance(support, constraints.Constraint) or support.is_discrete:
                raise InputError(
                    f"{name!r} needs a continuous support from numpyro.distributions.constraints, "
                    f"such as positive, not {support!r}."
                )
        self.transforms = {name: biject_to(support) for name, support in supports.items()}

    def free(self, values: Named) -> Named:
        """The coordinates of `values`. One outside its support is not finite."""
        free = {}
        for name, transform in self.transforms.items():
            inside = jnp.all(transform.codomain(values[name]))
            free[name] = jnp.where(inside, transform.inv(values[name]), jnp.nan)
        return free

    def values(self, free: Named) -> Named:
        """The unknowns at these coordinates."""
        return {name: transform(free[name]) for name, transform in self.transforms.items()}

    def log_jacobian(self, free: Named) -> Float[Array, ""]:
        """What turns a log density of the unknowns into one of their coordinates."""
        values = self.values(free)
        terms = [
            jnp.sum(transform.log_abs_det_jacobian(free[name], values[name]))
            for name, transform in self.transforms.items()
        ]
        return jnp.sum(jnp.stack(terms))
