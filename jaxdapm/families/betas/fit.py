"""The fitted conditional factor model."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.errors import require_between
from jaxdapm.families.betas.analyses import forecast, restrictions, sensitivity
from jaxdapm.families.betas.analyses.estimation import sample_groups
from jaxdapm.families.betas.analyses.restrictions import Statistic
from jaxdapm.families.betas.analyses.results import Results
from jaxdapm.families.betas.inputs.specification import Specification
from jaxdapm.families.betas.report import tables
from jaxdapm.files import PathLike
from jaxdapm.inference.sampler import Schedule
from jaxdapm.results.fit import Fit
from jaxdapm.results.report import Section
from jaxdapm.results.tables import Table

Denominator = Literal["prior", "posterior"]


class ConditionalFactorFit(Fit):
    """The posterior of a `ConditionalFactorModel`.

    The fit remembers the last result of `restriction_test`, `variance_ratios`, `forecast`,
    `log_predictive` and `prior_sensitivity`, and its report and saved file include them.
    """

    _kind = "betas"
    _title = "Conditional factor model"

    @property
    def paths(self) -> xr.Dataset:
        """mean, sd, and the 90% band's lower and upper, over (date, asset, state)."""
        return self._groups["paths"]

    def alpha_test(
        self,
        *,
        statistic: Statistic = "probability",
        smoothed: bool = True,
        denominator: Denominator = "prior",
    ) -> pd.DataFrame:
        """The probability that alpha is zero at each date, for each asset and "joint".

        It is NaN before an asset's first return and after its last.

        Args:
            statistic: the probability under even prior odds, the log Savage-Dickey Bayes factor in
                favour of zero, or the Monte Carlo error of either.
            smoothed: use all returns, which gives the exact Bayes factor. Otherwise use those up to
                the date; parameters and volatilities still come from the whole sample.
            denominator: which draws of the parameters the prior density is averaged over. The paper
                uses "posterior", which does not give a Bayes factor.
        """
        return self._results.tests.table(self._results.zero_alpha, statistic, smoothed, denominator)

    def restriction_test(
        self,
        weights: restrictions.Weights,
        value: float | Sequence[float] = 0.0,
        *,
        statistic: Statistic = "probability",
        smoothed: bool = True,
        denominator: Denominator = "prior",
    ) -> pd.DataFrame:
        """`alpha_test` for any restriction H ξ = q on an asset's alpha and betas.

        Args:
            weights: H. A row is a formula such as "SMB - 2 * HML", or weights by name. Give one,
                a list of them, or a matrix with a column for alpha and for each beta.
            value: q.
        """
        names = self._specification.states[:-1]
        restriction = restrictions.parse(weights, value, names)
        result = self._results.tests.table(restriction, statistic, smoothed, denominator)
        text = tables.equations(restriction, names)
        self._groups["restriction"] = self._results.tests.details(restriction).assign_attrs(
            text=text
        )
        return result

    def risk_premia(self, *, prior_scale: float = 4.0) -> xr.Dataset:
        """Each date's regression of returns on the betas of the date before.

        Returns mean, sd, lower and upper over (date, state); the state "alpha" is the intercept.
        `prior_scale` is the prior deviation of a premium, as a multiple of its factor's deviation.
        """
        return self._results.premia(prior_scale).by_date()

    def average_premia(self, *, prior_scale: float = 4.0) -> pd.DataFrame:
        """The averages of `risk_premia` over time, with Fama and MacBeth's standard errors."""
        return self._results.premia(prior_scale).averages()

    def intercept_test(
        self, *, statistic: Statistic = "probability", prior_scale: float = 4.0
    ) -> pd.Series:
        """The probability that the cross-sectional intercept is zero at each date."""
        return restrictions.statistic(
            statistic, *self._results.premia(prior_scale).intercept_test()
        )

    def variance_ratios(self, instruments: Any, *, prior_scale: float = 4.0) -> xr.Dataset:
        """Posterior draws of VR1 and VR2, over (draw, asset).

        Of the variance of returns that the `instruments` predict, VR1 is the share that risk premia
        explain and VR2 the share that they leave. The model lags the instruments itself.
        """
        self._groups["variance_ratios"] = self._results.premia(prior_scale).variance_ratios(
            instruments
        )
        return self._groups["variance_ratios"]

    def rolling_ols(self, window: int = 60) -> xr.DataArray:
        """Least squares on the `window` dates up to each date, over (date, asset, state)."""
        return self._results.rolling_ols(window)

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

    def log_predictive(self, returns: Any, factors: Any, *, seed: int = 0) -> xr.Dataset:
        """Log densities of the returns after the sample, each given its factors and all before it.

        Returns `score` over (date, asset), and the Monte Carlo `error` of each asset's total. Of
        two variants fitted to the same sample, the one with the larger total predicted better.
        """
        scores = forecast.log_predictive(self._specification, self._groups, returns, factors, seed)
        self._groups["log_predictive"] = scores
        return scores

    def prior_sensitivity(
        self,
        factor: float = 5.0,
        *,
        draws: int | None = None,
        warmup: int | None = None,
        checkpoint: PathLike | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Refit with the prior's variances multiplied and divided by `factor`, and show what moved.

        There are four refits, by default each as long as this one. They add .1 to .4 to the name of
        the `checkpoint`. A shift is the root mean square change of a path, in posterior deviations.
        """
        require_between("factor", factor, 1)
        settings = self.settings | {
            k: v for k, v in {"draws": draws, "warmup": warmup}.items() if v is not None
        }
        schedule = Schedule(**{n: settings[n] for n in Schedule.__dataclass_fields__ if n != "ess"})

        def measure(fit: ConditionalFactorFit) -> dict[str, float]:
            moved = sensitivity.compare(fit.paths, fit.alpha_test(), self.paths, self.alpha_test())
            return moved | {"worst R-hat": float(fit._groups["diagnostics"]["r_hat"].max())}

        rows = {"base": measure(self)}
        for number, (label, case) in enumerate(sensitivity.cases(self._specification, factor), 1):
            own = None if checkpoint is None else f"{checkpoint}.{number}"
            parts = sample_groups(case, schedule, self.settings["sampler"], own, progress)
            rows[label] = measure(ConditionalFactorFit(*parts))
            del parts  # or two refits would be in memory at once
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("prior")
        self._groups["sensitivity"] = table.to_xarray().assign_attrs(factor=float(factor))
        return table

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

    def _tables(self) -> list[Table]:
        return [*tables.main(self._results), self._parameter_table()]

    def _exports(self) -> list[Table]:
        return tables.exports(self._results)

    def _sections(self) -> list[Section]:
        from jaxdapm.families.betas.report import sections

        return sections.sections(self._results)
