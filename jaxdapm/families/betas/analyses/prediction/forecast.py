"""What a fit says about the dates after its sample."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr

from jaxdapm.data.frames.align import align, require_one_frequency
from jaxdapm.data.frames.convert import as_frame, as_pandas
from jaxdapm.data.frames.slips import check_later
from jaxdapm.data.labels.names import find_column
from jaxdapm.data.labels.periods import periods_per_year
from jaxdapm.errors import InputError, require_count
from jaxdapm.families.betas.analyses import draws
from jaxdapm.families.betas.inputs.specification import Specification
from jaxdapm.families.betas.maths.prediction import scoring
from jaxdapm.inference.runtime.precision import in_float64
from jaxdapm.inference.runtime.resources import require_memory
from jaxdapm.inference.sampler import require_seed
from jaxdapm.results.labelling import labelled, moments_and_band

PARTICLES = 10_000
REPLICATES = 4
LONGEST_HORIZON = 50_000
_LONGEST_HOLIDAY = 7


class Forecast(NamedTuple):
    """Each part holds mean, sd, and the 90% band's lower and upper.

    Attributes:
        paths: the states, over (date, asset, state).
        volatility: exp(h / 2), over (date, asset).
        returns: given the factors, over (date, asset); None if no factors were given.
    """

    paths: xr.Dataset
    volatility: xr.Dataset
    returns: xr.Dataset | None


def _next_dates(sample: pd.Index, count: int) -> pd.Index:
    if not isinstance(sample, pd.PeriodIndex):
        return pd.RangeIndex(sample[-1] + 1, sample[-1] + 1 + count, name="date")
    if sample.freqstr == "D" and (sample.dayofweek < 5).all():
        days = pd.bdate_range((sample[-1] + 1).to_timestamp(), periods=count, name="date")
        return days.to_period("D")
    return pd.period_range(sample[-1] + 1, periods=count, name="date")


def later(values: Any, role: str, sample: pd.DataFrame) -> pd.DataFrame:
    """The rows of `values` after the sample, in its columns. They must follow it with no gap.

    Rows without dates are all new, unless they begin by repeating the sample.
    """
    values = as_pandas(values)
    frame = as_frame(values, role)
    if isinstance(values, pd.DataFrame):
        frame = frame[[find_column(name, frame.columns, f"the new {role}") for name in sample]]
    if frame.shape[1] != sample.shape[1]:
        raise InputError(
            f"The new {role} have {frame.shape[1]} columns, and the fit has {sample.shape[1]}."
        )
    frame = frame.set_axis(sample.columns, axis="columns")
    if not isinstance(frame.index, pd.PeriodIndex):
        if np.array_equal(frame.iloc[: len(sample)], sample, equal_nan=True):
            frame = frame.iloc[len(sample) :]
        if frame.empty:
            raise InputError(f"The new {role} are those of the sample. Give the rows after it.")
        return frame.set_axis(_next_dates(sample.index, len(frame)))
    if not isinstance(sample.index, pd.PeriodIndex):
        raise InputError(f"The fit has no dates, so give the new {role} without dates.")
    require_one_frequency({f"new {role}": frame, "sample": sample})
    last = sample.index[-1]
    frame = frame[frame.index > last]
    slack = _LONGEST_HOLIDAY if last.freqstr == "D" else 1
    if frame.empty or frame.index[0] > last + slack:
        raise InputError(
            f"The new {role} must go on from {last}, the end of the sample, with no gap."
        )
    return frame


def future_factors(
    specification: Specification, factors: Any, most: int | None = None
) -> pd.DataFrame:
    """The factors of consecutive dates after the sample."""
    frame = later(factors, "factors", specification.factors).iloc[:most]
    if isinstance(frame.index, pd.PeriodIndex):  # with the last known row, to catch an empty first
        known = align({"factors": pd.concat([specification.factors[-1:], frame])})["factors"][1:]
    else:
        known = frame.dropna()
    if len(known) < len(frame):
        raise InputError(
            f"The new factors lack a value at {frame.index.difference(known.index)[0]}."
        )
    check_later(known, specification.factors, "factors")
    return known


def _require_horizon(specification: Specification, horizon: int) -> None:
    require_count("horizon", horizon)
    # Calendars end in the year 9999, and pandas' business days in 2262.
    longest = min(LONGEST_HORIZON, 7000 * (periods_per_year(specification.returns.index) or 12))
    if horizon > longest:
        raise InputError(f"The horizon of a forecast can be {longest:,} dates, not {horizon:,}.")
    cells = int(horizon) * specification.returns.shape[1] * (len(specification.states) + 2)
    require_memory(100 * cells, "Shorten the horizon of the forecast.")


def horizon_dates(
    specification: Specification, horizon: int | None, factors: Any
) -> tuple[pd.Index, pd.DataFrame | None]:
    """The dates to forecast, and their factors if any were given."""
    if horizon is not None:
        _require_horizon(specification, horizon)
    if factors is None:
        return _next_dates(specification.returns.index, horizon or 12), None
    given = future_factors(specification, factors, horizon)
    if horizon and len(given) < horizon:
        raise InputError(f"The horizon is {horizon}, but the factors have {len(given)} new dates.")
    return given.index, given


def _last_draws(
    groups: Mapping[str, xr.Dataset], most: int
) -> Iterator[tuple[slice, scoring.Cloud]]:
    """Over (draw, state, asset), or for ν (draw, asset), a few assets at a time."""
    posterior = draws.thinned(groups["posterior"], most)
    last = draws.thinned(groups["probes"], most)["paths"].isel(date=-1)
    for at in draws.asset_blocks(posterior.sizes["asset"], 4 * most * posterior.sizes["state"]):
        own = posterior.isel(asset=at).compute()
        states: Any = draws.pooled(last.isel(asset=at).compute()).astype(float)
        nu: Any = draws.pooled(own["nu"]) if "nu" in own else None
        yield at, scoring.Cloud(draws.parameters(own), states, nu)


def _carried(
    rng: np.random.Generator, cloud: scoring.Cloud, horizon: int, factors: pd.DataFrame | None
) -> dict[str, dict[str, np.ndarray]]:
    """The parts of a `Forecast`, a date at a time so that memory stays flat."""
    (level, persistence, shock_sd), states, nu = cloud
    rows = []
    for step in range(horizon):
        states = level + persistence * (states - level) + shock_sd * rng.normal(size=states.shape)
        volatility = np.exp(states[:, -1] / 2)
        drawn = {"paths": states.swapaxes(1, 2), "volatility": volatility}
        if factors is not None:
            error = rng.normal(size=volatility.shape)
            if nu is not None:
                error *= np.sqrt((nu - 2) / rng.chisquare(nu))
            systematic = states[:, 0] + factors.to_numpy()[step] @ states[:, 1:-1]
            drawn["returns"] = systematic + volatility * error
        rows.append({name: moments_and_band(values) for name, values in drawn.items()})
    return jax.tree.map(lambda *each: np.stack(each), *rows)


def forecast(
    specification: Specification,
    groups: Mapping[str, xr.Dataset],
    horizon: int | None,
    factors: Any,
    seed: int,
) -> Forecast:
    """Carry every posterior draw forward."""
    require_seed(seed)
    dates, given = horizon_dates(specification, horizon, factors)
    rng = np.random.default_rng(seed)
    blocks = [_carried(rng, cloud, len(dates), given) for _, cloud in _last_draws(groups, 4000)]
    parts = jax.tree.map(lambda *each: np.concatenate(each, axis=1), *blocks)

    def label(name: str, *dims: str) -> xr.Dataset:
        coords = specification.coords | {"date": dates}
        return labelled(parts[name], dict.fromkeys(parts[name], ("date", "asset", *dims)), coords)

    returns = None if given is None else label("returns")
    return Forecast(label("paths", "state"), label("volatility"), returns)


def held_out(
    specification: Specification, returns: Any, factors: Any
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Later returns and factors on the same consecutive dates."""
    dated = isinstance(as_frame(factors, "factors").index, pd.PeriodIndex)
    returns = later(returns, "returns", specification.returns)
    needed = later(factors, "factors", specification.factors)
    if not dated and len(needed) != len(returns):
        raise InputError(
            f"There are {len(returns)} new rows of returns and {len(needed)} of factors. Without "
            "dates they must be equal in number."
        )
    needed = needed.loc[: returns.index[-1]]
    given = future_factors(specification, factors, len(needed))
    if len(lacking := returns.index.difference(given.index)):
        raise InputError(f"There are new returns but no factors for {lacking[0]}.")
    check_later(returns, specification.returns, "returns")
    return returns.reindex(given.index), given


