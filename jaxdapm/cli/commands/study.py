"""`jaxdapm study`."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from jaxdapm.cli.base import Command, Dated
from jaxdapm.cli.inputs import Input, Source
from jaxdapm.cli.lists import MANY
from jaxdapm.cli.risk_free import RiskFree
from jaxdapm.cli.scheduler import connected
from jaxdapm.errors import InputError

_SIZE, _WHERE = Parameter(group="Size"), Parameter(group="Where it runs")
_DATA = Parameter(group="For prices and predictability")


@dataclass
class Study(Dated):
    """Simulate many data sets, fit each, and report how the estimators did.

    Args:
        study: The study of one of the papers, or the calibration of the Bayesian samplers.
        replications: Data sets for each design. By default 200; for prices 1000, for
            predictability 500, and for term_structure 100.
        designs: Those to run. By default all.
        estimators: Those to run. By default all.
        draws: Draws to keep for each data set. By default 399 for betas, 100 for predictability,
            1000 for term_structure and 99 for calibration.
        warmup: Steps of each chain that tune the sampler. By default 400 for betas, and 1000 for
            term_structure.
        thin: Steps between kept draws. By default 3 for betas, and 5 for term_structure.
        seed: Fixes every random number.
        batch_size: Data sets to fit at once. By default what suits the device and its memory.
        workers: Local threads. By default one for each core, or for each GPU.
        scheduler: Address of a Dask scheduler, to run on its cluster. By default none.
        checkpoint: Folder for finished batches. By default batches in the output folder, which is
            removed at the end. Run the same command again to resume.
        returns: File of the returns that the simulations resemble.
        states: For prices, the file of states.
        predictors: For predictability, a file with a column for each predictor.
        risk_free: Column of an input, or a file. For prices it is subtracted from the returns; for
            predictability it is the bill's simple return.
        bill: Another name for --risk-free.
        units: Of the returns. For prices, giving them adds the exponential kernel.
            By default none.
        dates: For prices, the lengths of the samples. By default that of the data.
        risk_aversion: For predictability. By default 4 and 6.
        horizons: For predictability, in dates. By default 1, 12 and 24.
        particles: For predictability, in each filter. By default 1000.
        particle_replications: For predictability, data sets for the models that need particles.
            By default as many as for the others.
    """

    name = "study"

    study: Literal["betas", "prices", "predictability", "term_structure", "calibration"]
    _: KW_ONLY
    replications: Annotated[int | None, _SIZE] = None
    designs: Annotated[list[str] | None, _SIZE, MANY] = None
    estimators: Annotated[list[str] | None, _SIZE, MANY] = None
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
    risk_free: Annotated[RiskFree, _DATA] = None
    bill: Annotated[RiskFree, _DATA] = None
    units: Annotated[Literal["percent", "decimal"] | None, _DATA] = None
    dates: Annotated[list[int] | None, _DATA, MANY] = None
    risk_aversion: Annotated[list[float] | None, _DATA, MANY] = None
    horizons: Annotated[list[int] | None, _DATA, MANY] = None
    particles: Annotated[int | None, _DATA] = None
    particle_replications: Annotated[int | None, _DATA] = None

    def estimate(self) -> Any:
        from jaxdapm.studies.run import ready_study

        options = self._options()
        options.setdefault("checkpoint", self.folder() / "batches")
        with connected(self.scheduler) as client:
            return ready_study(self.study, client=client, progress=not self.quiet, **options)

    def __call__(self, words: Mapping[str, str] | None = None) -> None:
        super().__call__(words)
        if self.checkpoint is None:
            from jaxdapm.studies.execution.ledger import discard

            discard(self.folder() / "batches")

    def _options(self) -> dict[str, Any]:
        """What was given and the study has a use for, with inputs loaded."""
        from jaxdapm.studies import ready

        if self.risk_free and self.bill:
            raise InputError("bill is another name for risk_free. Give only one of them.")
        known = {*ready.options(self.study), "seed", "batch_size", "workers", "checkpoint"}
        own = {each.name for each in fields(Command)} | {"study", "scheduler"}
        own |= {"start", "end", "risk_free", "bill"} if "returns" in known else set()
        given = {n: value for n, value in vars(self).items() if n not in own and value is not None}
        self._warn_unused(sorted(given.keys() - known), f"the {self.study} study", "run another")
        given = {name: value for name, value in given.items() if name in known}
        if "estimators" in given:
            given["estimators"] = [
                "mle" if (n, self.study) == ("ml", "prices") else n for n in given["estimators"]
            ]
        inputs = {name: value for name, value in given.items() if isinstance(value, Source)}
        if len(inputs) < 2:
            return given  # the study has no inputs, or will say which it lacks
        if self.study == "prices":
            return given | self._excess(
                self.risk_free or self.bill, **dict(reversed(inputs.items()))
            )
        tables, bill = self._separate(self.risk_free or self.bill, **inputs)
        return given | tables | {"bill": bill}
