"""The outcome of a search over factors."""

from typing import Any

import pandas as pd

from jaxdapm.families.sur.analyses.ranking import Ranking
from jaxdapm.families.sur.report import comparison, findings
from jaxdapm.results.convergence import Verdict
from jaxdapm.results.fit import Fit
from jaxdapm.results.report import Section
from jaxdapm.results.tables import Table


class FactorComparison(Fit):
    """The models of `compare_factors`, ranked."""

    _kind = "sur_comparison"
    _title = "Choice between factor models"

    @property
    def models(self) -> pd.DataFrame:
        """A row a model, best first: its factors, intercept, errors, evidence and probability."""
        return self._ranking.models

    @property
    def best(self) -> dict[str, Any]:
        """The most probable model's `factors`, as a list of names, `intercept` and `errors`."""
        return self._ranking.best

    @property
    def inclusion(self) -> pd.Series:
        """The probability that each factor is in the model."""
        return self._ranking.inclusion

    @property
    def inclusion_by_training(self) -> pd.DataFrame:
        """`inclusion`, with a column for each number of training dates."""
        return self._ranking.inclusion_by_training

    @property
    def models_by_training(self) -> pd.DataFrame:
        """The probability of each set of factors and intercept, with the same columns."""
        return self._ranking.models_by_training

    def alpha_test(self) -> pd.DataFrame:
        """For each set of factors and law, the log Bayes factor for zero alphas and the GRS test.

        The alphas are the test assets'; with `traded`, those of the factors that are left out.
        """
        return self._ranking.alpha_test()

    def plot(self) -> Any:
        """The factors of the leading models, their evidence, and the inclusion probabilities."""
        return comparison.plot(self._ranking)

    def _verdict(self) -> Verdict:
        return self._ranking.verdict()

    def _findings(self) -> list[str]:
        return findings.of_comparison(self._ranking)

    def _tables(self) -> list[Table]:
        return comparison.tables(self._ranking, self.settings.get("nontraded", ()))

    def _sections(self) -> list[Section]:
        return comparison.sections(self._ranking, self._tables())

    @property
    def _ranking(self) -> Ranking:
        exact_odds = self.settings.get("alpha_prior") == "sharpe"
        return Ranking(
            self._groups["models"],
            self.settings["traded"],
            self._groups.get("trainings"),
            exact_odds,
        )
