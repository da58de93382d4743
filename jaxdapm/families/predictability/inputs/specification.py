"""The checked data of a model, and the arrays that the filters take."""

import functools
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxdapm.data.frames.align import align
from jaxdapm.data.frames.checks import UNITS, require_full_rank, require_returns, to_decimal_factor
from jaxdapm.data.frames.convert import as_frame, describe
from jaxdapm.data.frames.slips import check_predictors
from jaxdapm.data.labels.names import listed
from jaxdapm.data.labels.periods import periods_per_year, span
from jaxdapm.errors import InputError, require_choice, require_count
from jaxdapm.families.predictability.inputs.priors import PredictivePrior, beliefs, idle
from jaxdapm.families.predictability.maths import priors
from jaxdapm.families.predictability.maths.priors import Prior, Scale
from jaxdapm.families.predictability.maths.problem import VARIANTS, Observations, Variant
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.notes import warn

SHORTEST_TRAINING = 12


@dataclass(frozen=True)
class Specification:
    """Log excess returns and the predictor, both as of each date, and the model's choices.

    The predictor may be missing at any date but the first and the last.
    """

    returns: pd.Series
    predictor: pd.Series
    name: str
    units: str
    training: int
    stated: PredictivePrior

    @property
    def variant(self) -> Variant:
        """The parts of the model."""
        return VARIANTS[self.name]

    @property
    def dates(self) -> pd.Index:
        """The dates after the first, which only gives a lag, and after the training sample."""
        return self.returns.index[self.training + 1 :]

    @property
    def per_year(self) -> int:
        """Rows without dates are taken for months."""
        return periods_per_year(self.returns.index) or 12

    @property
    def unit(self) -> float:
        """What turns a return into a decimal."""
        return UNITS[self.units]

    @functools.cached_property
    def known(self) -> np.ndarray:
        """The predictor's latest value as of each date, which is what forecasts use."""
        return self.predictor.ffill().to_numpy()

    @functools.cached_property
    def scale(self) -> Scale:
        """Of the training sample."""
        return priors.scale_of(self.returns.to_numpy(), self.known, self.training)

    @functools.cached_property
    def observations(self) -> Observations:
        """Standardised, training sample included. There, carried values count as observed."""
        data = priors.standardise(self.returns.to_numpy(), self.known, self.scale)
        if self.variant.volatility:
            untied = priors.untie(data, beliefs(self.stated, self.per_year).ties).change
            data.change[self.training :] = untied[self.training :]
        complete = self.predictor.diff().notna().to_numpy()[1:].copy()
        complete[: self.training] = True
        return data if complete.all() else data._replace(complete=complete)

    @property
    def ties(self) -> int:
        """How many observed changes of the predictor are blurred."""
        plain, seen = np.diff(self.known) / self.scale.change, self.observations
        return int(np.sum((seen.change != plain) & (seen.complete is None or seen.complete)))

    @in_float64
    def prior(self) -> Prior:
        """From the training sample and the stated prior."""
        first = jax.tree.map(lambda leaf: leaf[: self.training], self.observations)
        return priors.train(first._replace(complete=None), beliefs(self.stated, self.per_year))


def one_column(values: Any, role: str) -> pd.DataFrame:
    """`values` as a frame, which must have one column."""
    frame = as_frame(values, role)
    if frame.shape[1] != 1:
        raise InputError(
            f"The model takes one column for {describe(frame, role)}, and there are "
            f"{frame.shape[1]}: {listed(frame.columns)}. Select one; in a run file, with `columns`."
        )
    return frame


