"""What learning leaves: estimates by date, and the means to go on and to invest."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import pandas as pd
import xarray as xr

from jaxdapm.data.labels.periods import span
from jaxdapm.errors import InputError, require_choice
from jaxdapm.families.predictability.analyses import (
    estimation,
    forecasts,
    moments,
    pointwise,
    scores,
    side_by_side,
)
from jaxdapm.families.predictability.analyses.history import History, settings_of
from jaxdapm.families.predictability.analyses.investing import portfolio, weights
from jaxdapm.families.predictability.analyses.investing.portfolio import Portfolio
from jaxdapm.families.predictability.inputs import new_dates, terms
from jaxdapm.families.predictability.inputs.specification import Specification
from jaxdapm.families.predictability.report import findings, tables
from jaxdapm.files import PathLike
from jaxdapm.inference.evidence import Evidence
from jaxdapm.inference.runtime.devices import placed
from jaxdapm.notes import keeps_warnings
from jaxdapm.results.convergence import Verdict
from jaxdapm.results.fit import Fit
from jaxdapm.results.pointwise import Pointwise
from jaxdapm.results.provenance import recorded
from jaxdapm.results.report import Section
from jaxdapm.results.tables import Table

_UPDATED = "Later updates added "


class PredictiveFit(Fit):
    """The posterior at each date after training, each from the data up to that date.

    `posterior` holds draws for the last date, with a replicate as a chain.
    """

    _kind = "predict"
    _title = "Return predictability, learned in real time"

    @classmethod
    def _learned(
        cls,
        spec: Specification,
        options: estimation.Options,
        notes: Sequence[str],
        progress: bool | None,
        earlier: Mapping[str, xr.Dataset],
        checkpoint: PathLike | None = None,
    ) -> Self:
        groups = estimation.learn(spec, options, progress, earlier, checkpoint)
        return cls(groups, settings_of(spec, options), notes)

    @functools.cached_property
    def _history(self) -> History:
        return History(self._groups, self.settings)

    def _beside(self, others: Sequence[Any]) -> list[History]:
        for other in others:
            if not isinstance(other, PredictiveFit):
                raise InputError(
                    f"Give fits from PredictiveModel.learn, not a {type(other).__name__}."
                )
        return [fit._history for fit in (self, *others)]

    @property
    def paths(self) -> xr.Dataset:
        """mean, sd, a 90% band (lower, upper) and the mean's error (se), over (date, parameter)."""
        return self._groups["paths"]

    def path(self, parameter: str) -> pd.DataFrame:
        """One parameter or state of `paths`, such as "beta" or "volatility", by date."""
        return self._history.path(parameter)

    @property
    def scores(self) -> pd.DataFrame:
        """By date: predictive densities, forecasts, R², the tests' probabilities and the ESS."""
        return self._history.scores

    @property
    def scores_se(self) -> pd.DataFrame:
        """The Monte Carlo standard errors of `scores`."""
        return self._history.scores_se

    @property
    def log_predictive(self) -> pd.Series:
        """The log density that each date's return and predictor had the date before."""
        return self.scores["log_predictive"]

    def evidence(self) -> Evidence:
        """The sum of `log_predictive`, with its Monte Carlo error."""
        value, error = (each["log_evidence"].iloc[-1] for each in (self.scores, self.scores_se))
        return Evidence(float(value), float(error), self.converged)

    def model_probabilities(
        self, *others: Self, on: Literal["both", "returns"] = "both", se: bool = False
    ) -> pd.DataFrame:
        """By date, of this fit's model and the `others`, from equal odds after training.

        Args:
            on: "returns" scores the returns' densities alone, so the predictors may differ.
            se: give the probabilities' Monte Carlo errors in their place.
        """
        require_choice("on", on, ("both", "returns"))
        return side_by_side.probabilities(self._beside(others), on)[bool(se)]

    def forecast_test(self, *, sign: int | None = None, start: Any = None) -> pd.DataFrame:
        """Out-of-sample R² and Clark and West's test, under Campbell and Thompson's restrictions.

        Args:
            sign: the slope's in theory, 1 or −1. Without it, only forecasts are kept positive.
            start: the first date to score; by default the first after training.
        """
        terms.require_sign(sign)
        first = 0 if start is None else terms.row_of(self._history.spec, start, first=True)
        return forecasts.tests(self._history, sign, first)

    @recorded
    @keeps_warnings
    @placed(lambda self, *_, **__: self.settings["method"] == "particles")
    def update(
        self,
        new_data: Any,
        predictor: Any = None,
        *,
        progress: bool | None = None,
        device: Any = None,
    ) -> Self:
        """The fit that learning on the longer sample would give, without starting again.

        Args:
            new_data: a frame of the returns and the predictor, under the names that the model was
                given or in that order; or the returns alone, if `predictor` follows. Values without
                dates, such as two numbers, are taken for the next dates.
            device: as in `learn`.
        """
        spec = new_dates.extended(self._history.spec, new_data, predictor)
        options = estimation.Options(
            **{n: self.settings[n] for n in estimation.Options._fields if n in self.settings}
        )
        added = span(spec.dates[len(self._history.spec.dates)], spec.dates[-1])
        notes = [note for note in self.notes if not note.startswith(_UPDATED)]
        for note in set(self.notes) - set(notes):
            first = note.removeprefix(_UPDATED).removesuffix(".").split(" to ")[0]
            added = span(first, spec.dates[-1])
        notes.append(f"{_UPDATED}{added}.")
        return self._learned(spec, options, notes, progress, self._groups)._checked()

    @keeps_warnings
    def portfolio(
        self,
        *,
        risk_aversion: float = 4.0,
        horizon: int = 1,
        risk_free: Any = None,
        bounds: tuple[float, float] = (-2.0, 3.0),
        cost: float = 0.0,
    ) -> Portfolio:
        """Each date's optimal weight on the market under power utility, and what it earned.

        Args:
            horizon: in dates. Beyond a year, the investor plans to rebalance yearly.
            risk_free: the bill's simple return in the fit's units, by date or as one number. It
                does not move the weights. Without it, results are in excess of the bill.
            bounds: the lowest and the highest weight.
            cost: the decimal share of each amount traded that is lost. Nor does this.
        """
        chosen = terms.checked(
            self._history.spec, risk_aversion, [horizon], risk_free, bounds, cost
        )
        return portfolio.portfolios(self._history, chosen)[0]

    def term_structure(
        self,
        date: Any = None,
        *,
        risk_aversion: float = 4.0,
        bounds: tuple[float, float] = (-2.0, 3.0),
    ) -> pd.DataFrame:
        """The weight and its hedging demand at horizons of one to ten years, by default today's."""
        investor = terms.checked_investor(risk_aversion, bounds)
        row = terms.row_of(self._history.spec, date)
        return weights.term_structure(self._history, investor, row)

    def moments(self, date: Any = None) -> pd.DataFrame:
        """Annualised moments of a return under the posterior of `date`, by default the last.

        The row "conditional" holds the states at their means so far, and "unconditional" lets them
        wander. "data" is of the returns up to `date`.
        """
        return moments.table(
            self._history.spec, self._groups["draws"], terms.row_of(self._history.spec, date)
        )

    @recorded
    @keeps_warnings
    def evaluate(
        self,
        *others: Self,
        risk_aversion: float = 4.0,
        horizons: Sequence[int] | None = None,
        risk_free: Any = None,
        bounds: tuple[float, float] = (-2.0, 3.0),
        cost: float = 0.0,
        sign: int | None = None,
    ) -> Self:
        """This fit with its portfolios, beside those of `others`, in its summary, report and file.

        `horizons` are by default one date, one year and two years. The rest is as in `portfolio`
        and `forecast_test`.
        """
        terms.require_sign(sign)
        chosen = terms.checked(self._history.spec, risk_aversion, horizons, risk_free, bounds, cost)
        results = side_by_side.evaluate(self._beside(others), chosen)
        settings = {
            "risk_aversion": chosen.investor.risk_aversion,
            "bounds": chosen.investor[1:],
            "cost": cost,
            "sign": sign,
            "risk_free": risk_free is not None,
            "doubts": [
                f"{fit._history.spec.name}: {fit._verdict().text}"
                for fit in others
                if not fit.converged
            ],
        }
        parts = self._groups | {"evaluation": results}
        return type(self)(parts, self.settings | settings, self.notes, self._versions)

    @property
    def performance(self) -> pd.DataFrame:
        """`Portfolio.statistics` by model and horizon, from `evaluate` or its defaults."""
        return tables.performance(self._evaluated)

    @functools.cached_property
    def _evaluated(self) -> History:
        return (self if "evaluation" in self._groups else self.evaluate())._history

    def plot(self, kind: str = "parameters") -> Any:
        """A Matplotlib figure.

        Args:
            kind: "parameters", "tests", "forecasts", "filter", "weights" or "term_structure".
        """
        from jaxdapm.families.predictability.report import plots

        require_choice("kind", kind, plots.KINDS)
        return plots.KINDS[kind](self._evaluated if kind in plots.INVESTED else self._history)

    def _verdict(self) -> Verdict:
        verdict = scores.judge(self._history.spec, self._groups["scores"], self.settings)
        if doubts := self.settings.get("doubts"):
            return Verdict(False, " ".join([f"{self._history.spec.name}: {verdict.text}", *doubts]))
        return verdict

    def _pointwise(self) -> Pointwise:
        return pointwise.law(self._history)

    def _findings(self) -> list[str]:
        return findings.of_fit(self._history)

    def _main_table(self) -> Table:
        return tables.chief_estimates(self._history)

    def _tables(self) -> list[Table]:
        return tables.main(self._history)

    def _exports(self) -> list[Table]:
        return tables.exports(self._history)

    def _sections(self) -> list[Section]:
        from jaxdapm.families.predictability.report import sections

        return sections.sections(self._evaluated)
