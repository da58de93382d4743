"""Whether the data identify the prices of risk (Assumption 1).

All of this rests on the betas of the time-series regressions. Those of the later stages use Λ, and
have no normal limit when a factor's betas are zero.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, stats

from jaxdapm.data.labels.names import listed
from jaxdapm.errors import InputError
from jaxdapm.families.prices.inputs.specification import Specification

LEVEL = 0.01
"""A factor is called weak or redundant unless the data reject that at this level."""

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

    @property
    def few_assets(self) -> bool:
        """Whether there are dates enough to estimate correlations across assets."""
        return 2 * len(self.betas) <= self._freedom.min()

    def _residual_root(self) -> np.ndarray | None:
        """R with R′R = Σ e e′, or None where that cannot be estimated or inverted."""
        if not (self.few_assets and self.observed.all()):
            return None
        root = np.asarray(np.linalg.qr(self.residuals, mode="r"))
        return root if np.abs(np.diag(root)).min() > _EXACT * len(self.design) ** 0.5 else None

    def _hotelling(self, statistic: np.ndarray, df: int) -> np.ndarray:
        freedom = self._freedom[0]
        spare = freedom - len(self.betas) + 1
        return stats.f.sf(statistic * spare / (df * freedom), df, spare)

    def _whitened(self, root: np.ndarray) -> np.ndarray:
        return linalg.solve_triangular(root, self.betas, trans="T") * self._freedom[0] ** 0.5

    def zero_beta_test(self, covariance: str) -> pd.DataFrame:
        """For each factor, the Wald test that all its betas are zero."""
        assets, factors = self.betas.shape
        spread = np.diagonal(self.inverse[:, -factors:], axis1=1, axis2=2)
        root = self._residual_root() if covariance == "shanken" else None
        if covariance in ("robust", "bootstrap"):
            statistic = np.array([self._robust_statistic(j, spread[:, j]) for j in range(factors)])
        elif root is None:
            statistic = (self.betas**2 / (spread * self._variance[:, None])).sum(axis=0)
        else:
            statistic = (self._whitened(root) ** 2 / spread).sum(axis=0)
        exact = root is not None
        p_value = self._hotelling(statistic, assets) if exact else stats.chi2.sf(statistic, assets)
        index = pd.Index(self.specification.priced, name="factor")
        return pd.DataFrame({"statistic": statistic, "df": assets, "p_value": p_value}, index)

    def _robust_statistic(self, factor: int, spread: np.ndarray) -> float:
        """With residuals under the null, without which a test of many betas rejects too often."""
        weights = self.observed * (self.design @ self.inverse[:, :, factor].T)
        influence = weights * (self.residuals + weights * self.betas[:, factor] / spread)
        if not self.few_assets:
            return float((self.betas[:, factor] ** 2 / (influence**2).sum(axis=0)).sum())
        # The influences sum to the betas, so β′ V⁻¹ β is the fit of a column of ones on them.
        return float((influence @ linalg.lstsq(influence, np.ones(len(influence)))[0]).sum())

    def _redundant(self, among: np.ndarray) -> list[str]:
        """The factors in a combination whose betas may be zero, by Cragg and Donald's rank test."""
        root, df = self._residual_root(), len(self.betas) - len(among) + 1
        factors = self.betas.shape[1]
        counts = self.observed.sum(axis=0)
        if root is None:
            whitened = self.betas * np.sqrt(counts / len(self.design) / self._variance)[:, None]
        else:
            whitened = self._whitened(root)
        shocks, whitened = self.design[:, -factors:], whitened[:, among]
        spread = np.linalg.inv(shocks.T @ shocks)[np.ix_(among, among)]
        roots, directions = linalg.eigh(whitened.T @ whitened, spread)
        p_value = stats.chi2.sf(roots[0], df) if root is None else self._hotelling(roots[0], df)
        if p_value < LEVEL:
            return []
        shares = np.abs(directions[:, 0]) * np.linalg.norm(whitened, axis=0)
        return [self.specification.priced[j] for j in among[shares > 0.2 * shares.max()]]

    def cautions(self) -> list[str]:
        """A sentence for each assumption that the data put in doubt."""
        found = _explosive(self.specification)
        p_values = self.zero_beta_test("shanken")["p_value"]
        how = "" if self._residual_root() is None else " with residuals correlated across assets"
        for name, p_value in p_values[p_values >= LEVEL].items():
            found.append(
                f"The factor {name!r} is weak: its betas may all be zero (p = {p_value:.2f}{how}),"
                " and then the standard errors of prices mislead. Leave it out of `priced`."
            )
        strong = np.flatnonzero(p_values < LEVEL)
        if len(strong) > 1 and (names := self._redundant(strong)):
            found.append(
                f"A factor may be redundant among {listed(names)}: the data do not reject that a "
                "combination of their betas is zero, and then their prices are not identified. "
                "Leave one out of `priced`, or add assets that tell them apart."
            )
        return found

    def require_residuals(self, purpose: str) -> None:
        """Refuse an asset whose weight would be infinite."""
        if self.spanned:
            raise InputError(
                f"The states explain the return of {listed(self.spanned)} exactly, and {purpose} "
                'divides by the residual variance. Leave it out, or use method="ols".'
            )

    def require_full_covariance(self) -> None:
        """Refuse a panel whose unrestricted Σₑ is singular."""
        (dates, assets), freedom = self.residuals.shape, self._freedom[0]
        if assets >= freedom:
            raise InputError(
                f'method="mle" estimates all covariances of the {assets} assets, and needs more '
                f'than {assets + dates - freedom} dates; there are {dates}. Use method="lml".'
            )
        diagonal = np.abs(np.diag(np.linalg.qr(self.residuals, mode="r")))
        if (dependent := diagonal < _EXACT * dates**0.5).any():
            raise InputError(
                f"The return of {listed(self.specification.returns.columns[dependent])} is a "
                'combination of other returns and the states, which method="mle" cannot take. '
                "Leave it out."
            )


def _standard(columns: np.ndarray) -> np.ndarray:
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)


def _explosive(specification: Specification) -> list[str]:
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
