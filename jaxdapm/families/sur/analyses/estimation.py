"""From a specification to the labelled draws of its posterior."""

from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxdapm.families.sur.inputs import sizes
from jaxdapm.families.sur.inputs.specification import Specification
from jaxdapm.families.sur.maths import elicit, sweep
from jaxdapm.files import PathLike
from jaxdapm.inference.runner.run import run_chains
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.sampler import Schedule
from jaxdapm.results import convergence
from jaxdapm.results.labelling import labelled

_DIMS = {
    "alpha": ("asset",),
    "beta": ("asset", "factor"),
    "residual_scale": ("asset",),
    "whitener": ("entry",),
}
_problem = in_float64(jax.jit(elicit.problem))


def sample_groups(
    model: Specification,
    family: elicit.Family,
    schedule: Schedule,
    checkpoint: PathLike | None,
    progress: bool | None,
) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    """Run the chains on `family`, the model's arrays, and return the fit's groups and settings."""
    coords = {"asset": list(model.returns.columns), "factor": list(model.factors.columns)}
    sizes.require_room_for_draws(family, schedule)
    run = run_chains(
        sweep.build,
        _problem(family, np.ones(model.size, bool)),
        schedule,
        checkpoint=checkpoint,
        progress=progress,
        labels={"asset": coords["asset"]},
        monitor=lambda draws: {name: each for name, each in draws.items() if name != "whitener"},
    )
    kept, leading = dict(run.draws), ("chain", "draw")
    scale = labelled({"whitener": kept.pop("whitener")}, _DIMS, {}, leading)
    coefficients = kept.pop("coefficients")
    alpha = {"alpha": coefficients[:, :, 0]} if model.intercept else {}
    beta = {"beta": coefficients[:, :, model.intercept :].swapaxes(2, 3)}
    rest = {name: kept[name] for name in ("residual_scale", "nu") if name in kept}
    posterior = labelled(alpha | beta | rest, _DIMS, coords, leading)
    groups = model.groups() | {
        "posterior": posterior,
        "scale_draws": scale,
        "diagnostics": convergence.diagnostics(posterior),
    }
    settings = {name: value for name, value in run.settings.items() if name != "keep_paths"}
    return groups, model.settings | settings