def checked(
    returns: Any,
    predictor: Any,
    variant: str,
    units: str,
    training: int,
    prior: PredictivePrior | None = None,
) -> tuple[Specification, tuple[str, ...]]:
    """The specification, and notes on the data used."""
    require_choice("variant", variant, VARIANTS)
    require_choice("units", units, UNITS)
    require_count("training", training, SHORTEST_TRAINING)
    if not isinstance(prior, PredictivePrior | None):
        raise InputError(f"prior must be a PredictivePrior, not a {type(prior).__name__}.")
    prior = prior or PredictivePrior()
    if unused := idle(prior, VARIANTS[variant]):
        warn(f"The prior's {listed(unused)} cannot affect {variant}, which lacks that part.")
    inputs = {
        "returns": one_column(returns, "returns"),
        "predictor": one_column(predictor, "predictor"),
    }
    data = align(inputs, allow_missing=["predictor"])
    if len(data.index) < training + 2:
        raise InputError(
            f"Too few dates: the returns and the predictor share {len(data.index)} "
            f"({span(data.index[0], data.index[-1])}). The model needs one for the lag, {training} "
            "for training and at least one to learn from. Use a longer sample or less training."
        )
    require_returns(data["returns"], "returns")
    to_decimal_factor(data["returns"], units, "returns")
    require_full_rank(data["predictor"], "predictor")
    check_predictors(data["returns"], data["predictor"])
    spec = Specification(
        data["returns"].iloc[:, 0],
        data["predictor"].iloc[:, 0],
        variant,
        units,
        int(training),
        prior,
    )
    _check_gaps(spec)
    _require_variation(spec, training + 1, training)
    if window := spec.variant.window * spec.per_year:
        for end in range(max(window, training) + 1, len(data.index) + 1):
            _require_variation(spec, end, window)
    return spec, (
        *data.notes,
        f"Returns: {spec.returns.name}. Predictor: {spec.predictor.name}, "
        f"lagged by one date. {data.index[0]} only gives that lag, and "
        f"{span(data.index[1], data.index[training])} train the prior.",
        *_note_ties(spec),
    )


def _check_gaps(spec: Specification) -> None:
    """Say how missing predictor values are used, and refuse a sample that has too few left."""
    missing = spec.predictor.index[spec.predictor.isna()]
    if missing.empty:
        return
    complete = spec.predictor.diff().notna().iloc[1:]
    window = spec.variant.window * spec.per_year
    if complete.iloc[: spec.training].mean() < 0.5 or (
        window and complete.rolling(window).sum().min() < 6
    ):
        raise InputError(
            f"The predictor {spec.predictor.name!r} is missing at {len(missing)} dates from "
            f"{missing[0]}, which leaves too few of its changes to train on. Start later or, if "
            "it is published less often than the returns, carry it forward with ffill()."
        )
    warn(
        f"The predictor {spec.predictor.name!r} is missing at {listed(missing)}. There its latest "
        "value forecasts the next return and, after training, its changes count as unobserved."
    )


def _note_ties(spec: Specification) -> list[str]:
    size = beliefs(spec.stated, spec.per_year).ties
    note = (
        f"At {spec.ties} dates {spec.predictor.name} repeats its value or its change. Each is "
        f"blurred by {size:g} of the usual change, or its variance could fall to zero. The joint "
        "evidence depends on that choice, so compare models on the returns alone."
    )
    return [note] if spec.ties else []


def _require_variation(spec: Specification, end: int, length: int) -> None:
    """Refuse `length` dates before row `end` on which the two regressions are degenerate."""
    rows = slice(end - length - 1, end)
    returns, predictor = spec.returns.to_numpy()[rows], spec.known[rows]
    columns = np.column_stack([predictor[:-1], returns[1:], predictor[1:]])
    constant = np.ptp(columns, axis=0) <= 1e-12 * np.abs(columns).max(axis=0)
    centred = columns - columns.mean(axis=0)
    if constant.any():
        cause = f"the {'returns are' if constant[1] else 'predictor is'} constant"
    elif np.abs(np.diag(np.linalg.qr(centred / np.linalg.norm(centred, axis=0), "r"))).min() < 1e-6:
        cause = "the predictor, its lag and the returns are collinear"
    else:
        return
    dates = spec.returns.index[rows]
    sample = "the training sample" if end == spec.training + 1 else "the rolling window"
    raise InputError(
        f"In {sample}, {span(dates[0], dates[-1])}, {cause}, so the regressions cannot be "
        "estimated. Use other dates, a longer training sample or another predictor."
    )
