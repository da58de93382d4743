"""Fama and MacBeth's (1973) regressions: betas from time series, then a cross-section a date.

This is NumPy, since it runs in less time than JAX would take to compile it.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from scipy import linalg

from jaxdapm.data.labels.names import listed
from jaxdapm.errors import InputError
from jaxdapm.families.prices.analyses.diagnosis import NOTABLE_RATIO, WEAK_SHARE, Findings
from jaxdapm.families.prices.analyses.sandwich import bartlett
from jaxdapm.families.prices.inputs.identification import Identification
from jaxdapm.families.prices.inputs.options import require_lags
from jaxdapm.families.prices.inputs.two_pass import TwoPass
from jaxdapm.inference.runtime.resources import require_memory
from jaxdapm.results.labelling import frame_array, labelled

_BLOCK = 2**15
"""The values in one array of a block, so that the dozens of them stay in the processor's cache."""

_COLLINEAR = 1e-10

_DIMS = {
    "slopes": ("date", "term"),
    "assets": ("date",),
    "r_squared": ("date",),
    "noise_share": ("factor",),
    **dict.fromkeys(("mean", "se", "fama_macbeth_se", "shanken_se"), ("term",)),
    "cov": ("term", "other_term"),
}


class _CrossSections(NamedTuple):
    """By date; NaN where the regressors are collinear or outnumber the assets."""

    slopes: Float[np.ndarray, "date term"]
    assets: Float[np.ndarray, " date"]
    r_squared: Float[np.ndarray, " date"]
    noise_share: Float[np.ndarray, "date term"]


def estimate(specification: TwoPass) -> tuple[dict[str, xr.Dataset], Findings, tuple[str, ...]]:
    """The groups of the fit, its cautions, and its notes."""
    window, names = specification.window, list(specification.factors)
    returns, factors = specification.returns.to_numpy(), specification.factors.to_numpy()
    require_memory(8 * returns.size * (2 * len(names) + 4), "Use fewer assets or dates.")
    betas, variances = time_series(returns, factors, window, specification.min_dates)
    later = slice(window, None)
    columns = [*betas, *(c.to_numpy()[later] for c in specification.characteristics.values())]
    found = cross_sections(returns[later], columns, variances, specification.intercept)
    dates, used = specification.returns.index[later], ~np.isnan(found.slopes[:, 0])
    _require_dates(specification, found, used)
    slopes, first = found.slopes[used], int(specification.intercept)
    on_betas = slice(first, first + len(names))
    arrays = {
        **{name: getattr(found, name)[used] for name in ("slopes", "assets", "r_squared")},
        **_averages(slopes, factors[later][used], on_betas, specification.lags),
        "noise_share": np.minimum(np.median(found.noise_share[used, on_betas], axis=0), 1),
    }
    terms, assets = specification.terms, list(specification.returns)
    coords = {"date": dates[used], "term": terms, "other_term": terms, "factor": names}
    groups = {"estimates": labelled(arrays, _DIMS, coords)}
    if names:
        dims = ("date", "asset", "factor")[window is None :]
        values = np.moveaxis(betas[:, 0] if window is None else betas, 0, -1)
        coords = {"date": dates, "asset": assets, "factor": names}
        groups["betas"] = labelled({"betas": values}, {"betas": dims}, coords)
        groups["data"] = xr.Dataset({"factors": frame_array(specification.factors, "factor")})
    notes: tuple[str, ...] = ()
    if not used.all():
        notes = (
            f"No cross-section at {np.count_nonzero(~used)} of the dates ({listed(dates[~used])}): "
            "too few assets have every regressor, or the regressors are collinear.",
        )
    return groups, _cautions(specification, arrays), notes


