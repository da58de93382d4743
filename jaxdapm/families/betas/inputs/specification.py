"""One fully stated model: its data, laws of motion and hyperparameters, with their labels."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jaxdapm.families.betas.inputs.priors import Hyperparameters, LeastSquares, least_squares
from jaxdapm.families.betas.maths.problem import Errors, Problem
from jaxdapm.kernels.autoregression import Conjugate, Laws, Shrinkage
from jaxdapm.kernels.conjugate import NormalInverseGamma
from jaxdapm.results.labelling import frame_array, labelled

FLOOR = 1e-8
"""Added to squared errors, as a share of the asset's least-squares residual variance."""


@dataclass(frozen=True)
class Specification:
    """`choices` holds the model's arguments prior, hyperparameters, alpha, betas, volatility and
    errors; `hyperparameters` holds the arrays that the prior resolved to."""

    returns: pd.DataFrame
    factors: pd.DataFrame
    choices: dict[str, Any]
    hyperparameters: Hyperparameters

    @property
    def states(self) -> list[str]:
        return ["alpha", *self.factors.columns, "log_variance"]

    @property
    def coords(self) -> dict[str, Any]:
        return {"date": self.returns.index, "asset": self.returns.columns, "state": self.states}

    @cached_property
    def listed(self) -> pd.DataFrame:
        """Whether each date lies between an asset's first return and its last."""
        seen = self.returns.notna()
        return seen.cummax() & seen[::-1].cummax()[::-1]

    @property
    def laws(self) -> tuple[str, ...]:
        """The law of motion of each state."""
        alpha, betas, volatility = (self.choices[n] for n in ("alpha", "betas", "volatility"))
        return (alpha, *[betas] * self.factors.shape[1], volatility)

    @property
    def loadings(self) -> Float[np.ndarray, "date coefficient"]:
        """A constant, then the factors."""
        return np.column_stack([np.ones(len(self.factors)), self.factors.to_numpy()])

    @cached_property
    def least_squares(self) -> LeastSquares:
        return least_squares(self.returns, self.factors)

    @property
    def floor(self) -> Float[np.ndarray, " asset"]:
        return FLOOR * self.least_squares.residual_sd**2

    def select(self, assets: slice | np.ndarray) -> Self:
        """The same model of the assets at these positions."""
        scales = {name: values[:, assets] for name, values in self.hyperparameters.items()}
        return replace(self, returns=self.returns.iloc[:, assets], hyperparameters=scales)

    def problem(self) -> Problem:
        """The arrays that the samplers take."""
        arrays: Any = (
            self.returns.fillna(0).to_numpy(),
            self.returns.notna().to_numpy(),
            self.loadings,
            self._prior(Laws(self.laws[:-1]), slice(-1)),
            self._prior(Laws(self.laws[-1:]), slice(-1, None)),
            Errors(student=self.choices["errors"] == "student"),
            self.floor,
            self.least_squares.estimate,
        )
        return Problem(*arrays)

    def _prior(self, laws: Laws, states: slice) -> Shrinkage | Conjugate:
        given: dict[str, Any] = {name: a[states] for name, a in self.hyperparameters.items()}
        if self.choices["prior"] == "shrinkage":
            return Shrinkage(laws, **given)
        mean: Any = np.stack([given["intercept"], given["persistence"]])
        variance = np.stack([given["intercept_variance"], given["persistence_variance"]])
        precision: Any = np.eye(2)[:, :, None, None] / variance
        regression = NormalInverseGamma(mean, precision, given["df"], given["squares"])
        return Conjugate(laws, regression, given["initial_mean"], given["initial_variance"])

    def groups(self) -> dict[str, xr.Dataset]:
        """The part of a stored fit that `restore` reads."""
        dims = dict.fromkeys(self.hyperparameters, ("state", "asset"))
        return {
            "observed_data": xr.Dataset({"returns": frame_array(self.returns, "asset")}),
            "constant_data": xr.Dataset({"factors": frame_array(self.factors, "factor")}),
            "hyperparameters": labelled(self.hyperparameters, dims, self.coords),
        }

    @classmethod
    def restore(cls, groups: dict[str, xr.Dataset], settings: dict[str, Any]) -> Self:
        """The specification of a stored fit."""
        names = ("prior", "hyperparameters", "alpha", "betas", "volatility", "errors")
        return cls(
            groups["observed_data"]["returns"].to_pandas(),
            groups["constant_data"]["factors"].to_pandas(),
            {name: settings[name] for name in names},
            {str(name): array.to_numpy() for name, array in groups["hyperparameters"].items()},
        )
