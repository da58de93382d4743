"""Whether the factors price the assets: over the sample, and date by date."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from scipy import special

from jaxdapm.data.labels.periods import periods_per_year
from jaxdapm.errors import require_between
from jaxdapm.families.betas.analyses import draws
from jaxdapm.families.betas.analyses.prediction import one_step
from jaxdapm.families.betas.inputs.specification import Specification
from jaxdapm.families.betas.maths.evidence import classical, correlation
from jaxdapm.families.betas.maths.evidence.regimes import Alternative, Regimes
from jaxdapm.results.labelling import moments_and_band, normal_band

MULTIPLES = np.array([1.25, 1.5, 2, 3])
"""By how much alphas would raise the best Sharpe ratio, as in Barillas and Shanken (2018)."""

DURATIONS = {np.inf: 0.7, 20: 0.15, 5: 0.15}
"""The mean length of a regime in years, and its prior probability."""

USUAL_SHARPE = (0.4, 1.5)
"""The default is held to this range. A factor that is no return may have any mean, or none."""

_ASSETS_AT_ONCE = 128
_FEW_ASSETS, _FEW_RETURNS = 50, 100_000

View = Callable[[Regimes], np.ndarray]


def require_sharpe(sharpe_ratio: float | None) -> None:
    if sharpe_ratio is not None:
        require_between("sharpe_ratio, which is per year,", sharpe_ratio, 0.001, 100)


def annual_sharpe(factors: pd.DataFrame, sharpe_ratio: float | None) -> float:
    """The one given, or that of the factors' best portfolio. Undated rows count as months."""
    require_sharpe(sharpe_ratio)
    if sharpe_ratio is not None:
        return float(sharpe_ratio)
    ratios = (factors.mean() / factors.std()).to_numpy()
    square = ratios @ np.linalg.solve(factors.corr(), ratios)
    return float(np.clip(np.sqrt(square * (periods_per_year(factors.index) or 12)), *USUAL_SHARPE))


def alternative(dates: pd.Index, sharpe: float) -> Alternative:
    """For one series: its squared information ratio averages (c² − 1) times the squared Sharpe."""
    per_year = periods_per_year(dates) or 12
    years, weights = np.array(list(DURATIONS.items())).T
    return Alternative((MULTIPLES**2 - 1) * sharpe**2 / per_year, years * per_year, weights)


def jointly(z: Float[np.ndarray, "date asset"], prior: Alternative) -> Regimes:
    """All assets at once. Their independent combinations share what one asset alone would earn."""
    white = correlation.whiten(z)
    worth = correlation.independence(white)
    listed = np.count_nonzero(z) / np.count_nonzero(z.any(axis=1))
    return Regimes(white, prior._replace(sizes=prior.sizes / (worth * listed), pooling=worth))


