"""Running a variant over the dates that are new, and labelling what it gives.

A fit's groups are "data", "paths", "scores" (by replicate), "draws" (a few a date, on the training
sample's scale, for portfolios), "posterior" (the last date) and, with particles, "state".
"""

from collections.abc import Mapping
from contextlib import closing
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr
from scipy import stats

from jaxdapm.families.predictability.analyses.running import saving, summaries, threads
from jaxdapm.families.predictability.analyses.running.summaries import GROUPS
from jaxdapm.families.predictability.inputs.specification import Specification
from jaxdapm.families.predictability.maths import exact
from jaxdapm.families.predictability.maths.particles import replicate
from jaxdapm.families.predictability.maths.particles.replicate import Plan
from jaxdapm.families.predictability.maths.problem import Observations
from jaxdapm.files import PathLike
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.results.convergence import BAND
from jaxdapm.results.labelling import labelled

SHOWN, EXACT_DRAWS = 1000, 2000
"""Draws a date: from each replicate, and from an exact posterior."""

Groups = dict[str, xr.Dataset]

_running_products = jax.jit(exact.running_products, static_argnums=(1, 2))
_learn_exactly = jax.jit(exact.learn, static_argnums=(1, 5))
_next_return = jax.jit(exact.next_return, static_argnums=0)
_marginals = jax.jit(exact.marginals, static_argnums=0)


class Options(NamedTuple):
    """The arguments of `learn`. `method` is "exact" or "particles"."""

    method: str
    particles: int
    replicates: int
    seed: int
    refresh: bool
    precision: str = "double"


@in_float64
def learn(
    spec: Specification,
    options: Options,
    progress: bool | None,
    earlier: Mapping[str, xr.Dataset],
    checkpoint: PathLike | None = None,
    brief: bool = False,
) -> Groups:
    """The groups of a fit, going on from the `earlier` ones if there are any.

    A `brief` fit is for one-date forecasts and portfolios: it has no state to update, and in closed
    form hardly any draws.
    """
    if options.method == "exact":
        groups = _exactly(spec, options, GROUPS if brief else EXACT_DRAWS)
    else:
        groups = _by_particles(spec, options, progress, earlier, checkpoint, brief)
    series = {"returns": spec.returns, "predictor": spec.predictor}
    dims = dict.fromkeys(series, ("date",))
    return groups | {"data": labelled(series, dims, {"date": spec.returns.index})}


def groups_in(settings: Mapping[str, Any]) -> int:
    """How many independent groups the kept draws form. Each is whole replicates, or nearly."""
    return GROUPS if settings["method"] == "exact" else min(GROUPS, settings["replicates"])


def _sums(spec: Specification) -> tuple[np.ndarray, Observations, exact.Sums]:
    """The rows after training, their data and the running cross-products, all padded.

    Padding lets an update reuse the compiled programs, and so repeat their last bits too.
    """
    training, dates = spec.training, len(spec.dates)
    rows = np.minimum(np.arange(training + threads.capacity(dates)), training + dates - 1)
    data = jax.tree.map(lambda leaf: leaf[rows], spec.observations)
    sums = _running_products(data, training, spec.variant.window * spec.per_year)
    return rows[training:], jax.tree.map(lambda leaf: leaf[training:], data), sums


@in_float64
def next_returns(spec: Specification) -> np.ndarray:
    """Without latent states: the location, scale and df of each date's coming decimal return."""
    (rows, _, sums), scale = _sums(spec), spec.scale
    law = _next_return(spec.variant, sums, (spec.known[1:][rows] - scale.center) / scale.spread)
    unit = scale.excess * spec.unit
    return (np.stack(law, axis=1) * [unit, unit, 1])[: len(spec.dates)]


def _exactly(spec: Specification, options: Options, count: int) -> Groups:
    variant, training, dates = spec.variant, spec.training, len(spec.dates)
    rows, later, sums = _sums(spec)
    count = 1 if variant.least_squares else count
    report = _learn_exactly(jax.random.key(options.seed), variant, spec.prior(), sums, later, count)
    laws = _marginals(variant, spec.scale, sums, spec.known[1:][rows])
    report, laws = jax.tree.map(lambda leaf: np.asarray(leaf)[:dates], (report, laws))
    groups = summaries.groups(spec, summaries.of_reports(spec, 0, [report]))
    for name, (location, scale, df) in laws.items():
        lower, upper = (location + scale * stats.t.ppf(level, df) for level in BAND)
        sd = scale * np.sqrt(df / (df - 2))
        for column, values in zip(summaries.COLUMNS, (location, sd, lower, upper, 0), strict=True):
            groups["paths"][column].loc[:, name] = values
    # The kept draws take the exact expected return, so that their noise stays out of the weights.
    draws, scale = groups["draws"], spec.scale
    centred = (spec.known[training + 1 :] - scale.center) / scale.spread
    drawn = draws["alpha"].to_numpy() + draws["beta"].to_numpy() * centred[:, None]
    wanted = laws["expected_return"].location[:, None] / scale.excess
    draws["alpha"] += summaries.recentred(drawn, wanted, min(GROUPS, drawn.shape[1])) - drawn
    return groups


def _by_particles(
    spec: Specification,
    options: Options,
    progress: bool | None,
    earlier: Mapping[str, xr.Dataset],
    checkpoint: PathLike | None,
    brief: bool,
) -> Groups:
    refresh = options.refresh and bool(spec.variant.states)
    single = options.precision == "single"
    plan = Plan(spec.variant, options.particles, min(SHOWN, options.particles), refresh, single)
    threads.require_room(plan, options.replicates, len(spec.dates))
    prior, data = spec.prior(), jax.tree.map(lambda leaf: leaf[spec.training :], spec.observations)
    with saving.Progress(checkpoint, spec, options._asdict() | {"brief": brief}) as run:
        if earlier:
            run.add(
                {g: {str(n): v.to_numpy() for n, v in earlier[g].items()} for g in summaries.DIMS}
            )
        if run.dates < len(spec.dates):
            states: list[Any] = [None] * options.replicates
            if run.dates:
                blank = jax.eval_shape(lambda: replicate.start(jax.random.key(0), plan, prior, 1))
                states = summaries.unpack(run.arrays["state"], blank)
            with closing(threads.legs(options.seed, plan, prior, data, states, progress)) as legs:
                for results in legs:
                    leg = summaries.of_reports(spec, run.dates, [each.report for each in results])
                    leg["scores"]["stages"] = np.stack([each.stages for each in results], axis=1)
                    if not brief or run.dates + len(results[0].stages) < len(spec.dates):
                        leg["state"] = summaries.pack([each.state for each in results])
                    run.add(leg)
    return summaries.groups(spec, run.arrays)
