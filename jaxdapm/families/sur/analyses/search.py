"""The evidence of every model in a search, with most of the effort spent on those that matter."""

import functools
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float
from scipy import special

from jaxdapm.data.labels.periods import periods_per_year
from jaxdapm.families.sur.analyses.ledger import Ledger
from jaxdapm.families.sur.inputs.candidates import Candidates
from jaxdapm.families.sur.maths import marginal, traded
from jaxdapm.files import PathLike
from jaxdapm.files.signals import stopping_gently
from jaxdapm.inference import evidence
from jaxdapm.inference.evidence import Evidence
from jaxdapm.inference.runner.checkpoint import fingerprint
from jaxdapm.inference.runtime.progress import progress_bar

Estimates = Float[np.ndarray, "errors subset alphas 3"]
"""The fields of `Evidence` for each model."""

NEGLIGIBLE = 1e-3
"""A model matters if its probability, with four standard errors to spare, exceeds this."""

_REFINED, _REPEATS = 24, 8
_RETRAINED = 64
_DIMS = ("errors", "subset", "alphas")


def matters(values: Float[np.ndarray, "*model"], se: Float[np.ndarray, "*model"]) -> np.ndarray:
    """Which log marginal likelihoods could give their model more than a negligible probability."""
    return values + 4 * se > special.logsumexp(values - 4 * se) + np.log(NEGLIGIBLE)


def run(
    candidates: Candidates,
    for_zero_alphas: Float[np.ndarray, " subset"] | None,
    checkpoint: PathLike | None,
    progress: bool | None,
) -> dict[str, xr.Dataset]:
    """The group "models", and "trainings" if there are other lengths of training.

    Given the log Bayes factors `for_zero_alphas`, only the models with alphas are estimated.
    """
    with stopping_gently(checkpoint is not None), progress_bar(progress) as bar:
        ledger = Ledger(checkpoint, _identity(candidates), bar)
        if candidates.traded:
            found = _price_the_rest(candidates, ledger)
        else:
            found = _Explaining(candidates, for_zero_alphas, ledger).run()
    coords = {
        "errors": list(candidates.grids),
        "alphas": ["free" if each else "zero" for each in candidates.intercepts],
    }
    values, se, reliable = np.moveaxis(found[candidates.model.prior.training], -1, 0)
    parts = zip(Evidence._fields, (values, se, reliable > 0), strict=True)
    models = xr.Dataset(
        {name: (_DIMS, part) for name, part in parts}
        | {"included": (("subset", "factor"), candidates.subsets)},
        coords | {"factor": list(candidates.model.factors.columns)},
    )
    if not candidates.trainings:
        return {"models": models}
    lengths = sorted(found)
    values = np.nan_to_num(np.stack([found[length][..., 0] for length in lengths]), nan=-np.inf)
    shares = special.softmax(values, axis=(1, 2, 3)).sum(axis=1)
    trainings = xr.Dataset(
        {"probability": (("training", *_DIMS[1:]), shares)},
        {"training": lengths, "alphas": coords["alphas"]},
    )
    return {"models": models, "trainings": trainings}


def _identity(candidates: Candidates) -> dict[str, Any]:
    """All that fixes the estimates, but the other lengths of training, which may be added to."""
    model = candidates.model
    prior, frequency = model.prior._chosen(), periods_per_year(model.factors.index)
    data = model.returns.to_numpy(), model.factors.to_numpy(), frequency, sorted(prior), prior
    choices = (candidates.traded, candidates.subsets, candidates.intercepts, candidates.tests_means)
    grids = {law: np.array(grid or ()) for law, grid in candidates.grids.items()}
    nontraded = model.factors.columns.isin(model.nontraded)
    return {
        "data or prior": fingerprint(data),
        "the models searched": fingerprint((choices, sorted(grids), grids, nontraded)),
        "training": model.prior.training,
        **candidates.effort._asdict(),
    }


def _price_the_rest(candidates: Candidates, ledger: Ledger) -> dict[int, Estimates]:
    model, subsets, grids = candidates.model, candidates.subsets, candidates.grids
    lengths, found = (model.prior.training, *candidates.trainings), {}
    ledger.bar.begin("Comparing", len(lengths) * len(grids) * len(subsets))

    def estimator(training: int, law: str, rows: np.ndarray) -> Generator[Evidence, None, None]:
        sample = traded.as_sample(model.factors.to_numpy(), training)
        return traded.estimates(sample, subsets[rows], grids[law], candidates.effort)

    for n in lengths:
        each = [
            ledger.complete(f"{law} {n}", len(subsets), functools.partial(estimator, n, law))
            for law in grids
        ]
        found[n] = np.array(each)[:, :, None]
    return found


