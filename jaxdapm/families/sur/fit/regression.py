"""The fitted factor model with correlated errors."""

import functools
import warnings
from typing import Any

import pandas as pd
import xarray as xr

from jaxdapm.errors import ConvergenceWarning, InputError
from jaxdapm.families.sur.analyses import evidence
from jaxdapm.families.sur.analyses.prediction import Posterior
from jaxdapm.families.sur.inputs import checks
from jaxdapm.families.sur.inputs.specification import Specification
from jaxdapm.families.sur.report import tables
from jaxdapm.inference.evidence import Evidence
from jaxdapm.inference.sampler import require_seed
from jaxdapm.results.fit import Fit
from jaxdapm.results.pointwise import Pointwise
from jaxdapm.results.report import Section
from jaxdapm.results.tables import Table


class SURFit(Fit):
    """The posterior of a `SURModel`.

    `posterior` holds `alpha`, `beta`, `residual_scale` (the root of Ω's diagonal) and `nu`. The
    evidence and the test of the alphas need runs of their own: each is computed when first asked
    for, and from then on is part of the fit and is saved with it.
    """

    _kind = "sur"
    _title = "Factor model with correlated errors"

    def evidence(self) -> Evidence:
        """The log marginal likelihood by Chib's method, with its numerical standard error."""
        if "evidence" not in self._groups:
            self._groups["evidence"] = evidence.of_model(self._specification, self.settings)
        found = Evidence(**self._scalars("evidence"))
        _warn_unless(found.reliable)
        return found

    def alpha_test(self) -> pd.Series:
        """The log Bayes factor in favour of zero alphas, beside the GRS test.

        A weak prior favours zero alphas whatever the data. So if the fit has neither `training` nor
        a `coef_cov`, the first dates train a prior for this test; `training` says how many did.
        """
        if "alpha_test" not in self._groups:
            self._groups["alpha_test"] = evidence.of_zero_alphas(self._specification, self.settings)
        test = self._scalars("alpha_test")
        _warn_unless(test.pop("reliable"))
        return pd.Series(test, name="zero alphas")

    def scale_matrix(self) -> xr.DataArray:
        """Draws of Ω. It is the errors' covariance; with Student-t errors that is ν Ω / (ν − 2)."""
        return self._draws.scale_matrix()

    def log_likelihood(self) -> xr.DataArray:
        """The log density of each date's observed returns, over (chain, draw, date)."""
        return self._draws.log_likelihood()

    def log_predictive(self, returns: Any, factors: Any) -> pd.Series:
        """log p(returns | factors, fitted sample) of each new date's observed returns.

        It warns of dates whose density rests on a few draws, and is then likely to be too low.
        """
        returns, factors = checks.new_sample(self._specification, returns, factors)
        return self._draws.log_predictive(returns, factors, self.settings["seed"])

    def predict(self, factors: Any, *, seed: int = 0) -> xr.DataArray:
        """Returns from the predictive law given `factors`, over (chain, draw, date, asset)."""
        require_seed(seed)
        return self._draws.predict(checks.new_factors(self._specification, factors), seed)

    def plot(self) -> Any:
        """Each asset's alpha and betas, with 90% intervals."""
        from jaxdapm.families.sur.report import plots

        return plots.coefficients(tables.coefficient_frame(self.posterior))

    def _tables(self) -> list[Table]:
        found = [tables.coefficient_table(self.posterior)]
        if len(self.settings["nu"] or ()) > 1:
            found.append(tables.nu_table(self.posterior, self.settings["nu"]))
        weak = not self.settings["training"] and self._specification.prior.coef_cov is None
        found.append(tables.evidence_table(self.evidence(), weak))
        if self.settings["intercept"]:
            try:
                evidence.tested(self._specification).family()
            except InputError as error:
                found.append(tables.grs_table(evidence.classical(self._specification), str(error)))
            else:
                found.append(tables.alpha_table(self.alpha_test()))
        return found

    def _sections(self) -> list[Section]:
        from jaxdapm.families.sur.report import sections

        return sections.sections(self.settings, self._tables(), self.log_likelihood())

    def _pointwise(self) -> Pointwise:
        return self._draws.pointwise()

    @functools.cached_property
    def _specification(self) -> Specification:
        return Specification.restore(self._groups, self.settings)

    @property
    def _draws(self) -> Posterior:
        whitener = self._groups["scale_draws"]["whitener"]
        return Posterior(self._specification, self.posterior, whitener)

    def _scalars(self, group: str) -> dict[str, Any]:
        return {str(name): value.item() for name, value in self._groups[group].items()}


def _warn_unless(reliable: bool) -> None:
    if not reliable:
        warnings.warn(tables.UNRELIABLE, ConvergenceWarning, stacklevel=3)
