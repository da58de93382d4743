"""The tables of a fitted term-structure model."""

from typing import Any

import numpy as np
import pandas as pd

from jaxdapm.families.term_structure.analyses import comparison
from jaxdapm.families.term_structure.analyses.views import (
    Views,
    basis_points,
    center,
    shown_maturities,
)
from jaxdapm.results.tables import Table, rounded


def persistence(fit: Views) -> Table:
    """Under both measures, with half-lives."""
    frame = pd.DataFrame(fit.persistence())
    roots = frame.iloc[:, 0]
    half_life = np.log(0.5) / np.log(roots.where(roots < 1)) * fit.settings["period"] / 12
    decimals = dict.fromkeys(frame.columns, 4) | {"half_life_years": 1}
    frame = frame.assign(half_life_years=half_life)
    return Table(
        "persistence",
        "Persistence",
        frame,
        "The largest eigenvalue in modulus, and the half-life of a shock that decays at it.",
        rounded(frame, **decimals),
    )


def maturities(fit: Views) -> Table:
    """Yields, term premia and the fit, for a dozen maturities at most."""
    months = shown_maturities(fit)
    errors = fit.pricing_errors()[months] * basis_points(fit)
    premia = pd.DataFrame({each: center(fit.term_premium(each)) for each in months})
    columns = {
        "mean_yield": fit.yields[months].mean(),
        "mean_premium": premia.mean(),
        "last_premium": premia.iloc[-1],
        "error_bp": np.sqrt((errors**2).mean()),
        "return_r_squared": center(fit.return_r_squared()),
    }
    return Table(
        "maturities",
        "Yields and term premia by maturity in months",
        pd.DataFrame(columns).rename_axis("maturity"),
        f"Annual rates ({fit.settings['units']}). error_bp is the root mean squared pricing "
        "error in basis points; the population R² is of one-year excess returns.",
    )


def estimates(frame: pd.DataFrame) -> Table:
    """The parameters at the maximum."""
    return Table(
        "parameters",
        "Estimates and standard errors",
        frame,
        "prices[a:b] is the effect of b on the price of a's risk. A blank error marks a "
        "restriction or a bound. q_imaginary, if shown, is the imaginary part of an eigenvalue.",
    )


def prices(inclusion: pd.Series, rows: pd.DataFrame) -> Table:
    """Each risk price's inclusion and posterior, given the `rows` of the diagnostics."""
    frame = rows.loc[[f"prices[{name}]" for name in inclusion.index]].set_axis(inclusion.index)
    ess = rows["ess_bulk"].reindex([f"included[{name}]" for name in inclusion.index])
    error = np.sqrt(inclusion * (1 - inclusion) / ess.to_numpy())
    frame = frame.assign(inclusion=inclusion, inclusion_se=error)
    return Table(
        "inclusion",
        "Risk prices",
        frame[["inclusion", "inclusion_se", "mean", "sd", "lower", "upper"]],
        "a:b is the effect of b on the price of a's risk. inclusion is the probability that it "
        "is not zero, with its Monte Carlo error; the rest is averaged over models.",
    )


def models(models: pd.DataFrame) -> Table:
    """The most probable models."""
    note = "Each Bayes factor is of the model against the first."
    shown = models.drop(columns="indicators")
    if models.index.str.len().max() > 60:
        shown = models.set_index("indicators")
        note += " Its digits mark the free risk prices, in the order of the table above."
    return Table("models", "Most probable models", models, note, shown)


def reference(fit: Views, published: pd.DataFrame) -> Table:
    """How far the fit is from published series."""
    frame = comparison.gaps(fit, published)
    return Table(
        "reference",
        "This fit less the reference",
        frame,
        "In basis points, over the dates that both have: the mean difference, its root mean square "
        "and its largest size.",
        rounded(frame, mean_bp=2, rms_bp=2, largest_bp=2),
    )


def _stacked(view: Any, level: str, keys: list[int]) -> pd.DataFrame:
    return pd.DataFrame(pd.concat({key: view(key) for key in keys}, names=[level]))


def premium_bands(bands: Views) -> Table:
    """The bootstrap's term premia, for a CSV file."""
    frame = _stacked(bands.term_premium, "maturity", shown_maturities(bands))
    return Table("term_premium_bands", "Bootstrap bands of the term premia", frame)


def exports(fit: Views) -> list[Table]:
    """For CSV files."""
    months = shown_maturities(fit)
    views: dict[str, Any] = {
        "term_premium": fit.term_premium,
        "risk_neutral_yield": fit.risk_neutral_yield,
        "fitted_yield": fit.fitted_yield,
        "forecast": fit.forecast,
    }
    short_rates = _stacked(fit.expected_short_rate, "horizon", [0, 12, 24, 60, 120])
    return [
        *(Table(name, name, _stacked(view, "maturity", months)) for name, view in views.items()),
        Table("expected_short_rate", "Expected short rates", short_rates),
        Table("loadings", "Loadings", fit.loadings()),
        Table("weights", "Weights", fit.weights),
    ]
