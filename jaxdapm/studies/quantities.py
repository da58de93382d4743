"""From what an estimator returns to one row of numbers, and the names of that row's columns."""

import itertools
from collections import Counter, OrderedDict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxdapm.errors import InputError, suggest
from jaxdapm.kernels.random import variates
from jaxdapm.studies.plan import Labels

ROLES = ("estimate", "se", "lower", "upper", "truth", "p_value", "rank")
"""What is stored of a quantity."""

_GIVEN = ("estimate", "se", "lower", "upper", "truth", "p_value", "draws")

Layout = dict[str, dict[str, tuple[int, ...]]]
"""The shape of each role of each quantity."""


class Kept(NamedTuple):
    """Arrays by name and role, in the user's order, which JAX keeps only in an `OrderedDict`."""

    quantities: OrderedDict[str, dict[str, Any]]
    converged: Any


def _numbers(value: Any, what: str) -> Array:
    try:
        array = jnp.asarray(value if isinstance(value, list | tuple | Array) else np.asarray(value))
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be numbers, not a {type(value).__name__}.") from error
    if jnp.iscomplexobj(array):
        raise InputError(f"{what} is complex. Keep its real and imaginary parts separately.")
    return array.astype(float)


def _from_draws(key: PRNGKeyArray, draws: Array, truth: Array | None, level: float) -> dict:
    """The mean, deviation and central interval of the draws, and the truth's rank among them.

    With ties broken at random, (rank + U) / (draws + 1) is exactly uniform for a right sampler.
    """
    lower, upper = jnp.quantile(draws, jnp.array([1 - level, 1 + level]) / 2, axis=0)
    mean = draws.mean(axis=0)
    roles = {"estimate": mean, "se": draws.std(axis=0), "lower": lower, "upper": upper}
    if truth is not None:
        below, tied = (
            jnp.sum(each, axis=0) for each in (draws < truth[None], draws == truth[None])
        )
        rank = (below + (tied + 1) * variates.uniform(key, mean.shape, mean.dtype)) / (
            len(draws) + 1
        )
        roles["rank"] = jnp.where(jnp.isfinite(mean + truth), rank, jnp.nan)
    return roles


def _roles(key: PRNGKeyArray, name: str, given: Mapping, level: float) -> dict[str, Array]:
    for role in given:
        if role not in _GIVEN:
            raise InputError(f"{name!r} has the unknown entry {role!r}. {suggest(role, _GIVEN)}")
    roles = {role: _numbers(value, f"The {role} of {name!r}") for role, value in given.items()}
    draws = roles.pop("draws", None)
    if draws is not None and (draws.ndim == 0 or len(draws) < 2):
        raise InputError(f"The draws of {name!r} need at least two rows, one for each draw.")
    shapes = {role: value.shape for role, value in roles.items() if role != "truth" or value.ndim}
    if draws is not None:
        shapes["each draw"] = draws.shape[1:]
    if len(set(shapes.values())) > 1:
        raise InputError(f"The entries of {name!r} must have one shape, and have {shapes}.")
    shape = next(iter(shapes.values()), ())
    roles = {role: jnp.broadcast_to(value, shape) for role, value in roles.items()}
    if draws is not None:
        roles = _from_draws(key, draws, roles.get("truth"), level) | roles
    if not roles.keys() & {"estimate", "p_value", "lower"} or ("lower" in roles) != (
        "upper" in roles
    ):
        raise InputError(f"{name!r} needs an estimate, draws, a p_value, or both lower and upper.")
    return roles


def keep(key: PRNGKeyArray, found: Any, truth: Any, level: float) -> Kept:
    """What was `found`, checked, and joined to the true values of the same names."""
    if not isinstance(found, Mapping) or not found.keys() - {"converged"}:
        what = "an empty one" if isinstance(found, Mapping) else f"a {type(found).__name__}"
        raise InputError(
            "The estimator, or `statistics` if given, must return a dict of the quantities to "
            f'keep, such as {{"slope": slope}}, not {what}.'
        )
    quantities = OrderedDict()
    for number, (name, value) in enumerate(found.items()):
        if name == "converged":
            continue
        if str(name) in quantities:
            raise InputError(f"Two quantities are named {str(name)!r}. Rename one.")
        given = value if isinstance(value, Mapping) else {"estimate": value}
        if isinstance(truth, Mapping) and name in truth:
            given = {"truth": truth[name], **given}
        quantities[str(name)] = _roles(jax.random.fold_in(key, number), name, given, level)
    return Kept(quantities, jnp.all(_numbers(found.get("converged", True), "converged") > 0))


def layout(kept: Kept) -> Layout:
    """What `kept` holds, without the values."""
    return {
        name: {role: value.shape for role, value in roles.items()}
        for name, roles in kept.quantities.items()
    }


def like(first: Layout, kept: Kept) -> Kept:
    """`kept` in the order of the `first` replication, which plain Python need not repeat."""
    found = layout(kept)
    for name in first | found:
        if first.get(name) != found.get(name):
            raise InputError(
                f"{name!r} is {found.get(name, 'missing')} here, and "
                f"{first.get(name, 'missing')} in the first replication."
            )
    return kept._replace(quantities=OrderedDict((name, kept.quantities[name]) for name in first))


def as_row(kept: Kept) -> Float[Array, " column"]:
    """The values in the order of `columns`, and last whether the estimator converged."""
    return jnp.concatenate([jnp.ravel(leaf).astype(float) for leaf in jax.tree.leaves(kept)])


def _several(value: Any) -> bool:
    """Whether `value` is names in some order."""
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | set | frozenset)


def _elements(name: str, shape: tuple[int, ...], labels: Labels) -> list[str]:
    given = labels.get(name, [range(size) for size in shape])
    axes: list[Any] = list(given) if _several(given) else [None]
    if len(axes) != len(shape) or not all(map(_several, axes)):
        axes = [axes] if _several(given) else [[]]
    names = [list(map(str, axis)) for axis in axes]
    if tuple(len(set(axis)) for axis in names) != shape or tuple(map(len, names)) != shape:
        raise InputError(
            f"{name!r} has the shape {shape}. Its labels need a list of that many distinct names "
            "for each axis."
        )
    return [f"{name}[{', '.join(at)}]" if at else name for at in itertools.product(*names)]


def columns(kept: Kept, labels: Labels) -> list[tuple[str, str]]:
    """The quantity, such as "prices[market, const]", and the role of each column of a row."""
    elements = {
        name: _elements(name, next(iter(roles.values())), labels)
        for name, roles in layout(kept).items()
    }
    counts = Counter(itertools.chain(*elements.values()))
    if not counts:
        raise InputError(f"There is nothing to keep: {', '.join(map(repr, elements))} is empty.")
    if max(counts.values()) > 1:
        raise InputError(f"Two quantities are named {counts.most_common(1)[0][0]!r}. Rename one.")
    return [
        (element, role)
        for name, roles in kept.quantities.items()
        for role in sorted(roles)
        for element in elements[name]
    ]