class Mispricing:
    """The tests of one fit. Each is computed once, and its Monte Carlo error only if asked for."""

    def __init__(
        self,
        specification: Specification,
        groups: Mapping[str, xr.Dataset],
        over_time: draws.OverTime,
    ) -> None:
        self._specification, self._groups, self._over_time = specification, groups, over_time
        self._found: dict[tuple[View, float, bool], np.ndarray] = {}
        self._kept: dict[tuple[float, bool], list[list[Regimes]]] = {}

    def overall(self, sharpe_ratio: float | None) -> pd.DataFrame:
        """A row an asset, and "joint"."""
        sharpe = annual_sharpe(self._specification.factors, sharpe_ratio)
        value, error = (self._value(Regimes.log_bayes_factor, sharpe, e) for e in (False, True))
        index = pd.Index([*self._specification.returns.columns, "joint"], name="asset")
        columns = {"log_bayes_factor": value, "se": error, "probability": special.expit(value)}
        usual, name = self._classical
        frame = pd.DataFrame(columns | self._average_alphas | usual, index)
        frame.attrs = {"sharpe_ratio": sharpe, "classical": name}
        return frame

    def joint(self, sharpe: float) -> float:
        """The joint log Bayes factor alone."""
        prior = alternative(self._specification.returns.index, sharpe)
        return jointly(self._surprises, prior).log_bayes_factor().item()

    def joint_by_date(self, sharpe: float) -> pd.Series:
        """The joint log odds of zero alphas at each date alone, given all dates."""
        dates = self._specification.returns.index
        return pd.Series(
            jointly(self._surprises, alternative(dates, sharpe)).smoothed()[:, 0], dates
        )

    def by_date(self, sharpe_ratio: float | None, smoothed: bool, error: bool) -> pd.DataFrame:
        """The log Bayes factors of the listed assets and of "joint", or their errors."""
        sharpe = annual_sharpe(self._specification.factors, sharpe_ratio)
        values = self._value(Regimes.smoothed if smoothed else Regimes.filtered, sharpe, error)
        listed = self._specification.listed
        listed = pd.concat([listed, listed.any(axis=1).rename("joint")], axis=1)
        frame = pd.DataFrame(values, listed.index, listed.columns).where(listed)
        return frame.rename_axis(columns=self._specification.returns.columns.name)

    def _value(self, view: View, sharpe: float, error: bool) -> np.ndarray:
        if (view, sharpe, error) not in self._found:
            tests = self._tests(sharpe, error)
            values = [np.concatenate(list(map(view, blocks)), axis=-1) for blocks in tests]
            self._found[view, sharpe, error] = draws.spread(values) if error else values[0]
        return self._found[view, sharpe, error]

    def _tests(self, sharpe: float, error: bool) -> Iterable[Iterable[Regimes]]:
        """For all draws, or for each run of them: the assets' tests in blocks, and the joint one.

        Every view starts from these, so those of the latest prior are kept if the assets are few.
        """
        prior = alternative(self._specification.returns.index, sharpe)

        def blocks(z: np.ndarray) -> Iterator[Regimes]:
            for first in range(0, z.shape[1], _ASSETS_AT_ONCE):
                yield Regimes(z[:, first : first + _ASSETS_AT_ONCE], prior)
            yield jointly(z, prior)

        tests = map(blocks, self._replicates(one_step.REPLICATES) if error else [self._surprises])
        if self._specification.returns.size > _FEW_RETURNS or len(self._surprises.T) > _FEW_ASSETS:
            return tests
        if (sharpe, error) not in self._kept:
            self._kept = {key: kept for key, kept in self._kept.items() if key[0] == sharpe}
            self._kept[sharpe, error] = list(map(list, tests))
        return self._kept[sharpe, error]

    def _replicates(self, runs: int) -> Iterator[np.ndarray]:
        for law in one_step.motions(self._specification, self._groups["posterior"], runs):
            yield one_step.surprises(self._specification, law)

    @cached_property
    def _surprises(self) -> Float[np.ndarray, "date asset"]:
        return next(self._replicates(1))

    @cached_property
    def _average_alphas(self) -> dict[str, np.ndarray]:
        """Over each asset's own dates, and then over the assets, allowing for their correlation."""
        listed = self._specification.listed.to_numpy()
        shares = listed / listed.sum(axis=0)
        each = moments_and_band(self._over_time.moments[0, :, 0])
        mean = np.sum(self._groups["paths"]["mean"].isel(state=0).to_numpy() * shares, axis=0)
        sd = np.linalg.norm(correlation.unit_columns(self._surprises) @ each["sd"]) / len(mean)
        lower, upper = normal_band(mean.mean(), sd)
        return {
            "average_alpha": np.append(mean, mean.mean()),
            "lower": np.append(each["lower"], lower),
            "upper": np.append(each["upper"], upper),
        }

    @cached_property
    def _classical(self) -> tuple[dict[str, np.ndarray], str]:
        returns, loadings = self._specification.returns.to_numpy(), self._specification.loadings
        estimate, variance, _ = self._specification.least_squares
        t = estimate[0] / np.sqrt(variance[0])
        p = 2 * special.stdtr(np.sum(~np.isnan(returns), axis=0) - loadings.shape[1], -abs(t))
        joint = classical.grs(returns, loadings[:, 1:]) or classical.mean_square(
            p, np.nan_to_num(returns - loadings @ estimate[:-1])
        )
        columns = {
            "classical_p": np.append(p, joint.p),
            "classical_statistic": np.append(t, joint.statistic),
            "ols_alpha": np.append(estimate[0], estimate[0].mean()),
        }
        return columns, joint.name
