"""From the candidates of a search to its labelled result, with what the reader must be told."""

from dataclasses import replace

import numpy as np
import xarray as xr

from jaxdapm.data.labels.names import listed
from jaxdapm.families.sur.analyses import search
from jaxdapm.families.sur.analyses.alphas import AlphaTest, unlike_excess_returns
from jaxdapm.families.sur.analyses.ranking import Ranking
from jaxdapm.families.sur.inputs.candidates import Candidates
from jaxdapm.families.sur.inputs.specification import Specification
from jaxdapm.files import PathLike
from jaxdapm.inference.grs import grs_test
from jaxdapm.notes import warn

_LOCATION = (
    "Under Student-t errors a zero intercept restricts the centre of a return, not its mean, so "
    "skewness can pass for an alpha, or hide one. To judge means, "
)


def search_groups(
    candidates: Candidates, checkpoint: PathLike | None, progress: bool | None
) -> dict[str, xr.Dataset]:
    """Run the search, warn of what weakens it, and return the comparison's groups."""
    model, student = candidates.model, "student" in candidates.grids
    for_zero_alphas = None
    if candidates.traded:
        if reason := unlike_excess_returns(model.factors):
            warn(f"With traded=True every factor must be an excess return, but {reason}.")
        if student:
            warn(f"{_LOCATION}leave out errors and nu.")
        tests = _of_the_rest(candidates)
    else:
        tests = _of_the_assets(candidates)
        values = tests["sharpe_log_bayes_factor"]
        if candidates.tests_means and np.isnan(values).any():
            warn(_test(model, candidates.subsets[np.isnan(values)][-1]).doubts()[0])
            warn("Since not every model's alphas can be tested, all the models have intercepts.")
            candidates = replace(candidates, intercepts=(True,))
        elif candidates.tests_means:
            for_zero_alphas = values
        elif student and len(candidates.intercepts) > 1:
            warn(f'{_LOCATION}use alpha_prior="sharpe".')
    groups = model.groups() | search.run(candidates, for_zero_alphas, checkpoint, progress)
    groups["models"] = groups["models"].assign({n: ("subset", v) for n, v in tests.items()})
    if model.returns.columns.empty:
        del groups["observed_data"]

    exact = model.alpha_prior == "sharpe"
    ranking = Ranking(groups["models"], candidates.traded, groups.get("trainings"), exact)
    if ranking.tests_alphas and not candidates.traded:
        best = model.factors.columns.isin(ranking.best["factors"])
        for doubt in _test(model, best).doubts(exact):
            warn(doubt)
    if len(moved := ranking.moved):
        spans = [
            f"{name!r} from {row.min():.2f} to {row.max():.2f}" for name, row in moved.iterrows()
        ]
        warn(
            f"The ranking depends on the training sample: over {listed(moved.columns)} training "
            f"dates, the inclusion probability ranges for {', for '.join(spans)}. The data do not "
            "settle these factors, so report the range (inclusion_by_training)."
        )
    return groups


def _test(model: Specification, subset: np.ndarray) -> AlphaTest:
    factors = model.factors.loc[:, subset]
    return AlphaTest(model.returns, factors, tuple(n for n in model.nontraded if n in factors))


def _of_the_assets(candidates: Candidates) -> dict[str, np.ndarray]:
    """For each subset, the tests of the test assets' alphas."""
    tests = (_test(candidates.model, subset) for subset in candidates.subsets)
    rows = [
        {"sharpe_log_bayes_factor": test.log_bayes_factor(), **test.classical} for test in tests
    ]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _of_the_rest(candidates: Candidates) -> dict[str, np.ndarray]:
    """For each subset, GRS tests of the factors that it leaves out, and of any test assets too."""
    returns, factors = candidates.model.returns.to_numpy(), candidates.model.factors.to_numpy()
    sides = {"grs": returns[:, :0]} | ({"grs_with_assets": returns} if returns.size else {})
    tests = {}
    for name, assets in sides.items():
        results = [
            grs_test(np.hstack([assets, factors[:, ~subset]]), factors[:, subset])
            for subset in candidates.subsets
        ]
        tests[name], tests[f"{name}_p_value"] = np.array(results).T
    frame = candidates.model.factors
    rest = (AlphaTest(frame.loc[:, ~subset], frame.loc[:, subset]) for subset in candidates.subsets)
    tests["sharpe_log_bayes_factor"] = np.array([test.log_bayes_factor() for test in rest])
    return tests
