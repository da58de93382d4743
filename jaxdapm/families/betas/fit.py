"""The fitted conditional factor model."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.errors import require_between
from jaxdapm.families.betas.analyses import pointwise
from jaxdapm.families.betas.analyses.estimation import sample_groups, schedule_of, suits_gpu
from jaxdapm.families.betas.analyses.evidence import restrictions, sensitivity, variation
from jaxdapm.families.betas.analyses.evidence.restrictions import Statistic
from jaxdapm.families.betas.analyses.prediction import backtest, benchmarks, forecast
from jaxdapm.families.betas.analyses.results import AlphaMethod, PremiaMethod, Results, Shown
from jaxdapm.families.betas.inputs.specification import Specification
from jaxdapm.families.betas.report import exports, findings, further, tables
from jaxdapm.files import PathLike
from jaxdapm.inference.runtime import devices
from jaxdapm.notes import keeps_warnings, warn
from jaxdapm.results.fit import Fit
from jaxdapm.results.pointwise import Pointwise
from jaxdapm.results.provenance import recorded
from jaxdapm.results.report import Section
from jaxdapm.results.tables import Table

Denominator = Literal["prior", "posterior"]


class ConditionalFactorFit(Fit):
    """The posterior of a `ConditionalFactorModel`.

    The fit remembers the last result of `restriction_test`, `variance_ratios`, `forecast`,
    `log_predictive`, `backtest` and `prior_sensitivity`, and its report and file include them.
    """

    _kind = "betas"
    _title = "Conditional factor model"
    _parameter_names: ClassVar = {
        "shock_sd": "shock deviation",
        "nu": "degrees of freedom",
        "alphas_and_betas": "alphas and betas",
        "log_variances": "log variances",
    }

    @property
    def paths(self) -> xr.Dataset:
        """mean, sd, and the 90% band's lower and upper, over (date, asset, state)."""
        return self._groups["paths"]

    def mispricing_test(self, *, sharpe_ratio: float | None = None) -> pd.DataFrame:
        """Do the factors price each asset over the sample, and all of them jointly?

        The alternative is alphas that are constant or that come and go. A row is an asset or
        "joint". log_bayes_factor is positive in favour of zero alphas, se is its Monte Carlo error,
        and probability is from even prior odds. lower and upper bound average_alpha at 90%.
        classical_p and classical_statistic are of the OLS t test of ols_alpha, and jointly of GRS.

        Args:
            sharpe_ratio: per year. Alphas are expected to be large enough to raise it by a factor
                of 1.25 to 3. By default it is the factors' own, held between 0.4 and 1.5.
        """
        return self._results.mispricing.overall(sharpe_ratio)

    def alpha_test(
        self,
        *,
        statistic: Statistic = "probability",
        smoothed: bool = True,
        denominator: Denominator | None = None,
        method: AlphaMethod | None = None,
        sharpe_ratio: float | None = None,
    ) -> pd.DataFrame:
        """The probability that alpha is zero at each date, for each asset and "joint".

        It is NaN before an asset's first return and after its last.

        Args:
            statistic: the probability under even prior odds, the log Bayes factor in favour of
                zero, or the Monte Carlo error of either.
            smoothed: use all returns. Otherwise use those up to the date; parameters still come
                from the whole sample.
            method: by default "sharpe", with the prior and the correlation of `mispricing_test`.
                "savage-dickey" uses the prior of the fit, whose alphas are so large that it accepts
                almost anything, and takes assets for independent. "paper" is that with the
                posterior denominator.
            denominator: which draws of the parameters the Savage-Dickey test averages its prior
                density over. Giving it chooses that test. "posterior" gives no Bayes factor.
            sharpe_ratio: as in `mispricing_test`.
        """
        return self._results.alpha_test(statistic, smoothed, method, denominator, sharpe_ratio)

    def variation_test(self, *, statistic: variation.Statistic = "probability") -> pd.DataFrame:
        """The probability that each state is constant, by asset and state, from even prior odds.

        It is 1 for a state that the model holds constant. `statistic` may ask for its Monte Carlo
        error.
        """
        return variation.constancy(self._specification, self.posterior, statistic)

    @recorded
    def restriction_test(
        self,
        weights: restrictions.Weights,
        value: float | Sequence[float] = 0.0,
        *,
        statistic: Statistic = "probability",
        smoothed: bool = True,
        denominator: Denominator = "prior",
    ) -> pd.DataFrame:
        """The Savage-Dickey `alpha_test` for any restriction H ξ = q on an asset's coefficients.

        Args:
            weights: H. A row is a formula such as "SMB - 2 * HML", or weights by name. Give one,
                a list of them, or a matrix with a column for alpha and for each beta.
            value: q.
        """
        names = self._specification.states[:-1]
        restriction = restrictions.parse(weights, value, names)
        result = self._results.restrictions.table(restriction, statistic, smoothed, denominator)
        text = tables.equations(restriction, names)
        self._groups["restriction"] = self._results.restrictions.details(restriction).assign_attrs(
            text=text
        )
        return result

    def risk_premia(
        self, *, method: PremiaMethod | None = None, prior_scale: float | None = None
    ) -> xr.Dataset:
        """Each date's regression of returns on betas.

        Returns mean, sd, lower and upper over (date, state); the state "alpha" is the intercept.

        Args:
            method: by default "predictive", least squares on betas from earlier returns alone. It
                is NaN until assets have 24 of those. "smoothed" is the paper's: its betas have seen
                the return, and it has a prior.
            prior_scale: that prior's deviation of a premium, as a multiple of its factor's; by
                default 4. Giving it chooses "smoothed".
        """
        return self._results.premia(method, prior_scale).by_date()

    @keeps_warnings
    def average_premia(
        self, *, method: PremiaMethod | None = None, prior_scale: float | None = None
    ) -> pd.DataFrame:
        """The expected premia: mean, its error sd, and the 90% interval's lower and upper.

        They are corrected for errors in the betas; `uncorrected` is the plain average of
        `risk_premia`. `classical` is Fama and MacBeth's on whole-sample betas, with their error and
        Shanken's. A `strength` under 10 is warned of: those betas differ too little across assets.
        The method "smoothed" gives the posterior of its own average, which is biased.
        """
        table = self._results.premia(method, prior_scale).averages()
        if weak := tables.weak_premia(table):
            warn(weak)
        return table

    def intercept_test(
        self,
        *,
        statistic: Statistic = "probability",
        method: PremiaMethod | None = None,
        prior_scale: float | None = None,
    ) -> pd.Series:
        """The probability that the cross-sectional intercept is zero at each date."""
        premia = self._results.premia(method, prior_scale)
        return restrictions.from_evidence(statistic, premia.intercept_test)

    @recorded
    @keeps_warnings
    def variance_ratios(
        self,
        instruments: Any,
        *,
        method: PremiaMethod | None = None,
        prior_scale: float | None = None,
    ) -> xr.Dataset:
        """Posterior draws of VR1 and VR2, over (draw, asset).

        Of the variance of returns that the `instruments` predict, VR1 is the share that risk premia
        explain and VR2 the share that they leave. The model lags the instruments itself.

        A true model gives ratios far from 1 and 0 by chance. So the default method adds VR1_null
        and VR2_null, over (sample, asset), from samples in which it is true, and `p`: the share of
        those in which the instruments predict the pricing errors as well.
        """
        ratios = self._results.premia(method, prior_scale).variance_ratios(instruments)
        self._groups["variance_ratios"] = ratios
        return ratios

    def rolling_ols(self, window: int = 60) -> xr.DataArray:
        """Least squares on the `window` dates up to each date, over (date, asset, state)."""
        return benchmarks.rolling_ols(self._specification, window)

    @recorded
    @keeps_warnings
    def forecast(
        self, horizon: int | None = None, *, factors: Any = None, seed: int = 0
    ) -> forecast.Forecast:
        """The alphas, betas and volatilities of the next `horizon` dates, by default 12.

        Given the future `factors`, the returns are forecast too, by default for all their dates.
        """
        result = forecast.forecast(self._specification, self._groups, horizon, factors, seed)
        for name, part in result._asdict().items():
            self._groups.pop(f"forecast_{name}", None)
            self._groups |= {} if part is None else {f"forecast_{name}": part}
        return result

    @recorded
    @keeps_warnings
    def log_predictive(self, returns: Any, factors: Any, *, seed: int = 0) -> xr.Dataset:
        """Log densities of the returns after the sample, each given its factors and all before it.

        Returns `score` over (date, asset), and the Monte Carlo `error` of each asset's total. Of
        two variants fitted to the same sample, the one with the larger total predicted better.
        """
        scores = forecast.log_predictive(self._specification, self._groups, returns, factors, seed)
        self._groups["log_predictive"] = scores
        return scores

    @keeps_warnings  # in this fit's notes too, not only in the result's
    def _keep_backtest(
        self, steps: backtest.Plan, checkpoint: PathLike | None, progress: bool | None
    ) -> None:
        self._groups["backtest"] = backtest.run(self._specification, steps, checkpoint, progress)

    @recorded
    @keeps_warnings
    def backtest(
        self, *, checkpoint: PathLike | None = None, progress: bool | None = None, **options: Any
    ) -> backtest.Backtest:
        """`ConditionalFactorModel.backtest` of this fit's model. It uses none of its draws."""
        steps = backtest.plan(self._specification, **options)
        self._keep_backtest(steps, checkpoint, progress)
        return backtest.result(self._groups["backtest"])

    @recorded
    def prior_sensitivity(
        self,
        factor: float = 5.0,
        *,
        draws: int | None = None,
        warmup: int | None = None,
        method: AlphaMethod = "sharpe",
        checkpoint: PathLike | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Refit with the prior's variances multiplied and divided by `factor`, and show what moved.

        There are four refits, by default each as long as this one. They add .1 to .4 to the name of
        the `checkpoint`. A shift is the root mean square change of a path, in posterior deviations.
        `method` is that of the `alpha_test` compared.
        """
        require_between("factor", factor, 1)
        schedule = schedule_of(self.settings, draws, warmup)
        sampler, precision = self.settings["sampler"], self.settings.get("precision", "double")

        test = self.alpha_test(method=method)

        def measure(fit: ConditionalFactorFit) -> dict[str, float]:
            moved = sensitivity.compare(fit.paths, fit.alpha_test(method=method), self.paths, test)
            return moved | {"worst R-hat": float(fit._groups["diagnostics"]["r_hat"].max())}

        rows = {"base": measure(self)}
        for number, (label, case) in enumerate(sensitivity.cases(self._specification, factor), 1):
            own = None if checkpoint is None else f"{checkpoint}.{number}"
            with devices.using(None, suits_gpu(case, schedule.chains, own)):
                parts = sample_groups(case, schedule, sampler, own, progress, None, precision)
            rows[label] = measure(ConditionalFactorFit(*parts))
            del parts  # or two refits would be in memory at once
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("prior")
        self._groups["sensitivity"] = table.to_xarray().assign_attrs(factor=float(factor))
        return table

    @recorded
    def report_with(
        self,
        *,
        alpha_test: AlphaMethod = "sharpe",
        premia: PremiaMethod = "predictive",
        sharpe_ratio: float | None = None,
    ) -> Self:
        """Choose the methods and the Sharpe ratio of the summary and report. Returns the fit."""
        self.settings["report"] = Shown(alpha_test, premia, sharpe_ratio).checked()._asdict()
        return self

    def plot(
        self,
        state: str = "alpha",
        *,
        assets: Sequence[str] | None = None,
        rolling: int | Sequence[int] = (),
    ) -> Any:
        """A state's path and band, a panel an asset, with rolling OLS over the windows `rolling`.

        The state "log_variance" is drawn as a volatility. By default the first 30 assets are shown.
        """
        from jaxdapm.families.betas.report import plots

        return plots.paths(self._results, state, assets, np.atleast_1d(rolling).tolist())

    @cached_property
    def _results(self) -> Results:
        return Results(self._groups, self.settings)

    @property
    def _specification(self) -> Specification:
        return self._results.specification

    def _monitored(self) -> xr.Dataset:
        probes = self._groups["probes"]["paths"]
        return self.posterior.assign(
            alphas_and_betas=probes.isel(state=slice(-1)).rename(state="coefficient"),
            log_variances=probes.isel(state=-1, drop=True),
        )

    def _pointwise(self) -> Pointwise:
        return pointwise.law(self._specification, self._groups)

    def _for_readers(self, parameter: str) -> str:
        return tables.parameter_name(parameter, self._parameter_names)

    def _parameter_table(self) -> Table:
        return tables.parameters(self._results, super()._parameter_table())

    def _findings(self) -> list[str]:
        return findings.findings(self._results)

    def _tables(self) -> list[Table]:
        asked = further.remembered(self._results).values()
        return [*tables.main(self._results), *asked, self._parameter_table()]

    def _exports(self) -> list[Table]:
        return exports.exports(self._results)

    def _sections(self) -> list[Section]:
        from jaxdapm.families.betas.report import sections

        return sections.sections(self._results)
