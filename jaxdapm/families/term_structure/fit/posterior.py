"""The posterior of the term-structure model, over parameters and risk-price restrictions."""

import numpy as np
import pandas as pd

from jaxdapm.errors import require_count
from jaxdapm.families.term_structure.analyses import comparison
from jaxdapm.families.term_structure.analyses.pointwise import pointwise
from jaxdapm.families.term_structure.fit.base import YieldCurveFit
from jaxdapm.families.term_structure.report import findings, tables
from jaxdapm.results.labelling import pooled
from jaxdapm.results.pointwise import Pointwise
from jaxdapm.results.report import Section
from jaxdapm.results.tables import Table


class TermStructurePosterior(YieldCurveFit):
    """Draws from the posterior of a `TermStructureModel`."""

    _kind = "yields_posterior"
    _title = "Affine term-structure model with restricted risk prices"

    @property
    def inclusion(self) -> pd.Series:
        """The probability that each risk price is not zero, in the order of vec(λ0, λ1).

        "level:slope" is the effect of the slope on the price of level risk.
        """
        names = self.posterior.indexes["price"]
        return pd.Series(self._indicators().mean(axis=0), names, name="inclusion")

    @property
    def prices(self) -> pd.DataFrame:
        """The mean of (λ0, λ1) over models: a row a risk; columns "const", then the factors."""
        return self._price_matrix(self.posterior["prices"].mean(("chain", "draw")))

    @property
    def prices_se(self) -> pd.DataFrame:
        """The posterior standard deviations of `prices`."""
        return self._price_matrix(self.posterior["prices"].std(("chain", "draw")))

    def models(self, top: int = 10) -> pd.DataFrame:
        """The most probable models, named by their free prices, with Bayes factors.

        A probability is the model's share of the draws. The Bayes factor is of the model against
        the first: their posterior odds over their prior odds.
        """
        require_count("top", top)
        models, counts = np.unique(self._indicators(), axis=0, return_counts=True)
        order = np.argsort(-counts, kind="stable")[:top]
        models, shares = models[order], counts[order] / counts.sum()
        sizes, prior = models.sum(axis=1), self.settings["prior_inclusion"]
        names = self.posterior.indexes["price"]
        columns = {
            "indicators": ["".join(map(str, model.astype(int))) for model in models],
            "probability": shares,
            "bayes_factor": shares / shares[0] / (prior / (1 - prior)) ** (sizes - sizes[0]),
        }
        labels = [", ".join(names[model]) or "none" for model in models]
        return pd.DataFrame(columns, pd.Index(labels, name="free"))

    def _indicators(self) -> np.ndarray:
        """γ over (draw, price)."""
        if "included" in self.posterior:
            return pooled(self.posterior["included"].to_numpy().astype(bool))
        return self.posterior.indexes["price"].isin(self.settings["free"])[None]

    def _selection(self) -> list[Table]:
        prices = tables.prices(self.inclusion, self._groups["diagnostics"].to_dataframe())
        return [prices, tables.models(self.models())] if "included" in self.posterior else [prices]

    def _priced_risks(self) -> str:
        if "included" not in self.posterior:
            return findings.tested_risks(self.prices, self.prices_se, biased=False)
        prior = self.settings["prior_inclusion"]
        return findings.selected_risks(self.inclusion, list(self.weights.index), prior)

    def _tables(self) -> list[Table]:
        return [*self._selection(), *self._curve_tables()]

    def _beside(self) -> comparison.Beside:
        free = comparison.unrestricted(self._groups, self.settings)
        return comparison.Beside(None, free, self._reference)

    def _pointwise(self) -> Pointwise:
        return pointwise(self._fitted)

    def _sections(self) -> list[Section]:
        from jaxdapm.families.term_structure.report import sections

        inclusion = self.inclusion if "included" in self.posterior else None
        return sections.of_posterior(self, self._beside(), self._selection(), inclusion)
