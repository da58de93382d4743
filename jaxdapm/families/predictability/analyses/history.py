"""What was learned by date: a fit's stored groups, read as labelled results."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
import xarray as xr

from jaxdapm.errors import require_choice
from jaxdapm.families.predictability.analyses import scores
from jaxdapm.families.predictability.analyses.estimation import Options
from jaxdapm.families.predictability.inputs.priors import FIRST_RELEASES, PredictivePrior, given
from jaxdapm.families.predictability.inputs.specification import Specification


def settings_of(spec: Specification, options: Options) -> dict[str, Any]:
    """What a fit records of how it was made."""
    return {
        "variant": spec.name,
        "units": spec.units,
        "training": spec.training,
        "returns": spec.returns.name,
        "predictor": spec.predictor.name,
        "prior": given(spec.stated),
    } | options._asdict()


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
        prior = PredictivePrior(**settings["prior"]) if "prior" in settings else FIRST_RELEASES
        return Specification(
            returns, predictor, settings["variant"], settings["units"], settings["training"], prior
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
