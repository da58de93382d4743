"""Premia from betas that were known the date before, and their averages for inference."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jaxdapm.families.betas.analyses import draws
from jaxdapm.families.betas.analyses.evidence import mispricing
from jaxdapm.families.betas.analyses.prediction import one_step
from jaxdapm.families.betas.analyses.premia import checks, ratios
from jaxdapm.families.betas.inputs.specification import Specification
from jaxdapm.families.betas.maths.evidence import correlation
from jaxdapm.families.betas.maths.evidence.regimes import Regimes
from jaxdapm.families.betas.maths.prediction.filtering import Motion
from jaxdapm.families.betas.maths.premia import two_pass
from jaxdapm.results.labelling import labelled, normal_band

WEAK = 10.0
"""The usual bound on an instrument's F statistic, below which normal intervals mislead."""

RATIO_DRAWS = 20
NULL_SAMPLES = 999


class _Sections(NamedTuple):
    """Every date's regression. Weights and slopes are NaN at a date without one."""

    betas: Float[np.ndarray, "date factor asset"]
    weights: Float[np.ndarray, "date coefficient asset"]
    slopes: Float[np.ndarray, "date coefficient"]
    errors: Float[np.ndarray, "date asset"]
    error_sd: Float[np.ndarray, "date asset"]

    @property
    def dated(self) -> np.ndarray:
        return ~np.isnan(self.slopes[:, 0])

    def paid(self, premia: Float[np.ndarray, "date factor"]) -> Float[np.ndarray, "date asset"]:
        return np.einsum("tf,tfa->ta", premia, self.betas)


