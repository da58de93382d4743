"""`jaxdapm prices`."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

from jaxdapm.cli import lists, risk_free
from jaxdapm.cli.base import CHAIN_OPTIONS, Flag, Sampling
from jaxdapm.cli.inputs import Input
from jaxdapm.cli.lists import Names
from jaxdapm.cli.risk_free import RiskFree
from jaxdapm.errors import InputError
from jaxdapm.notes import muted


@dataclass
class Prices(Sampling):
    """Estimate prices of risk that move with lagged states: a dynamic Fama-MacBeth.

    Args:
        returns: File of returns, a column an asset.
        states: File of states, each dated when it is realised.
        risk_free: Column of either file, or a file, to subtract from the returns. It is a state
            only if --priced or --forecasting names it, and never a factor of the benchmark.
        kernel: The exponential kernel is for log returns, and needs --units.
        prices: Dynamic, constant with VAR innovations, or static as in Fama-MacBeth.
        units: Of the returns. By default not needed.
        take_logs: Turn simple returns and the risk-free rate into log returns first.
        priced: States whose innovations are risk factors. By default all.
        forecasting: States whose lags move the prices of risk. By default all.
        intercept: Estimate a zero-beta rate, which all returns earn.
        method: An estimator in closed form, or nuts for the posterior. ml is mle.
        sampler: Draw from the posterior, as the method nuts does. By default no draws.
        draws: Draws to keep from each chain. By default until converged, from 1000.
        warmup: Steps of each chain that tune the sampler. By default 500.
        thin: Steps between kept draws. By default 1.
        covariance: Standard errors. By default misspecification, which hold under a false model
            and correlated residuals. The paper's are multistage.
        lags: Newey and West's, for the default errors. By default 0.
        debias: Remove the bias that noisy betas give the prices. By default if there are a hundred
            assets or more, and more than dates.
        resamples: Of the bootstrap. By default 1000.
        benchmark: File of factors, whose Fama-MacBeth fit the pricing errors are compared with.
        prior_scale: For nuts, the prior deviation of a standardised price or beta. By default 2.5.
    """

    name = "prices"

    returns: Input
    _: KW_ONLY
    states: Input
    risk_free: RiskFree = None
    kernel: Literal["affine", "exponential"] = "affine"
    prices: Literal["dynamic", "constant", "static"] = "dynamic"
    units: Literal["percent", "decimal"] | None = None
    take_logs: Flag = False
    priced: Names = None
    forecasting: Names = None
    intercept: Flag = False
    method: Literal["ols", "fgls", "gls", "4ols", "4fgls", "lml", "ml", "mle", "nuts"] = "fgls"
    sampler: Literal["nuts"] | None = None
    covariance: (
        Literal["misspecification", "multistage", "shanken", "robust", "bootstrap"] | None
    ) = None
    lags: int | None = None
    debias: bool | None = None
    resamples: int | None = None
    benchmark: Input | None = None
    prior_scale: float | None = None

    def estimate(self) -> Any:
        from jaxdapm.data.labels.names import matching
        from jaxdapm.families.prices import RiskPriceModel

        self._require_relevant()
        returns, states, rate = self._frames()
        choices = self._given("kernel", "prices", "units", "intercept", "prior_scale")
        choices |= {n: lists.columns(getattr(self, n), states) for n in ("priced", "forecasting")}
        model = RiskPriceModel(returns, states, **choices)
        if self._sampled:
            return model.sample(**self.sampling_options())
        options = self._given("method", "covariance", "lags", "debias", "resamples", "seed")
        fit = model.fit(**options)
        if self.benchmark is None:
            return fit
        factors = self.benchmark.load(self.start, self.end)
        if rate is not None:
            factors = factors.drop(columns=matching(rate.name, factors.columns))
        shared = self._given("kernel", "units", "intercept")
        static = RiskPriceModel(returns, factors, prices="static", **shared)
        # Only the benchmark's fitted values are used, and a weak factor does them no harm.
        with muted():
            benchmark = static.fit(method="ols", debias=False)
        return fit.against(benchmark)

    @property
    def _sampled(self) -> bool:
        return "nuts" in (self.method, self.sampler)

    def _require_relevant(self) -> None:
        if self._sampled:
            unused = ["covariance", "lags", "debias", "resamples", "benchmark"]
            unused += ["method"] * (self.method != "nuts")
            self._warn_unused(unused, "NUTS", "estimate in closed form")
        else:
            unused = [*CHAIN_OPTIONS, "prior_scale"]
            self._warn_unused(unused, f"the method {self.method}", "add --sampler nuts")
            if self.covariance != "bootstrap":
                unused = ["resamples", "seed"]
                self._warn_unused(unused, "analytic errors", "add --covariance bootstrap")
        if self.take_logs and self.units is None:
            raise InputError("take_logs needs the units: give --units percent or --units decimal.")

    def _frames(self) -> tuple[Any, Any, Any]:
        """Excess returns, the states, and the risk-free rate or None."""
        from jaxdapm.data.frames.transforms import log_returns
        from jaxdapm.data.labels.names import matching

        tables, rate = self._separate(self.risk_free, states=self.states, returns=self.returns)
        subtracted = rate
        if self.take_logs:
            tables["returns"] = log_returns(tables["returns"], units=str(self.units))
            subtracted = None if rate is None else log_returns(rate, units=str(self.units))
        states, returns = risk_free.excess(tables, subtracted).values()
        named = lists.columns([*(self.priced or ()), *(self.forecasting or ())], states) or ()
        if rate is not None and any(matching(name, [rate.name]) for name in named):
            states = self.states.load(self.start, self.end)
            states = states if matching(rate.name, states.columns) else states.join(rate)
        return returns, states, rate
