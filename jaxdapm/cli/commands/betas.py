"""`jaxdapm betas`."""

from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field
from typing import Annotated, Any, Literal

from cyclopts import Parameter

from jaxdapm.cli.base import Flag, Sampling
from jaxdapm.cli.inputs import Input
from jaxdapm.cli.risk_free import RiskFree
from jaxdapm.cli.scheduler import connected
from jaxdapm.errors import InputError, require_count

Law = Annotated[Literal["ar1", "random-walk", "constant"], Parameter(group="Model")]
_MODEL, _ANALYSES = Parameter(group="Model"), Parameter(group="Further analyses")
_TESTS, _SAMPLING = Parameter(group="Tests and premia"), Parameter(group="Sampling")


def _numbers(settings: dict[str, Any]) -> dict[str, Any]:
    """Text from the command line, "0.5" or "1,3,2", as numbers. The prior refuses what is left."""
    parsed = {}
    for name, value in settings.items():
        if isinstance(value, str):
            with suppress(ValueError):
                numbers = [int(n) if n.isdecimal() else float(n) for n in value.split(",")]
                value = numbers if len(numbers) > 1 else numbers[0]
        parsed[name.replace("-", "_")] = value
    return parsed


@dataclass
class Betas(Sampling):
    """Fit alphas, betas and volatilities that move over time, and test the alphas.

    Args:
        returns: File of returns, a column an asset.
        factors: File of factors.
        risk_free: Column of either file, or a file, to subtract from the returns.
        alpha: How alphas move.
        betas: How betas move.
        volatility: How log variances move.
        errors: Law of the errors.
        prior: The default, which scales with the data, or the paper's.
        hyperparameters: Settings of the prior, such as --hyperparameters.level 1 3 2. By
            default the prior's own.
        sampler: The joint one draws all of an asset's coefficients at once. NUTS is far slower,
            and serves as a check.
        warmup: Steps of each chain that tune the sampler. By default 400, or 1000 with --draws or
            another sampler.
        thin: Steps between draws. By default 1, or 2 with --draws or the joint sampler.
        keep_paths: Whole draws of the paths to keep, for tests and forecasts. By default 128, or
            400 with --draws or another sampler.
        precision: Of the passes over the dates. Single is faster, above all on a consumer GPU.
        scheduler: Address of a Dask scheduler, whose workers run the blocks of assets. By default
            they run here.
        sharpe_ratio: Yearly Sharpe ratio that scales the alphas which the tests expect. By
            default the factors' own, held between 0.4 and 1.5.
        alpha_test: The test by date. The two others are Savage-Dickey tests, and slower.
        premia: From betas known the date before, or the paper's from smoothed betas.
        restriction: Values to test jointly at each date, such as --restriction.Mkt-RF 1. By
            default none.
        instruments: File of predictors, for the variance ratios.
        holdout: Leave this many last dates out of the fit, and score its predictions of them.
        forecast: Forecast this many dates after the sample. By default none.
        future_factors: File of factors after the sample, to forecast returns.
        backtest: Score betas and volatilities as they could have been known from this date on,
            such as 2000-01. By default none.
        refit: Dates between the backtest's refits.
        window: Dates in the rolling regressions that the backtest is scored against.
        sensitivity: Refit under four scaled priors, and show what moved.
    """

    name = "betas"

    returns: Input
    _: KW_ONLY
    factors: Input
    risk_free: RiskFree = None
    alpha: Law = "ar1"
    betas: Law = "ar1"
    volatility: Law = "ar1"
    errors: Annotated[Literal["normal", "student"], _MODEL] = "normal"
    prior: Annotated[Literal["shrinkage", "conjugate"], _MODEL] = "shrinkage"
    hyperparameters: Annotated[dict[str, Any], _MODEL] = field(default_factory=dict)
    sampler: Annotated[Literal["gibbs", "joint", "nuts"], _SAMPLING] = "gibbs"
    keep_paths: Annotated[int | None, _SAMPLING] = None
    precision: Annotated[Literal["double", "single"], _SAMPLING] = "double"
    scheduler: Annotated[str | None, _SAMPLING] = None
    sharpe_ratio: Annotated[float | None, _TESTS] = None
    alpha_test: Annotated[Literal["sharpe", "savage-dickey", "paper"], _TESTS] = "sharpe"
    premia: Annotated[Literal["predictive", "smoothed"], _TESTS] = "predictive"
    restriction: Annotated[dict[str, float], _ANALYSES] = field(default_factory=dict)
    instruments: Annotated[Input | None, _ANALYSES] = None
    holdout: Annotated[int, _ANALYSES] = 0
    forecast: Annotated[int | None, _ANALYSES] = None
    future_factors: Annotated[Input | None, _ANALYSES] = None
    backtest: Annotated[str | None, _ANALYSES] = None
    refit: Annotated[int, _ANALYSES] = 60
    window: Annotated[int, _ANALYSES] = 60
    sensitivity: Annotated[Flag, _ANALYSES] = False

    def estimate(self) -> Any:
        from jaxdapm.families.betas import ConditionalFactorModel, check_analyses, named_prior

        tables = self._excess(self.risk_free, factors=self.factors, returns=self.returns)
        returns, factors = tables["returns"], tables["factors"]
        require_count("holdout", self.holdout, 0)
        common = returns.index.intersection(factors.index)
        if self.holdout and self.holdout >= len(common):
            raise InputError(f"holdout is {self.holdout}, and there are only {len(common)} dates.")
        model = ConditionalFactorModel(
            returns.loc[: common[-self.holdout - 1]] if self.holdout else returns,
            factors,
            prior=named_prior(self.prior, _numbers(self.hyperparameters)),
            alpha=self.alpha,
            betas=self.betas,
            volatility=self.volatility,
            errors=self.errors,
        )

        shown = self._given("alpha_test", "premia", "sharpe_ratio")
        later: dict[str, dict[str, Any]] = {"report_with": shown}
        refits = {"checkpoint": self.resume_path(), "progress": not self.quiet}
        if self.restriction:
            rows, values = [*self.restriction], [*self.restriction.values()]
            later["restriction_test"] = {"weights": rows, "value": values}
        if self.instruments:
            later["variance_ratios"] = {
                "instruments": self.instruments.load(self.start, self.end),
                "method": self.premia,
            }
        if self.holdout:
            first = common[-self.holdout]
            held = {"returns": returns.loc[first:], "factors": factors.loc[first:]}
            later["log_predictive"] = held | {"seed": self.seed}
        if self.forecast is not None or self.future_factors:
            future = self.future_factors.load() if self.future_factors else None
            later["forecast"] = {"horizon": self.forecast, "factors": future, "seed": self.seed}
        if self.backtest is not None:
            lengths = self._given("refit", "window", "seed")
            later["backtest"] = {"start": self.backtest} | lengths | refits
        else:
            self._warn_unused(["refit", "window"], "a run with no backtest", "give --backtest")
        if self.sensitivity:
            later["prior_sensitivity"] = {"method": self.alpha_test} | refits
        check_analyses(model, later)  # now, so that a slip does not cost the run

        options = self.sampling_options()
        with connected(self.scheduler) as client:
            options |= self._given("sampler", "keep_paths", "precision")
            fit = model.sample(client=client, **options)
        for method, arguments in later.items():
            getattr(fit, method)(**arguments)
        return fit
