"""The risk-price model as users meet it."""

import warnings
from typing import Any, Literal

from jaxdapm.errors import DataWarning, require_between, require_choice, require_count
from jaxdapm.families.prices.analyses.estimation import closed_form, sample_groups
from jaxdapm.families.prices.fit.point import RiskPriceFit
from jaxdapm.families.prices.fit.posterior import RiskPricePosterior
from jaxdapm.families.prices.inputs.checks import Names, specify
from jaxdapm.families.prices.inputs.identification import FirstPass
from jaxdapm.families.prices.maths import estimators
from jaxdapm.files import PathLike
from jaxdapm.inference.runtime.resources import require_memory
from jaxdapm.inference.sampler import Schedule, require_seed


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
        prior_scale: for `sample`, the prior deviation of a standardised price or beta.
    """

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
        prior_scale: float = 2.5,
    ) -> None:
        require_between("prior_scale", prior_scale)
        self._specification, self._notes = specify(
            returns, states, kernel, prices, units, priced, forecasting
        )
        self._first_pass = FirstPass.of(self._specification)
        self._prior_scale = float(prior_scale)

    def fit(
        self,
        *,
        method: Literal["ols", "fgls", "4ols", "4fgls", "lml", "mle"] = "fgls",
        covariance: Literal["multistage", "shanken", "robust", "bootstrap"] = "multistage",
        resamples: int = 1000,
        seed: int = 0,
    ) -> RiskPriceFit:
        """Estimate in closed form.

        Args:
            method: three-stage "ols" or "fgls"; "4ols" or "4fgls", which estimate the betas again;
                "lml", one scoring step on the likelihood; or "mle", with an unrestricted Σₑ.
            covariance: the standard errors. "multistage" are the paper's, for residuals that are
                homoskedastic and uncorrelated across assets. "shanken" allows correlation, and
                "robust" and "bootstrap" heteroskedasticity too.
            resamples, seed: of the bootstrap.
        """
        specification = self._specification
        require_choice("covariance", covariance, (*estimators.ANALYTIC, "bootstrap"))
        exponential = specification.kernel == "exponential"
        estimators.require_supported(method, covariance, exponential, specification.balanced)
        require_count("resamples", resamples, 20)
        require_seed(seed)
        if method not in ("ols", "4ols"):
            self._first_pass.require_residuals(f'method="{method}"')
        if method == "mle":
            self._first_pass.require_full_covariance()
            covariance = "shanken" if covariance == "multistage" else covariance
        settings: dict[str, Any] = {"method": method, "covariance": covariance}
        if covariance == "bootstrap":
            settings |= {"resamples": int(resamples), "seed": int(seed)}
            size = len(self._first_pass.betas) * (2 * specification.states.shape[1] + 2)
            require_memory(24 * resamples * size, "Lower resamples.")
        cautions = self._warn()
        groups = specification.groups() | {
            "estimates": closed_form(specification, **settings),
            "zero_beta_test": self._first_pass.zero_beta_test(covariance).to_xarray(),
        }
        settings |= specification.settings | {"cautions": cautions}
        return RiskPriceFit(groups, settings, self._notes)

    def sample(
        self,
        *,
        draws: int = 1000,
        warmup: int = 500,
        chains: int = 4,
        seed: int = 0,
        thin: int = 1,
        checkpoint: PathLike | None = None,
        progress: bool | None = None,
    ) -> RiskPricePosterior:
        """Draw from the posterior by NUTS, with normal shocks and a diagonal Σₑ.

        Args:
            draws: draws kept from each chain.
            warmup: steps of each chain that tune the sampler and are discarded.
            thin: steps between kept draws.
            checkpoint: a file to save progress to. If it exists, the run resumes from it.
            progress: whether to show a bar; by default only in a terminal or a notebook.
        """
        specification, schedule = self._specification, Schedule(draws, warmup, chains, seed, thin)
        self._first_pass.require_residuals("the likelihood")
        notes = (*self._notes, *self._warn())
        groups, settings = sample_groups(
            specification, self._prior_scale, schedule, checkpoint, progress
        )
        return RiskPricePosterior(groups, settings, notes)._checked()

    def _warn(self) -> list[str]:
        cautions = self._first_pass.cautions()
        for caution in cautions:
            warnings.warn(caution, DataWarning, stacklevel=3)
        return cautions
