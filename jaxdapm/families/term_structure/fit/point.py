"""The term-structure model at its maximum likelihood."""

import numpy as np
import pandas as pd

from jaxdapm.families.term_structure.fit.base import YieldCurveFit
from jaxdapm.families.term_structure.report import tables
from jaxdapm.results.convergence import Verdict
from jaxdapm.results.report import Section
from jaxdapm.results.tables import Table

MAX_SHORTFALL = 1e-4
"""A fit has converged if a Newton step would add less than this to the log likelihood."""


class TermStructureFit(YieldCurveFit):
    """Maximum-likelihood estimates of a `TermStructureModel`."""

    _kind = "yields"
    _title = "Affine term-structure model, by maximum likelihood"

    @property
    def loglik(self) -> float:
        """The log density of the yields as annual decimals, given those of the first date."""
        return float(self._groups["estimates"]["loglik"])

    @property
    def q_eigenvalues(self) -> np.ndarray:
        """φ, the eigenvalues of the factors' transition under Q, largest first."""
        return self._groups["estimates"]["q_eigenvalues"].sel(statistic="estimate").to_numpy()

    @property
    def q_drift(self) -> float:
        """k∞ as an annual rate, in the units of the yields."""
        return float(self._groups["estimates"]["q_drift"].sel(statistic="estimate"))

    @property
    def error_sd(self) -> float:
        """σₑ, in the units of the yields."""
        return float(self._groups["estimates"]["error_sd"].sel(statistic="estimate"))

    @property
    def prices(self) -> pd.DataFrame:
        """(λ0, λ1): a row a risk; columns "const", then the lagged factors."""
        return self._price_matrix(self._groups["estimates"]["prices"].sel(statistic="estimate"))

    @property
    def prices_se(self) -> pd.DataFrame:
        """The standard errors of `prices`; NaN where one is restricted to zero."""
        return self._price_matrix(self._groups["estimates"]["prices"].sel(statistic="se"))

    @property
    def parameters(self) -> pd.DataFrame:
        """Every parameter's estimate and se. An eigenvalue on a bound has no standard error."""
        rows = {}
        for name, variable in self._groups["estimates"].data_vars.items():
            if variable.ndim == 1:
                rows[name] = variable.to_numpy()
            elif variable.ndim == 2:
                labels = variable[variable.dims[1]].to_numpy()
                for label, values in zip(labels, variable.to_numpy().T, strict=True):
                    rows[f"{name}[{label}]"] = values
        return pd.DataFrame(rows, ["estimate", "se"]).T.rename_axis("parameter")

    def _verdict(self) -> Verdict:
        shortfall = float(self._groups["estimates"]["shortfall"])
        if shortfall < MAX_SHORTFALL:
            return Verdict(True, f"Converged: the log likelihood peaks at {self.loglik:.4f}.")
        cause = (
            "the likelihood is flat or curves upward in some direction"
            if np.isnan(shortfall)
            else f"the log likelihood could rise by about {shortfall:.2g}"
        )
        return Verdict(
            False,
            f"Not converged: {cause}. These maturities may not identify so many factors; lower "
            "factors, or add short maturities.",
        )

    def _tables(self) -> list[Table]:
        return [
            tables.estimates(self.parameters),
            tables.maturities(self),
            tables.persistence(self),
        ]

    def _sections(self) -> list[Section]:
        from jaxdapm.families.term_structure.report import sections

        return sections.of_maximum(self, self.parameters)
