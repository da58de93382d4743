"""What the estimation commands share.

A command is a dataclass. Its fields are its flags and its run-file keys, its docstring is its help,
and `estimate` calls the library. Import a family inside `estimate`, so that `--help` needs no JAX.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from cyclopts import Parameter

from jaxdapm.cli import output, risk_free, tuning
from jaxdapm.errors import DataWarning

if TYPE_CHECKING:
    import pandas as pd

    from jaxdapm.cli.inputs import Source
    from jaxdapm.results.fit import Fit

Flag = Annotated[bool, Parameter(negative="", show_default=False)]

CHAIN_OPTIONS = ("draws", "warmup", "chains", "thin", "checkpoint")
"""The options of `Sampling` that mean nothing without chains."""


@dataclass(kw_only=True)
class Command:
    """Estimate a model and write its results.

    Args:
        out: Folder for fit.nc, report.html and the tables. By default out/COMMAND.
        overwrite: Replace an earlier result in that folder.
        quiet: Print only warnings and errors.
    """

    name: ClassVar[str]

    out: Annotated[Path | None, Parameter(group="Output")] = None
    overwrite: Annotated[Flag, Parameter(group="Output")] = False
    quiet: Annotated[Flag, Parameter(group="Output")] = False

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
                message = f"{name} has no effect on {chosen}. Leave it out, or {remedy}."
                warnings.warn(message, DataWarning, stacklevel=2)

    def __call__(self) -> None:
        folder = self.folder()
        output.require_free(folder, self.overwrite)
        tuning.tune_process()
        fit = self.estimate()
        output.write(fit, folder)
        if not self.quiet:
            print(
                f"{fit.summary()}\n\nWrote {folder / 'report.html'}, with the fit and its tables."
            )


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
        draws: Draws to keep from each chain.
        warmup: Steps of each chain that tune the sampler and are discarded.
        chains: Number of chains. By default 4.
        thin: Steps between kept draws.
        seed: Fixes every random number.
        checkpoint: File to save progress to. Run the same command again to resume.
    """

    draws: Annotated[int | None, Parameter(group="Sampling")] = None
    warmup: Annotated[int | None, Parameter(group="Sampling")] = None
    chains: Annotated[int | None, Parameter(group="Sampling")] = None
    thin: Annotated[int | None, Parameter(group="Sampling")] = None
    seed: Annotated[int, Parameter(group="Sampling")] = 0
    checkpoint: Annotated[Path | None, Parameter(group="Sampling")] = None

    def sampling_options(self) -> dict[str, Any]:
        """Keywords for a model's `sample`. What was not given keeps the model's default."""
        return self._given(*CHAIN_OPTIONS, "seed") | {"progress": not self.quiet}
