"""Running a variant over the dates that are new, and labelling what it gives.

A fit's groups are "data", "paths", "scores" (by replicate), "draws" (a few a date, on the training
sample's scale, for portfolios), "posterior" (the last date) and, with particles, "state".
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr
from scipy import stats

from jaxdapm.errors import SamplingError
from jaxdapm.families.predictability.analyses import labels, threads
from jaxdapm.families.predictability.inputs.specification import Specification
from jaxdapm.families.predictability.maths import exact
from jaxdapm.families.predictability.maths.particles import hypotheses, replicate
from jaxdapm.families.predictability.maths.particles.replicate import Plan, Replicate, Report
from jaxdapm.families.predictability.maths.problem import Draw
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.results.convergence import BAND
from jaxdapm.results.labelling import labelled, moments_and_band

SHOWN, EXACT_DRAWS, KEPT = 1000, 2000, 400
"""Draws a date: from each replicate, from an exact posterior, and kept in the fit."""

Groups = dict[str, xr.Dataset]
_COLUMNS = ("mean", "sd", "lower", "upper", "se")

_running_products = jax.jit(exact.running_products, static_argnums=(1, 2))
_learn_exactly = jax.jit(exact.learn, static_argnums=(1, 5))
_marginals = jax.jit(exact.marginals, static_argnums=0)
_prior_ordinates = jax.jit(hypotheses.prior_ordinates, static_argnums=0)


class Options(NamedTuple):
    """The arguments of `learn`. `method` is "exact" or "particles"."""

    method: str
    particles: int
    replicates: int
    seed: int
    refresh: bool


@in_float64
def learn(
    spec: Specification, options: Options, progress: bool | None, earlier: Mapping[str, xr.Dataset]
) -> Groups:
    """The groups of a fit, going on from the `earlier` ones if there are any."""
    if options.method == "exact":
        groups = _exactly(spec, options)
    else:
        groups = _by_particles(spec, options, progress, earlier)
    series = {"returns": spec.returns, "predictor": spec.predictor}
    dims = dict.fromkeys(series, ("date",))
    return groups | {"data": labelled(series, dims, {"date": spec.returns.index})}


def _exactly(spec: Specification, options: Options) -> Groups:
    variant, training, dates = spec.variant, spec.training, len(spec.dates)
    # Padding lets an update reuse the compiled program, and so repeat its last bits too.
    rows = np.minimum(np.arange(training + threads.capacity(dates)), training + dates - 1)
    data = jax.tree.map(lambda leaf: leaf[rows], spec.observations)
    sums = _running_products(data, training, variant.window * spec.per_year)
    later = jax.tree.map(lambda leaf: leaf[training:], data)
    count = 1 if variant.least_squares else EXACT_DRAWS
    report = _learn_exactly(jax.random.key(options.seed), variant, spec.prior(), sums, later, count)
    laws = _marginals(variant, spec.scale, sums, spec.predictor.to_numpy()[1:][rows][training:])
    report, laws = jax.tree.map(lambda leaf: np.asarray(leaf)[:dates], (report, laws))
    groups = _label(spec, [report], {})
    for name, (location, scale, df) in laws.items():
        lower, upper = (location + scale * stats.t.ppf(level, df) for level in BAND)
        sd = scale * np.sqrt(df / (df - 2))
        for column, values in zip(_COLUMNS, (location, sd, lower, upper, 0), strict=True):
            groups["paths"][column].loc[:, name] = values
    # The kept draws take the exact expected return, so that their noise stays out of the weights.
    draws, scale = groups["draws"], spec.scale
    centred = (spec.predictor.to_numpy()[training + 1 :] - scale.center) / scale.spread
    drawn = draws["alpha"].to_numpy().mean(1) + draws["beta"].to_numpy().mean(1) * centred
    draws["alpha"] += (laws["expected_return"].location / scale.excess - drawn)[:, None]
    return groups


def _by_particles(
    spec: Specification, options: Options, progress: bool | None, earlier: Mapping[str, xr.Dataset]
) -> Groups:
    variant, prior = spec.variant, spec.prior()
    refresh = options.refresh and bool(variant.states)
    plan = Plan(variant, options.particles, min(SHOWN, options.particles), refresh)
    states: list[Any] = [None] * options.replicates
    if earlier:
        blank = jax.eval_shape(lambda: replicate.start(jax.random.key(0), plan, prior, 1))
        states = [_unpack(earlier["state"].isel(replicate=at), blank) for at in range(len(states))]
    data = jax.tree.map(lambda leaf: leaf[spec.training :], spec.observations)
    results = threads.run(options.seed, plan, prior, data, states, progress)
    stages = np.stack([result.stages for result in results], axis=1)
    groups = _label(spec, [result.report for result in results], {"stages": stages})
    for name in ("paths", "scores", "draws") if earlier else ():
        groups[name] = xr.concat([earlier[name], groups[name]], "date")
    return groups | {"state": _pack([result.state for result in results])}


def _leaves(state: Replicate) -> dict[str, Any]:
    return {
        jax.tree_util.keystr(path, simple=True, separator="_"): leaf
        for path, leaf in jax.tree.leaves_with_path(state)
    }


def _pack(states: list[Replicate]) -> xr.Dataset:
    arrays = _leaves(jax.tree.map(lambda *leaves: np.stack(leaves), *states))
    axes = {"lineage": ("row", "founder"), "trail": ("slot", "particle"), "cloud": ("particle",)}
    dims = {name: axes[name.split("_")[0]] for name, array in arrays.items() if array.ndim > 1}
    return labelled(arrays, dims, {}, ("replicate",))


def _unpack(stored: xr.Dataset, blank: Replicate) -> Replicate:
    leaves = [stored[name].to_numpy().astype(leaf.dtype) for name, leaf in _leaves(blank).items()]
    return jax.tree.unflatten(jax.tree.structure(blank), leaves)


def _label(spec: Specification, reports: list[Report], extra: dict[str, np.ndarray]) -> Groups:
    """The groups by date, for the last dates of the sample, from each replicate's reports."""
    report = jax.tree.map(lambda *leaves: np.stack(leaves, axis=1), *reports)
    count = len(report.scores.forecast)
    coords = {"date": spec.dates[-count:]}
    scores = _scores(spec, report) | extra
    broken = ~np.all([np.isfinite(each).all(axis=1) for each in scores.values()], axis=0)
    if broken.any():
        raise SamplingError(
            f"The filter gave a value that is not finite at {coords['date'][broken.argmax()]}. "
            "Look for a wrong number in the data of that date."
        )
    predictor = spec.predictor.to_numpy()[-count:, None, None]
    # By slices of dates, since the quantities are in double precision and sorting copies.
    parts = [
        _summarise(spec, jax.tree.map(lambda a, at=at: a[at : at + 60], (report.draws, predictor)))
        for at in range(0, count, 60)
    ]
    last = jax.tree.map(lambda leaf: leaf[-1].astype(float), report.draws)
    posterior = dict(labels.named(spec.variant, last, predictor[-1], spec.scale))
    paths, kept = jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
    paths = {name: paths[name] for name in _COLUMNS}
    coords["parameter"] = list(posterior)
    return {
        "paths": labelled(paths, dict.fromkeys(paths, ("date", "parameter")), coords),
        "scores": labelled(scores, dict.fromkeys(scores, ("date", "replicate")), coords),
        "draws": labelled(kept, dict.fromkeys(kept, ("date", "draw")), coords),
        "posterior": labelled(posterior, {}, {}, ("chain", "draw")),
    }


