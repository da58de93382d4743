"""The marginal likelihood of one model, and its ratio with and without alphas."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from jaxdapm.families.sur.analyses.alphas import AlphaTest
from jaxdapm.families.sur.inputs.specification import Specification, comparable
from jaxdapm.families.sur.maths import marginal
from jaxdapm.inference.evidence import Evidence

_SHORTEST_RUN, _SHORTEST_WARMUP = 200, 50


def of_model(model: Specification, settings: Mapping[str, Any]) -> xr.Dataset:
    """The fields of `Evidence`, from runs as long as those in the fit's `settings`."""
    return xr.Dataset(_estimate(model, np.ones((1, model.size), bool), settings)[0]._asdict())


def tested(model: Specification) -> Specification:
    """`model`, with its prior trained if it is too weak to test anything."""
    dates, assets = len(model.returns), len(model.returns.columns)
    return replace(model, prior=comparable(model.prior, dates, assets, model.size - 1))


def of_zero_alphas(model: Specification, settings: Mapping[str, Any]) -> xr.Dataset:
    """The Bayes factor under the model's own prior, beside the GRS test."""
    model, included = tested(model), np.ones((2, model.size), bool)
    included[0, 0] = False
    zero, free = _estimate(model, included, settings)
    log_factor = zero.log_marginal_likelihood - free.log_marginal_likelihood
    test = {"log_bayes_factor": log_factor, "se": np.hypot(zero.se, free.se)}
    test |= {
        "probability_zero": special.expit(log_factor),
        **AlphaTest(model.returns, model.factors).classical,
    }
    test |= {"training": model.prior.training, "reliable": zero.reliable and free.reliable}
    return xr.Dataset(test)


def _estimate(
    model: Specification, included: np.ndarray, settings: Mapping[str, Any]
) -> list[Evidence]:
    draws = max(settings["draws"] * settings["thin"], _SHORTEST_RUN)
    effort = marginal.Effort(draws, max(settings["warmup"], _SHORTEST_WARMUP), settings["seed"])
    return marginal.repeated(model.family(), included, effort, settings["chains"])
