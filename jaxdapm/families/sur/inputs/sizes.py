"""Refusals of work that would not fit in memory or in a day, from its dimensions alone."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool

from jaxdapm.errors import InputError
from jaxdapm.families.sur.maths import marginal, traded
from jaxdapm.families.sur.maths.elicit import Family
from jaxdapm.families.sur.maths.problem import Dense
from jaxdapm.inference.runtime import devices, resources
from jaxdapm.inference.sampler import Schedule

MOST_MODELS = 2**14
MOST_OPERATIONS = 5 * 10**14
"""About a day of one core."""

_OVERHEAD = 300_000
"""What a sweep of any size costs, in operations."""


def require_room(missing: Bool[np.ndarray, "date asset"], size: int, grid: int) -> None:
    """Refuse a model with `size` coefficients an asset and `grid` values of ν, if it cannot fit."""
    (dates, assets), gaps = missing.shape, missing.sum(axis=1)
    resources.require_memory(
        marginal.sweep_bytes(dates, assets, size),
        f"The errors of {assets:,} assets have {assets * (assets + 1) // 2:,} variances and "
        "covariances. Group the assets into portfolios, or use ConditionalFactorModel, which takes "
        "them to be independent.",
    )
    resources.require_memory(
        marginal.gap_bytes(int(np.count_nonzero(gaps)), int(gaps.max())),
        "Leave out the assets that lack many returns, or start later.",
    )
    require_short_grid(dates, grid)


def require_short_grid(dates: int, grid: int) -> None:
    """Refuse more values of ν than there is room for."""
    resources.require_memory(32 * dates * grid, "Give fewer values of nu.")


def require_room_for_draws(family: Family, schedule: Schedule) -> None:
    """Refuse chains whose draws cannot fit, before their prior is built."""
    assets, size = family.data.returns.shape[1], family.data.regressors.shape[1]
    draw = 2 * assets * (assets + 1) + 8 * assets * (size + 1)
    resources.require_memory(
        marginal.model_bytes(family) + 2 * draw * schedule.chains * schedule.draws,
        "Lower draws (and raise thin) or chains, or use fewer assets.",
    )


def require_few_models(free: int, variants: int) -> None:
    """Refuse `variants` of each subset of `free` factors, if that is too many."""
    if (count := 2**free * variants) > MOST_MODELS:
        made = f"{count:,}" if free < 40 else f"over 2^{free}"
        raise InputError(
            f"The search is too large: {free} candidate factors make {made} models, and the "
            f"limit is {MOST_MODELS:,}. Give fewer factors, name in `always` some that every model "
            "keeps, or choose one value of errors or intercept."
        )


def require_short_search(families: Sequence[Family], models: int, effort: marginal.Effort) -> None:
    """Refuse a search whose `models` for each family would take days, or not fit side by side."""
    operations = 0
    for data, _, given, grid in families:
        (dates, assets), size = data.returns.shape, data.regressors.shape[1]
        sweep = _OVERHEAD + (size**3 if isinstance(given.spread, Dense) else size + 4) * assets**3
        latent = grid is not None or data.gaps is not None
        sweep += latent * 4 * dates * (assets + size) ** 2
        operations += models * (4 if latent else 2) * (effort.draws + 2 * effort.warmup) * sweep
    _require_short(operations, f"{models * len(families):,} models of {assets:,} assets")
    each = max(marginal.model_bytes(family, effort.draws) for family in families)
    resources.require_memory(resources.cores() * each, "Give fewer assets or draws.")
    devices.require_memory(each, "Give fewer assets or draws.")


def require_short_pricing(
    shape: tuple[int, int], grid: Sequence[float] | None, models: int, effort: marginal.Effort
) -> None:
    """The same for `models` subsets of traded factors, of that `shape`."""
    (dates, size), steps = shape, traded.LENGTHENING * (effort.draws + 2 * effort.warmup)
    each = 4 * (_OVERHEAD + dates * size**2) + (grid is not None) * models * size**3
    _require_short(steps * each, f"{models:,} models")
    if grid is not None:
        require_short_grid(dates, len(grid))
        resources.require_memory(64 * steps * (size + 1) ** 2, "Give fewer draws.")


def _require_short(operations: int, what: str) -> None:
    if operations > MOST_OPERATIONS:
        raise InputError(
            f"The search is too large: {what} would keep a core busy for about "
            f"{operations // MOST_OPERATIONS:,} day(s). Give fewer factors, assets, draws or "
            "warmup, or name in `always` some factors that every model keeps."
        )
