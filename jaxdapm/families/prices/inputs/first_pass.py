"""Each asset's time-series regression, and what it shows before any price is estimated.

The betas of the later stages use Λ, and have no normal limit when a factor's betas are zero.
"""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, stats

from jaxdapm.data.labels.names import listed
from jaxdapm.errors import InputError
from jaxdapm.families.prices.inputs.identification import Identification
from jaxdapm.families.prices.inputs.specification import Specification

_EXACT = 1e-6
"""A residual this small, beside its column, is rounding."""


@dataclass(frozen=True)
class FirstPass:
    """Each asset's regression on Z and û, in NumPy, so that refusals come before compilation.

    Attributes:
        design: (1, the forecasters, û), centred and scaled; a beta's scale changes no test.
        inverse: the columns for û of each asset's inverse Gram matrix.
        residuals: as shares of each asset's deviation, and zero where a return is missing.
        spanned: the assets that are exact combinations of the states and their lags.
    """

    specification: Specification
    design: np.ndarray
    observed: np.ndarray
    inverse: np.ndarray
    betas: np.ndarray
    residuals: np.ndarray
    spanned: list[str]

    @classmethod
    def of(cls, specification: Specification) -> "FirstPass":
        panel, assets = specification.panel(), specification.returns.columns
        returns, factors = np.asarray(panel.returns), len(specification.priced)
        observed = np.broadcast_to(
            True if panel.observed is None else panel.observed, returns.shape
        )
        lagged = np.c_[np.ones(len(returns)), _standard(np.c_[panel.forecasters, panel.controls])]
        shocks = _standard(panel.factors - lagged @ linalg.lstsq(lagged, panel.factors)[0])
        whole = np.c_[lagged, shocks]
        gram = np.tensordot(observed, whole[:, :, None] * whole[:, None], (0, 0))
        if (singular := np.linalg.eigvalsh(gram)[:, 0] < 1e-14 * len(whole)).any():
            raise InputError(
                f"The states are collinear over the dates of {listed(assets[singular])}. Leave out "
                "such assets, or the state that does not move on their dates."
            )
        returns = returns / specification.returns.std().to_numpy()

        def regress(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            inverse = np.linalg.inv(gram[:, columns][:, :, columns])
            slopes = np.einsum("iab,ia->ib", inverse, returns.T @ whole[:, columns])
            residuals = observed * (returns - whole[:, columns] @ slopes.T)
            return inverse[:, :, -factors:], slopes[:, -factors:], residuals

        spanned = assets[regress(np.arange(whole.shape[1]))[2].std(axis=0) < _EXACT]
        used = np.r_[: 1 + panel.forecasters.shape[1], lagged.shape[1] : whole.shape[1]]
        return cls(specification, whole[:, used], observed, *regress(used), list(spanned))

    @property
    def _freedom(self) -> np.ndarray:
        return self.observed.sum(axis=0) - self.design.shape[1]

    @property
    def _variance(self) -> np.ndarray:
        """Scaled so that a squared t statistic has mean 1, since thousands of them are summed."""
        return np.maximum((self.residuals**2).sum(axis=0), _EXACT**2) / (self._freedom - 2)

    @functools.cached_property
    def identification(self) -> Identification:
        specification, factors = self.specification, self.betas.shape[1]
        return Identification.of(
            specification.returns.loc[specification.dates].to_numpy(),
            self.design[:, :-factors],
            self.design[:, -factors:],
            specification.priced,
            specification.intercept,
        )

    def zero_beta_test(self, covariance: str) -> pd.DataFrame:
        """For each factor, the test that all its betas are zero, or with an intercept equal."""
        assets, factors = self.betas.shape
        spread = np.diagonal(self.inverse[:, -factors:], axis1=1, axis2=2)
        own = not self.specification.intercept
        if own and covariance == "multistage":
            statistic = (self.betas**2 / (spread * self._variance[:, None])).sum(axis=0)
        elif own and covariance in ("robust", "bootstrap") and 2 * assets <= self._freedom.min():
            statistic = np.array([self._robust_statistic(j, spread[:, j]) for j in range(factors)])
        else:
            return self.identification.tests(heteroskedastic=covariance != "shanken")
        index = pd.Index(self.specification.priced, name="factor")
        p_value = stats.chi2.sf(statistic, assets)
        return pd.DataFrame({"statistic": statistic, "df": assets, "p_value": p_value}, index)

    def _robust_statistic(self, factor: int, spread: np.ndarray) -> float:
        """With residuals under the null, without which a test of many betas rejects too often."""
        weights = self.observed * (self.design @ self.inverse[:, :, factor].T)
        influence = weights * (self.residuals + weights * self.betas[:, factor] / spread)
        # The influences sum to the betas, so β′ V⁻¹ β is the fit of a column of ones on them.
        return float((influence @ linalg.lstsq(influence, np.ones(len(influence)))[0]).sum())

    def noise_share(self, feasible: bool) -> float:
        """How much of B Γ B′ is error in the betas, for the combination of factors with the most.

        Stage three shrinks that combination's price by about this share.
        """
        return 1 / max(float(linalg.eigvalsh(*self._spread_and_noise(feasible))[0]), 1.0)

    def noisiest(self, feasible: bool) -> str:
        """The factor whose betas, given the others, hold the largest share of noise."""
        spread, noise = self._spread_and_noise(feasible)
        return self.specification.priced[np.argmax(np.diag(noise) * np.diag(np.linalg.inv(spread)))]

    def _spread_and_noise(self, feasible: bool) -> tuple[np.ndarray, np.ndarray]:
        deviation = self.specification.returns.std().to_numpy()
        root = np.sqrt(self.observed.sum(axis=0) / self._variance) if feasible else deviation
        betas, factors = root[:, None] * self.betas, self.betas.shape[1]
        if self.specification.intercept:
            ones = root / deviation
            betas = betas - np.outer(ones, ones @ betas / (ones @ ones))
        noise = np.tensordot(root**2 * self._variance, self.inverse[:, -factors:], 1)
        return betas.T @ betas, noise

    def require_residuals(self, purpose: str) -> None:
        """Refuse an asset whose weight would be infinite."""
        if self.spanned:
            raise InputError(
                f"The states explain the return of {listed(self.spanned)} exactly, and {purpose} "
                'divides by the residual variance. Leave it out, or use method="ols".'
            )

    def require_full_covariance(self, method: str) -> None:
        """Refuse a panel whose Σₑ is singular, for "mle", or whose returns' covariance is."""
        (dates, assets), freedom = self.residuals.shape, self._freedom[0]
        if assets >= freedom:
            raise InputError(
                f'method="{method}" estimates all covariances of the {assets} assets, and needs '
                f"more than {assets + dates - freedom} dates; there are {dates}. Use "
                'method="fgls" or "lml".'
            )
        columns, others = self.residuals, "other returns and the states"
        if method == "gls":
            columns = columns + self.design[:, -self.betas.shape[1] :] @ self.betas.T
            others = "other returns"
        diagonal = np.abs(np.diag(np.linalg.qr(columns, mode="r")))
        if (dependent := diagonal < _EXACT * dates**0.5).any():
            raise InputError(
                f"The return of {listed(self.specification.returns.columns[dependent])} is a "
                f'combination of {others}, which method="{method}" cannot take. Leave it out.'
            )


def _standard(columns: np.ndarray) -> np.ndarray:
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)


def explosive(specification: Specification) -> list[str]:
    """A caution if the VAR of the states is not stable."""
    if specification.prices == "static":
        return []
    states = _standard(specification.states.to_numpy())
    transition = linalg.lstsq(states[:-1] - states[:-1].mean(axis=0), states[1:])[0].T
    roots, vectors = np.linalg.eig(transition)
    largest = np.abs(roots).argmax()
    if abs(roots[largest]) < 1:
        return []
    name = specification.states.columns[np.abs(vectors[:, largest]).argmax()]
    return [
        f"The VAR of the states is explosive: its largest root is {abs(roots[largest]):.4f}, "
        f"mostly in {name!r}. Inference assumes stationary states: difference or detrend it."
    ]
