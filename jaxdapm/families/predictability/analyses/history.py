"""What was learned by date: a fit's stored groups, read as labelled results."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from jaxdapm.errors import require_choice
from jaxdapm.families.predictability.analyses import scores
from jaxdapm.families.predictability.inputs.specification import Specification


@dataclass(frozen=True)
class History:
    """The groups that `estimation` describes, with "evaluation" once there are portfolios."""

    groups: Mapping[str, xr.Dataset]
    settings: Mapping[str, Any]

    @functools.cached_property
    def spec(self) -> Specification:
        """The data and the model's choices."""
        data, settings = self.groups["data"], self.settings
        returns, predictor = (
            data[role].to_pandas().rename(settings[role]) for role in ("returns", "predictor")
        )
        return Specification(
            returns, predictor, settings["variant"], settings["units"], settings["training"]
        )

    @property
    def scores(self) -> pd.DataFrame:
        """Pooled over the replicates."""
        return scores.pooled(self.spec, self.groups["scores"])

    @property
    def scores_se(self) -> pd.DataFrame:
        """Their Monte Carlo errors."""
        return scores.errors(self.spec, self.groups["scores"])

    def path(self, parameter: str) -> pd.DataFrame:
        """One parameter or state by date."""
        paths = self.groups["paths"]
        require_choice("parameter", parameter, paths["parameter"].to_numpy().tolist())
        return paths.sel(parameter=parameter, drop=True).to_dataframe()
