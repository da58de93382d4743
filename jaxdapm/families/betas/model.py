"""The conditional factor model as users meet it."""

from typing import Any, Literal

import jax
import pandas as pd
import xarray as xr

from jaxdapm.data.frames.align import align
from jaxdapm.data.frames.checks import require_full_rank, require_returns
from jaxdapm.data.frames.convert import as_frame
from jaxdapm.data.frames.slips import check_factors
from jaxdapm.errors import InputError, require_choice, require_count
from jaxdapm.families.betas.analyses import estimation
from jaxdapm.families.betas.analyses.evidence import restrictions
from jaxdapm.families.betas.analyses.prediction import backtest, forecast
from jaxdapm.families.betas.analyses.premia import checks
from jaxdapm.families.betas.analyses.results import Shown
from jaxdapm.families.betas.fit import ConditionalFactorFit
from jaxdapm.families.betas.inputs import priors
from jaxdapm.families.betas.inputs.specification import Specification
from jaxdapm.families.betas.maths.simulate import appendix_a
from jaxdapm.files import PathLike
from jaxdapm.inference.runtime import process
from jaxdapm.inference.runtime.devices import placed
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.sampler import require_seed
from jaxdapm.kernels.autoregression import LAWS
from jaxdapm.notes import keeps_warnings
from jaxdapm.results.labelling import labelled
from jaxdapm.results.provenance import recorded

Law = Literal["ar1", "random-walk", "constant"]


def _suits_gpu(model: Any, chains: int = 4, checkpoint: PathLike | None = None, **_: Any) -> bool:
    return estimation.suits_gpu(model._specification, chains, checkpoint)


