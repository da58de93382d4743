"""What a comparison of predictors leaves."""

from typing import Any

import pandas as pd

from jaxdapm.errors import require_choice
from jaxdapm.families.predictability.analyses import ranking
from jaxdapm.families.predictability.analyses.investing.portfolio import Portfolio
from jaxdapm.families.predictability.report import comparison_tables, findings
from jaxdapm.notes import keeps_warnings
from jaxdapm.results.convergence import Verdict
from jaxdapm.results.fit import Fit
from jaxdapm.results.report import Section
from jaxdapm.results.tables import Table


class PredictorComparison(Fit):
    """Predictors ranked and averaged, at each date from the data up to that date."""

    _kind = "predict_comparison"
    _title = "Predictors compared in real time"

    @property
    def ranking(self) -> pd.DataFrame:
        """A row a predictor, most probable first: R², tests, and what its portfolio gained."""
        return self._groups["ranking"].to_dataframe()

    @property
    def combinations(self) -> pd.DataFrame:
        """The same for the average by probability, equal weights and the running mean."""
        return self._groups["combinations"].to_dataframe()

    @property
    def probabilities(self) -> pd.DataFrame:
        """After each date, by predictor. NaN where it is in training or has ended."""
        return self._groups["by_predictor"]["probability"].to_pandas()

    @property
    def forecasts(self) -> pd.DataFrame:
        """Of each date's return, made the date before, by predictor."""
        return self._groups["by_predictor"]["forecast"].to_pandas()

    @property
    def average(self) -> pd.DataFrame:
        """The forecasts of the `combinations`."""
        return self._groups["average"]["forecast"].to_pandas()

    @property
    def cumulative_gains(self) -> pd.DataFrame:
        """The running mean's squared errors so far, less each predictor's."""
        return self._groups["by_predictor"]["gain"].to_pandas()

    @keeps_warnings
    def portfolio(self) -> Portfolio:
        """That of the average, under the terms that `compare_predictors` was given."""
        return ranking.stored_portfolio(self._groups, self.settings)

    def plot(self, kind: str = "gains") -> Any:
        """A Matplotlib figure.

        Args:
            kind: "gains" (Goyal and Welch's picture), "probabilities" or "average".
        """
        from jaxdapm.families.predictability.report import comparison_plots

        require_choice("kind", kind, comparison_plots.KINDS)
        return comparison_plots.KINDS[kind](self._groups)

    def _verdict(self) -> Verdict:
        if doubts := self.settings["doubts"]:
            return Verdict(False, " ".join(doubts))
        if self.settings["method"] == "exact":
            return Verdict(True, "The estimates are in closed form, so no filter is needed.")
        single = " One replicate cannot measure its error." * (self.settings["replicates"] == 1)
        return Verdict(True, f"Every predictor's filter held up.{single}")

    def _findings(self) -> list[str]:
        return findings.of_comparison(self._groups, self.settings)

    def _tables(self) -> list[Table]:
        return comparison_tables.main(self._groups, self.settings)

    def _exports(self) -> list[Table]:
        return comparison_tables.exports(self._groups)

    def _sections(self) -> list[Section]:
        from jaxdapm.families.predictability.report import sections

        return sections.of_comparison(self._groups, self.settings)
