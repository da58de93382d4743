"""What every fit of the yield curve offers."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import pandas as pd
import xarray as xr

from jaxdapm.families.term_structure.analyses import comparison, estimation, plausibility
from jaxdapm.families.term_structure.analyses.views import Views
from jaxdapm.families.term_structure.inputs import later
from jaxdapm.families.term_structure.report import findings, tables
from jaxdapm.notes import keeps_warnings, warn
from jaxdapm.results.convergence import Verdict
from jaxdapm.results.fit import Fit
from jaxdapm.results.provenance import recorded
from jaxdapm.results.tables import Table


class YieldCurveFit(Fit, Views):
    """A fit with all the `Views` of the curve.

    After `apply`, the group "data" holds the new yields and "sample" those that were fitted.
    """

    _parameter_names = tables.PARAMETERS

    @recorded
    @keeps_warnings
    def apply(self, new_yields: Any, *, maturities: Sequence[int] | None = None) -> Self:
        """The same estimates, with every view at other dates. They may be daily, or just one.

        Args:
            new_yields: in the units of the fit, at the maturities that its factors use; or the
                parameters of a curve, as `zero_yields` takes them.
            maturities: in months, for columns whose names do not give them.
        """
        fitted = self._fitted
        yields, notes = later.new_yields(
            new_yields, maturities, fitted.yields, self.weights, self.settings["units"]
        )
        groups = {name: group for name, group in self._groups.items() if name != "reference"}
        groups |= {"sample": self._sample, "data": estimation.data_group(yields, self.weights)}
        applied = type(self)(groups, self.settings, (*self.notes, *notes), self._versions)
        if objection := plausibility.later_objection(applied, fitted):
            warn(objection)
        return applied

    @recorded
    @keeps_warnings
    def with_reference(self, reference: Any) -> Self:
        """This fit, with published series beside its own in the plot, the summary and the report.

        Args:
            reference: dated columns named as the New York Fed or Kim and Wright name theirs, or
                term premia in the units of the yields, named by maturity like "10y".
        """
        period, units = self.settings["period"], self.settings["units"]
        table = later.reference_series(reference, self.yields, period, units)
        groups = self._groups | {"reference": comparison.reference_group(table)}
        return type(self)(groups, self.settings, self.notes, self._versions)

    def plot(self, maturity: int | None = None) -> Any:
        """A yield split into expectations and its term premium; by default the longest."""
        from jaxdapm.families.term_structure.report import plots

        return plots.decomposition(self, self._beside(), maturity)

    @property
    def _sample(self) -> xr.Dataset:
        return self._groups.get("sample", self._groups["data"])

    @property
    def _fitted(self) -> Views:
        return Views({"data": self._sample, "economy": self._groups["economy"]}, self.settings)

    @property
    def _reference(self) -> pd.DataFrame | None:
        group = self._groups.get("reference")
        return None if group is None else comparison.reference_table(group)

    def _beside(self) -> comparison.Beside:
        return comparison.Beside(reference=self._reference)

    @cached_property
    def _objections(self) -> list[str]:
        return plausibility.objections(self._fitted)

    def _numerical_verdict(self) -> Verdict:
        """On the optimiser or the chains."""
        return super()._verdict()

    def _verdict(self) -> Verdict:
        verdict = self._numerical_verdict()
        if not self._objections:
            return verdict
        also = [] if verdict.ok else [verdict.text]
        return Verdict(
            False, " ".join(["Implausible, so do not use it.", *self._objections, *also])
        )

    def _doubt(self) -> str:
        return findings.IMPLAUSIBLE if self._objections else super()._doubt()

    def _findings(self) -> list[str]:
        if self._objections:
            return [findings.pricing(self._fitted) or "The model's yields are not finite."]
        return findings.of_curve(self, self._beside(), self._priced_risks())

    def _priced_risks(self) -> str:
        """The finding on which risk prices are not zero."""
        raise NotImplementedError

    def _main_table(self) -> Table:
        return self._maturities

    @cached_property
    def _maturities(self) -> Table:
        return tables.maturities(self, self._beside())

    def _price_matrix(self, stacked: xr.DataArray) -> pd.DataFrame:
        factors = self.weights.index
        values = stacked.to_numpy().reshape(-1, len(factors)).T
        return pd.DataFrame(values, factors, ["const", *factors])

    def _curve_tables(self) -> list[Table]:
        compared = [] if self._reference is None else [tables.reference(self, self._reference)]
        return [self._maturities, tables.persistence(self, self._beside()), *compared]

    def _exports(self) -> list[Table]:
        return tables.exports(self)
