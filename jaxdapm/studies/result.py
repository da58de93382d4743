"""The result of a simulation study."""

import functools
from typing import Any

import pandas as pd
import xarray as xr

from jaxdapm.results.convergence import Verdict
from jaxdapm.results.fit import Fit
from jaxdapm.results.report import Picture, Section
from jaxdapm.results.tables import Table
from jaxdapm.studies import ready
from jaxdapm.studies.statistics import SIZE
from jaxdapm.studies.tables import Outcome, with_errors

_LONGEST_SHOWN = 200
"""Rows of a table in the report."""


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

    @functools.cached_property
    def _own_tables(self) -> list[Table]:
        """Those of a ready study, laid out as its paper's."""
        name = self.settings.get("study")
        outcome = Outcome(self.replications, self.statistics, self.counts, self.settings)
        return ready.module(name).tables(outcome) if name in ready.NAMES else []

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
        return Table(shown.name, shown.title, frame, shown.note, shown.display)

    def _counts_table(self) -> Table:
        note = "A fit failed if it raised an error or gave a value that is not finite."
        return Table("counts", "Counts of replications", self.counts, note)

    def _troubled_table(self) -> Table:
        flags = self.replications[["run", "failed", "converged"]]
        frame = flags.to_dataframe(["design", "estimator", "replication"])
        frame = frame.loc[frame["run"] & ~frame["converged"], ["failed"]]
        return Table("troubled", "Replications that failed or did not converge", frame)

    def _tables(self) -> list[Table]:
        return [*(self._own_tables or [self._statistics_table()]), self._counts_table()]

    def _exports(self) -> list[Table]:
        return [self._statistics_table(), *([] if self.converged else [self._troubled_table()])]

    def _pictures(self) -> list[Picture]:
        from jaxdapm.studies import plots

        return plots.overview(self.replications, self.statistics, self.settings["level"])

    def _sections(self) -> list[Section]:
        def shown(table: Table) -> Table | str:
            if len(table.frame) <= _LONGEST_SHOWN:
                return table
            return f"{table.title}: {len(table.frame):,} rows, which the saved result holds."

        every, *troubled = map(shown, self._exports())
        return [
            Section("Results", [*self._own_tables, *self._pictures()]),
            Section("Replications", [self._counts_table(), *troubled]),
            Section("Every quantity", [every]),
        ]