class ConditionalFactorModel:
    """Factor regressions whose alphas, betas and volatilities move over time.

        y[i,t] = α[i,t] + β[i,t]′ F[t] + exp(h[i,t] / 2) ε[i,t]
        s[t]   = m + δ (s[t−1] − m) + τ η[t]        for each of α, each β, and h

    Args:
        returns: excess returns, a column an asset, in any units. NaN marks a missing return.
        factors: a column a factor, with no value missing.
        prior: a `ShrinkagePrior` or a `ConjugatePrior`, or its name for its defaults.
        alpha, betas, volatility: the laws of motion of α, β and h.
        errors: the law of ε. Student-t errors have unit variance, and each asset has its own ν.
    """

    @recorded
    @keeps_warnings
    def __init__(
        self,
        returns: Any,
        factors: Any,
        *,
        prior: priors.Prior | Literal["shrinkage", "conjugate"] = "shrinkage",
        alpha: Law = "ar1",
        betas: Law = "ar1",
        volatility: Law = "ar1",
        errors: Literal["normal", "student"] = "normal",
    ) -> None:
        process.prepare()
        laws = {"alpha": alpha, "betas": betas, "volatility": volatility}
        for name, law in laws.items():
            require_choice(name, law, LAWS)
        require_choice("errors", errors, ("normal", "student"))
        if not isinstance(prior, priors.Prior):
            prior = priors.named_prior(prior, {})
        returns = as_frame(returns, "returns", prefix="asset")
        factors = as_frame(factors, "factors", prefix="factor")
        for name in {"alpha", "log_variance"} & set(factors.columns):
            raise InputError(f"A factor cannot be called {name!r}, which names a state. Rename it.")
        if "joint" in returns.columns:
            raise InputError("An asset cannot be called 'joint', which names a test. Rename it.")
        training = getattr(prior, "training", 0)
        data = align(
            {"returns": returns, "factors": factors},
            allow_missing={"returns"},
            allow_empty={"returns"},
            min_dates=training + max(12, 5 * (factors.shape[1] + 1)),
        )
        whole = priors.long_enough(data["returns"], factors.shape[1], training)
        returns, factors = whole.iloc[training:], data["factors"].iloc[training:]
        require_returns(returns, "returns")
        require_full_rank(factors, "factors")
        check_factors(returns, factors)
        self._specification = Specification(
            returns,
            factors,
            priors.to_settings(prior) | laws | {"errors": errors},
            prior._resolve(whole, data["factors"]),
        )
        self._specification.problem()  # refuses an asset with no risk of its own now, not later
        self._notes = data.notes
        if training:
            self._notes += (f"The first {training} of these dates only trained the prior.",)

    @staticmethod
    @in_float64
    def simulate(
        *, dates: int = 200, assets: int = 1, seed: int = 0
    ) -> tuple[pd.DataFrame, pd.DataFrame, xr.DataArray]:
        """Returns, factors and the true paths, from the design of the paper's Appendix A."""
        require_count("dates", dates)
        require_count("assets", assets)
        require_seed(seed)
        sample = jax.device_get(appendix_a(jax.random.key(seed), dates, assets))
        returns = as_frame(sample.returns, "returns", prefix="asset")
        factors = as_frame(sample.factors, "factors", prefix="factor")
        coords = Specification(returns, factors, {}, {}).coords
        truth = labelled({"paths": sample.paths.swapaxes(1, 2)}, {"paths": tuple(coords)}, coords)
        return returns, factors, truth["paths"]

    @recorded
    @keeps_warnings
    @placed(_suits_gpu)
    def sample(
        self,
        *,
        draws: int | None = None,
        ess: int | None = None,
        warmup: int | None = None,
        chains: int = 4,
        seed: int = 0,
        thin: int | None = None,
        keep_paths: int | None = None,
        sampler: Literal["gibbs", "joint", "nuts"] = "gibbs",
        checkpoint: PathLike | None = None,
        progress: bool | None = None,
        client: Any = None,
        precision: Literal["double", "single"] = "double",
        device: Any = None,
    ) -> ConditionalFactorFit:
        """Draw from the posterior. By default each asset runs until it has converged.

        Args:
            draws: draws kept from each chain, for a run of fixed length.
            ess: the effective draws that every parameter is to have; by default 400.
            warmup: steps of each chain that tune the sampler and are discarded; by default 400, or
                1,000 with `draws` or another sampler.
            thin: steps between draws; by default 1, or 2 with `draws` or the joint sampler.
            keep_paths: how many whole draws of the paths to keep, for tests and forecasts; by
                default 128, or 400 with `draws` or another sampler. The paths' means and deviations
                use every step.
            sampler: "joint" draws all of an asset's coefficients at once, and all assets together.
                "nuts" is far slower, and serves as an independent check.
            checkpoint: a file to save progress to, beside a folder of that name with ".blocks". If
                it exists, the run resumes from it.
            progress: whether to show a bar; by default only in a terminal or a notebook.
            client: a `dask.distributed.Client`, whose workers then run the blocks of assets.
            precision: of the passes over the dates. Parameters and sums are always in double.
            device: "cpu", "gpu" or a name such as "gpu:1". By default a GPU only for a large panel.
        """
        lengths = {"warmup": warmup, "thin": thin, "keep_paths": keep_paths}
        sampler, schedule = estimation.plan(  # type: ignore[assignment]
            sampler, checkpoint, draws, ess, chains=chains, seed=seed, **lengths
        )
        process.warn_if_late()
        groups, settings = estimation.sample_groups(
            self._specification, schedule, sampler, checkpoint, progress, client, precision
        )
        return ConditionalFactorFit(groups, settings, self._notes)._checked()

    @keeps_warnings
    def backtest(
        self,
        *,
        start: Any = None,
        refit: int | None = 60,
        window: int = 60,
        draws: int = 300,
        warmup: int = 300,
        chains: int = 2,
        seed: int = 0,
        checkpoint: PathLike | None = None,
        progress: bool | None = None,
    ) -> backtest.Backtest:
        """Betas and volatilities as they could have been known, against rolling OLS and Vasicek's.

        Each refit sets the prior's scales and samples the parameters on the dates before it. A
        filter then takes in each new return until the next.

        Args:
            start: the first date to predict, such as "2000-01"; by default the sample's middle.
            refit: dates between refits; None to fit once.
            window: of the rolling regressions that the model is scored against.
            draws, warmup, chains: of each refit.
            checkpoint: each refit saves its progress to this name, with a suffix of its own.
        """
        steps = backtest.plan(
            self._specification, start, refit, window, draws, warmup, chains, seed
        )
        return backtest.result(backtest.run(self._specification, steps, checkpoint, progress))


def check_analyses(model: ConditionalFactorModel, analyses: dict[str, dict[str, Any]]) -> None:
    """Refuse now what the fit's methods would refuse, given their arguments by method name."""
    given = model._specification
    if asked := analyses.get("restriction_test"):
        restrictions.parse(asked["weights"], asked["value"], given.states[:-1])
    if asked := analyses.get("variance_ratios"):
        checks.lagged_instruments(given, asked["instruments"])
        if asked["method"] == "predictive":
            checks.require_entrants(given)
    if asked := analyses.get("report_with"):
        Shown(**asked).checked()
    if asked := analyses.get("backtest"):
        backtest.plan(given, asked["start"], asked["refit"], asked["window"])
    if asked := analyses.get("log_predictive"):
        forecast.held_out(given, asked["returns"], asked["factors"])
    if asked := analyses.get("forecast"):
        forecast.horizon_dates(given, asked["horizon"], asked["factors"])
