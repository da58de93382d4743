"""From the replicates' reports to the arrays that a fit keeps, and from those to its groups."""

from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxdapm.errors import SamplingError
from jaxdapm.families.predictability.analyses import labels
from jaxdapm.families.predictability.analyses.running.programs import ROOM
from jaxdapm.families.predictability.inputs.specification import Specification
from jaxdapm.families.predictability.maths.particles import hypotheses
from jaxdapm.families.predictability.maths.particles.replicate import Replicate, Report
from jaxdapm.families.predictability.maths.problem import Draw
from jaxdapm.results.labelling import labelled, moments_and_band

KEPT, GROUPS = 400, 8
"""The draws kept for each date, and the most independent groups that they form."""
COLUMNS = ("mean", "sd", "lower", "upper", "se")
DIMS = {
    "paths": ("date", "parameter"),
    "scores": ("date", "replicate"),
    "draws": ("date", "draw"),
    "posterior": ("chain", "draw"),
    "state": ("replicate",),
}
"""The first axes of each group's arrays."""

Arrays = dict[str, dict[str, np.ndarray]]

_prior_ordinates = jax.jit(hypotheses.prior_ordinates, static_argnums=0)


def groups(spec: Specification, arrays: Arrays) -> dict[str, xr.Dataset]:
    """The arrays of all the dates, labelled."""
    coords = {"date": spec.dates, "parameter": list(arrays["posterior"])}
    axes = {"lineage": ("row", "founder"), "trail": ("slot", "particle"), "cloud": ("particle",)}
    found = {}
    for group, own in arrays.items():
        if DIMS[group][0] == "date":
            found[group] = labelled(own, dict.fromkeys(own, DIMS[group]), coords)
        else:
            extra = (name for name, array in own.items() if array.ndim > len(DIMS[group]))
            found[group] = labelled(own, {n: axes[n.split("_")[0]] for n in extra}, {}, DIMS[group])
    return found


def _leaves(state: Replicate) -> dict[str, Any]:
    return {
        jax.tree_util.keystr(path, simple=True, separator="_"): leaf
        for path, leaf in jax.tree.leaves_with_path(state)
    }


def pack(states: list[Replicate]) -> dict[str, np.ndarray]:
    """The replicates' states as named arrays."""
    return _leaves(jax.tree.map(lambda *leaves: np.stack(leaves), *states))


def unpack(stored: dict[str, np.ndarray], blank: Replicate) -> list[Replicate]:
    """The reverse of `pack`, given the types of one state."""
    leaves = [np.asarray(stored[name], leaf.dtype) for name, leaf in _leaves(blank).items()]
    return [jax.tree.unflatten(jax.tree.structure(blank), own) for own in zip(*leaves, strict=True)]


def of_reports(spec: Specification, first: int, reports: list[Report]) -> Arrays:
    """For the dates from row `first`, from each replicate's reports."""
    report = jax.tree.map(lambda *leaves: np.stack(leaves, axis=1), *reports)
    count = len(report.scores.forecast)
    scores = _scores(spec, first, report)
    broken = ~np.all([np.isfinite(each).all(axis=1) for each in scores.values()], axis=0)
    if broken.any():
        raise SamplingError(
            f"With the predictor {spec.predictor.name!r}, the filter gave a value that is not "
            f"finite at {spec.dates[first + broken.argmax()]}. "
            "Look for a wrong number there, or a long stretch in which the predictor hardly moves. "
            "For that, raise the prior's ties, or take a variant of constant volatility."
        )
    predictor = spec.known[spec.training + 1 + first :][:count, None, None]
    # By slices of dates, since the quantities are in double precision and sorting copies.
    parts = [
        _summarise(spec, jax.tree.map(lambda a, at=at: a[at : at + 60], (report.draws, predictor)))
        for at in range(0, count, 60)
    ]
    last = jax.tree.map(lambda leaf: leaf[-1].astype(float), report.draws)
    posterior = dict(labels.named(spec.variant, last, predictor[-1], spec.scale))
    paths, kept = jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
    paths = {name: paths[name] for name in COLUMNS}
    return {"paths": paths, "scores": scores, "draws": kept, "posterior": posterior}


def _scores(spec: Specification, first: int, report: Report) -> dict[str, Any]:
    scale, (joint, own, forecast, ess) = spec.scale, report.scores
    complete = spec.observations.complete
    seen = 1 if complete is None else complete[spec.training + first :][: len(joint), None]
    scores = {
        "log_predictive": joint - np.log(scale.excess * scale.change**seen),
        "log_predictive_return": own - np.log(scale.excess),
        "forecast": forecast * scale.excess,
    } | ({} if ess is None else {"ess": ess})
    if report.ordinates is not None:
        trained, numbers = spec.prior(), first + 1 + np.arange(ROOM)
        parts = [
            _prior_ordinates(spec.variant, trained, at + numbers)
            for at in range(0, len(joint), ROOM)
        ]
        before = jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
        for name, after, prior in zip(before._fields, report.ordinates, before, strict=True):
            if after is not None:
                scores[f"log_odds_{name}"] = after - prior[: len(after), None]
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
    groups = min(GROUPS, replicates if spec.variant.states or replicates > 1 else count)
    for name, values in draws._asdict().items():
        if values is not None:
            pooled = values.reshape(dates, -1)
            some = np.ascontiguousarray(pooled[:, chosen])
            if name in ("alpha", "beta", "alpha_x", "beta_x", "h_r", "h_x", "drift"):
                # The few take the mean of the many, or their noise would pass for turnover.
                some = recentred(some, _group_means(pooled, groups), groups)
            kept[name] = some.astype(np.float32)
    return jax.tree.map(lambda *each: np.stack(each, axis=1), *columns), kept


def _group_means(values: np.ndarray, groups: int) -> np.ndarray:
    """Over (date, group), from values over (date, draw)."""
    starts = -(-np.arange(groups + 1) * values.shape[1] // groups)
    return np.add.reduceat(values, starts[:-1], axis=1, dtype=float) / np.diff(starts)


def recentred(values: np.ndarray, means: np.ndarray, groups: int) -> np.ndarray:
    """Each group is centred by itself, so that the groups' spread still measures the error."""
    labels = np.arange(values.shape[1]) * groups // values.shape[1]
    return values + (means - _group_means(values, groups))[:, labels]
