"""The outcome of a search over factors."""

from typing import Any

import pandas as pd

from jaxdapm.families.sur.analyses.ranking import Ranking
from jaxdapm.families.sur.report import comparison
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

    def _tables(self) -> list[Table]:
        return comparison.tables(self._ranking)

    def _sections(self) -> list[Section]:
        return comparison.sections(self._ranking)

    @property
    def _ranking(self) -> Ranking:
        return Ranking(self._groups["models"], self.settings["traded"])
