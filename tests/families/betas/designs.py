"""Simulated panels like the 25 size and value portfolios, fitted side by side as one wide panel."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import signal

import jaxdapm as jd
from tests.families.betas.exact import of_assets

SPAN = slice("1963-07", "2013-12")


def french(folder, name="25_Portfolios_5x5.CSV", span=SPAN):
    """Excess returns, and the three factors."""
    returns, factors = (
        jd.read_table(folder / each).loc[span] for each in (name, "F-F_Research_Data_Factors.CSV")
    )
    return returns.sub(factors.pop("RF"), axis="index"), factors


class Design(NamedTuple):
    """Real factors, and the real least-squares alphas, betas and residuals."""

    factors: pd.DataFrame
    alphas: np.ndarray
    betas: np.ndarray
    residuals: np.ndarray

    @classmethod
    def like(cls, returns, factors):
        x = np.column_stack([np.ones(len(factors)), factors])
        estimate = np.linalg.lstsq(x, returns.to_numpy(), rcond=None)[0]
        return cls(factors, estimate[0], estimate[1:], returns.to_numpy() - x @ estimate)

    def panel(self, rng):
        """Returns under a true model.

        Betas wander by 0.1 and log variances by 0.5, half of which all assets share. Errors are
        Student-t with 8 degrees of freedom, and have the real residuals' covariance.
        """
        dates, assets = self.residuals.shape

        def wander(*shape, persistence=0.97):
            shocks = rng.normal(size=(dates, *shape))
            shocks[1:] *= np.sqrt(1 - persistence**2)
            return signal.lfilter([1], [1, -persistence], shocks, axis=0)

        betas = self.betas + 0.1 * wander(*self.betas.shape)
        h = 0.5 * (wander(1) + wander(assets)) / np.sqrt(2) - 0.5**2 / 2
        errors = rng.multivariate_normal(np.zeros(assets), np.cov(self.residuals.T), dates)
        errors *= np.exp(h / 2) * np.sqrt(6 / rng.chisquare(8, (dates, 1)))
        return np.einsum("tfa,tf->ta", betas, self.factors) + errors

    def spell(self, rng):
        """Alphas of ±0.2 residual deviations for five years, and none otherwise."""
        alphas, first = np.zeros_like(self.residuals), rng.integers(len(self.factors) - 60)
        signs = rng.choice([-1, 1], len(self.alphas))
        alphas[first : first + 60] = 0.2 * signs * self.residuals.std(axis=0)
        return alphas


def fits(panels, factors, together=10, sweeps=96):
    """A fit of each panel from one short chain. Assets are independent, so panels share a run."""
    for first in range(0, len(panels), together):
        some = panels[first : first + together]
        returns = pd.DataFrame(np.hstack(some), factors.index)
        with warnings.catch_warnings(action="ignore"):
            wide = jd.ConditionalFactorModel(returns, factors).sample(
                draws=sweeps // 2, warmup=sweeps, thin=1, chains=1, keep_paths=2, seed=first
            )
        for own in np.split(np.arange(returns.shape[1]), len(some)):
            yield of_assets(wide, own)
