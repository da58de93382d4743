"""The predictive model: a fixed training sample, and then 36 dates."""

from typing import Any

import numpy as np
from jaxtyping import PRNGKeyArray

from jaxdapm.families.predictability import last_posterior, simulate_from_prior
from jaxdapm.studies.calibration import Samplers, ranked
from jaxdapm.studies.plan import bound

TRAINING, DATES = 36, 36


def _training_sample() -> tuple[np.ndarray, np.ndarray]:
    """Any sample gives a proper prior. This one has a persistent predictor and ρ near −0.7."""
    shocks = np.random.default_rng(0).normal(size=(2, TRAINING + 1))
    pushes = 0.7 * (shocks[1] - shocks[0])
    return 0.05 * shocks[0], 3 + np.convolve(pushes, 0.8 ** np.arange(len(pushes)))[: len(pushes)]


def _estimate(key: PRNGKeyArray, data: tuple, variant: str, draws: int) -> dict[str, Any]:
    return ranked(last_posterior(key, data, variant, TRAINING, draws), chain=False)


def samplers(draws: int) -> Samplers:
    """The exact posterior, and the filter with every part on, at the last date."""
    training = {"training": _training_sample()}
    return {
        name: (
            bound(simulate_from_prior, training, variant=name, dates=DATES),
            bound(_estimate, variant=name, draws=draws),
        )
        for name in ("cv", "sv-dc")
    }
