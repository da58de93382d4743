"""What the replications say, with Monte Carlo errors. Each statistic uses every finite value."""

import numpy as np
import xarray as xr
from scipy import special

SIZE = 0.05
"""A test rejects at p-values up to this, which a bootstrap or permutation test can equal."""

RANK_BINS = 10

Cell = dict[str, np.ndarray]
"""Each role of one design and estimator, over (replication, quantity)."""


def average(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over the first axis of the finite values, and its standard error s / √n."""
    finite = np.isfinite(values)
    count = finite.sum(axis=0)
    with np.errstate(all="ignore"):
        mean = np.where(finite, values, 0).sum(axis=0) / count
        squares = (np.where(finite, values - mean, 0) ** 2).sum(axis=0)
        return mean, np.sqrt(squares / (count * (count - 1)))


def root_average(squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The root of a mean square, and its standard error by the delta method."""
    mean, error = average(squares)
    root = np.sqrt(mean)
    return root, error / np.where(root == 0, 1, 2 * root)


def rank_counts(ranks: np.ndarray) -> np.ndarray:
    """How many ranks fall in each of `RANK_BINS` equal bins, over (bin, ...)."""
    bins = np.minimum(np.floor(ranks * RANK_BINS), RANK_BINS - 1)
    return np.array([(bins == each).sum(axis=0) for each in range(RANK_BINS)])


def _uniformity(ranks: np.ndarray) -> np.ndarray:
    """The p-value of Pearson's χ² test, which needs five ranks a bin."""
    counts = rank_counts(ranks)
    expected = np.where(counts.mean(axis=0) >= 5, counts.mean(axis=0), np.nan)
    return special.chdtrc(RANK_BINS - 1, ((counts - expected) ** 2 / expected).sum(axis=0))


def _of_cell(cell: Cell, level: float) -> Cell:
    blank = np.full_like(next(iter(cell.values())), np.nan)
    estimate, se, lower, upper, truth, p_value, rank = (
        cell.get(role, blank)
        for role in ("estimate", "se", "lower", "upper", "truth", "p_value", "rank")
    )
    margin, normal = special.ndtri((1 + level) / 2) * se, np.isnan(lower) & np.isnan(upper)
    lower, upper = np.where(normal, [estimate - margin, estimate + margin], [lower, upper])
    unknown = np.isnan(lower) | np.isnan(upper) | np.isnan(truth)
    count = (np.isfinite(estimate) | np.isfinite(p_value) | ~unknown).sum(axis=0)
    errors = estimate - truth
    # In units of the largest error, so that a wild estimate's square cannot overflow and drop out.
    unit = np.abs(errors).max(axis=0, where=np.isfinite(errors), initial=np.finfo(float).tiny)
    rmse, rmse_se = root_average((errors / unit) ** 2)
    rejected = p_value <= SIZE * (1 + 1e-6)  # 1/20 may have been rounded up, in single precision
    pairs = {
        "mean": average(estimate),
        "bias": average(errors),
        "rmse": (unit * rmse, unit * rmse_se),
        "coverage": average(np.where(unknown, np.nan, (lower <= truth) & (truth <= upper))),
        "rejection": average(np.where(np.isfinite(p_value), rejected, np.nan)),
    }
    found = {"count": count, "truth": average(truth)[0]}
    found["sd"] = pairs["mean"][1] * np.sqrt(np.isfinite(estimate).sum(axis=0))
    for name, (value, error) in pairs.items():
        found |= {name: value, f"{name}_se": error}
    return found | {"uniformity": _uniformity(rank)}


def summarise(replications: xr.Dataset, level: float) -> xr.Dataset:
    """The statistics over (design, estimator, quantity), less those that no quantity has."""
    roles = {str(name): a.to_numpy() for name, a in replications.items() if "quantity" in a.dims}
    shape = replications["run"].shape[:2]
    with np.errstate(invalid="ignore", over="ignore"):
        cells = [  # one at a time, so that temporaries stay small
            _of_cell({role: values[at] for role, values in roles.items()}, level)
            for at in np.ndindex(shape)
        ]
    arrays = {name: np.reshape([cell[name] for cell in cells], (*shape, -1)) for name in cells[0]}
    dims = ("design", "estimator", "quantity")
    return xr.Dataset(
        {
            name: (dims, values)
            for name, values in arrays.items()
            if not np.isnan(arrays[name.removesuffix("_se")]).all()
        },
        {dim: replications[dim] for dim in dims},
    )
