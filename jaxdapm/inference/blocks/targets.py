"""A user's posterior on unconstrained coordinates, from a log density or from a NumPyro model."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray
from numpyro import handlers
from numpyro.distributions import constraints
from numpyro.distributions.transforms import biject_to
from numpyro.infer import init_to_median
from numpyro.infer.util import compute_log_probs

from jaxdapm.errors import InputError
from jaxdapm.inference import shapes
from jaxdapm.inference.blocks import generic
from jaxdapm.inference.blocks.coordinates import Coordinates
from jaxdapm.inference.sampler import Named


class Evaluation(NamedTuple):
    """The unknowns at some coordinates, their log density in named terms, and the log Jacobian."""

    values: Named
    terms: Named
    log_jacobian: Float[Array, ""]

    @property
    def log_density(self) -> Float[Array, ""]:
        """Of the unknowns, not of their coordinates."""
        return sum(self.terms.values(), jnp.zeros(()))


class Target(NamedTuple):
    """`start`: key → coordinates, and `evaluate`: coordinates → `Evaluation`."""

    start: Callable[[PRNGKeyArray], Named]
    evaluate: Callable[[Named], Evaluation]

    def log_density(self, free: Named) -> Float[Array, ""]:
        """Of the coordinates."""
        found = self.evaluate(free)
        return found.log_density + found.log_jacobian

    def probe(self, free: Named, gradient: bool = True) -> Named:
        """What must be finite at a start, under the words for each fault, likeliest cause first."""
        faults = list(generic.describe(self.log_density, free, gradient).items())
        terms = [(f"{name} is not finite", t) for name, t in self.evaluate(free).terms.items()]
        return dict(faults[: len(free)] + terms + faults[len(free) :])


def from_density(
    log_density: Callable[[Named], Any],
    start: Callable[[PRNGKeyArray], Named],
    supports: Mapping[str, Any],
    names: list[str],
) -> Target:
    """The target of `log_density(values)`. Unknowns without a support lie on the real line."""
    shapes.require_known("supports", supports, dict.fromkeys(names))
    coordinates = Coordinates(dict.fromkeys(names, constraints.real) | dict(supports))

    def evaluate(free: Named) -> Evaluation:
        values = coordinates.values(free)
        value = shapes.call("the log density", log_density, dict(values))
        value = shapes.require_shape("The log density", value, (), "one number (sum its terms)")
        return Evaluation(values, {"the log density": value}, coordinates.log_jacobian(free))

    def first(key: PRNGKeyArray) -> Named:
        return coordinates.free({name: at.astype(float) for name, at in start(key).items()})

    return Target(first, evaluate)


def _is_unknown(site: dict[str, Any]) -> bool:
    if site["type"] == "param":
        raise InputError(
            f"{site['name']!r} is a numpyro.param. Give it a prior with numpyro.sample"
        )
    if site["type"] != "sample" or site["is_observed"]:
        return False
    if site["fn"].support.is_discrete:
        raise InputError(
            f"The site {site['name']!r} is discrete and not observed, so NUTS cannot move it. "
            "Sum it out, or draw it in a block of a GibbsModel"
        )
    return True


class _Place(handlers.substitute):
    """Give the unknowns their values by `place`, or within `scan` and `cond` by `pure`.

    A function may keep nothing that it computes there, so those sites are read from the trace.
    """

    def __init__(self, model: Callable, place: Callable, pure: Callable) -> None:
        super().__init__(model, substitute_fn=place)
        self._within = handlers.substitute(substitute_fn=pure)

    def process_message(self, msg: Any) -> None:
        if msg["type"] == "control_flow":
            self._within.process_message(msg)
        else:
            super().process_message(msg)


def _step_of(site: dict[str, Any], values: Array) -> Array:
    """The row that a scan has reached, or all of `values` outside one."""
    step = site["infer"].get("_scan_current_index")
    return values if step is None else jnp.atleast_1d(values)[step]


def _inside(trace: Mapping[str, Any]) -> dict[str, Any]:
    """The unknowns that were drawn within control flow."""
    inner = {name: site for name, site in trace.items() if site.get("_control_flow_done")}
    return {name: site for name, site in inner.items() if _is_unknown(site)}


def from_numpyro(model: Callable[[], Any], start: Callable[[PRNGKeyArray], Named]) -> Target:
    """The target of a NumPyro model. Sites not in `start` begin near the prior's median."""

    def first(key: PRNGKeyArray) -> Named:
        given, free = start(key), {}

        def choose(site: dict[str, Any]) -> Array | None:
            if not _is_unknown(site):
                return None
            name = site["name"]
            value = init_to_median(site)
            if name in given:
                what = f"The start of {name!r}"
                value = shapes.require_shape(what, given[name], value.shape, "as its prior")
            free.update(Coordinates({name: site["fn"].support}).free({name: value.astype(float)}))
            return value.astype(float)

        def choose_purely(site: dict[str, Any]) -> Array | None:
            if not _is_unknown(site):
                return None
            value, name = init_to_median(site), site["name"]
            if name in given:
                row = _step_of(site, given[name])
                what = f"A step of the start of {name!r}"
                value = shapes.require_shape(what, row, value.shape, "as its prior")
            return value.astype(float)

        started = _Place(handlers.seed(model, key), choose, choose_purely)
        trace = shapes.call("the model", handlers.trace(started).get_trace)
        for name, site in _inside(trace).items():
            if name in given:
                what, shape = f"The start of {name!r}", site["value"].shape
                shapes.require_shape(what, given[name], shape, "a row for each step")
            free.update(Coordinates({name: site["fn"].support}).free({name: site["value"]}))
        if not free:
            raise InputError("The model has no unknowns. Draw one with numpyro.sample.")
        for name in sorted(given.keys() - free.keys()):
            raise InputError(f"start names {name!r}, but the model's unknowns are {list(free)}.")
        return free

    def evaluate(free: Named) -> Evaluation:
        jacobians = []

        def constrain(site: dict[str, Any]) -> Array | None:
            if not _is_unknown(site):
                return None
            transform, at = biject_to(site["fn"].support), free[site["name"]]
            value = transform(at)
            jacobians.append(jnp.sum(transform.log_abs_det_jacobian(at, value)))
            return value

        def constrain_purely(site: dict[str, Any]) -> Array | None:
            if not _is_unknown(site):
                return None
            return biject_to(site["fn"].support)(_step_of(site, free[site["name"]]))

        placed = _Place(model, constrain, constrain_purely)
        terms, trace = shapes.call("the model", compute_log_probs, placed, (), {}, {})
        for name, site in _inside(trace).items():
            transform = biject_to(site["fn"].support)
            jacobians.append(jnp.sum(transform.log_abs_det_jacobian(free[name], site["value"])))
        values = {
            name: jnp.asarray(site["value"])
            for name, site in trace.items()
            if name in free or site["type"] == "deterministic"
        }
        terms = {f"the log density of the site {name!r}": term for name, term in terms.items()}
        return Evaluation(values, terms, jnp.sum(jnp.stack(jacobians)))

    return Target(first, evaluate)
