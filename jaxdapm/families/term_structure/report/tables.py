"""The tables of a fitted term-structure model."""

from typing import Any

import numpy as np
import pandas as pd

from jaxdapm.families.term_structure.analyses import comparison
from jaxdapm.families.term_structure.analyses.comparison import Beside
from jaxdapm.families.term_structure.analyses.views import (
    ByDate,
    Views,
    basis_points,
    center,
    in_percent,
    premium_landmarks,
    shown_maturities,
)
from jaxdapm.results.tables import Table, rounded

PARAMETERS = {
    "q_drift": "drift under Q",
    "q_eigenvalues": "eigenvalue under Q",
    "q_imaginary": "imaginary part of eigenvalue",
    "shock_root": "Cholesky factor of shocks",
    "error_sd": "std. dev. of pricing errors",
    "prices": "risk price",
    "included": "inclusion",
    "p_persistence": "persistence under P",
}
_ENDS = ["lower", "upper"]


def term(months: int) -> str:
    """`10-year` or `6-month`."""
    return f"{months}-month" if months % 12 else f"{months // 12}-year"


def _banded(values: ByDate, bands: ByDate | None) -> pd.DataFrame:
    """mean, lower and upper: from `bands` if there are any, and NaN for an estimate alone."""
    ends = pd.DataFrame(values if bands is None else bands).reindex(columns=_ENDS)
    return ends.assign(mean=center(values))[["mean", *_ENDS]]


def landmarks(fit: Views, bands: Views | None, months: int) -> pd.DataFrame:
    """`premium_landmarks` in percent."""
    ends = None if bands is None else premium_landmarks(bands, months)
    return _banded(premium_landmarks(fit, months), ends) * in_percent(fit)


def _cells(frame: pd.DataFrame, decimals: int) -> pd.Series:
    """`0.52 [0.10, 0.93]`, or the estimate alone."""

    def cell(row: pd.Series) -> str:
        mean, lower, upper = (f"{value:z.{decimals}f}" for value in row)
        return f"{mean} [{lower}, {upper}]" if lower != upper else mean.replace("nan", "")

    return pd.Series([cell(row) for _, row in frame.iterrows()], frame.index, object)


def _intervals(fit: Views, beside: Beside) -> str:
    if beside.asymptotic:
        return " In brackets, asymptotic 90% intervals, which are too narrow for persistent rates."
    if beside.bands is not None:
        return " In brackets, the bootstrap's 90% intervals, which allow for least squares' bias."
    return " In brackets, 90% intervals." * isinstance(fit.persistence(), pd.DataFrame)


def persistence(fit: Views, beside: Beside) -> Table:
    """Under both measures, with half-lives."""

    def half_life(roots: Any) -> Any:
        years = np.log(0.5) / np.log(roots.where(roots < 1)) * fit.settings["period"] / 12
        return years.mask(roots >= 1, np.inf)

    own = fit.persistence()
    roots = _banded(own, None if beside.bands is None else beside.bands.persistence())
    years = half_life(roots)
    shown = {"largest root": _cells(roots, 4), "half-life in years": _cells(years, 1)}
    return Table(
        "persistence",
        "Persistence",
        pd.DataFrame(own).assign(half_life_years=years["mean"].replace(np.inf, np.nan)),
        "The largest eigenvalue in modulus, and the half-life of a shock that decays at it."
        + _intervals(fit, beside),
        pd.DataFrame(shown).replace("inf", "∞", regex=True),
        headings={"P": "real world (P)", "Q": "pricing (Q)"},
    )


