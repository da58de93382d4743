"""A model's checked data and choices: all that an estimate is made from, and a fit keeps."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.data.frames.checks import UNITS
from jaxdapm.families.prices.maths.problem import Panel, arrange
from jaxdapm.results.labelling import frame_array

CONSTANT = "const"


@dataclass(frozen=True)
class Specification:
    """Returns and states on one index. Unless prices are static, its first date only gives lags."""

    returns: pd.DataFrame
    states: pd.DataFrame
    kernel: str
    prices: str
    units: str | None
    priced: list[str]
    forecasting: list[str]
    intercept: bool = False

    @classmethod
    def restore(cls, groups: Mapping[str, xr.Dataset], settings: Mapping[str, Any]) -> Self:
        """The inverse of `groups` and `settings`."""
        frames = (pd.DataFrame(groups["data"][name].to_pandas()) for name in ("returns", "states"))
        # Fits of 0.2.0 have no setting for the intercept.
        return cls(*frames, **{name: settings[name] for name in _CHOICES if name in settings})

    def groups(self) -> dict[str, xr.Dataset]:
        """The data, to store."""
        frames = {"returns": (self.returns, "asset"), "states": (self.states, "state")}
        return {"data": xr.Dataset({name: frame_array(*each) for name, each in frames.items()})}

    @property
    def settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _CHOICES}

    @property
    def convexity(self) -> float | None:
        """The convexity term is a variance, so in percent it is a hundred times too large."""
        return UNITS[str(self.units)] if self.kernel == "exponential" else None

    @property
    def dates(self) -> pd.Index:
        """Those of the returns that are explained."""
        return self.returns.index[int(self.prices != "static") :]

    @property
    def balanced(self) -> bool:
        return bool(self.returns.loc[self.dates].notna().to_numpy().all())

    @property
    def coords(self) -> dict[str, list[str]]:
        terms = [CONSTANT, *self.forecasting]
        lagged = [] if self.prices == "static" else self.states.columns
        return {
            "asset": list(self.returns.columns),
            "factor": self.priced,
            "other_factor": self.priced,
            "term": terms,
            "other_term": terms,
            "lag": terms + [name for name in lagged if name not in terms],
        }

    def terms(self) -> np.ndarray:
        """Z: a constant and the lagged forecasters, for each of `dates`."""
        return np.c_[np.ones(len(self.dates)), self.panel().forecasters]

    def panel(self) -> Panel:
        """As NumPy arrays."""
        returns, position = self.returns.to_numpy(), self.states.columns.get_loc
        return arrange(
            np.nan_to_num(returns),
            self.states.to_numpy(),
            self.prices,
            priced=list(map(position, self.priced)),
            forecasting=list(map(position, self.forecasting)),
            observed=None if self.balanced else ~np.isnan(returns),
        )


_CHOICES = ("kernel", "prices", "units", "priced", "forecasting", "intercept")
