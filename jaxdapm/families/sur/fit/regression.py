"""The fitted factor model with correlated errors."""

import dataclasses
import functools
import warnings
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from jaxdapm.data.labels.names import listed
from jaxdapm.errors import ConvergenceWarning, InputError
from jaxdapm.families.sur.inputs import checks
from jaxdapm.families.sur.inputs.specification import Specification, comparable
from jaxdapm.families.sur.maths import marginal, predictive
from jaxdapm.families.sur.maths.grs import grs_test
from jaxdapm.families.sur.report import tables
from jaxdapm.inference.evidence import Evidence
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.runtime.resources import require_memory
from jaxdapm.inference.sampler import require_seed
from jaxdapm.results import arviz_bridge
from jaxdapm.results.fit import Fit
from jaxdapm.results.labelling import pooled
from jaxdapm.results.report import Section
from jaxdapm.results.tables import Table

_SHORTEST_RUN, _SHORTEST_WARMUP = 200, 50
_FEWEST_EFFECTIVE_DRAWS = 10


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
            (found,) = self._estimate(
                self._specification, np.ones((1, self._specification.size), bool)
            )
            self._groups["evidence"] = xr.Dataset(found._asdict())
        found = Evidence(**self._scalars("evidence"))
        _warn_unless(found.reliable)
        return found

    def alpha_test(self) -> pd.Series:
        """The log Bayes factor in favour of zero alphas, beside the GRS test.

        A weak prior favours zero alphas whatever the data. So if the fit has neither `training` nor
        a `coef_cov`, the first dates train a prior for this test; `training` says how many did.
        """
        if "alpha_test" not in self._groups:
            model = self._tested_model()
            included = np.ones((2, model.size), bool)
            included[0, 0] = False
            zero, free = self._estimate(model, included)
            log_factor = zero.log_marginal_likelihood - free.log_marginal_likelihood
            statistic, p_value = grs_test(model.returns.to_numpy(), model.factors.to_numpy())
            test = {
                "log_bayes_factor": log_factor,
                "se": np.hypot(zero.se, free.se),
                "probability_zero": special.expit(log_factor),
                "grs": statistic,
                "grs_p_value": p_value,
                "training": model.prior.training,
                "reliable": zero.reliable and free.reliable,
            }
            self._groups["alpha_test"] = xr.Dataset(test)
        test = self._scalars("alpha_test")
        _warn_unless(test.pop("reliable"))
        return pd.Series(test, name="zero alphas")

    @in_float64
    def scale_matrix(self) -> xr.DataArray:
        """Draws of Ω. It is the errors' covariance; with Student-t errors that is ν Ω / (ν − 2)."""
        assets = self._specification.returns.columns.to_numpy()
        self._require_room(len(assets) ** 2)
        values = predictive.scale_matrices(self._draws())
        return self._by_draw("scale_matrix", values, asset=assets, other_asset=assets)

    def log_likelihood(self) -> xr.DataArray:
        """The log density of each date's observed returns, over (chain, draw, date)."""
        return self._log_densities(*self._specification.sample)

    def log_predictive(self, returns: Any, factors: Any) -> pd.Series:
        """log p(returns | factors, fitted sample) of each new date's observed returns.

        It warns of dates whose density rests on a few draws, and is then likely to be too low.
        """
        returns, factors = checks.new_sample(self._specification, returns, factors)
        values = self._new_log_densities(returns, factors)
        effective = 1 / np.sum(special.softmax(values, axis=0) ** 2, axis=0)
        if len(doubtful := returns.index[effective < _FEWEST_EFFECTIVE_DRAWS]):
            message = (
                f"The predictive density at {listed(doubtful)} rests on fewer than "
                f"{_FEWEST_EFFECTIVE_DRAWS} draws, and is probably too low. Raise draws."
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        mean = special.logsumexp(values, axis=0) - np.log(len(values))
        return pd.Series(mean, returns.index, name="log_predictive")

    @in_float64
    def predict(self, factors: Any, *, seed: int = 0) -> xr.DataArray:
        """Returns from the predictive law given `factors`, over (chain, draw, date, asset)."""
        require_seed(seed)
        model, factors = self._specification, checks.new_factors(self._specification, factors)
        self._require_room(len(factors) * model.returns.shape[1])
        values = predictive.returns(jax.random.key(seed), self._draws(), model.regressors(factors))
        dates, assets = factors.index.rename("date"), model.returns.columns.to_numpy()
        return self._by_draw("returns", values, date=dates, asset=assets)

    def to_arviz(self) -> Any:
        """The draws with the pointwise log likelihood, as `arviz.loo` needs."""
        groups = {"posterior": self.posterior, "log_likelihood": self.log_likelihood().to_dataset()}
        fitted = slice(self.settings["training"], None)
        for name in ("observed_data", "constant_data"):
            groups[name] = self._groups[name].isel(date=fitted)
        return arviz_bridge.container(groups)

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
                self._tested_model().family()
            except InputError as error:
                statistic = grs_test(
                    self._specification.returns.to_numpy(), self._specification.factors.to_numpy()
                )
                found.append(tables.grs_table(*statistic, str(error)))
            else:
                found.append(tables.alpha_table(self.alpha_test()))
        return found

    def _sections(self) -> list[Section]:
        from jaxdapm.families.sur.report import sections

        return sections.sections(self.settings, self._tables(), self.log_likelihood())

    @functools.cached_property
    def _specification(self) -> Specification:
        return Specification.restore(self._groups, self.settings)

    def _tested_model(self) -> Specification:
        model = self._specification
        if not model.intercept:
            raise InputError("This fit has no alphas to test. Fit the model with intercept=True.")
        prior = comparable(model.prior, len(model.returns), model.returns.shape[1], model.size - 1)
        return dataclasses.replace(model, prior=prior)

    def _estimate(self, model: Specification, included: np.ndarray) -> list[Evidence]:
        effort = marginal.Effort(
            max(self.settings["draws"] * self.settings["thin"], _SHORTEST_RUN),
            max(self.settings["warmup"], _SHORTEST_WARMUP),
            self.settings["seed"],
        )
        return marginal.repeated(model.family(), included, effort, self.settings["chains"])

    def _scalars(self, group: str) -> dict[str, Any]:
        return {str(name): value.item() for name, value in self._groups[group].items()}

    def _draws(self) -> predictive.Draws:
        posterior = self.posterior
        coefficients = posterior["beta"].to_numpy().swapaxes(2, 3)
        if "alpha" in posterior:
            coefficients = np.concatenate([posterior["alpha"].values[:, :, None], coefficients], 2)
        nu = posterior["nu"].to_numpy() if "nu" in posterior else None
        parts: tuple = coefficients, self._groups["scale_draws"]["whitener"].to_numpy(), nu
        return jax.tree.map(pooled, predictive.Draws(*parts))

    def _by_draw(self, name: str, values: Any, **coords: Any) -> xr.DataArray:
        coords = {dim: self.posterior[dim].to_numpy() for dim in ("chain", "draw")} | coords
        values = np.array(values).reshape([len(labels) for labels in coords.values()])
        return xr.DataArray(values, coords, tuple(coords), name)

    def _require_room(self, numbers_per_draw: int) -> None:
        draws = self.posterior.sizes["chain"] * self.posterior.sizes["draw"]
        require_memory(16 * draws * numbers_per_draw, "Use fewer dates at a time, or fewer draws.")

    @in_float64
    def _log_densities(self, returns: pd.DataFrame, factors: pd.DataFrame) -> xr.DataArray:
        self._require_room(len(returns))
        values = predictive.log_densities(self._draws(), self._specification.data(returns, factors))
        return self._by_draw("returns", values, date=returns.index)

    @in_float64
    def _new_log_densities(self, returns: pd.DataFrame, factors: pd.DataFrame) -> np.ndarray:
        self._require_room(len(returns))
        model, draws = self._specification, self._draws()
        new = model.data(returns, factors)
        if model.grid is not None:
            return np.asarray(predictive.log_densities(draws, new))
        key = jax.random.key(self.settings["seed"])
        return np.asarray(predictive.integrated_log_densities(key, draws, model.family(), new))


def _warn_unless(reliable: bool) -> None:
    if not reliable:
        warnings.warn(tables.UNRELIABLE, ConvergenceWarning, stacklevel=3)
