"""What the estimation commands share.

A command is a dataclass. Its fields are its flags and its run-file keys, its docstring is its help,
and `estimate` calls the library. Import a family inside `estimate`, so that `--help` needs no JAX.
"""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from cyclopts import Parameter

from jaxdapm.cli import output, resuming, risk_free
from jaxdapm.notes import keeps_warnings, warn

if TYPE_CHECKING:
    import pandas as pd

    from jaxdapm.cli.inputs import Source
    from jaxdapm.results.fit import Fit

Flag = Annotated[bool, Parameter(negative="", show_default=False)]

CHAIN_OPTIONS = ("draws", "ess", "warmup", "chains", "thin", "checkpoint")
"""The options of `Sampling` that mean nothing without chains."""

_NOT_OF_THE_RESULT = ("out", "overwrite", "quiet", "scheduler", "workers", "device")
"""A run resumes although these have changed."""


@dataclass(kw_only=True)
class Command:
    """Estimate a model and write its results.

    Args:
        out: Folder for fit.nc, report.html and the tables. By default out/COMMAND.
        overwrite: Replace an earlier result in that folder.
        quiet: Print only warnings and errors.
        device: cpu, gpu, or a name such as gpu:1. By default where the run should be faster.
    """

    name: ClassVar[str]

    out: Annotated[Path | None, Parameter(group="Output")] = None
    overwrite: Annotated[Flag, Parameter(group="Output")] = False
    quiet: Annotated[Flag, Parameter(group="Output")] = False
    device: str | None = None

    def estimate(self) -> Fit:
        """Read the inputs and fit the model. Write nothing, so that an error leaves nothing."""
        raise NotImplementedError

    def folder(self) -> Path:
        """Where the results go."""
        return (self.out or Path("out", self.name)).expanduser()

    def _given(self, *names: str) -> dict[str, Any]:
        """Those of the options that are not None, so that the rest keep the library's defaults."""
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def _warn_unused(self, names: Iterable[str], chosen: str, remedy: str) -> None:
        """Warn of any of the options that is off its default, since `chosen` ignores it."""
        for name in names:
            if getattr(self, name) != getattr(type(self), name, None):
                warn(f"{name} has no effect on {chosen}. Leave it out, or {remedy}.")

    def resume_path(self) -> Path | None:
        """The checkpoint that the user named, or else one that is removed when the run succeeds.

        A run that needs several files may put the others beside it.
        """
        return getattr(self, "checkpoint", None) or resuming.current.get()

    def _tell(self, text: str) -> None:
        if not self.quiet:
            print(text, file=sys.stderr)

    def __call__(self, words: Mapping[str, str] | None = None) -> None:
        """Run and write. The report gives the `words` that repeat the run."""
        folder = self.folder()
        settings = {n: value for n, value in vars(self).items() if n not in _NOT_OF_THE_RESULT}
        checkpoints = resuming.Checkpoints(folder, settings | {"command": self.name})
        with output.claimed(folder, self.overwrite) as destination:
            from jaxdapm.inference.runtime import devices, process

            process.prepare()
            with devices.using(self.device):
                fit = checkpoints.run(keeps_warnings(self.estimate), self._tell)
            if words:
                from jaxdapm.results import provenance

                provenance.sign(fit.settings, words)
            summary = destination.publish(fit)
            for other in checkpoints.discard():
                self._tell(
                    f"{other} holds an unfinished run of other settings, to resume or delete."
                )
        if not self.quiet:
            print(summary._brief())
            print(f"\nWrote {folder / 'report.html'}, with the fit, its tables and its figures.")


@dataclass(kw_only=True)
class Dated(Command):
    """A command that reads dated inputs.

    Args:
        start: First date to use, such as 1963-07. By default the first that the inputs share.
        end: Last date to use. By default the last that they share.
    """

    start: str | None = None
    end: str | None = None

    def _separate(
        self, rate: Source | None, **inputs: Source | None
    ) -> tuple[dict[str, pd.DataFrame], pd.Series | None]:
        """Those of the `inputs` that were given, by role, and the risk-free rate apart."""
        given = {role: source for role, source in inputs.items() if source is not None}
        return risk_free.separate(rate, given, self.start, self.end)

    def _excess(self, rate: Source | None, **inputs: Source | None) -> dict[str, pd.DataFrame]:
        """The `inputs` by role, with the risk-free rate subtracted from the returns."""
        return risk_free.excess(*self._separate(rate, **inputs))


@dataclass(kw_only=True)
class Sampling(Dated):
    """A command that runs chains.

    Args:
        draws: Draws to keep from each chain. By default as many as it takes to converge.
        ess: Go on until every parameter has this many effective draws. By default 400.
        warmup: Steps of each chain that tune the sampler and are discarded.
        chains: Number of chains. By default 4.
        thin: Steps between kept draws.
        seed: Fixes every random number.
        checkpoint: File to save progress to, which stays. By default progress is kept in the output
            folder until the run ends. Either way, repeat the command to resume.
    """

    draws: Annotated[int | None, Parameter(group="Sampling")] = None
    ess: Annotated[int | None, Parameter(group="Sampling")] = None
    warmup: Annotated[int | None, Parameter(group="Sampling")] = None
    chains: Annotated[int | None, Parameter(group="Sampling")] = None
    thin: Annotated[int | None, Parameter(group="Sampling")] = None
    seed: Annotated[int, Parameter(group="Sampling")] = 0
    checkpoint: Annotated[Path | None, Parameter(group="Sampling")] = None

    def sampling_options(self) -> dict[str, Any]:
        """Keywords for a model's `sample`. What was not given keeps the model's default."""
        always = {"checkpoint": self.resume_path(), "progress": not self.quiet}
        return self._given(*CHAIN_OPTIONS, "seed") | always
