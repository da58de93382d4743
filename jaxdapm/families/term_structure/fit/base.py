"""What every fit of the yield curve offers."""

from typing import Any

import pandas as pd
import xarray as xr

from jaxdapm.families.term_structure.analyses.views import Views
from jaxdapm.families.term_structure.report import tables
from jaxdapm.results.fit import Fit
from jaxdapm.results.tables import Table


class YieldCurveFit(Fit, Views):
    """A fit with all the `Views` of the curve."""

    def plot(self, maturity: int | None = None) -> Any:
        """A yield split into expectations and its term premium; by default the longest."""
        from jaxdapm.families.term_structure.report import plots

        return plots.decomposition(self, maturity)

    def _price_matrix(self, stacked: xr.DataArray) -> pd.DataFrame:
        factors = self.weights.index
        values = stacked.to_numpy().reshape(-1, len(factors)).T
        return pd.DataFrame(values, factors, ["const", *factors])

    def _exports(self) -> list[Table]:
        return tables.exports(self)
