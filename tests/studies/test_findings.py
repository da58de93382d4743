"""The findings follow what was planted."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jaxdapm.studies.result import StudyResult
from jaxdapm.studies.statistics import summarise


def study(roles, quantities=("a",), estimators=("mine",), designs=("design",), **settings):
    """Findings from arrays that broadcast over (design, estimator, replication, quantity)."""
    coords = {"design": designs, "estimator": estimators, "replication": range(400)}
    coords = {dim: list(labels) for dim, labels in (coords | {"quantity": quantities}).items()}
    shape, dims = tuple(map(len, coords.values())), tuple(coords)
    arrays = {role: (dims, np.broadcast_to(values, shape)) for role, values in roles.items()}
    flags = {"run": True, "failed": False, "converged": True}
    arrays |= {name: (dims[:3], np.full(shape[:3], flag)) for name, flag in flags.items()}
    replications = xr.Dataset(arrays, coords)
    groups = {"replications": replications, "statistics": summarise(replications, 0.9)}
    return " ".join(StudyResult(groups, {"level": 0.9} | settings)._findings())


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_many_right_estimates_raise_no_alarm_and_one_wrong_one_does(rng):
    names, noise = [f"q{number}" for number in range(200)], rng.normal(size=(400, 200))
    right = study({"estimate": noise, "se": 1.0, "truth": 0.0}, names)
    assert "Monte Carlo error can explain (at 5%, allowing for 200 tests)" in right
    assert "No bias stands out" in right
    wrong = study({"estimate": noise + (np.arange(200) == 7), "se": 1.0, "truth": 0.0}, names)
    assert wrong.count("in 1 of the 200 cases") == wrong.count("most clearly for q7") == 2


def test_ranks_and_rejections_are_judged(rng):
    uniform = rng.uniform(size=(400, 1))
    right, wrong = (study(dict.fromkeys(("rank", "p_value"), u)) for u in (uniform, uniform**2))
    assert "No test finds" in right and "differs from 5% in no case" in right
    assert "is not uniform" in wrong and "differs from 5% in the case" in wrong


def test_the_betas_study_says_where_the_bayesian_paths_win(rng):
    names = ["squared_error[alpha]", "squared_error[beta_1]", "covered[alpha]", "covered[beta_1]"]
    means = pd.DataFrame({"default_prior": [4, 1, 0.5, 0.9], "rolling_60": [1, 4, None, None]})
    values = means.to_numpy(float).T[:, None] + rng.normal(0, 0.01, (2, 400, 4))
    text = study({"estimate": values}, names, list(means), study="betas")
    assert "for alpha (rolling 60) and" in text and "for beta 1 (default prior)" in text
    assert "least often for alpha: 50." in text or "least often for alpha: 49.9" in text
    assert "regression's for beta 1, and lost for alpha" in text


def test_the_term_structure_study_gives_each_samplers_share():
    correct = (np.arange(400) < np.array([[100], [300]]))[..., None].astype(float)
    text = study({"estimate": correct}, ["correct"], ["mcmc", "gvs"], study="term_structure")
    assert "25.0% (Monte Carlo error 2.2 points) for mcmc and 75.0% (" in text
