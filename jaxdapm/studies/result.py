"""The result of a simulation study."""

import functools
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from jaxdapm.results.convergence import Verdict
from jaxdapm.results.fit import Fit
from jaxdapm.results.report import Picture, Section
from jaxdapm.results.tables import Table
from jaxdapm.studies import findings, ready
from jaxdapm.studies.statistics import SIZE
from jaxdapm.studies.tables import Outcome, with_errors

_LONGEST_SHOWN = 200
"""Rows of a table in the report."""

_HEADINGS = {
    "count": "data sets",
    "rmse": "RMSE",
    "rejection": "rejection rate",
    "uniformity": "p-value of uniform ranks",
}


class StudyResult(Fit):
    """Every replication of a study, and what they say together."""

    _kind = "study"
    _title = "Simulation study"

    @property
    def replications(self) -> xr.Dataset:
        """What was kept, over (design, estimator, replication, quantity).

        Of `estimate`, `se`, `lower`, `upper`, `truth`, `p_value` and `rank`, those that the study
        has. `run`, `failed` and `converged` tell each replication's fate.
        """
        return self._groups["replications"]

    @property
    def statistics(self) -> xr.Dataset:
        """Over (design, estimator, quantity), as far as what was kept allows.

        `mean`, `bias`, `rmse`, `coverage` and `rejection` have Monte Carlo errors in `mean_se` and
        so on. `count` is the number of replications with a value, `sd` the deviation of the
        estimates, and `uniformity` the p-value of the test that the truth's rank is uniform.
        """
        return self._groups["statistics"]

    @property
    def counts(self) -> pd.DataFrame:
        """By design and estimator, how many replications ran, failed and did not converge."""
        totals = self.replications[["run", "failed", "converged"]].sum("replication")
        frame = totals.to_dataframe(["design", "estimator"])
        frame["not_converged"] = frame["run"] - frame["failed"] - frame.pop("converged")
        return frame[frame["run"] > 0]

    def plot(self, quantity: str | None = None) -> Any:
        """An overview; or, for one `quantity`, its distribution over the replications."""
        from jaxdapm.studies import plots

        if quantity is not None:
            return plots.distribution(self.replications, quantity)
        return self._pictures()[0].figure

    def _verdict(self) -> Verdict:
        run, failed, unsettled = self.counts.sum()
        if not failed and not unsettled:
            return Verdict(True, f"Complete: none of {run:,} fits failed or did not converge.")
        parts = []
        if failed:
            parts.append(
                f"{failed:,} failed, and enter only the statistics that they have values for"
            )
        if unsettled:
            parts.append(f"{unsettled:,} did not converge, and enter every statistic")
        return Verdict(False, f"Of {run:,} fits, {'; '.join(parts)}. See the table of counts.")

    def _doubt(self) -> str:
        return findings.DOUBT

    def _findings(self) -> list[str]:
        name = self.settings.get("study")
        own = ready.module(name).findings(self._outcome) if name in ready.NAMES else []
        own = list(filter(None, own))
        return [findings.size(self._outcome), *own] if own else findings.of_any(self._outcome)

    @functools.cached_property
    def _outcome(self) -> Outcome:
        return Outcome(self.replications, self.statistics, self.counts, self.settings)

    def _in_words(self, table: Table) -> Table:
        """With a ready study's names for things as words."""
        shown = table.frame if table.display is None else table.display
        labels = {*shown.columns, *shown.index.to_frame().to_numpy().ravel()}
        words = {
            name: self._outcome.shown(name)
            for name in labels
            if isinstance(name, str) and "_" in name
        }
        return replace(table, headings=words | dict(table.headings))

    @functools.cached_property
    def _own_tables(self) -> list[Table]:
        """Those of a ready study, laid out as its paper's."""
        name = self.settings.get("study")
        own = ready.module(name).tables(self._outcome) if name in ready.NAMES else []
        return list(map(self._in_words, own))

    def _statistics_table(self) -> Table:
        frame = self.statistics.to_dataframe(["design", "estimator", "quantity"])
        frame = frame[frame["count"] > 0]
        errors = frame.filter(regex="_se$")
        shown = with_errors(
            "statistics",
            "Statistics of each quantity",
            frame.drop(columns=errors.columns),
            errors.rename(columns=lambda name: name.removesuffix("_se")),
            f"Intervals are at {100 * self.settings['level']:g}%, and tests at {SIZE:.0%}.",
        )
        assert shown.display is not None
        display = shown.display.rename(columns=_HEADINGS)
        return self._in_words(replace(shown, frame=frame, display=display))

    def _counts_table(self) -> Table:
        note = "A fit failed if it raised an error or gave a value that is not finite."
        headings = {"not_converged": "not converged"}
        table = Table("counts", "Counts of replications", self.counts, note, headings=headings)
        return self._in_words(table)

    def _troubled_table(self) -> Table:
        flags = self.replications[["run", "failed", "converged"]]
        frame = flags.to_dataframe(["design", "estimator", "replication"])
        frame = frame.loc[frame["run"] & ~frame["converged"], ["failed"]]
        return self._in_words(
            Table("troubled", "Replications that failed or did not converge", frame, folded=True)
        )

    def _main_table(self) -> Table | None:
        name = self.settings.get("study")
        brief = getattr(ready.module(name), "overview", None) if self._own_tables else None
        return brief(self._own_tables[0]) if brief else None

    def _tables(self) -> list[Table]:
        return [*(self._own_tables or [self._statistics_table()]), self._counts_table()]

    def _exports(self) -> list[Table]:
        return [self._statistics_table(), *([] if self.converged else [self._troubled_table()])]

    def _pictures(self) -> list[Picture]:
        from jaxdapm.studies import plots

        labels = {
            dim: list(map(self._outcome.shown, self.statistics.indexes[dim]))
            for dim in ("design", "estimator", "quantity")
        }
        replications, statistics = (
            each.assign_coords(labels) for each in (self.replications, self.statistics)
        )
        return plots.overview(replications, statistics, self.settings["level"])

    def _sections(self) -> list[Section]:
        def shown(table: Table) -> Table | str:
            if len(table.frame) <= _LONGEST_SHOWN:
                return table
            return f"{table.title}: {len(table.frame):,} rows, which the saved result holds."

        every, *troubled = map(shown, self._exports())
        return [
            Section("Results", [*self._own_tables, *self._pictures()]),
            Section("Replications", [self._counts_table(), *troubled], folded=self.converged),
            Section("Every quantity", [every], folded=bool(self._own_tables)),
        ]
