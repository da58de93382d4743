"""From a specification to the labelled data sets of a fit."""

from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from jaxdapm.errors import require_choice
from jaxdapm.families.betas.inputs.specification import Specification
from jaxdapm.families.betas.maths import hamiltonian, sweep
from jaxdapm.families.betas.maths.problem import probe_dates
from jaxdapm.files import PathLike
from jaxdapm.inference.runner.run import run_chains
from jaxdapm.inference.sampler import Schedule
from jaxdapm.results.labelling import banded, labelled, sampled_groups

SAMPLERS = {"gibbs": sweep.build, "nuts": hamiltonian.build}

_STATIC = dict.fromkeys(("mean", "persistence", "shock_sd"), ("asset", "state"))
_DIMS = _STATIC | {
    "nu": ("asset",),
    "paths": ("date", "asset", "state"),
    "weights": ("date", "asset"),
}


def sample_groups(
    specification: Specification,
    schedule: Schedule,
    sampler: str,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
    """Run the chains, and return the fit's groups and settings."""
    require_choice("sampler", sampler, SAMPLERS)
    coords, dates = specification.coords, specification.returns.index
    run = run_chains(
        SAMPLERS[sampler],
        specification.problem(),
        schedule,
        checkpoint=checkpoint,
        progress=progress,
        labels={"asset": list(coords["asset"])},
    )
    sampled = ("chain", "draw")
    probes = {"paths": run.draws.pop("probes")}
    # The sampler keeps assets on the last axis; a fit keeps states there.
    mean, sd, kept = (_states_last(part["paths"]) for part in (run.mean, run.sd, run.paths))
    summary = banded(mean, sd, kept)
    groups = specification.groups() | sampled_groups(run, _DIMS, coords)
    groups |= {
        "paths": labelled(summary, dict.fromkeys(summary, _DIMS["paths"]), coords),
        "path_draws": labelled(
            run.paths | {"paths": kept}, _DIMS, coords | {"draw": schedule.path_draws}, sampled
        ),
        "probes": labelled(
            probes, _DIMS, coords | {"date": dates[probe_dates(len(dates))]}, sampled
        ),
    }
    return groups, specification.choices | {"sampler": sampler} | run.settings


def _states_last(paths: Float[np.ndarray, "*batch state asset"]) -> Float[np.ndarray, "..."]:
    """Swap the last two axes in the same memory. Saving a mere view would copy all of it."""
    paths = np.ascontiguousarray(paths)
    swapped = paths.reshape(*paths.shape[:-2], paths.shape[-1], paths.shape[-2])
    for at in np.ndindex(paths.shape[:-3]):
        swapped[at] = paths[at].swapaxes(-1, -2).copy()
    return swapped
