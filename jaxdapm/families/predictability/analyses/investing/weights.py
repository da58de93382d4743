"""Optimal weights by date and by horizon, from a fit's stored draws.

Each comes with the weights that leaving out one independent group of the futures would give. Their
spread is the Monte Carlo error, of the filter and of the simulation together.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxdapm.errors import SamplingError
from jaxdapm.families.predictability.analyses import estimation
from jaxdapm.families.predictability.analyses.history import History
from jaxdapm.families.predictability.analyses.running.summaries import KEPT
from jaxdapm.families.predictability.inputs.terms import LONGEST_YEARS
from jaxdapm.families.predictability.maths import allocation
from jaxdapm.families.predictability.maths.allocation import Investor
from jaxdapm.families.predictability.maths.problem import Draw
from jaxdapm.inference.runtime.precision import in_float64


class Outlook(NamedTuple):
    """Futures: the first period's log return, the value after it, and masses over (case, future).

    The first case has every future, and each later one leaves out a group. Quadrature has only
    the first, and so has a single replicate.
    """

    log_return: Any
    value: Any
    masses: Any


def is_exact(history: History, horizon: int) -> bool:
    """Whether the return's law is known in closed form, so that nothing is simulated."""
    return horizon == 1 and history.settings["method"] == "exact"


def outlooks(history: History, investor: Investor, horizon: int) -> Callable[[int], Outlook]:
    """From a row of the fit's dates to that date's futures. Call both in double precision."""
    spec = history.spec
    if is_exact(history, horizon):
        laws = estimation.next_returns(spec)

        def by_quadrature(row: int) -> Outlook:
            nodes, mass = allocation.quadrature(*laws[row])
            return Outlook(nodes, np.ones_like(nodes), mass[None])

        return by_quadrature
    stored = {str(name): values.to_numpy() for name, values in history.groups["draws"].items()}
    groups, count = estimation.groups_in(history.settings), KEPT
    draws = count if spec.variant.least_squares else stored["alpha"].shape[1]
    labels = allocation.groups_of(draws, count * allocation.REPEATS, groups)
    kept = labels != np.arange(-1, groups if groups > 1 else 0)[:, None]
    normals = allocation.shocks(count, horizon, spec.per_year, history.settings["seed"], labels)
    scale = spec.scale._replace(excess=spec.scale.excess * spec.unit)
    scale, normals, investor, masses = jax.device_put(
        (scale, normals, investor, kept / kept.sum(axis=1, keepdims=True))
    )
    predictor = spec.known[spec.training + 1 :]

    def by_simulation(row: int) -> Outlook:
        draw = Draw(**{name: values[row] for name, values in stored.items()})
        return Outlook(*allocation.futures(draw, predictor[row], scale, normals, investor), masses)

    return by_simulation


def best(outlook: Outlook, investor: Investor) -> np.ndarray:
    """The weight in each case."""
    return np.asarray(allocation.best_weights(*outlook[:2], investor, outlook.masses))


@in_float64
def weights(history: History, investor: Investor, horizon: int, rows: Sequence[int]) -> np.ndarray:
    """The optimal weights over (row, case), at these rows of the fit's dates."""
    outlook = outlooks(history, investor, horizon)
    chosen = np.array([best(outlook(row), investor) for row in rows])
    if not (finite := np.isfinite(chosen[:, 0])).all():
        date = history.spec.dates[rows[finite.argmin()]]
        raise SamplingError(f"The predictive returns overflow at {date}. Use a shorter horizon.")
    return chosen


def term_structure(history: History, investor: Investor, row: int) -> pd.DataFrame:
    """One date's weights for horizons of one to ten years."""
    years, year = pd.RangeIndex(1, LONGEST_YEARS + 1, name="years"), history.spec.per_year
    chosen = np.array([weights(history, investor, n * year, [row])[0, 0] for n in years])
    return pd.DataFrame({"weight": chosen, "hedging": chosen - chosen[0]}, years)
