"""Checked data and choices: what a model is built from, and what a saved fit is rebuilt from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.data.frames.checks import require_full_rank
from jaxdapm.data.labels.names import listed
from jaxdapm.data.labels.periods import span
from jaxdapm.errors import InputError
from jaxdapm.families.sur.inputs import sizes
from jaxdapm.families.sur.inputs.priors import PARTS, SURPrior
from jaxdapm.families.sur.maths.elicit import Family
from jaxdapm.families.sur.maths.problem import Data, as_data
from jaxdapm.results.labelling import frame_array

LAWS = ("normal", "student")
ALPHA_PRIORS = ("sharpe", "model")
_SPARE_TRAINING_DATES = 3


def default_training(dates: int, assets: int, factors: int) -> int:
    """A tenth of the dates; more, up to a third, if that is few beside the assets and factors."""
    return max(
        dates // 10, min(dates // 3, assets + factors + 10), factors + 1 + _SPARE_TRAINING_DATES
    )


def comparable(prior: SURPrior, dates: int, assets: int, factors: int) -> SURPrior:
    """`prior`, trained if it would otherwise be weak: a weak prior favours the smaller model."""
    if prior.training or prior.coef_cov is not None:
        return prior
    return replace(prior, training=default_training(dates, assets, factors))


def training_note(dates: pd.Index, training: int) -> str:
    """Which dates trained the prior."""
    return (
        f"The first {training} dates, {span(dates[0], dates[training - 1])}, trained the prior; "
        f"the likelihood is of the other {len(dates) - training}."
    )


def require_training(factors: pd.DataFrame, training: int) -> None:
    """Refuse a training sample that leaves nothing to fit."""
    if training > len(factors) - 2:
        raise InputError(
            f"training is {training}, but there are only {len(factors)} dates. Train on fewer, or "
            "use a longer sample."
        )


@dataclass(frozen=True)
class Specification:
    """One model. The frames include the training dates; `grid` is None for normal errors."""

    returns: pd.DataFrame
    factors: pd.DataFrame
    prior: SURPrior
    intercept: bool
    grid: tuple[float, ...] | None
    nontraded: tuple[str, ...]
    alpha_prior: str

    def data(self, returns: pd.DataFrame, factors: pd.DataFrame) -> Data:
        """These dates as arrays."""
        return as_data(returns.to_numpy(), self.regressors(factors))

    def regressors(self, factors: pd.DataFrame) -> np.ndarray:
        """The factors, after a column of ones if the model has intercepts."""
        return np.hstack([np.ones((len(factors), int(self.intercept))), factors.to_numpy()])

    @property
    def size(self) -> int:
        """The number of coefficients of an asset."""
        return self.factors.shape[1] + self.intercept

    @property
    def sample(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The returns and factors in the likelihood."""
        return self.returns.iloc[self.prior.training :], self.factors.iloc[self.prior.training :]

    def family(self) -> Family:
        """The arrays, after the checks that need both the data and the prior."""
        require_training(self.factors, self.prior.training)
        sizes.require_room(self.returns.isna().to_numpy(), self.size, len(self.grid or ()))
        given = self.prior._given(self.returns.shape[1], self.size)
        training = None
        if len(self.prior._chosen()) < len(PARTS):
            if self.prior.training:
                training = self._training()
            else:
                _require_variation(self.returns, "the sample")
        grid: Any = None if self.grid is None else np.array(self.grid)
        return Family(self.data(*self.sample), training, given, grid)

    def _training(self) -> Data:
        early = self.returns.iloc[: self.prior.training]
        returns, needed = early.dropna(), self.size + _SPARE_TRAINING_DATES
        if len(returns) < needed:
            lacking = early.columns[early.isna().any()]
            raise InputError(
                f"Training the prior takes {needed} dates with every return, and the first "
                f"{len(early)} dates have {len(returns)}. Raise training"
                + (f", start later, or leave out {listed(lacking)}." if len(lacking) else ".")
            )
        factors = self.factors.loc[returns.index]
        require_full_rank(factors, "factors in the training dates")
        _require_variation(returns, "the training dates")
        return self.data(returns, factors)

    @property
    def settings(self) -> dict[str, Any]:
        """The choices that are not arrays."""
        return {
            "intercept": self.intercept,
            "errors": LAWS[self.grid is not None],
            "nu": self.grid,
            "training": self.prior.training,
            "nontraded": self.nontraded,
            "alpha_prior": self.alpha_prior,
        }

    def groups(self) -> dict[str, xr.Dataset]:
        """The data and the user's prior, to store."""
        chosen = {
            name: ([f"{name}_{axis}" for axis in range(np.ndim(part))], part)
            for name, part in self.prior._chosen().items()
        }
        return {
            "observed_data": xr.Dataset({"returns": frame_array(self.returns, "asset")}),
            "constant_data": xr.Dataset({"factors": frame_array(self.factors, "factor")}),
        } | ({"prior_settings": xr.Dataset(chosen)} if chosen else {})

    @classmethod
    def restore(cls, groups: Mapping[str, xr.Dataset], settings: Mapping[str, Any]) -> Self:
        """The inverse of `groups` and `settings`."""
        chosen: dict[str, Any] = {
            str(name): part.values[()] for name, part in groups.get("prior_settings", {}).items()
        }
        return cls(
            pd.DataFrame(groups["observed_data"]["returns"].to_pandas()),
            pd.DataFrame(groups["constant_data"]["factors"].to_pandas()),
            SURPrior(**chosen, training=settings["training"]),
            settings["intercept"],
            settings["nu"] and tuple(settings["nu"]),
            tuple(settings.get("nontraded", ())),
            settings.get("alpha_prior", "model"),  # the only one that 0.2.0 had
        )


def _require_variation(returns: pd.DataFrame, where: str) -> None:
    if len(flat := returns.columns[returns.nunique() < 2]):
        raise InputError(
            f"The returns of {listed(flat)} do not vary over {where}, so they cannot scale the "
            "prior. Leave them out, or give all four parts of the prior."
        )