@in_float64
def log_predictive(
    specification: Specification,
    groups: Mapping[str, xr.Dataset],
    returns: Any,
    factors: Any,
    seed: int,
) -> xr.Dataset:
    """`score` over (date, asset), and the Monte Carlo `error` of each asset's total."""
    require_seed(seed)
    returns, factors = held_out(specification, returns, factors)
    loadings = np.column_stack([np.ones(len(factors)), factors.to_numpy()])
    runs, source = np.empty((REPLICATES, *returns.shape)), jax.random.key(seed)
    for assets, cloud in _last_draws(groups, PARTICLES):
        # Each replicate takes its own run of draws, repeated if the chains were short.
        rows = np.linspace(0, len(cloud.states), PARTICLES, endpoint=False).astype(int)
        keys = jax.random.split(source, REPLICATES)
        source = jax.random.fold_in(source, REPLICATES)
        for run, key, at in zip(runs, keys, rows.reshape(REPLICATES, -1), strict=True):
            own = jax.tree.map(lambda leaf, at=at: leaf[at].T, cloud)
            run[:, assets] = scoring.log_scores(key, own, returns.to_numpy()[:, assets], loadings)
    totals, errors = draws.log_mean(np.cumsum(runs, axis=1), groups["posterior"].sizes["chain"])
    score = np.where(returns.isna(), np.nan, np.diff(totals, axis=0, prepend=0))
    dims = {"score": ("date", "asset"), "error": ("asset",)}
    coords = specification.coords | {"date": returns.index}
    return labelled({"score": score, "error": errors[-1]}, dims, coords)
