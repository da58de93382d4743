"""R-hat and effective sample sizes of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

The values are ArviZ's. ArviZ takes parameters one at a time, which is too slow for a run that
looks at its draws as it goes, or for the thousands of parameters of a panel.
"""

import numpy as np
from jaxtyping import Float, Int
from scipy import fft, special

MAX_R_HAT = 1.01
MIN_ESS = 400
"""The paper's thresholds."""

BAND = (0.05, 0.95)
"""The quantiles of every band and interval."""

FEWEST_DRAWS = 8
_AT_ONCE = 2**18
"""Values that are ranked and transformed together; more would fall out of the cache."""

Split = Float[np.ndarray, "parameter half draw"]
ByParameter = Float[np.ndarray, " parameter"]


def band(draws: Float[np.ndarray, "draw *shape"]) -> Float[np.ndarray, "2 *shape"]:
    """The quantiles `BAND`. `np.quantile` takes four times as long as a sort of contiguous rows."""
    ordered = np.moveaxis(np.asarray(draws), 0, -1).copy()
    ordered.sort(axis=-1)
    last, edges = ordered.shape[-1] - 1, []
    for share in BAND:
        at, rest = divmod(share * last, 1)
        low, high = (ordered[..., min(int(at) + up, last)].astype(float) for up in (0, 1))
        edges.append(low + rest * (high - low))
    return np.where(np.isnan(ordered[..., -1]), np.nan, edges)


def diagnose(
    draws: Float[np.ndarray, "chain draw parameter"], tail: bool = True
) -> dict[str, ByParameter]:
    """r_hat, ess_bulk and, if asked, ess_tail. They are NaN for a parameter that never moves."""
    chains, length, count = draws.shape
    found = {name: np.full(count, np.nan) for name in ("r_hat", "ess_bulk", "ess_tail")[: 2 + tail]}
    if length < FEWEST_DRAWS:
        return found
    moving = np.flatnonzero(draws.max(axis=(0, 1)) > draws.min(axis=(0, 1)))
    width = max(1, _AT_ONCE // (chains * length))
    for first in range(0, len(moving), width):
        at = moving[first : first + width]
        values = np.ascontiguousarray(draws[..., at].transpose(2, 0, 1), dtype=float)
        with np.errstate(all="ignore"):
            scores = _normal_scores(halves := _split(values))
            found["ess_bulk"][at] = _effective(scores)
            if tail:
                edges = np.quantile(values, (0.05, 0.95), axis=(1, 2), keepdims=True)
                found["ess_tail"][at] = np.minimum(
                    *(_effective(1.0 * (halves <= e)) for e in edges)
                )
            if chains == 1:  # its halves stand in for chains, and still show a trend
                halves = _split(_split(values[..., : length // 2 * 2]))
                scores = _normal_scores(halves)
            folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
            found["r_hat"][at] = np.fmax(_r_hat(scores), _r_hat(_normal_scores(folded)))
    return found


def shortfall(draws: Float[np.ndarray, "chain draw parameter"], ess: float) -> ByParameter:
    """About how many times as long the run must be, for each parameter. At most 1 will do."""
    found = diagnose(draws, tail=False)
    ratios = np.fmax(ess / found["ess_bulk"], (found["r_hat"] - 1) / (MAX_R_HAT - 1))
    return np.nan_to_num(ratios, nan=0.0)


def _split(values: Float[np.ndarray, "parameter chain draw"]) -> Split:
    half = values.shape[-1] // 2
    return np.concatenate([values[..., :half], values[..., -half:]], axis=1)


def _normal_scores(values: Split) -> Split:
    size = values[0].size
    # Ties share an average rank, so every rank is a whole number or a half.
    table = special.ndtri((np.arange(2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    return table[_doubled_ranks(values.reshape(len(values), size))].reshape(values.shape)


def _doubled_ranks(rows: Float[np.ndarray, "row value"]) -> Int[np.ndarray, "row value"]:
    """SciPy's `rankdata` needs a stable sort, and a module that takes a second to import."""
    order, size = np.argsort(rows, axis=1), rows.shape[1]
    ordered = np.take_along_axis(rows, order, axis=1)
    edges = np.pad(ordered[:, 1:] != ordered[:, :-1], ((0, 0), (1, 1)), constant_values=True)
    places = np.arange(1, size + 1)
    first = np.maximum.accumulate(np.where(edges[:, :-1], places, 0), axis=1)
    last = np.minimum.accumulate(np.where(edges[:, 1:], places, size)[:, ::-1], axis=1)[:, ::-1]
    ranks = np.empty_like(order)
    np.put_along_axis(ranks, order, first + last, axis=1)
    return ranks


def _r_hat(values: Split) -> ByParameter:
    length = values.shape[-1]
    between = values.mean(axis=2).var(axis=1, ddof=1)
    return np.sqrt((length - 1) / length + between / values.var(axis=2, ddof=1).mean(axis=1))


def _effective(values: Split) -> ByParameter:
    """Geyer's (1992) initial monotone sequence, on autocorrelations pooled over the chains."""
    count, chains, length = values.shape
    means, size = values.mean(axis=2), fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(values - means[..., None], size)
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), size) / length
    within = covariance[:, :1] * length / (length - 1)
    total = covariance[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
    last = max((length - 3) // 2, 0)
    correlation = 1 - (within - covariance[:, : 2 * last + 2]) / total
    correlation[:, 0] = 1
    pairs = correlation[:, ::2] + correlation[:, 1::2]
    end = np.argmax((pairs <= 0) | (np.arange(last + 1) == last), axis=1)
    counted = np.arange(last + 1) < end[:, None]
    rows = np.arange(count)
    rest = correlation[rows, 2 * end]
    rest = np.where((rest > 0) | (pairs[rows, end] >= 0), rest, 0)
    time = 2 * np.sum(np.minimum.accumulate(pairs, axis=1), axis=1, where=counted) - 1 + rest
    draws = chains * length
    return np.where(total[:, 0] > 0, draws / np.maximum(time, 1 / np.log10(draws)), draws)
