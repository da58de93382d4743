"""The evidence for alphas that are constant, or that come and go.

The input z is uncorrelated over time and of unit variance if alpha is zero. The sample falls into
regimes at unknown breaks. In each, with even odds, z has mean zero or a fresh mean a ~ N(0, k), for
one of a few sizes k. With S = Σ z and V = Σ z² over a regime, its likelihood ratio is

    exp(½ k S² / (1 + k V)) / √(1 + k V)

For normal z of known variance V would be the number of dates. The sum of squares stands in for it
since the ratio then has a mean of at most one for any symmetric z, however its variance moves (de
la Peña 1999). Every placing of the breaks is summed over exactly, by a forward and a backward pass.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

SPANS = 60
"""Breaks fall between this many equal spans, so the cost does not grow with the dates' square."""

_HALF = np.log(0.5)
_NEVER = np.finfo(float).min


class Alternative(NamedTuple):
    """The prior.

    Attributes:
        sizes: the values of k, equally likely in each regime.
        durations: the mean length of a regime in dates; infinite for one that never ends.
        weights: the probability of each duration.
        pooling: None to test each series alone. Otherwise all share their regimes, and each counts
            as this many independent series.
    """

    sizes: Float[np.ndarray, " size"]
    durations: Float[np.ndarray, " duration"]
    weights: Float[np.ndarray, " duration"]
    pooling: float | None = None


class Regimes:
    """The posterior for series z over (date, series), with zero where a value is missing.

    Tables over (first, last) hold the regime from the start of one span to the end of another.
    """

    def __init__(self, z: Float[np.ndarray, "date series"], prior: Alternative) -> None:
        self._prior, spans = prior, min(SPANS, len(z))
        self._edges: Int[np.ndarray, " edge"] = np.arange(spans + 1) * len(z) // spans
        self._span = np.repeat(np.arange(spans), np.diff(self._edges))
        self._sums = np.pad(np.cumsum([z, z**2], axis=1), ((0, 0), (1, 0), (0, 0)))
        shape = spans, spans, z.shape[1] if prior.pooling is None else 1
        self._ratio, self._seen = np.zeros(shape), np.zeros(shape, bool)
        for last in range(spans):
            (ratio,), (seen,) = self._log_ratios(last, self._edges[[last + 1]])
            self._ratio[: last + 1, last], self._seen[: last + 1, last] = ratio, seen

        hazard = len(z) / spans / prior.durations[:, None, None]
        length = np.arange(spans)[None] - np.arange(spans)[:, None]
        self._lasting = np.where(length >= 0, -hazard * length, -np.inf)
        with np.errstate(divide="ignore"):
            ending = np.where(np.arange(spans) < spans - 1, np.log(-np.expm1(-hazard)), 0)
        self._chance = (self._lasting + ending)[..., None]  # over (duration, first, last, 1)
        self._either = _HALF + np.maximum(self._ratio, 0) + np.log1p(np.exp(-abs(self._ratio)))

    def log_bayes_factor(self) -> Float[np.ndarray, " series"]:
        """For no alpha at any date with data, against an alpha at some."""
        # Each history with an alpha is counted once, by the first regime that has one.
        quiet = self._forward(_HALF * self._seen)
        first_alpha = np.where(self._seen, _HALF + self._ratio, -np.inf)
        some = quiet[:, :-1, None] + self._chance + first_alpha + self._backward()[:, None, 1:]
        prior_of_some = np.log(-np.expm1(_log_sum(quiet[:, -1], axis=0)))
        return prior_of_some - _log_sum(some.reshape(-1, some.shape[-1]))

    def smoothed(self) -> Float[np.ndarray, "date series"]:
        """The log odds of no alpha at each date, given all dates. The prior odds are even."""
        forward, backward = self._forward(self._either), self._backward()
        around = _log_sum(forward[:, :-1, None] + self._chance + backward[:, None, 1:], axis=0)

        def covering(terms: np.ndarray) -> np.ndarray:
            later = np.logaddexp.accumulate(terms[:, ::-1], axis=1)[:, ::-1]
            return np.diagonal(np.logaddexp.accumulate(later, axis=0)).T

        return (covering(around) - covering(around + self._ratio))[self._span]

    def filtered(self) -> Float[np.ndarray, "date series"]:
        """The same, given the dates up to each one."""
        forward, rows = self._forward(self._either), []
        for span, (start, stop) in enumerate(zip(self._edges, self._edges[1:], strict=False)):
            begun = forward[:, : span + 1] + self._lasting[:, : span + 1, span, None]
            begun = _log_sum(begun, axis=0)
            ratios = self._log_ratios(span, np.arange(start + 1, stop + 1))[0]
            rows.append(_log_sum(begun) - _log_sum(begun + ratios, axis=1))
        return np.concatenate(rows)

    def _log_ratios(self, span: int, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Over (end, first, series), for regimes from each span up to `span` until the rows `ends`.

        With them comes whether a regime has any data.
        """
        total, squares = self._sums[:, ends, None] - self._sums[:, None, self._edges[: span + 1]]
        sizes, seen = self._prior.sizes[:, None, None, None], squares > 0
        widening = 1 + sizes * squares
        logs = 0.5 * (sizes * total**2 / widening - np.log(widening))
        if self._prior.pooling is not None:
            logs = self._prior.pooling * logs.sum(axis=-1, keepdims=True)
            seen = seen.any(axis=-1, keepdims=True)
        return _log_sum(logs) - np.log(len(sizes)), seen

    def _forward(self, factor: np.ndarray) -> Float[np.ndarray, "duration edge series"]:
        """The log probability of each duration, of a break at each edge, and of z before it."""
        logs = np.empty((len(self._chance), len(self._edges), factor.shape[-1]))
        logs[:, 0] = np.log(self._prior.weights)[:, None]
        for last in range(len(factor)):
            starts = slice(last + 1)
            ways = logs[:, starts] + self._chance[:, starts, last] + factor[starts, last]
            logs[:, last + 1] = _log_sum(ways, axis=1)
        return logs

    def _backward(self) -> Float[np.ndarray, "duration edge series"]:
        """The log likelihood ratio of z after a break at each edge."""
        logs = np.zeros((len(self._chance), len(self._edges), self._ratio.shape[-1]))
        for first in reversed(range(len(self._ratio))):
            ways = self._chance[:, first, first:] + self._either[first, first:]
            logs[:, first] = _log_sum(ways + logs[:, first + 1 :], axis=1)
        return logs


def _log_sum(logs: np.ndarray, axis: int = 0) -> np.ndarray:
    """log Σ exp, without the checks that make SciPy's slow on small arrays."""
    top = logs.max(axis=axis, keepdims=True)
    # exp is slow where it underflows, and those terms add nothing.
    gaps = np.maximum(logs - np.maximum(top, _NEVER), -700)
    return top.squeeze(axis) + np.log(np.exp(gaps, out=gaps).sum(axis=axis))
