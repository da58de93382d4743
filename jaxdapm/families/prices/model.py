"""The risk-price model and Fama and MacBeth's regressions, as users meet them."""

from collections.abc import Mapping
from typing import Any, Literal

from jaxdapm.errors import InputError, require_between, require_choice
from jaxdapm.families.prices.analyses import diagnosis, two_pass
from jaxdapm.families.prices.analyses.cross_section import CrossSection
from jaxdapm.families.prices.analyses.estimation import closed_form, sample_groups
from jaxdapm.families.prices.fit.point import RiskPriceFit
from jaxdapm.families.prices.fit.posterior import RiskPricePosterior
from jaxdapm.families.prices.fit.two_pass import FamaMacBethFit
from jaxdapm.families.prices.inputs import options
from jaxdapm.families.prices.inputs.checks import Names, specify
from jaxdapm.families.prices.inputs.first_pass import FirstPass
from jaxdapm.families.prices.inputs.two_pass import specify_two_pass
from jaxdapm.families.prices.maths.estimators import WEIGHTS
from jaxdapm.files import PathLike
from jaxdapm.inference.runtime import process
from jaxdapm.inference.runtime.devices import placed
from jaxdapm.inference.sampler import Schedule
from jaxdapm.notes import keeps_warnings, warn
from jaxdapm.results.provenance import recorded


class RiskPriceModel:
    """Prices of risk that are affine in lagged states (Adrian, Crump and Moench 2011).

        X[t+1] = ζ + Φ X[t] + v[t+1]
        R[t+1] = B′(λ0 + Λ1 X[t]) + B′ v[t+1] + e[t+1]

    Args:
        returns: excess returns, a column an asset. NaN marks a missing return.
        states: a column a state, dated when it is realised; the model takes the lags itself.
        kernel: "exponential" takes log returns, and subtracts ½(β′Σᵥβ + σ²) from their mean.
        prices: "constant" sets Λ1 = 0; "static" also sets Φ = 0, as Fama and MacBeth do.
        units: of the returns. The exponential kernel requires them.
        priced: the states whose innovations are risk factors. By default all.
        forecasting: the states whose lags move the prices of risk. By default all.
        intercept: whether all returns also earn a constant zero-beta rate.
        prior_scale: for `sample`, the prior deviation of a standardised price or beta.
    """

    @recorded
    @keeps_warnings
    def __init__(
        self,
        returns: Any,
        states: Any,
        *,
        kernel: Literal["affine", "exponential"] = "affine",
        prices: Literal["dynamic", "constant", "static"] = "dynamic",
        units: Literal["percent", "decimal"] | None = None,
        priced: Names = None,
        forecasting: Names = None,
        intercept: bool = False,
        prior_scale: float = 2.5,
    ) -> None:
        require_between("prior_scale", prior_scale)
        self._specification, self._notes = specify(
            returns, states, kernel, prices, units, priced, forecasting, intercept
        )
        process.prepare()
        self._first_pass = FirstPass.of(self._specification)
        self._prior_scale = float(prior_scale)

    @recorded
    @keeps_warnings
    def fit(
        self,
        *,
        method: Literal["ols", "fgls", "gls", "4ols", "4fgls", "lml", "ml", "mle"] = "fgls",
        covariance: Literal[
            "misspecification", "multistage", "shanken", "robust", "bootstrap"
        ] = "misspecification",
        lags: int = 0,
        debias: bool | None = None,
        resamples: int = 1000,
        seed: int = 0,
    ) -> RiskPriceFit:
        """Estimate in closed form.

        Args:
            method: three-stage "ols", "fgls" (by residual variances) or "gls" (by the returns'
                covariance); "4ols" or "4fgls", which estimate the betas again; "lml", one scoring
                step on the likelihood; or "mle" ("ml"), with an unrestricted Σₑ.
            covariance: the standard errors. The default ones hold under a false model, with any
                correlation and heteroskedasticity, as do the "bootstrap"'s. The others assume a
                true model: "robust" nothing more, "shanken" constant variances, and "multistage",
                the paper's, also residuals that are uncorrelated across assets.
            lags: Newey and West's, for the default errors.
            debias: whether to remove the bias that noisy betas give the prices. By default if
                there are a hundred assets or more, and more than dates.
            resamples, seed: of the bootstrap.
        """
        specification, first_pass = self._specification, self._first_pass
        chosen = "mle" if method == "ml" else method
        settings = options.settle(first_pass, chosen, covariance, lags, debias, resamples, seed)
        findings = self._examine(WEIGHTS[chosen], settings["debias"])
        groups = specification.groups() | {
            "estimates": closed_form(specification, **settings),
            "zero_beta_test": first_pass.zero_beta_test(settings["covariance"]).to_xarray(),
        }
        settings |= specification.settings | findings._asdict()
        return RiskPriceFit(groups, settings, self._notes)

    @recorded
    @keeps_warnings
    @placed(suits_gpu=False)
    def sample(
        self,
        *,
        draws: int | None = None,
        ess: int | None = None,
        warmup: int = 500,
        chains: int = 4,
        seed: int = 0,
        thin: int = 1,
        sampler: Literal["nuts"] = "nuts",
        checkpoint: PathLike | None = None,
        progress: bool | None = None,
        device: Any = None,
    ) -> RiskPricePosterior:
        """Draw from the posterior of a true model with normal shocks and a diagonal Σₑ.

        Args:
            draws: draws kept from each chain. By default until converged, from 1,000.
            ess: without `draws`, the effective draws to aim for in every parameter: by default 400.
            warmup: steps of each chain that tune the sampler and are discarded.
            thin: steps between kept draws.
            sampler: NUTS is the only one.
            checkpoint: a file to save progress to. If it exists, the run resumes from it.
            progress: whether to show a bar; by default only in a terminal or a notebook.
            device: "cpu", "gpu" or a name such as "gpu:1". By default the CPU, where these narrow
                chains are faster.
        """
        specification = self._specification
        require_choice("sampler", sampler, ("nuts",))
        schedule = Schedule.asked(
            draws, ess, first=1000, warmup=warmup, chains=chains, seed=seed, thin=thin
        )
        if specification.intercept:
            raise InputError("The posterior has no zero-beta rate. Use fit(), or intercept=False.")
        self._first_pass.require_residuals("the likelihood")
        findings = self._examine("fgls", debiased=False)
        groups, settings = sample_groups(
            specification, self._prior_scale, schedule, checkpoint, progress
        )
        groups["least_squares"] = closed_form(specification)[["prices", "prices_se"]]
        for caution in diagnosis.understated(groups["estimates"], groups["least_squares"]):
            warn(caution)
        return RiskPricePosterior(groups, settings | findings._asdict(), self._notes)._checked()

    def _examine(self, weights: str, debiased: bool) -> diagnosis.Findings:
        section = CrossSection(self._specification, weights, lags=0)
        findings = diagnosis.examine(self._first_pass, section, debiased)
        for caution in findings.cautions:
            warn(caution)
        return findings


