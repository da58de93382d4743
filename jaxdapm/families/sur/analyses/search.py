"""The evidence of every model in a search, with most of the effort spent on those that matter."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from jaxdapm.errors import InputError
from jaxdapm.families.sur.maths import marginal
from jaxdapm.families.sur.maths.elicit import Family
from jaxdapm.families.sur.maths.problem import Dense
from jaxdapm.inference.evidence import Evidence
from jaxdapm.inference.runtime.progress import Bar

MOST_MODELS = 2**14
MOST_OPERATIONS = 5e14
"""About a day of one core."""

NEGLIGIBLE = 1e-3
"""A model matters if its probability, with four standard errors to spare, exceeds this."""

_REFINED, _REPEATS = 24, 8


def subsets(
    always: Bool[np.ndarray, " factor"], variants: int
) -> Bool[np.ndarray, "subset factor"]:
    """Every set of factors with those in `always`, unless `variants` of each are too many."""
    free = int((~always).sum())
    if (count := 2**free * variants) > MOST_MODELS:
        raise InputError(
            f"The search is too large: {free} candidate factors make {count:,} models, and the "
            f"limit is {MOST_MODELS:,}. Give fewer factors, name in `always` some that every model "
            "keeps, or choose one value of errors or intercept."
        )
    chosen = np.tile(always, (2**free, 1))
    chosen[:, ~always] = np.arange(2**free)[:, None] >> np.arange(free) & 1
    return chosen


def require_feasible(families: Sequence[Family], models: int, effort: marginal.Effort) -> None:
    """Refuse a search whose `models` for each family would take days."""
    operations = 0.0
    for data, _, given, grid in families:
        (dates, assets), size = data.returns.shape, data.regressors.shape[1]
        sweep = 3e5 + (size**3 if isinstance(given.spread, Dense) else size + 4) * assets**3
        latent = grid is not None or data.gaps is not None
        sweep += latent * 4 * dates * (assets + size) ** 2
        operations += models * (4 if latent else 2) * (effort.draws + 2 * effort.warmup) * sweep
    if operations > MOST_OPERATIONS:
        raise InputError(
            f"The search is too large: {models * len(families):,} models of {assets} assets would "
            f"keep a core busy for about {operations / MOST_OPERATIONS:,.0f} day(s). Give fewer "
            "factors, assets or draws, or name in `always` some factors that every model keeps."
        )


def matters(values: Float[np.ndarray, "*model"], se: Float[np.ndarray, "*model"]) -> np.ndarray:
    """Which log marginal likelihoods could give their model more than a negligible probability."""
    return values + 4 * se > special.logsumexp(values - 4 * se) + np.log(NEGLIGIBLE)


def run(
    families: Sequence[Family],
    included: Bool[np.ndarray, "model regressor"],
    effort: marginal.Effort,
    bar: Bar,
) -> list[list[Evidence]]:
    """One short estimate of each family's models; then the leading ones afresh, several times."""
    count, stream = len(included), 0
    bar.begin("Screening", len(families) * count)
    found = []
    for family in families:
        found.append(marginal.estimates(family, included, effort, first_stream=stream, bar=bar))
        stream += count
    values, se, _ = np.moveaxis(np.array(found), -1, 0)
    leading = matters(values, se) & (values >= np.sort(values, axis=None)[-_REFINED:][0])
    bar.begin("Refining", int(leading.sum()) * _REPEATS)
    for family, own, rows in zip(families, found, map(np.flatnonzero, leading), strict=True):
        again = marginal.repeated(
            family, included[rows], effort, _REPEATS, first_stream=stream, bar=bar
        )
        stream += len(rows) * _REPEATS
        for row, estimate in zip(rows, again, strict=True):
            own[row] = estimate
    return found
