"""A small model with a proper prior for each Bayesian family.

Each module's `samplers(draws)` gives a simulator and an estimator for each sampler's name.
"""

from typing import Any

from jax.tree_util import Partial

from jaxdapm.inference.sampler import Named
from jaxdapm.studies import chains

Samplers = dict[str, tuple[Partial, Partial]]


def ranked(draws: Named, chain: bool = True) -> dict[str, Any]:
    """Draws over (draw, ...) as quantities to keep, with a verdict if they are a chain."""
    kept: dict[str, Any] = {name: {"draws": values} for name, values in draws.items()}
    return kept | ({"converged": chains.settled(draws)} if chain else {})
