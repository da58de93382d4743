"""The labelled results of the cross-sectional step, and Ferson and Harvey's variance ratios."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from scipy.linalg import orth

from jaxdapm.data.frames.align import align
from jaxdapm.data.frames.checks import require_full_rank
from jaxdapm.data.frames.convert import as_frame
from jaxdapm.errors import InputError, require_between
from jaxdapm.families.betas.analyses import draws
from jaxdapm.families.betas.inputs.specification import Specification
from jaxdapm.families.betas.maths import cross_section
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.results.labelling import labelled, moments_and_band


def has_cross_section(specification: Specification) -> bool:
    """Whether there are more assets than premia and an intercept."""
    return specification.returns.shape[1] > specification.factors.shape[1] + 1


def require_cross_section(specification: Specification) -> None:
    if not has_cross_section(specification):
        factors = specification.factors.shape[1]
        raise InputError(
            f"Risk premia on {factors} factors need at least {factors + 2} assets, and there are "
            f"{specification.returns.shape[1]}."
        )


def lagged_instruments(specification: Specification, instruments: Any) -> pd.DataFrame:
    """Z[t−1] for each date t of the sample but the first, and NaN where it is not known."""
    require_cross_section(specification)
    inputs = {"returns": specification.returns, "instruments": instruments}
    inputs["instruments"] = as_frame(instruments, "instruments", prefix="instrument")
    known = align(inputs, allow_missing={"returns"}, consecutive=False)["instruments"]
    lagged = known.reindex(specification.returns.index).shift().iloc[1:]
    require_full_rank(lagged, "instruments")
    return lagged


class Premia:
    """The posterior of every date's cross-sectional regression."""

    @in_float64
    def __init__(
        self, specification: Specification, groups: Mapping[str, xr.Dataset], scale: float
    ) -> None:
        require_cross_section(specification)
        require_between("prior_scale", scale)
        self._specification = specification
        self._betas = draws.pooled(groups["path_draws"]["paths"])[:, :, 1:-1]
        problem = specification.problem()
        keys = jax.random.split(jax.random.key(0), len(self._betas))
        self._batches = draws.batches(len(keys))
        parts = [
            jax.device_get(cross_section.regress(keys[at], problem, self._betas[at], float(scale)))
            for at in self._batches
        ]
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

    def intercept_test(self) -> tuple[pd.Series, pd.Series]:
        """The log Bayes factor for γ₀[t] = 0 (E.17), and its Monte Carlo error."""
        logs = np.stack(
            [draws.log_mean(self._sections.log_bayes_factor[at])[0] for at in self._batches]
        )
        value, error = draws.log_mean(logs)
        return pd.Series(value, self._dates, name="intercept"), pd.Series(
            error, self._dates, name="intercept"
        )

    def variance_ratios(self, instruments: Any) -> xr.Dataset:
        """Draws of VR1, (F.22) over (F.20), and of VR2, (F.23) over (F.20), by (draw, asset)."""
        lagged = lagged_instruments(self._specification, instruments)
        returns = self._specification.returns.iloc[1:]
        premia = self._sections.premia[:, 0, :, 1:]
        ratios = np.full((2, len(premia), returns.shape[1]), np.nan)
        for asset, y in enumerate(returns.to_numpy().T):
            used = ~np.isnan(y) & lagged.notna().all(axis=1).to_numpy()
            if used.sum() < lagged.shape[1] + 2:
                continue
            z = lagged.to_numpy()[used] / lagged.std().to_numpy()
            # The variance of a projection is the sum of squares of its orthonormal coordinates.
            basis = orth(z - z.mean(axis=0))
            total = y[used] @ basis
            earned = (
                np.sum(premia * self._betas[: len(premia), :-1, :, asset], axis=2)[:, used] @ basis
            )
            ratios[..., asset] = np.sum(np.square([earned, total - earned]), axis=2) / (
                total @ total
            )
        named = dict(zip(("VR1", "VR2"), ratios, strict=True))
        return labelled(
            named, dict.fromkeys(named, ("asset",)), {"asset": returns.columns}, ("draw",)
        )
