"""Betas and volatilities as they could have been known, scored against the usual estimates."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from jaxdapm.data.frames.checks import require_full_rank
from jaxdapm.data.labels.dates import parse_bound
from jaxdapm.errors import ConvergenceWarning, InputError, require_count
from jaxdapm.families.betas.analyses.estimation import sample_groups, suits_gpu
from jaxdapm.families.betas.analyses.prediction import benchmarks, one_step
from jaxdapm.families.betas.inputs import priors
from jaxdapm.families.betas.inputs.specification import Specification
from jaxdapm.families.betas.maths.prediction.filtering import Prediction
from jaxdapm.families.betas.maths.prediction.rolling import Windows, vasicek
from jaxdapm.files import PathLike
from jaxdapm.inference.runtime import devices
from jaxdapm.inference.sampler import Schedule
from jaxdapm.notes import muted, warn
from jaxdapm.results.efficiency import long_run_variance
from jaxdapm.results.labelling import labelled

FILTERS = 16
"""A prediction averages the filters of this many posterior draws of the parameters."""

LONGEST_REFIT = 100_000
MAX_R_HAT = 1.1
"""For the median parameter of a refit. Predictions average over the draws, and need no more."""

_PADDING = 128
"""Samples are filled to a multiple of this with missing returns, so that refits share programs."""


@dataclass(frozen=True)
class Backtest:
    """Predictions, each dated by the return that it is for and made from the dates before.

    Attributes:
        betas: over (date, asset, factor). NaN until a refit has had enough of the asset's returns.
        volatility: the deviation of the asset's own risk, over (date, asset).
        scores: a row an estimator. A difference is its figure less the model's.
        losses: each date's mean `squared_error` and `log_score` over the assets, by estimator.
        notes: what was warned of.
    """

    betas: xr.DataArray = field(repr=False)
    volatility: xr.DataArray = field(repr=False)
    scores: pd.DataFrame
    losses: xr.Dataset = field(repr=False)
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        dates = self.losses.indexes["date"]
        return "\n".join(
            [f"Backtest, {dates[0]} to {dates[-1]}", self.scores.to_string(), *self.notes]
        )


class Plan(NamedTuple):
    """The rows at which the model is refitted, the benchmarks' window, and each refit's chains."""

    rows: range
    window: int
    schedule: Schedule


def _history(specification: Specification) -> int:
    """The returns that an asset needs before it is predicted."""
    return max(24, 5 * (specification.factors.shape[1] + 1))


def _first_row(dates: pd.Index, start: Any) -> int:
    if start is None:
        return len(dates) // 2
    if isinstance(dates, pd.PeriodIndex):
        return int(np.sum(dates < parse_bound(start, "start", dates)))
    start = int(start) if isinstance(start, str) and start.isdecimal() else start
    require_count("start, for rows without dates,", start, 0)
    return int(np.sum(dates < min(start, dates[-1] + 1)))


def plan(
    specification: Specification,
    start: Any = None,
    refit: int | None = 60,
    window: int = 60,
    draws: int = 300,
    warmup: int = 300,
    chains: int = 2,
    seed: int = 0,
) -> Plan:
    """The arguments of `ConditionalFactorModel.backtest`, checked."""
    dates = specification.returns.index
    if refit is not None:
        require_count("refit", refit)
        if refit > LONGEST_REFIT:
            raise InputError(f"refit counts dates, and can be {LONGEST_REFIT:,}, not {refit:,}.")
    require_count("window", window, specification.factors.shape[1] + 3)
    first, needed = _first_row(dates, start), _history(specification)
    if first >= len(dates):
        raise InputError(f"The backtest starts after the sample, which ends at {dates[-1]}.")
    if specification.returns.iloc[:first].count().max() < needed:
        raise InputError(
            f"A backtest needs {needed} returns of some asset before its start, {dates[first]}, "
            f"and the sample begins at {dates[0]}. Start the backtest later."
        )
    if window >= len(dates):
        raise InputError(
            f"The backtest's rolling window of {window:,} dates leaves none of the {len(dates)} to "
            "score. Shorten the window."
        )
    rows = range(first, len(dates), refit or len(dates))
    return Plan(rows, int(window), Schedule(draws, warmup, chains, seed, 1, chains))


def _known(specification: Specification, row: int) -> tuple[np.ndarray, Specification]:
    """The model as it could have been stated before `row`, and the positions of its assets."""
    returns, factors = specification.returns.iloc[:row], specification.factors.iloc[:row]
    needed = _history(specification)
    # An asset that has not traded for that long has left.
    assets = np.flatnonzero((returns.count() >= needed) & returns.iloc[-needed:].notna().any())
    assets = assets[(returns.iloc[:, assets].nunique() > 1).to_numpy()]
    known = replace(specification.select(assets), returns=returns.iloc[:, assets], factors=factors)
    if len(assets) and known.choices["prior"] == "shrinkage":  # it takes its scales from the data
        require_full_rank(factors, f"factors before {specification.returns.index[row]}")
        prior = priors.named_prior("shrinkage", known.choices["hyperparameters"])
        known = replace(known, hyperparameters=prior._resolve(known.returns, factors))
    return assets, known


def _padded(known: Specification) -> Specification:
    rows = pd.RangeIndex(-(-len(known.returns) // _PADDING) * _PADDING, name="date")
    returns, factors = (
        f.reset_index(drop=True).reindex(rows) for f in (known.returns, known.factors)
    )
    return replace(known, returns=returns, factors=factors.fillna(0))


def _refits(
    specification: Specification, steps: Plan, checkpoint: PathLike | None, progress: bool | None
) -> Iterator[tuple[slice, np.ndarray, Iterator[Any]]]:
    """For each refit: the rows that it predicts, its assets, and its draws of how they move."""
    unsettled = []
    for row in steps.rows:
        assets, known = _known(specification, row)
        if not len(assets):
            continue
        own = None if checkpoint is None else f"{checkpoint}.backtest{row}"
        with muted(), devices.using(None, suits_gpu(known, steps.schedule.chains, own)):
            groups, _ = sample_groups(_padded(known), steps.schedule, "gibbs", own, progress)
        if groups["diagnostics"]["r_hat"].to_series().dropna().median() > MAX_R_HAT:
            unsettled.append(str(specification.returns.index[row]))
        laws = one_step.drawn_motions(known, groups["posterior"], FILTERS)
        yield slice(row, row + steps.rows.step), assets, laws
    if unsettled:
        warn(
            f"The chains of {len(unsettled)} of the backtest's refits, first at {unsettled[0]}, "
            f"have a median R-hat above {MAX_R_HAT}. Raise the backtest's warmup and draws.",
            ConvergenceWarning,
        )


def run(
    specification: Specification, steps: Plan, checkpoint: PathLike | None, progress: bool | None
) -> xr.Dataset:
    """betas and volatility, and each estimator's squared_error and log_score by date."""
    from scipy import stats  # slow to import

    returns, loadings = specification.returns.to_numpy(), specification.loadings
    betas = np.full((*returns.shape, loadings.shape[1] - 1), np.nan)
    noise, score = np.full((2, *returns.shape), np.nan)
    for rows, assets, laws in _refits(specification, steps, checkpoint, progress):
        # Each filter starts from the first date, and so needs no state from the chains.
        each = [
            [part[rows].copy() for part in one_step.predictions(law, returns[:, assets], loadings)]
            for law in laws
        ]
        found = Prediction(*map(np.stack, zip(*each, strict=True)))
        betas[rows, assets] = found.coefficients[:, :, 1:].mean(axis=0).swapaxes(1, 2)
        noise[rows, assets] = found.noise.mean(axis=0)
        score[rows, assets] = special.logsumexp(found.log_density, axis=0) - np.log(len(each))

    # From here on, the rows that are predicted.
    first = steps.rows.start
    y, x, betas = returns[first:], loadings[first:], betas[first:]
    fits = Windows(
        *(a[..., first - 1 :, :] for a in benchmarks.windows(specification, steps.window))
    )
    losses = {"model": [(y - np.einsum("taf,tf->ta", betas, x[:, 1:])) ** 2, score[first:]]}
    rivals = {"rolling_ols": fits.estimate}
    if returns.shape[1] > 2:  # fewer are no cross-section to shrink toward
        rivals["vasicek"] = vasicek(fits)
    for name, estimate in rivals.items():
        hedged = y - np.einsum("fta,tf->ta", estimate[1:], x[:, 1:])
        losses[name] = [hedged**2, stats.t.logpdf(hedged, fits.df, estimate[0], fits.scale)]
    table = np.array(list(losses.values()))
    scored = np.isfinite(table).all(axis=(0, 1))  # every estimator is scored on the same returns
    with np.errstate(invalid="ignore"):
        squared_error, log_score = (
            np.sum(table, axis=-1, where=scored) / scored.sum(axis=1)
        ).transpose(1, 2, 0)
    arrays = {"betas": betas, "volatility": np.sqrt(noise[first:])}
    arrays |= {"squared_error": squared_error, "log_score": log_score}
    dims: dict[str, tuple[str, ...]] = dict.fromkeys(arrays, ("date", "estimator"))
    dims |= {"betas": ("date", "asset", "factor"), "volatility": ("date", "asset")}
    coords = specification.coords | {"date": specification.returns.index[first:]}
    coords |= {"factor": specification.factors.columns, "estimator": list(losses)}
    return labelled(arrays, dims, coords).assign_attrs(refits=len(steps.rows), window=steps.window)


def scores(found: xr.Dataset) -> pd.DataFrame:
    """Averages over the dates. Errors are Newey and West's, of each date's mean over the assets."""
    squares, logs = (
        pd.DataFrame(found[n].to_pandas()).dropna() for n in ("squared_error", "log_score")
    )
    size = np.sqrt(squares.mean())

    def against_model(name: str, level: pd.Series, by_date: pd.DataFrame) -> dict[str, Any]:
        gaps = by_date.sub(by_date["model"], axis="index").to_numpy().T
        se = np.sqrt(long_run_variance(gaps) / len(by_date)) if len(by_date) > 2 else np.nan
        return {name: level, f"{name}_difference": level - level["model"], f"{name}_se": se}

    # By the delta method, a root mean square moves by the change in its square over twice itself.
    columns = against_model("hedging_error", size, squares / (2 * size))
    return pd.DataFrame(columns | against_model("log_score", logs.mean(), logs))


def result(found: xr.Dataset) -> Backtest:
    """What `run` found, as users get it."""
    losses = found[["squared_error", "log_score"]]
    return Backtest(found["betas"], found["volatility"], scores(found), losses)