@recorded
@keeps_warnings
def fama_macbeth(
    returns: Any,
    factors: Any = None,
    *,
    window: int | None = 60,
    characteristics: Mapping[str, Any] | Any = None,
    lags: int = 6,
    intercept: bool = True,
    min_dates: int | None = None,
    characteristic_lag: int = 1,
) -> FamaMacBethFit:
    """Regress each date's returns on betas and characteristics, and average the slopes.

    Args:
        returns: excess returns, a column an asset. NaN marks a missing return.
        factors: a column a factor. None, to use characteristics alone.
        window: a date's betas come from so many dates before it. None for the full sample.
        characteristics: by name, a table like `returns` or a series with a value an asset; or one
            frame with a column a characteristic and rows indexed by date and asset.
        lags: Newey and West's.
        intercept: whether the cross-sections have a constant.
        min_dates: the returns that an asset needs for its betas. By default two fifths of the
            window, so 24 of 60, and 24 in the full sample.
        characteristic_lag: a return is matched with the characteristics of so many dates before.
            Give 0 if they are lagged already.
    """
    specification, notes = specify_two_pass(
        returns, factors, characteristics, window, lags, intercept, min_dates, characteristic_lag
    )
    groups, findings, skipped = two_pass.estimate(specification)
    for caution in findings.cautions:
        warn(caution)
    return FamaMacBethFit(groups, specification.settings | findings._asdict(), notes + skipped)
