"""Running a variant over the dates that are new, and labelling what it gives.

A fit's groups are "data", "paths", "scores" (by replicate), "draws" (a few a date, on the training
sample's scale, for portfolios), "posterior" (the last date) and, with particles, "state".
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr
from scipy import stats

from jaxdapm.families.predictability.analyses.running import pool, saving, summaries
from jaxdapm.families.predictability.analyses.running.lane import rows_of
from jaxdapm.families.predictability.analyses.running.programs import blank, capacity
from jaxdapm.families.predictability.analyses.running.summaries import GROUPS
from jaxdapm.families.predictability.inputs.specification import Specification
from jaxdapm.families.predictability.maths import exact
from jaxdapm.families.predictability.maths.conjugate import Student
from jaxdapm.families.predictability.maths.particles.replicate import Plan, Report
from jaxdapm.families.predictability.maths.problem import Observations
from jaxdapm.files import PathLike
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.results.convergence import BAND
from jaxdapm.results.labelling import labelled

SHOWN, EXACT_DRAWS = 1000, 2000
"""Draws a date: from each replicate, and from an exact posterior."""
EXACT_ROWS = 2**17
"""The most dates, over all its samples, in a batch of the closed form."""

Groups = dict[str, xr.Dataset]

_running_products = jax.jit(
    jax.vmap(exact.running_products, (0, None, None)), static_argnums=(1, 2)
)
_learn_exactly = jax.jit(jax.vmap(exact.learn, (None, None, 0, 0, 0, None)), static_argnums=(1, 5))
_next_return = jax.jit(jax.vmap(exact.next_return, (None, 0, 0)), static_argnums=0)
_marginals = jax.jit(jax.vmap(exact.marginals, (None, 0, 0, 0)), static_argnums=0)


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
) -> Groups:
    """The groups of a fit, going on from the `earlier` ones if there are any."""
    if options.method == "exact":
        (groups,) = _exactly([spec], options, EXACT_DRAWS)
    else:
        (groups,) = _by_particles([spec], options, progress, earlier, checkpoint, brief=False)
    return groups | _data(spec)


@in_float64
def learn_together(
    specs: Sequence[Specification],
    options: Options,
    progress: bool | None = False,
    checkpoint: PathLike | None = None,
) -> list[Groups]:
    """Brief fits of samples with one variant, prior and length of training, as one batch.

    They are for one-date forecasts and portfolios: they have no state to update, and in closed
    form hardly any draws.
    """
    if options.method == "exact":
        found = _exactly(specs, options, GROUPS)
    else:
        found = _by_particles(specs, options, progress, {}, checkpoint, brief=True)
    return [groups | _data(spec) for groups, spec in zip(found, specs, strict=True)]


def _data(spec: Specification) -> Groups:
    series = {"returns": spec.returns, "predictor": spec.predictor}
    dims = dict.fromkeys(series, ("date",))
    return {"data": labelled(series, dims, {"date": spec.returns.index})}


def groups_in(settings: Mapping[str, Any]) -> int:
    """How many independent groups the kept draws form. Each is whole replicates, or nearly."""
    return GROUPS if settings["method"] == "exact" else min(GROUPS, settings["replicates"])


def _stacked(specs: Sequence[Specification]) -> tuple[Observations, np.ndarray]:
    """Over (sample, row): the data, and the predictor as of each date after training.

    Padding lets an update reuse the compiled programs, and so repeat their last bits too.
    """
    training, room = specs[0].training, capacity(max(len(spec.dates) for spec in specs))
    data = pool.padded([spec.observations for spec in specs], training + room)
    known = [spec.known.take(training + 1 + np.arange(room), mode="clip") for spec in specs]
    return _stack(data), np.stack(known)


def _stack(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def _sums(spec: Specification, data: Observations) -> exact.Sums:
    return _running_products(data, spec.training, spec.variant.window * spec.per_year)


@in_float64
def next_returns(spec: Specification) -> np.ndarray:
    """Without latent states: the location, scale and df of each date's coming decimal return."""
    (data, known), scale = _stacked([spec]), spec.scale
    law = _next_return(spec.variant, _sums(spec, data), (known - scale.center) / scale.spread)
    unit = scale.excess * spec.unit
    return (np.stack(law, axis=2) * [unit, unit, 1])[0, : len(spec.dates)]


