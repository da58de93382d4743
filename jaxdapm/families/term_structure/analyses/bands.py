"""The uncertainty of an estimate, from draws of a bootstrap or of its asymptotic law."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import pandas as pd
import xarray as xr

from jaxdapm.errors import require_choice
from jaxdapm.families.term_structure.analyses.views import ByDate, Views, stored_economy
from jaxdapm.families.term_structure.maths import decomposition, explained
from jaxdapm.inference.diagnostics import BAND


class Bands(Views):
    """Every view as the `draws`' mean, sd and 90% band, about the estimate in `groups`."""

    def __init__(
        self, groups: Mapping[str, xr.Dataset], draws: xr.Dataset, settings: dict[str, Any]
    ) -> None:
        super().__init__({"data": groups["data"], "economy": draws}, settings)
        self._estimate = [stored_economy(groups["economy"], measure) for measure in "pq"]

    def return_r_squared(
        self,
        maturities: Sequence[int] | None = None,
        *,
        holding: int = 12,
        interval: Literal["inverted", "percentile"] = "inverted",
    ) -> ByDate:
        """The estimate of the population R², with the values that could have given it.

        `interval="percentile"` sums up the draws' own R², which noise and near unit roots inflate.
        """
        require_choice("interval", interval, ("inverted", "percentile"))
        if interval == "percentile":
            return super().return_r_squared(maturities, holding=holding)
        (p, q), months = self._estimate, self._sold_after(holding, maturities)
        drawn_p, drawn_q = map(self._economy, "pq")
        variance, rows = decomposition.factor_variance(p)[0], []
        for terms in (self._holding(each, holding) for each in months):
            slopes = decomposition.return_slopes(p, q, *terms)[0]
            draws = decomposition.return_slopes(drawn_p, drawn_q, *terms)
            rows.append(explained.interval(slopes, variance, draws, BAND))
        return pd.DataFrame(rows, months, list(explained.Interval._fields), float)
