"""`jaxdapm prices`."""

import warnings
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from jaxdapm.cli.base import CHAIN_OPTIONS, Flag, Sampling
from jaxdapm.cli.inputs import Input, excess
from jaxdapm.errors import DataWarning, InputError

Names = Annotated[list[str] | None, Parameter(consume_multiple=True, negative="")]


@dataclass
class Prices(Sampling):
    """Estimate prices of risk that move with lagged states: a dynamic Fama-MacBeth.

    Args:
        returns: File of returns, a column an asset.
        states: File of states, each dated when it is realised.
        risk_free: Column of either file to subtract from the returns. It stays a state only if
            --priced or --forecasting names it, and is never a factor of the benchmark.
        kernel: The exponential kernel is for log returns, and needs --units.
        prices: Dynamic, constant with VAR innovations, or static as in Fama-MacBeth.
        units: Of the returns.
        take_logs: Turn simple returns and the risk-free rate into log returns first.
        priced: States whose innovations are risk factors. By default all.
        forecasting: States whose lags move the prices of risk. By default all.
        method: An estimator in closed form, or nuts for the posterior.
        covariance: Standard errors. By default multistage, the paper's, which take residuals to be
            uncorrelated across assets.
        resamples: Of the bootstrap. By default 1000.
        benchmark: File of factors, whose Fama-MacBeth fit the pricing errors are compared with.
        prior_scale: For nuts, the prior deviation of a standardised price or beta. By default 2.5.
    """

    name = "prices"

    returns: Input
    _: KW_ONLY
    states: Input
    risk_free: str | None = None
    kernel: Literal["affine", "exponential"] = "affine"
    prices: Literal["dynamic", "constant", "static"] = "dynamic"
    units: Literal["percent", "decimal"] | None = None
    take_logs: Flag = False
    priced: Names = None
    forecasting: Names = None
    method: Literal["ols", "fgls", "4ols", "4fgls", "lml", "mle", "nuts"] = "fgls"
    covariance: Literal["multistage", "shanken", "robust", "bootstrap"] | None = None
    resamples: int | None = None
    benchmark: Input | None = None
    prior_scale: float | None = None

    def estimate(self) -> Any:
        from jaxdapm.data.labels.names import matching
        from jaxdapm.families.prices.model import RiskPriceModel

        self._require_relevant()
        returns, states = self._frames()
        choices = self._given("kernel", "prices", "units", "priced", "forecasting", "prior_scale")
        model = RiskPriceModel(returns, states, **choices)
        if self.method == "nuts":
            return model.sample(**self.sampling_options())
        options = self._given("method", "covariance", "resamples", "seed")
        if self.benchmark is None:
            return model.fit(**options)
        factors = self.benchmark.load(self.start, self.end)
        if self.risk_free:
            factors = factors.drop(columns=matching(self.risk_free, factors.columns))
        static = RiskPriceModel(returns, factors, prices="static", **self._given("kernel", "units"))
        # Only the benchmark's fitted values are used, and a weak factor does them no harm.
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            benchmark = static.fit(method="ols")
        return model.fit(**options)._against(benchmark)

    def _require_relevant(self) -> None:
        """Refuse an option that would be ignored."""
        if self.method == "nuts":
            unused, remedy = ["covariance", "resamples", "benchmark"], "use another method"
        else:
            unused, remedy = [*CHAIN_OPTIONS, "prior_scale"], "use the method nuts"
        self._refuse_unused(unused, f"the method {self.method}", remedy)
        if self.covariance != "bootstrap":
            self._refuse_unused(["resamples"], "analytic errors", "add --covariance bootstrap")
        if self.take_logs and self.units is None:
            raise InputError("take_logs needs the units: give --units percent or --units decimal.")

    def _frames(self) -> tuple[Any, Any]:
        """Excess returns, and the states."""
        from jaxdapm.data.frames.transforms import log_returns
        from jaxdapm.data.labels.names import matching

        returns, states = (each.load(self.start, self.end) for each in (self.returns, self.states))
        named = [*(self.priced or ()), *(self.forecasting or ())]
        rate = matching(self.risk_free, states.columns) if self.risk_free else []
        table = states.copy()
        if self.take_logs:
            returns = log_returns(returns, units=str(self.units))
            for name in rate:
                table[name] = log_returns(states[name], units=str(self.units))
        returns, rest = excess(returns, table, self.risk_free)
        return returns, states if any(matching(name, rate) for name in named) else rest
