"""Point estimates of the term-structure model: by maximum likelihood, and by regressions."""

import numpy as np
import pandas as pd

from jaxdapm.errors import InputError
from jaxdapm.families.term_structure.analyses import comparison
from jaxdapm.families.term_structure.analyses.bands import Bands
from jaxdapm.families.term_structure.analyses.comparison import Beside
from jaxdapm.families.term_structure.analyses.plausibility import bond_errors
from jaxdapm.families.term_structure.fit.base import YieldCurveFit
from jaxdapm.families.term_structure.report import findings, tables
from jaxdapm.results.convergence import Verdict
from jaxdapm.results.report import Section
from jaxdapm.results.tables import Table

MAX_SHORTFALL = 1e-4
"""A fit has converged if a Newton step would add less than this to the log likelihood."""


class PointFit(YieldCurveFit):
    """Estimates with standard errors."""

    @property
    def q_eigenvalues(self) -> np.ndarray:
        """φ, the eigenvalues of ΦQ, by falling real part. The array is complex if a pair is."""
        estimates = self._groups["estimates"].sel(statistic="estimate")
        return estimates["q_eigenvalues"].to_numpy() + (
            1j * estimates["q_imaginary"].to_numpy() if "q_imaginary" in estimates else 0
        )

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

    def _priced_risks(self) -> str:
        return findings.tested_risks(self.prices, self.prices_se, biased=True)

    def _tables(self) -> list[Table]:
        return [tables.estimates(self.parameters, self.settings["units"]), *self._curve_tables()]

    def _sections(self) -> list[Section]:
        from jaxdapm.families.term_structure.report import sections

        return sections.of_estimates(self, self._beside(), self.parameters)


class TermStructureFit(PointFit):
    """Maximum-likelihood estimates of a `TermStructureModel`."""

    _kind = "yields"
    _title = "Affine term-structure model, by maximum likelihood"

    @property
    def loglik(self) -> float:
        """The log density of the yields as annual decimals, given those of the first date."""
        return float(self._groups["estimates"]["loglik"])

    @property
    def q_drift(self) -> float:
        """k∞ as an annual rate, in the units of the yields."""
        return float(self._groups["estimates"]["q_drift"].sel(statistic="estimate"))

    @property
    def error_sd(self) -> float:
        """σₑ, in the units of the yields."""
        return float(self._groups["estimates"]["error_sd"].sel(statistic="estimate"))

    def _beside(self) -> Beside:
        free, prices = len(self.settings["free"]), self.prices.size
        others = comparison.unrestricted(self._groups, self.settings) if free < prices else None
        bands = comparison.asymptotic(self._groups, self.settings) if free else None
        return Beside(bands, others, self._reference, asymptotic=bands is not None)

    def _numerical_verdict(self) -> Verdict:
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


class TermStructureRegression(PointFit):
    """Adrian, Crump and Moench's estimates of a `TermStructureModel`, with a bootstrap."""

    _kind = "yields_acm"
    _title = "Affine term-structure model, by the regressions of Adrian, Crump and Moench"

    @property
    def bands(self) -> Bands:
        """Every view as a DataFrame of the bootstrap's mean, sd and 90% band.

        The bootstrap corrects for the bias of least squares, so a band need not centre on the
        estimate. For example, `fit.bands.term_premium(120)`.
        """
        if "bootstrap" not in self._groups:
            raise InputError("This fit has no bands, since it was made with bootstrap=0.")
        return Bands(self._groups, self._groups["bootstrap"], self.settings)

    def _beside(self) -> Beside:
        return Beside(self.bands if "bootstrap" in self._groups else None, None, self._reference)

    def _numerical_verdict(self) -> Verdict:
        errors = np.sqrt((bond_errors(self._fitted) ** 2).mean())
        return Verdict(
            True,
            f"Estimated in closed form. From {errors.index[0]} months on, no yield is missed by "
            f"more than {errors.max():.1f} basis points in root mean square.",
        )

    def _exports(self) -> list[Table]:
        bands = [tables.premium_bands(self.bands)] if "bootstrap" in self._groups else []
        return [*super()._exports(), *bands]