class PredictivePremia:
    """Fama and MacBeth's regressions, on the filter's betas. No prior is put on the premia."""

    def __init__(self, specification: Specification, groups: Mapping[str, xr.Dataset]) -> None:
        checks.require_entrants(specification)
        self._specification, self._posterior = specification, groups["posterior"]
        self._returns, self._factors = (
            specification.returns.to_numpy(),
            specification.factors.to_numpy(),
        )
        self._used = checks.entrants(specification)
        self._names = pd.Index(specification.states[:-1], name="state")
        self._sections = self._regress(next(one_step.motions(specification, self._posterior)))
        checks.require_dates(specification, self._sections.dated.sum())
        self._tests: dict[bool, np.ndarray] = {}

    def _regress(self, law: Motion) -> _Sections:
        loadings = self._specification.loadings
        found = one_step.predictions(law, self._returns, loadings)
        betas = found.coefficients[:, 1:]
        weights = two_pass.weights(betas, self._used)
        errors = self._returns - np.einsum("tca,tc->ta", found.coefficients, loadings)
        slopes = two_pass.earned(weights, self._returns)
        return _Sections(betas, weights, slopes, errors, np.sqrt(found.variance))

    @cached_property
    def _sd(self) -> Float[np.ndarray, "date coefficient"]:
        """Of the assets' own risk in each slope, which is correlated across them."""
        _, weights, _, errors, error_sd = self._sections
        root = correlation.root(np.nan_to_num(errors / error_sd))
        return np.linalg.norm(np.tensordot(weights * error_sd[:, None], root.T, 1), axis=-1)

    def by_date(self) -> xr.Dataset:
        """mean, sd, lower and upper over (date, state). The state "alpha" is the intercept."""
        mean, sd = self._sections.slopes[1:], self._sd[1:]
        lower, upper = normal_band(mean, sd)
        arrays = {"mean": mean, "sd": sd, "lower": lower, "upper": upper}
        coords = {"date": self._specification.returns.index[1:], "state": self._names}
        return labelled(arrays, dict.fromkeys(arrays, tuple(coords)), coords)

    def averages(self) -> pd.DataFrame:
        """The expected premia, beside the classical two passes over the whole sample."""
        dated = self._sections.dated
        slopes, factors = self._sections.slopes[dated], self._factors[dated]
        found = two_pass.correct(slopes, factors)
        mean = found.slopes.mean(axis=0)
        lower, upper = normal_band(mean, found.se)
        columns = {
            "mean": mean,
            "sd": found.se,
            "lower": lower,
            "upper": upper,
            "fama_macbeth_se": two_pass.fama_macbeth_se(found.slopes),
            "factor_mean": np.append(np.nan, factors.mean(axis=0)),
            "uncorrected": slopes.mean(axis=0),
            "strength": np.append(np.nan, found.strength),
        }
        return pd.DataFrame(columns | self._classical(), self._names)

    def _classical(self) -> dict[str, np.ndarray]:
        betas = self._specification.least_squares.estimate[None, 1:-1]
        slopes = two_pass.earned(two_pass.weights(betas, ~np.isnan(self._returns)), self._returns)
        dated = ~np.isnan(slopes[:, 0])
        return {
            "classical": slopes[dated].mean(axis=0),
            "classical_se": two_pass.fama_macbeth_se(slopes[dated]),
            "shanken_se": two_pass.shanken_se(slopes[dated], self._factors[dated]),
        }

    def intercept_test(self, error: bool) -> pd.Series:
        """The alpha test of the portfolio that earns the intercept, or its Monte Carlo error."""
        specification, dated = self._specification, self._sections.dated
        sharpe = mispricing.annual_sharpe(specification.factors, None)
        prior = mispricing.alternative(specification.returns.index, sharpe)

        def test(sections: _Sections) -> np.ndarray:
            z, rows = np.zeros(len(dated)), dated & sections.dated
            intercepts = two_pass.correct(sections.slopes[rows], self._factors[rows]).slopes[:, 0]
            z[rows] = intercepts / self._sd[rows, 0]
            logs = Regimes(z[:, None] / np.sqrt(np.mean(z[rows] ** 2)), prior).smoothed()[:, 0]
            return np.where(dated, logs, np.nan)

        if error not in self._tests:
            laws = one_step.motions(specification, self._posterior, one_step.REPLICATES)
            self._tests[error] = (
                draws.spread([test(self._regress(law)) for law in laws])
                if error
                else test(self._sections)
            )
        return pd.Series(self._tests[error], specification.returns.index, name="intercept").iloc[1:]

    def variance_ratios(self, instruments: Any) -> xr.Dataset:
        """VR1 and VR2 by draw, their samples under a true model, and a p-value."""
        specification, sections = self._specification, self._sections
        used = self._used & sections.dated[:, None]
        basis = ratios.bases(specification, instruments, used[1:])

        def earned(each: _Sections) -> np.ndarray:
            return ratios.project(each.paid(each.slopes[:, 1:])[1:], basis)

        total = ratios.project(self._returns[1:], basis)
        laws = one_step.drawn_motions(specification, self._posterior, RATIO_DRAWS)
        drawn = ratios.shares(total, np.stack([earned(self._regress(law)) for law in laws]))

        # A true model: the factors as they were, and each date's errors with a random sign.
        explained = sections.paid(self._factors)
        own = np.where(used, self._returns - explained, 0)
        own -= used * own.sum(axis=0) / used.sum(axis=0).clip(1)
        leaked = np.nan_to_num(sections.paid(two_pass.earned(sections.weights, own)[:, 1:]))
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (NULL_SAMPLES, len(basis)))
        true_total, true_earned = (
            ratios.project(explained[1:], basis) + np.tensordot(signs, part[1:, None] * basis, 1)
            for part in (own, leaked)
        )
        null = {f"{n}_null": v for n, v in ratios.shares(true_total, true_earned).items()}
        # The ratios' denominator is mostly the factors' noise, so the test leaves it out.
        left = np.sum((total - earned(sections)) ** 2, axis=0)
        beyond = np.sum(np.sum((true_total - true_earned) ** 2, axis=1) >= left, axis=0)
        p = np.where(basis.any(axis=(0, 1)), (1 + beyond) / (1 + NULL_SAMPLES), np.nan)
        found = ratios.label(specification, drawn, "draw")
        found = found.assign(ratios.label(specification, null, "sample"))
        return found.assign(p=("asset", p))
