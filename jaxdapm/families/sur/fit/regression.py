"""The fitted factor model with correlated errors."""

import functools
from typing import Any, Literal

import pandas as pd
import xarray as xr

from jaxdapm.errors import ConvergenceWarning, InputError, require_between
from jaxdapm.families.sur.analyses import evidence
from jaxdapm.families.sur.analyses.alphas import MULTIPLE, AlphaTest
from jaxdapm.families.sur.analyses.prediction import Posterior
from jaxdapm.families.sur.inputs import checks
from jaxdapm.families.sur.inputs.specification import Specification
from jaxdapm.families.sur.report import findings, tables
from jaxdapm.inference.evidence import Evidence
from jaxdapm.inference.sampler import require_seed
from jaxdapm.notes import keeps_warnings, warn
from jaxdapm.results import phrases
from jaxdapm.results.fit import Fit
from jaxdapm.results.pointwise import Pointwise
from jaxdapm.results.report import Section
from jaxdapm.results.tables import Table


class SURFit(Fit):
    """The posterior of a `SURModel`.

    `posterior` holds `alpha`, `beta`, `residual_scale` (the root of Ω's diagonal) and `nu`. The
    evidence needs runs of its own, as does a test of the alphas under the model's prior: each is
    computed when first asked for, and from then on is part of the fit and is saved with it.
    """

    _kind = "sur"
    _title = "Factor model with correlated errors"
    _parameter_names = tables.PARAMETERS

    @keeps_warnings
    def evidence(self) -> Evidence:
        """The log marginal likelihood by Chib's method, with its numerical standard error."""
        if "evidence" not in self._groups:
            self._groups["evidence"] = evidence.of_model(self._specification, self.settings)
        found = Evidence(**self._scalars("evidence"))
        _warn_unless(found.reliable)
        return found

    @keeps_warnings
    def alpha_test(
        self, prior: Literal["sharpe", "model"] | None = None, *, sharpe_multiple: float = MULTIPLE
    ) -> pd.Series:
        """The log Bayes factor in favour of zero alphas, beside the GRS test.

        Both take the factors to be traded, but for those that the model names as `nontraded`.

        Args:
            prior: by default the model's `alpha_prior`. "sharpe" is exact, uses all dates, and
                judges mean returns under either law of the errors. "model" compares marginal
                likelihoods; a weak prior is first trained, and `training` says on how many dates.
            sharpe_multiple: for "sharpe", the multiple of the factors' Sharpe ratio that alphas
                would be expected to allow, if there were any.
        """
        model = self._specification
        if not model.intercept:
            raise InputError("This fit has no alphas to test. Fit the model with intercept=True.")
        require_between("sharpe_multiple", sharpe_multiple, 1, 1e6)
        chosen = checks.alpha_prior(prior or model.alpha_prior, model.prior, model.nontraded, True)
        exact = chosen == "sharpe"
        if not exact and sharpe_multiple != MULTIPLE:
            raise InputError('sharpe_multiple belongs to another prior. Add prior="sharpe".')
        for doubt in self._alphas.doubts(exact):
            warn(doubt)
        return self._alphas.result(sharpe_multiple) if exact else self._under_own_prior()

    def scale_matrix(self) -> xr.DataArray:
        """Draws of Ω. It is the errors' covariance; with Student-t errors that is ν Ω / (ν − 2)."""
        return self._draws.scale_matrix()

    def log_likelihood(self) -> xr.DataArray:
        """The log density of each date's observed returns, over (chain, draw, date)."""
        return self._draws.log_likelihood()

    @keeps_warnings
    def log_predictive(self, returns: Any, factors: Any) -> pd.Series:
        """log p(returns | factors, fitted sample) of each new date's observed returns.

        It warns of dates whose density rests on a few draws, and is then likely to be too low.
        """
        returns, factors = checks.new_sample(self._specification, returns, factors)
        return self._draws.log_predictive(returns, factors, self.settings["seed"])

    @keeps_warnings
    def predict(self, factors: Any, *, seed: int = 0) -> xr.DataArray:
        """Returns from the predictive law given `factors`, over (chain, draw, date, asset)."""
        require_seed(seed)
        return self._draws.predict(checks.new_factors(self._specification, factors), seed)

    def plot(self) -> Any:
        """Each asset's alpha and betas, with 90% intervals."""
        from jaxdapm.families.sur.report import plots

        return plots.coefficients(tables.coefficient_frame(self.posterior))

    def _findings(self) -> list[str]:
        return findings.of_regression(self._specification, self.posterior, self._alphas)

    def _coefficients(self) -> Table:
        model = self._specification
        period = phrases.period(model.returns.index)
        return tables.coefficient_table(self.posterior, model.grid, period)

    def _main_table(self) -> Table:
        return tables.leading_rows(self._coefficients())

    def _tables(self) -> list[Table]:
        model = self._specification
        found = [self._coefficients()]
        if len(model.grid or ()) > 1:
            found.append(tables.nu_table(self.posterior, self.settings["nu"]))
        weak = not model.prior.training and model.prior.coef_cov is None
        found.append(tables.evidence_table(self.evidence(), weak))
        if model.intercept:
            found.append(self._alpha_table())
            if self._alphas.parts.spanning.free_alphas:
                found.append(tables.sensitivity_table(self._alphas))
        return found

    def _alpha_table(self) -> Table:
        if self._specification.alpha_prior == "sharpe":
            return tables.sharpe_table(self._alphas)
        try:
            evidence.tested(self._specification).family()
        except InputError as error:
            return tables.grs_table(self._alphas.classical, str(error))
        return tables.own_prior_table(self._under_own_prior(), self._alphas, self._specification)

    def _sections(self) -> list[Section]:
        from jaxdapm.families.sur.report import sections

        return sections.sections(self.settings, self._tables(), self.log_likelihood())

    def _pointwise(self) -> Pointwise:
        return self._draws.pointwise()

    @functools.cached_property
    def _specification(self) -> Specification:
        return Specification.restore(self._groups, self.settings)

    @functools.cached_property
    def _alphas(self) -> AlphaTest:
        model = self._specification
        return AlphaTest(model.returns, model.factors, model.nontraded)

    def _under_own_prior(self) -> pd.Series:
        if "alpha_test" not in self._groups:
            self._groups["alpha_test"] = evidence.of_zero_alphas(self._specification, self.settings)
        test = self._scalars("alpha_test")
        _warn_unless(test.pop("reliable"))
        return pd.Series(test, name="zero alphas")

    @property
    def _draws(self) -> Posterior:
        whitener = self._groups["scale_draws"]["whitener"]
        return Posterior(self._specification, self.posterior, whitener)

    def _scalars(self, group: str) -> dict[str, Any]:
        return {str(name): value.item() for name, value in self._groups[group].items()}


def _warn_unless(reliable: bool) -> None:
    if not reliable:
        warn(tables.UNRELIABLE, ConvergenceWarning)
