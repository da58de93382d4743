"""From a specification to the labelled data sets of a fit."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from jaxdapm.errors import InputError, require_choice, require_count
from jaxdapm.families.betas.inputs.specification import Specification
from jaxdapm.families.betas.maths import hamiltonian, lanes, sweep
from jaxdapm.families.betas.maths.problem import probe_dates
from jaxdapm.files import PathLike
from jaxdapm.inference.panel import lengths, pieces
from jaxdapm.inference.panel.pack import Panel
from jaxdapm.inference.panel.run import CPU_LANES, run_panel
from jaxdapm.inference.runner.run import run_chains
from jaxdapm.inference.runtime import resources
from jaxdapm.inference.sampler import Schedule
from jaxdapm.results import convergence, shelved
from jaxdapm.results.labelling import banded, labelled, sampled_groups

SAMPLERS = ("gibbs", "joint", "nuts")

Groups = dict[str, xr.Dataset]

_SAMPLED = ("chain", "draw")
_DIMS = dict.fromkeys(("mean", "persistence", "shock_sd"), ("asset", "state")) | {
    "nu": ("asset",),
    "paths": ("date", "asset", "state"),
    "weights": ("date", "asset"),
}
_PARAMETERS = ("mean", "persistence", "shock_sd", "nu")
_GPU_FROM = 50_000
"""Returns of all chains that a core sweeps in about the least time that a GPU takes."""


def plan(
    sampler: str, checkpoint: PathLike | None, draws: int | None, ess: int | None, **given: Any
) -> tuple[str, Schedule]:
    """The sampler and the schedule, with the usual value wherever `given` has None."""
    require_choice("sampler", sampler, SAMPLERS)
    if sampler != "nuts" and pieces.is_of_whole_chains(checkpoint):
        sampler = "joint"  # the one that wrote it
    first, thin = (1000, 1) if sampler == "nuts" else (2500, 2)
    if draws is None and ess is None and pieces.is_of_fixed_length(checkpoint):
        draws = first
    usual = {"warmup": 1000, "thin": thin, "keep_paths": 400}
    lean = sampler == "gibbs" and draws is None
    usual = {"warmup": 400, "thin": 1, "keep_paths": 128} if lean else usual
    given = usual | {name: value for name, value in given.items() if value is not None}
    schedule = Schedule.asked(draws, ess, first=first, **given)
    return sampler, lengths.first_round(schedule) if lean else schedule


def suits_gpu(
    specification: Specification, chains: int, checkpoint: PathLike | None = None
) -> bool:
    """Whether a sweep has work enough to outweigh the starts of its kernels, or began on a GPU."""
    if begun := pieces.platform_of(checkpoint):
        return begun != "cpu"
    require_count("chains", chains)
    assets, dates = specification.returns.shape[::-1]
    cores = min(resources.cores(), -(-assets * chains // CPU_LANES))
    return assets * chains * dates > _GPU_FROM * cores


def schedule_of(settings: Mapping[str, Any], draws: int | None, warmup: int | None) -> Schedule:
    """The schedule of a stored fit, but for the lengths that are given."""
    stored = {name: settings.get(name) for name in Schedule.__dataclass_fields__}
    stored |= {} if draws is None else {"draws": draws, "ess": None}
    return Schedule(**stored | ({} if warmup is None else {"warmup": warmup}))  # type: ignore[arg-type]


def sample_groups(
    specification: Specification,
    schedule: Schedule,
    sampler: str,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    client: Any = None,
    precision: str = "double",
) -> tuple[Groups, dict[str, Any]]:
    """Run the chains, and return the fit's groups and settings."""
    require_choice("precision", precision, ("double", "single"))
    if sampler == "gibbs" and pieces.is_of_whole_chains(checkpoint):
        sampler = "joint"
    if sampler == "gibbs":
        groups, settings = _in_blocks(
            specification, schedule, checkpoint, progress, client, precision
        )
    elif precision == "single":
        raise InputError(f"The {sampler!r} sampler needs double precision.")
    elif client is not None:
        raise InputError(
            f"The {sampler!r} sampler runs all assets together, so it cannot use a Dask client."
        )
    else:
        groups, settings = _together(specification, schedule, sampler, checkpoint, progress)
    settings |= {"sampler": sampler, "precision": precision}
    return specification.groups() | groups, specification.choices | settings


