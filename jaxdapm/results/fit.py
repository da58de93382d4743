"""The base of every result."""

import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.errors import ConvergenceWarning, InputError, require_count
from jaxdapm.files import PathLike
from jaxdapm.inference.sampler import require_seed
from jaxdapm.notes import WARNING, warn_user
from jaxdapm.results import (
    arviz_bridge,
    convergence,
    efficiency,
    pointwise,
    provenance,
    report,
    storage,
)
from jaxdapm.results.convergence import Verdict
from jaxdapm.results.report import Picture, Section
from jaxdapm.results.summary import Opening, Summary
from jaxdapm.results.tables import Table, rounded
from jaxdapm.results.tables.headings import row_name

_FEW_PARAMETERS = 20


class Fit:
    """A result that can be summarised, plotted, reported, saved and loaded.

    A fit is nothing but named data sets, settings and notes, so what is saved is all there is. A
    family's subclass adds views of them, names its `_kind` in `jaxdapm/loading.py`, and overrides
    `plot`, `_findings`, `_tables`, `_sections`, `_exports` and, unless it is a run of chains,
    `_verdict`. Names from users appear only as coordinate labels, never as names of variables.
    """

    _kind: ClassVar[str]
    _title: ClassVar[str]
    _parameter_names: ClassVar[Mapping[str, str]] = {}
    """Readers' names for the variables of `posterior`."""

    def __init__(
        self,
        groups: Mapping[str, xr.Dataset],
        settings: Mapping[str, Any],
        notes: Sequence[str] = (),
        versions: Mapping[str, str] | None = None,
    ) -> None:
        self._groups = dict(groups)
        # Through JSON, so that a fresh fit and a loaded one hold the same values.
        self.settings: dict[str, Any] = json.loads(storage.as_json(dict(settings)))
        self.notes = tuple(notes)
        self._versions = versions or storage.library_versions()

    def __repr__(self) -> str:
        return f"<{type(self).__name__}. {self._verdict().text}>"

    @property
    def posterior(self) -> xr.Dataset:
        """Draws of the parameters, over (chain, draw, ...)."""
        if "posterior" not in self._groups:
            raise AttributeError(f"A {type(self).__name__} has no posterior draws.")
        return self._groups["posterior"]

    @property
    def converged(self) -> bool:
        """Whether the diagnostics support the result. The summary says why."""
        return self._verdict().ok

    def summary(self) -> Summary:
        """The findings, the verdict on convergence, the warnings, the data and the main tables."""
        tables = self._tables()
        main = self._main_table() or next(iter(tables), None)
        return Summary(self._title, self._opening(), self._data_used(), tables, main)

    def plot(self) -> Any:
        """The main Matplotlib figure."""
        from jaxdapm.results.plotting.diagnostics import traces

        return traces(self._slowest())

    def to_arviz(
        self,
        *,
        log_likelihood: bool = True,
        predictive: bool = True,
        draws: int | None = None,
        seed: int = 0,
        periods: bool = False,
    ) -> Any:
        """The draws and the data, in the form that the installed ArviZ accepts.

        Args:
            log_likelihood: compute each date's log density, as `arviz.loo` and `compare` need.
            predictive: draw new data sets, as the posterior predictive plots need.
            draws: cut every group to the same draws, at most this many over all chains. By default
                the posterior is whole, and 200 data sets are drawn.
            periods: keep dates as pandas periods, which NetCDF cannot store. By default each
                becomes its first day.
        """
        self._require_draws("to_arviz")
        require_seed(seed)
        if draws is not None:
            require_count("draws", draws)
        groups = pointwise.groups(
            {name: self._groups[name] for name in arviz_bridge.GROUPS if name in self._groups},
            self._pointwise() if log_likelihood or predictive else None,
            log_likelihood=log_likelihood,
            predictive=predictive,
            draws=draws,
            seed=seed,
        )
        groups = {name: group for name, group in groups.items() if group}
        return arviz_bridge.container(groups if periods else arviz_bridge.storable(groups))

    def inefficiency(self) -> pd.DataFrame:
        """How many draws are worth one independent draw, for each kind of parameter.

        Each chain's autocorrelations are summed with a Bartlett kernel over 4% of its draws.
        """
        self._require_draws("inefficiency")
        return efficiency.inefficiency(convergence.without_mirrors(self._monitored()))

    def geweke(self) -> pd.DataFrame:
        """The share of chains and parameters whose first 20% and last 40% differ in mean."""
        self._require_draws("geweke")
        return efficiency.geweke(convergence.without_mirrors(self._monitored()))

    def save(self, path: PathLike) -> None:
        """Write a NetCDF file that `jaxdapm.load` reads back."""
        storage.write(path, self._stored())

    def report(self, path: PathLike, *, figures: PathLike | None = None) -> Path:
        """Write a report as one HTML file that opens offline, and return its path.

        Args:
            figures: a folder in which to write each figure as a PDF too, for a paper.
        """
        settings = self.settings
        sections = [Section("Data", [*self._data_used(), *provenance.repeating(settings)])]
        sections += self._sections()
        if "diagnostics" in self._groups:
            parameters = self._parameter_table()
            sections += [
                Section("Parameters", [parameters], folded=parameters.folds),
                Section("Convergence", self._convergence(), folded=True),
            ]
        report.write(
            path, self._title, self._opening(), sections, settings, self._versions, figures
        )
        return Path(path)

    # What a family overrides.

    def _verdict(self) -> Verdict:
        diagnostics = self._groups["diagnostics"].to_dataframe()
        stats, aim = self._groups.get("sample_stats"), self.settings.get("ess")
        return convergence.judge(diagnostics, stats, aim, self._for_readers)

    def _for_readers(self, parameter: str) -> str:
        """The name of a row of the diagnostics, in a sentence or a figure."""
        return str(row_name(parameter, self._parameter_names))

    def _findings(self) -> list[str]:
        """What the data say, how sure that is, and whether the classical method agrees.

        Each item is a short paragraph of plain text, put together with `results.phrases`. They
        must work on any loaded fit, and compute nothing heavier than the tables do.
        """
        return []

    def _doubt(self) -> str:
        """What stands before the findings if the verdict is against the fit."""
        if self._verdict().text.startswith("Not converged"):
            return "Not converged, so these findings are not to be trusted yet."
        return "These findings are in doubt, for the reason that follows them."

    def _main_table(self) -> Table | None:
        """The one table that a command prints. By default it is the first of `_tables`."""
        return None

    def _tables(self) -> list[Table]:
        """The few tables of the summary. A command also writes them as CSV and LaTeX."""
        return [self._parameter_table()]

    def _exports(self) -> list[Table]:
        """Longer tables, such as paths by date, that a command writes as CSV or Parquet only."""
        return []

    def _sections(self) -> list[Section]:
        """The report, between the data used and the diagnostics of chains."""
        return []

    def _monitored(self) -> xr.Dataset:
        """The draws that `inefficiency` and `geweke` look at."""
        return self.posterior

    def _pointwise(self) -> pointwise.Pointwise | None:
        """The observations and their law, for `to_arviz`. Making it must compute nothing heavy."""
        return None

    # What a family uses.

    def _checked(self) -> Self:
        """This fit, after a warning if it has not converged. End `fit` or `sample` with it."""
        verdict = self._verdict()
        if not verdict.ok:
            warn_user(verdict.text, ConvergenceWarning)
        return self

    def _stored(self) -> storage.Stored:
        return storage.Stored(self._kind, self._groups, self.settings, self.notes, self._versions)

    def _opening(self) -> Opening:
        findings, verdict = self._findings(), self._verdict()
        if findings and not verdict.ok:
            findings = [self._doubt(), *findings]
        warned = [note for note in self.notes if note.startswith(WARNING)]
        shown = [note for note in warned if note.removeprefix(WARNING) not in verdict.text]
        return Opening(findings, verdict, shown)

    def _data_used(self) -> list[str]:
        """Each input, and the notes that are no warnings, such as which dates were used."""
        remarks = [note for note in self.notes if not note.startswith(WARNING)]
        return [*provenance.inputs(self.settings), *remarks]

    def _require_draws(self, method: str) -> None:
        if "posterior" not in self._groups:
            raise InputError(f"{method}() needs posterior draws, and this fit has none.")

    def _parameter_table(self) -> Table:
        frame = self._groups["diagnostics"].to_dataframe()
        return Table(
            "parameters",
            "Posterior of the parameters",
            frame,
            "R-hat and the effective draws are ArviZ's; they are blank for a fixed parameter.",
            rounded(frame, ess_bulk=0, ess_tail=0),
            headings=self._parameter_names,
            folded=len(frame) > _FEW_PARAMETERS,
        )

    def _chain_tables(self) -> list[Table]:
        """The tables that every run of chains has."""
        if "diagnostics" not in self._groups:
            return []
        return [self._parameter_table(), *self._efficiency_tables]

    @cached_property
    def _efficiency_tables(self) -> list[Table]:
        """They read every draw, and both the files and the report want them."""
        return [
            Table(
                "inefficiency",
                "Inefficiency factors",
                self.inefficiency(),
                "The number of draws that are worth one independent draw.",
                headings=self._parameter_names,
            ),
            Table(
                "geweke",
                "Geweke tests",
                self.geweke(),
                "The share of tests, one for each chain and parameter, that find different means "
                "in the first 20% and the last 40% of the draws.",
                headings=self._parameter_names,
            ),
        ]

    def _slowest(self) -> dict[str, np.ndarray]:
        """The draws of the four parameters with the fewest effective ones."""
        self._require_draws("plot")
        names = self._groups["diagnostics"]["parameter"].to_numpy()
        ess = self._groups["diagnostics"]["ess_bulk"].to_numpy()
        worst = ess.argsort()[: min(4, max(1, int((ess > 0).sum())))]
        return {self._for_readers(n): self._draws_of(n) for n in names[worst]}

    def _draws_of(self, parameter: str) -> np.ndarray:
        """One parameter's draws over (chain, draw), with no others read from disk."""
        for name, variable in self.posterior.data_vars.items():
            dims = [dim for dim in variable.dims if dim not in ("chain", "draw")]
            axes = [map(str, variable[dim].to_index()) for dim in dims]
            for flat, at in enumerate(itertools.product(*axes)):
                if parameter == (f"{name}[{', '.join(at)}]" if at else name):
                    place = np.unravel_index(flat, [variable.sizes[dim] for dim in dims])
                    one = variable.isel(dict(zip(dims, place, strict=True))).compute()
                    return one.transpose("chain", "draw").to_numpy().astype(float)
        raise KeyError(parameter)

    def _convergence(self) -> Iterator[str | Picture | Table]:
        from jaxdapm.results.plotting.diagnostics import overview, ranks, traces

        sizes = self.posterior.sizes
        yield (
            f"Chains: {sizes['chain']}, of {sizes['draw']:,} draws each. Every parameter needs an "
            f"R-hat of at most {convergence.MAX_R_HAT} and {convergence.MIN_ESS} effective draws."
        )
        diagnostics = self._groups["diagnostics"].to_dataframe().dropna(subset="r_hat")
        if diagnostics.empty:
            return
        caption = "Every parameter's diagnostics, and the thresholds."
        yield Picture(overview(diagnostics), caption, "chain_diagnostics")
        draws = self._slowest()
        caption = "The parameters with the fewest effective draws: chains should overlap."
        yield Picture(traces(draws), caption, "chain_traces")
        caption = "Their ranks by chain, which should be close to uniform."
        yield Picture(ranks(draws), caption, "chain_ranks")
        yield from self._chain_tables()[1:]
