"""Ranking every subset of some candidate factors."""

from collections.abc import Sequence
from typing import Any, Literal

from jaxdapm.data.frames.slips import check_factors
from jaxdapm.errors import InputError, require_choice, require_count
from jaxdapm.families.sur.analyses.comparison import search_groups
from jaxdapm.families.sur.fit.factor_choice import FactorComparison
from jaxdapm.families.sur.inputs import candidates, checks, specification
from jaxdapm.families.sur.inputs.priors import SURPrior
from jaxdapm.families.sur.maths.marginal import Effort
from jaxdapm.files import PathLike
from jaxdapm.inference.runtime.devices import placed
from jaxdapm.inference.sampler import require_seed
from jaxdapm.notes import keeps_warnings
from jaxdapm.results.provenance import recorded


@recorded
@keeps_warnings
@placed(lambda *_, traded=False, **__: not traded)  # one narrow chain serves all traded subsets
def compare_factors(
    returns: Any,
    factors: Any,
    *,
    traded: bool = False,
    always: str | Sequence[str] = (),
    nontraded: str | Sequence[str] = (),
    intercept: bool | None = None,
    errors: Literal["normal", "student", "both"] | None = None,
    nu: float | Sequence[float] | None = None,
    prior: SURPrior | None = None,
    alpha_prior: Literal["sharpe", "model"] | None = None,
    trainings: Sequence[int] | None = None,
    draws: int = 250,
    warmup: int = 50,
    seed: int = 0,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    device: Any = None,
) -> FactorComparison:
    """Rank every subset of `factors` by marginal likelihood. All are equally likely beforehand.

    Args:
        returns: excess returns of the test assets. With `traded` they affect the ranking only
            through the dates that they cover, and may be None.
        traded: False asks which factors explain how the returns move. True asks which factors,
            all excess returns, price the others with no alpha.
        always: factors that every model keeps.
        nontraded, alpha_prior: for the odds of zero alphas, as in `SURModel`.
        intercept: one choice, in place of trying both.
        errors: by default both laws; with `traded`, normal errors, which judge mean returns.
        nu: for the Student-t models, as in `SURModel`.
        prior: that of the largest model; the others take its margins. Unless it has `training` or
            a `coef_cov`, about a tenth of the dates train each model's prior.
        trainings: other numbers of training dates at which to repeat the ranking. By default half
            and twice the prior's; () for none.
        draws, warmup: the length of each of Chib's runs. The leading models are run eight times.
        checkpoint: a file to save progress to. If it exists, the search resumes from it.
        progress: whether to show a bar; by default only in a terminal or a notebook.
        device: "cpu", "gpu" or a name such as "gpu:1". By default any GPUs, unless `traded`.
    """
    require_choice("traded", traded, (True, False))
    require_choice("intercept", intercept, (None, True, False))
    require_count("draws", draws, 20)
    require_count("warmup", warmup, 10)
    require_seed(seed)
    effort, prior = Effort(int(draws), int(warmup), int(seed)), checks.as_prior(prior)
    grids = candidates.error_grids(errors, nu, traded)
    returns, factors, notes = checks.aligned_candidates(returns, factors, traded)
    kept, free = checks.named(always, factors), checks.named(nontraded, factors)
    if traded and (intercept or prior._chosen() or alpha_prior == "sharpe"):
        raise InputError(
            "With traded=True, no model has alphas and the prior is that of Chib, Zeng and Zhao. "
            "Leave out intercept and alpha_prior, and give the prior nothing but training."
        )
    if traded and free:
        raise InputError("With traded=True every factor is an excess return. Leave out nontraded.")
    intercepts = (False,) if traded else (False, True) if intercept is None else (bool(intercept),)
    chosen = "model" if traded else checks.alpha_prior(alpha_prior, prior, free, intercepts[-1])
    subsets = candidates.subsets(factors.columns.isin(kept), len(intercepts) * len(grids))
    assets = 0 if traded else returns.shape[1]
    prior = specification.comparable(prior, len(factors), assets, factors.shape[1])
    model = specification.Specification(returns, factors, prior, intercepts[-1], None, free, chosen)
    search = candidates.Candidates(model, bool(traded), subsets, intercepts, grids, effort)
    search = search.checked(trainings)
    check_factors(returns, factors)
    groups = search_groups(search, checkpoint, progress)
    if prior.training:
        notes += (specification.training_note(factors.index, prior.training),)
    settings = {"traded": bool(traded), "always": kept, "nu": grids.get("student")}
    settings |= {"nontraded": free, "alpha_prior": chosen}
    settings |= {"training": prior.training, **effort._asdict()}
    return FactorComparison(groups, settings, notes)._checked()
