"""A fit's stored data sets, and the analyses of them that its methods and its report share."""

from functools import cached_property
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.errors import InputError, require_choice
from jaxdapm.families.betas.analyses import draws
from jaxdapm.families.betas.analyses.evidence import restrictions, variation
from jaxdapm.families.betas.analyses.evidence.mispricing import Mispricing, require_sharpe
from jaxdapm.families.betas.analyses.prediction.benchmarks import rolling_ols
from jaxdapm.families.betas.analyses.premia.predictive import PredictivePremia
from jaxdapm.families.betas.analyses.premia.smoothed import SmoothedPremia
from jaxdapm.families.betas.inputs.specification import Specification

AlphaMethod = Literal["sharpe", "savage-dickey", "paper"]
PremiaMethod = Literal["predictive", "smoothed"]
Premia = PredictivePremia | SmoothedPremia

_DENOMINATORS = {"savage-dickey": "prior", "paper": "posterior"}


class Shown(NamedTuple):
    """The versions of the analyses that a fit's summary, report and tables give."""

    alpha_test: AlphaMethod = "sharpe"
    premia: PremiaMethod = "predictive"
    sharpe_ratio: float | None = None

    def checked(self) -> "Shown":
        require_choice("alpha_test", self.alpha_test, get_args(AlphaMethod))
        require_choice("premia", self.premia, get_args(PremiaMethod))
        require_sharpe(self.sharpe_ratio)
        return self._replace(sharpe_ratio=self.sharpe_ratio and float(self.sharpe_ratio))


class Results:
    """Each analysis is computed when first wanted, and once. The mappings are the fit's own."""

    def __init__(self, groups: dict[str, xr.Dataset], settings: dict[str, Any]) -> None:
        self.groups, self.settings = groups, settings
        self.specification = Specification.restore(groups, settings)
        self.over_time = draws.OverTime(groups, self.specification.listed)
        self.mispricing = Mispricing(self.specification, groups, self.over_time)
        self.restrictions = restrictions.Tests(self.specification, groups)
        self._smoothed: tuple[float, SmoothedPremia] | None = None
        self._rolling: dict[int, tuple[list[int], xr.DataArray]] = {}

    @property
    def shown(self) -> Shown:
        return Shown(**self.settings.get("report", {}))

    @cached_property
    def constancy(self) -> pd.DataFrame:
        return variation.constancy(self.specification, self.groups["posterior"], "probability")

    def rolling(self, window: int, assets: slice | np.ndarray) -> xr.DataArray:
        """Rolling least squares of the assets at these positions. The latest ones are kept."""
        places = np.arange(self.specification.returns.shape[1])[assets].tolist()
        if window not in self._rolling or self._rolling[window][0] != places:
            self._rolling[window] = places, rolling_ols(self.specification.select(assets), window)
        return self._rolling[window][1]

    def alpha_test(
        self,
        statistic: str = "probability",
        smoothed: bool = True,
        method: str | None = None,
        denominator: str | None = None,
        sharpe_ratio: float | None = None,
    ) -> pd.DataFrame:
        """With the arguments of the fit's method. A denominator belongs to the older tests."""
        if method is None:
            method = "sharpe" if denominator is None else "savage-dickey"
        require_choice("method", method, get_args(AlphaMethod))
        if method == "sharpe":
            if denominator is not None:
                raise InputError('denominator belongs to method="savage-dickey". Leave it out.')
            return restrictions.from_evidence(
                statistic, lambda error: self.mispricing.by_date(sharpe_ratio, smoothed, error)
            )
        if sharpe_ratio is not None:
            raise InputError(f"sharpe_ratio has no effect on the method {method!r}. Leave it out.")
        zero = restrictions.parse("alpha", 0, self.specification.states[:-1])
        return self.restrictions.table(
            zero, statistic, smoothed, denominator or _DENOMINATORS[method]
        )

    def shown_alpha_test(
        self, statistic: str = "probability", smoothed: bool = True
    ) -> pd.DataFrame:
        method, _, sharpe = self.shown
        return self.alpha_test(
            statistic, smoothed, method, None, sharpe if method == "sharpe" else None
        )

    def alpha_details(self) -> xr.Dataset:
        """Every statistic of every version of the test shown, over (version, date, asset)."""
        if self.shown.alpha_test != "sharpe":
            zero = restrictions.parse("alpha", 0, self.specification.states[:-1])
            return self.restrictions.details(zero)
        return restrictions.stacked(
            ["smoothed", "filtered"], lambda name, v: self.shown_alpha_test(name, v == "smoothed")
        )

    def premia(self, method: str | None, prior_scale: float | None = None) -> Premia:
        """With the arguments of the fit's methods. Only the smoothed premia have a prior."""
        if method is None:
            method = "predictive" if prior_scale is None else "smoothed"
        require_choice("method", method, get_args(PremiaMethod))
        if method == "predictive":
            if prior_scale is not None:
                raise InputError('prior_scale belongs to method="smoothed". Leave it out.')
            return self._predictive
        scale = 4.0 if prior_scale is None else prior_scale
        if self._smoothed is None or self._smoothed[0] != scale:
            self._smoothed = scale, SmoothedPremia(self.specification, self.groups, scale)
        return self._smoothed[1]

    def shown_premia(self) -> Premia | None:
        """None if the assets are too few, or too seldom together, to give any."""
        try:
            return self.premia(self.shown.premia)
        except InputError:
            return None

    @cached_property
    def _predictive(self) -> PredictivePremia:
        return PredictivePremia(self.specification, self.groups)
