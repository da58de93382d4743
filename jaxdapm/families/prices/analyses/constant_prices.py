"""Tests that a price of risk does not move with the lagged states.

A row of Λ is the regression on Z of the return of a portfolio that mimics the factor. So it has
the fault of any predictive regression (Stambaugh 1999): its slope is biased, and its Wald test
rejects too often, if a forecaster is persistent and its shocks move with the return.
"""

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from scipy import linalg, signal, stats

from jaxdapm.families.prices.analyses.cross_section import CrossSection
from jaxdapm.families.prices.analyses.sandwich import solve_scaled

TESTS = ("ivx", "wald")

_NOTABLE_BIAS = 0.5
"""In standard errors: it makes a test at 5% reject 8% of the time."""


def default(covariance: str) -> str:
    """Whoever asks for the paper's errors gets the paper's test."""
    return "wald" if covariance == "multistage" else "ivx"


def test(section: CrossSection, estimates: xr.Dataset, method: str) -> pd.DataFrame:
    """For each factor, (17); or the same with the instruments of "ivx"."""
    slopes = estimates["prices"].to_numpy()[:, 1:]
    cov = np.einsum("kakb->kab", estimates["prices_cov"].to_numpy())[:, 1:, 1:]
    if method == "ivx":
        slopes, cov = _instrumented(section, slopes, cov)
    statistic = np.sum(slopes * solve_scaled(cov, slopes[:, :, None])[:, :, 0], axis=1)
    df = slopes.shape[1]
    columns = {"statistic": statistic, "df": df, "p_value": stats.chi2.sf(statistic, df)}
    return pd.DataFrame(columns, estimates.indexes["factor"])


def _mimicking_errors(section: CrossSection) -> Float[np.ndarray, "date factor"]:
    """The mimicking portfolios' returns, less their regressions on Z."""
    found = section.regressions
    weighted = section.weigh(found.betas)
    portfolios = solve_scaled(weighted.T @ found.betas, weighted.T)
    return np.asarray(found.shocks + (found.errors * len(found.x) / found.counts) @ portfolios.T)


def _autoregressions(section: CrossSection) -> tuple[np.ndarray, Float[np.ndarray, "date state"]]:
    """Each forecaster's root, and its standardised shocks on the dates of the returns."""
    specification = section.specification
    states = specification.states[specification.forecasting].to_numpy()
    before, after = (part - part.mean(axis=0) for part in (states[:-1], states[1:]))
    roots = np.sum(before * after, axis=0) / np.sum(before**2, axis=0)
    shocks = after - roots * before
    # A forecaster such as a trend has no shocks but rounding.
    return roots, shocks / np.maximum(shocks.std(axis=0), 1e-8 * after.std(axis=0))


def _instrumented(
    section: CrossSection, slopes: np.ndarray, cov: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Slopes and covariances by the IVX of Kostakis, Magdalinos and Stamatogiannis (2015).

    The instrument sums a forecaster's changes with weights that decay a little faster than a root
    near one would. Its Wald statistic is χ² however persistent the forecaster is.
    """
    forecasters = section.specification.terms()[:, 1:]
    centred = forecasters - forecasters.mean(axis=0)
    scale, dates = centred.std(axis=0), len(centred)
    centred, errors = centred / scale, _mimicking_errors(section)
    changes = np.diff(centred, axis=0, prepend=centred[:1])
    instruments = signal.lfilter([1], [1, dates**-0.95 - 1], changes, axis=0)
    solver = np.linalg.solve(instruments.T @ centred, instruments.T).T
    ordinary = np.linalg.solve(centred.T @ centred, centred.T).T
    shocks = _autoregressions(section)[1]
    # Their finite-sample correction: only this part of an error gains from fitting the constant.
    unrelated = errors - shocks @ linalg.lstsq(shocks, errors, cond=1e-6)[0]
    found = []
    for error, apart, stated in zip(errors.T, unrelated.T, cov, strict=True):
        influence = solver * error[:, None] - np.outer(apart, solver.mean(axis=0))
        plain = (ordinary * error[:, None]).T @ (ordinary * error[:, None])
        # What the fit's own errors allow for beyond White's, such as a false model, is kept.
        ratios, axes = linalg.eigh(stated * np.outer(scale, scale), plain)
        extra = plain @ axes * np.maximum(ratios - 1, 0) @ axes.T @ plain
        found.append((influence.T @ influence + extra) / np.outer(scale, scale))
    return slopes + errors.T @ solver / scale, np.array(found)


def persistence_cautions(section: CrossSection) -> list[str]:
    """A sentence for each forecaster that biases a slope, by Stambaugh's approximation."""
    specification = section.specification
    if specification.prices != "dynamic":
        return []
    (roots, shocks), errors = _autoregressions(section), _mimicking_errors(section)
    dates, found = len(errors), []
    correlations = shocks.T @ (errors / errors.std(axis=0)) / dates
    for name, root, row in zip(specification.forecasting, roots, correlations, strict=True):
        worst = int(np.abs(row).argmax())
        # Near a unit root the approximation diverges, but the bias stops at about 1.5 errors.
        bias = abs(row[worst]) * min((1 + 3 * root) / max(dates * (1 - root**2), 1) ** 0.5, 1.5)
        if bias > _NOTABLE_BIAS and root > 0.8:
            found.append(
                f"The forecaster {name!r} is persistent (root {root:.3f}) and its shocks move with "
                f"{specification.priced[worst]!r} (correlation {row[worst]:.2f}), so that slope is "
                f"biased by about {bias:.1f} standard errors. Judge it by the IVX test of a "
                "constant price, not by its t statistic."
            )
    return found
