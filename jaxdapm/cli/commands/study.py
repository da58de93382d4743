"""`jaxdapm study`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from jaxdapm.cli.base import Dated
from jaxdapm.cli.inputs import Input, Source, excess
from jaxdapm.errors import InputError

_MANY = Parameter(consume_multiple=True, negative="")
_SIZE, _WHERE = Parameter(group="Size"), Parameter(group="Where it runs")
_DATA = Parameter(group="For prices and predictability")
_CONNECT_SECONDS = 15


@dataclass
class Study(Dated):
    """Simulate many data sets, fit each, and report how the estimators did.

    Args:
        study: The study of one of the papers, or the calibration of the Bayesian samplers.
        replications: Data sets for each design.
        designs: Those to run. By default all.
        estimators: Those to run. By default all.
        draws: Draws to keep for each data set.
        warmup: Steps of each chain that tune the sampler and are discarded.
        thin: Steps between kept draws.
        seed: Fixes every random number.
        batch_size: Data sets to fit at once. By default what suits the device and its memory.
        workers: Local threads. By default one for each core, or for each GPU.
        scheduler: Address of a Dask scheduler, to run on its cluster.
        checkpoint: Folder for finished batches. By default batches in the output folder, which is
            removed at the end. Run the same command again to resume.
        returns: File of the returns that the simulations resemble.
        states: For prices, the file of states.
        predictors: For predictability, a file with a column for each predictor.
        risk_free: For prices, the column of the returns or states to subtract from the returns.
        bill: For predictability, a file with one column of the bill's simple returns.
        units: Of the returns. For prices, giving them adds the exponential kernel.
        dates: For prices, the lengths of the samples. By default that of the data.
        risk_aversion: For predictability. By default 4 and 6.
        horizons: For predictability, in dates. By default 1, 12 and 24.
        particles: For predictability, in each filter.
        particle_replications: For predictability, data sets for the models that need particles.
    """

    name = "study"

    study: Literal["betas", "prices", "predictability", "term_structure", "calibration"]
    _: KW_ONLY
    replications: Annotated[int | None, _SIZE] = None
    designs: Annotated[list[str] | None, _SIZE, _MANY] = None
    estimators: Annotated[list[str] | None, _SIZE, _MANY] = None
    draws: Annotated[int | None, _SIZE] = None
    warmup: Annotated[int | None, _SIZE] = None
    thin: Annotated[int | None, _SIZE] = None
    seed: int = 0
    batch_size: Annotated[int | None, _WHERE] = None
    workers: Annotated[int | None, _WHERE] = None
    scheduler: Annotated[str | None, _WHERE] = None
    checkpoint: Annotated[Path | None, _WHERE] = None
    returns: Annotated[Input | None, _DATA] = None
    states: Annotated[Input | None, _DATA] = None
    predictors: Annotated[Input | None, _DATA] = None
    risk_free: Annotated[str | None, _DATA] = None
    bill: Annotated[Input | None, _DATA] = None
    units: Annotated[Literal["percent", "decimal"] | None, _DATA] = None
    dates: Annotated[list[int] | None, _DATA, _MANY] = None
    risk_aversion: Annotated[list[float] | None, _DATA, _MANY] = None
    horizons: Annotated[list[int] | None, _DATA, _MANY] = None
    particles: Annotated[int | None, _DATA] = None
    particle_replications: Annotated[int | None, _DATA] = None

    def estimate(self) -> Any:
        from jaxdapm.studies.run import ready_study

        options = self._options()
        options.setdefault("checkpoint", self.folder() / "batches")
        with _connected(self.scheduler) as client:
            return ready_study(self.study, client=client, progress=not self.quiet, **options)

    def __call__(self) -> None:
        super().__call__()
        if self.checkpoint is None:
            from jaxdapm.studies.execution.ledger import discard

            discard(self.folder() / "batches")

    def _options(self) -> dict[str, Any]:
        """What was given, with inputs loaded. The study refuses what it has no use for."""
        own = {each.name for each in fields(Dated)} | {"study", "scheduler"}
        given = {n: value for n, value in vars(self).items() if n not in own and value is not None}
        inputs = {
            n: v.load(self.start, self.end) for n, v in given.items() if isinstance(v, Source)
        }
        if (self.start or self.end) and not inputs:
            raise InputError("start and end choose the dates of input files, and there are none.")
        given |= inputs
        if self.study == "prices" and self.returns and self.states:
            rate = given.pop("risk_free", None)
            given["returns"], given["states"] = excess(given["returns"], given["states"], rate)
        return given


@contextmanager
def _connected(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`, or None."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "A scheduler needs the `dask` extra: pip install 'jaxdapm[dask]'."
        ) from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}. Give the address that `dask scheduler` "
            f"printed, such as tcp://HOST:8786. {error}"
        ) from error
    with client:
        yield client