class _Explaining:
    """A short estimate of each model; the leading ones afresh; and those under other trainings."""

    def __init__(
        self, candidates: Candidates, for_zero_alphas: np.ndarray | None, ledger: Ledger
    ) -> None:
        self.candidates, self.for_zero_alphas, self.ledger = candidates, for_zero_alphas, ledger
        intercepts = candidates.intercepts if for_zero_alphas is None else (True,)
        self.included = np.repeat(candidates.subsets, len(intercepts), axis=0)
        if candidates.model.intercept:
            constant = np.tile(intercepts, len(candidates.subsets))
            self.included = np.column_stack([constant, self.included])
        self.bonus = 0 if for_zero_alphas is None else np.logaddexp(0, for_zero_alphas)

    def run(self) -> dict[int, Estimates]:
        model, laws = self.candidates.model, len(self.candidates.grids)
        own, every = model.prior.training, np.ones((laws, len(self.included)), bool)
        found = self._stage("Screening", own, every, 0)
        values, stream = found[..., 0] + self.bonus, every.size
        leading = matters(values, found[..., 1]) & _first(values, _REFINED)
        found[leading] = self._stage("Refining", own, leading, stream, _REPEATS)[leading]
        stream += int(leading.sum()) * _REPEATS
        values = found[..., 0] + self.bonus
        near = _contenders(values, model.returns.shape[1])
        each = {own: found}
        for n in self.candidates.trainings:
            if near.sum() > 1:
                each[n] = self._stage(f"Training on {n} dates", n, near, stream)
            else:  # a model without a rival is certain, whatever its evidence
                each[n] = np.where(near[..., None], found, np.nan)
        return {n: self._by_model(estimates) for n, estimates in each.items()}

    def _stage(
        self,
        label: str,
        training: int,
        wanted: Bool[np.ndarray, "errors model"],
        first_stream: int,
        repeats: int = 1,
    ) -> Float[np.ndarray, "errors model 3"]:
        """The `wanted` estimates, each pooled over `repeats`, with NaN for the others."""
        model, found = self.candidates.trained_on(training), np.full((*wanted.shape, 3), np.nan)
        self.ledger.bar.begin(label, int(wanted.sum()) * repeats)
        for at, (law, grid) in enumerate(self.candidates.grids.items()):
            included = np.repeat(self.included[wanted[at]], repeats, axis=0)
            streams = first_stream + np.arange(len(included))
            first_stream += len(included)
            family = replace(model, grid=grid).family()
            estimator = functools.partial(self._estimates, family, included, streams)
            done = self.ledger.complete(f"{label}, {law}", len(included), estimator)
            for row, group in zip(
                np.flatnonzero(wanted[at]), done.reshape(-1, repeats, 3), strict=True
            ):
                runs = [Evidence(value, se, bool(reliable)) for value, se, reliable in group]
                found[at, row] = evidence.pooled(runs)
        return found

    def _estimates(
        self, family: Any, included: np.ndarray, streams: np.ndarray, rows: np.ndarray
    ) -> Generator[Evidence, None, None]:
        return marginal.in_turn(family, included[rows], streams[rows], self.candidates.effort)

    def _by_model(self, found: Float[np.ndarray, "errors model 3"]) -> Estimates:
        found = found.reshape(len(found), len(self.candidates.subsets), -1, 3)
        if self.for_zero_alphas is None:
            return found
        found = np.repeat(found, 2, axis=2)
        found[:, :, 0, 0] += self.for_zero_alphas
        return found


def _contenders(values: Float[np.ndarray, "errors model"], assets: int) -> np.ndarray:
    """The models that another training sample could put first, under the leading law of the errors.

    Training moves each asset's term of the evidence, so with more assets a model can gain more.
    Each law and length is a program to compile, and the law is not what is in question.
    """
    values = np.where(values.max(axis=1, keepdims=True) == values.max(), values, -np.inf)
    return _first(values, _RETRAINED) & (values > values.max() - 20 - 2 * assets)


def _first(values: Float[np.ndarray, "*model"], count: int) -> Bool[np.ndarray, "*model"]:
    return values >= np.sort(values, axis=None)[-count:][0]
