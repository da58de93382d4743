"""What learning leaves: estimates by date, and the means to go on and to invest."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import pandas as pd
import xarray as xr

from jaxdapm.data.labels.periods import span
from jaxdapm.errors import InputError, require_choice
from jaxdapm.families.predictability.analyses import estimation, moments, portfolio, side_by_side
from jaxdapm.families.predictability.analyses import scores as scoring
from jaxdapm.families.predictability.analyses.portfolio import Portfolio
from jaxdapm.families.predictability.inputs import new_dates
from jaxdapm.families.predictability.inputs.specification import Problem
from jaxdapm.families.predictability.report import sections, tables
from jaxdapm.inference.evidence import Evidence
from jaxdapm.results.convergence import Verdict
from jaxdapm.results.fit import Fit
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
        problem: Problem,
        options: estimation.Options,
        notes: Sequence[str],
        progress: bool | None,
        earlier: Mapping[str, xr.Dataset],
    ) -> Self:
        settings = {
            "variant": problem.name,
            "units": problem.units,
            "training": problem.training,
            "returns": problem.returns.name,
            "predictor": problem.predictor.name,
        }
        learned = estimation.learn(problem, options, progress, earlier)
        return cls(learned, settings | options._asdict(), notes)

    @functools.cached_property
    def _problem(self) -> Problem:
        data, settings = self._groups["data"], self.settings
        series = (
            data[role].to_pandas().rename(settings[role]) for role in ("returns", "predictor")
        )
        return Problem(
            next(series), next(series), settings["variant"], settings["units"], settings["training"]
        )

    @property
    def paths(self) -> xr.Dataset:
        """mean, sd, a 90% band (lower, upper) and the mean's error (se), over (date, parameter)."""
        return self._groups["paths"]

    def path(self, parameter: str) -> pd.DataFrame:
        """One parameter or state of `paths`, such as "beta" or "volatility", by date."""
        require_choice("parameter", parameter, self.paths["parameter"].to_numpy().tolist())
        return self.paths.sel(parameter=parameter, drop=True).to_dataframe()

    @property
    def scores(self) -> pd.DataFrame:
        """By date: predictive densities, forecasts, R², the tests' probabilities and the ESS."""
        return scoring.pooled(self._problem, self._groups["scores"])

    @property
    def scores_se(self) -> pd.DataFrame:
        """The Monte Carlo standard errors of `scores`."""
        return scoring.errors(self._problem, self._groups["scores"])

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
        return side_by_side.probabilities([self, *others], on)[bool(se)]

    def update(self, new_data: Any, predictor: Any = None, *, progress: bool | None = None) -> Self:
        """The fit that learning on the longer sample would give, without starting again.

        Args:
            new_data: a frame of the returns and the predictor, under the names that the model was
                given or in that order; or the returns alone, if `predictor` follows. Values without
                dates, such as two numbers, are taken for the next dates.
        """
        problem = new_dates.extended(self._problem, new_data, predictor)
        options = estimation.Options(*(self.settings[name] for name in estimation.Options._fields))
        added = span(problem.dates[len(self._problem.dates)], problem.dates[-1])
        notes = list(self.notes)
        if notes[-1].startswith(_UPDATED):
            first = notes.pop().removeprefix(_UPDATED).removesuffix(".").split(" to ")[0]
            added = span(first, problem.dates[-1])
        notes.append(f"{_UPDATED}{added}.")
        return self._learned(problem, options, notes, progress, self._groups)._checked()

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
        problem, investor = self._problem, portfolio.checked_investor(risk_aversion, bounds)
        portfolio.require_terms(problem, [horizon], cost)
        bill = portfolio.bill_returns(problem, risk_free)
        return portfolio.portfolios(
            problem, self._groups["draws"], investor, [horizon], bill, cost
        )[0]

    def term_structure(
        self,
        date: Any = None,
        *,
        risk_aversion: float = 4.0,
        bounds: tuple[float, float] = (-2.0, 3.0),
    ) -> pd.DataFrame:
        """The weight and its hedging demand at horizons of one to ten years, by default today's."""
        investor = portfolio.checked_investor(risk_aversion, bounds)
        row = portfolio.row_of(self._problem, date)
        return portfolio.term_structure(self._problem, self._groups["draws"], investor, row)

    def moments(self, date: Any = None) -> pd.DataFrame:
        """Annualised moments of a return under the posterior of `date`, by default the last.

        The row "conditional" holds the states at their means so far, and "unconditional" lets them
        wander. "data" is of the returns up to `date`.
        """
        return moments.table(
            self._problem, self._groups["draws"], portfolio.row_of(self._problem, date)
        )

    def evaluate(
        self,
        *others: Self,
        risk_aversion: float = 4.0,
        horizons: Sequence[int] | None = None,
        risk_free: Any = None,
        bounds: tuple[float, float] = (-2.0, 3.0),
        cost: float = 0.0,
    ) -> Self:
        """This fit with its portfolios, beside those of `others`, in its summary, report and file.

        `horizons` are by default one date, one year and two years. The rest is as in `portfolio`.
        """
        problem, investor = self._problem, portfolio.checked_investor(risk_aversion, bounds)
        horizons = [1, problem.per_year, 2 * problem.per_year] if horizons is None else horizons
        if not isinstance(horizons, Sequence) or not horizons:
            raise InputError(f"horizons must be a list of numbers of dates, not {horizons!r}.")
        portfolio.require_terms(problem, horizons, cost)
        bill = portfolio.bill_returns(problem, risk_free)
        results = side_by_side.evaluate(
            [self, *others], investor, sorted(set(horizons)), bill, cost
        )
        terms = {
            "risk_aversion": investor.risk_aversion,
            "bounds": investor[1:],
            "cost": cost,
            "risk_free": risk_free is not None,
            "doubts": [
                f"{fit._problem.name}: {fit._verdict().text}" for fit in others if not fit.converged
            ],
        }
        parts = self._groups | {"evaluation": results}
        return type(self)(parts, self.settings | terms, self.notes, self._versions)

    @property
    def performance(self) -> pd.DataFrame:
        """`Portfolio.statistics` by model and horizon, from `evaluate` or its defaults."""
        return tables.performance(self._evaluated)

    @functools.cached_property
    def _evaluated(self) -> Self:
        return self if "evaluation" in self._groups else self.evaluate()

    def plot(self, kind: str = "parameters") -> Any:
        """A Matplotlib figure.

        Args:
            kind: "parameters", "tests", "forecasts", "filter", "weights" or "term_structure".
        """
        from jaxdapm.families.predictability.report import plots

        require_choice("kind", kind, plots.KINDS)
        return plots.KINDS[kind](self)

    def _verdict(self) -> Verdict:
        verdict = scoring.judge(self._problem, self._groups["scores"], self.settings)
        if doubts := self.settings.get("doubts"):
            return Verdict(False, " ".join([f"{self._problem.name}: {verdict.text}", *doubts]))
        return verdict

    def _tables(self) -> list[Table]:
        return tables.main(self)

    def _exports(self) -> list[Table]:
        return tables.exports(self)

    def _sections(self) -> list[Section]:
        return sections.sections(self._evaluated)