def _scores(spec: Specification, report: Report) -> dict[str, Any]:
    scale, (joint, own, forecast, ess) = spec.scale, report.scores
    scores = {
        "log_predictive": joint - np.log(scale.excess * scale.change),
        "log_predictive_return": own - np.log(scale.excess),
        "forecast": forecast * scale.excess,
    } | ({} if ess is None else {"ess": ess})
    if report.ordinates is not None:
        dates = len(spec.dates)
        numbers = np.arange(1, threads.capacity(dates) + 1)
        before = _prior_ordinates(spec.variant, spec.prior(), numbers)
        for name, after, prior in zip(before._fields, report.ordinates, before, strict=True):
            if after is not None:
                scores[f"log_odds_{name}"] = (
                    after - np.asarray(prior)[dates - len(after) : dates, None]
                )
    return scores


def _summarise(spec: Specification, inputs: tuple[Draw, np.ndarray]) -> tuple[dict, dict]:
    """Statistics over (date, parameter) and the draws to keep, from (date, replicate, draw)."""
    draws, predictor = jax.tree.map(lambda leaf: leaf.astype(float), inputs)
    dates, replicates, count = draws.alpha.shape
    columns = []
    for _, values in labels.named(spec.variant, draws, predictor, spec.scale):
        band = moments_and_band(values.reshape(dates, -1).T)
        se = band["sd"] / np.sqrt(count) if not spec.variant.states else np.full(dates, np.nan)
        if replicates > 1:
            se = values.mean(axis=2).std(axis=1, ddof=1) / np.sqrt(replicates)
        columns.append(band | {"se": se})
    chosen = np.arange(min(KEPT, replicates * count)) * max(replicates * count, KEPT) // KEPT
    kept = {}
    for name, values in draws._asdict().items():
        if values is not None:
            pooled = values.reshape(dates, -1)
            some = np.ascontiguousarray(pooled[:, chosen])
            if name in ("alpha", "beta", "alpha_x", "beta_x", "h_r", "h_x", "drift"):
                # The few take the mean of the many, or their noise would pass for turnover.
                some += pooled.mean(axis=1, keepdims=True) - some.mean(axis=1, keepdims=True)
            kept[name] = some.astype(np.float32)
    return jax.tree.map(lambda *each: np.stack(each, axis=1), *columns), kept
