"""The outcome of a search over factors."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from jaxdapm.errors import InputError
from jaxdapm.families.sur.analyses.search import matters
from jaxdapm.families.sur.report.tables import GRS_NOTE, disagreement
from jaxdapm.results.convergence import Verdict
from jaxdapm.results.fit import Fit
from jaxdapm.results.report import Picture, Section
from jaxdapm.results.tables import Table, rounded

_SHOWN = 10
_LARGEST_ERROR = 0.05
_QUESTIONS = {
    False: "Which factors explain how the test assets move, and are their alphas zero? A factor "
    "earns its place here by explaining variance, whether or not it carries a premium.",
    True: "Which factors price the others? Each model gives the factors that it leaves out no "
    "alpha on those that it keeps. Test assets add the same term to every model, so they cannot "
    "change the ranking; the marginal likelihoods share one arbitrary constant.",
}


class FactorComparison(Fit):
    """The models of `compare_factors`, ranked."""

    _kind = "sur_comparison"
    _title = "Choice between factor models"

    @property
    def models(self) -> pd.DataFrame:
        """A row a model, best first: its factors, intercept, errors, evidence and probability."""
        frame = self._ranked()
        frame.insert(0, "factors", self._labels()[frame.pop("subset")])
        frame.insert(1, "intercept", frame.pop("alphas") == "free")
        return frame

    @property
    def best(self) -> dict[str, Any]:
        """The most probable model's `factors`, as a list of names, `intercept` and `errors`."""
        row = self._ranked().iloc[0]
        factors = self._names(self._data["included"].to_numpy()[row["subset"]])
        return {"factors": factors, "intercept": row["alphas"] == "free", "errors": row["errors"]}

    @property
    def inclusion(self) -> pd.Series:
        """The probability that each factor is in the model."""
        shares = (self._probability() * self._data["included"]).sum(("errors", "subset", "alphas"))
        return shares.to_series().clip(upper=1).rename("inclusion")

    def alpha_test(self) -> pd.DataFrame:
        """For each set of factors and law, the log Bayes factor for zero alphas and the GRS test.

        The alphas are the test assets'; with `traded`, those of the factors that are left out.
        """
        data = self._data
        if not self._tests_alphas():
            raise InputError("Testing alphas needs models with and without. Leave out intercept.")
        estimates = data[["log_marginal_likelihood", "se"]]
        zero = estimates.isel(alphas=0, drop=True)
        if self.settings["traded"]:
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
        order = self._ranked()[["subset", "errors"]].drop_duplicates()
        frame = tests.to_dataframe(["subset", "errors"]).loc[pd.MultiIndex.from_frame(order)]
        index = [self._labels()[order["subset"]], order["errors"]]
        return frame.set_axis(pd.MultiIndex.from_arrays(index, names=["factors", "errors"]))

    def plot(self) -> Any:
        """The factors of the leading models, their evidence, and the inclusion probabilities."""
        from jaxdapm.families.sur.report import plots

        leading = self._ranked().head(_SHOWN)
        included = self._data["included"].to_numpy()[leading["subset"]]
        return plots.ranking(leading, included, self.inclusion)

    def _verdict(self) -> Verdict:
        frame = self._ranked()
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

    def _tables(self) -> list[Table]:
        models, probability = self.models, self._probability()
        features = {}
        if probability.sizes["alphas"] > 1:
            features["zero alphas"] = float(probability.sel(alphas="zero").sum())
        if probability.sizes["errors"] > 1:
            features["Student-t errors"] = float(probability.sel(errors="student").sum())
        leading = models.head(_SHOWN).drop(columns=["intercept"] * self.settings["traded"])
        tables = [
            Table(
                "models",
                "The leading models",
                models,
                f"All {len(models):,} models were equally likely beforehand. se is the numerical "
                "standard error of the log marginal likelihood.",
                rounded(leading, probability=3),
            ),
            _probabilities("inclusion", "Inclusion probabilities", self.inclusion),
        ]
        if features:
            tables.append(_probabilities("features", "Over all models", pd.Series(features)))
        if self._tests_alphas():
            tests = self.alpha_test()
            whose = "the factors left out" if self.settings["traded"] else "the test assets"
            note = f"A positive log Bayes factor favours zero alphas for {whose}. {GRS_NOTE}"
            if "grs_with_assets" in tests:
                note += " grs_with_assets tests those factors and the test assets together."
            note += disagreement(tests.iloc[0])
            shown = tests.head(_SHOWN).rename(columns={"grs_with_assets_p_value": "its p_value"})
            tables.append(Table("alpha_test", "Are the alphas zero?", tests, note, shown))
        return tables

    def _sections(self) -> list[Section]:
        caption = (
            "Left: the factors in each leading model, under their inclusion probabilities. Right: "
            "how far each model's log marginal likelihood falls short of the best, with its "
            "probability."
        )
        tables = self._tables()
        ranking = [table for table in tables if table.name != "alpha_test"]
        question = _QUESTIONS[self.settings["traded"]]
        alphas = [Section("Alphas", tables[-1:])] if self._tests_alphas() else []
        return [Section("Ranking", (question, Picture(self.plot(), caption), *ranking)), *alphas]

    @property
    def _data(self) -> xr.Dataset:
        return self._groups["models"]

    def _tests_alphas(self) -> bool:
        return self.settings["traded"] or self._data.sizes["alphas"] > 1

    def _probability(self) -> xr.DataArray:
        values = self._data["log_marginal_likelihood"]
        return values.copy(data=special.softmax(values.to_numpy()))

    def _ranked(self) -> pd.DataFrame:
        data = self._data.assign(probability=self._probability())
        columns = ["log_marginal_likelihood", "se", "probability", "reliable"]
        frame = data[columns].to_dataframe(["subset", "alphas", "errors"]).reset_index()
        frame = frame.sort_values(columns[0], ascending=False, kind="stable")
        return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="rank"))

    def _names(self, subset: np.ndarray) -> list[str]:
        return self._data["factor"].to_numpy()[subset].tolist()

    def _labels(self) -> np.ndarray:
        names = self._data["factor"].to_numpy()
        return np.array(
            [" + ".join(names[row]) or "(none)" for row in self._data["included"].values]
        )


def _probabilities(name: str, title: str, shares: pd.Series) -> Table:
    frame = shares.to_frame("probability")
    return Table(name, title, frame, display=rounded(frame, probability=3))