def time_series(
    returns: Float[np.ndarray, "date asset"],
    factors: Float[np.ndarray, "date factor"],
    window: int | None,
    min_dates: int,
) -> tuple[Float[np.ndarray, "factor row asset"], Float[np.ndarray, "factor row asset"]]:
    """Betas and their sampling variances: one row, or one for each date after the first window."""
    (dates, assets), count = returns.shape, factors.shape[1]
    betas, variances = np.empty((2, count, 1 if window is None else dates - window, assets))
    if not count:
        return betas, variances
    # Centred and scaled, so that differences of running sums lose no digits.
    scale = factors.std(axis=0)[:, None, None]
    x = [np.ones(dates), *((factors - factors.mean(axis=0)).T / scale[:, 0])]

    def sums(values: np.ndarray) -> np.ndarray:
        if window is None:
            return np.asarray(values.sum(axis=0, keepdims=True))
        running = np.cumsum(values[:-1], axis=0)
        return np.concatenate([running[window - 1 : window], running[window:] - running[:-window]])

    width = max(8, _BLOCK // dates)
    for start in range(0, assets, width):
        block = slice(start, start + width)
        observed = ~np.isnan(returns[:, block])
        columns = [*(observed * each[:, None] for each in x), np.nan_to_num(returns[:, block])]
        pairs = combinations_with_replacement(range(count + 2), 2)
        moments = {(a, b): sums(columns[a] * columns[b]) for a, b in pairs}
        betas[..., block], variances[..., block] = _sweep(moments, count, min_dates)
    betas /= scale
    variances /= scale**2
    return betas, variances


def _sweep(
    moments: dict[tuple[int, int], np.ndarray], factors: int, min_dates: int
) -> tuple[np.ndarray, np.ndarray]:
    """Slopes and their variances, from the sums of products of (1, factors, return).

    Goodnight's sweep runs on whole arrays of regressions, several times faster than LAPACK takes
    them one by one. It leaves the slopes in the last column, and minus the inverse before it.
    """
    counts, last = moments[0, 0], factors + 1
    for pivot in range(last):
        floor = min_dates - 0.5 if pivot == 0 else _COLLINEAR * counts
        inverse = 1 / np.where(moments[pivot, pivot] > floor, moments[pivot, pivot], np.nan)
        keys = {a: (min(a, pivot), max(a, pivot)) for a in range(1, last + 1) if a != pivot}
        ratios = {a: moments[key] * inverse for a, key in keys.items()}
        for a, b in combinations_with_replacement(keys, 2):
            moments[a, b] -= ratios[a] * moments[keys[b]]
        moments |= {keys[a]: ratio for a, ratio in ratios.items()} | {(pivot, pivot): -inverse}
    variance = moments[last, last] / np.maximum(counts - last, 1)
    betas = np.array([moments[k, last] for k in range(1, last)])
    return betas, np.array([-variance * moments[k, k] for k in range(1, last)])


def cross_sections(
    returns: Float[np.ndarray, "date asset"],
    columns: list[Float[np.ndarray, "#date asset"]],
    variances: Float[np.ndarray, "factor #date asset"],
    intercept: bool,
) -> _CrossSections:
    """Each date's least squares, over the assets that have everything. Betas come first."""
    height = max(1, _BLOCK // returns.shape[1])
    whole = [np.broadcast_to(each, returns.shape) for each in (*columns, returns)]
    variances = np.broadcast_to(variances, (len(variances), *returns.shape))
    parts = [
        _regress(np.stack([each[rows] for each in whole], axis=1), variances[:, rows], intercept)
        for rows in (slice(start, start + height) for start in range(0, len(returns), height))
    ]
    return _CrossSections(*map(np.concatenate, zip(*parts, strict=True)))


def _regress(
    data: Float[np.ndarray, "date column asset"], variances: np.ndarray, intercept: bool
) -> _CrossSections:
    """The last column on the others."""
    usable = ~np.isnan(data).any(axis=1, keepdims=True)
    data, counts = np.where(usable, data, 0.0), usable.sum(axis=(1, 2))
    means = intercept * data.sum(axis=2) / np.maximum(counts, 1)[:, None]
    data -= usable * means[:, :, None]
    products = data @ data.swapaxes(1, 2)
    squares = np.diagonal(products, axis1=1, axis2=2)[:, :-1]
    varies = squares > _COLLINEAR**2 * (squares + counts[:, None] * means[:, :-1] ** 2)
    scale = np.sqrt(np.where(varies, squares, np.inf))
    gram = products[:, :-1, :-1] / scale[:, :, None] / scale[:, None]
    good = (counts >= gram.shape[1] + intercept) & (np.linalg.eigvalsh(gram)[:, 0] > _COLLINEAR)
    inverse = np.full_like(gram, np.nan)
    inverse[good] = np.linalg.inv(gram[good]) / (scale[good, :, None] * scale[good, None])
    slopes = np.einsum("tab,tb->ta", inverse, products[:, :-1, -1])
    total = products[:, -1, -1]
    r_squared = np.sum(slopes * products[:, :-1, -1], axis=1) / np.where(total > 0, total, np.nan)
    # The betas' sampling variance, beside the spread that the other regressors leave them.
    noise = np.zeros_like(slopes)
    noise[:, : len(variances)] = np.where(usable[:, 0], variances, 0).sum(axis=2).T
    noise *= np.diagonal(inverse, axis1=1, axis2=2)
    if intercept:
        slopes = np.c_[means[:, -1] - np.sum(slopes * means[:, :-1], axis=1), slopes]
        noise = np.pad(noise, ((0, 0), (1, 0)))
    return _CrossSections(slopes, counts, r_squared, noise)


def _averages(
    slopes: Float[np.ndarray, "date term"],
    factors: Float[np.ndarray, "date factor"],
    on_betas: slice,
    lags: int,
) -> dict[str, np.ndarray]:
    """The mean slopes, and three kinds of error."""
    mean, dates = slopes.mean(axis=0), len(slopes)

    def covariance(deviations: np.ndarray, lags: int) -> np.ndarray:
        sums = bartlett(deviations, lags)
        return np.asarray(sums.T @ sums / (dates * (dates - 1)))

    cov = covariance(slopes - mean, lags)
    # Shanken (1992): noise in the betas multiplies the variance that the factors do not explain
    # by 1 + λ′ Σ⁻¹ λ.
    centred, added = factors - factors.mean(axis=0), np.zeros_like(cov)
    if factors.size:
        scale = np.maximum(centred.std(axis=0), np.finfo(float).tiny)
        solver = linalg.pinv(centred / scale)
        sharpe = dates * np.sum((mean[on_betas] / scale @ solver) ** 2)
        added = sharpe * covariance(slopes - mean - centred / scale @ (solver @ slopes), lags)
    errors = {"se": cov, "fama_macbeth_se": covariance(slopes - mean, 0), "shanken_se": cov + added}
    return {"mean": mean, "cov": cov} | {n: np.sqrt(np.diag(each)) for n, each in errors.items()}


def on_given_betas(
    returns: Float[np.ndarray, "date asset"],
    betas: Float[np.ndarray, "asset factor"],
    factors: Float[np.ndarray, "date factor"],
    intercept: bool,
    lags: int,
) -> tuple[Float[np.ndarray, " factor"], Float[np.ndarray, " factor"]]:
    """The prices and Shanken's errors; NaN if too few dates have a cross-section."""
    columns, on_betas = betas.T[:, None], slice(int(intercept), None)
    slopes = cross_sections(returns, list(columns), np.zeros_like(columns), intercept).slopes
    used = ~np.isnan(slopes[:, 0])
    if used.sum() < max(2, lags + 1):
        return np.full(len(columns), np.nan), np.full(len(columns), np.nan)
    found = _averages(slopes[used], factors[used], on_betas, lags)
    return found["mean"][on_betas], found["shanken_se"][on_betas]


def against_means(estimates: xr.Dataset, data: xr.Dataset, lags: int) -> pd.DataFrame:
    """Each factor's price, its mean, and their gap, all with errors.

    The slopes hold the factor's own noise, which cancels in the gap. Shanken's term does not.
    """
    factors = pd.DataFrame(data["factors"].sel(date=estimates.indexes["date"]).to_pandas())
    own, dates = estimates.sel(term=list(factors.columns)), len(factors)

    def variance(values: np.ndarray) -> np.ndarray:
        sums = bartlett(values - values.mean(axis=0), lags)
        return np.asarray(np.sum(sums**2, axis=0) / (dates * (dates - 1)))

    added = np.maximum(own["shanken_se"].to_numpy() ** 2 - own["se"].to_numpy() ** 2, 0)
    gaps = own["slopes"].to_numpy() - factors.to_numpy()
    errors = np.sqrt(variance(gaps) + added)
    columns = {
        "price": own["mean"].to_numpy(),
        "factor_mean": factors.mean().to_numpy(),
        "noise_share": estimates["noise_share"].to_numpy(),
        "price_se": own["shanken_se"].to_numpy(),
        "factor_mean_se": np.sqrt(variance(factors.to_numpy())),
        "gap": gaps.mean(axis=0),
        # Assets that span the factor leave a gap and an error of rounding alone.
        "gap_se": np.where(errors > _COLLINEAR * factors.std().to_numpy(), errors, np.nan),
    }
    return pd.DataFrame(columns, factors.columns.rename("factor"))


def _require_dates(specification: TwoPass, found: _CrossSections, used: np.ndarray) -> None:
    if used.sum() >= 2:
        return require_lags(specification.lags, int(used.sum()))
    if np.count_nonzero(found.assets >= len(specification.terms)) >= 2:
        raise InputError(
            f"The regressors {listed(specification.terms)} are collinear across the assets. Leave "
            "out one that is the same for all assets, or a combination of the others."
        )
    raise InputError(
        f"Fewer than two dates have the {len(specification.terms)} assets that a cross-section "
        f"needs, each with its characteristics and {specification.min_dates} returns for its "
        "betas. Add assets, or lower min_dates."
    )


def _cautions(specification: TwoPass, arrays: dict[str, np.ndarray]) -> Findings:
    names, returns = list(specification.factors), specification.returns.to_numpy()
    if not names:
        return Findings([], True)
    constant, factors = np.ones((len(returns), 1)), specification.factors.to_numpy()
    found = Identification.of(returns, constant, factors, names, specification.intercept)
    if weak := found.cautions("factors"):
        return Findings(weak, False)
    noisy = _noisy(names, arrays["noise_share"])
    return Findings(noisy + _understated(specification.terms, arrays), True)


def _understated(terms: list[str], arrays: dict[str, np.ndarray]) -> list[str]:
    plain, wider = arrays["se"], arrays["shanken_se"]
    far = np.flatnonzero(wider > NOTABLE_RATIO * plain)
    if not len(far):
        return []
    return [
        f"The t statistics are too large for {listed([terms[at] for at in far])}: they take the "
        f"betas as known. Report Shanken's error, which for {terms[far[0]]!r} is "
        f"{wider[far[0]]:.3g} against {plain[far[0]]:.3g}."
    ]


def _noisy(names: list[str], noise_share: np.ndarray) -> list[str]:
    noisy = [
        f"{name!r} ({share:.0%})"
        for name, share in zip(names, noise_share, strict=True)
        if share > WEAK_SHARE
    ]
    if not noisy:
        return []
    return [
        f"Much of the spread in the betas is noise: {', '.join(noisy)}. That biases those prices "
        "toward zero, and the other slopes too, and no standard error allows for it. Use a longer "
        'window or portfolios; RiskPriceModel(prices="static") corrects a panel of many assets.'
    ]
