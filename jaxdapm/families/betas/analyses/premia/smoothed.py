"""The paper's premia: each date's returns on draws of the smoothed betas, under a prior.

They describe what was earned at each date. Those betas have seen the return and the prior shrinks
every date, so their average is no estimate of the expected premium.
"""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.errors import require_between
from jaxdapm.families.betas.analyses import draws
from jaxdapm.families.betas.analyses.premia import ratios
from jaxdapm.families.betas.analyses.premia.checks import require_cross_section
from jaxdapm.families.betas.inputs.specification import Specification
from jaxdapm.families.betas.maths.premia import smoothed
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.results.labelling import labelled, moments_and_band


class SmoothedPremia:
    """The posterior of every date's cross-sectional regression."""

    @in_float64
    def __init__(
        self, specification: Specification, groups: Mapping[str, xr.Dataset], scale: float
    ) -> None:
        require_cross_section(specification)
        require_between("prior_scale", scale)
        self._specification, self._groups = specification, groups
        betas = groups["path_draws"]["paths"].isel(state=slice(1, -1))
        problem, each_chain = jax.device_put(specification.problem()), betas.sizes["draw"]
        keys = jax.random.split(jax.random.key(0), betas.sizes["chain"] * each_chain)
        self._batches, parts = draws.batches(len(keys)), []
        for number in range(self._batches[-1].stop):  # a draw at a time, as each needs all assets
            chain, draw = divmod(number, each_chain)
            own = draws.pooled(betas.isel(chain=[chain], draw=[draw]).compute())
            found = smoothed.regress(keys[number][None], problem, own, float(scale))
            parts.append(jax.device_get(found))
        self._sections = jax.tree.map(lambda *each: np.concatenate(each), *parts)
        self._premia = self._sections.premia.reshape(-1, *self._sections.premia.shape[2:])
        self._dates = specification.returns.index[1:]
        self._names = ["alpha", *specification.factors.columns]

    def by_date(self) -> xr.Dataset:
        """mean, sd, lower and upper over (date, state). The state "alpha" is the intercept."""
        summary = moments_and_band(self._premia) | {"mean": self._sections.mean.mean(axis=0)}
        coords = {"date": self._dates, "state": self._names}
        return labelled(summary, dict.fromkeys(summary, tuple(coords)), coords)

    def averages(self) -> pd.DataFrame:
        """The posterior of the average over the dates that have any return."""
        used = self._specification.returns.notna().any(axis=1).to_numpy()[1:]
        means = self._sections.mean.mean(axis=0)[used]
        columns = moments_and_band(self._premia[:, used].mean(axis=1)) | {
            "mean": means.mean(axis=0),
            "fama_macbeth_se": means.std(axis=0, ddof=1) / np.sqrt(len(means)),
            "factor_mean": np.array([np.nan, *self._specification.factors.iloc[1:][used].mean()]),
        }
        return pd.DataFrame(columns, pd.Index(self._names, name="state"))

    def intercept_test(self, error: bool) -> pd.Series:
        """The log Bayes factor for γ₀[t] = 0 (E.17), or its Monte Carlo error."""
        logs = [draws.log_mean(self._sections.log_bayes_factor[at])[0] for at in self._batches]
        both = draws.log_mean(np.stack(logs), self._groups["posterior"].sizes["chain"])
        return pd.Series(both[error], self._dates, name="intercept")

    def variance_ratios(self, instruments: Any) -> xr.Dataset:
        """Draws of VR1 and VR2."""
        returns = self._specification.returns.to_numpy()[1:]
        basis = ratios.bases(self._specification, instruments, ~np.isnan(returns))
        premia, earned = self._sections.premia[:, 0, :, 1:], []
        for at, betas in draws.paths_by_assets(self._groups, slice(1, -1)):
            paid = np.einsum("dtf,dtfa->dta", premia, betas[: len(premia), :-1])
            earned.append(ratios.project(paid, basis[..., at]))
        found = ratios.shares(ratios.project(returns, basis), np.concatenate(earned, axis=-1))
        return ratios.label(self._specification, found, "draw")
