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


@dataclass(frozen=True)
class Ranking:
    """`data` holds the evidence over (errors, subset, alphas), and each subset's factors."""

    data: xr.Dataset
    traded: bool

    @property
    def tests_alphas(self) -> bool:
        """Whether there are models with alphas and without."""
        return self.traded or self.data.sizes["alphas"] > 1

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

    def alpha_test(self) -> pd.DataFrame:
        """For each set of factors and law, the log Bayes factor for zero alphas and the GRS test.

        The alphas are the test assets'; with `traded`, those of the factors that are left out.
        """
        data = self.data
        if not self.tests_alphas:
            raise InputError("Testing alphas needs models with and without. Leave out intercept.")
        estimates = data[["log_marginal_likelihood", "se"]]
        zero = estimates.isel(alphas=0, drop=True)
        if self.traded:
            free = zero.isel(subset=-1)
            # Every estimate is the largest model's times a ratio, whose error alone remains.
            se = (zero["se"] ** 2 - free["se"] ** 2).clip(min=0) ** 0.5
        else:
            free = estimates.isel(alphas=1, drop=True)
            se = (zero["se"] ** 2 + free["se"] ** 2) ** 0.5
        log_factor = (zero - free)["log_marginal_likelihood"]
        tests = xr.Dataset({"log_bayes_factor": log_factor, "se": se})
        tests["probability_zero"] = special.expit(log_factor)
        tests = tests.merge(data[[name for name in data if str(name).startswith("grs")]])
        order = self.ranked[["subset", "errors"]].drop_duplicates()
        frame = tests.to_dataframe(["subset", "errors"]).loc[pd.MultiIndex.from_frame(order)]
        index = [self._labels()[order["subset"]], order["errors"]]
        return frame.set_axis(pd.MultiIndex.from_arrays(index, names=["factors", "errors"]))

    def verdict(self) -> Verdict:
        """Whether numerical error could change the ranking."""
        frame = self.ranked
        se, share = frame["se"].to_numpy(), frame["probability"].to_numpy()
        doubtful = matters(frame["log_marginal_likelihood"].to_numpy(), se) & ~frame["reliable"]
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

    def _labels(self) -> np.ndarray:
        names = self.data["factor"].to_numpy()
        return np.array(
            [" + ".join(names[row]) or "(none)" for row in self.data["included"].values]
        )