def _exactly(specs: Sequence[Specification], options: Options, count: int) -> Iterator[Groups]:
    """Vectorised over the samples, in batches of one shape."""
    first, key = specs[0], jax.random.key(options.seed)
    variant, count = first.variant, 1 if first.variant.least_squares else count
    inputs: tuple = *_stacked(specs), *_stack([(spec.prior(), spec.scale) for spec in specs])
    width = min(len(specs), max(1, EXACT_ROWS // inputs[1].shape[1]))
    for start in range(0, len(specs), width):
        chosen = np.minimum(start + np.arange(width), len(specs) - 1)
        data, known, prior, scale = rows_of(inputs, chosen)
        sums, later = _sums(first, data), rows_of(data, np.s_[:, first.training :])
        found = (
            _learn_exactly(key, variant, prior, sums, later, count),
            _marginals(variant, scale, sums, known),
        )
        for at, spec in enumerate(specs[start : start + width]):
            yield _exact_groups(spec, *rows_of(found, np.s_[at, : len(spec.dates)]))


def _exact_groups(spec: Specification, report: Report, laws: dict[str, Student]) -> Groups:
    groups = summaries.groups(spec, summaries.of_reports(spec, 0, [report]))
    for name, (location, scale, df) in laws.items():
        lower, upper = (location + scale * stats.t.ppf(level, df) for level in BAND)
        sd = scale * np.sqrt(df / (df - 2))
        for column, values in zip(summaries.COLUMNS, (location, sd, lower, upper, 0), strict=True):
            groups["paths"][column].loc[:, name] = values
    # The kept draws take the exact expected return, so that their noise stays out of the weights.
    draws, scale = groups["draws"], spec.scale
    centred = (spec.known[spec.training + 1 :] - scale.center) / scale.spread
    drawn = draws["alpha"].to_numpy() + draws["beta"].to_numpy() * centred[:, None]
    wanted = laws["expected_return"].location[:, None] / scale.excess
    draws["alpha"] += summaries.recentred(drawn, wanted, min(GROUPS, drawn.shape[1])) - drawn
    return groups


def _by_particles(
    specs: Sequence[Specification],
    options: Options,
    progress: bool | None,
    earlier: Mapping[str, xr.Dataset],
    checkpoint: PathLike | None,
    brief: bool,
) -> Iterator[Groups]:
    variant, replicates = specs[0].variant, options.replicates
    refresh, single = options.refresh and bool(variant.states), options.precision == "single"
    plan = Plan(variant, options.particles, min(SHOWN, options.particles), refresh, single)
    width = pool.abreast(plan, replicates, [len(spec.dates) for spec in specs])
    with saving.Progress(checkpoint, specs, options._asdict() | {"brief": brief}) as run:
        if earlier:
            stored = {g: earlier[g].items() for g in summaries.DIMS}
            run.add(0, {g: {str(n): v.to_numpy() for n, v in own} for g, own in stored.items()})
        samples = [_sample(spec, plan, run, number) for number, spec in enumerate(specs)]
        with closing(pool.legs(options.seed, plan, replicates, samples, width, progress)) as legs:
            for number, results in legs:
                spec, done = specs[number], run.dates(number)
                leg = summaries.of_reports(spec, done, [each.report for each in results])
                leg["scores"]["stages"] = np.stack([each.stages for each in results], axis=1)
                if not brief or done + len(results[0].stages) < len(spec.dates):
                    leg["state"] = summaries.pack([each.state for each in results])
                run.add(number, leg)
    return map(summaries.groups, specs, run.arrays)


def _sample(spec: Specification, plan: Plan, run: saving.Progress, number: int) -> pool.Sample:
    prior, done = spec.prior(), run.dates(number)
    sample = pool.Sample(prior, rows_of(spec.observations, np.s_[spec.training :]), done)
    if not 0 < done < len(spec.dates):
        return sample
    return sample._replace(states=summaries.unpack(run.arrays[number]["state"], blank(plan, prior)))
