"""What the evidence of each model says of the models, the factors and the alphas."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from jaxdapm.errors import InputError
from jaxdapm.families.sur.analyses.search import matters
from jaxdapm.results.convergence import Verdict

_LARGEST_ERROR = 0.05
_MOVED = 0.25
"""The change in an inclusion probability that would change what a reader concludes."""


@dataclass(frozen=True)
class Ranking:
    """The views of a search.

    Attributes:
        data: the evidence over (errors, subset, alphas), and each subset's factors and tests.
        trainings: the probabilities over (training, subset, alphas), for each length of training.
        exact_odds: whether the Sharpe-ratio prior tests the alphas. A model without them then has
            the evidence of its twin with them times that Bayes factor, and shares its error.
    """

    data: xr.Dataset
    traded: bool
    trainings: xr.Dataset | None = None
    exact_odds: bool = False

    @property
    def tests_alphas(self) -> bool:
        """Whether there is a Bayes factor for zero alphas."""
        return self.traded or self.exact_odds or self.data.sizes["alphas"] > 1

    @property
    def probability(self) -> xr.DataArray:
        """Of each model."""
        values = self.data["log_marginal_likelihood"]
        return values.copy(data=special.softmax(values.to_numpy()))

    @property
    def ranked(self) -> pd.DataFrame:
        """A row a model, best first."""
        data = self.data.assign(probability=self.probability)
        columns = ["log_marginal_likelihood", "se", "probability", "reliable"]
        frame = data[columns].to_dataframe(["subset", "alphas", "errors"]).reset_index()
        frame = frame.sort_values(columns[0], ascending=False, kind="stable")
        return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="rank"))

    @property
    def models(self) -> pd.DataFrame:
        """A row a model, best first: its factors, intercept, errors, evidence and probability."""
        frame = self.ranked
        frame.insert(0, "factors", self._labels()[frame.pop("subset")])
        frame.insert(1, "intercept", frame.pop("alphas") == "free")
        return frame

    @property
    def best(self) -> dict[str, Any]:
        """The most probable model's `factors`, as a list of names, `intercept` and `errors`."""
        row = self.ranked.iloc[0]
        factors = self.data.indexes["factor"][self.data["included"].values[row["subset"]]].tolist()
        return {"factors": factors, "intercept": row["alphas"] == "free", "errors": row["errors"]}

    @property
    def inclusion(self) -> pd.Series:
        """The probability that each factor is in the model."""
        shares = (self.probability * self.data["included"]).sum(("errors", "subset", "alphas"))
        return shares.to_series().clip(upper=1).rename("inclusion")

    @property
    def inclusion_by_training(self) -> pd.DataFrame:
        """`inclusion`, with a column for each length of training."""
        shares = (self._by_training() * self.data["included"]).sum(("subset", "alphas"))
        return pd.DataFrame(shares.transpose("factor", "training").to_pandas()).clip(upper=1)

    @property
    def models_by_training(self) -> pd.DataFrame:
        """The probability of each set of factors and intercept, at each length of training."""
        shares, order = self._by_training(), self.ranked[["subset", "alphas"]].drop_duplicates()
        rows = shares.sel({dim: xr.DataArray(order[dim].to_numpy()) for dim in order})
        labels = [self._labels()[order["subset"]], order["alphas"] == "free"]
        index = pd.MultiIndex.from_arrays(labels, names=["factors", "intercept"])
        return pd.DataFrame(
            rows.transpose(..., "training").values, index, shares.indexes["training"]
        )

    @property
    def moved(self) -> pd.DataFrame:
        """The rows of `inclusion_by_training` that the length of training decides."""
        if self.trainings is None:
            return pd.DataFrame()
        frame = self.inclusion_by_training
        return frame[np.ptp(frame.to_numpy(), axis=1) > _MOVED]

    def alpha_test(self) -> pd.DataFrame:
        """For each set of factors and law, the log Bayes factor for zero alphas and the GRS test.

        The alphas are the test assets'; with `traded`, those of the factors that are left out.
        """
        data = self.data
        if not self.tests_alphas:
            raise InputError("Testing alphas needs models with and without. Leave out intercept.")
        zero = data[["log_marginal_likelihood", "se"]].isel(alphas=0, drop=True)
        if self.exact_odds:
            log_factor = data["sharpe_log_bayes_factor"].broadcast_like(zero["se"])
            se = 0 * abs(log_factor)
        else:
            free = data.isel(
                {"subset": -1, "alphas": 0} if self.traded else {"alphas": 1}, drop=True
            )
            log_factor = zero["log_marginal_likelihood"] - free["log_marginal_likelihood"]
            # With `traded`, each estimate is the largest model's times a ratio: that error remains.
            se = (zero["se"] ** 2 + (-1 if self.traded else 1) * free["se"] ** 2).clip(min=0) ** 0.5
        tests = xr.Dataset({"log_bayes_factor": log_factor, "se": se})
        tests["probability_zero"] = special.expit(log_factor)
        beside = ("grs",) if self.exact_odds else ("grs", "sharpe")
        tests = tests.merge(data[[name for name in data if str(name).startswith(beside)]])
        order = self.ranked[["subset", "errors"]].drop_duplicates()
        frame = tests.to_dataframe(["subset", "errors"]).loc[pd.MultiIndex.from_frame(order)]
        index = [self._labels()[order["subset"]], order["errors"]]
        return frame.set_axis(pd.MultiIndex.from_arrays(index, names=["factors", "errors"]))

    def verdict(self) -> Verdict:
        """Whether numerical error could change the ranking."""
        frame = self.ranked
        values, se = frame["log_marginal_likelihood"].to_numpy(), frame["se"].to_numpy()
        doubtful = matters(values, se) & ~frame["reliable"]
        if self.exact_odds:
            twins = frame.groupby(["subset", "errors"])
            se, share = twins["se"].first().to_numpy(), twins["probability"].sum().to_numpy()
        else:
            share = frame["probability"].to_numpy()
        # By the delta method, taking the estimates as independent.
        spread = (share * se) ** 2
        error = np.sqrt(spread * (1 - share) ** 2 + share**2 * (spread.sum() - spread)).max()
        if doubtful.any():
            problem = f"{doubtful.sum()} of the leading models have unreliable marginal likelihoods"
        elif error > _LARGEST_ERROR:
            problem = f"a model's probability has a numerical standard error of {error:.2f}"
        else:
            return Verdict(
                True,
                f"Converged: the probabilities of all {len(frame):,} models have numerical "
                f"standard errors of at most {max(error, 0.001):.3f}.",
            )
        return Verdict(False, f"Not converged: {problem}. Raise draws and warmup.")

    def _by_training(self) -> xr.DataArray:
        if self.trainings is None:
            raise InputError("This search used one length of training. Give others in trainings.")
        return self.trainings["probability"]

    def _labels(self) -> np.ndarray:
        names = self.data["factor"].to_numpy()
        return np.array(
            [" + ".join(names[row]) or "(none)" for row in self.data["included"].values]
        )
