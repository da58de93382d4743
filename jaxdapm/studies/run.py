"""The two ways into a study: with one's own functions, and by the name of a ready one."""

import time
import uuid
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from jax.tree_util import Partial

from jaxdapm.errors import (
    DataWarning,
    InputError,
    require_between,
    require_choice,
    require_count,
    suggest,
)
from jaxdapm.files import PathLike
from jaxdapm.files.signals import stopping_gently
from jaxdapm.inference.runtime import resources
from jaxdapm.inference.runtime.devices import placed
from jaxdapm.inference.runtime.progress import progress_bar
from jaxdapm.inference.sampler import require_seed
from jaxdapm.results.provenance import recorded
from jaxdapm.studies import collection, quantities, ready
from jaxdapm.studies.execution import driver, replication
from jaxdapm.studies.execution.batches import Job
from jaxdapm.studies.execution.ledger import DIGESTS, Ledger
from jaxdapm.studies.plan import Case, Labels, Plan
from jaxdapm.studies.result import StudyResult
from jaxdapm.studies.statistics import summarise

Functions = Callable | Mapping[str, Callable]


@dataclass(frozen=True)
class _Own:
    """A user's function, known by a token.

    Each study traces it afresh, since the globals that it reads may have changed. Within a study,
    the copies that reach a Dask worker are equal, and so compile once.
    """

    function: Callable = field(compare=False)
    token: uuid.UUID = field(default_factory=uuid.uuid4)

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def _named(role: str, given: Any, default: str) -> dict[str, Partial]:
    functions = given if isinstance(given, Mapping) else {default: given}
    named = {str(name): Partial(_Own(function)) for name, function in functions.items()}
    if not named or len(named) < len(functions) or not all(map(callable, functions.values())):
        raise InputError(f"{role} must be a function, or a dict of functions with distinct names.")
    return named


@recorded
@placed(suits_gpu=True)
def run_study(
    simulate: Functions,
    estimate: Functions,
    statistics: Callable | None = None,
    *,
    replications: int,
    seed: int = 0,
    level: float = 0.9,
    labels: Labels | None = None,
    vectorize: bool = True,
    batch_size: int | None = None,
    workers: int | None = None,
    client: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    device: Any = None,
) -> StudyResult:
    """Simulate many data sets, fit each, and measure how the estimators did.

    Args:
        simulate: key → (data, truth), where truth is a dict of true values by name, or None. A dict
            of such functions gives several designs.
        estimate: (key, data) → a dict of quantities. Each is an array, or a dict with some of
            "estimate", "se", "lower", "upper", "p_value", "draws" and "truth". The entry
            "converged" is a flag. A dict of such functions compares them on the same data sets.
        statistics: (what `estimate` returned, truth) → the dict of quantities, if that needs the
            truth or is only a part of the estimate.
        level: of the intervals made from "se" or "draws".
        labels: for a quantity that is an array, a list of names for each axis.
        vectorize: False for functions that JAX cannot trace. They get a NumPy `Generator` in place
            of the key, and run one replication at a time.
        batch_size: replications to vmap at once. By default what suits the device and its memory.
        workers: local threads. By default one for each core, or for each accelerator.
        client: a `dask.distributed.Client`, to run on its cluster.
        checkpoint: a folder for the finished batches. If it holds some, the study resumes.
        progress: whether to show a bar; by default only in a terminal or a notebook.
        device: "cpu", "gpu" or a name such as "gpu:1". By default the GPUs, if there are any.
    """
    require_count("replications", replications)
    require_between("level", level, 0, 1)
    require_choice("vectorize", vectorize, (True, False))
    if statistics is not None and not callable(statistics):
        raise InputError("statistics must be a function of the estimate and the truth.")
    if not isinstance(labels, Mapping | None):
        raise InputError('labels must be a dict by quantity, such as {"betas": [assets, factors]}.')
    named = {str(name): axes for name, axes in (labels or {}).items()}
    kept = None if statistics is None else Partial(_Own(statistics))
    estimators = _named("estimate", estimate, "estimator")
    cases = [
        Case(design, name, int(replications), simulator, estimator, kept, vectorize)
        for design, simulator in _named("simulate", simulate, "design").items()
        for name, estimator in estimators.items()
    ]
    plan = Plan(cases, named, float(level), {"replications": int(replications)})
    return _execute(plan, seed, batch_size, workers, client, checkpoint, progress)._checked()


