"""Comparing and averaging predictors."""

from collections.abc import Mapping
from typing import Any, Literal

from jaxdapm.families.predictability.analyses import ranking
from jaxdapm.families.predictability.fit.several_predictors import PredictorComparison
from jaxdapm.families.predictability.inputs import candidates, priors, terms
from jaxdapm.families.predictability.inputs.priors import PredictivePrior
from jaxdapm.families.predictability.model.one_predictor import checked_options
from jaxdapm.files import PathLike
from jaxdapm.inference.runtime.devices import placed
from jaxdapm.notes import keeps_warnings
from jaxdapm.results.provenance import recorded


@recorded
@keeps_warnings
@placed(lambda *_, variant="cv", **__: variant not in ("cv", "cv-cm", "cv-ols", "cv-rolling"))
def compare_predictors(
    returns: Any,
    predictors: Any,
    *,
    units: Literal["percent", "decimal"],
    variant: str = "cv",
    training: int = 36,
    prior: PredictivePrior | None = None,
    signs: Mapping[str, int] | None = None,
    risk_aversion: float = 4.0,
    risk_free: Any = None,
    bounds: tuple[float, float] = (-2.0, 3.0),
    cost: float = 0.0,
    particles: int = 10_000,
    replicates: int = 8,
    seed: int = 0,
    refresh: bool = True,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    precision: Literal["double", "single"] = "double",
    device: Any = None,
) -> PredictorComparison:
    """Learn the predictors in real time as one batch, rank them, and average them by probability.

    The other arguments are those of `PredictiveModel`, of its `learn`, and of a fit's `portfolio`.
    Portfolios have a horizon of one date.

    Args:
        predictors: a column for each, as of the returns' dates. They may start and end at
            different dates, and have gaps.
        variant: any with a slope. "cv" is exact, and forecasts as expanding least squares does.
        signs: of the slopes in theory, by name, for Campbell and Thompson's restriction.
        checkpoint: one file for the filters of all the predictors. The same call resumes from it.
    """
    given = candidates.checked(returns, predictors, variant, units, training, prior, signs)
    first = next(iter(given.specs.values()))
    options = checked_options(first, particles, replicates, seed, refresh, "auto", precision)
    chosen = terms.checked(given.whole, risk_aversion, [1], risk_free, bounds, cost)
    groups, remarks = ranking.compare(given, options, chosen, progress, checkpoint)
    settings = {
        "variant": variant,
        "units": units,
        "training": first.training,
        "returns": first.returns.name,
        "prior": priors.given(first.stated),
        "signs": given.signs,
        "risk_aversion": chosen.investor.risk_aversion,
        "bounds": chosen.investor[1:],
        "cost": cost,
        "risk_free": risk_free is not None,
    }
    return PredictorComparison(
        groups, settings | options._asdict() | remarks, given.notes
    )._checked()
