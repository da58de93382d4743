"""Ranking every subset of some candidate factors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from jaxdapm.data.frames.checks import require_full_rank
from jaxdapm.data.labels.names import find_column
from jaxdapm.errors import InputError, require_choice, require_count
from jaxdapm.families.sur.analyses import search
from jaxdapm.families.sur.fit.factor_choice import FactorComparison
from jaxdapm.families.sur.inputs import checks, specification
from jaxdapm.families.sur.inputs.priors import SURPrior
from jaxdapm.families.sur.inputs.specification import Specification
from jaxdapm.families.sur.maths import traded as pricing
from jaxdapm.families.sur.maths.marginal import Effort
from jaxdapm.inference.evidence import Evidence
from jaxdapm.inference.grs import grs_test
from jaxdapm.inference.runtime.progress import progress_bar
from jaxdapm.inference.sampler import require_seed

Found = list[list[Evidence]]
Grids = dict[str, tuple[float, ...] | None]


def compare_factors(
    returns: Any,
    factors: Any,
    *,
    traded: bool = False,
    always: str | Sequence[str] = (),
    intercept: bool | None = None,
    errors: Literal["normal", "student"] | None = None,
    nu: float | Sequence[float] | None = None,
    prior: SURPrior | None = None,
    draws: int = 250,
    warmup: int = 50,
    seed: int = 0,
    progress: bool | None = None,
) -> FactorComparison:
    """Rank every subset of `factors` by marginal likelihood. All are equally likely beforehand.

    Args:
        returns: excess returns of the test assets. With `traded` they affect the ranking only
            through the dates that they cover, and may be None.
        traded: False asks which factors explain how the returns move. True asks which factors,
            all excess returns, price the others with no alpha.
        always: factors that every model keeps.
        intercept, errors: one choice, in place of trying both.
        nu: for the Student-t models, as in `SURModel`.
        prior: that of the largest model; the others take its margins. Unless it has `training` or
            a `coef_cov`, about a tenth of the dates train each model's prior.
        draws, warmup: the length of each of Chib's runs. The leading models are run eight times.
        progress: whether to show a bar; by default only in a terminal or a notebook.
    """
    require_choice("traded", traded, (True, False))
    require_choice("intercept", intercept, (None, True, False))
    require_count("draws", draws, 20)
    require_count("warmup", warmup, 10)
    require_seed(seed)
    effort, prior = Effort(int(draws), int(warmup), int(seed)), checks.as_prior(prior)
    grids = _grids(errors, nu)
    if traded and (intercept or prior._chosen()):
        raise InputError(
            "With traded=True, no model has alphas and the prior is that of Chib, Zeng and Zhao. "
            "Leave out intercept, and give the prior nothing but training."
        )
    intercepts = [False] if traded else [False, True] if intercept is None else [bool(intercept)]
    returns, factors, notes = checks.aligned_candidates(returns, factors, traded)
    names = always if np.iterable(always) and not isinstance(always, str) else [always]
    kept = [find_column(name, factors.columns, "the factors") for name in names]
    subsets = search.subsets(factors.columns.isin(kept), len(intercepts) * len(grids))
    assets = 0 if traded else returns.shape[1]
    prior = specification.comparable(prior, len(factors), assets, factors.shape[1])
    model = Specification(returns, factors, prior, intercepts[-1], None)
    if traded:
        found = _price_the_rest(model, subsets, grids, effort, progress)
    else:
        found = _explain_returns(model, subsets, intercepts, grids, effort, progress)
    if prior.training:
        notes += (specification.training_note(factors.index, prior.training),)

    table = np.array(found).reshape(len(grids), len(subsets), len(intercepts), -1)
    dims = ("errors", "subset", "alphas")
    models = xr.Dataset(
        {name: (dims, table[..., at]) for at, name in enumerate(Evidence._fields)}
        | {"included": (("subset", "factor"), subsets)}
        | _classical_tests(returns.to_numpy(), factors.to_numpy(), subsets, traded),
        {
            "errors": list(grids),
            "alphas": ["free" if each else "zero" for each in intercepts],
            "factor": list(factors.columns),
        },
    )
    groups = model.groups() | {"models": models.assign(reliable=models["reliable"] > 0)}
    if returns.columns.empty:
        del groups["observed_data"]
    settings = {"traded": bool(traded), "always": kept, "nu": grids.get("student")}
    settings |= {"training": prior.training, **effort._asdict()}
    return FactorComparison(groups, settings, notes)._checked()


def _grids(errors: str | None, nu: Any) -> Grids:
    """The values of ν under each law of the errors that is to be tried."""
    if errors is not None:
        return {errors: checks.error_grid(errors, nu)}
    return {"normal": None, "student": checks.error_grid("student", nu)}


def _explain_returns(
    model: Specification,
    subsets: np.ndarray,
    intercepts: list[bool],
    grids: Grids,
    effort: Effort,
    progress: bool | None,
) -> Found:
    included = np.repeat(subsets, len(intercepts), axis=0)
    if model.intercept:
        included = np.column_stack([np.tile(intercepts, len(subsets)), included])
    families = [replace(model, grid=grid).family() for grid in grids.values()]
    search.require_feasible(families, len(included), effort)
    with progress_bar(progress) as bar:
        return search.run(families, included, effort, bar)


def _price_the_rest(
    model: Specification, subsets: np.ndarray, grids: Grids, effort: Effort, progress: bool | None
) -> Found:
    specification.require_training(model.factors, model.prior.training)
    require_full_rank(model.sample[1], "factors after the training dates")
    sample = pricing.as_sample(model.factors.to_numpy(), model.prior.training)
    with progress_bar(progress) as bar:
        bar.begin("Comparing", len(grids) * len(subsets))
        return [pricing.estimates(sample, subsets, grid, effort, bar) for grid in grids.values()]


def _classical_tests(
    returns: np.ndarray, factors: np.ndarray, subsets: np.ndarray, traded: bool
) -> dict[str, tuple[str, np.ndarray]]:
    """GRS tests of the alphas that each subset's Bayes factor is about, and of any test assets."""
    sides = {"grs": returns[:, :0] if traded else returns}
    if traded and returns.size:
        sides["grs_with_assets"] = returns
    tests: dict[str, tuple[str, np.ndarray]] = {}
    for name, assets in sides.items():
        results = np.array(
            [
                grs_test(np.hstack([assets, factors[:, ~subset & traded]]), factors[:, subset])
                for subset in subsets
            ]
        )
        tests |= {name: ("subset", results[:, 0]), f"{name}_p_value": ("subset", results[:, 1])}
    return tests