def maturities(fit: Views, beside: Beside) -> Table:
    """Yields, term premia and the fit, for a dozen maturities at most."""
    months, bands = shown_maturities(fit), beside.bands
    errors = fit.pricing_errors()[months] * basis_points(fit)
    premia = pd.concat({each: landmarks(fit, bands, each) for each in months}).swaplevel()
    explained = _banded(fit.return_r_squared(), None if bands is None else bands.return_r_squared())
    columns = {
        "mean_yield": fit.yields[months].mean(),
        "mean_premium": premia.loc["average", "mean"] / in_percent(fit),
        "last_premium": premia.loc["last", "mean"] / in_percent(fit),
        "error_bp": np.sqrt((errors**2).mean()),
        "return_r_squared": explained["mean"],
    }
    frame = pd.DataFrame(columns).rename_axis("maturity")
    shown = {
        "mean yield": (frame["mean_yield"] * in_percent(fit)).map("{:z.2f}".format),
        "mean premium": _cells(premia.loc["average"], 2),
        f"premium at {fit.yields.index[-1]}": _cells(premia.loc["last"], 2),
        "pricing error": frame["error_bp"].map("{:.1f}".format),
        "R² of returns": _cells(explained, 2),
    }
    return Table(
        "maturities",
        "Yields and term premia, in percent a year",
        frame,
        "Mean yields and pricing errors describe this sample. The errors are in basis points, in "
        "root mean square. R² is the model's own, of one-year excess returns on the factors."
        + _intervals(fit, beside)
        + " Those of R² allow for the noise that inflates it, and for short bonds are too narrow."
        * (bands is not None),
        pd.DataFrame(shown).fillna("").replace("nan", "").rename_axis("months"),
    )


def estimates(frame: pd.DataFrame, units: str) -> Table:
    """The parameters at the maximum."""
    return Table(
        "parameters",
        "Estimates and standard errors",
        frame,
        "The risk price [a:b] is the effect of b on the price of a's risk. Rates are annual, in "
        f"{units} units. A blank error marks a restriction or a bound.",
        headings=PARAMETERS,
        folded=True,
    )


def prices(inclusion: pd.Series, rows: pd.DataFrame) -> Table:
    """Each risk price's inclusion and posterior, given the `rows` of the diagnostics."""
    frame = rows.loc[[f"prices[{name}]" for name in inclusion.index]].set_axis(inclusion.index)
    ess = rows["ess_bulk"].reindex([f"included[{name}]" for name in inclusion.index])
    error = np.sqrt(inclusion * (1 - inclusion) / ess.to_numpy())
    frame = frame.assign(inclusion=inclusion, inclusion_se=error)
    frame = frame[["inclusion", "inclusion_se", "mean", "sd", "lower", "upper"]]
    return Table(
        "inclusion",
        "Risk prices",
        frame,
        "a:b is the effect of b on the price of a's risk. Its mean and interval are over all the "
        "models, those in which it is zero too.",
        rounded(frame, inclusion=3, inclusion_se=3),
        headings={
            "inclusion": "probability of not being zero",
            "inclusion_se": "Monte Carlo error",
        },
    )


def models(models: pd.DataFrame) -> Table:
    """The most probable models."""
    note = "Each Bayes factor is of the model against the first."
    shown = models.drop(columns="indicators")
    if models.index.str.len().max() > 60:
        shown = models.set_index("indicators")
        note += " Its digits mark the free risk prices, in the order of the table above."
    headings = {"free": "free risk prices", "bayes_factor": "Bayes factor"}
    return Table("models", "Most probable models", models, note, shown, headings=headings)


def reference(fit: Views, published: pd.DataFrame) -> Table:
    """How far the fit is from published series."""
    frame = comparison.gaps(fit, published)
    return Table(
        "reference",
        "This fit less the reference",
        frame,
        "In basis points, over the dates that both have.",
        rounded(frame, mean_bp=2, rms_bp=2, largest_bp=2),
        headings={
            "maturity": "months",
            "mean_bp": "mean gap",
            "rms_bp": "root mean square",
            "largest_bp": "largest gap",
            "term_premium": "term premium",
            "risk_neutral_yield": "risk-neutral yield",
            "fitted_yield": "fitted yield",
        },
        folded=len(frame) > 12,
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