@recorded
@placed(suits_gpu=True)
def ready_study(
    name: str,
    *,
    seed: int = 0,
    batch_size: int | None = None,
    workers: int | None = None,
    client: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    device: Any = None,
    **options: Any,
) -> StudyResult:
    """Run "betas", "prices", "predictability", "term_structure" or "calibration".

    `options` are the study's own, such as `replications`; docs/studies.md lists them. The other
    arguments are those of `run_study`.
    """
    require_choice("study", name, ready.NAMES)
    make, known = ready.module(name).plan, ready.options(name)
    for option in options:
        if option not in known:
            raise InputError(f"The {name} study has no option {option!r}. {suggest(option, known)}")
    for option, parameter in known.items():
        if parameter.default is parameter.empty and option not in options:
            raise InputError(f"The {name} study needs {option}.")
    return _execute(
        make(**options), seed, batch_size, workers, client, checkpoint, progress
    )._checked()


def _execute(
    plan: Plan,
    seed: int,
    batch_size: int | None,
    workers: int | None,
    client: Any,
    checkpoint: PathLike | None,
    progress: bool | None,
) -> StudyResult:
    require_seed(seed)
    for name, count in (("batch_size", batch_size), ("workers", workers)):
        require_count(name, 1 if count is None else count)
    driver.require_client(client, workers)
    began, cases = time.perf_counter(), plan.cases
    settings = {**plan.settings, "seed": int(seed), "level": plan.level}
    with stopping_gently(checkpoint is not None), progress_bar(progress) as bar:
        outlines = [replication.outline(case, seed, plan.level) for case in cases]
        columns = [quantities.columns(each.kept, plan.labels) for each in outlines]
        if "study" not in settings:
            _warn_of_slips(plan, outlines)
        longest = max(case.replications for case in cases)
        jobs = [
            Job(case, int(seed), plan.level, quantities.layout(one.kept), longest, one.lapack_call)
            for case, one in zip(cases, outlines, strict=True)
        ]
        _require_room(jobs, columns)
        identity = settings | {
            "designs or estimators": ", ".join(map(str, cases)),
            DIGESTS: " ".join(each.digest[:16] for each in outlines),
        }
        ledger = Ledger(jobs, identity, checkpoint)
        with driver.pool(workers, client) as pool:
            driver.audit(jobs, ledger, pool, batch_size)
            with ledger.claimed(columns):
                driver.drive(jobs, ledger, pool, batch_size, bar)
    replications = collection.collect(cases, columns, ledger)
    groups = {"replications": replications, "statistics": summarise(replications, plan.level)}
    settings["seconds"] = round(time.perf_counter() - began, 2)
    return StudyResult(groups, settings, [*plan.notes, *collection.notes(cases, ledger)])


def _warn_of_slips(plan: Plan, outlines: list[replication.Outline]) -> None:
    """Of what runs, but is seldom meant."""
    known = dict.fromkeys(name for each in outlines for name in each.kept.quantities)
    slips = [
        f"The labels of {name!r} are not used: no quantity has that name. {suggest(name, known)}"
        for name in plan.labels
        if name not in known
    ]
    slips += [
        f"Every replication of {case} is the same, since neither function uses its key. NumPy's "
        "random numbers are drawn only once: use jax.random, or pass vectorize=False."
        for case, each in zip(plan.cases, outlines, strict=True)
        if case.replications > 1 and not each.varies
    ]
    for slip in slips:
        warnings.warn(slip, DataWarning, stacklevel=4)


def _require_room(jobs: list[Job], columns: list[list[tuple[str, str]]]) -> None:
    """The ledger and the data set each hold every value, and statistics copy one case's."""
    distinct = len({column for each in columns for column in each})
    resources.require_memory(
        8 * jobs[0].longest * distinct * (2 * len(jobs) + 4),
        "Run fewer replications, or keep fewer quantities by reducing them in `statistics`.",
    )