def _probed(specification: Specification) -> dict[str, Any]:
    dates = specification.returns.index
    return specification.coords | {"date": dates[probe_dates(len(dates))]}


def _in_blocks(
    specification: Specification,
    schedule: Schedule,
    checkpoint: PathLike | None,
    progress: bool | None,
    client: Any,
    precision: str,
) -> tuple[Groups, dict[str, Any]]:
    problem, coords = specification.problem(), specification.coords
    build = lanes.suited(problem, precision == "single")
    panel = Panel(build, problem, lanes.take, list(coords["asset"]), precision)
    run = run_panel(
        panel, schedule, _PARAMETERS, checkpoint=checkpoint, progress=progress, client=client
    )

    def variable(key: str, like: str, leading: tuple[str, ...] = ()) -> xr.Variable:
        dims = (*leading, *_DIMS[like])
        return shelved.variable(run.arrays[key], [d for d in dims if d != "asset"], dims)

    def drawn(kind: str, names: tuple[str, ...]) -> dict[str, xr.Variable]:
        return {
            n: variable(f"{kind}/{n}", n, _SAMPLED) for n in names if f"{kind}/{n}" in run.arrays
        }

    assets = range(len(panel.names))
    stats = {
        key.removeprefix("info/"): sum(map(shelf.get, assets)) / len(assets)
        for key, shelf in run.arrays.items()
        if key.startswith("info/")
    }
    summary = {
        name: variable(f"{name}/paths", "paths") for name in ("mean", "sd", "lower", "upper")
    }
    posterior = labelled(drawn("draws", _PARAMETERS), {}, coords, _SAMPLED)
    by_asset = ["steps"] if schedule.ess is None else ["steps", "converged"]
    marks = coords | {"draw": run.schedule.path_draws}
    probes = {"paths": variable("draws/probes", "paths", _SAMPLED)}
    return {
        "posterior": posterior,
        "sample_stats": labelled(stats, {}, coords, _SAMPLED),
        "diagnostics": convergence.diagnostics(posterior),
        "paths": labelled(summary, {}, coords).compute(),
        "path_draws": labelled(drawn("paths", ("paths", "weights")), {}, marks, _SAMPLED),
        "probes": labelled(probes, {}, _probed(specification), _SAMPLED),
        "lengths": labelled({n: variable(n, "nu") for n in by_asset}, {}, coords),
    }, run.settings


def _together(
    specification: Specification,
    schedule: Schedule,
    sampler: str,
    checkpoint: PathLike | None,
    progress: bool | None,
) -> tuple[Groups, dict[str, Any]]:
    coords = specification.coords
    run = run_chains(
        hamiltonian.build if sampler == "nuts" else sweep.build,
        specification.problem(),
        schedule,
        checkpoint=checkpoint,
        progress=progress,
        labels={"asset": list(coords["asset"])},
        monitor=lambda draws: {name: draws[name] for name in _PARAMETERS if name in draws},
    )
    probes = {"paths": run.draws.pop("probes")}
    # The sampler keeps assets on the last axis; a fit keeps states there.
    mean, sd, kept = (part["paths"].swapaxes(-1, -2) for part in (run.mean, run.sd, run.paths))
    summary = banded(mean, sd, kept)
    marks = coords | {"draw": run.schedule.path_draws}
    return sampled_groups(run, _DIMS, coords) | {
        "paths": labelled(summary, dict.fromkeys(summary, _DIMS["paths"]), coords),
        "path_draws": labelled(run.paths | {"paths": kept}, _DIMS, marks, _SAMPLED),
        "probes": labelled(probes, _DIMS, _probed(specification), _SAMPLED),
    }, run.settings
